"""Each test spoils an answer of the ellipsoid method, and the verifier must notice."""

from dataclasses import replace

import numpy as np
import pytest
from support import spoil

import gridbound as gb
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.ellipsoid.enclosing import Cube, Hull
from gridbound.solvers.ellipsoid.image import LinearImage

ASKED = ["vm:3", "p:1-2"]


@pytest.fixture(scope="module")
def four_bus():
    return gb.load("four_bus")


@pytest.fixture(scope="module")
def wind(four_bus):
    return gb.Box.percent(four_bus, 80, 120, only="generators")


def smaller(oval):
    return replace(oval, factor=0.99 * oval.factor)


def stretched(ranges, factor):
    middle = ranges.mean(axis=0)
    return middle + factor * (ranges - middle)


def steeper(answer):
    """The same value at the centre, and ranges that go with the wrong slope."""
    at_centre = answer.offset + answer.slope @ answer.oval.centre
    slope = 1.05 * answer.slope
    return replace(
        answer,
        slope=slope,
        offset=at_centre - slope @ answer.oval.centre,
        ranges=stretched(answer.ranges, 1.05),
        limit_ranges=stretched(answer.limit_ranges, 1.05),
    )


@pytest.mark.parametrize("tight", [True, False])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (steeper, "does not agree with the differences of power flows"),
        (lambda a: replace(a, offset=a.offset + 1e-3), "does not agree with the differences"),
        (lambda a: replace(a, ranges=stretched(a.ranges, 0.99)), "is narrower"),
        (lambda a: replace(a, ranges=stretched(a.ranges, 1.2)), "is wider"),
        (lambda a: replace(a, ranges=a.ranges * np.nan), "the range of vm:3"),
        (lambda a: replace(a, limit_ranges=stretched(a.limit_ranges, 0.99)), "is narrower"),
        (lambda a: replace(a, oval=smaller(a.oval)), "does not enclose the set"),
        (lambda a: replace(a, samples=a.samples + 1), "a sample lies outside the set"),
        (lambda a: replace(a, voltages_at=lambda at: a.voltages_at(at / 2)), "a sample fails"),
    ],
)
def test_a_wrong_image_is_rejected(four_bus, wind, monkeypatch, tight, change, cause):
    spoil(monkeypatch, LinearImage, "answer", change)
    result = gb.ellipsoid_bounds(four_bus, wind, ASKED, tight=tight, samples=8)
    assert result.status == "not_converged" and cause in result.message
    assert result.within_limits is None and result.to_dict()["bounds"] == []


def test_a_wrong_exact_extreme_is_rejected(four_bus, wind, monkeypatch):
    spoil(monkeypatch, RangeProblem, "answer", lambda a: replace(a, values=a.values * 1.01))
    result = gb.ellipsoid_bounds(four_bus, wind, "vm:3", exact=True, workers=1)
    assert result.status == "not_converged" and "but its witness has" in result.message


@pytest.mark.parametrize("shape", [Cube, Hull])
def test_an_ellipsoid_that_leaves_part_of_the_set_out_is_refused(
    four_bus, wind, monkeypatch, shape
):
    spoil(monkeypatch, shape, "_oval", smaller)
    points = gb.Polytope.from_samples(four_bus, {"p_gen:2": [0, 1, 0], "p_gen:3": [0, 0, 1]})
    with pytest.raises(gb.NoSolutionError, match="does not enclose the set"):
        gb.enclosing_ellipsoid(wind if shape is Cube else points)


def test_a_load_and_a_unit_that_cancel_still_move_the_generation(ieee14):
    table = {
        "quantity": ["p_load:2", "p_gen:2"],
        "min": [11.7, 30],
        "max": [31.7, 50],
        "group": ["together", "together"],
    }
    found = gb.ellipsoid_bounds(ieee14, gb.Box.from_table(ieee14, table), "p_gen:2").bounds
    assert found[["min", "max"]].to_numpy()[0] == pytest.approx([30, 50])
