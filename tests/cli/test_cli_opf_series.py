from pathlib import Path

import pandas as pd
import pytest
from scheduling_cases import CHEAP_AND_DEAR

import gridbound as gb


@pytest.fixture
def series(cli):
    gb.save(CHEAP_AND_DEAR, "two.json")
    Path("storage.csv").write_text("bus,power_mw,energy_mwh\n2,10,10\n")
    Path("ramps.csv").write_text("generator,ramp_mw_per_h\n1,30\n")

    def run(loads, *flags):
        times = pd.date_range("2025-01-01", periods=len(loads), freq="h", name="time")
        pd.DataFrame({"p_load:2": loads}, times).to_csv("profiles.csv")
        return cli("series", "two.json", "profiles.csv", *flags)

    return run


def test_storage_and_ramps_come_from_files(series):
    links = "--storage", "storage.csv", "--ramp", "ramps.csv"
    outcome = series([50, 150], "--opf", *links, "--method", "kronecker", "--json", "--out", "day")
    # The battery lifts the cheap unit to 60 MW, from where it reaches 90 MW.
    assert outcome.code == 0 and outcome.json["objective"] == pytest.approx(10 * 150 + 50 * 50)
    assert outcome.json["storage_mw"]["1"] == pytest.approx([-10, 10], abs=1e-3)
    assert outcome.json["binding_ramps"][0]["time"] == "2025-01-01 01:00:00"
    assert pd.read_csv("day/p_mw.csv")["generator 1"].tolist() == pytest.approx([60, 90], abs=1e-3)
    page = Path("day/report.html").read_text(encoding="utf-8")
    assert "Stored energy" in page and "Storage takes 10.000 MWh" in page


def test_the_summary_stands_although_a_step_fails(series):
    outcome = series([50, 600, 150], "--opf")
    assert outcome.code == 1 and "Optimised 2 of 3 steps" in outcome.out
    assert "they cost 2,000.0" in outcome.out and "2025-01-01 01:00:00" in outcome.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--ramp", "5%"], "--ramp needs --opf"), (["--opf", "--quantity", "vm"], "leave out")],
)
def test_flags_of_the_other_mode_are_refused(series, flags, cause):
    outcome = series([50, 150], *flags)
    assert outcome.code == 2 and cause in outcome.err
