from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    EVERY_CONVENTION,
    MATPOWER,
    MATPOWER_NAMES,
    lossless_line,
    lossless_line_voltage,
    networks,
    with_loads_times,
)

import gridbound as gb
from gridbound.api import flow as flow_api
from gridbound.solvers.powerflow import newton as newton_module
from gridbound.verify.physics import check_point


@pytest.mark.parametrize(
    "method", ["kronecker", "fast-decoupled", "gauss-seidel", "iwamoto", "runge-kutta"]
)
def test_every_method_agrees_with_matpower(method):
    flow = gb.power_flow(gb.load("ieee57"), method=method, flat=True)
    assert flow.loss_mw == pytest.approx(MATPOWER.loss_mw["case57"], abs=1e-4)
    limited = gb.power_flow(gb.load("ieee118"), method=method, q_limits=True)
    assert limited.loss_mw == pytest.approx(132.480749, abs=1e-4)
    assert gb.power_flow(lossless_line(600), method=method).status == "not_converged"


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize(("name", "theirs"), MATPOWER_NAMES.items())
def test_bundled_cases_agree_with_matpower(name, theirs, flat):
    flow, expected = gb.power_flow(gb.load(name), flat=flat), MATPOWER.loc[theirs]
    assert flow.loss_mw == pytest.approx(expected.loss_mw, abs=1e-4)
    assert flow.buses.vm_pu.min() == pytest.approx(expected.vm_min, abs=1e-6)
    assert flow.buses.vm_pu.max() == pytest.approx(expected.vm_max, abs=1e-6)


def test_every_convention_agrees_with_matpower(every_convention):
    flow = gb.power_flow(every_convention)
    for column, expected in EVERY_CONVENTION["pf"].items():
        table = next(t for t in (flow.buses, flow.generators, flow.branches) if column in t)
        on = table.in_service.to_numpy()
        assert table[column][on].to_numpy() == pytest.approx(np.array(expected)[on], abs=1e-6)
        assert not table[column][~on].any()
    assert flow.dc_lines.p_to_mw.tolist() == pytest.approx([-(15 - 0.4 - 0.02 * 15), 0])


@given(st.floats(0, 300), st.floats(-50, 100))
def test_two_buses_match_the_closed_form(p, q):
    flow = gb.power_flow(lossless_line(p, q))
    assert flow.buses.vm_pu[2] == pytest.approx(lossless_line_voltage(p / 100, q / 100), abs=1e-8)


def test_a_single_bus_is_a_network():
    net = gb.Network(
        buses={"number": [1], "type": 3, "p_load_mw": 7}, generators={"bus": [1]}, branches={}
    )
    assert gb.power_flow(net).generators.p_mw[1] == pytest.approx(7)


def test_bad_stored_voltages_are_survived(ieee14):
    flow = gb.power_flow(ieee14.edit(buses={"vm_pu": 0.05}))
    assert flow.loss_mw == pytest.approx(MATPOWER.loss_mw["case14"], abs=1e-4)
    assert "used a linear flow" in flow.warnings[0]


def test_an_overloaded_case_gives_no_numbers(ieee14):
    flow = gb.power_flow(with_loads_times(ieee14, 6))
    assert (flow.status, flow.loss_mw, flow.to_dict()["buses"]) == ("not_converged", None, [])
    with pytest.raises(gb.NoSolutionError, match="remains at bus"):
        _ = flow.buses


def test_q_limits_agree_with_matpower():
    # MATPOWER 8.1: runpf('case118') with pf.enforce_q_lims = 1.
    assert gb.power_flow(gb.load("ieee118"), q_limits=True).loss_mw == pytest.approx(
        132.480749, abs=1e-5
    )


def test_infinite_q_limits_hold_nothing(ieee14):
    net = ieee14.edit(generators={"q_min_mvar": -np.inf, "q_max_mvar": np.inf})
    assert gb.power_flow(net, q_limits=True).loss_mw == pytest.approx(MATPOWER.loss_mw["case14"])


def test_a_stiff_regulator_is_solved_from_a_flat_start():
    net = gb.load("ieee34")
    assert gb.power_flow(net, flat=True).buses.vm_pu.to_numpy() == pytest.approx(
        net.buses.vm_pu, abs=1e-6
    )


def test_a_solution_with_a_branch_past_its_peak_is_not_preferred():
    net = lossless_line().edit(buses={"type": [3, 2], "va_deg": [0, -170]})
    net = net.edit(
        generators={
            **{name: np.repeat(column, 2) for name, column in net.generators.columns().items()},
            "bus": [1, 2],
        }
    )
    assert gb.power_flow(net).buses.va_deg[2] == pytest.approx(-np.degrees(np.arcsin(0.1)))


def test_a_bus_switches_back_from_its_q_limit():
    """Buses 2 and 3 fight and both pass a limit; with 2 held, 3 has no need to absorb."""
    net = gb.Network(
        buses={"number": [1, 2, 3], "type": [3, 2, 2], "q_load_mvar": [0, 0, 10]},
        generators={
            "bus": [1, 2, 3],
            "vm_pu": [1, 1.05, 1],
            "q_max_mvar": [999, 5, 50],
            "q_min_mvar": [-999, -50, -20],
        },
        branches={"from_bus": [1, 2], "to_bus": [3, 3], "x_pu": 0.05},
    )
    free = gb.power_flow(net).generators.q_mvar
    assert free[2] > 5 and free[3] < -20
    flow = gb.power_flow(net, q_limits=True)
    assert flow.generators.q_mvar[2] == pytest.approx(5)
    assert flow.buses.vm_pu[3] == pytest.approx(1)


@given(networks, st.floats(0, 15))
def test_a_limited_bus_is_at_its_set_point_or_on_the_right_side_of_it(net, limit):
    net = net.edit(generators={"q_max_mvar": limit, "q_min_mvar": -limit})
    flow = gb.power_flow(net, q_limits=True)
    for row, unit in flow.generators.iloc[1:].iterrows():
        above = flow.buses.vm_pu[unit.bus] - net.generators.vm_pu[row - 1]
        assert abs(unit.q_mvar) <= limit + 1e-4
        assert abs(above) < 1e-6 or unit.q_mvar == pytest.approx(-np.sign(above) * limit, abs=1e-4)


def test_a_distributed_slack_follows_its_weights(ieee14):
    net = with_loads_times(ieee14, 1.2)
    flow = gb.power_flow(net, distributed_slack={2: 1, 3: 3})
    extra = flow.generators.p_mw.to_numpy() - net.generators.p_mw
    imbalance = 1.2 * 259 + flow.loss_mw - net.generators.p_mw.sum()
    assert extra == pytest.approx(imbalance * np.array([0, 0.25, 0.75, 0, 0]), abs=1e-5)


def test_each_island_shares_its_own_imbalance_by_capacity(every_convention):
    units = every_convention.generators
    extra = gb.power_flow(every_convention, distributed_slack=True).generators.p_mw - units.p_mw
    per_capacity = (extra[[2, 3, 5, 6, 7]] / units.p_max_mw[[1, 2, 4, 5, 6]]).to_numpy()
    assert per_capacity == pytest.approx(per_capacity[0]) and per_capacity[0] != 0
    assert extra[10] == pytest.approx(EVERY_CONVENTION["pf"]["p_mw"][9] - 40, abs=1e-5)


@pytest.mark.parametrize("weights", [{9: 1}, {1: -1}, {1: 0}])
def test_bad_weights_are_refused(ieee14, weights):
    with pytest.raises(gb.InputError, match="distributed_slack"):
        gb.power_flow(ieee14, distributed_slack=weights)


@pytest.mark.parametrize("error", [1e-3, np.nan])
@pytest.mark.parametrize(
    "part", ["vm_pu", "va_deg", "generator_mva", "from_mva", "to_mva", "dc_from_mva", "dc_to_mva"]
)
def test_the_physics_check_sees_an_error_anywhere(every_convention, part, error):
    point = gb.power_flow(every_convention).point
    assert check_point(every_convention, point).balanced
    spoiled = getattr(point, part).copy()
    spoiled[1 if part == "generator_mva" else 0] += error
    assert not check_point(every_convention, replace(point, **{part: spoiled})).balanced


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "gauss-seidel", "distributed_slack": True}, "'gauss-seidel' has no distrib"),
        ({"method": "fast-decoupled", "distributed_slack": {1: 1}}, "'fast-decoupled' has no"),
        ({"method": "kronecker", "specify": {"vm:2": 1}, "q_limits": True}, "without Q limits"),
        ({"method": "kronecker", "specify": {"vm:2": 1, "VM:2": 1.1}}, "twice"),
        ({"method": "kronecker", "specify": {"vm:2": "high"}}, "vm:2 must be .* a finite value"),
    ],
)
def test_what_a_method_cannot_take_is_refused(ieee14, options, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.power_flow(ieee14, **options)


def test_the_command_line_lists_every_method(cli):
    words = cli("pf", "--help").out
    assert [name for name in flow_api.METHODS if name not in words] == []


def test_a_solver_that_claims_too_much_is_not_believed(ieee14, monkeypatch):
    def stay(_equations, start, _injection):
        return newton_module.Flow(start, (0.0,))

    monkeypatch.setitem(flow_api.METHODS, "newton", flow_api.FlowMethod("newton", stay))
    result = gb.power_flow(ieee14)
    assert result.status == "not_converged" and "fails the physics check" in result.message
