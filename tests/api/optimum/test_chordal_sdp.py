"""The SDP by cliques, the optimum that it recovers, and the bound that a gap takes."""

from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from support import networks, random_network

import gridbound as gb
from gridbound.api.optimum import convex, recovery
from gridbound.cases.network.bus_pairs import bus_pairs
from gridbound.results.result import Stopwatch
from gridbound.solvers.relaxation import solve as relaxation


def admittance_matrix(net):
    buses, lines, top = net.buses, net.branches, net.topology
    y = 1 / (lines.r_pu + 1j * lines.x_pu)
    t = lines.ratio * np.exp(1j * np.radians(lines.shift_deg))
    matrix = np.diag(buses.g_shunt_mw + 1j * buses.b_shunt_mvar) / net.base_mva
    i, k, own = top.branch_from, top.branch_to, y + 0.5j * lines.b_pu
    entries = np.r_[own / abs(t) ** 2, own, -y / t.conj(), -y / t]
    np.add.at(matrix, (np.r_[i, k, i, k], np.r_[i, k, k, i]), entries)
    return matrix


def dense_sdp(net):
    """The textbook's: S = diag(W·Yᴴ), with all of W semidefinite."""
    buses, units, n = net.buses, net.generators, len(net.buses)
    x, (p, q) = cp.Variable((2 * n, 2 * n), PSD=True), cp.Variable((2, len(units)))
    w = x[:n, :n] + x[n:, n:] + 1j * (x[n:, :n] - x[:n, n:])
    injected = cp.diag(w @ admittance_matrix(net).conj().T)
    at = np.eye(n)[:, [net.position_of(bus) for bus in units.bus]]
    laws = [
        cp.real(injected) == at @ p - buses.p_load_mw / net.base_mva,
        cp.imag(injected) == at @ q - buses.q_load_mvar / net.base_mva,
        cp.real(cp.diag(w)) >= buses.vm_min_pu**2,
        cp.real(cp.diag(w)) <= buses.vm_max_pu**2,
        p >= units.p_min_mw / net.base_mva,
        p <= units.p_max_mw / net.base_mva,
    ]
    _, c1, c2 = np.transpose([curve.coefficients for curve in units.p_cost])
    cost = c1 @ p + net.base_mva * c2 @ cp.square(p)
    return net.base_mva * cp.Problem(cp.Minimize(cost), laws).solve(cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_cliques_give_the_optimum_of_the_dense_sdp(seed):
    # A unit that is paid to produce burns power in the relaxation, so that its rank is high.
    net = random_network(seed, 9).edit(generators={"p_cost": {1: gb.PolynomialCost((0, -50, 0))}})
    net = net.edit(generators={"p_max_mw": 5000})
    soc, sdp = (gb.optimal_power_flow(net, formulation=each) for each in ("soc", "sdp"))
    assert sdp.objective == pytest.approx(dense_sdp(net), rel=1e-5)
    assert sdp.objective > soc.objective + 1


@settings(max_examples=20)
@given(networks)
def test_the_pairs_are_a_chordal_graph_and_the_cliques_are_its_maximal_ones(net):
    pairs, buses = bus_pairs(net, "sdp"), set(range(len(net.buses)))

    def is_clique(members):
        return all(pair in pairs.position for pair in combinations(sorted(members), 2))

    every = [set(c) for k in range(3, 11) for c in combinations(buses, k) if is_clique(c)]
    maximal = [sorted(one) for one in every if not any(one < other for other in every)]
    assert sorted(clique.tolist() for clique in pairs.cliques) == sorted(maximal)
    while buses:  # a chordal graph always has a bus whose neighbours are a clique
        around = {bus: {k for k in buses if is_clique({bus, k})} for bus in buses}
        buses.remove(next(bus for bus in buses if is_clique(around[bus])))


@pytest.mark.parametrize(
    ("case", "objective"), [("ieee14", "cost"), ("ieee57", "cost"), ("ieee34", "losses")]
)
def test_rank_one_gives_the_global_optimum(case, objective):
    net = gb.load(case)
    local = gb.optimal_power_flow(net, objective=objective, method="kronecker")
    sdp = gb.optimal_power_flow(net, objective=objective, formulation="sdp")
    assert sdp.rank_one and sdp.ac_mismatch_pu < 1e-7 and not sdp.warnings
    assert sdp.objective == pytest.approx(local.objective, rel=1e-6)
    flow = gb.power_flow(sdp.to_network())
    assert flow.buses.vm_pu.tolist() == pytest.approx(local.buses.vm_pu.tolist(), abs=1e-4)


def test_a_gap_takes_the_recovered_optimum_where_ipopt_finds_none(ieee14, monkeypatch):
    failed = gb.optimal_power_flow(ieee14, options={"max_iter": 1})
    monkeypatch.setattr("gridbound.api.optimum.gap.optimal_power_flow", lambda *_, **__: failed)
    gap = gb.optimality_gap(ieee14)
    assert gap.solved and gap.rank_one and gap.check.balanced
    assert gap.objective == pytest.approx(8081.53, abs=0.01)  # MATPOWER's


def test_each_island_has_its_own_rank(ieee14):
    net = ieee14.edit(
        buses={"type": {8: 3}, "p_load_mw": {8: 10}}, branches={"in_service": {14: 0}}
    )
    assert gb.optimal_power_flow(net, formulation="sdp").rank_one


def test_a_point_that_costs_more_than_the_bound_is_not_called_global(ieee14):
    relaxed = convex.verified_convex(ieee14, "sdp", "cost", Stopwatch())
    assert recovery.with_global_optimum(ieee14, "cost", relaxed).recovered
    lower = replace(relaxed, lower_bound=relaxed.lower_bound - 1)
    judged = recovery.with_global_optimum(ieee14, "cost", lower)
    assert judged.recovered is None and judged.rank_one is False


def with_tiny_reactances(net, x_pu):
    return net.edit(branches={"r_pu": dict.fromkeys(x_pu, 0), "x_pu": x_pu})


def test_branches_of_tiny_impedance_do_not_spoil_the_bound(ieee14):
    gap = gb.optimality_gap(with_tiny_reactances(ieee14, {7: 1e-7, 9: 1e-6}))
    assert gap.relaxation == "sdp" and gap.gap_percent < 1e-3


def test_with_a_loop_of_tiny_impedances_the_sdp_is_still_the_stronger(ieee14):
    net = with_tiny_reactances(ieee14, {4: 1e-6, 5: 2e-6, 7: 1e-6})
    soc, sdp = (gb.optimality_gap(net, relaxation=each) for each in ("soc", "sdp"))
    assert sdp.gap_percent < soc.gap_percent < 0.1


def test_a_gap_takes_the_sdp_unless_it_is_too_large(ieee14, monkeypatch):
    assert gb.optimality_gap(ieee14).to_dict()["relaxation"] == "sdp"
    monkeypatch.setattr(convex, "MOST_WORK_SDP", 100)
    assert gb.optimality_gap(ieee14).relaxation == "soc"
    assert gb.optimality_gap(ieee14, relaxation="sdp").relaxation == "sdp"


def test_an_sdp_that_is_cut_short_leaves_the_soc_bound(ieee14, monkeypatch):
    honest = relaxation.solve

    def cut_short(model, goal, scale, options):
        return honest(model, goal, scale, {"max_iter": 2} if model.pairs.cliques else options)

    monkeypatch.setattr(relaxation, "solve", cut_short)
    gap, soc = (gb.optimality_gap(ieee14, relaxation=each) for each in ("sdp", "soc"))
    assert (gap.relaxation, gap.lower_bound) == ("soc", soc.lower_bound)
    assert "the sdp model was not solved" in gap.warnings[-1]


def test_a_cost_that_is_not_convex_is_refused_by_its_unit(ieee14):
    net = ieee14.edit(generators={"p_cost": {2: gb.PolynomialCost((0, 20, 0.1, -1e-3))}})
    with pytest.raises(gb.InputError, match=r"generator 2.* no convex quadratic"):
        gb.optimality_gap(net)
