"""Each test spoils a solver's answer for a range, and the verifier must notice."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA, networks, spoil

import gridbound as gb
from gridbound.api.ranges import methods
from gridbound.api.ranges.limits import judge_case_limits
from gridbound.cases.network.quantities import KINDS
from gridbound.cases.network.quantity_limits import case_limits
from gridbound.cases.uncertainty.range_answers import pack, unpack
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.certificate.prove import Prover
from gridbound.solvers.powerflow.measures import Measures

ASKED = ["p:1-2", "vm:14"]


@pytest.fixture(scope="module")
def legacy():
    return gb.load("ieee14_legacy")


@pytest.fixture(scope="module")
def box(legacy):
    return gb.Box.percent(legacy, 80, 120)


def assert_rejected(result, cause):
    assert result.status == "not_converged" and cause in result.message
    assert not result.passed and result.to_dict()["bounds"] == []


@pytest.fixture
def measures_half_again(monkeypatch):
    spoil(monkeypatch, Measures, "table", lambda values: 1.5 * values)
    spoil(monkeypatch, Measures, "with_seeds", lambda both: (1.5 * both[0], 1.5 * both[1]))


def test_the_sound_bound_is_the_papers(legacy, box):
    assert gb.bounds(legacy, box, ASKED).bounds["max"]["p:1-2"] == pytest.approx(205.5, abs=0.05)


@pytest.mark.usefixtures("measures_half_again")
@pytest.mark.parametrize("method", ["boundary", "allan", "monte-carlo", "ipopt", "linear"])
def test_measures_half_as_large_again_are_rejected(legacy, box, method):
    result = gb.bounds(legacy, box, "p:1-2", method=method, workers=1)
    assert_rejected(result, "does not agree" if method == "linear" else "but its witness has")


@pytest.mark.usefixtures("measures_half_again")
def test_they_are_rejected_in_every_result_that_is_made_of_bounds(legacy, box):
    fuzzy = gb.fuzzy_bounds(legacy, gb.FuzzyBox.percent(legacy, 80, 100, 120), ASKED)
    largest = gb.largest_variation(legacy, box, ASKED)
    for result in (fuzzy, largest, gb.study(legacy, quantities=ASKED)):
        assert_rejected(result, "but its witness has")
    assert largest.scale is None


def one_witness(change):
    def spoilt(answer):
        position = unpack(answer.witnesses)
        position[1] = change(position[1])
        return replace(answer, witnesses=pack(position))

    return spoilt


def voltages(change):
    return lambda answer: replace(answer, voltages_at=lambda at: change(answer.voltages_at(at)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda a: replace(a, values=a.values * [1, 1.01, 1, 1]), "but its witness has 205."),
        (lambda a: replace(a, values=a.values * [1, np.nan, 1, 1]), "lacks a finite value"),
        (lambda a: replace(a, values=a.values[:2]), "lacks a finite value"),
        (one_witness(lambda at: 0.5 + 0.9 * (at - 0.5)), "for the max of p:1-2, but its witness"),
        (one_witness(lambda at: 0.5 + 1.01 * (at - 0.5)), "max of p:1-2 lies outside the set"),
        (one_witness(lambda at: at * np.nan), "lies outside the set"),
        (lambda a: replace(a, witnesses=pack(np.zeros((4, 3)))), "wrong number of inputs"),
        (lambda a: replace(a, values=a.values[::-1], witnesses=a.witnesses[::-1]), "solver gives"),
        (
            lambda a: replace(
                a, values=a.values[[1, 0, 2, 3]], witnesses=[a.witnesses[k] for k in (1, 0, 2, 3)]
            ),
            "the min of p:1-2 lies above its max",
        ),
        (voltages(lambda voltage: voltage * 1.001), "fails the physics check"),
        (voltages(lambda voltage: voltage * np.exp(0.1j)), "fails the physics check"),
        (voltages(lambda voltage: voltage * np.nan), "fails the physics check"),
        (lambda a: replace(a, base_voltage=a.base_voltage * 1.001), "the base case fails"),
    ],
)
def test_a_wrong_attained_answer_is_rejected(legacy, box, monkeypatch, change, cause):
    spoil(monkeypatch, RangeProblem, "answer", change)
    assert_rejected(gb.bounds(legacy, box, ASKED), cause)


def test_a_search_of_another_box_than_the_users_is_rejected(legacy, box, monkeypatch):
    wider = UnitBox.of(legacy, box.scaled(1.01))
    monkeypatch.setattr(UnitBox, "of", lambda *_: wider)
    assert_rejected(gb.bounds(legacy, box, ASKED), "fails the physics check")


def scaled_about_its_middle(low, high, factor):
    middle, radius = (low + high) / 2, (high - low) / 2
    return middle - factor * radius, middle + factor * radius


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda ends: scaled_about_its_middle(*ends, 0.9), "but a power flow in the box has"),
        (lambda ends: (ends[0], ends[1] * np.nan), "lacks a finite value"),
        (lambda ends: ends[::-1], "lies above its max"),
    ],
)
def test_a_wrong_certificate_is_rejected(legacy, box, monkeypatch, change, cause):
    spoil(monkeypatch, Prover, "bounds", change)
    result = gb.bounds(legacy, box, ASKED, method="certified")
    assert_rejected(result, cause)
    assert result.certified_fraction is None


def test_limits_are_not_safe_by_a_certificate_that_an_attained_value_contradicts(
    ieee14, monkeypatch
):
    names = [limit.name for limit in case_limits(ieee14)]
    problem = RangeProblem(ieee14, gb.Box.percent(ieee14, 95, 105), names)
    problem.search()
    assert "safe" in {row["verdict"] for row in judge_case_limits(problem).rows}

    # No probe of the certificate's own check is as extreme as the search's witness.
    k = names.index("vm:14")
    monkeypatch.setattr("gridbound.verify.ranges.bounds.PROBED_QUANTITIES", 1)
    lowest = np.where(np.arange(len(names)) == k, problem.values()[2 * k] + 1e-5, -np.inf)
    spoil(monkeypatch, Prover, "bounds", lambda ends: (np.maximum(ends[0], lowest), ends[1]))
    judged = judge_case_limits(problem)
    assert "the certificate is contradicted" in judged.verdict["message"]
    assert not judged.rows and not judged.proven_safe


@pytest.mark.parametrize(
    "change",
    [
        lambda low, high: scaled_about_its_middle(low, high, 0.95),
        lambda low, high: scaled_about_its_middle(low, high, 1.05),
        lambda low, high: np.add([low, high], [0, 1e-3]),
    ],
)
def test_a_wrong_linear_range_is_rejected(legacy, box, monkeypatch, change):
    def spoilt(answer):
        low, high = change(answer.low, answer.high)
        return replace(answer, low=low, high=high)

    spoil(monkeypatch, methods, "linear_ranges", spoilt)
    assert_rejected(gb.bounds(legacy, box, ASKED, method="linear"), "does not agree with the diff")


def test_a_core_that_leaves_its_support_gives_no_fuzzy_result(legacy, box):
    result = gb.fuzzy_bounds(legacy, gb.FuzzyBox(box.scaled(0.5), box), ASKED, levels=2)
    assert_rejected(result, "at alpha = 0, the box does not hold that of the next higher level")


@settings(max_examples=12)
@given(
    networks | st.just(gb.load(DATA / "every_convention.m")),
    st.lists(st.floats(40, 140), min_size=3, max_size=3).map(sorted),
    st.sampled_from([{}, {"correlated": True}, {"power_factor": (-0.98, 0.85)}]),
    st.booleans(),
)
def test_no_sound_linearisation_of_any_kind_is_rejected(net, corners, selection, distributed):
    fuzzy = gb.FuzzyBox.percent(net, *corners, **selection)
    result = gb.fuzzy_bounds(
        net, fuzzy, KINDS, levels=2, method="linear", distributed_slack=distributed
    )
    assert result.solved, result.message
