"""What a study says of real units, against a power flow that shares no code with it."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from limited_reference import reference_flow
from support import spoil

import gridbound as gb
from gridbound.api.study import run
from gridbound.report.description import describe


@pytest.fixture(scope="module")
def net(ieee14):
    """Bus 14 has 1.024 pu at the optimum."""
    return ieee14.edit(buses={"vm_min_pu": {14: 1.023}})


@pytest.fixture(scope="module")
def study(net):
    return gb.study(net)


def at_witness(study, quantity, side):
    witness = study.witness(quantity, side)
    return study.network.edit(buses={name: witness[name] for name in ("p_load_mw", "q_load_mvar")})


def test_a_violation_has_its_excess_and_its_drivers(study):
    broken = study.violations.set_index(["quantity", "side"]).loc["vm:14", "min"]
    worst = at_witness(study, "vm:14", "min")
    lowest = abs(reference_flow(worst).voltage[13])
    assert broken.excess == pytest.approx(1.023 - lowest, abs=1e-6) and not broken.in_base_case

    def share(bus):
        own = study.network.buses
        back = {name: {bus: getattr(own, name)[bus - 1]} for name in ("p_load_mw", "q_load_mvar")}
        undone = abs(reference_flow(worst.edit(buses=back)).voltage[13]) - lowest
        return 100 * undone / (broken.base - lowest)

    shares = sorted(((share(bus), f"load at bus {bus}") for bus in range(2, 15)), reverse=True)
    drivers = study.drivers.query("quantity == 'vm:14' and side == 'min'")
    assert drivers.driver.tolist() == [name for _, name in shares[:3]]
    assert drivers.share_percent.tolist() == pytest.approx([s for s, _ in shares[:3]], abs=0.05)


def test_each_unit_that_runs_out_does_so_at_its_witness(study):
    units = study.network.generators
    for row in study.running_out.itertuples():
        side, _, quantity = row.witness.split()
        worst, unit = at_witness(study, quantity, side), row.generator - 1
        flow = reference_flow(worst)
        if row.power == "P":
            limit = getattr(units, f"p_{row.side}_mw")[unit]
            assert flow.p_mw[unit] == pytest.approx(limit, abs=2e-3)
        else:
            rise = abs(flow.voltage[row.bus - 1]) - units.vm_pu[unit]
            assert rise * {"min": 1, "max": -1}[row.side] > 1e-6
    found = set(study.running_out.set_index(["generator", "power", "side"]).index)
    # MATPOWER's optimum leaves unit 4 idle, and unit 1 without reactive output.
    assert {(4, "P", "min"), (1, "Q", "min")} <= found and (1, "P", "max") not in found


def test_the_summary_leads_with_the_verdict_and_leaves_out_what_is_trivial(study):
    content = describe(study)
    assert content.findings[0].startswith(f"Not safe: {len(study.violations)} of")
    assert "voltage at bus 14 can fall" in content.findings[1]
    assert "the load at bus 14" in content.findings[1]
    of_units = study.limits[study.limits.quantity.str.contains("_gen")]
    assert len(of_units) == 20 and set(of_units.verdict) == {"safe"} and of_units.trivial.all()
    assert not any("_gen" in row["quantity"] for row in content.tables[0].rows)


def test_the_remedy_gives_a_dispatch_that_breaks_nothing(net, study, cli):
    gb.save(net, "tight.m")
    data = cli("study", "tight.m", "--json").json
    assert len(data["violations"]) == len(study.violations) > 0
    robust = cli(*shlex.split(data["remedy"])[1:], "--json").json
    vm = [robust["buses"][unit["bus"] - 1]["vm_pu"] for unit in robust["generators"]]
    p_mw = [unit["p_mw"] for unit in robust["generators"]]
    hedged = net.edit(generators={"p_mw": p_mw, "vm_pu": vm})
    after = gb.study(hedged, dispatch="stored")
    assert after.violations.empty and after.remedy is None and after.running_out.empty


def test_the_remedy_for_a_table_of_loads_holds_its_box(net):
    table = {"quantity": ["p_load:14", "q_load:9"], "min": ["97%", 15], "max": ["140%", 17]}
    study = gb.study(net, uncertainty=gb.Box.from_table(net, table), quantities="vm:14")
    assert study.remedy.endswith("--robust 90.36:140")  # 15 of 16.6 MVAr


def test_ideal_units_break_their_limits(ieee14):
    ideal = gb.study(ieee14, regulation="ideal", quantities="p_gen")
    assert "p_gen:6" in set(ideal.violations.quantity) and ideal.running_out.empty


def test_a_driver_that_is_moved_outside_the_box_is_rejected(net, monkeypatch):
    spoil(monkeypatch, run, "leading_drivers", lambda d: replace(d, start=np.full_like(d.start, 3)))
    study = gb.study(net, quantities="vm:14")
    assert study.status == "not_converged" and "outside the set" in study.message
