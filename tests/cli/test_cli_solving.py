import re
from pathlib import Path

import pytest
from support import DATA, MATPOWER

import gridbound as gb

COMMON = {"schema", "status", "method", "iterations", "warnings", "seconds"}


def assert_is_point(data):
    assert data.keys() >= COMMON and data["seconds"].keys() == {"read", "build", "solve"}
    assert data["buses"][0].keys() >= {"bus", "vm_pu", "va_deg"}
    assert data["generators"][0].keys() >= {"bus", "p_mw", "q_mvar"}
    assert data["branches"][0].keys() >= {
        "from_bus",
        "to_bus",
        "p_from_mw",
        "q_from_mvar",
        "p_to_mw",
        "q_to_mvar",
    }
    assert data["check"].keys() >= {"max_mismatch_pu", "max_violation_pu"}
    assert data["loss_mw"] == pytest.approx(
        sum(b["p_from_mw"] + b["p_to_mw"] for b in data["branches"])
    )


def test_pf(cli):
    run = cli("pf", "ieee14", "--json", "--flat")
    assert_is_point(run.json)
    assert (run.code, run.json["schema"], run.json["status"]) == (0, 1, "solved")
    assert run.json["loss_mw"] == pytest.approx(MATPOWER.loss_mw["case14"])
    assert "13.393 MW" in cli("pf", "ieee14").out
    assert not list(Path().iterdir())


def test_opf_keeps_the_files_order(cli):
    run = cli("opf", DATA / "every_convention.m", "--json", "--formulation", "rectangular")
    assert_is_point(run.json)
    assert [bus["bus"] for bus in run.json["buses"]][:3] == [30, 10, 20]
    assert [bus["bus"] for bus in run.json["buses"] if bus["lmp"] is None] == [99]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--taps"], {"taps": True}),
        (["--phase-shifts"], {"phase_shifts": True}),
        (["--no-branch-limits"], {"branch_limits": False}),
        (["--objective", "losses"], {"objective": "losses"}),
    ],
)
def test_opf_flags_reach_the_model(cli, every_convention, flags, options):
    run = cli("opf", DATA / "every_convention.m", "--json", *flags)
    assert run.json["objective"] == pytest.approx(
        gb.optimal_power_flow(every_convention, **options).objective
    )


def test_study_prints_a_summary_and_writes_one_self_contained_page(cli):
    run = cli("study", "ieee14")
    assert run.code == 0 and "8,081.52" in run.out and "Cross-check passed" in run.out
    assert [path.name for path in Path().iterdir()] == ["report.html"]
    page = Path("report.html").read_text(encoding="utf-8")
    for title in (
        "Voltage bands against limits",
        "Branch loading",
        "Solver agreement",
        "Convergence",
    ):
        assert re.search(f"<h2>{title}</h2>\\s*<figure[^>]*><svg", page)
    assert not re.search(r'<script(?! id="sorting">)|<link|(src|href)="(?!#|data:)', page)


def test_study_json(cli):
    data = cli("study", DATA / "every_convention.m", "--json", "--vary", "98:102").json
    assert_is_point(data["opf"])
    assert data.keys() >= COMMON and data["crosscheck"]["agree"] is True
    assert {bound["kind"] for bound in data["bounds"]} == {"attained", "certified"}
    assert {"vm:130", "p:40-20#2", "s:40-30"} <= {bound["quantity"] for bound in data["bounds"]}


def test_a_quantity_is_specified_only_once(cli):
    run = cli("pf", "ieee14", "--specify", "vm:14=1", "--specify", "vm:14=1.1")
    assert run.code == 2 and "vm:14 is given twice" in run.err
