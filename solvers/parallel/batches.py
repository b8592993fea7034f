"""Split rows of work into batches, and gather their outcomes in order."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gridbound.cases.arrays import Ints
from gridbound.solvers.parallel.pools import Job, Pool, Workers, pool_of, process_pool
from gridbound.solvers.parallel.progress import Progress, no_progress

Outcome = TypeVar("Outcome")

VALUES_PER_BATCH = 2**18  # bus voltages: 4 MB, so that a batch's arrays stay near the processor
FEWEST_FLOWS = 32  # in a batch, so that Python's share of the time stays small
MOST_FLOWS = 1024  # so that a small network's work still splits, and shows progress
LANES = 8  # flows that the kernels solve at once; importing their own constant would load numba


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
        rows = VALUES_PER_BATCH // buses // LANES * LANES
        return cls.of(min(max(rows, FEWEST_FLOWS), MOST_FLOWS), workers, progress)

    def __reduce__(self) -> Any:
        """Within a worker, nothing is split further."""
        return Batches.of, (self.rows, 1, None)

    def on_threads(self) -> "Batches":
        """For work that cannot be sent to another process."""
        return self if self.pool.shares_memory else replace(self, pool=pool_of(None))

    @contextmanager
    def in_processes(self) -> Iterator["Batches"]:
        """For work in Python, which threads do not speed up."""
        with process_pool(self.workers) as pool:
            yield replace(self, pool=pool)

    def map(
        self,
        stage: str,
        work: Callable[..., Outcome],
        items: Ints | Sequence[int],
        *columns: Any,
        ordered: bool = True,
    ) -> Iterator[tuple[Ints, Outcome]]:
        """Each batch of the items with its outcome; unless `ordered`, as soon as it is finished.

        `work` gets the batch, and the same rows of each column. Only it is sent to every worker.
        """
        cuts = [slice(first, first + self.rows) for first in range(0, len(items), self.rows)]
        jobs: list[Job] = [(np.asarray(items[cut]), *(c[cut] for c in columns)) for cut in cuts]
        # Progress counts what the caller has received, which is what Ctrl-C keeps.
        done = 0
        self.progress(stage, done, len(items))
        with closing(self._outcomes(work, jobs, ordered)) as outcomes:
            for number, outcome in outcomes:
                yield jobs[number][0], outcome
                done += len(jobs[number][0])
                self.progress(stage, done, len(items))

    def _outcomes(
        self, work: Callable[..., Outcome], jobs: list[Job], ordered: bool
    ) -> Generator[tuple[int, Outcome], None, None]:
        """The number and the outcome of each job. One that ends early waits for its turn."""
        if len(jobs) < 2 or self.pool.is_serial:
            yield from enumerate(work(*job) for job in jobs)
            return
        early: dict[int, Future[Outcome]] = {}
        due = 0
        with closing(self.pool.finished(work, jobs)) as finished:
            for number, future in finished:
                if not ordered:
                    yield number, future.result()
                    continue
                early[number] = future
                while due in early:
                    yield due, early.pop(due).result()
                    due += 1
