import numpy as np
import pytest
from support import flow_at, lossless_line, lossless_line_voltage, read_off

import gridbound as gb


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
