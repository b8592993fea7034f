"""The user's uncertainty as two sets of samples, and what is doubtful about it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real

import numpy as np

from gridbound.cases.errors import InputError, require_at_least, some_of
from gridbound.cases.formats.table import Source, Table
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.uncertainty.boxes import Box, FuzzyBox
from gridbound.cases.uncertainty.chance import Samples, moved_to, unjudged_limits
from gridbound.cases.uncertainty.convex_sets import Ellipsoid, Polytope
from gridbound.cases.uncertainty.distributions import Distribution
from gridbound.cases.uncertainty.given_outputs import given_units
from gridbound.cases.uncertainty.inputs import Inputs
from gridbound.solvers.chance.samples import allowed_beyond, drawn, fewest_samples, halved

HIGHEST_RISK = 0.5  # above it, a limit would be broken more often than kept
USUAL_SAMPLES = 10_000
# With this many samples beyond a limit, its rate is known to about a tenth of itself.
USUAL_BEYOND = 100
MOST_USUAL_SAMPLES = 1_000_000  # more take so long that the user must ask for them
# Margins that aim below this share of the risk are wide enough to warn of.
LEAST_USE_OF_RISK = 0.75
# A mean that is further than this many deviations from the case's value is another forecast. A
# nearer one leaves the case as it is, so that percentages of it keep their meaning.
FAR_MEAN = 0.5
SAMPLES_FOR_DEVIATION = 1000  # which give a deviation to about 2%
ROUNDING_MW = 1e-6  # of the mean of an input that does not vary


def sample_sets(
    net: Network, uncertainty: Distribution | Source, risk: float, count: int | None, seed: int
) -> tuple[Samples, Samples]:
    """Those that set the margins, and the fresh ones."""
    if not (isinstance(risk, Real) and 0 < risk <= HIGHEST_RISK):
        raise InputError(
            f"the risk must be a probability above 0 and at most {HIGHEST_RISK}, not {risk!r}; "
            "write 0.05 for 5%"
        )
    require_at_least("the seed", seed, 0)
    if not isinstance(uncertainty, Distribution):
        if count is not None:
            raise InputError("recorded samples are all used, so they take no number of samples")
        return _recorded(net, uncertainty, risk, seed)
    uncertainty.varied.require_same_schedule(net)
    if count is None:
        count = max(USUAL_SAMPLES, min(math.ceil(USUAL_BEYOND / risk), MOST_USUAL_SAMPLES))
    require_at_least(f"the samples for a risk of {risk:g}", count, fewest_samples(risk))
    return drawn(uncertainty, count, seed)


def _recorded(net: Network, table: Source, risk: float, seed: int) -> tuple[Samples, Samples]:
    if isinstance(table, Box | FuzzyBox | Ellipsoid | Polytope):
        raise InputError(
            f"a risk needs probabilities, and {type(table).__name__} has none; give a Distribution "
            "or a table of recorded samples, or use robust_dispatch"
        )
    try:
        records = Polytope.from_samples(net, table)
    except InputError:
        if "quantity" not in (stated := Table(table, (), None)).columns:
            raise
        raise InputError(
            f"{stated.name} has the column 'quantity', so it is no table of recorded samples; read "
            "it with Distribution.from_table, or give it as --uncertainty"
        ) from None
    if len(records.points) < (fewest := 2 * fewest_samples(risk)):
        raise InputError(
            f"{len(records.points):,} records are too few for a risk of {risk:g}, "
            f"which needs {fewest:,}: half to set the margins, and half to test them"
        )
    return halved(records.varied, records.points, seed)


def forecast_of(net: Network, samples: Samples) -> Inputs:
    """The inputs at the case's own values, but at their means where those are far from them.

    Every limit must hold at the forecast too, so one that is far off would waste their room.
    """
    varied, mean = samples.distribution.varied, samples.distribution.mean
    some = samples.plan.deviations(np.arange(min(len(samples), SAMPLES_FOR_DEVIATION)))
    is_far = abs(mean - varied.nominal) > FAR_MEAN * some.std(axis=0) + ROUNDING_MW
    forecast = moved_to(net, varied, np.where(is_far, mean, varied.nominal))
    if not is_far.any():
        return forecast
    far = some_of(f"{varied.labels[k]} at {mean[k]:.4g}" for k in np.flatnonzero(is_far).tolist())
    warning = (
        "where an input's mean is far from the case's value, the mean is the forecast, which the "
        f"cost, the prices and the result's network have: {far}"
    )
    return replace(forecast, warnings=(*varied.warnings, warning))


def doubts(samples: Samples, risk: float) -> Iterator[str]:
    """Warnings about the samples that set the margins, and about what is not judged."""
    varied, count = samples.distribution.varied, len(samples)
    net = varied.net
    yield from varied.warnings
    aim = (allowed_beyond(count, risk) + 1) / (count + 1)
    if aim < LEAST_USE_OF_RISK * risk:
        yield (
            f"{count:,} samples are few for a risk of {risk:g}: to be safe the margins aim at a "
            f"rate of {aim:.2g}, and the test of the dispatch is weak"
        )
    for limit, rows in unjudged_limits(net):
        elements = some_of(element_name(net, limit.table, row) for row in rows)
        yield f"these {limit.meaning} hold at the forecast, but have no margin or rate: {elements}"
    is_held = given_units(net, varied, "p") | given_units(net, varied, "q")
    if held := some_of(
        element_name(net, "generators", k) for k in np.flatnonzero(is_held).tolist()
    ):
        yield (
            "an uncertain output is not dispatched, takes no share of the imbalance, and is not "
            f"judged against its own limits: {held}"
        )
