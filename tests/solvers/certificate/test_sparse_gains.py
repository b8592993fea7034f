"""Small networks are made to drop gains, and are compared with dense algebra and with flows."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from limited_reference import tight_networks
from support import networks

import gridbound as gb
from gridbound.cases.network.quantities import KINDS
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.certificate import sparse_gains
from gridbound.solvers.certificate.intervals import Interval
from gridbound.solvers.certificate.prove import Prover
from gridbound.solvers.certificate.sparse_gains import SparseGains
from gridbound.solvers.linalg import many_sides

FLOW_TOLERANCE_PU = 1e-7  # ten times the mismatch to which the flows are solved


@contextmanager
def as_if_large(kept):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse_gains, "MOST_STORED", 0)
        patch.setattr(sparse_gains, "KEPT", kept)
        patch.setattr(many_sides, "FEWEST_COMPILED", 0)
        yield patch


def prover_of(problem):
    return Prover(problem.flows, problem.box, problem.batches)


def nothing(*_):
    return np.empty(0, dtype=int)


def escape(problem, ends):
    """How far the quantities get beyond these ends, at samples and at the search's vertices."""
    inside = np.random.default_rng(0).random((40, problem.box.size))
    position = np.vstack([inside, inside.round()])
    sampled = problem.objectives.table(position, problem.objectives.solve(position))
    problem.search()
    values = np.vstack([sampled, problem.values_pu().reshape(-1, 2).T])
    return np.maximum(ends[0] - values, values - ends[1]).max()


@settings(max_examples=25)
@given(networks, st.integers(1, 30), st.integers(0, 99))
def test_the_effect_encloses_that_of_every_gain_whatever_the_weights(net, kept, seed):
    problem = RangeProblem(net, gb.Box.percent(net, 90, 110), "vm", True, 1)
    with as_if_large(kept):
        expansion = prover_of(problem).fixed_point.expansion
        gains = SparseGains(expansion, problem.batches, lambda *_: None)
    whole = expansion.C @ np.linalg.solve(expansion.J.toarray(), expansion.G.toarray())
    random = np.random.default_rng(seed)
    for is_at_the_weights in (True, False, False):
        below, above = random.uniform(0.1, 1, (2, whole.shape[1]))
        if not is_at_the_weights:
            below, above = below * random.choice([0, 1, 50], len(below)), above**3
        found = gains.effect_of(Interval(-below, above))
        corners = np.array([-whole * below, whole * above])
        low, high = corners.min(axis=0).sum(axis=1), corners.max(axis=0).sum(axis=1)
        assert found.widened(1e-12).contains(Interval(low, high))
        if is_at_the_weights:
            assert found.ends == pytest.approx(np.array([low, high]), rel=1e-6, abs=1e-9)


@settings(max_examples=20)
@given(
    st.tuples(networks, st.just("ideal")) | st.tuples(tight_networks, st.just("limited")),
    st.floats(1, 40),
    st.integers(1, 8),
)
def test_no_flow_escapes_rough_bounds_with_gains_dropped(case, spread, kept):
    net, regulation = case
    ends = f"{net.branches.to_bus[0]}-{net.branches.from_bus[0]}"
    quantities = [*(kind for kind in KINDS if kind != "ia"), f"va:{ends}", f"s:{ends}"]
    box = gb.Box.percent(net, 100 - spread, 100 + spread, only="loads")
    assume(gb.power_flow(net, distributed_slack=True, regulation=regulation).solved)
    problem = RangeProblem(net, box, quantities, True, 1, regulation=regulation)
    with as_if_large(kept):
        rough = prover_of(problem).bounds(problem.measures, nothing)
    assume(rough is not None)
    assert escape(problem, rough) <= FLOW_TOLERANCE_PU


@pytest.mark.parametrize("is_forgotten", [False, True])
def test_flows_escape_if_the_dropped_gains_are_forgotten(ieee14, is_forgotten):
    problem = RangeProblem(ieee14, gb.Box.percent(ieee14, 70, 130), "vm", False, 1)
    with as_if_large(2) as patch:
        if is_forgotten:
            patch.setattr(sparse_gains, "_largest_ratio", lambda *_: 0.0)
        rough = prover_of(problem).bounds(problem.measures, nothing)
    assert (escape(problem, rough) > FLOW_TOLERANCE_PU) == is_forgotten


def test_a_certificate_with_most_gains_dropped_is_as_tight_as_with_all():
    net = gb.load("ieee118")
    problem = RangeProblem(net, gb.Box.percent(net, 90, 110), "vm")
    low, high = prover_of(problem).bounds(problem.measures)
    with as_if_large(40):
        least, most = prover_of(problem).bounds(problem.measures)
    assert (most - least <= 1.001 * (high - low) + 1e-9).all()


@pytest.mark.parametrize("headroom", [sparse_gains.HEADROOM, 0.01])
def test_the_largest_fraction_is_proven_even_if_rehearsals_promise_too_much(ieee14, headroom):
    box = gb.Box.percent(ieee14, -200, 400)
    whole = gb.bounds(ieee14, box, "vm", method="certified").certified_fraction
    with as_if_large(20) as patch:
        patch.setattr(sparse_gains, "HEADROOM", headroom)
        fraction = gb.bounds(ieee14, box, "vm", method="certified").certified_fraction
    assert 0.7 * whole < fraction <= 1.02 * whole


def test_rough_bounds_of_voltages_and_flows_take_no_solve(ieee14, monkeypatch):
    problem = RangeProblem(
        ieee14, gb.Box.percent(ieee14, 80, 120), ["vm", "va:2-1", "p", "q", "s", "i"]
    )
    prover = prover_of(problem)
    monkeypatch.delattr(prover.fixed_point.expansion, "factors")
    assert escape(problem, prover.bounds(problem.measures, nothing)) <= FLOW_TOLERANCE_PU


def test_only_the_chosen_bounds_are_tightened(ieee14):
    problem = RangeProblem(ieee14, gb.Box.percent(ieee14, 80, 120), ["vm", "s", "q_gen"])
    prover, shown = prover_of(problem), []
    is_chosen = np.arange(len(problem.measures)) % 2 == 0

    def every_other(*ends):
        shown.append(Interval(*ends))
        return np.flatnonzero(is_chosen)

    found = Interval(*prover.bounds(problem.measures, every_other))
    (rough,), full = shown, Interval(*prover.bounds(problem.measures))
    expected = np.where(is_chosen, rough.intersection(full).ends, rough.ends)
    assert found.ends == pytest.approx(expected, abs=1e-12)
    assert 1.01 < rough.radius.sum() / full.radius.sum() < 1.5
