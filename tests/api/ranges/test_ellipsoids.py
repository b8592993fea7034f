"""Published figures are from Chen, Jiang and Domínguez-García, on a base of 0.1 MVA."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import flow_at, networks, read_off

import gridbound as gb
from gridbound.solvers.powerflow.equations import FlowEquations

WIND = ["p_gen:2", "p_gen:3", "p_gen:4"]
FORECAST = np.array([0.04, 0.03, 0.05])


@pytest.fixture(scope="module")
def four_bus():
    return gb.load("four_bus")


def levels(ellipsoid, points):
    offsets = points - ellipsoid.centre
    return (offsets @ np.linalg.pinv(ellipsoid.shape) * offsets).sum(axis=1)


def samples_of(net, points):
    return gb.Polytope.from_samples(net, dict(zip(WIND, points.T, strict=True)))


def test_the_two_bus_example():
    net = gb.load("two_bus")
    voltage = gb.power_flow(net).point.voltage_pu
    jacobian = FlowEquations.of(net).jacobian(voltage).toarray()[1:, :2] / [1, abs(voltage[1])]
    assert jacobian == pytest.approx(np.array([[36.925, 18.5614], [-18.7125, 37.6467]]), abs=5e-4)

    wind = gb.Ellipsoid(net, ["p_gen:2", "q_gen:2"], [0.03, 0], [[0.01**2, 0], [0, 0]])
    result = gb.ellipsoid_bounds(net, wind, ["va:2", "vm:2"])
    gamma = result.image(["va:2", "vm:2"]).to_numpy() * np.outer([np.pi / 180, 1], [np.pi / 180, 1])
    assert np.sqrt(gamma) == pytest.approx(np.array([[0.0022, 0.0015], [0.0015, 0.0011]]), abs=5e-5)
    # The paper adds its rounded figures, 0.9543 and 0.0011.
    assert result.bounds.loc["vm:2", ["base", "min", "max"]].tolist() == pytest.approx(
        [0.9543, 0.9532, 0.9554], abs=1e-4
    )
    assert result.within_limits and set(result.bounds.kind) == {"approximate"}


def test_table_ii(four_bus):
    buses = gb.power_flow(four_bus).buses
    assert buses.vm_pu.tolist() == pytest.approx([0.995, 0.987, 0.972, 0.965], abs=5e-4)
    assert buses.va_deg.tolist() == pytest.approx([0, -0.124, -0.273, -0.302], abs=5e-4)


def test_the_34_bus_feeder_keeps_its_limits_only_with_little_wind():
    net = gb.load("ieee34")
    assert (len(net.buses), net.buses.p_load_mw.sum()) == (34, pytest.approx(1.769))
    windy = net.edit(generators={"p_mw": 2.5 * net.generators.p_mw, "p_max_mw": 10})
    calm, gusty = (
        gb.ellipsoid_bounds(n, gb.Box.percent(n, 50, 150, only="generators"), "vm:848")
        for n in (net, windy)
    )
    assert calm.within_limits and not gusty.within_limits
    assert ("vm:848", "max") in {(v["quantity"], v["side"]) for v in gusty.to_dict()["violations"]}


@pytest.mark.parametrize("stated_as", ["box", "vertices", "inequalities"])
def test_the_least_ellipsoid_round_a_box_is_the_closed_form(four_bus, stated_as):
    radii = 0.2 * FORECAST
    region = {
        "box": lambda: gb.Box.percent(four_bus, 80, 120, only="generators"),
        "vertices": lambda: samples_of(
            four_bus, FORECAST + radii * np.array(list(itertools.product([-1, 1], repeat=3)))
        ),
        "inequalities": lambda: gb.Polytope.from_inequalities(
            four_bus, WIND, np.r_[np.eye(3), -np.eye(3)], np.r_[FORECAST + radii, radii - FORECAST]
        ),
    }[stated_as]()
    ellipsoid = gb.enclosing_ellipsoid(region)
    assert ellipsoid.inputs == tuple(WIND) and ellipsoid.centre == pytest.approx(FORECAST, abs=1e-6)
    assert ellipsoid.shape == pytest.approx(3 * np.diag(radii**2), abs=1e-7)


def test_the_least_ellipse_round_a_flat_triangle_is_steiners(four_bus):
    corners = np.array([[0, 0, 1], [4, 0, 1], [1, 3, 1]]) / 100
    inside = np.random.default_rng(0).dirichlet([1, 1, 1], 500) @ corners
    ellipsoid = gb.enclosing_ellipsoid(samples_of(four_bus, np.r_[inside, corners]))
    assert ellipsoid.centre == pytest.approx(corners.mean(axis=0), abs=1e-5)
    assert ellipsoid.shape == pytest.approx(2 * np.cov(corners.T, bias=True), abs=1e-6)


@settings(max_examples=10)
@given(st.integers(0, 999), st.booleans())
def test_a_tight_ellipsoid_holds_the_set_and_touches_it(four_bus, seed, is_box):
    rng = np.random.default_rng(seed)
    direction = rng.normal(size=3) * [1, 1, seed % 2]
    points = FORECAST * (
        np.array(list(itertools.product([0.8, 1.2], repeat=3)))
        if is_box
        else rng.lognormal(0, 0.3, (200, 3))
    )
    region = (
        gb.Box.percent(four_bus, 80, 120, only="generators")
        if is_box
        else samples_of(four_bus, points)
    )
    ellipsoid = gb.enclosing_ellipsoid(region, dict(zip(WIND, direction, strict=True)))
    assert levels(ellipsoid, points).max() <= 1 + 1e-7
    assert 2 * np.sqrt(direction @ ellipsoid.shape @ direction) <= 1.005 * np.ptp(
        points @ direction
    )


@settings(max_examples=5)
@given(networks)
def test_tight_ellipsoids_give_the_exact_linear_range(net):
    box = gb.Box.percent(net, 70, 120)
    found, exact = gb.ellipsoid_bounds(net, box).bounds, gb.bounds(net, box, method="linear").bounds
    assert (found["max"] >= exact["max"] - 1e-9).all() and (
        found["min"] <= exact["min"] + 1e-9
    ).all()
    assert (found["max"] - found["min"] <= 1.02 * (exact["max"] - exact["min"]) + 1e-9).all()


def test_each_further_ellipsoid_narrows_the_intersection(four_bus):
    box = gb.Box.percent(four_bus, 80, 120, only="generators")
    widths = [
        np.ptp(
            gb.ellipsoid_bounds(four_bus, box, "vm:3", tight=t).bounds[["min", "max"]].to_numpy()
        )
        for t in (False, ["vm:4"], ["vm:4", "vm:3"], True)
    ]
    assert widths[0] > widths[1] > widths[2] == pytest.approx(widths[3], rel=3e-3)


def test_the_linearisation_error_is_measured(ieee14):
    box = gb.Box.percent(ieee14, 50, 150)
    row = gb.ellipsoid_bounds(ieee14, box, "vm:14").bounds.iloc[0]
    true_min, linear_min = (
        gb.bounds(ieee14, box, "vm:14", method=m).bounds["min"].item()
        for m in ("boundary", "linear")
    )
    assert row["linearisation_error"] == pytest.approx(linear_min - true_min, rel=0.02)


def test_exact_extremes_lie_on_the_ellipsoid_and_beat_its_samples(ieee14):
    inputs, shape = ["p_load:14", "q_load:14"], np.array([[400, 100], [100, 100]])
    region = gb.Ellipsoid(ieee14, inputs, [14.9, 5], shape)
    result = gb.ellipsoid_bounds(ieee14, region, "vm:14", exact=True)
    witness, lowest = result.witness("vm:14", "min"), result.bounds["exact_min"].item()
    assert levels(region, -witness.loc[[14]].to_numpy()) == pytest.approx([1], abs=1e-5)
    assert read_off(flow_at(ieee14, witness), "vm:14") == pytest.approx(lowest)
    rim = []
    for angle in np.linspace(0, np.pi / 2, 30):
        witness.loc[14] = -(
            region.centre + np.linalg.cholesky(shape) @ [np.cos(angle), np.sin(angle)]
        )
        rim.append(flow_at(ieee14, witness).buses.vm_pu[14])
    assert min(rim) - 2e-5 <= lowest <= min(rim) + 1e-7
    assert gb.bounds(ieee14, region, "vm:14", method="ipopt").bounds["min"].item() == pytest.approx(
        lowest
    )


def test_a_users_polytope_of_limits_names_what_is_violated(four_bus):
    limits = {"drop": ({"vm:2": 1, "vm:4": -1}, None, 0.023), "import": ({"p:1": 1}, 0, 0.2)}
    result = gb.ellipsoid_bounds(
        four_bus, gb.Box.percent(four_bus, 80, 120, only="generators"), limits=limits
    )
    assert [violation["quantity"] for violation in result.to_dict()["violations"]] == ["drop"]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda net: gb.Ellipsoid(net, WIND[:2], [0, 0], [[1, 2], [2, 1]]), "negative eigenvalue"),
        (lambda net: gb.Ellipsoid(net, WIND[:2], [0], np.eye(2)), "centre must be 2"),
        (lambda net: gb.Polytope.from_inequalities(net, WIND[:2], np.eye(2), [1, 1]), "unbounded"),
        (lambda net: gb.Polytope.from_samples(net, {"p_gen:9": [1]}), "no bus 9"),
        (lambda net: gb.enclosing_ellipsoid(gb.Box.percent(net, 1, 2), {"wind": 1}), "'wind'"),
    ],
)
def test_bad_sets_are_refused(four_bus, build, cause):
    with pytest.raises(gb.InputError, match=cause):
        build(four_bus)
