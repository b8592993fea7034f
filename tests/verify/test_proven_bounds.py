"""Whatever the multipliers, the verifier's bound lies below the cost of every feasible point."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA, random_network

import gridbound as gb
from gridbound.models.convex_flow import convex_flow, convex_objective
from gridbound.solvers.relaxation import solve as relaxation
from gridbound.verify.convex.cones import SemidefiniteBlocks
from gridbound.verify.convex.currents import most_currents
from gridbound.verify.convex.laws import ConvexLaws
from gridbound.verify.convex.proof import BoundProver

IEEE14 = gb.load("ieee14")
LINEAR = [gb.PolynomialCost((0, 20 + unit)) for unit in range(5)]
CURVES = {
    1: gb.PolynomialCost((3, 20, 0.01, 1e-4)),
    2: gb.PiecewiseLinearCost([(0, 0), (30, 600), (60, 1800)]),
}
NO_Q_LIMITS = {"q_min_mvar": -np.inf, "q_max_mvar": np.inf}
NETWORKS = {
    "every convention": gb.load(DATA / "every_convention.m"),
    "random": random_network(3, 9),
    "tight": IEEE14.edit(branches={"rate_mva": 110, "angle_min_deg": -6, "angle_max_deg": 8}),
    "unlimited units": IEEE14.edit(
        generators={"p_max_mw": np.inf, "p_cost": LINEAR, "bus": {5: 6}, **NO_Q_LIMITS}
    ),
    "unlimited voltages": IEEE14.edit(
        buses={"vm_max_pu": np.where(IEEE14.buses.type == 1, np.inf, 1.06)}
    ),
    "curves": IEEE14.edit(
        generators={"p_cost": CURVES, "q_cost": {3: gb.PolynomialCost((0, 1, 0.1))}}
    ),
}
PROBLEMS = [
    (name, formulation, objective)
    for name in NETWORKS
    for formulation, objective in (("sdp", "cost"), ("soc", "cost"), ("sdp", "losses"))
]


@cache
def feasible_cost(name, objective):
    return gb.optimal_power_flow(NETWORKS[name], objective=objective).objective


@cache
def solved(name, formulation, objective):
    model = convex_flow(NETWORKS[name], formulation)
    goal, slope = convex_objective(model, objective), relaxation.typical_slope(model, objective)
    prover = BoundProver(ConvexLaws(NETWORKS[name], formulation), objective)
    return prover, next(relaxation.answers(model, goal, slope))


@pytest.mark.parametrize(("name", "formulation", "objective"), PROBLEMS)
def test_good_multipliers_prove_the_relaxations_optimum(name, formulation, objective):
    prover, answer = solved(name, formulation, objective)
    assert prover.bound(answer.multipliers) == pytest.approx(answer.objective, rel=1e-5)


@settings(max_examples=200, deadline=None)
@given(st.sampled_from(PROBLEMS), st.integers(0, 10**6), st.integers(-9, 2), st.booleans())
def test_perturbed_multipliers_never_give_a_bound_above_a_feasible_cost(
    problem, seed, exponent, is_relative
):
    prover, answer = solved(*problem)
    rng, perturbed = np.random.default_rng(seed), dict(answer.multipliers)
    for name in rng.choice(list(perturbed), rng.integers(1, len(perturbed) + 1), replace=False):
        y = perturbed[name]
        size = y if is_relative else abs(answer.multipliers["p_balance"]).max()
        perturbed[name] = y + 10.0**exponent * size * rng.normal(size=y.shape)
    # Ipopt's point is feasible only to 1e-8 pu.
    assert prover.bound(perturbed) <= feasible_cost(problem[0], problem[2]) * (1 + 1e-8)
    assert not prover.is_infeasible(perturbed)


@pytest.mark.parametrize("name", NETWORKS)
def test_slightly_wrong_multipliers_cost_little(name):
    prover, answer = solved(name, "sdp", "cost")
    rng = np.random.default_rng(0)
    noisy = {key: y + 1e-5 * rng.normal(size=y.shape) for key, y in answer.multipliers.items()}
    assert prover.bound(noisy) == pytest.approx(answer.objective, rel=1e-4)


def test_an_indefinite_multiplier_is_charged_against_the_trace(monkeypatch):
    prover, answer = solved("curves", "sdp", "cost")
    diagonals = np.concatenate([np.eye(len(each)).ravel() for each in prover.laws.pairs.cliques])
    lowered = {**answer.multipliers, "cliques": answer.multipliers["cliques"] - diagonals}
    cost = feasible_cost("curves", "cost")
    assert cost - 0.1 < prover.bound(lowered) <= cost
    monkeypatch.setattr(SemidefiniteBlocks, "admissible", lambda _, y: y)
    assert prover.bound(lowered) > cost + 1


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, 1e200])
def test_useless_multipliers_prove_only_that_losses_are_not_negative(value):
    prover, answer = solved("random", "sdp", "losses")
    useless = {name: np.full(y.shape, value) for name, y in answer.multipliers.items()}
    assert -1e-12 < prover.bound(useless) <= 0


@pytest.mark.parametrize("name", NETWORKS)
def test_no_current_of_a_feasible_point_is_above_its_limit(name):
    net = NETWORKS[name]
    flows = gb.optimal_power_flow(net).branches
    lost = (flows.p_from_mw + flows.p_to_mw).to_numpy() / net.base_mva
    assert (lost <= net.branches.r_pu * most_currents(net).clip(max=1e9) ** 2 + 1e-8).all()


def test_the_current_of_a_chain_is_limited_by_its_loads():
    net = gb.Network(
        buses={"number": [1, 2, 3], "type": [3, 1, 1], "p_load_mw": [0, 9, 18], "vm_min_pu": 0.9},
        generators={"bus": [1]},
        branches={"from_bus": [1, 2], "to_bus": [2, 3], "x_pu": 1e-7, "tap": [1, 0.5]},
    )
    assert most_currents(net) == pytest.approx([0.1 + 0.2 / 0.5, 0.2], rel=1e-6)


def test_tiny_lines_in_parallel_are_limited_by_their_load():
    net = gb.Network(
        buses={"number": [1, 2], "type": [3, 1], "p_load_mw": [0, 90], "vm_min_pu": 0.9},
        generators={"bus": [1], "p_max_mw": 95, "q_min_mvar": -1, "q_max_mvar": 1},
        branches={"from_bus": [1, 2], "to_bus": [2, 1], "x_pu": [1e-7, 3e-7]},
    )
    assert (most_currents(net) > [0.75, 0.25]).all() and most_currents(net).max() < 10


def test_a_price_above_an_unlimited_units_cost_is_brought_down_to_it():
    net = gb.Network(
        buses={"number": [1], "type": [3], "p_load_mw": [5], "q_load_mvar": [2]},
        generators={"bus": [1], "p_cost": gb.PolynomialCost((0, 10))},
        branches={"from_bus": [], "to_bus": []},
    )
    prover = BoundProver(ConvexLaws(net, "soc"), "cost")
    prices = {"p_balance": np.array([1e3]), "q_balance": np.array([7.0])}
    assert 50 - 1e-9 < prover.bound(prices) <= 50


def test_a_cost_that_falls_for_ever_has_no_bound():
    net = gb.Network(
        buses={"number": [1], "type": [3]},
        generators={"bus": [1, 1], "p_min_mw": -np.inf, "p_cost": LINEAR[:2]},
        branches={"from_bus": [], "to_bus": []},
    )
    laws = ConvexLaws(net, "soc")
    price = np.array([20.5 * laws.base_mva])
    assert BoundProver(laws, "cost").bound({"p_balance": price}) == -math.inf


def test_a_network_without_upper_voltage_limits_has_a_bound_or_is_told_why_not():
    net = IEEE14.edit(buses={"vm_max_pu": np.inf})
    gap = gb.optimality_gap(net)
    assert gap.solved and 0 < gap.gap_percent < 2
    # With free Q the voltages rise for ever, and the losses have no least value.
    free = gb.optimal_power_flow(
        net.edit(generators=NO_Q_LIMITS), formulation="soc", objective="losses"
    )
    assert not free.solved and "vm_max_pu" in free.message


@pytest.mark.parametrize("formulation", ["soc", "sdp"])
def test_infeasibility_is_proven_without_finite_limits(formulation):
    net = NETWORKS["unlimited units"].edit(branches={"rate_mva": 10})
    assert gb.optimal_power_flow(net, formulation=formulation).status == "infeasible"
