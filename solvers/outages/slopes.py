"""How the limited quantities after an outage move with the set points.

Near a solution the units stay on one piece of their response: the same buses hold their voltages,
and the same units share the imbalance. With that piece's Jacobian J and a quantity z(θ, V), one
transposed solve gives λ, the change of z for each injection of P and Q:

    Jᵀ·λ = ∂z/∂(θ, ln V)
    dz/dPset = Re λ        dz/dQset = Im λ        dz/d ln Vset = ∂z/∂ln V − Re(conj(λ)·∂S/∂ln V)

A bus at a Q limit has let go of its voltage, so its set point has no slope.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.network.limits import LIMITS, OUTWARD, limit_sides
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.quantities import Names, Quantity
from gridbound.cases.network.regulation import IDEAL, LIMITED, shortfall_mw
from gridbound.cases.network.tolerance import DEAD_BAND_PU
from gridbound.solvers.outages.cuts import Breach, Cut, stacked
from gridbound.solvers.powerflow.device_flows import seeds_of_power
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.solve import operating_point

# A unit that is asked for less than this beyond its P limit counts as free. A branch's loss asks
# about that of every unit at Pmax, and a slope of zero would hide that backing it off helps.
SHALLOW_PU = 0.02


class OutageFlow:
    """A solution of the network that an outage leaves."""

    def __init__(self, equations: FlowEquations, voltage: Complexes) -> None:
        voltage = np.where(equations.net.topology.bus_on, voltage, 1)  # a dead bus's 0 would divide
        self._equations, self._voltage = equations, voltage
        self._point = operating_point(equations, voltage)
        self._sides = {side.name: side for side in limit_sides(equations.net, self._point)}

    def cuts(
        self, outage: Outage, names: Names, breaches: Iterable[Breach], at: Floats
    ) -> list[Cut]:
        """One for each of these limits, through this flow, whose set points are `at`."""
        if not (distinct := list(dict.fromkeys(breaches))):
            return []
        try:
            slopes = self._slopes(names, distinct)
        except RuntimeError:  # the Jacobian is singular at the nose
            return []
        return [
            Cut.through(outage, breach, at, self._excess(breach), slope)
            for breach, slope in zip(distinct, slopes, strict=True)
        ]

    def _excess(self, breach: Breach) -> float:
        return float(self._sides[breach.side].excess_pu[breach.row])

    def _slopes(self, names: Names, breaches: Sequence[Breach]) -> Floats:
        """Of each one's excess (rows) by the set points."""
        is_held_back = self._held_back()
        piece, net = self._piece(is_held_back), self._equations.net
        top, nodes, voltage = net.topology, piece.nodes, self._voltage
        seeds, direct = self._seeds([_quantity(names, breach) for breach in breaches])
        lam = _adjoint(piece, voltage, nodes.summed(seeds))
        by_log_voltage = nodes.summed(
            seeds - seeds_of_power(piece, voltage, nodes.copied(lam))
        ).imag
        if piece.load_parts:
            by_log_voltage -= (np.conj(lam) * piece.load_parts.slope(abs(voltage))).real
        by_bus = nodes.copied(lam) + direct
        by_unit, on = by_bus[:, top.generator_at], top.generator_on
        delivered = (1 - net.dc_lines.loss_fraction) * by_bus.real[:, top.dc_to]
        slopes = stacked(
            np.where(on & ~is_held_back, by_unit.real, 0),
            np.where(on & ~top.regulated[top.generator_at], by_unit.imag, 0),
            np.where(piece.holds_voltage, by_log_voltage / abs(voltage), 0),
            np.where(top.dc_on, delivered - by_bus.real[:, top.dc_from], 0),
        )
        return slopes * np.array([[OUTWARD[_limit_and_side(each)[1]]] for each in breaches])

    def _seeds(self, quantities: list[Quantity]) -> tuple[Complexes, Complexes]:
        """∂z/∂θ + j·∂z/∂ln V; and ∂z/∂P + j·∂z/∂Q, which only a flow through ties has."""
        equations, which = self._equations, np.arange(len(quantities))
        measures = Measures(equations, quantities, self._voltage)
        voltage = np.tile(self._voltage, (len(which), 1))
        if not measures.tied_units:
            return measures.with_seeds(which, voltage)[1], np.zeros_like(voltage)
        surplus = measures.tied_units.surplus(equations.unused(voltage), None)
        _, both = measures.with_seeds(which, voltage, None, surplus.value)
        seeds, by_surplus = np.hsplit(both, 2)
        direct, _ = measures.tied_units.pull_back(surplus, by_surplus)
        return seeds - seeds_of_power(equations, self._voltage, direct), direct

    def _held_back(self) -> Bools:
        """The units that are asked for clearly more, or less, than their P limits allow."""
        net = self._equations.net
        moved = self._point.generator_mva.real - net.generators.p_mw
        return abs(shortfall_mw(self._equations.slack, moved)) > SHALLOW_PU * net.base_mva

    def _piece(self, is_held_back: Bools) -> FlowEquations:
        equations = self._equations
        if equations.regulation != LIMITED:
            return equations
        rise = abs(self._voltage) - equations.nodes.start_vm_pu
        share, group = np.where(is_held_back, 0, equations.slack.share), equations.slack.group
        return replace(
            equations,
            slack=replace(equations.slack, share=share / np.bincount(group, share)[group]),
            holds_voltage=equations.holds_voltage & (abs(rise) <= DEAD_BAND_PU),
            regulation=IDEAL,
        )


def has_slope(breach: Breach) -> bool:
    return bool(LIMITS[_limit_and_side(breach)[0]].quantity)


def is_of_source(breach: Breach) -> bool:
    return LIMITS[_limit_and_side(breach)[0]].table in ("generators", "dc_lines")


def _limit_and_side(breach: Breach) -> tuple[str, str]:
    name, _, side = breach.side.rpartition("_")
    return name, side


def _quantity(names: Names, breach: Breach) -> Quantity:
    """A source's limit stands for its bus's generation."""
    limit, top = LIMITS[_limit_and_side(breach)[0]], names.net.topology
    if limit.table == "branches":
        return names.on_branch(limit.quantity, breach.row, limit.at_to_end)
    if limit.table == "buses":
        return names.at_bus(limit.quantity, breach.row)
    buses = {"generators": top.generator_at, "dc_lines": top.dc_from}[limit.table]
    return names.at_bus(limit.quantity, int((top.dc_to if limit.at_to_end else buses)[breach.row]))


def _adjoint(piece: FlowEquations, voltage: Complexes, seeds: Complexes) -> Complexes:
    """λ by node, for each row of seeds."""
    of_imbalances = np.zeros((len(seeds), piece.shares.shape[1]))
    right = [seeds.real[:, piece.free_angle], seeds.imag[:, piece.free_voltage], of_imbalances]
    solved = splu(piece.jacobian(voltage)).solve(np.hstack(right).T, trans="T").T
    lam = np.zeros(seeds.shape, dtype=complex)
    lam[:, piece.live] = solved[:, : len(piece.live)]
    lam[:, piece.free_voltage] += 1j * solved[:, len(piece.live) :]
    return lam
