import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import with_loads_times, without_branch

import gridbound as gb
from gridbound.solvers.kronecker import opf as kronecker


def solve(net, **arguments):
    return gb.optimal_power_flow(net, method="kronecker", **arguments)


@pytest.fixture(scope="module")
def net():
    return gb.load("ieee39")


@pytest.fixture(scope="module")
def previous(net):
    return solve(net)


@pytest.mark.parametrize("factor", [1.01, 0.99, 0.9])
def test_it_reaches_ipopts_optimum_in_fewer_iterations(net, previous, factor):
    changed = with_loads_times(net, factor)
    warm, theirs = solve(changed, warm_start=previous), gb.optimal_power_flow(changed)
    assert warm.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert warm.buses.lmp.to_numpy() == pytest.approx(theirs.buses.lmp.to_numpy(), abs=1e-2)
    assert warm.iterations < solve(changed).iterations and not warm.warnings


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([0.0, 0.01, 0.1, 0.3]))
def test_any_change_of_loads_and_limits_gives_the_cold_objective(net, previous, seed, size):
    rng, units = np.random.default_rng(seed), net.generators
    changed = with_loads_times(net, 1 - size * rng.random(len(net.buses))).edit(
        generators={"p_max_mw": units.p_max_mw * (1 - size / 3 * rng.random(len(units)))}
    )
    warm = solve(changed, warm_start=previous)
    assert warm.objective == pytest.approx(solve(changed).objective, rel=1e-6)
    assert warm.solved and not warm.warnings


def test_a_unit_may_be_fixed_and_freed_between_solves(net, previous):
    night = with_loads_times(net, 0.8).edit(generators={"p_max_mw": {1: 0.0}})
    dark = solve(night, warm_start=previous)
    assert dark.objective == pytest.approx(gb.optimal_power_flow(night).objective, rel=1e-6)
    again = solve(net, warm_start=dark)
    assert again.objective == pytest.approx(previous.objective, rel=1e-6)
    assert not dark.warnings and not again.warnings


def test_the_ordering_is_shared_and_a_pickle_is_small_and_still_serves(net, previous):
    changed = with_loads_times(net, 0.99)
    warm = solve(changed, warm_start=previous)
    assert warm.restart.optimum.analysis is previous.restart.optimum.analysis
    stored = pickle.dumps(previous)
    assert len(stored) < 1.3 * len(pickle.dumps(replace(previous, restart=None)))
    assert solve(changed, warm_start=pickle.loads(stored)).iterations == warm.iterations


def test_a_solve_leaves_its_start_as_it_was(net, previous):
    before = pickle.dumps(previous.restart)
    solve(with_loads_times(net, 0.9), warm_start=previous)
    assert pickle.dumps(previous.restart) == before


def test_a_useless_point_falls_back_to_a_cold_start(net, previous):
    lost = replace(previous.restart.optimum, x=np.full_like(previous.restart.optimum.x, np.nan))
    spoiled = replace(previous, restart=replace(previous.restart, optimum=lost))
    assert solve(net, warm_start=spoiled).objective == pytest.approx(previous.objective)


def test_a_warm_answer_that_the_verifier_rejects_falls_back_too(net, previous, monkeypatch):
    honest = kronecker.solve

    def wrong_when_warm(*given):
        answer = honest(*given)
        return replace(answer, prices=-answer.prices) if given[-1] else answer

    monkeypatch.setattr(kronecker, "solve", wrong_when_warm)
    assert solve(net, warm_start=previous).iterations == previous.iterations


CUBIC = gb.PolynomialCost((0, 0.3, 0.01, 1e-6))


@pytest.mark.parametrize(
    ("change", "arguments", "cause"),
    [
        (lambda _: gb.load("ieee14"), {}, "other buses"),
        (lambda net: without_branch(net, 1), {}, "other branches"),
        (lambda net: net.add(generators={"bus": 1, "p_cost": CUBIC}), {}, "other generators"),
        (lambda net: net.edit(branches={"rate_mva": {1: 0}}), {}, "ratings on other elements"),
        (lambda net: net.edit(generators={"p_cost": CUBIC}), {}, "costs or loads"),
        (lambda net: net.edit(buses={"p_current_share": 0.5}), {}, "ZIP loads"),
        (lambda net: net, {"branch_limits": False}, "ratings on other elements"),
        (lambda net: net, {"objective": "losses"}, "another objective"),
        (lambda net: net, {"taps": True}, "other free taps"),
    ],
)
def test_a_result_of_another_problem_is_warned_of(net, previous, change, arguments, cause):
    warm = solve(change(net), warm_start=previous, **arguments)
    assert warm.solved and warm.objective == solve(change(net), **arguments).objective
    assert any(cause in text and "warm_start was not used" in text for text in warm.warnings)


def test_a_result_without_a_point_of_this_method_is_warned_of(net):
    for other, cause in (
        (gb.optimal_power_flow(net), "the method 'ipopt'"),
        (solve(net, options={"max_iterations": 1}), "it is not_converged"),
        (gb.solve(gb.models.opf(net), method="kronecker"), "a Pyomo model"),
    ):
        warm = solve(net, warm_start=other)
        assert warm.solved and cause in warm.warnings[-1]


def test_what_can_never_serve_is_refused(net, previous):
    for method in ("ipopt", "reduced-gradient", "two-stage"):
        with pytest.raises(gb.InputError, match=f"'{method}' takes no warm_start"):
            gb.optimal_power_flow(net, method=method, warm_start=previous)
    with pytest.raises(gb.InputError, match=r"'soc' has no .* warm start"):
        gb.optimal_power_flow(net, formulation="soc", warm_start=previous)
    with pytest.raises(gb.InputError, match="as published"):
        solve(net, warm_start=previous, options={"published": True})
    for wrong in (True, net, gb.power_flow(net)):
        with pytest.raises(gb.InputError, match="warm_start=previous, not"):
            solve(net, warm_start=wrong)


def test_a_series_starts_each_step_from_the_last_that_was_solved(net):
    loads = [500.0, 505.0, 1e5, 510.0, 515.0]
    series = gb.optimal_power_flow_series(
        net, {"hours": [1] * 5, "p_load:4": loads}, method="kronecker"
    )
    cold = [solve(net.edit(buses={"p_load_mw": {4: load}})) for load in loads]
    assert series.steps.status.tolist() == [each.status for each in cold]
    costs = [each.objective for each in cold if each.solved]
    assert series.steps.objective.dropna().tolist() == pytest.approx(costs, rel=1e-6)
    assert series.iterations < 0.6 * sum(each.iterations for each in cold)
    assert not any("warm_start" in text for text in series.warnings)
