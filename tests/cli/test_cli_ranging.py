from pathlib import Path

import pytest

import gridbound as gb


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
