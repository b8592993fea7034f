"""A power flow in which units keep their limits, by switching between flows of any method.

Each bus that holds a voltage is in one of three states:

    holding its voltage     V = Vset    and   Qmin ≤ Q ≤ Qmax
    at its upper limit      Q = Qmax    and   V ≤ Vset
    at its lower limit      Q = Qmin    and   V ≥ Vset

Each round solves the equations on the left, and switches the buses that break the inequalities.
A bus with Qmin = Qmax has nothing to hold its voltage with, and stays at that value. Under limited
regulation each round also pins the units that have reached a P limit, and the others share the
imbalance.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.regulation import IDEAL, LIMITED, RUN_OUT, reactive_range
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.tolerance import DEAD_BAND_PU
from gridbound.solvers.powerflow.active import active_outputs, set_points
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import Flow, FlowIteration
from gridbound.solvers.powerflow.reactive import ReactiveSources

AT_LOWER, HOLDING, AT_UPPER = -1, 0, 1
MAX_ROUNDS = 100  # generous, since once the switches cycle a round moves only one bus


@dataclass(frozen=True)
class _Piece:
    """The units' response near one solution, where it is linear.

    Attributes:
        active: The P that each bus injects, but for a further imbalance that `slack` shares.
        low, high: The limits of each bus's injection of Q.
        missing: By slack group, the P that its units cannot give.
    """

    active: Floats
    slack: Slack
    low: Floats
    high: Floats
    missing: Floats


def enforce_limits(
    equations: FlowEquations,
    flow: Flow,
    iterate: FlowIteration,
    injection: Complexes,
    generation: Floats | None = None,
) -> Flow:
    """From a flow at these injections, or near them, switch until all inequalities hold.

    With ideal regulation only Q is limited, and not at a reference. `generation` is the part of the
    injections, by bus, that is a change of the generators' set points.
    """
    top, set_point = equations.net.topology, equations.nodes.start_vm_pu
    regulated = top.regulated & equations.nodes.is_lead
    may_switch = regulated if equations.regulation == LIMITED else regulated & ~top.reference
    state = _state_by_voltage(may_switch, abs(flow.voltage) - set_point)
    history, seen, is_cycling = flow.mismatches, set(), False
    shortage = ""
    for _ in range(MAX_ROUNDS):
        power, vm = equations.power(flow.voltage), abs(flow.voltage)
        piece = _piece_at(equations, power, injection, generation)
        is_fixed = may_switch & (piece.low >= piece.high)
        state = np.where(is_fixed, AT_UPPER, state)
        violation = np.select(
            [~may_switch | is_fixed, state == AT_UPPER, state == AT_LOWER],
            [0, vm - set_point, set_point - vm],
            np.maximum(power.imag - piece.high, piece.low - power.imag),
        )
        if violation.max() > DEAD_BAND_PU:
            # Buses that switch together can undo each other: then switch only the worst.
            is_cycling = is_cycling or state.tobytes() in seen
            seen.add(state.tobytes())
            switches = violation == violation.max() if is_cycling else violation > DEAD_BAND_PU
            is_above = power.imag > piece.high
            switched = np.select([state != HOLDING, is_above], [HOLDING, AT_UPPER], AT_LOWER)
            state = np.where(switches, switched, state)

        holding = regulated & (state == HOLDING)
        shortage = shortage or _reactive_shortage(equations.net, state, may_switch & ~is_fixed)
        linear = replace(equations, slack=piece.slack, holds_voltage=holding, regulation=IDEAL)
        reactive = np.select(
            [state == AT_UPPER, state == AT_LOWER], [piece.high, piece.low], injection.imag
        )
        wanted = piece.active + 1j * reactive
        error = abs(linear.mismatch(flow.voltage, wanted)).max()
        if violation.max() <= DEAD_BAND_PU and error <= DEAD_BAND_PU + equations.tolerance:
            return Flow(flow.voltage, history, _active_shortage(equations, piece.missing))
        start = np.where(holding, flow.voltage * set_point / vm, flow.voltage)
        flow = iterate(linear, equations.nodes.copied(start), wanted)
        history += flow.mismatches[1:]
        if flow.failure:
            cause = _active_shortage(equations, piece.missing) or flow.failure + shortage
            return Flow(flow.voltage, history, cause)
    return Flow(flow.voltage, history, "the units at their limits do not settle" + shortage)


def _state_by_voltage(may_switch: Bools, rise: Floats) -> Ints:
    return np.select(
        [~may_switch, rise < -DEAD_BAND_PU, rise > DEAD_BAND_PU],
        [HOLDING, AT_UPPER, AT_LOWER],
        HOLDING,
    )


def _piece_at(
    equations: FlowEquations, power: Complexes, injection: Complexes, generation: Floats | None
) -> _Piece:
    net, slack, buses = equations.net, equations.slack, len(power)
    if equations.regulation == IDEAL:
        sources = ReactiveSources.of(net)
        low, high = (
            injection.imag
            + equations.nodes.summed(sources.by_bus(limit - sources.scheduled)) / net.base_mva
            for limit in (sources.low, sources.high)
        )
        return _Piece(injection.real, slack, low, high, np.zeros(1))

    plants, units = equations.plants_and_units
    p_set, at = set_points(units, generation), plants.bus[units.plant]
    p, is_free, missing = active_outputs(plants, units, p_set, (power - injection).real)
    # Where no unit is free, all go beyond their limits, so that the flow shows what is missing.
    is_stuck = np.bincount(units.group, np.where(is_free, units.share, 0), len(missing)) == 0
    weight = np.where(is_free | is_stuck[units.group], units.share, 0)
    share = np.zeros(len(net.generators))
    share[units.row] = weight / np.bincount(units.group, weight)[units.group]
    low, high = (injection.imag + np.bincount(at, end, buses) for end in reactive_range(units, p))
    low[plants.bus] += plants.other_min
    high[plants.bus] += plants.other_max
    active = injection.real + np.bincount(at, p - p_set, buses)
    return _Piece(active, replace(slack, share=share), low, high, missing)


def _reactive_shortage(net: Network, state: Ints, can_hold: Bools) -> str:
    """What to add to a failure if an island has no voltage held, and all its units at one limit."""
    top = net.topology
    for reference in np.flatnonzero(top.reference & (state != HOLDING)):
        states = set(state[can_hold & (top.island == top.island[reference])].tolist())
        if states in ({AT_UPPER}, {AT_LOWER}):
            return (
                f"; on the way, every unit in the island of bus {net.buses.number[reference]} ran "
                f"out of reactive power, at {'Qmax' if AT_UPPER in states else 'Qmin'}"
            )
    return ""


def _active_shortage(equations: FlowEquations, missing: Floats) -> str:
    """Empty unless a group's units cannot give, or shed, what is asked of them."""
    net, group = equations.net, int(abs(missing).argmax())
    if abs(missing[group]) <= DEAD_BAND_PU:
        return ""
    reference = np.flatnonzero(equations.slack.reference)
    reference = reference[np.argsort(net.topology.island[reference], kind="stable")]
    bus = net.buses.number[reference[group]] if len(missing) > 1 else None
    return run_out(missing[group] * net.base_mva, bus)


def run_out(missing_mw: float, reference: int | None) -> str:
    """The cause in words. An island that is one of several is named by its reference bus."""
    where = "" if reference is None else f" in the island of bus {reference}"
    amount = f"{abs(missing_mw):.4g} MW"
    if missing_mw > 0:
        return f"the units{where} {RUN_OUT}: all that share are at Pmax, and {amount} are missing"
    return f"the units{where} {RUN_OUT}: all that share are at Pmin, and {amount} are too many"
