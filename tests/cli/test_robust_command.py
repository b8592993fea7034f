import pytest


@pytest.fixture
def table(tmp_path):
    (tmp_path / "wind.csv").write_text("quantity,min,max\np_gen:3,60,110\n")
    return "wind.csv"


def test_a_file_is_the_value_or_stands_beside_it(cli, table):
    own = cli("opf", "wscc9", "--robust", table, "--json").json
    beside = cli("opf", "wscc9", "--json", "--uncertainty", table, "--robust").json
    assert own["objective"] == beside["objective"] and own["proven_safe"] and own["vary"] is None
    assert own["generators"][2]["p_mw"] == pytest.approx(85)


def test_alone_it_varies_the_loads_and_takes_the_options_of_bounds(cli):
    told = cli("opf", "wscc9", "--robust", "--budget", 2, "--optimise-participation").out
    assert "loads at 95:105 under a budget of 2" in told and "are proven safe" in told


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--robust 110:90", "--robust 110:90: write a range"),
        ("--robust missing.csv", "missing.csv"),
        ("--robust 90:110 --uncertainty wind.csv", "write --robust alone"),
        ("--robust wind.csv --only loads", "states everything"),
        ("--budget 2", "need --robust"),
    ],
)
def test_a_mistake_is_named(cli, table, arguments, cause):  # noqa: ARG001
    done = cli("opf", "wscc9", *arguments.split())
    assert done.code == 2 and cause in done.err
