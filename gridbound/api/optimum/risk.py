"""The chance-constrained dispatch."""

import math
from dataclasses import replace
from typing import Any

from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.api.optimum.risk_outcome import settled_optimum
from gridbound.api.optimum.risk_samples import doubts, forecast_of, sample_sets
from gridbound.cases.errors import InputError
from gridbound.cases.formats.table import Source
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.opf_options import with_free_angles
from gridbound.cases.network.point import with_set_points
from gridbound.cases.uncertainty.chance import (
    Samples,
    risk_sides,
)
from gridbound.cases.uncertainty.distributions import Distribution
from gridbound.cases.uncertainty.given_outputs import with_given_units_held
from gridbound.results.points import OpfResult
from gridbound.results.result import Stopwatch, extended
from gridbound.results.risk import RiskResult
from gridbound.solvers.boundary.problem import Unsolvable
from gridbound.solvers.chance.margins import RiskProblem
from gridbound.solvers.chance.tightening import Tightening
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.solvers.probabilistic.flows import from_base
from gridbound.verify.risk import VerifiedRates, verify_rates
from gridbound.verify.status import verdict


def chance_constrained_dispatch(
    net: Network,
    uncertainty: Distribution | Source,
    risk: float = 0.05,
    *,
    objective: str = "cost",
    optimise_participation: bool = False,
    samples: int | None = None,
    seed: int = 0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> RiskResult:
    """The best set points that break each limit with a probability of at most `risk`.

    Units hold their voltages and share the imbalance as with a distributed slack. A unit whose
    output is uncertain stays at its forecast, and takes no share.

    Args:
        net: The network. Its own injections are the forecast, except where an input's mean is more
            than half a deviation from them.
        uncertainty: A `Distribution`, or recorded samples: a path, a DataFrame or a dict, with a
            column for each input, such as "p_load:14", in MW or MVAr, and a row for each record.
        risk: For each side of each limit; above 0 and at most 0.5.
        objective: "cost", per hour, or "losses", in MW, at the forecast.
        optimise_participation: Whether the participation factors are chosen too.
        samples: How many of a distribution set the margins; as many fresh ones test the dispatch.
            By default 10,000, or 100 ÷ `risk` if that is more, up to a million.
        seed: That of the samples, or of the split of the records into two halves.
        workers: A number of threads, or a Dask client, for the samples.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The dispatch, its `premium`, the rate at which fresh samples break each of its `limits`,
        and the `joint_rate`. If none is found, `diagnosis` has the limits that leave no room.
    """
    require_network(net)
    watch = Stopwatch()
    sets = sample_sets(net, uncertainty, risk, samples, seed)
    forecast = forecast_of(with_free_angles(net), sets[0])
    for_margins, fresh = (each.about(forecast) for each in sets)
    net = forecast.net
    held, sides = with_given_units_held(net, forecast), risk_sides(net, forecast)
    if not sides:
        raise InputError(f"{net.name} has no limit that the uncertainty could break")
    if objective == "cost":
        cost_curves(net)  # it refuses a cost that would need discrete variables
    warnings = tuple(doubts(for_margins, risk))
    ordinary = optimal_power_flow(held, objective=objective, progress=progress)
    if ordinary.objective is None:
        warnings += ordinary.warnings
        return extended(ordinary, RiskResult, network=net, risk=risk, warnings=warnings)

    problem = RiskProblem(sides, risk, for_margins, workers, progress or no_progress)
    tightening = Tightening(problem, held, ordinary.point, objective)
    optimum = settled_optimum(tightening, net, ordinary)
    if optimise_participation:
        tightening.free_shares()
        free = settled_optimum(tightening, net, ordinary)
        if optimum.solved and not free.solved:
            warnings += (
                f"the participation factors stay as they were: with others, {free.message}",
            )
        optimum = min(free, optimum, key=_objective_or_infinity)

    rates = VerifiedRates("")
    if optimum.solved or optimum.diagnosis_rows:
        rates = _fresh_rates(problem, with_set_points(optimum.network, optimum.point), fresh)
    if optimum.solved and rates.fault:
        optimum = replace(optimum, **verdict(rates.fault), objective=None)
    return extended(
        optimum,
        RiskResult,
        risk=risk,
        regulation="ideal",
        premium=None if optimum.objective is None else optimum.objective - ordinary.objective,
        warnings=tuple(dict.fromkeys((*warnings, *optimum.warnings))),
        seconds=watch.read(),
        **_rate_fields(rates),
    )


def _objective_or_infinity(optimum: OpfResult) -> float:
    return math.inf if optimum.objective is None else optimum.objective


def _fresh_rates(problem: RiskProblem, dispatch: Network, fresh: Samples) -> VerifiedRates:
    flows = problem.flows_of(dispatch, fresh)
    try:
        answer = from_base(flows, fresh.distribution, fresh.plan)
    except Unsolvable as error:
        return VerifiedRates(str(error))
    return verify_rates(
        flows.question, fresh.distribution, problem.sides, problem.risk, answer, flows.batches.map
    )


def _rate_fields(rates: VerifiedRates) -> dict[str, Any]:
    if rates.joint is None:
        return {}
    return {
        "samples": rates.samples,
        "unsolved_samples": rates.unsolved,
        "joint_rate": rates.joint["rate"],
        "joint_interval": (rates.joint["rate_low"], rates.joint["rate_high"]),
        "refuting_rate": rates.refuting_rate,
        "limit_rows": rates.rows,
    }
