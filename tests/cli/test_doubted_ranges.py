"""0.8:1.2 for 80:120 is warned of once, by every route that takes percentages."""

from pathlib import Path

import pytest

import gridbound as gb


@pytest.mark.parametrize(
    "arguments",
    [
        "bounds wscc9 --vary 0.8:1.2 --only loads --quantity vm:5",
        "bounds wscc9 --vary 0.8:1:1.2 --levels 2 --method linear",
        "bounds wscc9 --vary 0.8:1.2 --only loads --largest --quantity vm:5",
        "bounds wscc9 --uncertainty box.csv --method linear",
        "ellipsoid wscc9 --vary 0.8:1.2 --around 5 --hops 0 --samples 5 --quantity vm:5",
        "ppf wscc9 --uncertainty outcomes.csv",
        "study wscc9 --vary 0.8:1.2 --quantity vm:5",
        "opf wscc9 --robust 0.8:1.2",
        "crosscheck wscc9 wscc9 --problem bounds --vary 0.8:1.2 --quantity vm:5",
    ],
)
def test_the_warning_is_printed_once_and_kept_in_the_result(cli, arguments):
    Path("box.csv").write_text("quantity,min,max\np_load:5,0.8%,1.2%\n")
    Path("outcomes.csv").write_text("quantity,value,probability\np_load:5,.8,.5\np_load:5,1.2,.5\n")
    run = cli(*arguments.split(), "--json")
    (kept,) = [warning for warning in run.json["warnings"] if "fractions" in warning]
    assert [line for line in run.err.splitlines() if "fractions" in line] == [f"warning: {kept}"]


def test_the_warning_stays_with_a_result_that_is_not_solved():
    net = gb.load("wscc9").edit(buses={"p_load_mw": {5: 9000}})
    with pytest.warns(UserWarning, match="write 80:120"):
        results = [
            gb.bounds(net, gb.Box.percent(net, 0.8, 1.2)),
            gb.study(net, (0.8, 1.2)),
            gb.robust_dispatch(net, (0.8, 1.2)),
        ]
    for result in results:
        assert not result.solved and "write 80:120" in " ".join(result.warnings)
