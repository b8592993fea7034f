"""The verifier's judgement of convex models and gaps."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import lossless_line, networks, with_loads_times

import gridbound as gb
from gridbound.api.optimum import convex
from gridbound.cases.network.convex_answer import ConvexAnswer
from gridbound.solvers.relaxation import solve as relaxation
from gridbound.verify.convex.answer import verify_convex

WSCC9 = gb.load("wscc9")


@pytest.fixture
def corrupt(monkeypatch):
    honest = relaxation.solve
    monkeypatch.setattr(relaxation, "SCALES", (1.0,))

    def by(change):
        monkeypatch.setattr(relaxation, "solve", lambda *a, **k: change(honest(*a, **k)))

    return by


def times(part, name, factor):
    def change(answer):
        arrays = getattr(answer, part)
        if name not in arrays:  # an SDP that fails is followed by the SOC model
            return answer
        return replace(answer, **{part: arrays | {name: factor * arrays[name]}})

    return change


def low_voltage_feeder():
    """Loads of 4 and 3 kW on a base of 100 MVA."""
    return gb.Network(
        buses={
            "number": [1, 2, 3],
            "type": [3, 1, 1],
            "p_load_mw": [0, 0.004, 0.003],
            "q_load_mvar": [0, 0.001, 0.001],
            "vm_min_pu": 0.9,
            "vm_max_pu": 1.1,
        },
        generators={"bus": [1], "p_max_mw": 1, "q_min_mvar": -1, "q_max_mvar": 1},
        branches={"from_bus": [1, 2], "to_bus": [2, 3], "r_pu": 20, "x_pu": 10},
    )


@pytest.mark.parametrize("kind", ["soc", "sdp"])
def test_the_bound_of_a_low_voltage_feeder_is_its_least_loss(kind):
    # On a tree the relaxation is exact. Losses are least at 1.1 pu; this is the sweep for them.
    load, voltage, z = np.array([4 + 1j, 3 + 1j]) * 1e-5, np.full(2, 1.1 + 0j), 20 + 10j
    for _ in range(20):
        current = np.conj(load / voltage)[::-1].cumsum()[::-1]
        voltage = 1.1 - z * current.cumsum()
    gap = gb.optimality_gap(low_voltage_feeder(), relaxation=kind, objective="losses")
    assert gap.lower_bound == pytest.approx(100 * z.real * sum(abs(current) ** 2), rel=1e-6, abs=0)
    assert gap.solved and 0 <= gap.gap_percent < 0.1


@settings(max_examples=5)
@given(networks, st.sampled_from([1e-3, 1e2]))
def test_the_bound_does_not_depend_on_the_size_of_the_powers(net, size):
    lines, buses = net.branches, net.buses
    powers = ("p_load_mw", "q_load_mvar", "g_shunt_mw", "b_shunt_mvar")
    resized = net.edit(
        buses={name: size * getattr(buses, name) for name in powers},
        generators={"p_max_mw": size * net.generators.p_max_mw},
        branches={"r_pu": lines.r_pu / size, "x_pu": lines.x_pu / size, "b_pu": lines.b_pu * size},
    )
    own, other = (
        gb.optimal_power_flow(each, formulation="soc", objective="losses")
        for each in (net, resized)
    )
    assert other.objective / size == pytest.approx(own.objective, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("formulation", ["dc", "dc-reactance", "soc", "sdp"])
def test_a_sound_optimum_is_stationary(every_convention, formulation):
    net = every_convention.edit(generators={"p_cost": {2: gb.PolynomialCost((0, 20, 0.1))}})
    result = gb.optimal_power_flow(net, formulation=formulation)
    assert result.solved and result.check.max_stationarity < 1e-4


@pytest.mark.parametrize(
    ("formulation", "change", "named"),
    [
        ("soc", times("values", "p_gen", 1.01), "mismatch"),
        ("soc", times("values", "q_gen", np.nan), "no usable q_gen"),
        ("dc", times("values", "va", 1.01), "mismatch"),
        ("soc", lambda answer: replace(answer, objective=answer.objective * 1.001), "objective"),
        ("soc", times("multipliers", "p_balance", -3), "KKT"),
        ("dc", times("multipliers", "p_balance", 1.01), "KKT"),
        ("soc", times("multipliers", "cone", -1), "KKT"),
        ("sdp", times("multipliers", "cliques", -1), "KKT"),
        ("sdp", times("values", "chord_imag", -1), "'cliques'"),
        ("soc", lambda answer: replace(answer, claims_infeasible=True), "does not prove"),
    ],
)
def test_a_corrupted_answer_is_rejected(corrupt, formulation, change, named):
    corrupt(change)
    result = gb.optimal_power_flow(WSCC9, formulation=formulation)
    assert result.status == "not_converged" and named in result.message
    assert result.objective is None and result.to_dict()["buses"] == []


@pytest.mark.parametrize(
    ("formulation", "dropped", "named"),
    [
        ("soc", "cone", "'cone' at branch"),
        ("soc", "drop", "'drop' at branch"),
        ("soc", "s_from_max", "s_from_max of branch"),
        ("dc", "p_max", "p_max of generator"),
    ],
)
def test_a_model_that_lacks_a_constraint_is_found_out(monkeypatch, formulation, dropped, named):
    honest = convex.convex_flow

    def lacking(*given):
        model = honest(*given)
        del model.constraints[dropped]
        return model

    monkeypatch.setattr(convex, "convex_flow", lacking)
    net = WSCC9.edit(generators={"p_max_mw": {3: 60}}, branches={"rate_mva": {1: 100}})
    result = gb.optimal_power_flow(net, formulation=formulation)
    assert result.status == "not_converged" and named in result.message


def test_the_optimum_of_a_tighter_model_has_a_duality_gap():
    # It is feasible, and stationary with its own multipliers, but their limit does not bind.
    model = convex.convex_flow(WSCC9.edit(generators={"p_max_mw": {2: 100}}), "soc")
    answer = relaxation.solve(model, convex.convex_objective(model, "cost"), 1e-3)
    judged = verify_convex(WSCC9, "soc", "cost", answer).optimum.verdict
    assert judged["status"] == "not_converged" and "not shown to be optimal" in judged["message"]


def test_infeasibility_needs_a_certificate_that_holds(corrupt):
    # 315 MW of load cannot leave three units through three transformers of 60 MVA.
    choked = WSCC9.edit(branches={"rate_mva": 60})
    assert convex.is_proven_infeasible(choked) and not convex.is_proven_infeasible(WSCC9)
    assert gb.optimality_gap(choked).status == "infeasible"
    for change in (
        times("multipliers", "p_balance", 0.5),
        lambda _: ConvexAnswer(claims_infeasible=True),
    ):
        corrupt(change)
        assert not convex.is_proven_infeasible(choked)


def test_what_a_model_leaves_out_is_named():
    warned = gb.optimal_power_flow(WSCC9, formulation="dc").warnings
    assert "leaves out the case's voltage limits and Q limits" in warned[-1]
    wide = WSCC9.edit(branches={"angle_min_deg": {2: -100}, "angle_max_deg": {2: 100}})
    assert "180° or more: branch 2 (4-6)" in gb.optimality_gap(wide).warnings[-1]


def test_a_bound_above_a_feasible_cost_is_never_reported(monkeypatch):
    honest = convex.proven_bound
    for factor, named in ((1.01, "no bound"), (3, "found to have none")):
        monkeypatch.setattr(
            convex,
            "proven_bound",
            lambda net, *a, k=factor: honest(with_loads_times(net, k), *a),
        )
        gap = gb.optimality_gap(WSCC9)
        assert gap.status == "not_converged" and named in gap.message
        assert gap.lower_bound is None and gap.gap_percent is None and not gap.passed


def test_a_gap_rests_on_the_multipliers_alone(corrupt):
    honest = gb.optimality_gap(WSCC9).lower_bound
    corrupt(lambda answer: replace(answer, objective=answer.objective * 2, values={}))
    assert gb.optimality_gap(WSCC9).lower_bound == pytest.approx(honest)
    corrupt(times("multipliers", "p_balance", 1.1))
    gap = gb.optimality_gap(WSCC9)
    assert gap.solved and gap.lower_bound < honest - 1


def test_a_loss_of_nothing_has_no_gap():
    assert gb.optimality_gap(lossless_line(), objective="losses").gap_percent == 0


@pytest.mark.parametrize("formulation", ["dc", "soc", "sdp"])
def test_a_single_bus(formulation):
    net = gb.Network(
        buses={"number": [1], "type": [3], "p_load_mw": [5]},
        generators={"bus": [1], "p_cost": gb.PolynomialCost((0, 10))},
        branches={"from_bus": [], "to_bus": []},
    )
    result = gb.optimal_power_flow(net, formulation=formulation)
    assert result.objective == pytest.approx(50) and result.buses.lmp[1] == pytest.approx(10)
