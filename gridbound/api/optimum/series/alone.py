"""Steps that are optimised one by one, in batches that workers can share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from gridbound.api.optimum.methods import METHODS
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.api.optimum.warm_start import COLD_START, takes_warm_start
from gridbound.cases.arrays import Ints
from gridbound.cases.network.devices import devices_in
from gridbound.cases.network.dispatch import needs_branching
from gridbound.cases.network.network import Network
from gridbound.cases.scheduling.horizon import Horizon
from gridbound.results.points import OpfResult, optimum_result
from gridbound.results.result import Seconds
from gridbound.solvers.parallel.batches import Batches
from gridbound.verify.capacity import capacity_shortfall
from gridbound.verify.optimum import verify_optimum
from gridbound.verify.scheduling.steps import VerifiedStep, verify_alone

# Each batch builds its model once, which costs about as much as two warm steps.
STEPS_PER_BATCH = 12


@dataclass
class SeriesRun:
    """What is asked, and the account of the work so far."""

    horizon: Horizon
    method: str
    options: Mapping[str, Any]
    batches: Batches
    iterations: int = 0
    warnings: dict[str, None] = field(default_factory=dict)  # each once, in order


class StepAlone(NamedTuple):
    verified: VerifiedStep
    iterations: int
    warnings: tuple[str, ...]


def steps_alone(
    run: SeriesRun, steps: Sequence[int], stage: str
) -> Iterator[tuple[int, StepAlone]]:
    """Each step with its outcome, as soon as its batch is finished."""
    work = partial(_solve_batch, run.horizon, run.method, run.options)
    with run.batches.in_processes() as batches:
        for batch, outcomes in batches.map(stage, work, steps, ordered=False):
            yield from zip(batch.tolist(), outcomes, strict=True)


def _solve_batch(
    horizon: Horizon, method: str, options: Mapping[str, Any], steps: Ints
) -> list[StepAlone]:
    networks = [horizon.network_alone(step) for step in steps.tolist()]
    outcomes = []
    for step, found in zip(
        steps.tolist(), _optima(horizon, method, options, networks), strict=True
    ):
        warnings = tuple(
            text
            for text in found.warnings
            if text not in found.network.warnings and not text.startswith(COLD_START)
        )
        outcomes.append(StepAlone(verify_alone(horizon, step, found), found.iterations, warnings))
    return outcomes


def _optima(
    horizon: Horizon, method: str, options: Mapping[str, Any], networks: list[Network]
) -> Iterator[OpfResult]:
    """Each step starts from the last that was solved, if its method can, and else afresh."""
    problem, warm, previous = horizon.problem, None, None
    is_plain = not (
        any(map(devices_in, networks)) or needs_branching(horizon.net, problem.objective)
    )
    if method == "ipopt" and is_plain:
        from gridbound.solvers.scheduling.warm import WarmIpopt  # it loads Pyomo

        warm = WarmIpopt(networks[0], problem, options)
    for net in networks:
        if warm and not capacity_shortfall(net):
            answer = warm.answer(net)
            verified = verify_optimum(net, problem, answer)
            if verified.objective is not None:
                yield optimum_result(verified, method, answer.history, Seconds(0, 0))
                continue
        found = optimal_power_flow(
            net,
            method=method,
            objective=problem.objective,
            options=options,
            warm_start=previous,
            diagnose=False,
        )
        if found.solved and takes_warm_start(METHODS[method], options):
            previous = found
        yield found
