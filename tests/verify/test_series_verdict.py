"""A solver's voltages are spoilt in one step, and the verifier must mark just that step."""

from dataclasses import replace

import numpy as np
import pytest
from support import spoil

import gridbound as gb
from gridbound.cases.network.slack import Slack
from gridbound.solvers.series.flows import StepFlows
from gridbound.verify.circuit import Circuit
from gridbound.verify.ranges.flows import FlowLaws
from gridbound.verify.ranges.sets import InjectionChange
from gridbound.verify.series.laws import CompiledLaws

PROFILES = {"loads": [0.9, 1.2, 1.0]}


def with_second_step(monkeypatch, wrong):
    def change(answer):
        voltage, failures = answer
        voltage[1] = wrong(voltage)
        return voltage, failures

    spoil(monkeypatch, StepFlows, "__call__", change)


def assert_only_the_second_is_rejected(net, **response):
    result = gb.power_flow_series(net, PROFILES, "loss", **response)
    assert result.status == "not_converged" and "physics check" in result.message
    assert result.steps.status.tolist() == ["solved", "not_converged", "solved"]
    assert result.values["loss"].isna().tolist() == [False, True, False]
    assert result.energy_lost_mwh == pytest.approx(result.values["loss"].sum())
    assert 1 not in result.limits.time.tolist()


@pytest.mark.parametrize("regulation", ["ideal", "limited"])
@pytest.mark.parametrize(
    "wrong",
    [
        lambda voltage: voltage[0],
        lambda voltage: voltage[1] * np.exp(1e-4j),
        lambda voltage: voltage[1] + 1e-5 * (np.arange(9) == 8),
        lambda voltage: np.where(np.arange(9) == 4, np.nan, voltage[1]),
        lambda voltage: np.where(np.arange(9) == 4, np.inf, voltage[1]),
    ],
    ids=["another step", "turned", "one bus", "nan", "infinite"],
)
def test_spoilt_voltages_are_rejected(wscc9, monkeypatch, wrong, regulation):
    with_second_step(monkeypatch, wrong)
    assert_only_the_second_is_rejected(wscc9, regulation=regulation)


@pytest.mark.parametrize(
    ("edit", "solved_as", "asked"),
    [
        ({"vm_pu": {2: 1.04}}, {}, {}),
        ({}, {"distributed_slack": True}, {}),
        ({}, {}, {"distributed_slack": True}),
        ({}, {}, {"regulation": "limited"}),
    ],
)
def test_a_true_flow_of_another_problem_is_rejected(ieee14, monkeypatch, edit, solved_as, asked):
    net = ieee14.edit(generators={"q_min_mvar": {1: -50}, "q_max_mvar": {1: 90}})
    other = gb.power_flow_series(net.edit(generators=edit), PROFILES, ["vm", "va"], **solved_as)
    vm, va = np.split(other.values.to_numpy()[1], 2)
    with_second_step(monkeypatch, lambda _: vm * np.exp(1j * np.radians(va)))
    assert_only_the_second_is_rejected(net, **asked)


@pytest.mark.parametrize("distributed", [False, True])
def test_the_compiled_laws_are_those_of_the_plain_verifier(every_convention, distributed):
    net, random = every_convention, np.random.default_rng(0)
    shape, slack = (20, len(net.buses)), Slack.of(net, distributed)
    voltage = 1 + 0.05 * (random.normal(size=shape) + 1j * random.normal(size=shape))
    total = random.normal(size=shape) + 1j * random.normal(size=shape)
    flows, mismatch = CompiledLaws(net, slack, "ideal").measured(
        voltage, InjectionChange(total, total)
    )
    plain = Circuit(net).state(voltage)
    for name, values in vars(flows.state).items():
        assert values == pytest.approx(getattr(plain, name))
    errors = FlowLaws(net, slack, "ideal").errors(replace(flows, state=plain))
    assert mismatch == pytest.approx(errors)
