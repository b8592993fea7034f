import numpy as np
import pytest
from support import MATPOWER, flow_at, lossless_line, read_off, with_loads_times

import gridbound as gb
from gridbound.api.study import run
from gridbound.cases.uncertainty.range_answers import pack
from gridbound.solvers.boundary import screening
from gridbound.solvers.boundary.problem import RangeProblem


@pytest.fixture(scope="module")
def study(ieee14):
    return gb.study(ieee14)


def test_the_bounds_are_round_the_optimum(study):
    assert study.opf.objective == pytest.approx(MATPOWER.opf_objective["case14"], rel=1e-5)
    for quantity in ("vm:14", "p:1-2", "q:4-9", "s:6-13"):
        row = study.bounds.loc[quantity]
        assert row["base"] == pytest.approx(read_off(study.opf, quantity), abs=1e-5)
        assert row["min"] < row["base"] < row["max"]


def test_only_loads_vary_and_the_generators_share_the_imbalance(study, ieee14):
    heavy = gb.power_flow(with_loads_times(study.opf.to_network(), 1.05), distributed_slack=True)
    assert study.bounds.loc["vm:14", "min"] <= heavy.buses.vm_pu[14] < study.opf.buses.vm_pu[14]
    witness = study.witness("vm:14", "min")
    assert witness.p_mw[14] == pytest.approx(-1.05 * 14.9)
    extra = witness.p_mw[[1, 8]] - study.opf.generators.p_mw[[1, 5]].to_numpy()
    assert extra[1] / extra[8] == pytest.approx(ieee14.generators.p_max_mw[0] / 100)


def test_ipopt_confirms_the_tightest_extremes(study):
    assert study.agree
    assert study.crosscheck.method.tolist() == ["newton", *["ipopt"] * 6, "kronecker", "certified"]
    moving = study.limits[
        study.limits.quantity.str.startswith("vm")
        & (abs(study.limits.attained - study.limits.base) > 1e-6)
    ]
    assert study.crosscheck.subject[1] == f"{moving.side.iloc[0]} of {moving.quantity.iloc[0]}"


def test_a_limit_that_binds_at_the_optimum_can_be_violated(every_convention):
    study = gb.study(every_convention)
    limit = study.limits.set_index(["quantity", "side"]).loc["s:30-40", "max"]
    assert limit.verdict == "violated"
    assert read_off(flow_at(study.network, study.witness("s:30-40", "max")), "s:30-40") > 42.1


def test_a_search_that_stops_short_is_caught_and_corrected(ieee14, study, monkeypatch):
    search = RangeProblem.search

    def timid(problem):
        search(problem)
        objectives, found = problem.objectives, problem.extremes
        position = (found.positions(objectives.targets) + 0.5) / 2
        found.objective, found.witnesses = (
            objectives.evaluate(objectives.targets, position).objective,
            pack(position),
        )

    monkeypatch.setattr(RangeProblem, "search", timid)
    caught = gb.study(ieee14)
    assert caught.solved and not caught.agree and not caught.passed
    side, _, name = caught.crosscheck.query("not agree").subject.iloc[-1].split()
    assert caught.bounds.loc[name, side] == pytest.approx(study.bounds.loc[name, side], abs=1e-3)


def test_a_box_with_unsolvable_parts_is_shrunk():
    study = gb.study(
        lossless_line(400).edit(buses={"vm_max_pu": [1, 1.1], "vm_min_pu": [1, 0.5]}), (50, 150)
    )
    assert study.passed and "shrunk" in study.warnings[0]
    assert 120 < study.vary[1] < 125
    assert study.bounds.loc["p:1-2", "max"] == pytest.approx(4 * study.vary[1])
    assert np.mean(study.vary) == pytest.approx(100)


def test_a_study_without_an_optimum_has_no_bounds(ieee14):
    study = gb.study(with_loads_times(ieee14, 4))
    assert study.status == "infeasible" and study.to_dict()["bounds"] == []


@pytest.mark.parametrize("regulation", ["ideal", "limited"])
def test_a_large_network_is_screened_and_the_study_says_so(ieee14, monkeypatch, regulation):
    net = ieee14.edit(buses={"vm_min_pu": {14: 1.023}})
    whole = gb.study(net, regulation=regulation)
    monkeypatch.setattr(run, "MOST_BUSES_ALL_SEARCHED", 10)
    monkeypatch.setattr(screening, "TIGHTEST", {"vm": 2})
    monkeypatch.setattr(screening, "TIGHTEST_OF_OTHERS", 0)
    monkeypatch.setattr(screening, "WIDEST", {"p": 1})
    large = gb.study(net, regulation=regulation)
    assert large.passed and f"of {2 * len(whole.bounds)} extremes" in large.choices[0]
    assert large.crosscheck.method.tolist().count("ipopt") == 2
    notes = large.crosscheck.query("method == 'ipopt'").note
    assert notes.str.contains("from the witness").all() == (regulation == "limited")
    assert large.iterations < whole.iterations / 3
    found, wanted = (each.limits.set_index(["quantity", "side"]) for each in (large, whole))
    assert found.verdict.to_dict() == wanted.verdict.to_dict()
    broken = wanted.index[wanted.verdict == "violated"]
    assert np.allclose(found.attained[broken], wanted.attained[broken], rtol=1e-4, atol=1e-4)
    assert (large.certified["min"] <= whole.bounds["min"] + 1e-6).all()
    assert (large.certified["max"] >= whole.bounds["max"] - 1e-6).all()
    assert large.approximate.empty == (regulation == "limited")
    assert "At this size" in large._repr_html_()


def test_a_large_networks_box_without_a_certificate_is_halved_until_it_has_one(ieee14, monkeypatch):
    largest = gb.study(ieee14, vary=(40, 160)).certified_fraction
    monkeypatch.setattr(run, "MOST_BUSES_ALL_SEARCHED", 10)
    large = gb.study(ieee14, vary=(40, 160))
    assert large.certified_fraction == 0.5 <= largest < 1
    assert "safe" not in set(large.limits.verdict)
    assert any("the fraction 0.5 of it has one" in warning for warning in large.warnings)
