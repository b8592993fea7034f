"""The judgement of a secure dispatch: constraints (2) to (5) of Neto et al.

Every limit of the network must hold before any contingency, and `SECURITY_LIMITS` after each.
Nothing shows that no other dispatch is safer, or cheaper.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridbound.cases.dynamics.contingencies import Contingency
from gridbound.cases.dynamics.problem import SECURITY_LIMITS, SteadyStates, SwingProblem
from gridbound.cases.errors import some_of
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.verify.circuit import Circuit
from gridbound.verify.physics import Check, check_point, kind_of
from gridbound.verify.stability.margins import VerifiedMargins
from gridbound.verify.stability.steady import regulation_error_pu, sharing_error_pu
from gridbound.verify.stability.swings import Refuted
from gridbound.verify.status import verdict

MOST_NAMED_OUTPUTS = 10


def verify_stable(
    problem: SwingProblem, point: SteadyStates, margins: VerifiedMargins
) -> VerifiedMargins:
    """Constraint (2). A dispatch that fails it keeps its margins, which are then negative."""
    if margins.stable is not False:
        return margins
    net, on = problem.net, point.on[0]
    outputs = zip(
        point.output[0, on].real * net.base_mva, net.generators.bus[problem.units[on]], strict=True
    )
    listed = some_of((f"{mw:.1f} MW at bus {bus}" for mw, bus in outputs), MOST_NAMED_OUTPUTS)
    fault = (
        "no stable dispatch was found, which does not prove that there is none. The least "
        f"unstable has a margin of {margins.margin_mw:.1f} MW: {listed}"
    )
    return replace(margins, verdict=verdict(fault))


def verify_secure(
    problem: SwingProblem,
    point: SteadyStates,
    check: Check,
    settled: SteadyStates,
    margins: VerifiedMargins,
) -> VerifiedMargins:
    """All the constraints. `check` is the point's, and `settled` has a row for each contingency."""
    if margins.stable is None:
        return margins
    try:
        _require_regulation(problem, point, "before any contingency")
        checks = list(_checks_after(problem, point, settled))
    except Refuted as error:
        return VerifiedMargins(verdict(str(error)))

    faults, warnings = [], list(margins.warnings)
    if check.violations:
        faults.append(f"before any contingency, {some_of(check.violations, 1)}")
    for when, after in checks:
        if after is None:
            faults.append(f"no power flow {when}")
            continue
        if broken := [each for each in after.violations if kind_of(each) in SECURITY_LIMITS]:
            faults.append(f"{when}, {some_of(broken, 1)}")
        if others := [each for each in after.violations if each not in broken]:
            warnings.append(
                f"{when}, limits that are not enforced there are exceeded: {some_of(others)}"
            )
    margins = replace(margins, warnings=tuple(warnings))
    if faults:
        fault = f"no dispatch was found that keeps the limits. The nearest has {some_of(faults)}"
        return replace(margins, verdict=verdict(fault))
    return verify_stable(problem, point, margins)


def _checks_after(
    problem: SwingProblem, point: SteadyStates, settled: SteadyStates
) -> Iterator[tuple[str, Check | None]]:
    """None where no power flow was found."""
    if len(settled) != len(problem.events):
        raise Refuted("the solver's answer does not have a state after every contingency")
    for k, event in enumerate(problem.events):
        when, state = f"after the {event.name}", settled[[k]]
        yield when, _check_after(problem, point, state, event, when) if state.solved[0] else None


def _check_after(
    problem: SwingProblem, point: SteadyStates, state: SteadyStates, event: Contingency, when: str
) -> Check:
    left = point.on & problem.units_left(event)
    unshared = sharing_error_pu(problem, (state.output - point.output).real, left)[0]
    if (state.on != left).any() or not unshared <= TOLERANCE_PU:
        raise Refuted(f"{when}, the units that are left do not share the imbalance by inertia")
    _require_regulation(problem, state, when)
    net = problem.network_at(state, event)
    check = check_point(net, _point_at_set_points(net))
    if not check.balanced:
        raise Refuted(
            f"{when}, the solver's point has a mismatch of {check.max_mismatch_pu:.3g} pu at bus "
            f"{check.worst_bus}"
        )
    return check


def _require_regulation(problem: SwingProblem, state: SteadyStates, when: str) -> None:
    if not np.isfinite(state.output).all() or regulation_error_pu(problem, state)[0] > TOLERANCE_PU:
        raise Refuted(f"{when}, a unit is off its set point, and not at a Q limit")


def _point_at_set_points(net: Network) -> OperatingPoint:
    top, units = net.topology, net.generators
    vm, va = (np.where(top.bus_on, column, 0) for column in (net.buses.vm_pu, net.buses.va_deg))
    flows = Circuit(net).state(vm * np.exp(1j * np.radians(va)))
    output = np.where(top.generator_on, units.p_mw + 1j * units.q_mvar, 0)
    no_dc = np.zeros(len(net.dc_lines), dtype=complex)
    from_mva, to_mva = flows.into_from * net.base_mva, flows.into_to * net.base_mva
    return OperatingPoint(vm, va, output, from_mva, to_mva, no_dc, no_dc)
