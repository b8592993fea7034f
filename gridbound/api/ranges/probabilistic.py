"""The probabilistic power flow."""

from collections.abc import Iterable, Sequence

import numpy as np

from gridbound.api.ranges.limits import case_limits
from gridbound.api.ranges.problem import RangeProblem, Unsolvable
from gridbound.api.ranges.tally import Tally
from gridbound.cases.arrays import Complexes
from gridbound.cases.errors import InputError, require_at_least, require_choice
from gridbound.cases.network.network import Network
from gridbound.cases.network.slack import DistributedSlack
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.distributions import Distribution
from gridbound.results.probabilistic import ProbabilisticResult
from gridbound.results.result import Interrupted, Record, records
from gridbound.solvers.kronecker.power_flow import fit_to_outcomes
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.response import Response
from gridbound.solvers.probabilistic import scenarios

METHODS = ("kronecker", "enumerate", "monte-carlo", "point-estimate")
DEFAULT_SAMPLES = 10_000
MOST_SCENARIOS = 2_000_000
MOST_STORED_VALUES = 5e8


def probabilistic_power_flow(
    net: Network,
    uncertainty: Distribution,
    quantities: str | Iterable[str] | None = None,
    *,
    method: str = "kronecker",
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    samples: int | None = None,
    seed: int = 0,
    distributed_slack: DistributedSlack = False,
    workers: Workers = None,
    progress: Progress | None = None,
) -> ProbabilisticResult:
    """The distribution of each quantity, and the probability of violating each limit.

    "kronecker" fits one voltage vector to all outcomes, and then solves the scenarios from it: all
    of them if they are no more than `samples`, otherwise that many at random.
    """
    require_choice("method", method, METHODS)
    if not isinstance(uncertainty, Distribution):
        raise InputError(
            f"the uncertainty must be a Distribution, not {type(uncertainty).__name__}"
        )
    if not all(0 < level < 1 for level in quantiles):
        raise InputError(f"quantiles must lie between 0 and 1, not {quantiles}")
    inputs, mean = uncertainty._inputs, uncertainty._mean
    # In this box a position is a deviation from the mean, in MW or MVAr.
    problem = RangeProblem(
        net,
        Box(inputs, mean, mean + 1, np.arange(len(mean))),
        quantities,
        method,
        distributed_slack,
        workers,
        progress,
    )
    kind, plan = _plan(uncertainty, method, samples, seed)
    if len(plan.weights) * len(problem.quantities) > MOST_STORED_VALUES:
        raise InputError(
            f"{len(plan.weights):,} scenarios of {len(problem.quantities):,} quantities are too "
            "many to keep; ask for fewer"
        )
    try:
        tally = Tally(problem, case_limits(net), plan)
        problem.watch.built()
        response = tally.watched.response
        start = _least_squares_voltage(response, uncertainty) if method == "kronecker" else None
        try:
            tally.run(start)
        except KeyboardInterrupt:
            # Part of a sample is a smaller sample, but part of an enumeration says nothing.
            if kind != "sample" or not tally.done or tally.lost:
                raise
            kept = f"the figures are of {tally.done:,} of {len(plan.weights):,} samples"
            raise Interrupted(_result(problem, tally, kind, quantiles, start), kept) from None
    except Unsolvable as error:
        return problem.failed(error, ProbabilisticResult)
    return _result(problem, tally, kind, quantiles, start)


def _result(
    problem: RangeProblem,
    tally: Tally,
    kind: str,
    quantiles: Sequence[float],
    start: Complexes | None,
) -> ProbabilisticResult:
    watched, quantities = tally.watched, problem.quantities
    columns: Record = {
        "quantity": [q.name for q in quantities],
        "base": watched.base[: watched.asked],
    }
    if start is not None:
        fitted = watched.response.table(np.zeros((1, problem.box.size)), start[None])
        columns["least_squares"] = fitted[0, : watched.asked] * problem.scale
    columns |= tally.statistics(quantiles, kind == "points") | {
        "unit": [q.unit for q in quantities]
    }
    if kind == "points":
        problem.warnings.append(
            "a point estimate gives moments only; quantiles and probabilities assume a normal "
            "distribution"
        )
    return problem.result(
        ProbabilisticResult,
        iterations=tally.done,
        sampling=kind,
        max_mismatch_pu=tally.mismatch,
        _statistics=tuple(records(columns)),
        _limits=tally.limits(kind == "points"),
    )


def _plan(
    distribution: Distribution, method: str, samples: int | None, seed: int
) -> tuple[str, scenarios.Plan]:
    if method in ("enumerate", "point-estimate") and (samples is not None or seed):
        raise InputError(f"the method {method!r} takes no samples and no seed")
    samples = DEFAULT_SAMPLES if samples is None else samples
    count = scenarios.scenario_count(distribution)
    require_at_least("samples", samples, 2)
    require_at_least("the seed", seed, 0)
    if method == "point-estimate":
        return "points", scenarios.point_estimate(distribution)
    if method == "enumerate" and count > MOST_SCENARIOS:
        raise InputError(
            f"there are more than {MOST_SCENARIOS:,} scenarios to enumerate; use 'monte-carlo'"
        )
    # Five points give a normal input's moments, but not its tails.
    is_exact = count <= samples and not distribution._loadings.shape[1]
    if method == "enumerate" or (method == "kronecker" and is_exact):
        return "all", scenarios.enumerated(distribution)
    return "sample", scenarios.sampled(distribution, samples, seed)


def _least_squares_voltage(response: Response, distribution: Distribution) -> Complexes:
    deviations, chances = scenarios.marginal_outcomes(distribution)
    flows = response.flows
    fit = fit_to_outcomes(
        flows.equations, flows.voltage, response.box.spread.change(deviations), chances
    )
    if fit.failure:
        raise Unsolvable(fit.failure)
    return fit.voltage
