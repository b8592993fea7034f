"""Each answer of the stability solvers is corrupted in turn, and must be rejected."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridbound as gb
from gridbound.api.stability import methods, simulation
from gridbound.cases.dynamics.answers import ANGLE, FIELD, SPEED, ClearingAnswer
from gridbound.cases.dynamics.problem import SteadyStates
from gridbound.cases.network import limits
from gridbound.solvers.stability import limit_excess, margins, simulator
from gridbound.solvers.stability.search import SafestSearch
from gridbound.solvers.stable_opf import cheapest

WSCC9 = gb.load("wscc9")
FAULT = {"fault": 7, "trip": "5-7", "clear_s": 0.1, "duration_s": 1.0}
ONE_FAULT = {
    "contingencies": {"fault_bus": [7], "trip": ["5-7"], "clear_s": [0.1]},
    "duration_s": 1.0,
}
SHORT = {
    "lude": {"iterations": 5, "refine": False},
    "grasp": {"iterations": 1, "halvings": 0, "refine": False},
    "ipopt": None,
}


def corrupt(monkeypatch, owner, name, change):
    honest = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: change(honest(*given, **named)))


def assert_rejected(result, words):
    assert result.status == "not_converged" and words in result.message
    assert result.stable is None and result.margin_mw is None and result.curves.empty
    assert result.to_dict()["margins"] == []


def with_states(change):
    def corrupted(answer):
        change(answer.swings[-1].states[0])
        return answer

    return corrupted


def scaled_margins(factor):
    return lambda answer: replace(answer, margin_pu=factor * answer.margin_pu)


def with_witnesses(change):
    return lambda answer: replace(answer, witnesses=[change(batch) for batch in answer.witnesses])


def nudge_an_angle(states):
    states[40, ANGLE, 1] += 1e-3


def shift_the_start(states):
    states[:, ANGLE, 2] += 0.01


def break_off(states):
    states[50:] = np.nan


def stand_still(states):
    states[:] = states[0]


def both_at_near(batch):
    rows = np.tile(np.arange(len(batch.units)), 2)
    swings = batch.swings
    return replace(
        batch, swings=replace(swings, start=swings.start[rows], states=swings.states[rows])
    )


def off_balance(batch):
    batch.swings.start.voltage[:, 4] *= 1.001
    return batch


def slower_witness(batch):
    batch.swings.states[:, :, SPEED] *= 0.99
    return batch


CORRUPTIONS = [
    (with_states(nudge_an_angle), "the rotor angle of generator 2 (bus 2) is off by 0.001"),
    (with_states(shift_the_start), "does not start at rest"),
    (with_states(break_off), "breaks off while synchronism is kept"),
    (with_states(stand_still), "breaks the machines' equations"),
    (lambda answer: replace(answer, swings=answer.swings[:-1]), "does not cover every contingency"),
    (scaled_margins(1.01), "its witness is at another output"),
    (scaled_margins(0.99), "its witness is at another output"),
    (scaled_margins(-1), "but the point is stable"),
    (scaled_margins(np.nan), "not a number"),
    (lambda answer: replace(answer, examined=answer.examined & [True, False, True]), "move most"),
    (lambda answer: replace(answer, witnesses=[]), "has no witness"),
    (with_witnesses(both_at_near), "the verdict does not change there"),
    (with_witnesses(off_balance), "no power flow of that redispatch"),
    (with_witnesses(slower_witness), "breaks the machines' equations"),
]


@pytest.mark.parametrize(("change", "words"), CORRUPTIONS)
def test_a_corrupted_simulation_or_margin_is_rejected(monkeypatch, change, words):
    corrupt(monkeypatch, simulation, "assess", change)
    assert_rejected(gb.simulate(WSCC9, **FAULT), words)
    assert_rejected(gb.stability_margins(WSCC9, **ONE_FAULT), words)


@pytest.mark.parametrize(
    ("model", "parameter"),
    [("classical", "inertia"), ("classical", "reactance")]
    + [("two-axis", name) for name in ("d_rate", "q_gap", "saliency", "gain", "regulation")],
)
def test_a_simulator_with_a_parameter_wrong_by_one_percent_is_rejected(
    monkeypatch, model, parameter
):
    def mistaken(own):
        own.machines = own.grid.machines = own.machines.copy()
        own.machines[parameter] *= 1.01
        return own

    corrupt(monkeypatch, simulation, "Simulator", mistaken)
    assert_rejected(
        gb.simulate(WSCC9, model=model, **FAULT), "the trajectory (fault at 7, trip 5-7)"
    )


def test_a_line_that_the_simulator_does_not_trip_is_noticed(monkeypatch):
    def untripped(own):
        own.grid.admittance[0] = own.grid.admittance[-1]
        return own

    corrupt(monkeypatch, simulation, "Simulator", untripped)
    assert_rejected(gb.simulate(WSCC9, **FAULT), "breaks the machines' equations")


def test_a_field_voltage_that_is_not_the_exciters_is_rejected(monkeypatch):
    def frozen(states):
        states[:, FIELD] = states[0, FIELD]

    corrupt(monkeypatch, simulation, "assess", with_states(frozen))
    assert_rejected(gb.simulate(WSCC9, model="two-axis", **FAULT), "the field voltage of generator")


def test_steps_that_are_too_long_are_rejected(monkeypatch):
    monkeypatch.setattr(simulator, "_step_s", lambda *_: 0.1)
    assert_rejected(gb.simulate(WSCC9, **FAULT), "too long")


def test_a_bisection_that_believes_everything_stable_is_rejected(monkeypatch):
    monkeypatch.setattr(simulator.Simulator, "are_stable", lambda _, points, __: points.solved)
    assert_rejected(gb.simulate(WSCC9, **FAULT), "the verdict has already changed there")


def test_a_bisection_that_stops_early_is_rejected(monkeypatch):
    monkeypatch.setattr(margins, "MARGIN_HALVINGS", 3)
    assert_rejected(gb.simulate(WSCC9, **FAULT), "its witness is at another output")


def test_others_that_do_not_give_way_by_inertia_are_rejected(monkeypatch):
    def equally(own):
        own.grid.by_inertia = lambda chosen: chosen / chosen.sum(axis=-1, keepdims=True)
        return own

    corrupt(monkeypatch, simulation, "Simulator", equally)
    assert_rejected(gb.simulate(WSCC9, **FAULT), "no power flow of that redispatch")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a: replace(a, stable=replace(a.stable, clear_s=0.2)), "clearing at 0.2 s"),
        (lambda a: ClearingAnswer(a.lost, a.stable), "synchronism is lost, and not kept"),
        (lambda a: ClearingAnswer(a.stable, a.stable), "synchronism is kept, and not lost"),
        (lambda a: replace(a, lost=None), "not pinned from both sides"),
        (lambda a: replace(a, stable=None), "not pinned from both sides"),
    ],
)
def test_a_corrupted_clearing_time_is_rejected(monkeypatch, change, words):
    corrupt(monkeypatch, simulation, "critical_clearing", change)
    result = gb.simulate(WSCC9, critical=True, **FAULT)
    assert_rejected(result, words)
    assert result.critical_clearing_s is None


def test_a_clearing_time_that_is_only_scanned_is_rejected(monkeypatch):
    monkeypatch.setattr("gridbound.solvers.stability.clearing.CLEARING_PRECISION_S", 0.02)
    assert_rejected(gb.simulate(WSCC9, critical=True, **FAULT), "not pinned from both sides")


def dispatch(method, net=WSCC9, **others):
    return gb.secure_dispatch(net, method=method, options=SHORT[method], **ONE_FAULT | others)


@pytest.mark.parametrize("method", SHORT)
def test_a_dispatch_with_a_false_margin_is_rejected(monkeypatch, method):
    assert dispatch(method).solved
    corrupt(monkeypatch, cheapest if method == "ipopt" else methods, "assess", scaled_margins(0.5))
    result = dispatch(method)
    assert_rejected(result, "its witness is at another output")
    assert result.objective is None


def shifted(states, voltage=1.0, output=0.0):
    return SteadyStates(states.voltage * voltage, states.output + output, states.on)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("settled", lambda s: shifted(s, output=[0.01, -0.01, 0]), "do not share the imbalance"),
        ("settled", lambda s: shifted(s, voltage=0.99), "off its set point"),
        ("settled", lambda s: shifted(s, voltage=[1] * 8 + [1.01]), "has a mismatch of"),
        ("settled", lambda s: s[[]], "does not have a state after every contingency"),
        ("run", lambda s: shifted(s, voltage=1.01), "before any contingency, a unit is off its"),
    ],
)
def test_a_dispatch_with_a_false_steady_state_is_rejected(monkeypatch, name, change, words):
    corrupt(monkeypatch, SafestSearch, name, change)
    assert_rejected(dispatch("lude"), words)


def test_a_search_that_ignores_the_limits_is_rejected(monkeypatch):
    monkeypatch.setattr(
        limit_excess.LimitExcess, "__call__", lambda _, points: np.zeros(len(points))
    )
    result = dispatch("lude", WSCC9.edit(buses={"vm_min_pu": 0.99}))
    assert not result.solved and "after the fault at 7, trip 5-7, vm_min of bus 5" in result.message


@pytest.mark.parametrize("method", ["lude", "grasp"])
def test_a_rating_that_the_papers_problem_breaks_is_kept(method):
    unrated = dispatch(method)
    rated = WSCC9.edit(branches={"rate_mva": {1: 0.8 * unrated.generators.p_mw[1]}})
    result = dispatch(method, rated)
    assert result.solved and result.branches.loading_percent.max() <= 100
    assert result.iterations == 2 * unrated.iterations


def test_a_limit_that_the_search_cannot_see_is_named_and_must_hold(monkeypatch):
    def below_one(net):
        return np.zeros(len(net.branches)), np.full(len(net.branches), 0.9)

    taps = limits.Limit("ratio", "ratio limits", "branches", "pu", ("tap_pu",), below_one)
    monkeypatch.setitem(limits.LIMITS, "ratio", taps)
    result = dispatch("lude")
    assert "the case has ratio limits, which lude cannot see" in result.warnings
    assert not result.solved and "before any contingency, ratio_max of branch" in result.message


LATE = {"contingencies": {"fault_bus": [7], "trip": ["5-7"], "clear_s": [0.3]}, "duration_s": 0.6}


def test_ipopts_objective_for_the_swings_is_checked(monkeypatch):
    def halved(run):
        return replace(run, solution=replace(run.solution, objective=run.solution.objective / 2))

    corrupt(monkeypatch, cheapest, "run_on_model", halved)
    result = dispatch("ipopt", **LATE)
    assert_rejected(result, "the solver's objective is")
    assert result.objective is None


def test_an_unstable_optimum_that_is_said_to_be_stable_is_rejected(monkeypatch):
    monkeypatch.setattr(cheapest.Proposal, "margin_pu", 1.0)
    result = dispatch("ipopt", **LATE)
    assert not result.solved and result.stable is False and result.objective is None


def test_a_unit_that_holds_no_voltage_keeps_the_optimums_q():
    net = WSCC9.edit(buses={"type": {3: 1}}, generators={"q_mvar": {3: 60.0}})
    result = dispatch("ipopt", net)
    assert result.solved and abs(result.generators.q_mvar[3] - 60) > 10
    again = gb.stability_margins(result.to_network(), **ONE_FAULT)
    assert result.margin_mw == pytest.approx(again.margin_mw, abs=0.02)


@settings(max_examples=15)
@given(
    fault=st.sampled_from([None, 2, 4, 9]),
    trip=st.sampled_from([None, "2-3", "4-9", "gen:1", "gen:4"]),
    clear_s=st.sampled_from([0, 0.004, 0.08, 0.35]),
    impedance=st.sampled_from([0, 0.02 + 0.1j]),
    model=st.sampled_from(["classical", "two-axis"]),
)
def test_honest_answers_pass(ieee14, fault, trip, clear_s, impedance, model):
    net = ieee14.edit(branches={"shift_deg": {8: 4.0}}, buses={"g_shunt_mw": {5: 3.0}})
    result = gb.simulate(
        net,
        fault=fault,
        trip=trip,
        clear_s=clear_s,
        fault_impedance_pu=impedance if fault else 0,
        model=model,
        duration_s=0.8,
    )
    assert result.solved, result.message
    assert result.stable == (result.max_spread_deg < 180) == (result.margin_mw > 0)
