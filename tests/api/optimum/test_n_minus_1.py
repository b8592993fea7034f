import math

import numpy as np
import pytest
from device_networks import split, with_two_units_at_each_plant, with_zip_loads
from hypothesis import given, settings
from hypothesis import strategies as st
from limited_reference import reference_flow, tight_network
from support import WSCC9_RATINGS, is_within, without_branch

import gridbound as gb
from gridbound.api.optimum import n_minus_1
from gridbound.models import limited_scenario

X_PU, VM_MAX_PU, CHEAP, DEAR, LOAD_MW = 0.1, 1.1, 10, 30, 150


@pytest.fixture(scope="module")
def corridor():
    """A cheap unit feeds a load over two lossless lines, and two dear ones stand at the load."""
    return gb.Network(
        buses={
            "number": [1, 2],
            "type": [3, 2],
            "p_load_mw": [0, LOAD_MW],
            "vm_min_pu": 0.9,
            "vm_max_pu": VM_MAX_PU,
        },
        generators={
            "bus": [1, 2, 2],
            "p_max_mw": [200, 100, 100],
            "q_min_mvar": -100,
            "q_max_mvar": 100,
            "p_cost": [gb.PolynomialCost((0, price)) for price in (CHEAP, DEAR, DEAR + 1)],
        },
        branches={
            "from_bus": [1, 1],
            "to_bus": [2, 2],
            "x_pu": X_PU,
            "rate_mva": 60,
            "rate_emergency_mva": 80,
        },
    )


def carried_mw(rating_mva, vm_pu=VM_MAX_PU):
    """By one line at its rating: S = 2·V²·sin(δ/2)/x, and P = S·cos(δ/2)."""
    return rating_mva * math.sqrt(1 - (rating_mva / 100 * X_PU / (2 * vm_pu**2)) ** 2)


def cost_of(imported_mw):
    return CHEAP * imported_mw + DEAR * (LOAD_MW - imported_mw)


def excess_by_reference(net):
    """Of voltages and ratings, by a flow that shares no code with the package."""
    if (flow := reference_flow(net)) is None:
        return np.inf
    vm, heavier = abs(flow.voltage), np.maximum(abs(flow.from_mva), abs(flow.to_mva))
    overload = (heavier - net.branches.flow_limit_mva) / net.base_mva
    return max(0, *overload, *(vm - net.buses.vm_max_pu), *(net.buses.vm_min_pu - vm))


def dispatch_of(result):
    return result.to_network() if result.solved else result.last_network


@pytest.mark.parametrize(
    ("choices", "imported_mw"),
    [
        ({}, carried_mw(60)),
        ({"regulation": "ideal"}, carried_mw(60)),
        ({"ratings": "emergency"}, carried_mw(80)),
        ({"redispatch_mw": 15}, carried_mw(60) + 15),
        ({"redispatch_mw": 15, "voltage_band": (0.9, 1.5)}, carried_mw(60, 1.5) + 15),
    ],
)
def test_a_corridor_carries_what_one_line_can(corridor, choices, imported_mw):
    result = gb.n_minus_1_dispatch(corridor, **choices)
    assert result.objective == pytest.approx(cost_of(imported_mw), abs=1e-3)
    assert result.premium == pytest.approx(
        cost_of(imported_mw) - cost_of(2 * carried_mw(60)), abs=1e-3
    )
    assert list(result.buses.lmp) == pytest.approx([CHEAP, DEAR], abs=1e-3)
    assert result.regulation == choices.get("regulation", "limited")


def test_a_lost_generator_is_made_up_for_by_the_shares(corridor):
    """Unit 1 takes 2/3 of unit 2's output, so unit 3, which costs 1 more, gives that instead."""
    result = gb.n_minus_1_dispatch(corridor, generators=[2])
    most = 2 * carried_mw(60)
    assert list(result.generators.p_mw) == pytest.approx([most, 0, LOAD_MW - most], abs=1e-3)
    assert result.outages.loc["generator 2 (bus 2)", ["generator", "verdict"]].tolist() == [
        2,
        "secure",
    ]


def test_an_own_outage_that_splits_the_network_is_secured_for_what_remains(wscc9):
    net = wscc9.edit(branches={"rate_mva": [130, *WSCC9_RATINGS[1:]]})
    own = [{"name": "unit 3 and its transformer", "branches": [4], "generators": [3]}]
    result = gb.n_minus_1_dispatch(net, outages=own)
    assert result.premium > 1 and list(result.outages.verdict) == ["splits the network"]
    after = gb.outage_analysis(result.to_network(), outages=own).outages
    assert after.loading_percent.iloc[0] == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize(("case", "secured"), [("ieee14", 19), ("ieee24", 33), ("ieee30", 37)])
def test_every_verdict_is_that_of_a_separate_flow(case, secured):
    result = gb.n_minus_1_dispatch(gb.load(case))
    judged = result.outages.query("verdict != 'splits the network'")
    assert (judged.verdict == "secure").sum() >= secured
    assert result.solved == (secured == len(judged))
    for branch, row in judged.iterrows():
        excess = excess_by_reference(without_branch(dispatch_of(result), branch))
        if "no power flow" in row.cause:
            assert excess > 0.1
        else:
            assert row.excess_pu == pytest.approx(excess, abs=2e-6)
        assert row.least_excess_pu <= row.excess_pu and bool(row.cause) == (row.verdict != "secure")


def test_ideal_units_must_keep_their_q_limits_as_they_hold_their_voltages(ieee14):
    ideal, limited = (
        gb.n_minus_1_dispatch(ieee14, branches=[2, 3], regulation=kind)
        for kind in ("ideal", "limited")
    )
    assert ideal.premium > limited.premium + 1
    assert all(is_within(without_branch(ideal.to_network(), branch)) for branch in (2, 3))
    assert not is_within(without_branch(limited.to_network(), 3))


@pytest.fixture(scope="module")
def hopeless(corridor):
    """A third bus hangs on two lines, of which the second cannot carry its load alone."""
    lines = {"from_bus": [2, 2], "to_bus": [3, 3], "x_pu": [0.01, 0.1], "rate_mva": [50, 15]}
    return corridor.add(buses={"number": 3, "p_load_mw": 20}, branches=lines)


@pytest.mark.parametrize("redispatch_mw", [None, 15])
def test_one_hopeless_outage_does_not_cost_the_others_their_security(hopeless, redispatch_mw):
    result = gb.n_minus_1_dispatch(hopeless, redispatch_mw=redispatch_mw)
    assert (result.status, result.objective, result.premium) == ("not_converged", None, None)
    imported_mw = carried_mw(60) + (redispatch_mw or 0)
    assert result.last_point["generators"].p_mw[1] == pytest.approx(imported_mw, abs=2e-3)
    assert result.last_objective == pytest.approx(
        cost_of(imported_mw) + 20 * DEAR + max(70 - imported_mw, 0), abs=0.1
    )
    assert list(result.outages.query("verdict == 'violated'").index) == [3]
    assert result.outages.least_excess_pu[3] == pytest.approx((20 - 15) / 100, abs=1e-4)
    assert "secures 3 of 4: without branch 3 (2-3), s_from_max of branch 4" in result.message


def test_a_secure_dispatch_too_large_to_confirm_is_only_a_last_point(corridor, monkeypatch):
    monkeypatch.setattr(n_minus_1, "LARGEST_MODEL_BUSES", 3)
    result = gb.n_minus_1_dispatch(corridor)
    assert not result.solved and "secures every outage" in result.message
    assert result.last_objective == pytest.approx(cost_of(carried_mw(60)), abs=0.1)


def test_a_neighbouring_piece_with_a_dearer_optimum_is_left_again(ieee14, monkeypatch):
    def cross(switch):
        """Each unit at a Q limit holds its voltage again, which costs more or is impossible."""
        was_free = switch.state == limited_scenario.FREE
        switch.enter(limited_scenario.FREE)
        return not was_free

    monkeypatch.setattr(limited_scenario.Switch, "cross", lambda _: False)
    staying = gb.n_minus_1_dispatch(ieee14, branches=[2, 3])
    monkeypatch.setattr(limited_scenario.Switch, "cross", cross)
    result = gb.n_minus_1_dispatch(ieee14, branches=[2, 3])
    assert result.solved and result.objective == staying.objective


def test_outages_that_pull_opposite_ways_are_said_to(corridor):
    """Without a line, unit 1 may give 60 MW; and without unit 2, the ideal unit 3 only 100 MW."""
    net = corridor.edit(
        generators={"p_min_mw": [0, 0, 0], "p_max_mw": [200, 100, 40], "participation": [0, 0, 1]}
    )
    result = gb.n_minus_1_dispatch(net, branches=[1, 2], generators=[2], regulation="ideal")
    assert list(result.outages.verdict) == ["secure", "secure", "violated"]
    last = result.outages.iloc[-1]
    assert last.least_excess_pu == 0 and last.cause.endswith("another dispatch secures it")


def test_the_summary_and_the_report_show_the_last_point(cli, tmp_path, hopeless):
    gb.save(hopeless, tmp_path / "case.json")
    done = cli("opf", "case.json", "--n-1", "--ratings", "emergency", "--out", "o")
    page = (tmp_path / "o/report.html").read_text(encoding="utf-8")
    for text in ("Generators at the last point", "Outages that are not secured", "secure: 3"):
        assert done.code == 1 and text in done.out and text in page
    assert cli("opf", "case.json", "--ratings", "emergency").code == 2


def test_ctrl_c_keeps_the_best_dispatch_so_far(hopeless):
    def interrupt(stage, done, _total):
        if (stage, done) == ("Rounds of cuts", 1):
            raise KeyboardInterrupt

    with pytest.raises(gb.Interrupted) as caught:
        gb.n_minus_1_dispatch(hopeless, progress=interrupt)
    kept = caught.value.result
    assert kept.partial and list(kept.outages.verdict) == [*["violated"] * 3, "secure"]


@pytest.mark.parametrize(
    "change", [with_zip_loads, with_two_units_at_each_plant, lambda net: split(net, [2, 5])]
)
def test_devices_and_shared_buses_are_secured(wscc9, change):
    net = change(wscc9.edit(branches={"rate_mva": WSCC9_RATINGS}))
    result = gb.n_minus_1_dispatch(net, branches=[2, 3, 5, 6, 8, 9])
    assert result.premium > 1
    assert gb.outage_analysis(result.to_network(), branches=[8]).verdicts["secure"] == 1


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(4, 8))
def test_no_fewer_outages_are_secured_than_by_the_plain_optimum(seed, size):
    net = tight_network(seed, size)
    flows = gb.power_flow(net, distributed_slack=True).point.from_mva
    net = net.edit(branches={"rate_mva": 1.6 * abs(flows) + 12})
    result, plain = gb.n_minus_1_dispatch(net), gb.optimal_power_flow(net)
    verdicts = result.outages.verdict
    before = gb.outage_analysis(plain.to_network()).verdicts["secure"]
    assert (verdicts == "secure").sum() >= before
    assert result.solved == ("violated" not in set(verdicts))
    for branch in verdicts.index[verdicts == "secure"]:
        assert excess_by_reference(without_branch(dispatch_of(result), branch)) < 2e-6


def test_n_minus_1_passes_a_power_flow_for_every_outage(wscc9):
    net = wscc9.edit(branches={"rate_mva": WSCC9_RATINGS})
    preventive, corrective = (gb.n_minus_1_dispatch(net, redispatch_mw=mw) for mw in (None, 30))
    verdicts = preventive.outages.verdict
    assert verdicts[verdicts != "secure"].to_dict() == dict.fromkeys(
        (1, 4, 7), "splits the network"
    )
    assert all(is_within(without_branch(preventive.to_network(), k)) for k in (2, 3, 5, 6, 8, 9))
    assert 0 <= corrective.premium < preventive.premium
    assert "corrected" in set(corrective.outages.verdict)


def test_an_outage_that_nothing_survives_is_named(wscc9):
    result = gb.n_minus_1_dispatch(
        wscc9.edit(branches={"rate_mva": [*WSCC9_RATINGS[:7], 100, 200]}), branches=[9]
    )
    assert result.status == "not_converged" and "without branch 9 (5-4), s_" in result.message
