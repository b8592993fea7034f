import re


def test_cases_lists_what_loads(cli):
    listed = {case["name"]: case["buses"] for case in cli("cases", "--json").json["cases"]}
    assert listed["ieee300"] == 300 and "wscc9" in cli("cases").out


def test_doctor_passes_and_can_fail(cli, monkeypatch):
    assert cli("doctor", "--json").json["ok"] is True
    monkeypatch.setattr("gridbound.cli.about.IEEE14_COST", 1)
    run = cli("doctor")
    assert run.code == 1 and re.search("Ipopt +FAILED", run.out)
