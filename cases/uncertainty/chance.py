"""What a chance-constrained dispatch is asked: which limits, how often, and on which samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.limits import LIMITS, OUTWARD, SIDES, Limit
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.quantities import Names, Quantity, parse_quantities
from gridbound.cases.network.quantity_limits import case_limits, unranged_limits
from gridbound.cases.uncertainty.distributions import Distribution
from gridbound.cases.uncertainty.given_outputs import given_units
from gridbound.cases.uncertainty.inputs import Inputs
from gridbound.cases.uncertainty.range_answers import ScenarioPlan

NO_GENERATOR = -1


@dataclass(frozen=True)
class RiskSide:
    """One side of a limit, with its `bound` in the quantity's unit.

    A limit of P is that of one `generator`, by its row from 0, at the quantity's bus. The Q limits
    of a bus's sources are added up, since they hold one voltage together. A capability curve
    limits the sum Q − slope·P of its bus.
    """

    quantity: Quantity
    side: str
    bound: float
    generator: int = NO_GENERATOR

    @property
    def outward(self) -> int:
        return OUTWARD[self.side]

    @property
    def limited(self) -> Quantity:
        """The quantity; of a capability curve, its Q."""
        return self.quantity.terms[0][1] if self.quantity.terms else self.quantity

    @property
    def limit_name(self) -> str:
        """As among the binding limits, such as `vm_max`."""
        if self.quantity.terms:
            return f"capability_{self.side}"
        place = self.quantity.kind, self.quantity.at_to_end
        limit = next(each for each in LIMITS.values() if (each.quantity, each.at_to_end) == place)
        return f"{limit.name}_{self.side}"

    def edge_pu(self, net: Network) -> float:
        """The limit is outward·value ≤ this, in per unit or radians."""
        return self.outward * self.bound / self.quantity.scale(net)

    def bound_at(self, net: Network, point: OperatingPoint) -> float:
        """That of the `limited` quantity, which for a capability curve follows P."""
        p_mw = point.generator_mva.real[net.topology.generator_at == self.limited.bus].sum()
        return self.bound - sum(factor for factor, _ in self.quantity.terms[1:]) * float(p_mw)

    def element(self, net: Network) -> str:
        top, at = net.topology, self.limited
        if self.generator != NO_GENERATOR:
            return element_name(net, "generators", self.generator)
        if at.branch >= 0:
            return element_name(net, "branches", at.branch)
        units = np.flatnonzero(_is_alone(net) & (top.generator_at == at.bus))
        if at.kind == "q_gen" and len(units):
            return element_name(net, "generators", int(units[0]))
        return element_name(net, "buses", at.bus)

    def name(self, net: Network) -> str:
        return f"{self.limit_name} of {self.element(net)}"


@dataclass(frozen=True)
class Samples:
    """Equally likely scenarios of a distribution."""

    distribution: Distribution
    plan: ScenarioPlan

    def __len__(self) -> int:
        return len(self.plan.weights)

    def about(self, forecast: Inputs) -> "Samples":
        """The same values of the inputs, as changes from those of another network."""
        return replace(self, distribution=replace(self.distribution, varied=forecast))

    def at(self, dispatch: Network) -> "Samples":
        """For other set points, which leave the uncertain inputs as they were."""
        return self.about(replace(self.distribution.varied, net=dispatch))


def moved_to(net: Network, varied: Inputs, values: Floats) -> Inputs:
    """The inputs of a network in which they have these values. A bus's units change equally."""
    top, buses, units = net.topology, net.buses, net.generators
    of_loads, of_units = (
        (varied.effect() @ np.where(chosen, values - varied.nominal, 0)).view(complex)
        * net.base_mva
        for chosen in (varied.is_load, ~varied.is_load)
    )
    at, on = top.generator_at, top.generator_on
    of_each = np.where(on, of_units[at], 0) / np.bincount(at, on)[at].clip(min=1)
    moved = net.edit(
        buses={
            "p_load_mw": buses.p_load_mw - of_loads.real,
            "q_load_mvar": buses.q_load_mvar - of_loads.imag,
        },
        generators={"p_mw": units.p_mw + of_each.real, "q_mvar": units.q_mvar + of_each.imag},
    )
    return replace(varied, net=moved, nominal=values)


def risk_sides(net: Network, varied: Inputs) -> list[RiskSide]:
    """Of every limit but the `unjudged_limits`, and the P of units whose output is uncertain."""
    limits = case_limits(net)
    quantities = {q.name: q for q in parse_quantities(net, [limit.name for limit in limits])}
    sides = [
        RiskSide(quantities[limit.name], side, bound)
        for limit in limits
        if quantities[limit.name].kind != "p_gen"
        for side, bound in limit.sides()
    ]
    top, names = net.topology, Names(net)
    for row in np.flatnonzero(top.generator_on & ~given_units(net, varied, "p")).tolist():
        output = names.at_bus("p_gen", int(top.generator_at[row]))
        for side, bounds in zip(SIDES, LIMITS["p"].bounds(net), strict=True):
            if np.isfinite(bounds[row]):
                sides.append(RiskSide(output, side, float(bounds[row]), row))
    return [*sides, *_curve_sides(net)]


def _curve_sides(net: Network) -> Iterator[RiskSide]:
    units, names = net.generators, Names(net)
    for side in SIDES:
        slopes, intercepts = units.curve(side)
        for row in np.flatnonzero(_is_alone(net) & np.isfinite(intercepts)).tolist():
            bus = units.bus[row]
            quantity = names.parse_sum(f"q_gen:{bus}{-slopes[row]:+.10g}*p_gen:{bus}")
            yield RiskSide(quantity, side, float(intercepts[row]))


def _is_alone(net: Network) -> Bools:
    """The units in service whose Q is all that of their bus."""
    top = net.topology
    sources = np.r_[
        top.generator_at[top.generator_on], top.dc_from[top.dc_on], top.dc_to[top.dc_on]
    ]
    return top.generator_on & (np.bincount(sources, None, len(net.buses))[top.generator_at] == 1)


def unjudged_limits(net: Network) -> Iterator[tuple[Limit, list[int]]]:
    """Each kind of limit that samples can break, with those of its rows that have no side."""
    for limit in unranged_limits(net):
        is_left = limit.applies(net)
        if limit.name == "capability":
            is_left = is_left & ~_is_alone(net)
        if is_left.any():
            yield limit, np.flatnonzero(is_left).tolist()
