"""Finding a smaller box, when the one that was asked for has no answer."""

from collections.abc import Callable
from typing import TypeVar

from gridbound.solvers.powerflow.response import CollapseError

Percentages = tuple[float, float]
Size = TypeVar("Size")
Found = TypeVar("Found")

# Users read these sizes and type them in again, so they are kept short.
DIGITS = 4
MAX_SHRINKS = 20
# Right at the nose of the curve, the next direction that is tried would fail too.
SHORT_OF_COLLAPSE = 0.9


def rounded(size: float, digits: int = DIGITS) -> float:
    return float(f"{size:.{digits}g}")


def shrunk(vary: Percentages, fraction: float) -> Percentages:
    """Percentages that reach this fraction of the way from 100."""
    low, high = (100 + rounded(fraction * (end - 100)) for end in vary)
    return low, high


def short_of_collapse(vary: Percentages, error: CollapseError) -> Percentages:
    return shrunk(vary, SHORT_OF_COLLAPSE * error.reach)


def largest_fraction(
    holds: Callable[[float], bool],
    *,
    absolute: float = 0.0,
    relative: float = 0.0,
    smallest: float = 0.0,
    digits: int = DIGITS,
) -> float:
    """By bisection, the largest fraction of a box for which something holds that fails at 1.

    It is found to within `absolute`, or `relative` times itself; 0 if none above `smallest` holds.
    """
    good, bad = 0.0, 1.0
    while bad - good > max(absolute, relative * bad) and bad > smallest:
        middle = rounded((good + bad) / 2, digits)
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good


def until_solvable(
    search: Callable[[Size], Found], size: Size, smaller: Callable[[Size, CollapseError], Size]
) -> Found:
    """Search a box, and a smaller one each time that a position has no power flow.

    The last CollapseError is raised if the tries run out, or if no part of the way was solvable.
    """
    for _ in range(MAX_SHRINKS - 1):
        try:
            return search(size)
        except CollapseError as error:
            if not error.reach:
                raise
            size = smaller(size, error)
    return search(size)
