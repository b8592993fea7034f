"""Either reduced-space method, from the network to the answer."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from gridbound.cases.errors import InputError, require_at_least, require_choice
from gridbound.solvers.opf_answer import OpfAnswer, binding_limits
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
            published = two_stage.Settings(**_checked(method, two_stage.Settings, options))
            ending = two_stage.TwoStage(
                first_state(model, 0.0, balanced_first=False), history, published
            ).solve()
        else:
            settings = curvature.Settings(**_checked(method, curvature.Settings, options))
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
    prices[net.topology.bus_on] = (
        by_p - (model.options.objective == "losses") + 1j * by_q
    )  # the load is no loss
    return OpfAnswer(
        net=net,
        point=point,
        objective=model.cost(ending.state.z),
        prices=prices,
        binding=binding_limits(model.net, model.options, net, point, ending.gains),
        history=tuple(history.rows),
        failure=ending.failure and f"the method {method} stopped: {ending.failure}",
    )


def _checked(method: str, settings: Any, options: Mapping[str, Any] | None) -> dict[str, Any]:
    for name, value in (options or {}).items():
        require_choice(
            f"option of the method {method!r}", name, [field.name for field in fields(settings)]
        )
        if name == "max_iterations":
            require_at_least(name, value, 0)
        elif name == "damping":
            if not isinstance(value, bool):
                raise InputError(f"the option 'damping' must be true or false, not {value!r}")
        elif not (isinstance(value, int | float) and 0 < value < np.inf):
            raise InputError(f"the option {name!r} must be a positive number, not {value!r}")
    return dict(options or {})
