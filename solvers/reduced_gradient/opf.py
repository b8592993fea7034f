"""Either reduced-space method, from the network to the answer."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridbound.cases.network.opf_answer import OpfAnswer
from gridbound.solvers.optimisation.prices import nodal_prices
from gridbound.solvers.optimisation.settings import settings_from
from gridbound.solvers.reduced_gradient.curvature import CurvatureSettings, minimise
from gridbound.solvers.reduced_gradient.history import Ending, History
from gridbound.solvers.reduced_gradient.problem import PolarProblem
from gridbound.solvers.reduced_gradient.space import FlowState, NoFlowError
from gridbound.solvers.reduced_gradient.start import first_state
from gridbound.solvers.reduced_gradient.statements import STATEMENTS, OwnBound, Substituted
from gridbound.solvers.reduced_gradient.two_stage import TwoStage, TwoStageSettings

__all__ = ["STATED_LIMITS", "TWO_STAGE_LIMITS", "PolarProblem", "solve"]

STATED_LIMITS = STATEMENTS.keys()
# Problem (A) has no inequalities but the bounds on its variables.
TWO_STAGE_LIMITS = tuple(
    name for name, statement in STATEMENTS.items() if isinstance(statement, OwnBound | Substituted)
)
INSIDE_BOUNDS = 0.1  # of each control's range, where the interior-point method starts


def solve(
    problem: PolarProblem,
    method: str,
    options: Mapping[str, Any] | None,
    on_row: Callable[[dict[str, Any]], None],
) -> OpfAnswer:
    """By the `method` "two-stage" or "reduced-gradient". `on_row` gets each row of the history."""
    history = History(on_row)
    try:
        ending = _iterate(problem, method, options, history)
    except NoFlowError as error:
        ending = _without_flow(problem, error, has_iterated=bool(history.rows))
    net, point = problem.operating_point(ending.state.z)
    multipliers = np.zeros((2, len(net.buses)))
    multipliers[:, net.topology.bus_on] = np.split(ending.balance_multipliers, 2)
    return OpfAnswer(
        net=net,
        point=point,
        objective=problem.cost(ending.state.z),
        prices=nodal_prices(net, problem.options.objective, multipliers),
        multipliers=ending.limit_multipliers,
        history=tuple(history.rows),
        failure=f"the method {method} stopped: {ending.failure}" if ending.failure else "",
        is_rough=method == "two-stage",  # steepest descent crawls near the optimum
    )


def _iterate(
    problem: PolarProblem, method: str, options: Mapping[str, Any] | None, history: History
) -> Ending:
    if method == "two-stage":
        published = settings_from(TwoStageSettings, method, options)
        return TwoStage(first_state(problem, 0.0, balanced_first=False), history, published).solve()
    settings = settings_from(CurvatureSettings, method, options)
    return minimise(first_state(problem, INSIDE_BOUNDS, balanced_first=True), history, settings)


def _without_flow(problem: PolarProblem, error: NoFlowError, has_iterated: bool) -> Ending:
    cause = "the starting power flow has no solution that was found"
    if has_iterated:
        cause = "a power flow failed"
    unsolved = FlowState(problem, error.z, np.zeros(problem.size, dtype=bool))
    balances = 2 * np.count_nonzero(problem.net.topology.bus_on)
    return Ending(unsolved, np.zeros(balances), {}, f"{cause}: {error}")
