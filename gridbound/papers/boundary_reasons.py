"""Why a bound may differ from that of Dimitrovski and Tomsovic, each reason with its test.

`published` is the paper's extreme in per unit, and `rounding` how far printing may have moved it.
"""

from statistics import stdev

from gridbound.papers.boundary_runs import (
    MONTE_CARLO,
    PUBLISHED_SEARCH,
    WIDEST,
    BoundaryRuns,
    Target,
)
from gridbound.verify.published import Reason

LAST_DIGIT = 1e-3
# The extreme of a large sample follows about Gumbel's law. By that law, the extremes of two samples
# differ once in 1,000 times by this many standard deviations, as estimated from ten parts of one.
DEVIATIONS_BY_CHANCE = 9.8
STOPS_SHORT_BY = 0.01  # of the range, at most: near an inner extreme the quantity is flat
# A change of the data may move an exact extreme more than a linearised one, but not by much.
NONLINEAR_FACTOR = 2.0
ATTAINED_PU = 1e-6
SAMPLED = "it is another random sample, as near to ours as chance makes likely"


def sampling_allowance(runs: BoundaryRuns, target: Target) -> float:
    """How far from ours the extreme of another sample may lie."""
    return DEVIATIONS_BY_CHANCE * stdev(runs.extremes(target, MONTE_CARLO))


def is_within_the_range(runs: BoundaryRuns, target: Target, value: float, slack: float) -> bool:
    """Whether a value that was attained lies inside what the default search attains."""
    return target.outward * (value - runs.extreme(target, WIDEST)) <= slack


def another_sample(runs: BoundaryRuns, target: Target, published: float, rounding: float) -> Reason:
    def holds() -> bool:
        ours = runs.extreme(target, MONTE_CARLO)
        return (
            abs(ours - published) <= sampling_allowance(runs, target) + rounding
            and is_within_the_range(runs, target, ours, ATTAINED_PU)
            and is_within_the_range(runs, target, published, rounding)
        )

    return Reason(SAMPLED, holds)


def stopped_short(runs: BoundaryRuns, target: Target, published: float) -> Reason:
    """A search reaches a vertex exactly, so only an extreme inside the box can be missed."""

    def holds() -> bool:
        gain = target.outward * (runs.extreme(target, PUBLISHED_SEARCH) - published)
        low, high = runs.printed_range(target, PUBLISHED_SEARCH)
        is_slightly_wider = 0 < gain <= STOPS_SHORT_BY * (high - low)
        witness = runs.witness(target, PUBLISHED_SEARCH)
        return is_slightly_wider and any(injection.is_inside for injection in witness)

    text = "the paper's search stopped just short of an extreme inside the box, which ours attains"
    return Reason(text, holds)


def oscillating_signs(
    runs: BoundaryRuns, target: Target, published: float, rounding: float
) -> Reason:
    """Allan's method leaves an input inside its interval only if its sign has oscillated."""

    def holds() -> bool:
        if not any(injection.is_inside for injection in runs.witness(target, "allan")):
            return False
        low, high = runs.range_with_inner_inputs_free(target, "allan")
        return low - rounding <= published <= high + rounding

    text = (
        "the paper gives no rule for inputs whose signs oscillate, and moving just those in our "
        "answer reaches its value"
    )
    return Reason(text, holds)


def other_300_bus_data(runs: BoundaryRuns, target: Target, method: str, published: float) -> Reason:
    """The middle of the paper's linear bounds is its base case, whatever any search does."""

    def holds() -> bool:
        low, high = runs.printed_range(target, "linear")
        shift = abs((low + high) / 2 - runs.base(target))
        if shift <= LAST_DIGIT:
            return False
        own_low, own_high = runs.printed_range(target, method)
        widening = max((own_high - own_low) / (high - low), 1)
        allowance = NONLINEAR_FACTOR * widening * shift
        if method == MONTE_CARLO:
            allowance += sampling_allowance(runs, target)
        return abs(runs.extreme(target, method) - published) <= allowance + LAST_DIGIT

    text = "the paper's 300-bus data are not today's: its base case is off by a like amount"
    return Reason(text, holds)
