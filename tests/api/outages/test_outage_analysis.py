"""The contingency analysis against closed forms, pandapower, and flows solved one by one."""

import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from device_networks import split, with_two_units_at_each_plant, with_zip_loads
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from limited_reference import reference_flow, tight_network
from support import lossless_line, lossless_line_voltage, with_loads_times

import gridbound as gb
from gridbound.solvers.parallel import batches

RESPONSES = [("limited", True), ("limited", False), ("ideal", True), ("ideal", False)]


@pytest.fixture(scope="module")
def optimum14(ieee14):
    return gb.optimal_power_flow(ieee14).to_network()


def assert_as_single_flows(net, regulation, distributed_slack, **chosen):
    response = {"regulation": regulation, "distributed_slack": distributed_slack}
    result = gb.outage_analysis(net, **response, **chosen)
    assert result.check.flows
    for name, row in result.outages.iterrows():
        if "no generator remains" in row.cause:
            continue
        flow = gb.power_flow(result.network_after(name), **response)
        assert flow.solved == (row.verdict != "no flow found"), name
        if flow.solved:
            vm = flow.buses.query("in_service").vm_pu
            found = row.vm_min_pu, row.vm_max_pu, row.excess_pu, row.loading_percent / 100
            loading = flow.branches.loading_percent.max() / 100
            wanted = vm.min(), vm.max(), flow.check.max_violation_pu, loading
            assert found == pytest.approx(wanted, abs=2e-6, nan_ok=True), name
            assert row.violations == len(flow.check.violations), name
    return result


def test_the_loss_of_one_of_two_lines_has_its_closed_form():
    net = lossless_line(200, 50).add(branches={"from_bus": 1, "to_bus": 2, "x_pu": 0.3})
    outages = gb.outage_analysis(net.edit(branches={"rate_mva": 220})).outages
    assert outages.branch.tolist() == [1, 2]
    assert outages.verdict.tolist() == ["no flow found", "violated"]
    vm = lossless_line_voltage(2, 0.5)
    sent = np.hypot(2, 0.5 + 0.1 * (2**2 + 0.5**2) / vm**2)
    assert outages.vm_min_pu.iloc[1] == pytest.approx(vm)
    assert outages.loading_percent.iloc[1] == pytest.approx(100 * sent / 2.2)


def test_two_buses_lose_their_load_with_the_line_or_the_unit():
    result = gb.outage_analysis(lossless_line(), generators=True)
    assert result.outages.verdict.tolist() == ["no flow found", "splits the network"]
    assert result.outages.lost_load_mw.tolist() == [100, 100]
    with pytest.raises(gb.NoSolutionError, match="no generator remains"):
        result.network_after("generator 1 (bus 1)")


@pytest.mark.filterwarnings("ignore")  # pandapower's own
def test_pandapower_finds_the_same_flows_under_its_own_labels():
    import pandapower as pp
    import pandapower.networks

    grid = pandapower.networks.case39()
    chosen = {"branches": [3, 22], "generators": [4], "regulation": "ideal"}
    outages = gb.outage_analysis(gb.load(grid), **chosen, distributed_slack=False).outages
    assert sorted(outages.lost_load_mw) == [0, 0, 680]
    for _, row in outages.iterrows():
        grid[row["element"]].loc[row["index"], "in_service"] = False
        pp.runpp(grid, numba=False)
        grid[row["element"]].loc[row["index"], "in_service"] = True
        vm, lines, transformers = grid.res_bus.vm_pu, grid.res_line, grid.res_trafo
        assert (row.vm_min_pu, row.vm_max_pu) == pytest.approx((vm.min(), vm.max()), abs=1e-6)
        loading = max(lines.loading_percent.max(), transformers.loading_percent.max())
        assert row.loading_percent == pytest.approx(loading, abs=1e-3)
        assert row.lost_load_mw == pytest.approx(grid.load.p_mw.sum() - grid.res_load.p_mw.sum())


@pytest.mark.parametrize("response", RESPONSES)
def test_each_flow_at_an_optimum_is_the_ordinary_one(optimum14, response):
    assert_as_single_flows(optimum14, *response, branches=[1, 2, 7, 10, 14], generators=[1, 2, 5])


@pytest.mark.parametrize("response", RESPONSES[::3])
def test_islands_dc_lines_and_curves(every_convention, response):
    chosen = {"branches": [3, 5, 6, 13, 14], "generators": [3, 5, 7, 8, 10]}
    assert_as_single_flows(every_convention, *response, **chosen)


@pytest.mark.parametrize(
    "change",
    [
        with_zip_loads,
        with_two_units_at_each_plant,
        lambda net: split(net, [2, 4]),
        lambda net: net.edit(branches={"rate_current_mva": 90, "angle_max_deg": 8}),
        lambda net: net.add(
            dc_lines={"from_bus": 8, "to_bus": 14, "p_from_mw": 5, "vm_from_pu": 1.05}
        ),
    ],
)
def test_devices(optimum14, change):
    net = change(optimum14)
    assert_as_single_flows(
        net, "limited", True, branches=[3, 14, len(net.branches)], generators=[2]
    )


@settings(max_examples=3, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.integers(3, 6))
def test_limited_units_agree_with_the_separately_written_flow(seed, size):
    result = gb.outage_analysis(tight_network(seed, size), generators=True)
    for name, row in result.outages.iterrows() if result.solved else ():
        if row.verdict != "no flow found" and not row.lost_buses:
            flow = reference_flow(result.network_after(name))
            if flow is not None:
                assert row.vm_min_pu == pytest.approx(abs(flow.voltage).min(), abs=1e-6)


def test_units_that_run_out_say_by_how_much():
    net = lossless_line().edit(generators={"p_max_mw": 70, "p_mw": 50})
    net = net.add(generators={"bus": 1, "p_mw": 50, "p_max_mw": 200})
    causes = gb.outage_analysis(net, generators=[2]).outages.cause
    assert causes.iloc[0].endswith("all that share are at Pmax, and 30 MW are missing")


def test_ratings_and_the_band_hold_after_the_outage_only():
    net = lossless_line(200, 100).add(branches={"from_bus": 1, "to_bus": 2, "x_pu": 0.1})
    net = net.edit(branches={"rate_mva": 100, "rate_emergency_mva": 300})
    normal = gb.outage_analysis(net, branches=1)
    wide = gb.outage_analysis(net, branches=1, ratings="emergency", voltage_band=(0.8, 1.1))
    assert set(normal.violations.limit) == {"s_from_max", "s_to_max", "vm_min"}
    assert wide.verdicts["secure"] == 1
    assert wide.violations.empty
    assert len(wide.base.check.violations) == 4


def test_the_base_case_s_violations_are_told_apart(ieee14):
    result = gb.outage_analysis(ieee14, regulation="ideal")
    outages, violations = result.outages, result.violations
    before = {(each.limit, each.element): each.excess_pu for each in result.base.check.violations}
    for row in violations.itertuples():
        assert row.base_excess_pu == pytest.approx(before.get((row.limit, row.element), 0))
        assert not row.base_excess_pu or row.excess_pu > row.base_excess_pu + 1e-3
    new = violations[violations.base_excess_pu == 0].outage.value_counts()
    assert new.to_dict() == outages.new_violations[outages.new_violations > 0].to_dict()
    assert 0 < len(new) < len(outages)
    assert outages.added_excess_pu.iloc[: len(new)].is_monotonic_decreasing
    assert set(outages.index[: len(new)]) == set(new.index)


def test_an_unsolved_base_case_gives_no_verdicts(ieee14):
    result = gb.outage_analysis(with_loads_times(ieee14, 9))
    assert result.status == "not_converged"
    assert result.message.startswith("before any outage, ")
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["outages"] == []


def test_workers_change_nothing_and_ctrl_c_keeps_what_is_done(optimum14, monkeypatch):
    monkeypatch.setattr(batches, "MOST_FLOWS", 8)
    alone = gb.outage_analysis(optimum14, workers=1).outages
    assert gb.outage_analysis(optimum14, workers=2).outages.equals(alone)
    with ProcessPoolExecutor(1) as pool:
        assert gb.outage_analysis(optimum14, workers=pool).outages.equals(alone)

    def interrupt(_stage, done, _total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(gb.Interrupted, match="8 of 20 outages") as stop:
        gb.outage_analysis(optimum14, workers=1, progress=interrupt)
    assert sorted(stop.value.result.outages.branch) == list(range(1, 9))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"ratings": "B"}, "choose from normal, short-term, emergency"),
        ({"regulation": "droop"}, "unknown regulation"),
        ({"distributed_slack": {1: 1}}, "set the generators' participation"),
        ({"branches": []}, "there is no outage"),
    ],
)
def test_bad_arguments(ieee14, given, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.outage_analysis(ieee14, **given)


def test_the_command_writes_json_and_a_report(cli, tmp_path):
    (tmp_path / "own.csv").write_text("name,branches,generators\nboth,16-19,1\n")
    chosen = "--outages", "own.csv", "--branch", 14, "--generator", 4
    run = cli("outages", "ieee39", "--dispatch", "optimal", *chosen, "--json", "--out", "out")
    rows = {row["outage"]: row for row in run.json["outages"]}
    assert run.code == 0
    assert {name: (row["branch"], row["generator"]) for name, row in rows.items()} == {
        "both": (None, None),
        "branch 14 (6-31)": (14, None),
        "generator 4 (bus 33)": (None, 4),
    }
    assert rows["both"]["lost_load_mw"] == 680
    assert "the most load lost is 680.000 MW" in (tmp_path / "out" / "report.html").read_text(
        "utf-8"
    )
    assert (tmp_path / "out" / "violations.csv").exists()


def test_the_command_names_the_worst_and_refuses_bad_options(cli):
    assert "Of 9 outages" in cli("outages", "wscc9", "--single-slack").out
    for option in (("--voltage-band", "90:110"), ("--dispatch", "best"), ("--outages", "none.csv")):
        assert cli("outages", "wscc9", *option).code == 2
