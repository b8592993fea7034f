"""A flow after an outage is spoiled, and must be rejected."""

from dataclasses import replace

import numpy as np
import pytest
from support import spoil

import gridbound as gb
from gridbound.api.outages import screening
from gridbound.cases.network.aftermath import Aftermath
from gridbound.cases.network.limits import element_states
from gridbound.cases.network.outages import Outage
from gridbound.solvers.contingency.flows import OutageSolver
from gridbound.verify.outage_limits import Points


def assert_rejected(net, **chosen):
    result = gb.outage_analysis(net, **chosen)
    assert result.status == "not_converged"
    assert "the solver's flow fails the check" in result.message
    assert result.check.max_mismatch_pu > 1e-6
    with pytest.raises(gb.NoSolutionError):
        _ = result.outages


def nudged(voltage):
    return voltage * np.r_[np.ones(13), 1 + 1e-5]


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("voltage", nudged),
        ("voltage", lambda voltage: voltage * np.exp(1e-4j)),
        ("voltage", lambda voltage: voltage * np.nan),
        ("imbalance", lambda imbalance: imbalance + 1e-4),
    ],
)
def test_a_changed_answer(ieee14, monkeypatch, part, change):
    def changed(answer):
        return replace(answer[0], **{part: change(getattr(answer[0], part))}), answer[1]

    spoil(monkeypatch, OutageSolver, "solve", changed)
    assert_rejected(ieee14, branches=[3])


def test_the_flow_after_another_outage(ieee14, monkeypatch):
    solve = OutageSolver.solve
    monkeypatch.setattr(OutageSolver, "solve", lambda self, _, on: solve(self, [Outage((3,))], on))
    assert_rejected(ieee14, branches=[3])


def test_a_balanced_flow_of_units_that_pass_their_limits(ieee14, monkeypatch):
    def with_ideal_units(aftermath, start):
        return OutageSolver(Aftermath(aftermath.net, "ideal", True), start)

    monkeypatch.setattr(screening, "OutageSolver", with_ideal_units)
    assert_rejected(ieee14, branches=[3])


def test_a_balanced_flow_at_another_set_point(ieee14, monkeypatch):
    solve = OutageSolver.solve

    def raised(self, outages, service):
        return solve(self, outages, service._replace(vm_set=service.vm_set * 1.001))

    monkeypatch.setattr(OutageSolver, "solve", raised)
    assert_rejected(ieee14, branches=[3], regulation="ideal")


@pytest.mark.parametrize(("branch", "cut_off"), [(3, [13]), (14, [])])
def test_a_split_that_is_stated_wrongly(ieee14, monkeypatch, branch, cut_off):
    monkeypatch.setattr(Aftermath, "_cut_off", lambda *_: np.array(cut_off, dtype=int))
    net = ieee14.edit(buses={"p_load_mw": {8: 5}})
    result = gb.outage_analysis(net, branches=[branch])
    assert result.check.flows == 0


def test_every_figure_that_a_limit_may_read_is_there(every_convention):
    net, point = every_convention, gb.power_flow(every_convention).point
    points = Points.of(net, point)
    for table, figures in element_states(net, point).items():
        rows = np.arange(len(getattr(net, table)))
        is_on = points.is_on(net, table, np.zeros_like(rows), rows)
        for name, values in figures.items():
            assert points.figure(net, table, name)[0, is_on] == pytest.approx(values[is_on])
