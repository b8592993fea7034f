"""Two answers to one problem, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import parse_quantities
from gridbound.results.bounds import ATTAINED, BoundsResult
from gridbound.results.points import PowerFlowResult
from gridbound.results.result import Record, Result, frame, number

if TYPE_CHECKING:
    import pandas as pd

AGREES, EQUAL_COST, FAILED, SKIPPED = "agrees", "equal cost at another point", "failed", "skipped"
REFERENCE, OTHER_OPTIMUM, DIFFERS = "reference", "different local optimum", "differs"
ACCEPTED = (REFERENCE, AGREES, EQUAL_COST, SKIPPED)
SAME_OBJECTIVE, SAME_OPTIMUM_PU, SAME_PRICES = 1e-5, 2e-3, 1e-2
COLUMNS = {
    "case": str,
    "method": str,
    "status": str,
    "verdict": str,
    "objective": float | int,
    "objective_difference": float | int,
    "dispatch_difference_mw": float | int,
    "difference_pu": float | int,
    "price_difference": float | int,
    "kkt_residual": float | int,
    "seconds": float | int,
    "note": str,
}


@dataclass(frozen=True)
class Attempt:
    """A method's result, or why it has none. A rough method has a wider `tolerance`."""

    method: str
    result: Result | None = None
    note: str = ""
    tolerance: float = SAME_OBJECTIVE
    status: str = SKIPPED


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrosscheckResult(Result):
    """`agree` if, on every case, at least two methods ran and all that ran agree."""

    agree: bool
    _runs: tuple[Record, ...]

    @property
    def runs(self) -> "pd.DataFrame":
        return frame(self._runs, None)

    @property
    def passed(self) -> bool:
        return self.agree

    def to_dict(self) -> Record:
        return super().to_dict() | {"agree": self.agree, "runs": [dict(run) for run in self._runs]}


def compare(case: str, attempts: list[Attempt]) -> list[Record]:
    """The reference is the first exact answer, unless a later one is clearly cheaper."""
    reference: Any = None
    for result in (a.result for a in attempts if a.tolerance <= SAME_OBJECTIVE):
        is_better = reference is None or _relative_cost(result, reference) < -SAME_OBJECTIVE
        if result and result.solved and is_better:
            reference = result
    return [dict.fromkeys(COLUMNS) | {"case": case} | _row(a, reference) for a in attempts]


def _relative_cost(result: Any, reference: Any) -> float:
    ours, theirs = (getattr(r, "objective", None) or 0.0 for r in (result, reference))
    return float((ours - theirs) / max(abs(theirs), 1.0))


def _row(attempt: Attempt, reference: Any) -> Record:
    result: Any = attempt.result
    row: Record = {"method": attempt.method, "status": attempt.status, "note": attempt.note}
    if result is None:
        return row | {"verdict": SKIPPED if attempt.status == SKIPPED else FAILED}
    row |= {"status": result.status, "seconds": result.seconds.build + result.seconds.solve}
    if not result.solved:
        return row | {"verdict": FAILED, "note": result.message}
    reference = reference or result
    if isinstance(result, BoundsResult):
        row["difference_pu"] = _bounds_apart(result, reference)
    else:
        row |= _points_apart(result, reference)
    verdict = AGREES if row["difference_pu"] <= attempt.tolerance else DIFFERS
    if hasattr(result, "objective"):
        row |= _optima_apart(result, reference)
        verdict = _optimum_verdict(row, attempt, reference)
    return row | {"verdict": REFERENCE if result is reference else verdict}


def _optimum_verdict(row: Record, attempt: Attempt, reference: Any) -> str:
    is_near = (
        max(row["difference_pu"], row["dispatch_difference_mw"] / reference.network.base_mva)
        <= SAME_OPTIMUM_PU
    )
    if abs(row["objective_difference"]) > attempt.tolerance:
        # One point cannot have two costs, and a rough method may only have stopped early.
        return DIFFERS if is_near or attempt.tolerance > SAME_OBJECTIVE else OTHER_OPTIMUM
    if attempt.tolerance > SAME_OBJECTIVE:
        return AGREES
    if is_near and (row["price_difference"] or 0) > SAME_PRICES * np.nanmax(
        abs(reference._prices.real), initial=1
    ):
        row["note"] = "prices differ at the same point, so they are not unique"
    return AGREES if is_near else EQUAL_COST


def _points_apart(result: PowerFlowResult, reference: PowerFlowResult) -> Record:
    ours, theirs = result._point, reference._point
    return {
        "difference_pu": float(abs(ours.voltage_pu - theirs.voltage_pu).max()),
        "dispatch_difference_mw": float(
            abs((ours.generator_mva - theirs.generator_mva).real).max()
        ),
    }


def _optima_apart(result: Any, reference: Any) -> Record:
    prices = abs(result._prices.real - reference._prices.real)
    last = result._history[-1] if result._history else {}
    return {
        "objective": result.objective,
        "objective_difference": _relative_cost(result, reference),
        "price_difference": float(np.nanmax(prices)) if np.isfinite(prices).any() else None,
        "kkt_residual": number(last.get("dual_infeasibility", np.nan)),
    }


def _bounds_apart(result: BoundsResult, reference: BoundsResult) -> float:
    """How far an attained bound passes the reference's, or a certified one falls short of it."""
    is_attained = result._rows[0]["kind"] == ATTAINED
    inner, outer = (result, reference) if is_attained else (reference, result)
    return beyond_bounds(result.network, inner._rows, outer._rows)


def beyond_bounds(net: Network, inner: Sequence[Record], outer: Sequence[Record]) -> float:
    """The furthest that an inner bound lies outside its outer one, in per unit."""
    quantities = parse_quantities(net, [row["quantity"] for row in inner])
    return max(
        max(wide["min"] - own["min"], own["max"] - wide["max"], 0.0) / quantity.scale(net)
        for quantity, own, wide in zip(quantities, inner, outer, strict=True)
    )
