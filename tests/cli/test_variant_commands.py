import pytest


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        (("opf", "--formulation", "dc"), "ac_mismatch_pu"),
        (("opf", "--formulation", "soc"), "formulation"),
        (("opf", "--n-1", "--redispatch", 20), "outages"),
        (("opf", "--robust", "95:105"), "premium"),
        (("gap", "--starts", 2), "gap_percent"),
        (("crosscheck", "ieee14", "--problem", "pf"), "agree"),
    ],
)
def test_the_commands(cli, tmp_path, arguments, key):
    done = cli(arguments[0], "wscc9", *arguments[1:], "--json", "--out", "o")
    assert done.code == 0 and done.json[key] and (tmp_path / "o/report.html").exists()
