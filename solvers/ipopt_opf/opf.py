"""The optimal power flow by Ipopt, from the network to the answer."""

from collections.abc import Callable, Mapping
from typing import Any

from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_answer import OpfAnswer
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.models import opf
from gridbound.models.blocks.base import Model
from gridbound.models.limit_map import LimitMap, blocks_stating
from gridbound.models.readback import network_of, point_of, prices_of
from gridbound.solvers.algebraic.run import ACCEPTABLE, Run
from gridbound.solvers.ipopt.options import IPOPT_OPTIONS, WITHOUT_MATCHING
from gridbound.solvers.ipopt.run import run_ipopt
from gridbound.solvers.optimisation.iteration import Iteration


def build(net: Network, problem: OpfOptions, formulation: str) -> Model:
    waived = [name for name, limit in problem.limits(net).items() if problem.waives(limit)]
    model = opf(
        net,
        formulation=formulation,
        objective=problem.objective,
        taps=problem.taps,
        phase_shifts=problem.phase_shifts,
        omit=blocks_stating(waived),
    )
    # Only a user's own constraint can lack a derivative at zero flow, and this model has none.
    # From zero, the middle of every rating, Ipopt takes half the iterations on case2869pegase.
    for flows in (model.p_from, model.q_from, model.p_to, model.q_to):
        flows.set_values(dict.fromkeys(flows, 0.0), skip_validation=True)
    return model


def solve(
    model: Model, options: Mapping[str, Any] | None, on_row: Callable[[dict[str, Any]], None]
) -> tuple[OpfAnswer, float]:
    """The answer to an unedited model, and the seconds that compiling it took."""
    run = run_on_model(model, options, on_iteration=lambda step: on_row(step._asdict()))
    return answer_of(model, run), run.seconds["compile"]


def answer_of(model: Model, run: Run) -> OpfAnswer:
    duals = run.solution.duals_by_id()
    with run.solution.tried():
        return OpfAnswer(
            net=network_of(model),
            point=point_of(model),
            objective=run.solution.objective,
            prices=prices_of(model, duals),
            multipliers=LimitMap(model).multipliers(duals),
            history=run.history_rows,
            failure=run.failure("Ipopt"),
            is_rough=run.code == ACCEPTABLE,
        )


def run_on_model(
    model: Model,
    options: Mapping[str, Any] | None = None,
    *,
    warm_start: bool = False,
    on_iteration: Callable[[Iteration], None] | None = None,
) -> Run:
    """Ipopt with the options that suit a network, under any of the user's."""
    has_swings = hasattr(model, "max_spread")
    settings = {**IPOPT_OPTIONS, **(WITHOUT_MATCHING if has_swings else {}), **(options or {})}
    return run_ipopt(model, settings, warm_start=warm_start, on_iteration=on_iteration)
