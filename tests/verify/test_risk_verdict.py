"""A chance-constrained dispatch is rejected if its margins, flows or samples are spoilt."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import spoil

import gridbound as gb
from gridbound.api.optimum import risk as api
from gridbound.solvers.chance import margins, tightening
from gridbound.verify.risk import refuting_count

SAMPLES = 4000


def dispatch(net):
    table = {"quantity": ["p_load:3", "p_load:4"], "sigma": ["10%", "10%"]}
    return gb.chance_constrained_dispatch(
        net, gb.Distribution.from_table(net, table), samples=SAMPLES
    )


def test_each_interval_is_that_of_clopper_and_pearson(ieee14):
    result = dispatch(ieee14)
    worst, last = result.limits.iloc[0], result.limits.iloc[-1]
    assert result.solved and result.joint_rate > worst.rate > 0
    for rate, low, high in (
        (worst.rate, worst.rate_low, worst.rate_high),
        (result.joint_rate, *result.joint_interval),
    ):
        count = round(rate * SAMPLES)
        assert stats.binom.sf(count - 1, SAMPLES, low) == pytest.approx(0.025)
        assert stats.binom.cdf(count, SAMPLES, high) == pytest.approx(0.025)
    assert (last.rate, last.rate_low) == (0, 0)
    assert last.rate_high == pytest.approx(1 - 0.025 ** (1 / SAMPLES))


@settings(max_examples=30, derandomize=True)
@given(st.integers(1, 20_000), st.floats(0.001, 0.5), st.integers(1, 10_000))
def test_a_true_promise_is_refuted_at_most_once_in_a_hundred(samples, risk, limits):
    count = refuting_count(samples, risk, limits)
    at_least, one_less = stats.binom.sf([count - 1, count - 2], samples, risk)
    assert limits * at_least < 0.01 <= limits * one_less


def test_margins_that_are_too_narrow_are_refuted(ieee14, monkeypatch):
    spoil(monkeypatch, margins, "allowed_beyond", lambda allowed: 2 * allowed)
    result = dispatch(ieee14)
    assert (result.status, result.objective, result.premium) == ("not_converged", None, None)
    assert "4,000 fresh samples refute a risk of 5%" in result.message
    assert result.limits.rate[0] >= result.refuting_rate > 0.05


def test_shares_that_the_margins_were_not_made_for_are_refuted(ieee14, monkeypatch):
    others = np.array([0, 0, 0, 1.0, 0])
    spoil(monkeypatch, tightening.Tightening, "settle", lambda end: replace(end, shares=others))
    assert "refute a risk of 5%: p_min of generator 4" in dispatch(ieee14).message


def test_a_point_that_is_no_optimum_is_rejected(ieee14, monkeypatch):
    def without_prices(run):
        return replace(run, solution=replace(run.solution, duals=0 * run.solution.duals))

    spoil(monkeypatch, tightening, "run_on_model", without_prices)
    result = dispatch(ieee14)
    assert not result.solved and "optimum" in result.message


def test_a_wrong_fresh_flow_is_rejected(ieee14, monkeypatch):
    def with_one_wrong(answer):
        def solve(*given):
            voltage = answer.solve(*given)
            voltage[6, 13] *= 1.0001
            return voltage

        return replace(answer, solve=solve)

    spoil(monkeypatch, api, "from_base", with_one_wrong)
    result = dispatch(ieee14)
    assert not result.solved and "sample 7 fails the physics check" in result.message
    assert result.joint_rate is None


def test_fresh_samples_that_are_too_mild_are_rejected(ieee14, monkeypatch):
    def milder(answer):
        plan = replace(answer.plan, deviations=lambda rows: 0.8 * answer.plan.deviations(rows))
        return replace(answer, plan=plan)

    spoil(monkeypatch, api, "from_base", milder)
    result = dispatch(ieee14)
    assert not result.solved and "do not have the variance" in result.message
