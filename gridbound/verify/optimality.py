"""The first-order (KKT) conditions of an optimal power flow, from the network and the multipliers.

With a price λ for each bus's balances and a multiplier μ ≥ 0 for each side of each limit,

    L = objective + Σ Re(conj(λ)·(drawn + load − supplied)) + Σ μ·excess

Stationarity is ∂L = 0 by each voltage's logarithm and angle, each output, and each free tap and
shift. Complementarity is μ·excess = 0. A multiplier of the wrong sign, or of a limit that the
problem lacks, counts as zero, so a solver that leans on one fails stationarity.

The gradient is taken backwards: first by the `element_states` that the objective and the limits
read, and then, through the circuit, by the voltages. Everything is in per unit and radians.
"""

from collections.abc import Mapping

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.costs import PiecewiseLinearCost
from gridbound.cases.network.limits import (
    OUTWARD,
    SIDES,
    ElementStates,
    LimitSide,
    element_states,
    in_service,
)
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.network.units import one_per_unit
from gridbound.verify.kkt import Residual, largest_residual
from gridbound.verify.objective import nearest_subgradient, objective_slopes, priced_outputs
from gridbound.verify.physics import Inspection

# A limit's formula f is differentiated as Im f(x + j·h) ÷ h. Nothing is subtracted, so h can be
# tiny; a difference quotient's rounding would be multiplied by the admittance of a short line.
COMPLEX_STEP_PU = 1e-30
# An error ε in a bus's price shows in ∂L/∂V as ε times the admittance at that bus, which reaches
# 30,000 pu in real cases. Residuals at stiffer buses than this are scaled down to it.
USUAL_ADMITTANCE_PU = 100.0
_UNITS = {"pu": "pu", "deg": "deg", "mw": "MW", "mvar": "MVAr"}


def kkt_residual(
    net: Network,
    problem: OpfOptions,
    seen: Inspection,
    prices: Complexes,
    multipliers: Mapping[str, Floats],
) -> Residual:
    """The worst of all the conditions. `multipliers` are those of `admissible_multipliers`."""
    states = element_states(net, seen.point)
    prices = np.where(net.topology.bus_on, prices, 0) * net.base_mva
    slopes = objective_slopes(net, seen.point, problem.objective)
    gradient = {
        table: {name: own.copy() for name, own in slopes[table].items()} for table in slopes
    }
    _add_balances(net, gradient, prices)
    conditions = []
    for side in seen.sides:
        if (multiplier := multipliers.get(side.name)) is not None:
            table = side.limit.table
            for name, slope in _excess_slopes(net, side, states[table]).items():
                gradient[table][name] += multiplier * slope
            slack = np.where(multiplier > 0, -side.excess_pu, 0).clip(min=0)
            conditions.append((f"the multiplier of {side.name}", table, multiplier * slack))
    _eliminate_equations(net, seen, states, gradient)
    if problem.objective == "cost":
        conditions += _choose_subgradients(net, seen, slopes, gradient)
    for table in ("generators", "dc_lines"):
        conditions += [(name, table, own) for name, own in gradient[table].items()]
    conditions += _by_voltages_and_ratios(net, problem, seen, gradient, prices)

    def worst(what: str, table: str, values: Floats) -> tuple[float, str]:
        sizes = np.where(in_service(net, table), abs(values), 0)
        sizes[np.isnan(sizes)] = np.inf
        return float(sizes.max()), f"{what} of {element_name(net, table, int(sizes.argmax()))}"

    steepness = max(abs(own).max(initial=0) for table in slopes.values() for own in table.values())
    return largest_residual((worst(*each) for each in conditions if len(each[2])), steepness)


def admissible_multipliers(
    sides: list[LimitSide], given: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Those that are positive, and belong to a bound that exists and is an inequality."""
    return {
        side.name: np.where(
            np.isfinite(side.excess_pu) & (given[side.name] > 0), given[side.name], 0
        )
        for side in sides
        if side.name in given and not side.limit.is_equation
    }


def _add_balances(net: Network, gradient: ElementStates, prices: Complexes) -> None:
    """All of the balances but the shunts, which `_by_voltages_and_ratios` adds."""
    top, units, lines, dc = (
        net.topology,
        gradient["generators"],
        gradient["branches"],
        gradient["dc_lines"],
    )
    units["p_mw"] -= prices[top.generator_at].real
    units["q_mvar"] -= prices[top.generator_at].imag
    for end, at in (("from", top.branch_from), ("to", top.branch_to)):
        lines[f"p_{end}_mw"] += prices[at].real
        lines[f"q_{end}_mvar"] += prices[at].imag
    delivered = 1 - net.dc_lines.loss_fraction
    dc["p_mw"] += prices[top.dc_from].real - delivered * prices[top.dc_to].real
    dc["q_from_mvar"] -= prices[top.dc_from].imag
    dc["q_to_mvar"] -= prices[top.dc_to].imag


def _excess_slopes(net: Network, side: LimitSide, state: dict[str, Floats]) -> dict[str, Floats]:
    """How each row's excess moves with each of the element's states."""
    limit, outward = side.limit, OUTWARD[side.side]
    slopes = {}
    for name in limit.reads:
        step = COMPLEX_STEP_PU * one_per_unit(net, _UNITS[name.rpartition("_")[2]])
        rise = limit.value(net, state | {name: state[name] + 1j * step}).imag
        slopes[name] = outward * rise / one_per_unit(net, limit.unit) / COMPLEX_STEP_PU
    if limit.slopes:
        moves = limit.slopes(net)[SIDES.index(side.side)]
        slopes["p_mw"] = slopes.get("p_mw", 0) - outward * moves
    return slopes


def _eliminate_equations(
    net: Network, seen: Inspection, states: ElementStates, gradient: ElementStates
) -> None:
    """An equation's multiplier has either sign, so take the one that suits the tied figure."""
    for side in seen.sides:
        if side.limit.is_equation and side.side == "max":
            table, tied = side.limit.table, side.limit.reads[0]
            slopes = _excess_slopes(net, side, states[table])
            multiplier = np.where(
                np.isfinite(side.excess_pu), -gradient[table][tied] / slopes[tied], 0
            )
            for name, slope in slopes.items():
                gradient[table][name] += multiplier * slope


def _choose_subgradients(
    net: Network, seen: Inspection, slopes: ElementStates, gradient: ElementStates
) -> list[tuple[str, str, Floats]]:
    """At a kink of a cost any slope between its sides will do. Elsewhere it leaves a gain."""
    base = net.base_mva
    gains = {table: np.zeros(len(getattr(net, table))) for table in ("generators", "dc_lines")}
    for table, name, row, curve, output in priced_outputs(net, seen.point):
        if isinstance(curve, PiecewiseLinearCost):
            others = gradient[table][name][row] - slopes[table][name][row]
            slope, gain = nearest_subgradient(curve, output, -others / base)
            slopes[table][name][row] = slope * base
            gradient[table][name][row] = others + slope * base
            gains[table][row] += gain
    return [("the cost", table, gain) for table, gain in gains.items()]


def _by_voltages_and_ratios(
    net: Network, problem: OpfOptions, seen: Inspection, gradient: ElementStates, prices: Complexes
) -> list[tuple[str, str, Floats]]:
    circuit, vm, lines = seen.circuit, seen.point.vm_pu, gradient["branches"]
    by_inner, by_to = circuit.flow_gradients(
        seen.point.voltage_pu,
        lines["p_from_mw"] + 1j * lines["q_from_mvar"],
        lines["p_to_mw"] + 1j * lines["q_to_mvar"],
    )
    at_from = by_inner + lines["vm_from_pu"] * vm[circuit.start] + 1j * lines["angle_deg"]
    at_to = by_to + lines["vm_to_pu"] * vm[circuit.end] - 1j * lines["angle_deg"]
    by_bus = circuit.leaving @ at_from + circuit.arriving @ at_to
    by_bus += 2 * (prices * circuit.shunt).real * vm**2 + gradient["buses"]["vm_pu"] * vm
    # The inner voltage is V_from ÷ (tap·exp(j·shift)).
    by_tap = lines["tap_pu"] * net.branches.ratio - by_inner.real
    by_shift = lines["shift_deg"] - by_inner.imag
    admittance = abs(circuit.series)
    stiffness = circuit.leaving @ admittance + circuit.arriving @ admittance
    by_bus /= np.maximum(stiffness / USUAL_ADMITTANCE_PU, 1)
    of_branch = np.maximum(admittance / USUAL_ADMITTANCE_PU, 1)
    by_tap, by_shift = by_tap / of_branch, by_shift / of_branch
    return [
        ("the voltage", "buses", by_bus.real),
        ("the angle", "buses", np.where(net.topology.reference, 0, by_bus.imag)),
        ("the tap", "branches", np.where(problem.tap_control(net).free, by_tap, 0)),
        ("the shift", "branches", np.where(problem.shift_control(net).free, by_shift, 0)),
    ]
