import csv
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import DATA, MATPOWER, saved, with_loads_times

import gridbound as gb

COMMON = {"schema", "status", "method", "iterations", "warnings", "seconds"}
TEXT = (DATA / "every_convention.m").read_text()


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


def test_bounds(cli):
    run = cli(
        "bounds",
        "ieee14_legacy",
        "--vary",
        "80:120",
        "--quantity",
        "p:1-2",
        "--witness",
        "--json",
        "--out",
        "o",
    )
    (bound,) = run.json["bounds"]
    assert (bound["quantity"], bound["kind"]) == ("p:1-2", "attained")
    assert [bound["base"], bound["min"], bound["max"]] == pytest.approx(
        [156.8, 109.8, 205.5], abs=0.05
    )
    assert bound["max_at"][2]["bus"] == 3 and bound["max_at"][2]["p_mw"] == pytest.approx(
        -1.2 * 94.2
    )
    assert {path.name for path in Path("o").iterdir()} == {
        "report.html",
        "bounds.csv",
        "witnesses.csv",
    }


@pytest.mark.parametrize(
    ("flags", "selection"),
    [
        ("--only loads --correlated", {"only": "loads", "correlated": True}),
        ("--around 14 --hops 2", {"around": 14, "hops": 2}),
        ("--power-factor 0.8:0.9", {"power_factor": (0.8, 0.9)}),
    ],
)
def test_the_uncertainty_flags_reach_the_box(cli, ieee14, flags, selection):
    (bound,) = cli("bounds", "ieee14", "--quantity", "vm:14", "--json", *flags.split()).json[
        "bounds"
    ]
    assert (
        bound["min"]
        == gb.bounds(ieee14, gb.Box.percent(ieee14, 95, 105, **selection), "vm:14")
        .bounds["min"]
        .item()
    )


def test_a_fuzzy_table_gives_cuts_and_a_membership_plot(cli):
    Path("u.csv").write_text("quantity,min,peak,max\np_load:14,5,15,20\n")
    run = cli(
        "bounds",
        "ieee14",
        "--uncertainty",
        "u.csv",
        "--quantity",
        "p:14",
        "--levels",
        3,
        "--json",
        "--out",
        "o",
    )
    assert [cut["max"] for cut in run.json["cuts"]] == pytest.approx([-5, -10, -15])
    assert "Membership functions (MW)" in Path("o/report.html").read_text(encoding="utf-8")


def test_the_largest_variation_and_a_missing_certificate(cli):
    assert "times the box" in cli("bounds", "ieee14", "--largest", "--quantity", "loss").out
    run = cli("bounds", "ieee57", "--vary", "50:150", "--method", "certified", "--json")
    assert run.code == 1 and 0 < run.json["certified_fraction"] < 1 and run.json["bounds"] == []


@pytest.mark.parametrize(
    "stated", ["--vary 80:120 --only generators", "--recorded r.csv --witness"]
)
def test_ellipsoid(cli, stated):
    Path("r.csv").write_text(
        "time,p_gen:2,p_gen:4\nnoon,0.04,0.05\ndusk,0.03,0.06\nnight,0.02,0.04\n"
    )
    run = cli("ellipsoid", "four_bus", "--json", "--out", "o", *stated.split())
    assert (run.code, run.json["within_limits"], run.json["bounds"][0]["kind"]) == (
        0,
        True,
        "approximate",
    )
    assert "Images of the ellipsoids" in Path("o/report.html").read_text(encoding="utf-8")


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


@pytest.mark.parametrize(
    ("command", "text", "cause"),
    [
        ("pf", None, "no such file"),
        ("pf", "", "mpc.baseMVA is missing"),
        ("pf", "\0\1\2\3" * 9, "not a text file"),
        ("pf", TEXT[: TEXT.index("  110  120")], "line 31: the table branch is never closed"),
        ("pf", TEXT.replace("120  130  0.020", "120  131  0.020"), "line 45: .*unknown bus 131"),
        ("bounds", TEXT.replace("55  18", "NaN  18"), "line 10: .*NaN"),
        ("study", TEXT.replace("0.015   0.060", "0 0"), "line 34: .*zero impedance"),
        ("opf", TEXT[: TEXT.index("mpc.gencost")], "no generator costs"),
    ],
    ids=range(8),
)
def test_a_bad_file_gets_one_message_and_status_2(cli, command, text, cause):
    if text is not None:
        Path("mine.m").write_text(text)
    run = cli(command, "mine.m", "--json")
    assert (run.code, run.out) == (2, "")
    assert re.fullmatch(f"error: mine.m: .*{cause}.*\n", run.err)


@pytest.mark.parametrize(
    "arguments",
    [
        "bounds ieee14 --vary 120:80",
        "bounds ieee14 --vary nan:inf",
        "study ieee14 --vary 5",
        "study ieee14 --quantity vm:99",
        "bounds ieee14 --method ipopt --single-start",
        "bounds ieee14 --seed 4",
        "bounds ieee14 --method linear --witness",
        "bounds ieee14 --uncertainty missing.csv",
        "bounds ieee14 --hops 2",
        "bounds ieee14 --around 15",
        "ellipsoid ieee14 --vary 80:100:120",
        "opf ieee14 --objective profit",
        "pf ieee14 --method guess",
        "pf ieee14 --fast",
        "pf .",
    ],
)
def test_bad_arguments_get_status_2(cli, arguments):
    run = cli(*arguments.split())
    assert (run.code, run.out) == (2, "") and "rror" in run.err


@pytest.mark.parametrize("command", ["pf", "opf", "bounds", "ellipsoid", "study"])
def test_an_overloaded_case_gets_status_1_and_no_numbers(cli, ieee14, command):
    path = saved(with_loads_times(ieee14, 6), Path("heavy.m"))
    run = cli(command, path, "--out", "o")
    assert (run.code, run.out) == (1, "") and re.search(
        "(not_converged|infeasible): heavy.m: ", run.err
    )
    assert {path.name for path in Path("o").iterdir()} - {"diagnosis.csv"} == {"report.html"}
    assert "No solution" in Path("o/report.html").read_text(encoding="utf-8")
    data = cli(command, path, "--json").json
    assert data["status"] != "solved"
    assert not any(data.get(key) for key in ("buses", "bounds", "objective", "loss_mw"))


def test_the_input_is_never_written_over(cli):
    Path("buses.csv").write_text(TEXT)
    assert cli("pf", "buses.csv", "--out", ".").code == 2
    assert cli("pf", "ieee14", "--out", "buses.csv").code == 2
    assert [path.read_text() for path in Path().iterdir()] == [TEXT]


def test_names_stay_text(cli, ieee14):
    names = ["<script>alert(1)</script>", "=1+1", "\x1b[31m[bold]red", *["$x^$"] * 11]
    run = cli("pf", saved(ieee14.edit(buses={"name": names}), Path("a&b.m")), "--out", "o")
    assert "\x1b" not in run.out and "[bold]red" in run.out
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page and "a&amp;b.m" in page
    rows = list(csv.DictReader(Path("o/buses.csv").read_text().splitlines()))
    assert rows[1]["name"] == "'=1+1" and float(rows[1]["va_deg"]) < 0


def test_cases_lists_what_loads(cli):
    listed = {case["name"]: case["buses"] for case in cli("cases", "--json").json["cases"]}
    assert listed["ieee300"] == 300 and "wscc9" in cli("cases").out


def test_doctor_passes_and_can_fail(cli, monkeypatch):
    assert cli("doctor", "--json").json["ok"] is True
    monkeypatch.setattr("gridbound.cli.about.IEEE14_COST", 1)
    run = cli("doctor")
    assert run.code == 1 and re.search("Ipopt +FAILED", run.out)


def test_a_terminal_gets_a_progress_bar(cli, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run = cli("bounds", "ieee14", "--json")
    assert "Checking the witnesses" in run.err and "━" in run.err and run.json["bounds"]


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], "numpy pyomo cvxpy"), (["pf", "ieee14"], "pyomo cvxpy numba pandas matplotlib")],
)
def test_light_commands_load_nothing_heavy(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "gridbound", *arguments]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "typer" in imported and not set(unwanted.split()) & set(imported)


def test_every_public_name_resolves():
    assert all(getattr(gb, name) for name in gb.__all__)
