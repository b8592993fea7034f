"""Ranges under limited regulation, against a separately written flow, and ideal units' warning."""

from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from limited_reference import reference_flow, tight_networks

import gridbound as gb

LIMITED = {"regulation": "limited", "distributed_slack": True}
OTHERWISE = "real units would behave otherwise"


@pytest.fixture(scope="module")
def optimum(ieee14):
    return gb.optimal_power_flow(ieee14).to_network()


@pytest.fixture(scope="module")
def short(ieee14):
    """Each of its two running units has 5 MW to spare, and the others have none."""
    net = gb.power_flow(ieee14).to_network()
    p_mw = net.generators.p_mw
    return net.edit(generators={"p_max_mw": np.where(p_mw > 0, p_mw + 5, 0)})


def box_of(net, ranges):
    low, high = zip(*ranges.values(), strict=True)
    return gb.Box.from_table(net, {"quantity": list(ranges), "min": low, "max": high})


def at_witness(net, witness):
    """For a network with one unit to a bus."""
    of_units = witness.loc[net.generators.bus]
    return net.edit(
        buses={name: witness[name].to_numpy() for name in ("p_load_mw", "q_load_mvar")},
        generators={"p_mw": of_units.p_set_mw.to_numpy(), "q_mvar": of_units.q_set_mvar.to_numpy()},
    )


@settings(max_examples=8)
@given(tight_networks, st.integers(0, 10**6))
def test_the_search_reaches_as_far_as_every_vertex(net, seed):
    rng, buses, units = np.random.default_rng(seed), net.buses, net.generators
    (i, k), unit = rng.choice(len(buses), 2), rng.integers(len(units))
    bus = units.bus[unit]
    assume(units.in_service[unit] and (units.bus == bus).sum() == 1)
    names = f"p_load:{buses.number[i]}", f"q_load:{buses.number[k]}", f"p_gen:{bus}"
    nominal = np.array([buses.p_load_mw[i], buses.q_load_mvar[k], units.p_mw[unit]])
    box = box_of(net, {name: (at - 4, at + 4) for name, at in zip(names, nominal, strict=True)})
    found = gb.bounds(net, box, ["vm", f"p_gen:{bus}"], workers=1, **LIMITED).bounds
    for steps in product((-4, 4), repeat=3):
        p_load, q_load, p_set = buses.p_load_mw.copy(), buses.q_load_mvar.copy(), units.p_mw.copy()
        p_load[i], q_load[k], p_set[unit] = nominal + steps
        loads = {"p_load_mw": p_load, "q_load_mvar": q_load}
        flow = reference_flow(net.edit(buses=loads, generators={"p_mw": p_set}))
        values, allowed = np.r_[abs(flow.voltage), flow.p_mw[unit]], np.full(len(found), 2e-6)
        allowed[-1] *= net.base_mva
        assert (found["min"] - allowed <= values).all() and (values <= found["max"] + allowed).all()


def test_a_held_voltage_falls_where_its_units_are_driven_furthest(ieee14):
    """Its Q limit is reached neither at the base case nor at the heaviest or lightest loading."""
    net = gb.power_flow(ieee14).to_network()

    def at(net, p_3, q_5):
        p_load, q_load = net.buses.p_load_mw.copy(), net.buses.q_load_mvar.copy()
        p_load[2], q_load[4] = p_3, q_5
        return net.edit(buses={"p_load_mw": p_load, "q_load_mvar": q_load})

    ranges = {"p_load:3": (70, 120), "q_load:5": (-20, 20)}
    vertices = list(product(*ranges.values()))
    q = [gb.power_flow(at(net, *each)).point.generator_mva.imag[0] for each in vertices]
    assert vertices[np.argmax(q)] == (70, 20)
    q_max = np.r_[np.mean(sorted(q)[-2:]), np.full(4, 999)]
    net = net.edit(generators={"q_min_mvar": np.full(5, -999), "q_max_mvar": q_max})
    lowest = min(abs(reference_flow(at(net, *each), False).voltage[0]) for each in vertices)
    found = gb.bounds(net, box_of(net, ranges), "vm:1", regulation="limited").bounds
    assert lowest < 1.06 - 1e-4
    assert found["min"]["vm:1"] == pytest.approx(lowest, abs=1e-7)


@pytest.mark.parametrize("method", ["boundary", "allan", "monte-carlo"])
def test_a_witness_is_reproduced_from_its_loads_and_set_points(optimum, method):
    options = {"samples": 200} if method == "monte-carlo" else {}
    box = gb.Box.percent(optimum, 90, 110)
    result = gb.bounds(optimum, box, ["vm:14", "p_gen"], method=method, **options, **LIMITED)
    assert result.to_dict()["regulation"] == "limited" and not result.warnings
    again = at_witness(optimum, result.witness("vm:14", "min"))
    for voltage in (
        gb.power_flow(again, **LIMITED).point.voltage_pu,
        reference_flow(again).voltage,
    ):
        assert abs(voltage[-1]) == pytest.approx(result.bounds["min"]["vm:14"], abs=1e-7)
    assert result.bounds["min"].min() > -1e-5  # no unit runs below zero


def test_every_other_result_takes_the_regulation(optimum):
    box = gb.Box.percent(optimum, 95, 105)
    searched = gb.bounds(optimum, box, "vm:14", **LIMITED).bounds["min"]["vm:14"]
    assert (
        searched < gb.bounds(optimum, box, "vm:14", distributed_slack=True).bounds["min"]["vm:14"]
    )
    fuzzy = gb.fuzzy_bounds(
        optimum, gb.FuzzyBox.percent(optimum, 95, 100, 105), "vm:14", levels=2, **LIMITED
    )
    assert fuzzy.bounds["min"]["vm:14"] == pytest.approx(searched, abs=1e-7)
    proven = gb.bounds(optimum, box, "vm:14", method="certified", **LIMITED)
    assert searched - 0.01 < proven.bounds["min"]["vm:14"] <= searched
    assert fuzzy.regulation == proven.regulation == "limited"
    with pytest.raises(gb.InputError, match="'linear' does not support the regulation 'limited'"):
        gb.bounds(optimum, box, method="linear", **LIMITED)


def test_an_ellipsoid_measures_its_error_and_its_extremes_on_limited_units(optimum):
    box = gb.Box.percent(optimum, 95, 105)
    result = gb.ellipsoid_bounds(
        optimum, box, "vm:1", tight=False, exact=True, samples=20, workers=1, **LIMITED
    )
    row, witness = result.bounds.loc["vm:1"], result.witness("vm:1", "max")
    highest = abs(reference_flow(at_witness(optimum, witness)).voltage[0])
    assert row["exact_max"] == pytest.approx(highest, abs=1e-7)
    assert row["max"] == pytest.approx(row["min"]) and highest > row["max"] + 1e-4
    assert row["linearisation_error"] > 1e-4 and "those of ideal units" in result.warnings[0]
    assert not any("_gen" in name for name in result.limits.reset_index()["quantity"])


def test_scenarios_stop_at_the_units_limits(optimum):
    table = {"quantity": ["p_gen:2"] * 2, "value": [20, 200], "probability": [0.5, 0.5]}
    wind = gb.Distribution.from_table(optimum, table)
    flows = [
        reference_flow(
            optimum.edit(
                generators={"p_mw": np.where([0, 1, 0, 0, 0], mw, optimum.generators.p_mw)}
            )
        )
        for mw in table["value"]
    ]
    assert flows[1].p_mw[1] == 140
    for method in ("kronecker", "enumerate"):
        result = gb.probabilistic_power_flow(optimum, wind, "p_gen:2", method=method, **LIMITED)
        mean = np.mean([flow.p_mw[1] for flow in flows])
        assert result.statistics["mean"]["p_gen:2"] == pytest.approx(mean, abs=1e-5)


def test_units_that_run_out_are_not_called_voltage_collapse(short):
    box = gb.Box.percent(short, 80, 120, only="loads")
    fuzzy = gb.FuzzyBox.percent(short, 80, 100, 120, only="loads")
    load = gb.Distribution.normal(short, ["p_load:3"], [94.2], covariance=[[100]])
    for result in (
        gb.bounds(short, box, "vm:14", **LIMITED),
        gb.bounds(short, box, "vm:14", method="monte-carlo", samples=10, **LIMITED),
        gb.fuzzy_bounds(short, fuzzy, "vm:14", levels=2, **LIMITED),
        gb.ellipsoid_bounds(short, box, "vm:14", tight=False, samples=2, **LIMITED),
        gb.probabilistic_power_flow(short, load, "vm:14", samples=20, **LIMITED),
    ):
        assert result.status == "not_converged" and "have run out" in result.message
        assert "collapse" not in result.message


def test_the_largest_box_ends_where_the_units_run_out(short):
    box = gb.Box.percent(short, 99, 101, only="loads")
    result = gb.largest_variation(short, box, ["p_gen:1", "p_gen:2"], **LIMITED)
    spare = short.generators.p_max_mw.sum() - result.bounds["max"].sum()
    assert 0 <= spare < 0.05 and "have run out" in " ".join(result.warnings)


def results_of_voltages(net, low, high):
    box, shared = gb.Box.percent(net, low, high, only="loads"), {"distributed_slack": True}
    table = {
        "quantity": ["p_load:3"] * 2,
        "value": [0.942 * low, 0.942 * high],
        "probability": [0.5, 0.5],
    }
    yield gb.probabilistic_power_flow(net, gb.Distribution.from_table(net, table), "vm", **shared)
    yield gb.ellipsoid_bounds(net, box, "vm", tight=False, samples=5, **shared)
    yield gb.fuzzy_bounds(
        net, gb.FuzzyBox.percent(net, low, 100, high, only="loads"), "vm", levels=2, **shared
    )
    for method in ("boundary", "linear", "certified"):
        yield gb.bounds(net, box, "vm", method=method, **shared)


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        (None, ""),
        ("p_max_mw", "p_max of generator 3"),
        ("q_min_mvar", "q_min of bus 3"),
        ("curve", "q_max of bus 3"),
    ],
)
def test_ideal_units_that_pass_a_limit_are_warned_of_unasked(ieee14, limit, name):
    wide = {"p_min_mw": -999, "p_max_mw": 999, "q_min_mvar": -999, "q_max_mvar": 999}
    columns = {column: np.full(5, float(value)) for column, value in wide.items()}
    columns["participation"] = np.ones(5)
    net = gb.power_flow(ieee14).to_network().edit(generators=columns)
    p, q, is_third = net.generators.p_mw, net.generators.q_mvar, np.arange(5) == 2
    if limit == "curve":
        columns = {"curve_p1_mw": p, "curve_p2_mw": np.where(is_third, p + 10, p)}
        columns |= {"curve_q1_max_mvar": q + 0.5, "curve_q2_max_mvar": q - 5}
        columns |= {"curve_q1_min_mvar": q - 99, "curve_q2_min_mvar": q - 99}
    elif limit:
        columns[limit][2] = {"p_max_mw": p[2] + 0.5, "q_min_mvar": q[2] - 0.5}[limit]
    net = net.edit(generators=columns)
    for result in results_of_voltages(net, 90, 110):
        warned = [warning for warning in result.warnings if OTHERWISE in warning]
        assert result.solved and len(warned) == (1 if limit else 0)
        assert all(f"({name}" in warning for warning in warned)
    if limit == "curve":
        load = gb.Distribution.normal(net, ["p_load:3"], [94.2], covariance=[[1]])
        assert not gb.probabilistic_power_flow(net, load, "vm", samples=9, **LIMITED).warnings


def test_the_commands_take_the_regulation(cli):
    outcome = cli("bounds", "wscc9", "--vary", "95:105", "--regulation", "limited", "--json")
    assert outcome.code == 0 and outcome.json["regulation"] == "limited"
    refused = cli("ellipsoid", "wscc9", "--vary", "95:105", "--regulation", "real")
    assert refused.code and "unknown regulation 'real'" in refused.err
