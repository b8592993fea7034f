"""A power flow that is balanced, but is not the one that was asked for, is rejected."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import networks, read_off, with_loads_times

import gridbound as gb
from gridbound.api import flow as api
from gridbound.cases.network.flow_problem import FlowAnswer, FlowProblem
from gridbound.verify.flow import verify_flow

QV_BUS = {"method": "kronecker", "specify": {"vm:14": 1.03}, "release": ["p:14"]}


def answered_with(monkeypatch, other, net, **options):
    """The result for `net` when the solver hands back the point of the result `other`."""
    assert other.solved
    answer = FlowAnswer(other.network, other.point, (0.0,))
    monkeypatch.setattr(api, "answer_flow", lambda *_: answer)
    return gb.power_flow(net, **options)


def corrupted(monkeypatch, net, part, rows, change, **options):
    sound = gb.power_flow(net, **options)
    values = getattr(sound.point, part).copy()
    values[rows] += change
    spoiled = replace(sound, point=replace(sound.point, **{part: values}))
    return answered_with(monkeypatch, spoiled, net, **options)


def assert_rejected(result, words, is_balanced=True):
    assert (result.status, result.loss_mw) == ("not_converged", None)
    assert words in result.message
    assert result.check.balanced == is_balanced


def nudged(net, table, column, row, change):
    values = getattr(getattr(net, table), column).copy()
    values[row] += change
    return net.edit(**{table: {column: values}})


@pytest.fixture
def mixed():
    """Bus 2 holds its voltage with two units, and the two units of bus 3 hold none."""
    return gb.Network(
        buses={"number": [1, 2, 3], "type": [3, 2, 1], "p_load_mw": [0, 20, 90], "q_load_mvar": 15},
        generators={
            "bus": [1, 1, 2, 2, 3, 3],
            "p_mw": [0, 10, 20, 10, 5, 5],
            "q_mvar": [0, 0, 0, 0, 2, 3],
            "p_max_mw": [100, 50, 40, 20, 10, 30],
            "q_min_mvar": [-np.inf, -10, -10, -30, -9, -9],
            "q_max_mvar": [np.inf, 10, 20, 60, 9, 9],
        },
        branches={"from_bus": [1, 2], "to_bus": [2, 3], "r_pu": 0.01, "x_pu": 0.05},
    )


@pytest.mark.parametrize(
    ("table", "column", "row", "change", "words"),
    [
        ("generators", "vm_pu", 2, 1e-5, "the voltage of bus 3 is 1.01001 pu and should be 1.01"),
        ("generators", "vm_pu", 0, -1e-5, "the voltage of bus 1"),
        ("buses", "va_deg", 0, 1e-3, "the angle of bus 1 is 0.001 deg and should be 0"),
        ("generators", "p_mw", 1, 1e-3, "of generator 2 (bus 2) is 40.001 MW and should be 40"),
    ],
)
def test_the_flow_of_other_set_points(ieee14, monkeypatch, table, column, row, change, words):
    other = gb.power_flow(nudged(ieee14, table, column, row, change))
    assert_rejected(answered_with(monkeypatch, other, ieee14), words)


@pytest.mark.parametrize(
    ("column", "words"), [("p_from_mw", "the transfer of DC line 1"), ("vm_to_pu", "the voltage")]
)
def test_the_flow_of_other_dc_set_points(every_convention, monkeypatch, column, words):
    other = gb.power_flow(nudged(every_convention, "dc_lines", column, 0, 0.01))
    assert_rejected(answered_with(monkeypatch, other, every_convention), words)


@pytest.mark.parametrize(
    ("asked", "answered"),
    [(False, True), (True, False), ({2: 1, 3: 3}, {2: 1, 3: 3.01}), ({2: 1}, {1: 1})],
)
def test_other_shares_of_the_slack(ieee14, monkeypatch, asked, answered):
    net = with_loads_times(ieee14, 1.2)
    other = gb.power_flow(net, distributed_slack=answered)
    result = answered_with(monkeypatch, other, net, distributed_slack=asked)
    assert_rejected(result, "the active power of generator")


@pytest.mark.parametrize(
    ("rows", "change", "words"),
    [
        ([0, 1], 0.01, "the active power of generator 2 (bus 1)"),
        ([4, 5], 0.01j, "the reactive power of generator"),
        ([2, 3], 0.01j, "the units of bus 2 do not share"),
        ([0, 1], 0.01j, "the units of bus 1 do not share"),
    ],
)
def test_power_moved_between_the_units_of_a_bus(mixed, monkeypatch, rows, change, words):
    result = corrupted(monkeypatch, mixed, "generator_mva", rows, np.array([change, -change]))
    assert_rejected(result, words)


def test_an_angle_that_is_a_whole_turn_out(ieee14, monkeypatch):
    assert_rejected(corrupted(monkeypatch, ieee14, "va_deg", 13, 360), "the angle of bus 14")


def test_a_voltage_at_a_bus_that_is_out_of_service(every_convention, monkeypatch):
    dead = ~every_convention.topology.bus_on
    assert_rejected(corrupted(monkeypatch, every_convention, "vm_pu", dead, 1), "should be 0")


@pytest.mark.parametrize("options", [{}, QV_BUS])
@pytest.mark.parametrize("error", [1e-3, np.nan, np.inf])
@pytest.mark.parametrize("part", ["vm_pu", "va_deg", "generator_mva", "from_mva"])
def test_a_point_that_is_not_balanced(ieee14, monkeypatch, part, error, options):
    result = corrupted(monkeypatch, ieee14, part, 0, error, **options)
    assert_rejected(result, "fails the physics check", is_balanced=False)
    assert result.to_dict()["buses"] == []


def test_the_loss_is_the_verifiers_own(ieee14, monkeypatch):
    """Each flow is within the tolerance, but together they would add 0.001 MW."""
    result = corrupted(monkeypatch, ieee14, "from_mva", slice(None), 5e-5)
    assert result.loss_mw == pytest.approx(result.generators.p_mw.sum() - 259, abs=1e-6)


def test_q_limits_that_were_ignored_or_not_asked_for(monkeypatch):
    net = gb.load("ieee118")
    free, limited = gb.power_flow(net), gb.power_flow(net, q_limits=True)
    assert "off the voltage set point: buses 19, 32, 34, 92, 103 and 1 more" in limited.warnings[0]
    assert_rejected(answered_with(monkeypatch, free, net, q_limits=True), "Q limits of -15 and 40")
    assert_rejected(answered_with(monkeypatch, limited, net), "the voltage of bus 103")


@pytest.mark.parametrize("q_mvar", [[20, 60], [-10, -30], [5, 15]])
def test_a_bus_that_gave_up_its_voltage_for_no_reason(mixed, monkeypatch, q_mvar):
    """At Qmax above its set point, at Qmin below it, and at neither limit."""
    as_load_bus = mixed.edit(
        buses={"type": [3, 1, 1]}, generators={"q_mvar": [0, 0, *q_mvar, 2, 3]}
    )
    result = answered_with(monkeypatch, gb.power_flow(as_load_bus), mixed, q_limits=True)
    assert_rejected(result, "with Q limits of -40 and 80")


def test_a_reference_is_not_limited(ieee14, monkeypatch):
    other = gb.power_flow(nudged(ieee14, "generators", "vm_pu", 0, 0.005), q_limits=True)
    result = answered_with(monkeypatch, other, ieee14, q_limits=True)
    assert_rejected(result, "the voltage of bus 1")


def test_a_specified_quantity_that_is_missed(ieee14, monkeypatch):
    other = gb.power_flow(ieee14, **QV_BUS | {"specify": {"vm:14": 1.031}})
    result = answered_with(monkeypatch, other, ieee14, **QV_BUS)
    assert_rejected(result, "vm:14 is 1.031 pu and should be 1.03")


@pytest.mark.parametrize(
    "quantity", ["va:14", "va:14-9", "p:14-9", "q:9-14", "s:9-14", "i:14-9", "ia:9-14", "loss"]
)
def test_any_kind_that_is_specified_and_met_is_accepted(ieee14, quantity):
    heavier = gb.power_flow(nudged(ieee14, "buses", "p_load_mw", 13, 3))
    specify = pd.Series({quantity: read_off(heavier, quantity)})
    flow = gb.power_flow(ieee14, **QV_BUS | {"specify": specify})
    assert flow.solved and flow.network.buses.p_load_mw[13] == pytest.approx(17.9, abs=1e-3)


def test_a_load_that_was_not_released(ieee14, monkeypatch):
    other = gb.power_flow(ieee14, **QV_BUS | {"release": ["q:14"]})
    result = answered_with(monkeypatch, other, ieee14, **QV_BUS)
    assert_rejected(result, "at bus 14", is_balanced=False)


@pytest.mark.parametrize("specify", [{"vm:14": -1.03}, {"va:14": 165}])
def test_a_root_that_only_the_quadratic_form_has(ieee14, specify):
    """The method squares a magnitude, and states an angle only up to half a turn."""
    assert_rejected(gb.power_flow(ieee14, **QV_BUS | {"specify": specify}), "and should be")


def test_a_released_injection_leaves_the_other_units_their_shares(mixed):
    options = {"specify": {"p:2-3": 70}, "release": ["p:3"], "distributed_slack": True}
    flow = gb.power_flow(mixed, method="kronecker", **options)
    extra = (flow.generators.p_mw - mixed.generators.p_mw) / mixed.generators.p_max_mw
    assert extra[[2, 3, 4, 6]].to_numpy() == pytest.approx(extra[1]) and extra[1] > 0.1
    assert gb.power_flow(flow.network).branches.p_from_mw[2] == pytest.approx(70)


@given(networks, st.booleans(), st.booleans(), st.sampled_from(["p_mw", "vm_pu"]))
def test_a_flow_passes_for_its_own_network_alone(net, distributed, q_limits, column):
    flow = gb.power_flow(net, distributed_slack=distributed, q_limits=q_limits)
    assert flow.solved
    other = nudged(net, "generators", column, -1, 0.01)
    problem = FlowProblem.of(other, distributed, q_limits)
    # A lone generator takes the whole imbalance, whatever its set point.
    is_same_flow = column == "p_mw" and len(net.generators) == 1
    status = verify_flow(problem, FlowAnswer(other, flow.point)).verdict["status"]
    assert status == ("solved" if is_same_flow else "not_converged")
