"""The probabilistic power flow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from gridbound.api.margins import LinearLimit, case_limits
from gridbound.api.probabilistic_result import ProbabilisticResult
from gridbound.api.range_problem import RangeProblem, Unsolvable
from gridbound.api.result import Record, records
from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.check import TOLERANCE_PU, Circuit, check_witnesses
from gridbound.cases.distributions import Distribution
from gridbound.cases.errors import InputError, require_at_least, require_choice
from gridbound.cases.network import Network
from gridbound.cases.quantities import parse_quantities
from gridbound.cases.slack import DistributedSlack
from gridbound.cases.uncertainty import Box
from gridbound.solvers.batches import Progress
from gridbound.solvers.kronecker import scenarios
from gridbound.solvers.kronecker.power_flow import fit_to_outcomes
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.response import Response

METHODS = ("kronecker", "enumerate", "monte-carlo", "point-estimate")
DEFAULT_SAMPLES = 10_000
MOST_SCENARIOS = 2_000_000
MOST_STORED_VALUES = 5e8


def probabilistic_power_flow(
    net: Network,
    distribution: Distribution,
    quantities: str | Iterable[str] | None = None,
    *,
    method: str = "kronecker",
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    samples: int | None = None,
    seed: int = 0,
    distributed_slack: DistributedSlack = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> ProbabilisticResult:
    """The distribution of each quantity, and the probability of violating each limit.

    "kronecker" fits one voltage vector to all outcomes, and then solves the scenarios from it: all
    of them if they are no more than `samples`, otherwise that many at random.
    """
    require_choice("method", method, METHODS)
    if not isinstance(distribution, Distribution):
        raise InputError(
            f"the uncertainty must be a Distribution, not {type(distribution).__name__}"
        )
    if not all(0 < level < 1 for level in quantiles):
        raise InputError(f"quantiles must lie between 0 and 1, not {quantiles}")
    inputs, mean = distribution._inputs, distribution._mean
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
    kind, plan = _plan(distribution, method, samples, seed)
    if len(plan.weights) * len(problem.quantities) > MOST_STORED_VALUES:
        raise InputError(
            f"{len(plan.weights):,} scenarios of {len(problem.quantities):,} quantities are too "
            "many to keep; ask for fewer"
        )
    try:
        limits = case_limits(net)
        watched = parse_quantities(
            net, [*(q.name for q in problem.quantities), *(limit.name for limit in limits)]
        )
        response = Response(
            problem.flows, problem.box, Measures(problem.equations, watched, problem.flows.voltage)
        )
        problem.watch.built()
        start = _least_squares_voltage(response, distribution) if method == "kronecker" else None
        tally = _Tally(
            problem,
            response,
            [q.name for q in watched],
            np.array([q.scale(net) for q in watched]),
            limits,
        )
        found = tally.run(plan, start)
    except Unsolvable as error:
        return problem.failed(error, ProbabilisticResult)

    asked = len(problem.quantities)
    columns: Record = {"quantity": [q.name for q in problem.quantities], "base": tally.base[:asked]}
    if start is not None:
        columns["least_squares"] = (
            response.table(np.zeros((1, len(mean))), start[None])[0, :asked] * problem.scale
        )
    columns |= {"mean": found.mean[:asked], "std": found.std[:asked]}
    columns |= _order_statistics(
        found, tally.base[:asked], plan.weights, quantiles, kind == "points"
    )
    chances = tally.normal_chances(found) if kind == "points" else found.chances
    if kind == "points":
        problem.warnings.append(
            "a point estimate gives moments only; quantiles and probabilities assume a normal "
            "distribution"
        )
    rows = [
        row | {"probability": chance}
        for row, chance in zip(tally.sides, chances.clip(0, 1).tolist(), strict=True)
    ]
    return problem.result(
        ProbabilisticResult,
        iterations=len(plan.weights),
        scenarios=kind,
        max_mismatch_pu=found.mismatch,
        _statistics=tuple(records(columns | {"unit": [q.unit for q in problem.quantities]})),
        _limits=tuple(sorted(rows, key=lambda row: -row["probability"])),
    )


def _plan(
    distribution: Distribution, method: str, samples: int | None, seed: int
) -> tuple[str, scenarios.Plan]:
    if method in ("enumerate", "point-estimate") and (samples is not None or seed):
        raise InputError(f"the method {method!r} takes no samples and no seed")
    samples, count = (
        DEFAULT_SAMPLES if samples is None else samples,
        scenarios.scenario_count(distribution),
    )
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


@dataclass(frozen=True)
class _Found:
    """`changes` has the quantities that were asked for, from their base values, by scenario."""

    mean: Floats
    std: Floats
    chances: Floats
    changes: Floats
    mismatch: float


class _Tally:
    def __init__(
        self,
        problem: RangeProblem,
        response: Response,
        names: list[str],
        scale: Floats,
        limits: list[LinearLimit],
    ) -> None:
        self._problem, self._response, self._scale = problem, response, scale
        self.base, index = response.base * scale, {name: k for k, name in enumerate(names)}
        sides = [(limit, side, bound) for limit in limits for side, bound in limit.sides()]
        self.sides = [
            {"quantity": limit.name, "side": side, "limit": bound, "unit": limit.unit}
            for limit, side, bound in sides
        ]
        self._column = np.array([index[limit.name] for limit, _, _ in sides], dtype=int)
        self._outward = np.array([1 if side == "max" else -1 for _, side, _ in sides])
        self._edge = np.array([bound for _, _, bound in sides]) * self._outward + [
            limit.tolerance for limit, _, _ in sides
        ]

    def run(self, plan: scenarios.Plan, start: Complexes | None) -> _Found:
        problem, response, circuit = self._problem, self._response, Circuit(self._problem.net)

        def solve(rows: Ints) -> tuple[Floats, Floats, Floats, float]:
            position, weights = plan.deviations(rows), plan.weights[rows]
            injections = response.injections(position)
            flows = response.flows.solve(injections, start)
            solved = flows.solved
            if not solved.all():
                return np.empty(0), np.empty(0), weights[~solved], 0.0
            values = response.table(position, flows.voltage) * self._scale
            mismatch = check_witnesses(
                problem.net, circuit, flows.voltage, injections, problem.equations.slack
            ).max()
            change, beyond = (
                values - self.base,
                values[:, self._column] * self._outward > self._edge,
            )
            return (
                change[:, : len(problem.quantities)],
                np.r_[weights @ change, weights @ change**2, weights @ beyond],
                np.empty(0),
                mismatch,
            )

        changes = np.empty((len(plan.weights), len(problem.quantities)), dtype=np.float32)
        sums, lost, worst = np.zeros(2 * len(self.base) + len(self.sides)), list[float](), 0.0
        for rows, (change, part, unsolved, mismatch) in problem.batches.map(
            "Solving scenarios", solve, np.arange(len(changes))
        ):
            lost, worst = lost + unsolved.tolist(), max(worst, float(mismatch))
            if not len(unsolved):
                changes[rows], sums = change, sums + part
        if lost:
            raise Unsolvable(
                f"no power flow was found for {len(lost)} of {len(changes)} scenarios, of weight "
                f"{sum(lost):.3g} in all"
            )
        if not worst <= TOLERANCE_PU:
            raise Unsolvable(f"a scenario fails the physics check by {worst:.3g} pu")
        first, second, chances = np.split(sums, [len(self.base), 2 * len(self.base)])
        return _Found(
            self.base + first, np.sqrt((second - first**2).clip(min=0)), chances, changes, worst
        )

    def normal_chances(self, found: _Found) -> Floats:
        return special.ndtr(
            (found.mean[self._column] * self._outward - self._edge)
            / (found.std[self._column] + 1e-100)
        )


def _order_statistics(
    found: _Found, base: Floats, weights: Floats, levels: Sequence[float], is_normal: bool
) -> Record:
    names = [f"q{100 * level:02g}" for level in levels]
    if is_normal:
        mean, std, unknown = (
            found.mean[: len(base)],
            found.std[: len(base)],
            np.full(len(base), np.nan),
        )
        return {
            "min": unknown,
            **{
                name: mean + std * special.ndtri(level)
                for name, level in zip(names, levels, strict=True)
            },
            "max": unknown,
        }
    ordered = np.empty((len(levels) + 2, len(base)))
    for column, changes in enumerate(found.changes.T):
        order = np.argsort(changes)
        places = np.searchsorted(np.cumsum(weights[order]), np.array(levels) - 1e-12).clip(
            max=len(order) - 1
        )
        ordered[:, column] = base[column] + changes[order[np.r_[0, places, -1]]].astype(float)
    return dict(zip(("min", *names, "max"), ordered, strict=True))
