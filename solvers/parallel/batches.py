"""Split rows of work into batches, and gather their outcomes in order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gridbound.cases.arrays import Ints
from gridbound.solvers.parallel.pools import Job, Pool, Workers, pool_of, process_pool
from gridbound.solvers.progress import Progress, no_progress

Outcome = TypeVar("Outcome")

VALUES_PER_BATCH = 2**18


@dataclass(frozen=True)
class Batches:
    """The split depends on the problem alone, so results do not depend on the workers."""

    rows: int
    workers: Workers
    pool: Pool
    progress: Progress

    @classmethod
    def of(cls, rows: int, workers: Workers, progress: Progress | None) -> "Batches":
        return cls(rows, workers, pool_of(workers), progress or no_progress)

    @classmethod
    def of_flows(cls, buses: int, workers: Workers, progress: Progress | None) -> "Batches":
        return cls.of(min(max(VALUES_PER_BATCH // buses // 8 * 8, 32), 1024), workers, progress)

    def __reduce__(self) -> Any:
        """Within a worker, nothing is split further."""
        return Batches.of, (self.rows, 1, None)

    def on_threads(self) -> "Batches":
        """For work that cannot be sent to another process."""
        return self if type(self.pool) is Pool else replace(self, pool=pool_of(None))

    @contextmanager
    def in_processes(self, rows: int) -> Iterator["Batches"]:
        with process_pool(self.workers) as pool:
            yield replace(self, rows=rows, pool=pool)

    def map(
        self,
        stage: str,
        work: Callable[..., Outcome],
        items: Ints | Sequence[int],
        *columns: Any,
    ) -> Iterator[tuple[Ints, Outcome]]:
        """Each batch of the items with its outcome, in order.

        `work` gets the batch, and the same rows of each column. Only it is sent to every worker.
        """
        early: dict[int, tuple[Ints, Callable[[], Outcome]]] = {}
        due = 0
        with closing(self._finished(stage, work, items, columns)) as finished:
            for number, batch, outcome in finished:
                early[number] = batch, outcome
                while due in early:
                    batch, outcome = early.pop(due)
                    yield batch, outcome()
                    due += 1

    def as_finished(
        self,
        stage: str,
        work: Callable[..., Outcome],
        items: Ints | Sequence[int],
        *columns: Any,
    ) -> Iterator[tuple[Ints, Outcome]]:
        """As `map`, but a slow batch does not hold back the later ones."""
        with closing(self._finished(stage, work, items, columns)) as finished:
            for _, batch, outcome in finished:
                yield batch, outcome()

    def _finished(
        self, stage: str, work: Callable[..., Any], items: Any, columns: Sequence[Any]
    ) -> Any:
        cuts = [slice(first, first + self.rows) for first in range(0, len(items), self.rows)]
        jobs: list[Job] = [(np.asarray(items[cut]), *(c[cut] for c in columns)) for cut in cuts]
        outcomes: Any = ((k, lambda job=job: work(*job)) for k, job in enumerate(jobs))
        if len(jobs) > 1 and not self.pool.is_serial:
            outcomes = ((k, future.result) for k, future in self.pool.finished(work, jobs))
        done = 0
        self.progress(stage, done, len(items))
        with closing(outcomes):
            for number, outcome in outcomes:
                yield number, jobs[number][0], outcome
                done += len(jobs[number][0])
                self.progress(stage, done, len(items))
