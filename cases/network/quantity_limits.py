"""Operating limits as ranges of named quantities, which is how a study judges them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.labels import by_name
from gridbound.cases.network.limits import LIMITS, SIDES, Limit, in_service
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names, Quantity, parse_quantities
from gridbound.cases.network.regulation import IDEAL, LIMITED, REACTIVE_LIMITS
from gridbound.cases.network.tolerance import TOLERANCE_PU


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
    """Each declared limit that names a quantity. Those of a bus's sources are added up."""
    names = Names(net)
    ranges = (
        *_of_elements(names, "buses"),
        *_of_elements(names, "branches"),
        *_of_sources(names),
    )
    return [
        LinearLimit(q.name, {q.name: 1}, low, high, q.unit, TOLERANCE_PU * q.scale(net))
        for q, low, high in ranges
        if math.isfinite(low) or math.isfinite(high)
    ]


def unranged_limits(net: Network, regulation: str = IDEAL) -> list[Limit]:
    """The kinds of limit in this network that a change of loads can break but no range judges."""
    kept_by_units = REACTIVE_LIMITS if regulation == LIMITED else ()
    return [
        limit
        for name, limit in LIMITS.items()
        if not (limit.quantity or limit.is_set_point or name in kept_by_units)
        and limit.applies(net).any()
    ]


def _of_elements(names: Names, table: str) -> Iterator[tuple[Quantity, float, float]]:
    net = names.net
    limits = [limit for limit in LIMITS.values() if limit.table == table and limit.quantity]
    limits = [limit for limit in limits if limit.applies(net).any()]
    bounds = [np.transpose(limit.bounds(net)).tolist() for limit in limits]
    for row in np.flatnonzero(in_service(net, table)).tolist():
        for limit, by_row in zip(limits, bounds, strict=True):
            low, high = by_row[row]
            if table == "buses":
                yield names.at_bus(limit.quantity, row), low, high
            else:
                yield names.on_branch(limit.quantity, row, limit.at_to_end), low, high


def _of_sources(names: Names) -> Iterator[tuple[Quantity, float, float]]:
    net, totals = names.net, dict[str, Floats]()
    buses = dict[str, set[int]]()
    for limit in LIMITS.values():
        if limit.table in ("generators", "dc_lines") and limit.quantity:
            on = in_service(net, limit.table)
            at = bus_of_each(net, limit)[on]
            sums = [np.bincount(at, bound[on], len(net.buses)) for bound in limit.bounds(net)]
            totals[limit.quantity] = totals.get(limit.quantity, 0) + np.array(sums)
            buses.setdefault(limit.quantity, set()).update(at.tolist())
    # Where no voltage is held, Q is a set point.
    buses["q_gen"] &= set(np.flatnonzero(net.topology.regulated).tolist())
    for kind, (low, high) in totals.items():
        for bus in sorted(buses[kind]):
            yield names.at_bus(kind, bus), float(low[bus]), float(high[bus])


def bus_of_each(net: Network, limit: Limit) -> Ints:
    """For a limit of generators or of DC converters."""
    top = net.topology
    if limit.table == "generators":
        return top.generator_at
    return top.dc_to if limit.at_to_end else top.dc_from


def user_limits(
    net: Network, given: Mapping[str, tuple[Mapping[str, float], float | None, float | None]]
) -> list[LinearLimit]:
    limits = []
    for name, statement in given.items():
        try:
            weights, low, high = statement
            named = {
                q.name: float(w)
                for spelling, w in by_name(weights, "its weights").items()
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
