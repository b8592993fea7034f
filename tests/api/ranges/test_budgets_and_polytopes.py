"""Sets that are part of a box, against enumeration, closed forms and Ipopt."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from support import lossless_line, lossless_line_voltage, networks, read_off

import gridbound as gb
from gridbound.cases.uncertainty import regions
from gridbound.solvers.certificate.fixed_point import FixedPoint

BUSES = [3, 4, 9, 14]
LOADS = [f"p_load:{bus}" for bus in BUSES]
TOTAL = "p_gen:1+p_gen:2-loss"  # the load of ieee14


@pytest.fixture(scope="module")
def box(ieee14):
    return gb.Box.from_table(ieee14, {"quantity": LOADS, "min": ["0%"] * 4, "max": ["200%"] * 4})


def loads_of(net):
    return net.buses.p_load_mw[np.subtract(BUSES, 1)]


def at_loads(net, loads, quantity):
    p_load = net.buses.p_load_mw.copy()
    p_load[np.subtract(BUSES, 1)] = loads
    return read_off(gb.power_flow(net.edit(buses={"p_load_mw": p_load})), quantity)


def ends(result):
    return result.bounds[["min", "max"]].to_numpy()


def constant_total(net, spread=0.3):
    """Every P and Q of a load within a spread, and the sum of their P as it is. It is flat."""
    varied = gb.Box.percent(net, 90, 110, only="loads").varied
    own, is_p = varied.nominal, np.where(varied.kind == "p_load", 1.0, 0.0)
    matrix = np.vstack([np.eye(len(own)), -np.eye(len(own)), is_p, -is_p])
    limits = matrix @ own + np.r_[spread * abs(own), spread * abs(own), 0, 0]
    return gb.Polytope.from_inequalities(net, varied.labels, matrix, limits)


@given(st.integers(0, 999), st.floats(0, 7))
def test_the_closed_form_of_a_budget_solves_its_linear_program(seed, total):
    slope = np.random.default_rng(seed).normal(size=(1, 6))
    best = -optimize.linprog(-abs(slope[0]), np.ones((1, 6)), [total], bounds=(0, 1)).fun
    deviation = 2 * regions.Budget(total).farthest(slope)[0] - 1
    assert abs(deviation).sum() <= total + 1e-12
    found = [slope[0] @ deviation, regions.Budget(total).reach(slope)[0]]
    assert found == pytest.approx([best, best], abs=1e-6)


@pytest.mark.parametrize("method", ["boundary", "ipopt", "linear"])
@pytest.mark.parametrize("budget", [0, 0.5, 2.25, 4, np.inf])
def test_a_budget_goes_to_the_largest_loads_first(ieee14, box, method, budget):
    swing = np.interp(budget, range(5), np.r_[0, np.sort(loads_of(ieee14))[::-1].cumsum()])
    found = gb.bounds(ieee14, box, TOTAL, budget=budget, method=method, workers=1)
    assert ends(found)[0] == pytest.approx([259 - swing, 259 + swing], abs=1e-3)


def test_a_budgeted_extreme_is_the_best_of_all_vertices(ieee14, box):
    values = []
    for pair, factors in product(combinations(range(4), 2), product([0, 2], repeat=2)):
        loads = loads_of(ieee14)
        loads[list(pair)] *= factors
        values.append(at_loads(ieee14, loads, "q:1-5"))
    found = gb.bounds(ieee14, box, "q:1-5", budget=2)
    assert found.bounds["max"]["q:1-5"] == pytest.approx(max(values), abs=1e-5)


def test_an_extreme_on_a_face_is_that_of_the_closed_form():
    """The highest voltage along this edge lies between its two vertices."""
    net = lossless_line()
    edge = gb.Polytope.from_samples(net, {"p_load:2": [0, 300], "q_load:2": [20, -10]})
    along = np.linspace(0, 1, 2001)
    voltages = [lossless_line_voltage(3 * t, 0.2 - 0.3 * t) for t in along]
    assert 0 < np.argmax(voltages) < 2000
    found = gb.bounds(net, edge, "vm:2")
    assert ends(found)[0] == pytest.approx([min(voltages), max(voltages)], abs=2e-6)


@pytest.mark.parametrize("stated", ["budget", "inequalities", "few inequalities", "samples"])
@pytest.mark.parametrize("regulation", ["ideal", "limited"])
def test_the_search_and_ipopt_agree_inside_the_certificate(ieee14, stated, regulation):
    net, own = gb.optimal_power_flow(ieee14).to_network(), loads_of(ieee14)
    records = own * np.random.default_rng(0).uniform(0.8, 1.2, (30, 4))
    uncertainty = {
        "budget": lambda: gb.Box.percent(net, 85, 115, only="loads"),
        "inequalities": lambda: constant_total(net, 0.15),
        "few inequalities": lambda: gb.Polytope.from_inequalities(
            net, LOADS, np.r_[-np.eye(4), np.ones((1, 4))], np.r_[-0.9 * own, own.sum()]
        ),
        "samples": lambda: gb.Polytope.from_samples(net, dict(zip(LOADS, records.T, strict=True))),
    }[stated]()
    options = {"regulation": regulation, "distributed_slack": True, "workers": 1}
    options["budget"] = 3.5 if stated == "budget" else None
    searched, by_ipopt, proven = (
        gb.bounds(net, uncertainty, ["loss", "p:1-2+p:1-5"], method=method, **options)
        for method in ("boundary", "ipopt", "certified")
    )
    assert ends(searched) == pytest.approx(ends(by_ipopt), abs=2e-3)
    assert ((ends(proven) - ends(searched)) * [-1, 1] > 0).all()
    is_of_whole_box = any("whole box" in warning for warning in proven.warnings)
    assert is_of_whole_box == (stated == "inequalities" or regulation == "limited")


@settings(max_examples=10)
@given(networks, st.floats(0, 4))
def test_a_budgeted_certificate_lies_between_the_search_and_the_boxs(net, budget):
    box, asked = gb.Box.percent(net, 90, 110), ["vm", "q", "s", "p_gen", "loss"]
    attained, proven, whole = (
        ends(gb.bounds(net, box, asked, **options)) * [-1, 1]
        for options in (
            {"budget": budget},
            {"budget": budget, "method": "certified"},
            {"method": "certified"},
        )
    )
    assert (attained <= proven + 1e-4).all() and proven.sum() <= whole.sum() + 1e-6


def test_a_budget_gives_a_certificate_to_a_box_that_has_none(ieee14):
    wide = gb.Box.percent(ieee14, -100, 300)
    assert not gb.bounds(ieee14, wide, "vm:14", method="certified").solved
    assert gb.bounds(ieee14, wide, "vm:14", method="certified", budget=1).solved


def test_a_certificate_that_spends_too_little_is_rejected(ieee14, box, monkeypatch):
    monkeypatch.setattr(FixedPoint, "reach_of", lambda _, slope: abs(slope).max(axis=0))
    result = gb.bounds(ieee14, box, TOTAL, method="certified", budget=2)
    assert not result.solved and "but a power flow in the box has" in result.message


@pytest.mark.parametrize("region", [regions.Budget, regions.PointHull, regions.Polyhedron])
def test_a_witness_outside_the_set_is_rejected(ieee14, box, monkeypatch, region):
    monkeypatch.setattr(region, "farthest", lambda _, slope: np.where(slope > 0, 1.0, 0.0))
    uncertainty, budget = {
        regions.Budget: (box, 3.99),
        regions.PointHull: (
            gb.Polytope.from_samples(ieee14, dict(zip(LOADS, np.eye(4), strict=True))),
            None,
        ),
        regions.Polyhedron: (constant_total(ieee14), None),
    }[region]
    result = gb.bounds(ieee14, uncertainty, TOTAL, budget=budget, workers=1)
    assert not result.solved and "lies outside the set" in result.message


def test_a_budget_warns_if_the_middle_is_not_the_base_case(ieee14, box):
    def warns(uncertainty):
        found = gb.bounds(ieee14, uncertainty, "loss", budget=1)
        return any("middle of each range" in warning for warning in found.warnings)

    assert warns(gb.Box.percent(ieee14, 100, 120)) and not warns(box)


@pytest.mark.parametrize(
    ("is_polytope", "options", "cause"),
    [
        (False, {"budget": -1}, "at least 0"),
        (False, {"budget": np.nan}, "at least 0"),
        (False, {"budget": "2"}, "at least 0"),
        (False, {"budget": 2, "method": "allan"}, "'allan' does not support a budget"),
        (False, {"budget": 2, "method": "monte-carlo"}, "does not support a budget"),
        (True, {"method": "linear"}, "'linear' does not support a polytope"),
        (True, {"budget": 2}, "a budget needs a Box, not Polytope"),
    ],
)
def test_what_a_method_lacks_is_refused(ieee14, box, is_polytope, options, cause):
    polytope = gb.Polytope.from_samples(ieee14, {"p_load:14": [10, 20]})
    with pytest.raises(gb.InputError, match=cause):
        gb.bounds(ieee14, polytope if is_polytope else box, "loss", **options)


def test_ellipsoids_refuse_a_polytope_without_a_list_of_vertices(ieee14):
    with pytest.raises(gb.InputError, match="22 inputs have too many vertices"):
        gb.ellipsoid_bounds(ieee14, constant_total(ieee14))


def test_the_command_line(cli, tmp_path):
    common = ("bounds", "ieee14", "--quantity", TOTAL, "--json")
    (bound,) = cli(*common, "--vary", "50:150", "--budget", 1, "--out", "o").json["bounds"]
    assert bound["max"] == pytest.approx(259 + 94.2 / 2)
    (tmp_path / "seen.csv").write_text("p_load:3,p_load:4\n94.2,57.8\n99.2,47.8\n90,40\n")
    (bound,) = cli(*common, "--recorded", "seen.csv").json["bounds"]
    assert bound["max"] == pytest.approx(269)
    assert "--budget needs intervals" in cli(*common, "--vary", "80:100:120", "--budget", 1).err
    assert "leave out --budget" in cli(*common, "--largest", "--budget", 1).err
