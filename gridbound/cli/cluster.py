"""The workers that `--workers` or `--scheduler` names."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gridbound as gb
from gridbound.cases.errors import InputError
from gridbound.cli.terminal import complain

CONNECT_S = 10


@contextmanager
def workers_of(count: int | None, scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield count
        return
    if count is not None:
        raise InputError("give --workers or --scheduler, not both")
    if not scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install gridbound with the extra 'dask'"
        ) from None
    # Dask logs tracebacks for cancelled jobs and a lost scheduler, which we report in a line.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers: {error}") from None
    with client:
        _require_same_release(client, scheduler)
        yield client


def _require_same_release(client: Any, scheduler: str) -> None:
    def release() -> str:
        try:
            import gridbound
        except ImportError:
            return "none"
        return gridbound.__version__

    releases = client.run(release)
    for worker, found in releases.items():
        if found != gb.__version__:
            raise InputError(
                f"--scheduler {scheduler}: the worker {worker} needs gridbound {gb.__version__}, "
                f"and has {found}"
            )
    if not releases:
        complain("warning", f"the scheduler {scheduler} has no worker yet; waiting for one")
