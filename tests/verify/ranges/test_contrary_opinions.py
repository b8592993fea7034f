"""A second opinion that contradicts a study is kept, and makes it fail."""

from dataclasses import replace

import numpy as np
import pytest
from support import spoil

import gridbound as gb
from gridbound.api.study import ranges, run, second_opinions, start
from gridbound.cases.uncertainty.range_answers import pack
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.certificate.prove import Prover
from gridbound.solvers.ipopt_extremum.search import IpoptSearch


def study(net):
    return gb.study(net, quantities="vm:14")


def only_dispute(result):
    assert result.solved and not result.agree and not result.passed
    (disputed,) = (run for run in result.to_dict()["crosscheck"]["runs"] if not run["agree"])
    assert f"the cross-check disagrees on: {disputed['subject']}" in result.warnings
    return disputed


def test_an_objective_that_is_halved_fails_the_command(cli, monkeypatch):
    spoil(monkeypatch, start, "optimal_power_flow", lambda r: replace(r, objective=r.objective / 2))
    outcome = cli("study", "ieee14", "--json")
    (disputed,) = (run for run in outcome.json["crosscheck"]["runs"] if not run["agree"])
    assert outcome.code == 1 and disputed["method"] == "kronecker"
    assert disputed["value"] == pytest.approx(2 * disputed["reference"])


def elsewhere(result, cost_factor):
    point = replace(result.point, generator_mva=result.point.generator_mva + 5)
    return replace(result, point=point, objective=cost_factor * result.objective)


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (lambda r: replace(r, objective=1.01 * r.objective), "the same point has another cost"),
        (lambda r: elsewhere(r, 0.99), "it found a cheaper optimum"),
        (lambda r: replace(r, status="infeasible", message="it has a proof"), "it has a proof"),
    ],
)
def test_the_kronecker_solver_can_contradict(ieee14, monkeypatch, change, note):
    spoil(monkeypatch, second_opinions, "optimal_power_flow", change)
    disputed = only_dispute(study(ieee14))
    assert (disputed["method"], disputed["note"]) == ("kronecker", note)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: elsewhere(r, 1.01), "it found a dearer local optimum"),
        (lambda r: replace(r, status="not_converged", message="it gave up"), "it gave up"),
    ],
)
def test_a_dearer_optimum_or_none_contradicts_nothing(ieee14, monkeypatch, change, cause):
    spoil(monkeypatch, second_opinions, "optimal_power_flow", change)
    result = study(ieee14)
    assert result.passed
    assert f"the Kronecker solver does not confirm the optimum: {cause}" in result.warnings


def test_a_power_flow_that_ends_elsewhere_contradicts(ieee14, monkeypatch):
    heavier = {"p_load_mw": 1.01 * ieee14.buses.p_load_mw}
    monkeypatch.setattr(
        second_opinions, "power_flow", lambda net, **_: gb.power_flow(net.edit(buses=heavier))
    )
    assert only_dispute(study(ieee14))["subject"] == "voltages of the optimum"


def test_ipopts_witness_is_checked_too(ieee14, monkeypatch):
    def first_is_unbalanced(opinions):
        return [replace(opinions[0], voltage=1.001 * opinions[0].voltage), *opinions[1:]]

    spoil(monkeypatch, second_opinions, "confirm_extremes", first_is_unbalanced)
    disputed = only_dispute(study(ieee14))
    assert disputed["status"] == "not_converged" and "fails the physics check" in disputed["note"]


def test_a_flow_beyond_the_search_counts_though_ipopt_did_not_finish(ieee14, monkeypatch):
    lowest = study(ieee14).bounds["min"].item()
    search = RangeProblem.search

    def timid(problem):
        search(problem)
        found, target = problem.extremes, np.array([0])
        at_base = problem.objectives.from_base(target)
        found.objective[0] = -np.inf
        found.offer(target, at_base.objective - 1e-6, found.witnesses_of([1]))

    monkeypatch.setattr(RangeProblem, "search", timid)
    monkeypatch.setattr(run, "tightest", lambda *_: [0])
    spoil(monkeypatch, IpoptSearch, "maximise", lambda end: (end[0], False))
    result = study(ieee14)
    assert "Ipopt went further" in only_dispute(result)["note"]
    assert result.bounds["min"].item() == pytest.approx(lowest, abs=1e-5)


def test_ipopt_can_beat_a_large_networks_search_from_its_witness(ieee14, monkeypatch):
    lowest = study(ieee14).bounds["min"].item()
    search = RangeProblem.search
    monkeypatch.setattr(RangeProblem, "search", lambda problem, _: search(problem, halfway))
    monkeypatch.setattr(run, "MOST_BUSES_ALL_SEARCHED", 10)
    monkeypatch.setattr(ranges, "MOST_WORK_IN_FULL", 0)
    monkeypatch.setattr(run, "tightest", lambda *_: [0])
    result = study(ieee14)
    assert "Ipopt went further" in only_dispute(result)["note"]
    assert result.bounds["min"].item() == pytest.approx(lowest, abs=1e-5)


def halfway(objectives, _, extremes):
    found = objectives.evaluate(objectives.targets, (objectives.corners + objectives.box.start) / 2)
    extremes.offer(objectives.targets, found.objective, pack(found.position))


def test_a_wrong_certificate_fails_the_study_and_proves_nothing_safe(ieee14, monkeypatch):
    assert set(study(ieee14).limits.verdict) == {"safe"}
    spoil(monkeypatch, Prover, "bounds", lambda ends: (ends[0] + 1e-3, ends[1]))
    result = study(ieee14)
    assert only_dispute(result)["method"] == "certified"
    assert result.certified.empty and set(result.limits.verdict) == {"undecided"}


def test_every_result_that_judges_limits_names_those_that_it_cannot(every_convention):
    net, warning = (
        every_convention,
        "capability curves are not judged, because no range measures them",
    )
    box, normal = gb.Box.percent(net, 99, 101), gb.Distribution.normal(net, ["p:50"], [-20], [[1]])
    for result in (
        gb.study(net, regulation="ideal", quantities="vm:50"),
        gb.ellipsoid_bounds(net, box, "vm:50", samples=8),
        gb.probabilistic_power_flow(net, normal, "vm:50", method="point-estimate"),
    ):
        assert result.solved and warning in result.warnings
    assert warning not in gb.ellipsoid_bounds(net, box, "vm:50", samples=8, limits={}).warnings
