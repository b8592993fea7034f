"""Split rows of work into batches, and run them on threads."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gridbound.cases.arrays import Ints
from gridbound.cases.errors import require_at_least

Outcome = TypeVar("Outcome")
Progress = Callable[[str, int, int | None], None]
"""Called with the stage, the steps done, and their total if that is known."""

VALUES_PER_BATCH = 2**18


def no_progress(_stage: str, _done: int, _total: int | None) -> None:
    pass


@dataclass(frozen=True)
class Batches:
    """The split depends on the network alone, so results do not depend on the workers."""

    rows: int
    workers: int
    progress: Progress

    @classmethod
    def of(cls, buses: int, workers: int | None, progress: Progress | None) -> "Batches":
        require_at_least("workers", 1 if workers is None else workers, 1)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        rows = min(max(VALUES_PER_BATCH // buses // 8 * 8, 32), 1024)
        return cls(rows, workers or cores or 1, progress or no_progress)

    def map(
        self, stage: str, work: Callable[[Ints], Outcome], items: Ints | Sequence[int]
    ) -> Iterator[tuple[Ints, Outcome]]:
        """Each batch of the items with its outcome, in order."""
        batches = [np.asarray(items[k : k + self.rows]) for k in range(0, len(items), self.rows)]
        pool = ThreadPoolExecutor(self.workers) if min(self.workers, len(batches)) > 1 else None
        done = 0
        try:
            outcomes = pool.map(work, batches) if pool else map(work, batches)
            for batch in batches:
                self.progress(stage, done, len(items))
                yield batch, next(outcomes)
                done += len(batch)
            self.progress(stage, done, len(items))
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)
