"""A cross-check's verdicts say no more than was tested."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import gridbound as gb
from gridbound.api.crosscheck.comparison import Attempt, compare
from gridbound.solvers.kronecker import opf as kronecker
from gridbound.verify.agreement import disputes


def second_row(reference, other, **arguments):
    return compare("case", [Attempt("first", reference), Attempt("second", other, **arguments)])[1]


@pytest.fixture(scope="module")
def optimum(ieee14):
    return gb.optimal_power_flow(ieee14)


def unchecked(result):
    return replace(result, check=replace(result.check, max_stationarity=None))


def test_corrupted_prices_fail_the_cross_check(monkeypatch):
    honest = kronecker.solve

    def corrupted(*given):
        answer = honest(*given)
        return replace(answer, prices=-3 * answer.prices)

    monkeypatch.setattr(kronecker, "solve", corrupted)
    result = gb.crosscheck(gb.load("wscc9"))
    row = result.runs.set_index("method").loc["kronecker"]
    assert not result.agree and row.verdict == "failed" and "KKT" in row.note


def test_prices_are_called_not_unique_only_if_both_sets_passed_the_kkt_check(optimum):
    other = replace(optimum, prices=-3 * optimum.prices)
    for pair in ((optimum, unchecked(other)), (unchecked(optimum), other)):
        row = second_row(*pair)
        assert row["verdict"] == "differs" and "unique" not in row["note"]
    row = second_row(optimum, other)
    assert row["verdict"] == "agrees" and "not unique" in row["note"]


def test_the_kkt_residual_is_the_verifiers(optimum):
    row = second_row(optimum, replace(optimum))
    assert row["kkt_residual"] == optimum.check.max_stationarity < 1e-4
    assert second_row(optimum, unchecked(optimum))["kkt_residual"] is None


def test_another_cost_is_another_optimum_only_at_another_point_that_passed_the_kkt_check(optimum):
    dearer = replace(optimum, objective=optimum.objective * 1.01)
    moved = replace(optimum.point, vm_pu=optimum.point.vm_pu - 0.01)
    assert second_row(optimum, dearer)["verdict"] == "differs"
    assert second_row(optimum, replace(dearer, point=moved))["verdict"] == "different local optimum"
    assert second_row(optimum, unchecked(replace(dearer, point=moved)))["verdict"] == "differs"
    rough = second_row(optimum, replace(dearer, point=moved), tolerance=0.02)
    assert rough["verdict"] == "equal cost at another point"


def test_a_model_without_an_objective_can_go_to_another_solver():
    model = gb.models.opf(gb.load("wscc9"))
    next(model.component_data_objects(pyo.Objective)).deactivate()
    with pytest.warns(UserWarning, match="no active objective"):
        result = gb.crosscheck(model, solvers=["gridbound.ipopt"])
    assert result.agree and "no active objective" in result.runs.note[0]


def test_each_method_shows_what_its_bounds_fell_short_by():
    # The paper's search stops at 15.8 MVAr, and PYPOWER confirms that 23.59 is attained.
    net = gb.load("ieee14_legacy")
    result = gb.crosscheck(net, problem="bounds", vary=(0, 200), quantities="q:1-5")
    runs = result.runs.set_index("method")
    verdicts = runs.verdict[["boundary", "ipopt", "allan", "monte-carlo", "certified"]].tolist()
    assert verdicts == ["reference", "agrees", "falls short", "falls short", "encloses"]
    assert runs.difference_pu["allan"] == pytest.approx((23.59 - 15.8) / 100, abs=1e-3)
    assert runs.difference_pu["monte-carlo"] > 0.05
    assert "the max of q:1-5" in runs.note["monte-carlo"] and "23.58" in runs.note["monte-carlo"]
    assert result.agree
    unconfirmed = [row for row in result.run_rows if row["method"] != "ipopt"]
    assert list(disputes(unconfirmed)) == ["ieee14_legacy: no other method reaches the reference"]


@pytest.mark.parametrize(
    ("method", "change", "verdict"),
    [("allan", 1e-3, "differs"), ("certified", -1e-5, "differs"), ("certified", 0, "agrees")],
)
def test_bounds_that_contradict_the_search_differ(ieee14, method, change, verdict):
    search = gb.bounds(ieee14, gb.Box.percent(ieee14, 95, 105), "vm:14")
    rows = tuple(row | {"max": row["max"] + change} for row in search.bound_rows)
    row = second_row(search, replace(search, method=method, bound_rows=rows))
    assert row["verdict"] == verdict and row["difference_pu"] == pytest.approx(abs(change))


def test_flows_differ_by_their_dispatch_and_estimates_by_their_fit(ieee14):
    flow = gb.power_flow(ieee14)
    shifted = flow.point.generator_mva + np.array([1, -1, 0, 0, 0])
    other = replace(flow, point=replace(flow.point, generator_mva=shifted))
    assert second_row(flow, other)["verdict"] == "differs"
    fit = gb.estimate(ieee14, gb.synthetic_measurements(flow), method="gauss-newton")
    assert second_row(fit, replace(fit))["verdict"] == "agrees"
    assert second_row(fit, replace(fit, chi_square=fit.chi_square / 2))["verdict"] == "differs"
