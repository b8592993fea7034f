import pickle

import cloudpickle
import numpy as np
import pyomo.environ as pyo
import pytest
from support import WSCC9_RATINGS, with_loads_times, without_branch

import gridbound as gb
from gridbound.models import add_scenario, opf

LOST = 8


@pytest.fixture(scope="module")
def net():
    return gb.load("wscc9").edit(branches={"rate_mva": WSCC9_RATINGS})


def secured(net, edit=lambda _model: None, edit_after=lambda _model: None, **options):
    model = opf(net, **options)
    edit(model)
    add_scenario(model, without_branch(net, LOST))
    edit_after(model)
    result = gb.solve(model)
    assert result.solved, result.message
    return result


def outage_flow(result, lost=LOST):
    return gb.power_flow(without_branch(result.to_network(), lost), distributed_slack=True)


def raise_loads(model):
    for bus in model.buses:
        model.p_load[bus] = 1.1 * model.p_load[bus].value


@pytest.mark.parametrize("when", ["edit", "edit_after"])
def test_a_scenario_follows_the_loads_of_the_model(net, when):
    result = secured(net, **{when: raise_loads})
    heavier = net.edit(buses={"p_load_mw": 1.1 * net.buses.p_load_mw})
    assert result.objective == pytest.approx(secured(heavier).objective, rel=1e-7)
    assert not outage_flow(result).check.violations


def test_a_network_from_a_result_does_not_raise_the_loads_twice(net):
    model = opf(net)
    raise_loads(model)
    block = add_scenario(model, without_branch(gb.solve(model).to_network(), LOST))
    assert block.p_load[5].value == pytest.approx(1.1 * 1.25)


def test_other_loads_in_the_scenario_are_added_to_those_of_the_model(net):
    model = opf(net)
    block = add_scenario(model, with_loads_times(net, 1.05))
    model.p_load[5] = 1.0
    assert block.p_load[5].value == pytest.approx(1.0 + 0.05 * 1.25)
    block.p_load[5] = 0.7
    assert pyo.value(block.p_load[5]) == 0.7 and gb.solve(model).solved


def test_a_price_counts_the_load_in_every_state(net):
    def costs(change_mw):
        load = net.buses.p_load_mw + change_mw * (net.buses.number == 7)
        return secured(net.edit(buses={"p_load_mw": load})).objective

    assert secured(net).buses.lmp[7] == pytest.approx((costs(0.1) - costs(-0.1)) / 0.2, rel=1e-4)


@pytest.mark.parametrize("formulation", ["polar", "rectangular"])
def test_free_taps_and_shifts_are_those_of_the_scenario_too(net, formulation):
    ratios = {"tap": [1, 0, 0, 1, 0, 0, 1, 0, 0], "shift_deg": [0, 3, 0, 0, 0, 0, 0, 0, 0]}
    net = net.edit(branches=ratios)
    model = opf(net, formulation=formulation, taps=True, phase_shifts=True)
    block = add_scenario(model, without_branch(net, LOST))
    result = gb.solve(model)
    flow = outage_flow(result)
    assert abs(result.branches.tap - 1).max() > 0.005 and not flow.check.violations
    assert 100 * block.q_from[1].value == pytest.approx(flow.branches.q_from_mvar[1], abs=1e-4)


def switch_off_ratings(model):
    model.flow_limit_from.deactivate()
    model.del_component(model.flow_limit_to)


def test_limits_that_the_model_leaves_out_are_left_out_of_the_scenario(net):
    unrated = secured(net.edit(branches={"rate_mva": 0})).objective
    assert unrated < secured(net).objective - 1
    for result in (secured(net, omit=["flow_limits"]), secured(net, switch_off_ratings)):
        assert result.objective == pytest.approx(unrated, rel=1e-7)
        assert "in scenario_1" in result.warnings[0]


def test_a_moved_limit_is_moved_in_the_scenario(net):
    def higher_floor(model):
        model.vm[5].setlb(1.02)

    floors = np.where(net.buses.number == 5, 1.02, net.buses.vm_min_pu)
    assert secured(net, higher_floor).objective == pytest.approx(
        secured(net.edit(buses={"vm_min_pu": floors})).objective, rel=1e-7
    )
    assert outage_flow(secured(net)).buses.vm_pu[5] < 1.02 - 1e-3


def test_a_replaced_block_holds_in_the_scenario_with_the_parameters_of_the_model(net):
    def active_power_limits(model):
        model.most = pyo.Param(initialize=2.0, mutable=True)
        model.p_limit = pyo.Constraint(
            model.branches, rule=lambda m, row: (-m.most, m.p_from[row], m.most)
        )

    result = secured(
        net,
        edit_after=lambda model: model.most.set_value(1.3),
        replace={"flow_limits": active_power_limits},
    )
    assert abs(outage_flow(result).branches.p_from_mw).max() == pytest.approx(130, abs=1e-3)


def test_a_load_that_depends_on_voltage_sees_that_of_the_scenario(net):
    def as_impedances(model):
        for name, load in (("p_load", net.buses.p_load_mw), ("q_load", net.buses.q_load_mvar)):
            drawn = {bus: load[bus - 1] / 100 * model.vm_squared[bus] for bus in model.buses}
            model.add_component(name, pyo.Expression(model.buses, initialize=drawn))

    shunts = {"g_shunt_mw": net.buses.p_load_mw, "b_shunt_mvar": -net.buses.q_load_mvar}
    as_shunts = net.edit(buses={"p_load_mw": 0, "q_load_mvar": 0, **shunts})
    assert secured(net, replace={"loads": as_impedances}).objective == pytest.approx(
        secured(as_shunts).objective, rel=1e-7
    )


def test_a_model_with_scenarios_can_be_cloned_and_pickled(net):
    model = opf(net, replace={"angle_limits": lambda _model: None})
    add_scenario(model, without_branch(net, LOST))
    for copy in (model.clone(), pickle.loads(cloudpickle.dumps(model))):
        raise_loads(copy)
        assert copy.scenario_1.p_load[5].value == pytest.approx(1.1 * 1.25)
        assert add_scenario(copy, net).name == "scenario_2"
    assert model.scenario_1.p_load[5].value == pytest.approx(1.25)


def test_a_unit_that_only_the_scenario_has_is_refused(net):
    model = opf(net.edit(generators={"in_service": [True, True, False]}))
    with pytest.raises(gb.InputError, match=r"generator 3 .* not in the model"):
        add_scenario(model, net)
