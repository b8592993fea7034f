import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridbound as gb


def interval(low, high, quantity="p_load:14"):
    return {"quantity": [quantity], "min": [low], "max": [high]}


def outcomes(*values):
    return {"quantity": ["p_load:14"] * 2, "value": values, "probability": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("build", "advice"),
    [
        (lambda net: gb.Box.percent(net, 0.8, 1.2), "if these are fractions, write 80:120"),
        (lambda net: gb.Box.percent(net, 0, 2), "if these are fractions, write 0:200"),
        (lambda net: gb.Box.percent(net, -5, 5), "if these are deviations, write 95:105"),
        (lambda net: gb.Box.percent(net, -0.2, 0.2), "if these are deviations, write 80:120"),
        (lambda net: gb.FuzzyBox.percent(net, 0.8, 1, 1.2).cut(1), "write 80:100:120"),
        (lambda net: gb.Box.from_table(net, interval("0.8%", "1.2%")), "row 1, p_load:14"),
        (lambda net: gb.Box.from_table(net, interval(0.8, 1.2)), "write 0.8 as 80%"),
        (lambda net: gb.FuzzyBox.from_table(net, interval(0.8, 1.2)).core, "write 0.8 as 80%"),
        (lambda net: gb.Distribution.from_table(net, outcomes("0.9%", "1.1%")), "write 0.8 as"),
    ],
)
def test_a_doubtful_range_is_warned_of_once_at_the_users_line(ieee14, build, advice):
    with pytest.warns(UserWarning, match=advice) as caught:
        built = build(ieee14)
    assert [warning.filename for warning in caught] == [__file__]
    assert built.varied.warnings == (str(caught[0].message),)


def test_a_doubtful_range_is_still_taken_as_written(ieee14):
    with pytest.warns(UserWarning):
        box = gb.Box.percent(ieee14, 0.8, 1.2, around=14, hops=0)
    assert (box.first[0], box.last[0]) == pytest.approx((0.008 * 14.9, 0.012 * 14.9))


@pytest.mark.parametrize(
    "build",
    [
        lambda net: gb.Box.percent(net, 0, 0, only="generators"),
        lambda net: gb.Box.percent(net, 0, 20),
        lambda net: gb.FuzzyBox.percent(net, 0, 2, 100).cut(1),
        lambda net: gb.Box.from_table(net, interval(0.8, 1.2, "q_load:5")),  # it is 1.6 MVAr
        lambda net: gb.Box.from_table(net, interval(0, 2, "p_gen:2")),
        lambda net: gb.Box.from_table(net, interval(0.8, 0.95, "pf_load:14")),
        lambda net: gb.Distribution.from_table(net, outcomes("2%", "100%")),
        lambda net: gb.Distribution.from_table(net, {"quantity": ["p:14"], "sigma": ["1%"]}),
    ],
)
def test_a_plausible_range_is_not_warned_of(ieee14, build):
    with warnings.catch_warnings(action="error"):
        assert build(ieee14).varied.warnings == ()


@given(st.floats(0, 100), st.floats(100, 300), st.floats(0, 1))
def test_no_range_about_the_networks_values_is_warned_of_however_it_shrinks(ieee14, low, high, by):
    with warnings.catch_warnings(action="error"):
        assert gb.Box.percent(ieee14, low, high).scaled(by).varied.warnings == ()
