"""A study of the user's own situation: their dispatch, and their box."""

from pathlib import Path

import pytest
from support import lossless_line

import gridbound as gb

WIND = {"quantity": ["p_gen:2", "p_load:14"], "min": [20, "90%"], "max": [60, "110%"]}


def without_costs(net):
    return net.edit(generators={"p_cost": [None] * len(net.generators)})


@pytest.mark.parametrize("regulation", ["ideal", "limited"])
def test_the_stored_dispatch_starts_from_the_cases_power_flow(ieee14, regulation):
    study = gb.study(ieee14, dispatch="stored", regulation=regulation, quantities="vm")
    flow = gb.power_flow(ieee14, regulation=regulation)
    assert study.passed and study.opf is None and study.regulation == regulation
    assert study.bounds.base.to_numpy() == pytest.approx(flow.buses.vm_pu.to_numpy(), abs=1e-6)
    assert study.flow.loss_mw == pytest.approx(flow.loss_mw, abs=1e-4)
    # A bus that has given up its voltage still has its set point to go back to.
    assert study.network.generators.vm_pu.tolist() == ieee14.generators.vm_pu.tolist()
    eight = study.violations.set_index("quantity").loc["vm:8"]
    assert eight.in_base_case and eight.excess == pytest.approx(1.09 - 1.06)


def test_a_case_without_costs_gets_its_stored_dispatch_and_a_note(ieee14):
    net = without_costs(ieee14)
    study = gb.study(net, quantities="vm:8")
    assert study.dispatch == "stored" and any("no generator costs" in w for w in study.warnings)
    assert study.remedy.endswith("--robust 95:105 --objective losses")
    assert gb.study(net, objective="losses", quantities="vm:8").dispatch == "optimal"
    with pytest.raises(gb.InputError, match="no generator costs"):
        gb.study(net, dispatch="optimal")


def test_a_stored_dispatch_without_a_power_flow_has_no_bounds(tmp_path):
    study = gb.study(lossless_line(900), dispatch="stored")
    assert study.status == "not_converged" and "case's power flow" in study.message
    assert study.to_dict()["bounds"] == [] and gb.write_report(study, tmp_path).exists()


@pytest.mark.parametrize("dispatch", ["optimal", "stored"])
def test_wind_is_not_dispatched_and_ranges_as_stated(ieee14, dispatch):
    box = gb.Box.from_table(ieee14, WIND)
    study = gb.study(ieee14, uncertainty=box, dispatch=dispatch, quantities=["p_gen:2", "p:14"])
    ends = study.bounds[["base", "min", "max"]]
    assert study.passed and study.vary is None
    assert ends.loc["p_gen:2"].tolist() == pytest.approx([40, 20, 60], abs=1e-3)
    assert ends.loc["p:14"].tolist() == pytest.approx([-14.9, -16.39, -13.41], abs=1e-3)


def test_an_output_that_is_stated_beyond_its_limits_is_warned_of(ieee14):
    box = gb.Box.from_table(ieee14, {"quantity": ["p_gen:2"], "min": [0], "max": [150]})
    study = gb.study(ieee14, uncertainty=box, dispatch="stored", quantities="p_gen:2")
    assert study.bounds["max"].item() == pytest.approx(140, abs=1e-3)
    assert any("p_gen:2, which has 0 to 140 MW" in warning for warning in study.warnings)


def test_percentages_follow_the_dispatch(ieee14):
    box = gb.Box.percent(ieee14, 80, 120, around=3, hops=0).scaled(0.5)
    study = gb.study(ieee14, uncertainty=box, regulation="ideal", quantities="p:3")
    moved = 0.1 * (94.2 + study.opf.generators.p_mw[3])
    kept = 1 - 100 / ieee14.generators.p_max_mw.sum()  # less the unit's own share
    assert study.vary == (90, 110)
    assert (study.bounds["max"] - study.bounds.base).item() == pytest.approx(moved * kept, rel=0.03)


def test_a_table_is_shrunk_too():
    net = lossless_line(400)
    box = gb.Box.from_table(net, {"quantity": ["p_load:2"], "min": [200], "max": [600]})
    study = gb.study(net, uncertainty=box, dispatch="stored", quantities="p:1-2")
    assert 0.4 < study.scale < 0.5 and any("of its size" in w for w in study.warnings)
    assert study.bounds["max"].item() == pytest.approx(400 + 200 * study.scale)


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        (lambda _: {"dispatch": "best"}, "dispatch"),
        (lambda _: {"regulation": "real"}, "regulation"),
        (lambda _: {"dispatch": "stored", "objective": "losses"}, "takes no objective"),
        (lambda net: {"vary": (90, 110), "uncertainty": gb.Box.percent(net, 90, 110)}, "leave out"),
        (lambda net: {"uncertainty": gb.FuzzyBox.percent(net, 90, 100, 110)}, "not fuzzy"),
        (lambda _: {"uncertainty": "wind.csv"}, "must be a Box"),
        (lambda _: {"uncertainty": gb.Box.percent(gb.load("wscc9"), 90, 110)}, "other buses"),
    ],
)
def test_bad_input_is_refused(ieee14, settings, fault):
    with pytest.raises(gb.InputError, match=fault):
        gb.study(ieee14, **settings(ieee14))


def test_the_command_states_a_box_as_bounds_does(cli):
    Path("wind.csv").write_text("quantity,min,max\np_gen:2,20,60\n")
    common = ("study", "ieee14", "--dispatch", "stored", "--quantity", "vm:8")
    told = cli(*common, "--uncertainty", "wind.csv").out
    assert "took no share: generator 2 (bus 2)" in told and "`gridbound opf --robust`, with" in told
    near = ("--around", "14", "--hops", "0", "--vary", "50:150", "--quantity", "p:14")
    data = cli(*common, *near, "--quantity", "p:13", "--json").json
    widths = {b["quantity"]: b["max"] - b["min"] for b in data["bounds"] if b["kind"] == "attained"}
    assert (widths["p:14"], widths["p:13"]) == pytest.approx((14.9, 0), abs=1e-4)
    assert (data["dispatch"], data["opf"], data["vary"]) == ("stored", None, [50, 150])
    assert cli(*common, "--uncertainty", "wind.csv", "--vary", "90:110").code == 2
