"""Each test spoils the model or its answer, in a way that the model itself cannot see."""

from dataclasses import replace

import pytest
from scheduling_cases import CHEAP_AND_DEAR, PAID_TO_RUN, QUADRATIC, battery, two_buses
from support import spoil

import gridbound as gb
from gridbound.api.optimum.series import together
from gridbound.solvers.scheduling import directions, warm

RISING = {"hours": [1, 2], "p_load:2": [50, 200]}
UNIT = battery(power_mw=40, energy_mwh=20, charge_efficiency=0.9, initial_mwh=5)


def refusal(net, profiles, **links):
    result = gb.optimal_power_flow_series(net, profiles, **links)
    assert result.status == "not_converged" and result.objective is None
    assert result.steps.objective.isna().equals(result.steps.status != "solved")
    return result.message


def edit_models(monkeypatch, edit):
    def edited(model):
        edit(model)
        return model

    spoil(monkeypatch, together, "window_model", edited)


def unweighted(model):
    model.objective.expr = sum(step.objective.expr for step in model.step.values())


def without_losses(model):
    model.energy_balance[0, 1] = (
        model.energy[0, 1] == 0.05 + model.charge[0, 1] - model.discharge[0, 1]
    )


def more_power(model):
    model.energy[0, 1].setub(1)
    model.charge[0, 1].setub(0.6)


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (without_losses, "but its power leaves"),
        (lambda model: model.energy[0, 1].setub(0.3), "has room for 20 MWh"),
        (lambda model: model.energy[1, 1].setlb(0), "must keep 5 MWh"),
        (more_power, "exceeds limits"),
        (unweighted, "the solver's objective is"),
        (lambda model: model.step[1].p_load[2].set_value(1.9), "physics check"),
        (lambda model: setattr(model.step[0].objective, "expr", 0.0), "the solver's objective is"),
    ],
)
def test_a_wrong_model_of_storage_or_cost_is_rejected(monkeypatch, edit, fault):
    assert gb.optimal_power_flow_series(QUADRATIC, RISING, storage=UNIT).solved
    edit_models(monkeypatch, edit)
    assert fault in refusal(QUADRATIC, RISING, storage=UNIT)


@pytest.mark.parametrize("loads", [[50, 150], [150, 50]])
def test_a_broken_ramp_is_rejected(monkeypatch, loads):
    edit_models(monkeypatch, lambda model: model.ramp_limit.deactivate())
    assert "its ramp allows 30 MW" in refusal(
        CHEAP_AND_DEAR, {"hours": 1, "p_load:2": loads}, ramps={1: 30}
    )


def test_a_ramp_that_is_too_tight_has_no_price(monkeypatch):
    def tighter(model):
        model.ramp_limit[1, 1] = model.step[1].p_gen[1] - model.step[0].p_gen[1] <= 0.2

    edit_models(monkeypatch, tighter)
    assert "10 MW of it are unused" in refusal(CHEAP_AND_DEAR, RISING, ramps={1: 30})


@pytest.mark.parametrize(
    ("forgotten", "fault"), [("p_mw", "its ramp allows"), ("energy_mwh", "its power leaves")]
)
def test_a_state_that_is_not_carried_on_is_rejected(monkeypatch, forgotten, fault):
    build = together.window_model

    def forgetful(horizon, window):
        return build(horizon, replace(window, **{forgotten: getattr(horizon.whole, forgotten)}))

    monkeypatch.setattr(together, "window_model", forgetful)
    links = {"storage": UNIT, "ramps": {1: 30}, "window_h": 1}
    assert fault in refusal(CHEAP_AND_DEAR, RISING, **links)


def test_charging_and_discharging_at_once_is_rejected(monkeypatch):
    monkeypatch.setattr(directions, "LEAST_WASTE_PU", 100)
    assert "but its power leaves" in refusal(
        PAID_TO_RUN, {"hours": 1, "p_load:2": [100]}, storage=UNIT
    )


def test_more_than_is_available_is_rejected(monkeypatch):
    net = two_buses(((0, 30), 0, 400), ((0,), 0, 80))
    edit_models(monkeypatch, lambda model: model.step[0].p_gen[2].setub(0.8))
    assert "p_max of generator 2" in refusal(net, {"hours": 1, "p_gen:2": [40, 60]}, ramps=100)


def test_a_warm_answer_that_is_wrong_is_not_kept(monkeypatch):
    spoil(monkeypatch, warm, "answer_of", lambda answer: replace(answer, prices=2 * answer.prices))
    assert gb.optimal_power_flow_series(QUADRATIC, RISING).lmp[2].tolist() == pytest.approx(
        [20, 50]
    )
