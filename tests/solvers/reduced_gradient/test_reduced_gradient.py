from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu
from support import (
    EVERY_CONVENTION,
    MATPOWER,
    MATPOWER_NAMES,
    lossless_line,
    networks,
    with_loads_times,
)

import gridbound as gb
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.solvers.linalg.triangular import solve_many
from gridbound.solvers.reduced_gradient import history, inequalities, line_search, start, switching
from gridbound.solvers.reduced_gradient.problem import PolarProblem

both_methods = pytest.mark.parametrize("method", ["reduced-gradient", "two-stage"])


def first_state(net, **options):
    return start.first_state(PolarProblem(net, OpfOptions(**options)), 0.05, balanced_first=False)


@pytest.mark.parametrize("objective", ["cost", "losses"])
@pytest.mark.parametrize("switch", ["none", "to PQ", "new slack"])
def test_the_reduced_gradient_matches_finite_differences(every_convention, objective, switch):
    state = first_state(every_convention, objective=objective, taps=True, phase_shifts=True)
    board = switching.Switchboard(state.problem, history.History(print))
    before = state.dependent
    problem = state.problem
    if switch == "to PQ":
        state = board.to_pq(state, np.flatnonzero(state.dependent & problem.is_q)[[1, 3]])
    elif switch == "new slack":
        slack = int(np.flatnonzero(state.dependent & problem.is_p)[0])
        problem.high[slack] = state.z[slack]
        state = board.to_new_slack(state, slack)
    assert (state.dependent != before).any() == (switch != "none")
    for kind in (
        problem.log_vm,
        problem.log_tap,
        problem.shift,
        *map(np.flatnonzero, (problem.is_p, problem.is_q)),
    ):
        assert np.isin(kind, state.u).any()
    reduced = state.reduced_gradient(problem.cost_gradient(state.z))
    for control in state.u:
        ahead, behind = (
            problem.cost(state.flow_at(state.z + h * np.eye(problem.size)[control]).z)
            for h in (1e-4, -1e-4)
        )
        assert reduced[control] == pytest.approx(
            (ahead - behind) / 2e-4, rel=1e-4, abs=0.03 if objective == "cost" else 1e-3
        )


def test_the_second_derivatives_match_finite_differences(every_convention):
    state = first_state(every_convention, objective="losses", taps=True, phase_shifts=True)
    problem, rng = state.problem, np.random.default_rng(0)
    rows = inequalities.LimitRows(problem, state.dependent)
    mu = rng.random(len(rows.values(state.z)))
    multipliers = rng.normal(size=len(state.x))
    move = rng.normal(size=problem.size) * 1e-6

    def gradient(z):
        return problem.cost_gradient(z) + multipliers @ problem.jacobian(z) - mu @ rows.jacobian(z)

    assert 2 * rows.jacobian(state.z) @ move == pytest.approx(
        rows.values(state.z + move) - rows.values(state.z - move), abs=1e-11
    )
    hessian = problem.hessian(state.z, 1.0, multipliers) + rows.hessian(state.z, mu)
    assert 2 * hessian @ move == pytest.approx(
        gradient(state.z + move) - gradient(state.z - move), abs=1e-9
    )


def test_davidon_finds_the_minimum_of_a_cubic():
    cubic = np.polynomial.Polynomial([0, -3, 0, 1])
    assert line_search.davidon(
        3, cubic(0), cubic.deriv()(0), cubic(3), cubic.deriv()(3)
    ) == pytest.approx(1)


@pytest.mark.parametrize(("name", "theirs"), MATPOWER_NAMES.items())
def test_reduced_gradient_agrees_with_matpower(name, theirs):
    result = gb.optimal_power_flow(gb.load(name), method="reduced-gradient")
    assert result.objective == pytest.approx(MATPOWER.opf_objective[theirs], rel=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"taps": (0.97, 1), "phase_shifts": (-2.5, 2)}, {"objective": "losses"}]
)
def test_reduced_gradient_meets_every_limit_and_prices_it(every_convention, options):
    ours, ipopts = (
        gb.optimal_power_flow(every_convention, method=m, **options)
        for m in ("reduced-gradient", "ipopt")
    )
    assert ours.objective == pytest.approx(ipopts.objective, rel=1e-6)
    assert ours.buses.lmp.to_numpy() == pytest.approx(ipopts.buses.lmp, abs=1e-3, nan_ok=True)
    # The prices of a shed load's P and Q limits are not unique.
    prices = [
        r.binding.query("element != 'generator 8 (bus 70)'")
        .set_index(["limit", "element"])
        .shadow_price.to_dict()
        for r in (ours, ipopts)
    ]
    assert prices[0] == pytest.approx(prices[1], rel=1e-3, abs=1e-3)


@settings(max_examples=8)
@given(networks)
def test_both_agree_with_ipopt_on_random_networks(net):
    best = gb.optimal_power_flow(net).objective
    assert gb.optimal_power_flow(net, method="reduced-gradient").objective == pytest.approx(
        best, rel=1e-6
    )
    assert gb.optimal_power_flow(net, method="two-stage").objective == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("taps", [False, True])
@pytest.mark.parametrize("case", ["ieee14", "ieee30", "ieee57", "ieee118", "ieee300"])
def test_two_stage_ends_near_ipopt_on_the_same_model(case, taps):
    ours, ipopts = (
        gb.optimal_power_flow(gb.load(case), method=m, taps=taps, branch_limits=False)
        for m in ("two-stage", "ipopt")
    )
    assert ours.objective == pytest.approx(ipopts.objective, rel=1e-3)
    assert ours.buses.lmp.to_numpy() == pytest.approx(ipopts.buses.lmp, rel=1e-2)
    assert ours.check.max_violation_pu <= 2e-3 and all(
        v.limit.startswith("vm") for v in ours.check.violations
    )


def test_two_stage_minimises_losses(ieee14):
    ours, ipopts = (
        gb.optimal_power_flow(ieee14, method=m, objective="losses") for m in ("two-stage", "ipopt")
    )
    assert (
        ours.objective == pytest.approx(ours.loss_mw) == pytest.approx(ipopts.objective, abs=0.02)
    )


def test_two_stage_says_what_its_model_lacks(every_convention):
    result = gb.optimal_power_flow(every_convention, method="two-stage")
    assert not result.solved and "s_from_max of branch 5" in result.message
    assert result.history_rows[-1]["objective"] < EVERY_CONVENTION["opf"]["objective"]
    for lacking in ("ratings", "angle limits", "capability curves"):
        assert lacking in result.warnings[0]


def test_two_stage_does_not_solve_a_case_whose_ratings_cannot_be_met():
    net = gb.load("wscc9").edit(branches={"rate_mva": 60})
    result = gb.optimal_power_flow(net, method="two-stage")
    assert (result.status, result.objective) == ("not_converged", None)
    assert "exceeds limits" in result.message


def test_a_cost_that_has_settled_far_from_the_optimum_is_a_failure(ieee14):
    """With the powers all but frozen, the cost is flat long before the dispatch is economic."""
    result = gb.optimal_power_flow(ieee14, method="two-stage", options={"scaling": 1e-9})
    assert not result.solved and "a reduced gradient of" in result.message
    assert result.history_rows[-1]["objective"] > 1.001 * MATPOWER.opf_objective["case14"]


def test_the_history_and_its_plots(ieee14):
    rows = []
    result = gb.optimal_power_flow(ieee14, method="two-stage", callback=rows.append)
    table = result.history
    assert [row["objective"] for row in rows] == table.objective.tolist()
    assert table.stage.unique().tolist() == ["first", "interstage", "second"]
    first = table[table.stage == "first"]
    assert (first.objective + first.penalty).diff().max() <= 1e-6
    assert "to PQ" in " ".join(table.switches) and table.flow_iterations.sum() > len(table) / 2
    assert "voltage limits are soft" in result.warnings[0]
    line = gb.plot_histories({"damped": result}, with_penalty=True).axes[0].lines[0]
    assert line.get_ydata()[-1] == pytest.approx(result.objective + table.penalty.iloc[-1])


@both_methods
def test_a_start_without_a_power_flow_ends_with_the_cause(method):
    result = gb.optimal_power_flow(lossless_line(900), method=method)
    assert result.status == "not_converged" and "starting power flow" in result.message
    assert result.objective is None and len(result.last_point["buses"]) == 2


@both_methods
@pytest.mark.parametrize(
    "spoil",
    [
        lambda net: net.edit(
            buses={
                "vm_min_pu": np.where(net.buses.number == 14, 1.15, 0.94),
                "vm_max_pu": np.where(net.buses.number == 14, 1.2, 1.06),
            }
        ),
        lambda net: with_loads_times(net, 1.5).edit(generators={"q_max_mvar": 1}),
    ],
)
def test_limits_that_cannot_be_met_end_with_the_best_point(ieee14, method, spoil):
    result = gb.optimal_power_flow(spoil(ieee14), method=method)
    assert result.status == "not_converged" and result.check.balanced and result.check.violations
    assert result.to_dict()["buses"] == [] and len(result.to_dict()["last_point"]["buses"]) == 14


@pytest.mark.parametrize("method", ["reduced-gradient", "kronecker", "ipopt"])
def test_var_allocation_matches_the_closed_form(method):
    """Holding 0.98 pu at 200 MW takes the Q that the line's equation gives."""
    net = lossless_line(200, 50).edit(buses={"vm_min_pu": [1, 0.98], "vm_max_pu": [1, 1.1]})
    needed = 50 + 100 * (0.98**2 - np.sqrt(0.98**2 - 0.2**2)) / 0.1
    result = gb.allocate_var(net, 2.0, method=method)
    assert result.allocation.q_mvar.to_dict() == pytest.approx({2: needed}, abs=1e-3)
    assert result.objective == pytest.approx(2000 + 2 * needed)


def test_support_goes_where_it_is_worth_its_price():
    net = gb.load("ieee57")
    result, model = gb.allocate_var(net, 0.3), gb.models.var_allocation(net, 0.3)
    assert result.objective == pytest.approx(gb.solve(model).objective, rel=1e-6)
    assert result.allocation.q_mvar[31] == pytest.approx(100 * model.support[31](), abs=0.02)
    assert result.buses.lmp_q[result.allocation.index].abs().to_numpy() == pytest.approx(
        0.3, abs=0.02
    )
    assert gb.allocate_var(net, 1000).allocation.empty


def test_the_commands(cli):
    run = cli(
        "opf",
        "ieee14",
        "--method",
        "two-stage",
        "--option",
        "scaling=2",
        "--option",
        "damping=false",
        "--out",
        "o",
    )
    assert run.code == 0 and "Modified cost of the second stage" in Path("o/report.html").read_text(
        encoding="utf-8"
    )
    assert cli("opf", "ieee14", "--method", "two-stage", "--option", "scaling=-1").code == 2
    assert (
        cli("var", "ieee14", "--price", "0.1", "--bus", "14", "--json").json["allocation"][0]["bus"]
        == 14
    )


@given(st.integers(0, 999), st.integers(1, 30))
def test_many_right_sides_are_solved_as_lapack_does(seed, size):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.2)
    matrix += 3 * np.eye(size)[rng.permutation(size)]
    right, out = rng.normal(size=(size, 5)).round(), np.zeros((size + 2, 5))
    rows = rng.permutation(size + 2)[:size]
    solve_many(splu(sparse.csc_array(matrix)), sparse.csc_array(right), out, rows)
    assert out[rows] == pytest.approx(np.linalg.solve(matrix, right), abs=1e-8)
    assert not np.delete(out, rows, axis=0).any()
