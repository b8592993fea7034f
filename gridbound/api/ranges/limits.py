"""How the ranges over a box stand against the operating limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.check import TOLERANCE_PU
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names, Quantity, parse_quantities
from gridbound.results.bounds import SIDES
from gridbound.results.result import Record
from gridbound.solvers.powerflow.reactive import Sources

SAFE, VIOLATED, UNDECIDED, WITHIN = "safe", "violated", "undecided", "within"


@dataclass(frozen=True)
class LinearLimit:
    """low ≤ Σ weight·quantity ≤ high, in the quantities' units. An absent side is infinite."""

    name: str
    weights: Mapping[str, float]
    low: float
    high: float
    unit: str = ""
    tolerance: float = 0.0

    def sides(self) -> list[tuple[str, float]]:
        return [
            (side, end)
            for side, end in zip(SIDES, (self.low, self.high), strict=True)
            if math.isfinite(end)
        ]

    def room(self, side: str, value: float) -> float:
        return self.high - value if side == "max" else value - self.low

    def margin_percent(self, side: str, value: float) -> float:
        """The room as a share of the allowed range, by which limits of all kinds are compared."""
        spans = (self.high - self.low, abs(self.high if side == "max" else self.low), 1.0)
        return 100 * self.room(side, value) / next(span for span in spans if 0 < span < math.inf)


def case_limits(net: Network) -> list[LinearLimit]:
    """Voltages, ratings at both ends, angles, and each bus's total generation."""
    names, top, limits = Names(net), net.topology, []

    def add(quantity: Quantity, low: float, high: float) -> None:
        tolerance = TOLERANCE_PU * quantity.scale(net)
        limit = LinearLimit(
            quantity.name, {quantity.name: 1}, float(low), float(high), quantity.unit, tolerance
        )
        limits.extend([limit] if limit.sides() else [])

    for bus in np.flatnonzero(top.bus_on).tolist():
        add(names.at_bus("vm", bus), net.buses.vm_min_pu[bus], net.buses.vm_max_pu[bus])
    ratings, (least, most) = net.branches.flow_limit_mva, net.branches.angle_limits_deg
    for row in np.flatnonzero(top.branch_on).tolist():
        add(names.on_branch("s", row), -np.inf, ratings[row])
        add(names.on_branch("s", row, at_to_end=True), -np.inf, ratings[row])
        add(names.on_branch("va", row), least[row], most[row])
    units, sources = net.generators, Sources.of(net)
    on, p_limits = top.generator_on, (units.p_min_mw, units.p_max_mw)
    p = [np.bincount(top.generator_at[on], limit[on], len(net.buses)) for limit in p_limits]
    q = [sources.by_bus(sources.low), sources.by_bus(sources.high)]
    for bus in np.unique(top.generator_at[on]).tolist():
        add(names.at_bus("p_gen", bus), p[0][bus], p[1][bus])
    for bus in np.flatnonzero(top.regulated).tolist():
        add(names.at_bus("q_gen", bus), q[0][bus], q[1][bus])
    return limits


def user_limits(
    net: Network, given: Mapping[str, tuple[Mapping[str, float], float | None, float | None]]
) -> list[LinearLimit]:
    limits = []
    for name, statement in given.items():
        try:
            weights, low, high = statement
            named = {
                q.name: float(w)
                for spelling, w in weights.items()
                for q in parse_quantities(net, spelling)
            }
            ends = (
                -math.inf if low is None else float(low),
                math.inf if high is None else float(high),
            )
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"the limit {name!r} must be (weights by quantity, low, high): {error}"
            ) from None
        if not ends[0] <= ends[1]:
            raise InputError(f"the limit {name!r} leaves no room: from {low} to {high}")
        limits.append(LinearLimit(name, named, *ends))
    return limits


def judge(
    limits: Sequence[LinearLimit],
    attained: Sequence[Record],
    certified: Sequence[Record] = (),
    approximate: Sequence[Record] = (),
) -> list[Record]:
    """A row for each side of each limit whose quantity was bounded, the tightest first.

    An approximate range decides nothing. It gives the margin where none was attained.
    """
    inner, outer, rough = (
        {row["quantity"]: row for row in rows} for rows in (attained, certified, approximate)
    )
    rows = []
    for limit in limits:
        nearest = inner.get(limit.name) or rough.get(limit.name) or {}
        for side, bound in limit.sides() if nearest else ():
            reached, proven, guessed = (
                found.get(limit.name, {}).get(side) for found in (inner, outer, rough)
            )
            verdict = UNDECIDED
            if reached is not None and limit.room(side, reached) < -limit.tolerance:
                verdict = VIOLATED
            elif proven is not None and limit.room(side, proven) >= -limit.tolerance:
                verdict = SAFE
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
                    "verdict": verdict,
                }
            )
    return sorted(rows, key=lambda row: row["margin_percent"])


def judge_linear(limits: Sequence[LinearLimit], low: Floats, high: Floats) -> list[Record]:
    """The same for approximate ranges, one for each limit."""
    rows: list[Record] = []
    for limit, *ends in zip(limits, low.tolist(), high.tolist(), strict=True):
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
                    "verdict": VIOLATED if limit.room(side, value) < -limit.tolerance else WITHIN,
                }
            )
    return sorted(rows, key=lambda row: row["margin_percent"])


def shrunk(vary: tuple[float, float], fraction: float) -> tuple[float, float]:
    """Percentages that reach this fraction of the way from 100, in few digits."""
    low, high = (100 + float(f"{fraction * (end - 100):.4g}") for end in vary)
    return low, high
