"""How verified ranges stand against the operating limits."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridbound.cases.arrays import Floats
from gridbound.cases.network.limits import SIDES
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantity_limits import LinearLimit, unranged_limits
from gridbound.cases.network.regulation import IDEAL

SAFE, VIOLATED, UNDECIDED, WITHIN = "safe", "violated", "undecided", "within"

Rows = Sequence[Mapping[str, Any]]


def judge_limits(
    limits: Sequence[LinearLimit], attained: Rows, certified: Rows = (), approximate: Rows = ()
) -> tuple[dict[str, Any], ...]:
    """A row for each side of each limit whose quantity was bounded, the tightest first.

    An approximate range decides nothing. It gives the margin where none was attained.
    """
    inner, outer, rough = (
        {row["quantity"]: row for row in rows} for rows in (attained, certified, approximate)
    )
    rows = []
    for limit in limits:
        nearest = inner.get(limit.name) or rough.get(limit.name)
        if nearest is None:
            continue
        for side, bound in limit.sides():
            reached, proven, guessed = (
                found.get(limit.name, {}).get(side) for found in (inner, outer, rough)
            )
            rows.append(
                {
                    "quantity": limit.name,
                    "side": side,
                    "limit": bound,
                    "base": nearest["base"],
                    "attained": reached,
                    "certified": proven,
                    "approximate": guessed,
                    "unit": limit.unit,
                    "margin_percent": limit.margin_percent(side, nearest[side]),
                    "verdict": _verdict_of(limit, side, reached, proven),
                }
            )
    return _tightest_first(rows)


def _verdict_of(limit: LinearLimit, side: str, reached: float | None, proven: float | None) -> str:
    if reached is not None and _breaks(limit, side, reached):
        return VIOLATED
    if proven is not None and not _breaks(limit, side, proven):
        return SAFE
    return UNDECIDED


def judge_linear_limits(
    limits: Sequence[LinearLimit], ranges: Floats
) -> tuple[dict[str, Any], ...]:
    """The same for approximate ranges: the low and the high end (rows) for each limit."""
    rows = []
    for limit, ends in zip(limits, ranges.T.tolist(), strict=True):
        for side, bound in limit.sides():
            value = ends[SIDES.index(side)]
            rows.append(
                {
                    "quantity": limit.name,
                    "side": side,
                    "limit": bound,
                    "approximate": value,
                    "unit": limit.unit,
                    "margin_percent": limit.margin_percent(side, value),
                    "verdict": VIOLATED if _breaks(limit, side, value) else WITHIN,
                }
            )
    return _tightest_first(rows)


def _breaks(limit: LinearLimit, side: str, value: float) -> bool:
    return limit.room(side, value) < -limit.tolerance


def _tightest_first(rows: list[dict[str, Any]]) -> tuple[dict[str, Any], ...]:
    return tuple(sorted(rows, key=lambda row: row["margin_percent"]))


def violated_sides(rows: Rows) -> list[str]:
    return [f"{row['side']} of {row['quantity']}" for row in rows if row["verdict"] == VIOLATED]


def unranged_warnings(net: Network, regulation: str = IDEAL) -> list[str]:
    """For every result that judges the case's limits."""
    meanings = dict.fromkeys(limit.meaning for limit in unranged_limits(net, regulation))
    return [f"{meaning} are not judged, because no range measures them" for meaning in meanings]


def is_proven_safe(
    net: Network, limits: Sequence[LinearLimit], rows: Rows, regulation: str = IDEAL
) -> bool:
    """Whether every side of every limit of the network has been judged, and found safe."""
    safe = [row for row in rows if row["verdict"] == SAFE]
    return not unranged_limits(net, regulation) and len(safe) == sum(
        len(limit.sides()) for limit in limits
    )
