"""When an earlier result can start an optimal power flow, and what the user is told if not."""

from collections.abc import Mapping
from typing import Any

from gridbound.api.optimum.methods import OpfMethod
from gridbound.cases.errors import InputError
from gridbound.results.points import OpfResult

COLD_START = "warm_start was not used"


def takes_warm_start(method: OpfMethod, options: Mapping[str, Any] | None) -> bool:
    return method.has_warm_start and not (options or {}).get("published")


def require_warm_start(
    previous: object, method: OpfMethod, options: Mapping[str, Any] | None
) -> None:
    """Refuse what could never serve, whatever the network."""
    if not isinstance(previous, OpfResult):
        raise InputError(
            "warm_start must be an earlier result of optimal_power_flow, as in "
            f"warm_start=previous, not {type(previous).__name__}"
        )
    if not method.has_warm_start:
        raise InputError(
            f'the method {method.name!r} takes no warm_start; write method="kronecker", or for '
            "Ipopt change a model's loads and write gridbound.solve(model, warm_start=True)"
        )
    if not takes_warm_start(method, options):
        raise InputError("the method as published takes no warm_start; leave out one of the two")


def unusable(previous: OpfResult, method: str, needs_model: bool) -> str:
    """Why this result is no start; empty if it may be. The method compares the networks."""
    if needs_model:
        return "a network with ZIP loads, ties or a cost that is not convex has no warm start"
    if not previous.solved:
        return f"it is {previous.status}"
    if previous.method != method:
        return f"it comes from the method {previous.method!r}"
    return "" if previous.restart else "it comes from a Pyomo model"


def cold_start(misfit: str) -> str:
    return f"{COLD_START}, since {misfit}; the method started afresh"
