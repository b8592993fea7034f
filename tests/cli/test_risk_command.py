import numpy as np
import pandas as pd
import pytest

LOADS = "quantity,sigma\np_load:3,10%\np_load:4,10%\n"


def test_a_distribution_gives_a_summary_and_a_report(cli, tmp_path):
    (tmp_path / "loads.csv").write_text(LOADS)
    asked = ("--risk", 0.05, "--uncertainty", "loads.csv", "--samples", 2000)
    done = cli("opf", "ieee14", *asked, "--optimise-participation", "--out", "o")
    assert done.code == 0 and "2,000 fresh samples" in done.out and "95% interval" in done.out
    assert 0.03 < pd.read_csv(tmp_path / "o/limits.csv").rate[0] < 0.07
    assert pd.read_csv(tmp_path / "o/generators.csv").participation.sum() == pytest.approx(1)
    assert "The limits most often broken" in (tmp_path / "o/report.html").read_text("utf-8")


def test_records_give_json(cli, tmp_path):
    loads = np.random.default_rng(0).normal(94.2, 8, 1000)
    pd.DataFrame({"p_load:3": loads}).to_csv(tmp_path / "year.csv", index=False)
    data = cli("opf", "ieee14", "--risk", 0.1, "--recorded", "year.csv", "--json").json
    assert (data["status"], data["risk"], data["samples"]) == ("solved", 0.1, 500)
    low, high = data["joint_interval"]
    assert data["premium"] > 0 and data["limits"][0]["rate"] <= data["joint_rate"]
    assert low < data["joint_rate"] < high


def test_no_dispatch_is_a_failure_with_a_report(cli, tmp_path):
    (tmp_path / "loads.csv").write_text(LOADS.replace("10%", "40%"))
    done = cli("opf", "ieee14", "--risk", 0.05, "--uncertainty", "loads.csv", "--out", "o")
    assert done.code == 1 and "too little room at generator 1 (bus 1)" in done.err
    assert (tmp_path / "o/diagnosis.csv").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ("--risk", 0.05),
        ("--risk", 0.05, "--uncertainty", "a.csv", "--recorded", "b.csv"),
        ("--risk", 0.05, "--uncertainty", "a.csv", "--n-1"),
        ("--samples", 100),
    ],
)
def test_options_that_do_not_fit_are_refused(cli, arguments):
    done = cli("opf", "ieee14", *arguments)
    assert done.code == 2 and "--risk" in done.err
