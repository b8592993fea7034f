"""Each test spoils a model, or one part of a solver's answer to it."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import WSCC9_RATINGS, without_branch

import gridbound as gb
from gridbound.solvers.ipopt_opf import opf as ipopt_opf


@pytest.fixture(scope="module")
def net():
    return gb.load("wscc9").edit(branches={"rate_mva": WSCC9_RATINGS})


@pytest.fixture
def model(net):
    model = gb.models.opf(net)
    model.reserve = pyo.Var(bounds=(0, 0.3), initialize=0.1)
    model.cap = pyo.Constraint(expr=pyo.exp(model.p_gen[3]) + model.reserve <= 2.4)
    model.objective.expr -= 50 * pyo.log(1 + 100 * model.reserve)
    gb.models.add_scenario(model, without_branch(net, 8))
    return model


def spoil_ipopt(monkeypatch, spoil, is_chosen=lambda _model: True):
    honest = ipopt_opf.run_ipopt

    def run(model, *arguments, **options):
        found = honest(model, *arguments, **options)
        return replace(found, solution=spoil(found.solution)) if is_chosen(model) else found

    monkeypatch.setattr(ipopt_opf, "run_ipopt", run)


def shifted(numbers, owners, name, step):
    def spoil(solution):
        is_it = np.array([member.name == name for member in getattr(solution, owners)])
        assert is_it.any()
        return replace(solution, **{numbers: getattr(solution, numbers) + step * is_it})

    return spoil


SPOILS = {
    "a user's variable": (shifted("values", "variables", "reserve", 0.01), "model by 0.01: cap"),
    "a scenario": (shifted("values", "variables", "scenario_1.vm[5]", 1e-3), "scenario_1"),
    "objective": (lambda s: replace(s, objective=s.objective / 2), "solver's objective"),
    "prices": (lambda s: replace(s, duals=-3 * s.duals), "KKT residual"),
    "a user's price": (shifted("duals", "constraints", "cap", -50), "KKT residual"),
    "a scenario's price": (
        shifted("duals", "constraints", "scenario_1.p_balance[5]", 100),
        "at scenario_1.",
    ),
    "a bound's price": (shifted("lower_duals", "variables", "p_gen[1]", 100), None),
}


def test_a_sound_answer_is_stationary(model):
    result = gb.solve(model)
    assert result.solved and result.check.max_stationarity < 1e-6
    assert "cap" in set(result.binding.element)


@pytest.mark.parametrize("name", [name for name, (_, cause) in SPOILS.items() if cause])
def test_a_spoiled_answer_is_rejected_and_not_loaded(model, monkeypatch, name):
    spoil, cause = SPOILS[name]
    spoil_ipopt(monkeypatch, spoil)
    result = gb.solve(model)
    assert result.status == "not_converged" and cause in result.message
    assert model.reserve.value == 0.1


def test_the_price_of_a_distant_bound_is_never_reported(model, monkeypatch):
    spoil_ipopt(monkeypatch, SPOILS["a bound's price"][0])
    assert "p_min" not in set(gb.solve(model).binding.limit)


def test_an_optimum_under_a_tighter_bound_is_rejected(model, monkeypatch):
    def then_widen(solution):
        model.p_gen[2].setub(3.0)
        return solution

    model.p_gen[2].setub(1.0)
    spoil_ipopt(monkeypatch, then_widen)
    assert "at p_gen[2]" in gb.solve(model).message


@pytest.mark.parametrize("component", ["p_balance", "q_balance", "q_to_law"])
def test_a_scenario_with_a_law_switched_off_is_not_solved(model, component):
    model.scenario_1.component(component)[5].deactivate()
    result = gb.solve(model)
    assert "fails the physics check" in result.message and "in scenario_1" in result.message
    assert not result.check.balanced


def test_a_limit_that_a_scenario_states_wrongly_is_found(model):
    block = model.scenario_1
    for limit in (block.flow_limit_from[6], block.flow_limit_to[6]):
        limit.set_value(0.5 * limit.body <= limit.upper)
    model.cap.deactivate()
    assert "branch 6 (8-7) in scenario_1" in gb.solve(model).message


def test_a_scenario_that_is_switched_off_as_a_whole_is_no_state(model):
    model.scenario_1.deactivate()
    assert gb.solve(model).solved


def has_scenarios(model):
    return hasattr(model, "scenario_1")


@pytest.mark.parametrize("dispatch", [gb.n_minus_1_dispatch, gb.robust_dispatch])
@pytest.mark.parametrize("name", ["a scenario", "objective", "prices"])
def test_a_spoiled_hedge_is_rejected(net, monkeypatch, dispatch, name):
    spoil, cause = SPOILS[name]
    spoil_ipopt(monkeypatch, spoil, has_scenarios)
    result = dispatch(net)
    assert (result.status, result.premium) == ("not_converged", None) and cause in result.message


def test_a_correction_that_moves_a_unit_too_far_is_none(net, monkeypatch):
    from gridbound.api.optimum import outage_judge

    honest = outage_judge.corrected_point
    monkeypatch.setattr(outage_judge, "corrected_point", lambda outage, _mw: honest(outage, 500))
    assert gb.n_minus_1_dispatch(net, redispatch_mw=1).premium > 1


def test_a_diagnosis_from_an_unbalanced_point_is_none(net, monkeypatch):
    spoil = shifted("values", "variables", "vm[5]", 0.01)
    spoil_ipopt(monkeypatch, spoil, lambda model: hasattr(model, "shed"))
    result = gb.optimal_power_flow(net.edit(branches={"rate_mva": 50}))
    assert result.diagnosis.empty and "no diagnosis was found" in result.warnings
