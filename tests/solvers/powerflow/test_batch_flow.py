import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, lossless_line, lossless_line_voltage, networks

import gridbound as gb
from gridbound.cases.network.quantities import KINDS, Kind, parse_quantities
from gridbound.solvers.powerflow.batch import BatchFlow, robust_sensitivity
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.newton import newton
from gridbound.solvers.powerflow.solve import solve_flow

any_network = networks | st.just(gb.load(DATA / "every_convention.m"))


def engine(net, distributed=False):
    equations = FlowEquations.of(net, distributed)
    return BatchFlow(equations, solve_flow(equations).flow.voltage, tolerance=1e-11)


@given(any_network, st.booleans(), st.integers(1, 19))
def test_a_batch_agrees_with_the_plain_solver(net, distributed, count):
    flows = engine(net, distributed)
    equations = flows.equations
    injections = equations.injection * np.random.default_rng(count).uniform(
        0.5, 1.5, (count, len(net.buses))
    )
    assert flows._follow(injections, np.tile(flows.voltage, (count, 1))).all()
    for injection, voltage in zip(injections, flows.solve(injections).voltage, strict=True):
        assert voltage == pytest.approx(
            newton(equations, flows.voltage, injection).voltage, abs=1e-7
        )


@given(any_network, st.booleans())
def test_sensitivities_match_finite_differences(net, distributed):
    flows = engine(net, distributed)
    bus, across = net.buses.number[1], f"{net.branches.to_bus[0]}-{net.branches.from_bus[0]}"
    quantities = parse_quantities(net, [*KINDS, f"p:{bus}", f"q:{bus}", f"va:{across}"])
    measures = Measures(flows.equations, quantities, flows.voltage)
    every = np.arange(len(quantities))
    values, seeds = measures.with_seeds(every, np.tile(flows.voltage, (len(every), 1)))
    assert values == pytest.approx(measures.table(flows.voltage[None])[0])

    direction = np.random.default_rng(0).normal(size=2 * len(net.buses))
    moved = flows.equations.injection + np.outer([1e-5, -1e-5], direction.view(complex))
    ahead, behind = measures.table(flows.solve(moved).voltage)
    expected = pytest.approx((ahead - behind) / 2e-5, rel=1e-3, abs=1e-5)
    assert flows.sensitivities(flows.voltage[None], seeds).view(float) @ direction == expected
    robust = np.array([robust_sensitivity(flows.equations, flows.voltage, seed) for seed in seeds])
    assert robust.view(float) @ direction == expected


def test_a_kind_without_a_formula_is_refused_by_name(ieee14, monkeypatch):
    monkeypatch.setitem(KINDS, "pf", Kind("pf", "power factor", "pu", at_bus=True, alone="buses"))
    with pytest.raises(gb.InputError, match=r"cannot measure the quantity 'pf' \(power factor\)"):
        gb.bounds(ieee14, gb.Box.percent(ieee14, 90, 110), "pf:14")


def test_flows_stay_on_the_upper_branch_up_to_the_nose_and_are_reported_beyond_it():
    """At unity power factor the line carries at most 1 / (2x) = 5 pu."""
    loads = np.array([2, 4.9, 4.999, 5.001, 9])
    found = engine(lossless_line(100)).solve(np.column_stack([0 * loads, -loads]))
    assert found.solved.tolist() == [True, True, True, False, False]
    assert abs(found.voltage[:3, 1]) == pytest.approx(lossless_line_voltage(loads[:3], 0))
    assert np.isnan(found.voltage[3:]).all()
    assert found.reach[-1] == pytest.approx((5 - 1) / (9 - 1), abs=1e-3)


def test_a_start_on_the_lower_branch_is_not_followed():
    flows = engine(lossless_line(100))
    found = flows.solve(np.array([[0, -3.0]]), np.array([[1, 0.1 - 0.31j]]))
    assert abs(found.voltage[0, 1]) == pytest.approx(lossless_line_voltage(3, 0))


def test_a_singular_pivot_falls_back_to_the_pivoting_solver():
    """A series capacitor cancels the line beside it, so that bus 2 has a zero diagonal block."""
    net = gb.Network(
        buses={"number": [1, 2, 3, 4, 5], "type": [3, 2, 1, 1, 1]},
        generators={"bus": [1, 2]},
        branches={
            "from_bus": [1, 2, 1, 1, 1, 3, 3, 4],
            "to_bus": [2, 3, 3, 4, 5, 4, 5, 5],
            "x_pu": [0.125, -0.125, *[0.125] * 6],
        },
    )
    flows = engine(net)
    injection = np.array([[0, 0.1, -0.2, 0, 0]], dtype=complex)
    assert not flows._follow(injection, flows.voltage[None].copy()).any()
    found = flows.solve(injection)
    assert flows.equations.power(found.voltage[0]).real[1:3] == pytest.approx([0.1, -0.2])
    assert np.isfinite(flows.sensitivities(flows.voltage[None], np.ones((1, 5), complex))).all()
