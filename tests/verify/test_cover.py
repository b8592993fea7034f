"""The cover takes from a claim only what it proves. The truth is a grid of all feasible points."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from local_optima import feasible_points, two_stretches

from gridbound.cases.network.convex_answer import working_base_mva
from gridbound.cases.network.regions import Region
from gridbound.solvers.spatial.compiled import CompiledRelaxation
from gridbound.verify.cover import Cover

NET = two_stretches(ratio=1.04)
W1, W2, SENT, COSTS = feasible_points(NET, 2001)
POINTS = np.c_[W1, W2, SENT.real / working_base_mva(NET), SENT.imag / working_base_mva(NET)]
W_FROM, W_TO, P, Q = range(4)
CUTOFF = 907.0  # within the dearer stretch
SECONDS = 60.0


@pytest.fixture(scope="module")
def relaxation():
    return CompiledRelaxation(NET, "cost")


def new_cover():
    return Cover(NET, "cost", -math.inf)


def is_inside(region):
    return ((region.low <= POINTS) & (region.high >= POINTS)).all(axis=1)


def carve(cover, ranges):
    """The number of a leaf with these ranges, split from the first."""
    number = 0
    for coordinate, (low, high) in ranges.items():
        whole = cover.leaves[number].region
        ends = (-np.inf, low), (low, high), (high, np.inf)
        _, number, _ = cover.split(number, [whole.within(coordinate, *each) for each in ends])
    return number


def round_the_dearer_stretch():
    cover, dearer = new_cover(), POINTS[COSTS > 900]
    ranges = {k: (dearer[:, k].min() - 1e-4, dearer[:, k].max() + 1e-4) for k in (W_FROM, P, Q)}
    return cover, carve(cover, ranges)


def bound_claim(relaxation, region):
    return relaxation.claim(relaxation.program.minimise(region, SECONDS))


def range_claim(relaxation, region, coordinate, side, cutoff=CUTOFF):
    near = relaxation.program.minimise(region, SECONDS).x
    found = relaxation.program.extreme(region, coordinate, side, cutoff, near, SECONDS)
    return relaxation.claim(found)


def assert_true_to_the_grid(cover, cutoff=math.inf):
    is_covered = cutoff <= COSTS
    for leaf in cover.leaves.values():
        is_covered |= is_inside(leaf.region)
        assert (COSTS[is_inside(leaf.region)] >= min(leaf.bound, 1e9)).all()
    assert is_covered.all() and cover.lower_bound <= COSTS.min()


def test_the_cuts_of_a_narrow_region_prove_its_least_cost(relaxation):
    cover, number = round_the_dearer_stretch()
    cover.raise_bound(number, bound_claim(relaxation, cover.leaves[number].region))
    assert cover.leaves[number].bound == pytest.approx(COSTS[COSTS > 900].min(), abs=0.05)
    assert cover.lower_bound == -math.inf  # the other leaves have none yet
    assert_true_to_the_grid(cover)


@pytest.mark.parametrize("width", [0.2, math.inf])
def test_the_claim_of_a_part_does_not_pass_for_the_whole(relaxation, width):
    narrow, number = round_the_dearer_stretch()
    claim, cover = bound_claim(relaxation, narrow.leaves[number].region), new_cover()
    middle = POINTS.mean(axis=0)
    wide = carve(cover, {k: (middle[k] - width, middle[k] + width) for k in (P, Q)})
    cover.raise_bound(wide, claim)
    assert is_inside(cover.leaves[wide].region).all()
    assert cover.leaves[wide].bound <= COSTS.min()


def test_only_an_empty_region_is_proven_empty(relaxation):
    cover, between = new_cover(), (POINTS[COSTS < 900, P].max(), POINTS[COSTS > 900, P].min())
    ranges = {W_FROM: (0.9, 1.3), P: (between[0] + 0.01, between[1] - 0.01), Q: (-1, 1)}
    number = carve(cover, ranges | {W_TO: (0.9, 0.91)})
    certificate = bound_claim(relaxation, cover.leaves[number].region)
    assert certificate.objective == 0
    for each in list(cover.leaves):
        cover.raise_bound(each, certificate)
    assert cover.leaves[number].bound == math.inf
    assert_true_to_the_grid(cover)


def test_a_range_is_narrowed_to_the_points_under_the_cutoff(relaxation):
    cover, number = round_the_dearer_stretch()
    claim = range_claim(relaxation, cover.leaves[number].region, P, "max")
    cover.narrow(number, P, "max", CUTOFF, claim)
    most = POINTS[COSTS < CUTOFF, P].max()
    assert most <= cover.leaves[number].region.high[P] < most + 1e-3
    assert_true_to_the_grid(cover, CUTOFF)


@pytest.mark.parametrize(
    ("coordinate", "side", "cutoff"), [(P, "min", CUTOFF), (Q, "max", CUTOFF), (P, "max", 909.0)]
)
def test_a_claim_narrows_nothing_but_what_it_proves(relaxation, coordinate, side, cutoff):
    cover, number = round_the_dearer_stretch()
    claim = range_claim(relaxation, cover.leaves[number].region, P, "max")
    cover.narrow(number, coordinate, side, cutoff, claim)
    assert_true_to_the_grid(cover, cutoff)


def test_what_a_cutoff_removes_still_limits_the_bound(relaxation):
    cover = new_cover()
    claim = range_claim(relaxation, cover.leaves[0].region, P, "max", cutoff=880.0)
    cover.narrow(0, P, "max", 800.0, claim)
    cover.raise_bound(0, bound_claim(relaxation, cover.leaves[0].region))
    assert cover.leaves[0].bound == math.inf and cover.lower_bound == 800


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1e-3, 0.1, 3.0]), st.integers(0, 3))
def test_no_perturbed_claim_loses_a_feasible_point(relaxation, seed, noise, coordinate):
    rng, (cover, number) = np.random.default_rng(seed), round_the_dearer_stretch()

    def shaken(values):
        return values * (1 + noise * rng.normal(size=np.shape(values)))

    def perturbed(claim):
        names = rng.choice(["objective", "sides", "cuts", "cut_slopes", "laws"], 2).tolist()
        parts = {name: shaken(getattr(claim, name)) for name in names if name != "laws"}
        if "laws" in names:
            parts["laws"] = {name: shaken(values) for name, values in claim.laws.items()}
        return replace(claim, **parts)

    region = cover.leaves[number].region
    cover.raise_bound(number, perturbed(bound_claim(relaxation, region)))
    for side in ("min", "max"):
        claim = perturbed(range_claim(relaxation, region, coordinate, side))
        cover.narrow(number, coordinate, side, CUTOFF, claim)
    assert_true_to_the_grid(cover, CUTOFF)


@pytest.mark.parametrize(
    "change",
    [
        {"objective": -1.0},
        {"objective": math.nan},
        {"sides": np.zeros(3)},
        {"cuts": np.array([math.inf])},
        {"cut_slopes": np.full((1, 3), math.nan)},
    ],
)
def test_a_malformed_claim_changes_nothing(relaxation, change):
    cover, number = round_the_dearer_stretch()
    leaf = cover.leaves[number]
    claim = replace(bound_claim(relaxation, leaf.region), **change)
    cover.raise_bound(number, claim)
    cover.narrow(number, P, "min", CUTOFF, claim)
    assert cover.leaves[number] is leaf


@pytest.mark.parametrize(
    "parts",
    [
        lambda _: [],
        lambda whole: [whole.within(P, high=1)],
        lambda whole: [whole.within(P, low=1)],
        lambda whole: [whole.within(P, high=1), whole.within(P, low=1 + 1e-15)],
        lambda whole: [whole.within(P, high=1), whole.within(P, 1, 1e300)],
        lambda whole: [whole.within(P, high=1), whole.within(Q, low=1)],
        lambda whole: [whole.within(P, high=1), whole.within(P, low=1).within(W_TO, low=1)],
        lambda whole: [Region(whole.low, whole.high * math.nan)],
    ],
)
def test_parts_that_leave_a_hole_are_refused(parts):
    cover = new_cover()
    leaf = cover.leaves[0]
    assert cover.split(0, parts(leaf.region)) == []
    assert cover.leaves == {0: leaf} and cover.nodes == 1
