"""How the solvers and the verifier compile their inner loops."""

from collections.abc import Callable
from typing import Any

from numba import njit

from gridbound.cases.source_digest import source_digest


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, with numba's `options`, and keep the machine code on disk.

    numba tests only the kernel's own file for changes, and only after it has unpickled the cache's
    index. So it would run a callee's old code, or fail on a type whose module has moved. It names
    the cache's files after the function; with a checksum in that name, it never opens stale ones.
    """
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    # Division by zero gives infinity, as in NumPy. Without the GIL, threads run kernels at once.
    return njit(cache=True, nogil=True, error_model="numpy", **options)(function)
