"""A series against one uncompiled power flow for each step, and against closed forms."""

import json
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from device_networks import split, with_two_units_at_each_plant, with_zip_loads
from hypothesis import given, settings
from support import lossless_line, lossless_line_voltage, networks, read_off, with_loads_times

import gridbound as gb
from gridbound.api import series
from gridbound.cases.network.limits import LIMITS


def timed(columns, step="h"):
    table = pd.DataFrame(columns)
    return table.set_axis(pd.date_range("2025-01-01", periods=len(table), freq=step))


def scaled(net, loads, generators):
    return with_loads_times(net, loads).edit(generators={"p_mw": net.generators.p_mw * generators})


def assert_same_as_single_flows(net, quantities, **response):
    loads, generators, hours = [0.7, 1.15, 1.0, 0.9], [0.8, 1.1, 1.0, 0.6], [1, 0.25, 2, 0.5]
    profiles = {"loads": loads, "generators": generators, "hours": hours}
    result = gb.power_flow_series(net, profiles, quantities, **response)
    assert result.solved, result.message
    flows = [
        gb.power_flow(scaled(net, *each), **response)
        for each in zip(loads, generators, strict=True)
    ]
    for name, column in result.values.iloc[:, ::-7].items():
        assert column.tolist() == pytest.approx([read_off(f, name) for f in flows], abs=1e-5)
    assert result.energy_lost_mwh == pytest.approx(np.dot(hours, [f.loss_mw for f in flows]))
    assert result.steps.limits_exceeded.tolist() == [len(f.check.violations) for f in flows]

    duration, seen = Counter(), {}
    for step, flow in enumerate(flows):
        for each in flow.check.violations:
            duration[each.limit, each.element] += hours[step]
            seen.setdefault((each.limit, each.element), {})[step] = each
    limits = result.limits.set_index(["limit", "element"])
    assert limits.hours[limits.hours > 0].to_dict() == duration
    for key, by_step in seen.items():
        row, furthest = limits.loc[key], max(each.excess_pu for each in by_step.values())
        at_that_time = by_step[row.time]
        assert at_that_time.excess_pu == pytest.approx(furthest, abs=1e-6)
        assert (row.worst, row.bound) == pytest.approx(
            (at_that_time.value, at_that_time.bound), abs=1e-4
        )
    return {limit.rpartition("_")[0] for limit, _ in duration}


RESPONSES = [
    {},
    {"distributed_slack": True},
    {"regulation": "limited"},
    {"regulation": "limited", "distributed_slack": True},
]


@pytest.mark.parametrize("response", RESPONSES)
def test_ties_zip_loads_and_shared_buses_give_the_single_flows(ieee14, response):
    net = ieee14.edit(generators={"q_min_mvar": {1: -50}, "q_max_mvar": {1: 90}})
    net = with_zip_loads(split(with_two_units_at_each_plant(net), [2, 4, 6]))
    assert "vm" in assert_same_as_single_flows(net, ["vm", "va:14", "p", "q", "loss"], **response)


@pytest.mark.parametrize("response", RESPONSES[:2])
def test_every_convention_of_a_case_gives_the_single_flows(every_convention, response):
    assert_same_as_single_flows(every_convention, ["vm", "va", "p", "s"], **response)


def test_units_without_q_limits_share_a_bus_as_in_a_single_flow(ieee14):
    net = ieee14.add(generators={"bus": [2, 3], "q_max_mvar": [np.inf, 5], "q_min_mvar": -np.inf})
    assert "q" in assert_same_as_single_flows(net, "loss")


def test_every_declared_kind_of_limit_is_watched_whatever_is_asked(ieee14):
    curve = {"curve_p2_mw": 60, "curve_q1_max_mvar": 40, "curve_q2_max_mvar": 5}
    curve |= {"curve_q1_min_mvar": -40, "curve_q2_min_mvar": -30}
    net = ieee14.edit(
        generators={name: {2: value} for name, value in curve.items()} | {"p_max_mw": {1: 200}},
        branches={"rate_mva": {1: 130}, "rate_current_mva": {2: 65}, "angle_max_deg": {3: 6}},
    ).add(
        generators={"bus": 14, "p_mw": -5, "p_min_mw": -8, "p_max_mw": 0}
        | {"q_min_mvar": -4, "q_max_mvar": 0},
        dc_lines={"from_bus": 4, "to_bus": 13, "p_from_mw": 9, "p_max_mw": 8}
        | {"q_from_min_mvar": -1, "q_from_max_mvar": 1, "q_to_min_mvar": -1, "q_to_max_mvar": 1},
    )
    assert assert_same_as_single_flows(net, "loss") == set(LIMITS)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(networks)
def test_random_networks_give_the_single_flows(net):
    assert_same_as_single_flows(net, ["vm", "q"])


def test_a_step_without_a_solution_is_marked_and_left_out_of_the_figures():
    """The line carries at most 500 MW."""
    load = [100, 600, 400, 480]
    result = gb.power_flow_series(lossless_line(), timed({"p_load:2": load}, "15min"), "vm:2")
    expected = [lossless_line_voltage(p / 100, 0) if p < 500 else np.nan for p in load]
    assert result.values["vm:2"].tolist() == pytest.approx(expected, nan_ok=True)
    assert result.steps.status.tolist() == ["solved", "not_converged", "solved", "solved"]
    assert result.status == "not_converged"
    assert "1 of 4 steps" in result.message and "2025-01-01 00:15" in result.message
    assert (result.hours_unsolved, result.energy_served_mwh) == pytest.approx((0.25, 980 / 4))
    worst = result.limits.iloc[0]
    assert (worst.limit, worst.hours, worst.time) == ("vm_min", 0.5, result.values.index[3])
    assert result.statistics.loc["vm:2", "mean"] == pytest.approx(np.nanmean(expected))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["values"]["vm:2"][1] is None


@pytest.mark.parametrize("regulation", ["ideal", "limited"])
def test_the_case_itself_needs_no_solution(regulation):
    net = lossless_line(900).add(generators={"bus": 2, "p_mw": 50})
    profiles = {"p_load:2": [800, 300, 450], "p_gen:2": [0, 100, 50]}
    result = gb.power_flow_series(net, profiles, "vm:2", regulation=regulation)
    expected = [np.nan, *lossless_line_voltage(np.array([2, 4]), 0)]
    assert result.values["vm:2"].tolist() == pytest.approx(expected, nan_ok=True)


def test_a_series_without_any_solution_still_has_its_tables(tmp_path):
    result = gb.power_flow_series(lossless_line(900), {"loads": [1, 2]})
    assert result.values.isna().all().all() and result.values.shape == (2, 3)
    assert (result.hours_unsolved, result.check.max_mismatch_pu) == (2, None)
    assert result.limits.empty and result.statistics.empty
    assert "2 of 2 steps" in gb.write_report(result, tmp_path).read_text("utf-8")


def wavy(steps):
    return timed({"loads": 1 + 0.3 * np.sin(np.arange(steps) / 7.0)})


def test_batches_and_workers_change_nothing(ieee14, monkeypatch):
    def figures(workers):
        return gb.power_flow_series(ieee14, wavy(50), workers=workers).to_dict() | {"seconds": 0}

    whole = figures(1)
    monkeypatch.setattr(series, "VALUES_PER_BATCH", 1)
    with ThreadPoolExecutor(2) as pool:
        assert figures(1) == figures(2) == figures(pool) == whole


def test_ctrl_c_keeps_the_steps_that_are_done(ieee14, monkeypatch):
    def interrupt(_stage, done, _total):
        if done == 16:
            raise KeyboardInterrupt

    monkeypatch.setattr(series, "VALUES_PER_BATCH", 1)
    with pytest.raises(gb.Interrupted, match="16 of 40 steps") as stop:
        gb.power_flow_series(ieee14, wavy(40), "loss", workers=1, progress=interrupt)
    kept = stop.value.result
    assert kept.partial and kept.values["loss"].notna().tolist() == [True] * 16 + [False] * 24


def test_memory_does_not_grow_with_the_steps_beyond_the_result():
    net = gb.load("ieee118")

    def peak(steps):
        profiles = wavy(steps)
        tracemalloc.start()
        try:
            assert gb.power_flow_series(net, profiles, "loss", workers=1).solved
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(8)
    # The result has a few numbers for each step. Its voltages alone would take 1,888 bytes.
    assert (peak(9000) - peak(1500)) / 7500 < 100


def test_the_command_shows_and_writes_a_series_with_an_unsolved_step(cli, tmp_path):
    (tmp_path / "p.csv").write_text("time;loads\n26.10.2025 02:00;0,9\n26.10.2025 02:00;20\n")
    assert "--timezone" in (refused := cli("series", "ieee14", "p.csv")).err and refused.code == 2
    arguments = "series", "ieee14", "p.csv", "--timezone", "Europe/Berlin", "--quantity", "loss"
    outcome = cli(*arguments, "--out", "out")
    assert outcome.code == 1 and "Solved 1 of 2 steps" in outcome.out
    values = pd.read_csv(tmp_path / "out" / "values.csv")
    assert values.time.tolist() == ["2025-10-26 02:00:00+02:00", "2025-10-26 02:00:00+01:00"]
    loss = gb.power_flow(with_loads_times(gb.load("ieee14"), 0.9)).loss_mw
    assert values.loss.tolist() == pytest.approx([loss, np.nan], nan_ok=True)
    assert "duration curve" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert cli(*arguments, "--json").json["energy_lost_mwh"] == pytest.approx(loss)
