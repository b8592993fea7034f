"""The optimal power flow by Kronecker least squares, from the network to the answer."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_answer import OpfAnswer
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.network.point import OperatingPoint
from gridbound.solvers.kronecker.central_path import ProgramOptimum, minimise
from gridbound.solvers.kronecker.opf_equations import OpfEquations, complex_values
from gridbound.solvers.kronecker.opf_limits import (
    STATEMENTS,
    StatedLimit,
    limit_multipliers,
    state_limits,
)
from gridbound.solvers.kronecker.opf_objective import add_objective
from gridbound.solvers.kronecker.program import QuadraticProgram
from gridbound.solvers.kronecker.restart import Layout, Restart, layout_of
from gridbound.solvers.kronecker.stopping import Journal, PathSettings
from gridbound.solvers.optimisation.dispatch_start import balanced_dispatch, centred_voltages
from gridbound.solvers.optimisation.iteration import Iteration
from gridbound.solvers.optimisation.prices import nodal_prices
from gridbound.solvers.optimisation.settings import settings_from
from gridbound.solvers.powerflow.admittance import Admittance

STATED_LIMITS = STATEMENTS.keys()


class OpfProgram(NamedTuple):
    """Equation (4) for a network, with what its variables and rows stand for."""

    program: QuadraticProgram
    equations: OpfEquations
    limits: list[StatedLimit]
    layout: Layout


def build(net: Network, options: OpfOptions) -> OpfProgram:
    p_mw = balanced_dispatch(net)
    opf = OpfEquations(net, options, centred_voltages(net, p_mw))
    limits = state_limits(opf, "buses")
    opf.add_references()
    opf.add_generators(p_mw)
    limits += state_limits(opf, "generators")
    opf.add_dc_lines()
    limits += state_limits(opf, "dc_lines")
    opf.add_branches()
    limits += state_limits(opf, "branches")
    add_objective(opf)
    program = replace(opf.build.to_program(), blocks=opf.blocks)
    return OpfProgram(program, opf, limits, layout_of(opf, limits))


def solve(
    problem: OpfProgram,
    options: Mapping[str, Any] | None,
    on_iteration: Callable[[Iteration], None],
    restart: Restart | None = None,
) -> OpfAnswer:
    """It tries first from the `restart` of an earlier answer, if that fits."""
    opf, misfit = problem.equations, restart.misfit(problem.layout) if restart else ""
    near = restart.start_of(problem.program, opf) if restart and not misfit else None
    optimum = _optimum(problem.program, options or {}, on_iteration, near)
    x = np.nan_to_num(optimum.x)
    net = _with_controls(opf, x)
    return OpfAnswer(
        net=net,
        point=_point(opf, net, x),
        objective=optimum.objective,
        prices=nodal_prices(net, opf.options.objective, optimum.rho[opf.balance]),
        multipliers={} if optimum.failure else limit_multipliers(opf, problem.limits, optimum),
        history=tuple(step._asdict() for step in optimum.history),
        failure=f"the Kronecker solver stopped: {optimum.failure}" if optimum.failure else "",
        is_rough=optimum.is_rough,
        restart=Restart.of(optimum, problem.layout, opf),
        misfit=misfit,
    )


def _optimum(
    program: QuadraticProgram,
    options: Mapping[str, Any],
    on_iteration: Callable[[Iteration], None],
    near: ProgramOptimum | None,
) -> ProgramOptimum:
    if options.get("published"):
        from gridbound.solvers.kronecker.published import PublishedSettings, solve_as_published

        settings = settings_from(PublishedSettings, "kronecker", options)
        return solve_as_published(program, Journal(settings, on_iteration), settings.kappa)
    journal = Journal(settings_from(PathSettings, "kronecker", options), on_iteration)
    return minimise(program, journal, near, near.analysis if near else None)


def _with_controls(opf: OpfEquations, x: Floats) -> Network:
    """The network with the free taps and shifts at their values in x."""
    net, rows = opf.net, opf.controlled
    if not len(rows):
        return net
    ratio = complex_values(x, opf.ratio)
    tap, shift = net.branches.tap.copy(), net.branches.shift_deg.copy()
    tap[rows] = np.where(opf.taps.free[rows], abs(ratio), tap[rows])
    turned = np.angle(ratio * np.exp(-1j * np.radians(shift[rows])), deg=True)
    shift[rows] += np.where(opf.shifts.free[rows], turned, 0)
    return net.edit(branches={"tap": tap, "shift_deg": shift})


def _point(opf: OpfEquations, net: Network, x: Floats) -> OperatingPoint:
    output_mva = complex_values(x, opf.output) * net.base_mva
    sent, q_from, q_to = x[opf.dc] * net.base_mva
    voltage = complex_values(x, opf.voltage)
    admittance = Admittance.of(net) if len(opf.controlled) else opf.fixed_admittance
    return admittance.point(net, voltage, output_mva, sent, q_from, q_to)
