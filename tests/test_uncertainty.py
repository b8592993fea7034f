import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import flow_at, lossless_line, lossless_line_voltage, read_off, with_loads_times

import gridbound as gb

CLEAN = """quantity,min,max,group
p_load:14,10.5,20,
q_load:4,80%,120%,
p_gen:2,0,1200.25,wind
p:9,-40,-20,wind
"""


def ranges(net, box, quantities, **options):
    return gb.bounds(net, box, quantities, **options).bounds[["min", "max"]].to_numpy()


def box_from(tmp_path, net, text, encoding="utf-8"):
    (tmp_path / "u.csv").write_bytes(text.encode(encoding))
    return gb.Box.from_table(net, tmp_path / "u.csv")


def ends(box):
    return box._inputs.labels, box._first.tolist(), box._last.tolist(), box._coordinate.tolist()


@pytest.mark.parametrize(
    ("only", "expected"),
    [
        (None, [32 - 1.2 * 21.7, 48 - 0.8 * 21.7]),
        ("loads", [40 - 1.2 * 21.7, 40 - 0.8 * 21.7]),
        ("generators", [32 - 21.7, 48 - 21.7]),
    ],
)
def test_a_generator_and_the_load_at_its_bus_vary_separately(ieee14, only, expected):
    assert ranges(ieee14, gb.Box.percent(ieee14, 80, 120, only=only), "p:2")[0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("method", ["boundary", "allan", "linear", "ipopt", "certified"])
def test_generation_leaves_out_the_load_at_its_bus(ieee14, method):
    assert ranges(ieee14, gb.Box.percent(ieee14, 80, 120), "p_gen:2", method=method)[
        0
    ] == pytest.approx([32, 48], abs=0.3 if method == "certified" else 1e-4)


@pytest.mark.parametrize(
    ("spread", "published"),
    [
        (10, [0.995, 0.998]),
        (20, [0.994, 0.999]),
        (30, [0.991, 1]),
        (40, [0.989, 1]),
        (50, [0.986, 1.001]),
    ],
)
def test_a_subsystem_gives_table_vi_of_the_paper(spread, published):
    net = gb.load("ieee300")
    box = gb.Box.percent(net, 100 - spread, 100 + spread, around=3)
    assert ranges(net, box, "vm:3")[0] == pytest.approx(published, abs=1e-3)


def test_correlated_loads_are_one_scaling(ieee14):
    box = gb.Box.percent(ieee14, 70, 130, only="loads", correlated=True)
    scaled = [
        gb.power_flow(with_loads_times(ieee14, factor)).buses.vm_pu[4] for factor in (1.3, 0.7)
    ]
    assert ranges(ieee14, box, "vm:4")[0] == pytest.approx(scaled, abs=1e-7)


@pytest.mark.parametrize("method", ["boundary", "ipopt"])
def test_a_polar_rectangle_matches_the_closed_form(method):
    net = lossless_line(80, 60)
    box = gb.Box.percent(net, 50, 150, power_factor=(-0.8, 0.6))
    vm, p = ranges(net, box, ["vm:2", "p:1-2"], method=method)
    assert vm == pytest.approx(
        [lossless_line_voltage(0.9, 1.2), lossless_line_voltage(1.2, -0.9)], abs=1e-6
    )
    assert p == pytest.approx([30, 150], abs=2e-3)  # the greatest is inside, at unity power factor


def test_a_table_gives_intervals_percentages_and_groups(ieee14):
    table = pd.DataFrame(
        {
            "quantity": ["p_load:14", "q_load:4", "p_gen:2", "p:9"],
            "min": [10, "80%", 0, -40],
            "max": [20, "120%", 60, -20],
            "group": [None, None, "wind", "wind"],
        }
    )
    result = gb.bounds(ieee14, gb.Box.from_table(ieee14, table), ["p:14", "q:4", "p:9", "p:13"])
    assert result.bounds[["min", "max"]].to_numpy() == pytest.approx(
        np.array([[-20, -10], [3.12, 4.68], [-40, -20], [-13.5, -13.5]])
    )
    assert result.witness("p:9", "max").p_mw[2] == pytest.approx(60 - 21.7)


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace("1200.25", '"1,200.25"').replace("-40", "−40"),
        lambda text: (
            "# gridbound table 1\nForecast errors,,\n\n"
            + text.replace("quantity,min", " Quantity , MIN")
            + ",,,\n"
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_how_a_table_was_saved_does_not_matter(tmp_path, ieee14, rewrite, encoding):
    expected = (
        ("p_load:14", "q_load:4", "p_gen:2", "p:9"),
        [10.5, -3.12, 0, -40],
        [20, -4.68, 1200.25, -20],
        [0, 1, 2, 2],
    )
    labels, *numbers = ends(box_from(tmp_path, ieee14, rewrite(CLEAN), encoding))
    assert labels == expected[0] and np.array(numbers) == pytest.approx(np.array(expected[1:]))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("p_load:14", "p_load:15", "line 2: ieee14 has no bus 15"),
        ("p_load:14", "load14", "line 2: unknown input"),
        ("p_load:14", "p_load:9", "line 5: p:9 overlaps p_load:9"),
        ("p_load:14", "s_load:4", "line 3: .*either as P and Q, or as S"),
        ("p_gen:2", "p_gen:4", "line 4: bus 4 has no generator"),
        ("p_gen:2", "q_gen:2", "line 4: q_gen:2 is not an input"),
        ("p_load:14", "pf_load:14", "line 2: the power factor 10.5"),
        ("10.5", "30", "line 2: min, max must not fall"),
        ("10.5", "", "line 2: min is empty"),
        ("10.5", "nan", "line 2: min is 'nan', which is not a number"),
        ("1200.25", '"1,200"', "line 4: .*decimal mark or a thousands separator"),
        ("1200.25", "1200,25", "line 4: 5 cells under 4 columns"),
        ("group", "grup", "unknown column 'grup'"),
        ("max", "most", "no header with the columns quantity, min, max"),
        ("quantity", "# gridbound table 2\nquantity", "format 2 needs a newer"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, ieee14, old, new, cause):
    with pytest.raises(gb.InputError, match=f"u.csv: .*{cause}"):
        box_from(tmp_path, ieee14, CLEAN.replace(old, new))


@given(st.floats(-1e6, 1e6))
def test_any_number_reads_back(tmp_path, ieee14, value):
    assert (
        box_from(tmp_path, ieee14, f"quantity,min,max\np:9,{value!r},{value!r}")._first[0] == value
    )


def test_fuzzy_cuts_match_the_closed_form():
    net = lossless_line(200, 0)
    result = gb.fuzzy_bounds(net, gb.FuzzyBox.percent(net, 50, 90, 110, 200), "vm:2", levels=3)
    loads = 2 * np.array([[2, 0.5], [1.55, 0.7], [1.1, 0.9]])
    assert result.cuts.loc["vm:2"].to_numpy() == pytest.approx(lossless_line_voltage(loads, 0))
    assert result.cut(0.5).witness("vm:2", "min").p_mw[2] == pytest.approx(-310)


def test_the_linearised_fuzzy_flow_is_a_trapezoid_about_the_core():
    net = lossless_line(200, 0)
    table = {"quantity": ["p_load:2"], "min": [100], "peak": [250], "max": [300]}
    cuts = gb.fuzzy_bounds(
        net, gb.FuzzyBox.from_table(net, table), "vm:2", levels=3, method="linear"
    ).cuts
    slope = (lossless_line_voltage(2.5001, 0) - lossless_line_voltage(2.4999, 0)) / 2e-4
    expected = lossless_line_voltage(2.5, 0) + slope * np.array(
        [[0.5, -1.5], [0.25, -0.75], [0, 0]]
    )
    assert cuts.to_numpy() == pytest.approx(expected)


def test_fuzzy_cuts_are_nested_even_if_the_method_is_poor(ieee14):
    fuzzy = gb.FuzzyBox.percent(ieee14, 70, 75, 125, 130)
    result = gb.fuzzy_bounds(ieee14, fuzzy, "q", method="monte-carlo", samples=1)
    for quantity, cuts in result.cuts.groupby("quantity"):
        assert cuts["min"].is_monotonic_increasing and cuts["max"].is_monotonic_decreasing
        assert read_off(
            flow_at(ieee14, result.witness(quantity, "max")), quantity
        ) == pytest.approx(cuts["max"].iloc[0], abs=1e-5)


def test_a_fuzzy_number_past_collapse_names_the_level():
    net = lossless_line(400)
    result = gb.fuzzy_bounds(net, gb.FuzzyBox.percent(net, 50, 100, 150))
    assert not result.solved and result.message.startswith("at alpha = 0.4")
