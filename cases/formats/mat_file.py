"""Turn a .mat file on standard input into JSON.

This runs as a program of its own, because a damaged file can crash SciPy's reader outright.
"""

import io
import json
import sys
from typing import Any

import numpy as np
from scipy.io import loadmat


def _plain(value: Any) -> Any:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind in "OU":
        return [str(cell) if np.size(cell) else "" for cell in array.ravel()]
    return array.tolist() if array.dtype.kind in "biuf" else "no table of real numbers"


if __name__ == "__main__":
    try:
        stored = loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True)
    except NotImplementedError:
        sys.exit("it has MATLAB's format 7.3; save it with -v7")
    json.dump({k: v for k, v in stored.items() if k[:2] != "__"}, sys.stdout, default=_plain)
