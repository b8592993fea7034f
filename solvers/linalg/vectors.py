"""The inner product of long vectors, without BLAS.

BLAS shares a long one among threads, which then spin and take the cores from the work that follows.
Its rounding also depends on how many there are.
"""

import numpy as np

from gridbound.cases.arrays import Floats

LONGEST_FOR_BLAS = 10_000  # OpenBLAS keeps to one thread up to here, and is the quicker to call


def dot(a: Floats, b: Floats) -> np.float64:
    return np.dot(a, b) if len(a) <= LONGEST_FOR_BLAS else np.einsum("i,i", a, b)
