import pyomo.environ as pyo
import pytest
from scheduling_cases import CHEAP_AND_DEAR, PAID_TO_RUN, QUADRATIC, battery

import gridbound as gb

RISING = {"hours": 1, "p_load:2": [50, 150]}


def outputs(model, unit=1):
    assert gb.solve(model).solved
    return [100 * step.p_gen[unit].value for step in model.step.values()]


def test_a_block_can_be_left_out():
    def model(**edits):
        return gb.models.opf_series(CHEAP_AND_DEAR, RISING, ramps={1: 30}, **edits)

    assert outputs(model()) == pytest.approx([50, 80], abs=1e-3)
    assert outputs(model(omit="ramps")) == pytest.approx([50, 150], abs=1e-3)


def test_storage_that_is_left_out_gives_nothing():
    model = gb.models.opf_series(QUADRATIC, RISING, storage=battery(), omit=["storage"])
    assert outputs(model) == pytest.approx([50, 150], abs=1e-3)


def test_a_block_can_be_replaced():
    def end_with_40_mwh(model):
        model.kept = pyo.Constraint(expr=model.energy[1, 1] == 0.4)

    edits = {"replace": {"final_energy": end_with_40_mwh}, "formulation": "rectangular"}
    model = gb.models.opf_series(QUADRATIC, RISING, storage=battery(), **edits)
    assert outputs(model) == pytest.approx([120, 120], abs=1e-3)


def test_a_block_of_the_opf_is_edited_in_every_step():
    net = CHEAP_AND_DEAR.edit(branches={"rate_mva": 40})
    assert max(outputs(gb.models.opf_series(net, RISING))) <= 40
    model = gb.models.opf_series(net, RISING, omit=["flow_limits"])
    assert outputs(model) == pytest.approx([50, 150], abs=1e-3)
    with pytest.raises(gb.InputError, match=r"unknown block 'ramp'.* ramps,.* flow_limits"):
        gb.models.opf_series(net, RISING, omit=["ramp"])


def test_charging_and_discharging_at_once_is_named():
    unit = battery(energy_mwh=18, charge_efficiency=0.9)
    model = gb.models.opf_series(PAID_TO_RUN, {"hours": 1, "p_load:2": [100]}, storage=unit).clone()
    assert "charge[0,1] and discharge[0,1]" in gb.solve(model).warnings[0]
    model.discharge[0, 1].fix(0)
    assert not gb.solve(model).warnings
