import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    BOUNDARY,
    flow_at,
    lossless_line,
    lossless_line_voltage,
    networks,
    read_off,
    with_loads_times,
)

import gridbound as gb
from gridbound.cases.network.quantities import KINDS
from gridbound.models.blocks.quantities import EXPRESSIONS
from gridbound.solvers.parallel import batches

BOXES = pytest.mark.parametrize(
    ("case", "vary"), list(dict.fromkeys(zip(BOUNDARY.case, BOUNDARY.vary, strict=True)))
)


def reference_problem(case, vary):
    net = gb.load(case)
    rows = BOUNDARY[(BOUNDARY.case == case) & (BOUNDARY.vary == vary)]
    return net, gb.Box.percent(net, *map(float, vary.split(":"))), rows


def assert_reaches_best_known(result, rows):
    for row in rows.itertuples():
        found = result.bounds.loc[row.quantity, row.side]
        beyond = found - row.best_known if row.side == "max" else row.best_known - found
        assert beyond >= -(2e-4 if row.quantity.startswith("vm") else 0.02), row
        separate = flow_at(result.network, result.witness(row.quantity, row.side))
        assert read_off(separate, row.quantity) == pytest.approx(found, abs=1e-4)


@BOXES
def test_the_default_search_reaches_every_best_known_extreme(case, vary):
    net, box, rows = reference_problem(case, vary)
    # One quantity at a time, so that none can borrow another's witness.
    for quantity, of_quantity in rows.groupby("quantity"):
        assert_reaches_best_known(gb.bounds(net, box, quantity), of_quantity)


@BOXES
def test_ipopt_reaches_the_voltage_and_active_power_extremes(case, vary):
    net, box, rows = reference_problem(case, vary)
    rows = rows[~rows.quantity.str.startswith("q")]
    assert_reaches_best_known(gb.bounds(net, box, rows.quantity, method="ipopt"), rows)


@BOXES
def test_a_single_start_reproduces_the_paper(case, vary):
    net, box, rows = reference_problem(case, vary)
    # Today's 300-bus data do not give the paper's voltage at bus 9033.
    rows = rows[~rows.quantity.str.startswith(("q", "vm:9033"))]
    found = gb.bounds(net, box, rows.quantity, single_start=True).bounds
    for row in rows.itertuples():
        last_digit = 1e-3 if row.quantity.startswith("vm") else 0.1
        assert found.loc[row.quantity, row.side] == pytest.approx(row.published, abs=last_digit)


def test_a_single_start_stops_at_the_papers_local_extreme():
    net, box, _ = reference_problem("ieee14_legacy", "0:200")
    assert gb.bounds(net, box, "q:1-5", single_start=True).bounds["max"].item() == pytest.approx(
        15.8, abs=0.05
    )


def test_a_single_start_warns_as_the_paper_does():
    net, box, _ = reference_problem("ieee57", "50:150")
    warnings = gb.bounds(net, box, "q", single_start=True).warnings
    assert any("passed a wider value" in warning for warning in warnings)


@pytest.mark.parametrize("options", [{}, {"single_start": True}, {"method": "ipopt"}])
@pytest.mark.parametrize("vary", [(50, 150), (110, 130), (100, 100)])
def test_two_buses_match_the_closed_form(options, vary):
    net, (low, high) = lossless_line(200, 50), np.array(vary) / 100
    found = gb.bounds(net, gb.Box.percent(net, *vary), ["vm:2", "p:1-2"], **options).bounds
    expected = lossless_line_voltage(2 * np.array([1, high, low]), 0.5 * np.array([1, high, low]))
    assert found.loc["vm:2", ["base", "min", "max"]].tolist() == pytest.approx(expected, abs=1e-6)
    assert found.loc["p:1-2", ["min", "max"]].tolist() == pytest.approx(
        [200 * low, 200 * high], abs=1e-4
    )


def test_an_extreme_inside_the_box_is_found():
    """The load's P passes through zero, where the voltage is highest and the flow is least."""
    net = lossless_line(100, 0)
    found = gb.bounds(net, gb.Box.percent(net, -70, 200), ["vm:2", "s:1-2"]).bounds
    assert found.loc["vm:2", "max"] == pytest.approx(1, abs=1e-6)
    assert found.loc["s:1-2", "min"] == pytest.approx(0, abs=1e-2)


@pytest.mark.parametrize("distributed", [False, True])
def test_ipopt_and_the_search_agree_on_every_kind_of_quantity(every_convention, distributed):
    net, box = every_convention, gb.Box.percent(every_convention, 90, 110)
    quantities = [
        "vm:50",
        "va:120",
        "p:10",
        "q:30",
        "p:40-20#2",
        "q:50-40",
        "s:30-60",
        "i:10-20",
        "ia:10-20",
        "loss",
    ]
    ours, ipopts = (
        gb.bounds(net, box, quantities, method=m, distributed_slack=distributed)
        for m in ("boundary", "ipopt")
    )
    for side in ("min", "max"):
        assert ours.bounds[side].to_numpy() == pytest.approx(ipopts.bounds[side], abs=2e-3)
        for quantity in quantities[:2] + quantities[4:]:
            separate = flow_at(net, ours.witness(quantity, side))
            assert read_off(separate, quantity) == pytest.approx(
                ours.bounds[side][quantity], abs=1e-5
            )


@settings(max_examples=10)
@given(networks, st.floats(5, 50))
def test_no_separate_flow_in_the_box_goes_beyond_the_bounds(net, spread):
    found = gb.bounds(
        net, gb.Box.percent(net, 100 - spread, 100 + spread), ["vm", "va", "p", "q", "loss"]
    ).bounds
    rng = np.random.default_rng(0)

    def varied(table, *columns):
        return {
            name: getattr(table, name) * (1 + spread / 100 * rng.choice([-1, 1], len(table)))
            for name in columns
        }

    for _ in range(3):
        flow = gb.power_flow(
            net.edit(
                buses=varied(net.buses, "p_load_mw", "q_load_mvar"),
                generators=varied(net.generators, "p_mw"),
            )
        )
        for quantity, row in found.iterrows():
            assert row["min"] - 1e-3 <= read_off(flow, quantity) <= row["max"] + 1e-3


def test_the_result_does_not_depend_on_the_workers(monkeypatch):
    monkeypatch.setattr(batches, "VALUES_PER_BATCH", 1)
    net = gb.load("ieee30")
    one, three = (gb.bounds(net, gb.Box.percent(net, 50, 150), workers=n).bounds for n in (1, 3))
    assert one.equals(three)


def test_the_extremum_states_every_kind_of_quantity_or_names_the_one_it_lacks(ieee14, monkeypatch):
    assert set(EXPRESSIONS) == set(KINDS)
    monkeypatch.delitem(EXPRESSIONS, "loss")
    with pytest.raises(gb.InputError, match="no Pyomo model states the quantity 'loss'"):
        gb.models.extremum(ieee14, gb.Box.percent(ieee14, 95, 105), "loss", "max")


def test_the_extremum_is_a_plain_pyomo_model():
    net, box, _ = reference_problem("ieee14_legacy", "80:120")
    model = gb.models.extremum(net, box, "p:1-2", "max")
    pyo.assert_optimal_termination(pyo.SolverFactory("gridbound.ipopt").solve(model))
    assert pyo.value(model.objective) == pytest.approx(2.055, abs=5e-4)


@pytest.mark.parametrize("method", ["boundary", "ipopt"])
def test_a_box_past_voltage_collapse_has_no_bounds(method):
    net = lossless_line(400)
    # Even for a voltage that is held: the line carries 500 MW, half-way to 600.
    result = gb.bounds(net, gb.Box.percent(net, 50, 150), "vm:1", method=method)
    assert result.status == "not_converged" and result.to_dict()["bounds"] == []
    assert "voltage collapse" in result.message and "50.0% of the way" in result.message


def test_a_base_case_without_a_solution_has_no_bounds(ieee14):
    net = with_loads_times(ieee14, 6)
    assert "in the base case" in gb.bounds(net, gb.Box.percent(net, 95, 105)).message


def test_a_witness_that_fails_the_physics_check_is_not_reported(ieee14, monkeypatch):
    from gridbound.solvers.powerflow.admittance import Admittance

    wrong = Admittance.of(ieee14.edit(branches={"b_pu": 0}))
    monkeypatch.setattr(Admittance, "of", lambda _net: wrong)
    assert "fails the physics check" in gb.bounds(ieee14, gb.Box.percent(ieee14, 95, 105)).message


@pytest.mark.parametrize(
    ("quantity", "cause"),
    [
        ("vm:5", "has no bus 5"),
        ("vm:99", "bus 99 is out of service"),
        ("p:10-40", "no branch between buses 10 and 40"),
        ("p:20-40#3", "2 branches between"),
        ("p:20-50", "out of service"),
        ("s:10", "unknown quantity"),
        ("volts", "unknown quantity"),
    ],
)
def test_bad_quantities_are_refused(every_convention, quantity, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.bounds(every_convention, gb.Box.percent(every_convention, 95, 105), quantity)


def test_a_box_belongs_to_its_loads(ieee14):
    with pytest.raises(gb.InputError, match="made for other"):
        gb.bounds(with_loads_times(ieee14, 1.1), gb.Box.percent(ieee14, 95, 105))
