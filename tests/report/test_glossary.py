import re

import gridbound as gb
from gridbound.cases.network.quantities import KINDS, Kind
from gridbound.report.description import describe
from gridbound.report.glossary import glossary_of
from gridbound.report.range_plots import ranges_by_unit


def test_an_optimum_shows_and_explains_its_stationarity_and_a_flow_has_none(cli, ieee14):
    optimum = gb.optimal_power_flow(ieee14)
    shown = re.search(r"stationarity residual is (\S+)", cli("opf", "ieee14").out)[1]
    assert shown == f"{optimum.check.max_stationarity:.1e}"
    assert "stationarity" in glossary_of(describe(optimum))
    flow = describe(gb.power_flow(ieee14))
    assert "stationarity" not in " ".join([*flow.findings, *glossary_of(flow)])


def test_the_limits_that_bind_are_explained_and_no_others(ieee14):
    terms = glossary_of(describe(gb.optimal_power_flow(ieee14)))
    assert terms["vm_max"] == "The upper side of the voltage limits, for a bus, in pu"
    assert "s_from_max" not in terms


def test_the_kinds_of_quantity_that_appear_are_explained_and_no_others(ieee14):
    box = gb.Box.percent(ieee14, 95, 105)
    terms = glossary_of(describe(gb.bounds(ieee14, box, ["ia:1-2", "loss"], method="linear")))
    assert terms["ia"].startswith("The current angle, in deg; ia:1-2 is that of the branch")
    assert terms["loss"] == "The loss in all branches, in MW" and "vm" not in terms


def test_a_newly_declared_kind_of_quantity_gets_its_figure(monkeypatch):
    monkeypatch.setitem(KINDS, "kv", Kind("kv", "line voltage", "kV", at_bus=True))
    row = {"quantity": "kv:1", "base": 11, "min": 10, "max": 12, "kind": "attained"}
    (plot,) = ranges_by_unit([row])
    assert plot.title == "Widest ranges of line voltage" and ">kV<" in plot.svg()
