"""Cut a long series into windows, which are optimised in turn: a rolling horizon."""

from itertools import pairwise

import numpy as np

from gridbound.cases.arrays import Floats

ROUNDING = 1e-9  # in windows: steps of ten minutes do not add up to a whole hour exactly


def windows_of(hours: Floats, window_h: float | None) -> list[range]:
    """A step belongs to the window in which it begins, counted in the hours of the steps."""
    if window_h is None:
        return [range(len(hours))]
    number = np.floor((np.cumsum(hours) - hours) / window_h + ROUNDING)
    firsts = np.flatnonzero(np.diff(number, prepend=-1)).tolist()
    return [range(first, end) for first, end in pairwise([*firsts, len(hours)])]
