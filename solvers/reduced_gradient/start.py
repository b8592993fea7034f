"""Step I-1: the first partition into x and u, and the first power flow."""

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import with_set_points
from gridbound.solvers.optimisation.dispatch_start import centred_start
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.solve import solve_flow
from gridbound.solvers.reduced_gradient.problem import PolarProblem
from gridbound.solvers.reduced_gradient.space import AMPLE_ROOM_PU, FlowState, NoFlowError

# A slack is chosen for its room. This share of its range settles ties, as when all are at a limit.
RANGE_MERIT = 0.1


def first_state(problem: PolarProblem, margin: float, balanced_first: bool) -> FlowState:
    """A power flow from the stored set points, or from a balanced dispatch if that fails.

    Args:
        problem: The problem.
        margin: How far inside their bounds the controls are put, as a share of their range or of
            1 pu, whichever is less.
        balanced_first: Whether to try the two starts in the other order.
    """
    balanced = _balanced_network(problem.net)
    starts = [balanced, problem.net] if balanced_first else [problem.net, balanced]
    errors = []
    for start in starts:
        found = solve_flow(FlowEquations.of(start, distributed_slack=start is balanced))
        z = problem.variables_of(with_set_points(start, found.point), found.flow.voltage)
        if found.flow.failure:
            errors.append(NoFlowError(found.flow.failure, z))
            continue
        try:
            return _moved_inside(FlowState(problem, z, _usual_partition(problem, z)), margin)
        except NoFlowError as error:
            errors.append(error)
    raise min(errors, key=lambda error: abs(problem.mismatch(error.z)).max())


def _balanced_network(net: Network) -> Network:
    """With the dispatch and the voltages of `centred_start` as its set points."""
    balanced, voltage = centred_start(net)
    top = net.topology
    angle_deg = np.where(top.reference, net.buses.va_deg, np.angle(voltage, deg=True))
    return balanced.edit(
        buses={"vm_pu": abs(voltage), "va_deg": angle_deg},
        generators={"vm_pu": abs(voltage)[top.generator_at], "participation": 0},
    )


def _usual_partition(problem: PolarProblem, z: Floats) -> Bools:
    """PV wherever an output has a Q range; for each reference, the island's unit with most room."""
    top, outputs = problem.net.topology, problem.outputs
    dependent = np.zeros(problem.size, dtype=bool)
    dependent[problem.angle] = top.bus_on & ~top.reference
    dependent[problem.log_vm] = top.bus_on

    width = np.minimum(problem.high - problem.low, 2 * AMPLE_ROOM_PU)[problem.pieces]
    regulating = np.flatnonzero(outputs.is_q & (width > 0) & top.regulated[outputs.bus])
    regulating = regulating[np.argsort(-width[regulating], kind="stable")]
    buses, widest = np.unique(outputs.bus[regulating], return_index=True)
    dependent[problem.log_vm[buses]] = False
    dependent[problem.pieces[regulating[widest]]] = True

    merit = FlowState(problem, z, dependent).room[problem.pieces] + RANGE_MERIT * width
    for bus in np.flatnonzero(top.reference):
        if np.count_nonzero(top.island[top.reference] == top.island[bus]) == 1:
            eligible = top.island[outputs.bus] == top.island[bus]
        else:
            eligible = outputs.bus == bus
        slack = np.where(eligible & outputs.is_p, merit, -np.inf).argmax()
        dependent[problem.pieces[slack]] = True
    return dependent


def _moved_inside(state: FlowState, margin: float) -> FlowState:
    problem = state.problem
    inset = margin * np.minimum(problem.high - problem.low, 1)
    z = np.where(state.dependent, state.z, state.z.clip(problem.low + inset, problem.high - inset))
    return FlowState(problem, z, state.dependent).flow_at(z)
