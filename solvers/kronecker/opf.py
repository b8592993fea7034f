"""The optimal power flow by Kronecker least squares, from the network to the answer."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.network.point import OperatingPoint
from gridbound.solvers.kronecker.central_path import Optimum, Settings, minimise
from gridbound.solvers.kronecker.opf_program import OpfProgram
from gridbound.solvers.opf_answer import OpfAnswer, binding_limits
from gridbound.solvers.optimisation.dispatch_start import centred_start
from gridbound.solvers.optimisation.iteration import Iteration
from gridbound.solvers.optimisation.settings import settings_from
from gridbound.solvers.powerflow.admittance import Admittance


def build(net: Network, options: OpfOptions) -> OpfProgram:
    return OpfProgram(net, options, *centred_start(net))


def solve(
    problem: OpfProgram,
    options: Mapping[str, Any] | None,
    on_iteration: Callable[[Iteration], None],
) -> OpfAnswer:
    optimum = minimise(problem.program, settings_from(Settings, "kronecker", options), on_iteration)
    x = np.nan_to_num(optimum.x)
    net = _with_controls(problem, x)
    point = _point(problem, net, x)
    prices = optimum.rho[problem.balance] / net.base_mva
    prices[0] -= problem.options.objective == "losses"  # the load itself is no loss
    return OpfAnswer(
        net=net,
        point=point,
        objective=optimum.objective,
        prices=np.where(net.topology.bus_on, prices[0] + 1j * prices[1], np.nan + 1j * np.nan),
        binding=()
        if optimum.failure
        else binding_limits(
            problem.net, problem.options, net, point, _gains(problem, optimum, point)
        ),
        history=tuple(step._asdict() for step in optimum.history),
        failure=optimum.failure and f"the Kronecker solver stopped: {optimum.failure}",
        is_rough=optimum.is_rough,
    )


def _with_controls(problem: OpfProgram, x: Floats) -> Network:
    net, rows = problem.net, problem.controlled
    if not len(rows):
        return net
    ratio = x[problem.ratio[0]] + 1j * x[problem.ratio[1]]
    tap, shift = net.branches.tap.copy(), net.branches.shift_deg.copy()
    tap[rows] = np.where(problem.options.tap_control(net).free[rows], abs(ratio), tap[rows])
    turned = np.degrees(np.angle(ratio * np.exp(-1j * np.radians(shift[rows]))))
    shift[rows] += problem.options.shift_control(net).free[rows] * turned
    return net.edit(branches={"tap": tap, "shift_deg": shift})


def _point(problem: OpfProgram, net: Network, x: Floats) -> OperatingPoint:
    voltage = x[problem.voltage[0]] + 1j * x[problem.voltage[1]]
    (p, q), (sent, q_from, q_to) = x[problem.output] * net.base_mva, x[problem.dc] * net.base_mva
    return Admittance.of(net).point(net, voltage, p + 1j * q, sent, q_from, q_to)


def _gains(problem: OpfProgram, optimum: Optimum, point: OperatingPoint) -> dict[str, Floats]:
    """For each kind of limit, the objective's gain per unit of relaxing it."""
    net, gains = problem.net, dict[str, Floats]()
    size = max(len(net.buses), len(net.generators), len(net.branches), len(net.dc_lines))
    for limit in problem.limits:
        multiplier = (optimum.rho if limit.is_row else optimum.pressure)[limit.index]
        if limit.stem == "angle":
            ends = net.topology.branch_from, net.topology.branch_to
            multiplier = multiplier * (point.vm_pu[ends[0]] * point.vm_pu[ends[1]])[limit.elements]
        elif limit.stem == "shift":
            multiplier = (
                multiplier
                * np.hypot(*optimum.x[problem.ratio])[
                    np.searchsorted(problem.controlled, limit.elements)
                ]
            )
        for side, sign, slope in zip(("min", "max"), (-1, 1), limit.slope, strict=True):
            gain = gains.setdefault(f"{limit.stem}_{side}", np.zeros(size))
            pressed = sign * multiplier > 0
            gain[limit.elements[pressed]] += (sign * multiplier * slope)[pressed]
    return gains
