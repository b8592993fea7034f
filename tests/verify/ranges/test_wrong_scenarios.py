"""Each test spoils the scenarios of a probabilistic power flow, and the verifier must notice."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridbound as gb
from gridbound.api.ranges import probabilistic
from gridbound.solvers.powerflow.measures import Measures

TABLE = {
    "quantity": ["p_gen:2", "p_gen:2", "p_load:14"],
    "value": [70, 20, None],
    "probability": [0.25, 0.75, None],
    "sigma": [None, None, 3],
}


def flow(net, method, table=TABLE, **options):
    distribution = gb.Distribution.from_table(net, table)
    return gb.probabilistic_power_flow(net, distribution, "p_gen:2", method=method, **options)


def spoil(monkeypatch, name, change):
    method = probabilistic.METHODS[name]
    spoilt = replace(method, answer=lambda *given: change(method.answer(*given)))
    monkeypatch.setitem(probabilistic.METHODS, name, spoilt)


def third_flow_times(factor):
    def change(answer):
        def solve(*schedule):
            voltage = answer.solve(*schedule)
            voltage[2] *= factor
            return voltage

        return replace(answer, solve=solve)

    return change


def deviations(change):
    def spoilt(answer):
        sound = answer.plan.deviations
        return replace(answer, plan=replace(answer.plan, deviations=lambda r: change(sound(r))))

    return spoilt


def weights(change):
    return lambda a: replace(a, plan=replace(a.plan, weights=change(a.plan.weights)))


@pytest.mark.parametrize("method", probabilistic.METHODS)
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (third_flow_times(1.001), "scenario 3 fails the physics check"),
        (third_flow_times(np.nan), "no power flow was found for"),
        (lambda a: replace(a, base_voltage=a.base_voltage * 1.001), "the base case fails"),
        (weights(lambda w: 0.9 * w), "weights sum to 0.9"),
        (deviations(lambda d: d + np.array([0, 1])), "do not have the mean of p_load:14"),
        (deviations(lambda d: d * [1, 0.7]), "do not have the variance of p_load:14"),
    ],
)
def test_wrong_scenarios_are_rejected(ieee14, monkeypatch, method, change, cause):
    spoil(monkeypatch, method, change)
    size = {"samples": 1500} if probabilistic.METHODS[method].is_random else {}
    result = flow(ieee14, method, **size)
    assert result.status == "not_converged" and cause in result.message
    assert result.to_dict()["statistics"] == result.to_dict()["limits"] == []


def test_weights_that_belong_to_other_scenarios_are_rejected(ieee14, monkeypatch):
    spoil(monkeypatch, "enumerate", weights(lambda w: w[::-1]))
    assert "do not have the mean of p_gen:2" in flow(ieee14, "enumerate").message


def test_one_sample_that_cannot_happen_is_rejected(ieee14, monkeypatch):
    def one_too_high(values):
        values[5, 0] = 40
        return values

    spoil(monkeypatch, "monte-carlo", deviations(one_too_high))
    assert "sample of p_gen:2 lies too far out" in flow(ieee14, "monte-carlo", samples=99).message


def test_the_statistics_do_not_rest_on_the_engines_measures(ieee14, monkeypatch):
    monkeypatch.setattr(
        Measures, "table", lambda self, voltage: np.zeros((len(voltage), len(self)))
    )
    row = flow(ieee14, "enumerate").statistics.loc["p_gen:2"]
    expected = [40, 0.25 * 70 + 0.75 * 20, 50 * np.sqrt(0.25 * 0.75), 20, 70]
    assert row[["base", "mean", "std", "min", "max"]].tolist() == pytest.approx(expected, abs=1e-4)


@settings(max_examples=10)
@given(st.floats(1e-4, 0.5), st.integers(2, 300), st.integers(0, 999))
def test_a_sound_sample_of_a_rare_outcome_passes(ieee14, chance, samples, seed):
    table = TABLE | {"probability": [chance, 1 - chance, None]}
    result = flow(ieee14, "monte-carlo", table, samples=samples, seed=seed)
    assert result.solved, result.message
