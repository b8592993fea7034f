"""The test of a dispatch's promise on fresh samples, from the verifier's own reading of each flow.

A limit that is broken in k of n samples has the rate k/n, with Clopper and Pearson's interval. The
promise is that each of L limits is broken with a probability of at most ε. It is refuted if

    P(K ≥ k) < SIGNIFICANCE / L,    K ~ Binomial(n, ε)

for any of them. By Bonferroni's inequality a true promise is then refuted with a probability of at
most `SIGNIFICANCE`, however the limits depend on each other. A sample with no flow breaks them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import some_of
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.chance import NO_GENERATOR, RiskSide
from gridbound.cases.uncertainty.distributions import Distribution
from gridbound.cases.uncertainty.range_answers import BatchMap, RangeQuestion, ScenarioAnswer
from gridbound.verify.ranges.bounds import Row
from gridbound.verify.ranges.flows import CheckedFlows, FlowChecker, Rejection
from gridbound.verify.ranges.scenarios import InputSums, check_plan

SIGNIFICANCE = 0.01
INTERVAL_LEVEL = 0.95  # of each interval by itself


@dataclass(frozen=True)
class VerifiedRates:
    """What the fresh samples show. There is nothing but a `fault` if they fail their own checks.

    Attributes:
        fault: Why the promise is not confirmed; empty if it is.
        samples: How many there were.
        unsolved: How many of them have no flow.
        rows: One for each side, the most often broken first.
        joint: The `rate` at which any limit is broken, with `rate_low` and `rate_high`.
        refuting_rate: The least rate that refutes the promise.
    """

    fault: str
    samples: int = 0
    unsolved: int = 0
    rows: tuple[Row, ...] = ()
    joint: Row | None = None
    refuting_rate: float | None = None


@dataclass(frozen=True)
class _Counts:
    """Of some samples: those beyond each side, beyond any, and without a flow."""

    by_side: Ints
    joint: int
    unsolved: int
    inputs: InputSums

    def __add__(self, other: "_Counts") -> "_Counts":
        return _Counts(
            self.by_side + other.by_side,
            self.joint + other.joint,
            self.unsolved + other.unsolved,
            self.inputs + other.inputs,
        )


class _Counter:
    """What a worker needs."""

    def __init__(
        self,
        question: RangeQuestion,
        distribution: Distribution,
        sides: Sequence[RiskSide],
        answer: ScenarioAnswer,
    ) -> None:
        net, slack = question.net, question.slack
        self.mean, self.answer = distribution.mean, answer
        quantities = [side.quantity for side in sides]
        self.checker = FlowChecker(replace(question, quantities=quantities), answer.base_voltage)
        self.outward = np.array([side.outward for side in sides])
        self.edge = np.array([side.edge_pu(net) for side in sides])
        self.of_units = np.flatnonzero([side.generator != NO_GENERATOR for side in sides])
        units = np.array([sides[k].generator for k in self.of_units.tolist()], dtype=int)
        self.set_point = net.generators.p_mw[units] / net.base_mva
        self.share = slack.share[units]
        # Adds up what the buses that share each unit's imbalance give beyond their schedules.
        self.to_imbalance = slack.by_bus(net).sign()[:, slack.group[units]]

    def values(self, flows: CheckedFlows) -> Floats:
        """Each side's quantity (columns); for a unit, its own P = Pset + share·Δ."""
        values = self.checker.table(flows).value
        imbalance = flows.excess.real @ self.to_imbalance
        values[:, self.of_units] = self.set_point + self.share * imbalance
        return values

    def count(self, rows: Ints) -> _Counts:
        checker, plan = self.checker, self.answer.plan
        deviations = plan.deviations(rows)
        change = checker.effects.change(self.mean + deviations)
        voltage = self.answer.solve(checker.scheduled + change.total, change.of_units)
        solved = np.flatnonzero(~np.isnan(voltage).any(axis=1))
        is_broken = np.ones((len(rows), len(self.edge)), dtype=bool)
        if len(solved):
            change = checker.effects.change(self.mean + deviations[solved])
            flows = checker.check(
                voltage[solved], change, lambda k: f"sample {rows[solved[k]] + 1}"
            )
            is_broken[solved] = self.outward * self.values(flows) > self.edge + TOLERANCE_PU
        return _Counts(
            is_broken.sum(axis=0),
            int(is_broken.any(axis=1).sum()),
            len(rows) - len(solved),
            InputSums.of(plan.weights[rows], deviations),
        )


def verify_rates(
    question: RangeQuestion,
    distribution: Distribution,
    sides: Sequence[RiskSide],
    risk: float,
    answer: ScenarioAnswer,
    map_batches: BatchMap,
) -> VerifiedRates:
    """Have every fresh sample solved, check its flow, and count the limits that it breaks."""
    net, samples = question.net, len(answer.plan.weights)
    try:
        counter = _Counter(question, distribution, sides, answer)
        batches = map_batches("Solving fresh samples", counter.count, range(samples))
        first, *others = (counts for _, counts in batches)
        counts = sum(others, first)
        check_plan(distribution, answer.plan, samples, counts.inputs)
    except Rejection as rejection:
        return VerifiedRates(str(rejection))

    refuting = refuting_count(samples, risk, len(sides))
    base = counter.values(counter.checker.base_flow)[0] * counter.checker.scale
    worst_first = np.argsort(-counts.by_side, kind="stable").tolist()
    broken = counts.by_side.tolist()
    rows = tuple(
        _row(sides[k], float(base[k])) | _rate_with_interval(broken[k], samples)
        for k in worst_first
    )
    refuted = some_of(
        f"{sides[k].name(net)} in {broken[k] / samples:.2%}"
        for k in worst_first
        if broken[k] >= refuting
    )
    fault = refuted and f"{samples:,} fresh samples refute a risk of {100 * risk:g}%: {refuted}"
    joint = _rate_with_interval(counts.joint, samples)
    return VerifiedRates(fault, samples, counts.unsolved, rows, dict(joint), refuting / samples)


def refuting_count(samples: int, risk: float, limits: int) -> int:
    """The least k that refutes the promise; more than the samples if none can."""
    at_least = special.bdtrc(np.arange(samples + 1) - 1, samples, risk)
    return int(np.count_nonzero(at_least >= SIGNIFICANCE / limits))


def _row(side: RiskSide, base: float) -> Row:
    return {
        "quantity": side.quantity.name,
        "generator": None if side.generator == NO_GENERATOR else side.generator + 1,
        "side": side.side,
        "limit": side.bound,
        "base": base,
        "unit": side.limited.unit,
    }


@cache  # most limits have the same count, 0
def _rate_with_interval(broken: int, samples: int) -> Row:
    from scipy import stats  # it is slow to load

    interval = stats.binomtest(broken, samples).proportion_ci(INTERVAL_LEVEL, method="exact")
    low, high = map(float, interval)
    return {"rate": broken / samples, "rate_low": low, "rate_high": high}
