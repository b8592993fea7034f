"""An answer that is true of ideal units, or of other set points, is wrong for limited ones."""

from dataclasses import replace

import numpy as np
import pytest
from support import spoil

import gridbound as gb
from gridbound.api.ranges import methods
from gridbound.solvers.boundary import problem
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.limited_batch import LimitedBatchFlow

LIMITED = {"regulation": "limited", "distributed_slack": True, "workers": 1}


@pytest.fixture(scope="module")
def optimum(ieee14):
    """Its last unit rests on Pmax."""
    net = gb.optimal_power_flow(ieee14).to_network()
    units = net.generators
    return net.edit(generators={"p_max_mw": np.r_[units.p_max_mw[:4], units.p_mw[4]]})


def every_result(net):
    box = gb.Box.percent(net, 90, 110)
    inputs = ["p_load:3", "p_gen:8"]
    normal = gb.Distribution.normal(net, inputs, [94.2, 8], covariance=np.diag([100, 100]))
    yield gb.bounds(net, box, "vm", **LIMITED)
    yield gb.bounds(net, box, "vm:14", method="monte-carlo", samples=50, **LIMITED)
    yield gb.fuzzy_bounds(net, gb.FuzzyBox.percent(net, 90, 100, 110), "vm", levels=2, **LIMITED)
    yield gb.ellipsoid_bounds(net, box, "vm", tight=False, samples=20, **LIMITED)
    yield gb.probabilistic_power_flow(net, normal, "vm", samples=50, **LIMITED)


def test_the_flows_of_ideal_units_are_rejected(optimum, monkeypatch):
    def ideal_engine(equations, voltage):
        return BatchFlow(replace(equations, regulation="ideal"), voltage)

    assert all(result.solved for result in every_result(optimum))
    monkeypatch.setattr(problem, "batch_flow", ideal_engine)
    for result in every_result(optimum):
        assert result.status == "not_converged" and "fails the physics check" in result.message


def test_a_change_of_set_point_that_is_taken_for_one_of_load_is_rejected(optimum, monkeypatch):
    solve = LimitedBatchFlow.solve
    monkeypatch.setattr(
        LimitedBatchFlow, "solve", lambda self, injections, start, _: solve(self, injections, start)
    )
    for result in every_result(optimum):
        assert result.status == "not_converged" and "fails the physics check" in result.message


def test_a_certificate_for_ideal_units_is_rejected(optimum, monkeypatch):
    box = gb.Box.percent(optimum, 90, 110)
    ideal = methods.prove_ranges(problem.RangeProblem(optimum, box, "vm", True), box).answer

    def narrowed(proof):
        return replace(proof, answer=replace(proof.answer, low=ideal.low, high=ideal.high))

    spoil(monkeypatch, methods, "prove_ranges", narrowed)
    result = gb.bounds(optimum, box, "vm", method="certified", **LIMITED)
    assert result.status == "not_converged" and "but a power flow in the box has" in result.message
