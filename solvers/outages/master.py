"""The optimal power flow under cuts, each of which may be exceeded at a price.

    minimise    objective + Σ price·t                 with one t ≥ 0 for each outage
    subject to  the AC optimal power flow, exactly
                cut(u) ≤ t                            for each cut of that outage
                |u − u₀| ≤ move limit

So every dispatch that it gives keeps all limits before an outage, however poor the cuts are.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.point import with_set_points
from gridbound.models import opf
from gridbound.models.blocks.base import finite
from gridbound.models.readback import point_of
from gridbound.solvers.algebraic.run import Run
from gridbound.solvers.ipopt.options import REFINING_ON_DEMAND, WITHOUT_MATCHING
from gridbound.solvers.ipopt_opf.opf import run_on_model
from gridbound.solvers.kronecker.from_pyomo import run_kronecker
from gridbound.solvers.optimisation.iteration import Iteration
from gridbound.solvers.outages.cuts import Cut, set_points, stacked
from gridbound.solvers.outages.problem import Dispatch

# A term that cannot move its cut by so much, or by this part of its excess, only adds fill.
NEGLIGIBLE_PU, NEGLIGIBLE_PART = 1e-5, 1e-3
LEAST_MULTIPLIER = 1e-5  # of the objective, per pu; less is what the barrier leaves
IPOPT_OPTIONS = {"max_iter": 100, "mu_strategy": "adaptive"} | REFINING_ON_DEMAND | WITHOUT_MATCHING
PARTS_OF_PRICES = (1.0, 0.05)  # to try in turn
KRONECKER_OPTIONS = {"tolerance": 1e-8, "max_iterations": 100}


class _LostError(Exception):
    """The model has a feasible point, so a solver that looks for one is lost."""


def _give_up_if_lost(step: Iteration) -> None:
    if step.restoring:
        raise _LostError


class Master:
    """`low` and `high` are the bounds of u; equal where it is no set point."""

    def __init__(self, net: Network, objective: str) -> None:
        top = net.topology
        self._model = model = opf(net, objective=objective)
        model.objective.deactivate()
        is_free = stacked(
            top.generator_on,
            top.generator_on & ~top.regulated[top.generator_at],
            top.bus_on & top.regulated,
            top.dc_on,
        )
        units, lines = range(1, len(net.generators) + 1), range(1, len(net.dc_lines) + 1)
        keys = [
            *((model.p_gen, unit) for unit in units),
            *((model.q_gen, unit) for unit in units),
            *((model.vm, bus) for bus in net.buses.number.tolist()),
            *((model.p_dc, line) for line in lines),
        ]
        self._controls = {k: keys[k][0][keys[k][1]] for k in np.flatnonzero(is_free).tolist()}
        self.low, self.high = set_points(net), set_points(net)
        for k, variable in self._controls.items():
            self.low[k] = -np.inf if variable.lb is None else variable.lb
            self.high[k] = np.inf if variable.ub is None else variable.ub

    def solve(
        self, start: Network, move: Floats, cuts: list[Cut], prices: Mapping[Outage, float]
    ) -> tuple[Dispatch, Bools] | None:
        """The dispatch, and which cuts bind there; None if no solver finds one."""
        model, at = self._model, set_points(start)
        low, high = np.maximum(self.low, at - move), np.minimum(self.high, at + move)
        for k, variable in self._controls.items():
            variable.bounds = finite(min(low[k], high[k])), finite(high[k])
        self._state_cuts(cuts, at, high - low, prices)
        if (run := self._converged_run()) is None:
            return None
        run.solution.load(model)
        point, duals = point_of(model), run.solution.duals_by_id()
        dispatch = Dispatch(with_set_points(start, point), point, pyo.value(model.objective))
        multipliers = np.array([abs(duals[id(row)]) for row in model.security.cuts.values()])
        return dispatch, multipliers > LEAST_MULTIPLIER * abs(dispatch.objective)

    def _converged_run(self) -> Run | None:
        """The Kronecker solver is the faster. Lower prices are better scaled beside the costs."""
        model = self._model
        for part in PARTS_OF_PRICES:
            model.security.part = part
            with suppress(_LostError):
                run = run_kronecker(model, KRONECKER_OPTIONS, on_iteration=_give_up_if_lost)
                if run.converged:
                    return run
        run = run_on_model(model, IPOPT_OPTIONS)
        return run if run.converged else None

    def _state_cuts(
        self, cuts: list[Cut], at: Floats, reach: Floats, prices: Mapping[Outage, float]
    ) -> None:
        model, number = self._model, {outage: k for k, outage in enumerate(prices)}
        model.del_component("security")
        model.security = block = pyo.Block()
        block.excess = pyo.Var(range(len(number)), bounds=(0, None), initialize=0.0)
        block.part = pyo.Param(initialize=1.0, mutable=True)
        block.cuts = pyo.ConstraintList()
        for cut in cuts:
            excess, size = block.excess[number[cut.outage]], abs(cut.slope) * reach
            now = cut.excess(at)
            kept = np.flatnonzero(size > max(NEGLIGIBLE_PU, NEGLIGIBLE_PART * now))
            slopes = cut.slope[kept]
            terms: list[Any] = [
                MonomialTermExpression((slope, self._controls[k]))
                for k, slope in zip(kept.tolist(), slopes.tolist(), strict=True)
            ]
            block.cuts.add(LinearExpression(terms) - excess <= float(slopes @ at[kept]) - now)
            excess.value = max(excess.value, now)
        penalty = sum(price * block.excess[number[outage]] for outage, price in prices.items())
        block.objective = pyo.Objective(expr=model.objective.expr + block.part * penalty)
