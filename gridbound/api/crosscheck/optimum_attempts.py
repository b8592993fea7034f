"""Every way of finding, or judging, one optimum."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import check_optimal_termination

from gridbound.api.crosscheck.comparison import Attempt
from gridbound.api.optimum.of_model import solve
from gridbound.api.optimum.of_network import judged, optimal_power_flow, two_stage_lacks
from gridbound.cases.errors import InputError
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.models.blocks.base import Model
from gridbound.models.limit_map import is_lifted
from gridbound.models.readback import network_of, point_of
from gridbound.results.result import NOT_CONVERGED, SOLVED, Stopwatch
from gridbound.solvers.opf_answer import OpfAnswer
from gridbound.solvers.powerflow.admittance import Admittance

MOST_BUSES = {"reduced-gradient": 3000, "two-stage": 300}
TWO_STAGE_TOLERANCE = 5e-3
ROUNDED_PU, ROUNDED_COST = 1e-3, 1e-4  # what a file's digits may cost


def on_network(net: Network, objective: str) -> Iterator[Attempt]:
    run = partial(optimal_power_flow, net, objective=objective, diagnose=False)
    yield Attempt("ipopt", run())
    yield Attempt("kronecker", run(method="kronecker"))
    for method, most in MOST_BUSES.items():
        if len(net.buses) > most:
            yield Attempt(method, note=f"it is slow above {most:,} buses")
        elif method == "reduced-gradient":
            yield Attempt(method, run(method=method))
        elif lacking := two_stage_lacks(net):
            yield Attempt(method, note=f"its model lacks {' and '.join(lacking)}")
        else:
            note = "voltage limits are soft, so only the cost is compared, to 0.5%"
            yield Attempt(method, run(method=method), note, TWO_STAGE_TOLERANCE)


def on_model(model: Model, own: Iterable[str], others: Iterable[str]) -> Iterator[Attempt]:
    """All start from the model's values, which are put back afterwards."""
    start = [(v, v.value) for v in model.component_data_objects(pyo.Var)]
    for method, is_own in (*((name, True) for name in own), *((name, False) for name in others)):
        try:
            attempt = (
                Attempt(method, solve(model, method=method)) if is_own else _foreign(model, method)
            )
        except InputError as error:
            if method == "ipopt":
                raise
            attempt = Attempt(method, note=str(error))
        finally:
            for variable, value in start:
                variable.set_value(value, skip_validation=True)
        yield attempt


def _foreign(model: Model, name: str) -> Attempt:
    watch = Stopwatch()
    solver: Any = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
    if not (solver and solver.available(exception_flag=False)):
        return Attempt(name, note="Pyomo does not find this solver", status=NOT_CONVERGED)
    try:
        is_optimal = check_optimal_termination(solver.solve(model))
    except Exception as error:  # another project's solver may raise anything
        return Attempt(name, note=f"{type(error).__name__}: {error}", status=NOT_CONVERGED)
    cost = pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
    answer = _answer(network_of(model), point_of(model), cost)
    answer = answer if is_optimal else replace(answer, failure="it reported no optimum")
    return Attempt(name, judged(answer, name, partial(is_lifted, model), watch))


def stored(net: Network, objective: str | None) -> Attempt:
    """The voltages and outputs in the case's tables, as an optimum or else a power flow."""
    top, units, dc = net.topology, net.generators, net.dc_lines
    voltage = np.where(top.bus_on, net.buses.vm_pu, 1) * np.exp(1j * np.radians(net.buses.va_deg))
    output = top.generator_on * (units.p_mw + 1j * units.q_mvar)
    converters = (top.dc_on * q for q in (dc.q_from_mvar, dc.q_to_mvar))
    point = Admittance.of(net).point(net, voltage, output, dc.p_from_mw, *converters)
    cost = point.loss_mw - float((point.dc_from_mva + point.dc_to_mva).real.sum())
    if objective == "cost":
        values = {"p_gen": units.p_mw, "q_gen": units.q_mvar, "p_dc": dc.p_from_mw}
        cost = sum(float(c(values[name][row - 1])) for (name, row), c in cost_curves(net).items())
    result = judged(_answer(net, point, cost), "stored", lambda *_: not objective, Stopwatch())
    if max(result.check.max_mismatch_pu, result.check.max_violation_pu) <= ROUNDED_PU:
        result = replace(result, status=SOLVED, message="", objective=cost)
    result = replace(result, message=result.message.replace("solver's", "file's"))
    return Attempt(
        "stored", result, f"judged to {ROUNDED_PU:g} pu", ROUNDED_COST if objective else ROUNDED_PU
    )


def _answer(net: Network, point: OperatingPoint, cost: float) -> OpfAnswer:
    return OpfAnswer(net, point, cost, np.full(len(net.buses), np.nan + 0j), (), ())
