"""Either reduced-space method, from the network to the answer."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridbound.solvers.opf_answer import OpfAnswer, binding_limits
from gridbound.solvers.optimisation.settings import settings_from
from gridbound.solvers.reduced_gradient import curvature, two_stage
from gridbound.solvers.reduced_gradient.history import Ending, History
from gridbound.solvers.reduced_gradient.model import Model
from gridbound.solvers.reduced_gradient.space import NoFlowError, State, first_state

__all__ = ["Model", "solve"]

INSIDE_BOUNDS = 0.1  # of each control's range, where the interior-point method starts


def solve(
    model: Model,
    method: str,
    options: Mapping[str, Any] | None,
    on_row: Callable[[dict[str, Any]], None],
) -> OpfAnswer:
    history = History(on_row)
    try:
        if method == "two-stage":
            published = settings_from(two_stage.Settings, method, options)
            ending = two_stage.TwoStage(
                first_state(model, 0.0, balanced_first=False), history, published
            ).solve()
        else:
            settings = settings_from(curvature.Settings, method, options)
            ending = curvature.minimise(
                first_state(model, INSIDE_BOUNDS, balanced_first=True), history, settings
            )
    except NoFlowError as error:
        unsolved = State(model, error.z, np.zeros(model.size, dtype=bool))
        cause = (
            "the starting power flow has no solution that was found"
            if not history.rows
            else "a power flow failed"
        )
        ending = Ending(
            unsolved, np.zeros(2 * model.net.topology.bus_on.sum()), {}, f"{cause}: {error}"
        )

    net, point = model.operating_point(ending.state.z)
    by_p, by_q = np.split(ending.multipliers / net.base_mva, 2)
    prices = np.full(len(net.buses), np.nan + 1j * np.nan)
    by_p -= model.options.objective == "losses"  # the load itself is no loss
    prices[net.topology.bus_on] = by_p + 1j * by_q
    return OpfAnswer(
        net=net,
        point=point,
        objective=model.cost(ending.state.z),
        prices=prices,
        binding=binding_limits(model.net, model.options, net, point, ending.gains),
        history=tuple(history.rows),
        failure=ending.failure and f"the method {method} stopped: {ending.failure}",
    )
