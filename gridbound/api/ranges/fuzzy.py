"""Fuzzy results as nested alpha-cuts: section II.B of the boundary load flow paper, made exact."""

from collections.abc import Iterable

import numpy as np

from gridbound.api.ranges.bounds import Method
from gridbound.api.ranges.problem import RangeProblem
from gridbound.cases.arrays import Complexes
from gridbound.cases.errors import InputError, require_at_least
from gridbound.cases.network.network import Network
from gridbound.cases.network.slack import DistributedSlack
from gridbound.cases.uncertainty.boxes import FuzzyBox
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.results.bounds import SIDES, BoundsResult
from gridbound.results.fuzzy import FuzzyResult
from gridbound.results.result import Interrupted, extended
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress


def fuzzy_bounds(
    net: Network,
    uncertainty: FuzzyBox,
    quantities: str | Iterable[str] | None = None,
    *,
    levels: int = 6,
    method: str = "boundary",
    single_start: bool = False,
    samples: int | None = None,
    seed: int = 0,
    distributed_slack: DistributedSlack = False,
    workers: Workers = None,
    progress: Progress | None = None,
) -> FuzzyResult:
    """The bounds of `gridbound.bounds` at evenly spaced levels of possibility from 0 to 1."""
    if not isinstance(uncertainty, FuzzyBox):
        raise InputError(f"the uncertainty must be a FuzzyBox, not {type(uncertainty).__name__}")
    require_at_least("levels", levels, 2)
    chosen = Method(method, single_start, samples, seed)
    problem = RangeProblem(
        net, uncertainty.support, quantities, method, distributed_slack, workers, progress
    )
    cuts: list[tuple[float, BoundsResult]] = []
    for alpha in np.linspace(1, 0, levels).round(12).tolist():
        box = uncertainty.cut(alpha)
        try:
            cut = chosen.run(problem.over(UnitBox.of(net, box)), box, uncertainty.core)
        except KeyboardInterrupt:
            if not cuts:
                raise KeyboardInterrupt from None
            kept = f"the cuts are finished down to alpha = {cuts[0][0]:g}"
            raise Interrupted(_nested(cuts), kept) from None
        if not cut.solved:
            return extended(cut, FuzzyResult, message=f"at alpha = {alpha:g}, {cut.message}")
        cuts.insert(0, (alpha, _holding(cut, cuts[0][1]) if cuts else cut))
    return _nested(cuts)


def _nested(cuts: list[tuple[float, BoundsResult]]) -> FuzzyResult:
    mismatches = [cut.max_mismatch_pu for _, cut in cuts if cut.max_mismatch_pu is not None]
    return extended(
        cuts[0][1],
        FuzzyResult,
        iterations=sum(cut.iterations for _, cut in cuts),
        max_mismatch_pu=max(mismatches, default=None),
        _cuts=tuple(cuts),
    )


def _holding(outer: BoundsResult, inner: BoundsResult) -> BoundsResult:
    """The inner box lies in the outer one, so whatever it attains the outer one attains too."""
    rows, borrowed = [dict(row) for row in outer._rows], set()
    for k, (row, within) in enumerate(zip(rows, inner._rows, strict=True)):
        for is_max, side in enumerate(SIDES):
            if (within[side] > row[side]) if is_max else (within[side] < row[side]):
                row[side] = within[side]
                borrowed.add(2 * k + is_max)
    own, lent = outer._injections, inner._injections
    if own is None or lent is None:
        return extended(outer, BoundsResult, _rows=tuple(rows))

    def injections(target: int) -> Complexes:
        return (lent if target in borrowed else own)(target)

    return extended(outer, BoundsResult, _rows=tuple(rows), _injections=injections)
