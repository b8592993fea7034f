"""The places where jobs can run, behind one loop that keeps them busy."""

import os
import signal
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any

from gridbound.cases.errors import InputError, require_at_least
from gridbound.solvers.parallel.parcels import MissingParcels, Packer, run_packed

Workers = Any
"""None, a count, an Executor, or a Dask Client."""
Job = tuple[Any, ...]
"""The arguments of one call of the work."""
Submit = Callable[[Job, frozenset[str]], Future[Any]]
"""Starts a job, and sends along the parcels with these keys."""

SMALL_PARCEL = 8192  # bytes; cheaper to send with every job than to be asked for
JOBS_PER_WORKER = 2  # one running and one waiting, so that no worker idles
WAKE_S = 0.2  # on Windows, Ctrl-C does not end a wait


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """Threads of this process, which share its memory."""

    shares_memory = True

    def __init__(self, size: int, executor: Executor | None = None) -> None:
        self.size, self._executor = size, executor

    @property
    def is_serial(self) -> bool:
        return self.shares_memory and self.size == 1 and self._executor is None

    @contextmanager
    def _submitting(self, work: Callable[..., Any]) -> Iterator[Submit]:
        executor = self._executor or ThreadPoolExecutor(self.size)
        try:
            yield lambda job, _: executor.submit(work, *job)
        finally:
            if executor is not self._executor:
                executor.shutdown(wait=False)

    def finished(
        self, work: Callable[..., Any], jobs: Iterable[Job]
    ) -> Generator[tuple[int, Future[Any]], None, None]:
        """The number and the future of each job as it ends.

        Few are handed out at a time, so that little is left to cancel: one for each worker until
        the first has ended. A job whose worker lacked parcels is handed out again, with them.
        """
        waiting, window = enumerate(jobs), self.size
        running: dict[Future[Any], tuple[int, Job, frozenset[str]]] = {}
        with self._submitting(work) as submit:
            try:
                while True:
                    for number, job in islice(waiting, window - len(running)):
                        running[submit(job, frozenset())] = number, job, frozenset()
                    if not running:
                        return
                    for future in futures.wait(running, WAKE_S, futures.FIRST_COMPLETED).done:
                        number, job, sent = running.pop(future)
                        self._require_alive(future)
                        if not future.exception() and isinstance(future.result(), MissingParcels):
                            sent |= future.result().keys
                            running[submit(job, sent)] = number, job, sent
                        else:
                            window = JOBS_PER_WORKER * self.size
                            yield number, future
            finally:
                for future in running:
                    future.cancel()

    def _require_alive(self, future: Future[Any]) -> None:
        if future.cancelled() or isinstance(future.exception(), futures.CancelledError):
            raise BrokenExecutor(
                "the workers or their scheduler were lost, or the jobs were cancelled"
            )
        if isinstance(error := future.exception(), BrokenExecutor):
            raise BrokenExecutor("a worker died, perhaps for lack of memory") from error


class DistantPool(Pool):
    """Any other Executor. A worker asks for the parcels that it lacks, and keeps them."""

    shares_memory = False

    def __init__(self, size: int, executor: Executor) -> None:
        super().__init__(size)
        self._distant, self._packer = executor, Packer()

    @contextmanager
    def _submitting(self, work: Callable[..., Any]) -> Iterator[Submit]:
        key, parcels = self._packer.pack(work)

        def submit(job: Job, asked: frozenset[str]) -> Future[Any]:
            given = {
                name: data if name in asked or len(data) < SMALL_PARCEL else None
                for name, data in parcels.items()
            }
            return self._distant.submit(run_packed, key, given, job)

        yield submit


class DaskPool(Pool):
    """Each parcel is a task. So Dask copies it to each worker once, and remakes it if lost."""

    shares_memory = False

    def __init__(self, client: Any) -> None:
        super().__init__(1)
        self._client, self._packer, self._sent = client, Packer(), dict[str, Any]()

    @contextmanager
    def _submitting(self, work: Callable[..., Any]) -> Iterator[Submit]:
        from distributed.client import ClosedClientError

        key, parcels = self._packer.pack(work)
        try:
            # A cluster that has no workers yet still gets jobs to queue.
            self.size = max(sum(self._client.nthreads().values()), 2)
            given = {name: self._task(name, data) for name, data in parcels.items()}
            executor = self._client.get_executor(pure=False)
            yield lambda job, _: executor.submit(run_packed, key, given, job)
        except (ClosedClientError, OSError) as error:
            raise BrokenExecutor(f"the Dask scheduler was lost: {error}") from error
        finally:
            self._sent.pop(key, None)

    def _task(self, key: str, data: bytes) -> Any:
        if len(data) >= SMALL_PARCEL and key not in self._sent:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent[key] = self._client.submit(bytes, data, key=f"parcel-{key}")
        return self._sent.get(key, data)

    def _require_alive(self, future: Future[Any]) -> None:
        from distributed import KilledWorker

        super()._require_alive(future)
        if isinstance(error := future.exception(), KilledWorker):
            raise BrokenExecutor("one job outlived several Dask workers") from error


def pool_of(workers: Workers) -> Pool:
    if isinstance(workers, Executor):
        # The interface of an Executor does not give its size, but the usual ones keep it here.
        size = getattr(workers, "_max_workers", None) or cores()
        if isinstance(workers, ThreadPoolExecutor):
            return Pool(size, workers)
        return DistantPool(size, workers)
    if hasattr(workers, "get_executor"):
        return DaskPool(workers)
    if not isinstance(workers, int | float | None) and not hasattr(workers, "__index__"):
        raise InputError(f"workers must be a count, an Executor or a Dask Client, not {workers!r}")
    if workers is None:
        return Pool(cores())
    require_at_least("workers", workers, 1)
    return Pool(workers)


@contextmanager
def process_pool(workers: Workers) -> Iterator[Pool]:
    """For work in Python, which threads do not speed up: a count is of processes, by default 1."""
    pool = pool_of(1 if workers is None else workers)
    if pool.is_serial or not hasattr(workers, "__index__"):
        yield pool
        return
    # Unlike multiprocessing, loky does not run the user's script again in each process.
    import loky

    executor = loky.ProcessPoolExecutor(
        pool.size,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        yield DistantPool(pool.size, executor)
    finally:
        executor.shutdown(kill_workers=True)
