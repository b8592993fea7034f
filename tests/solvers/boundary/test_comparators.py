"""The earlier methods and the largest variation, against Dimitrovski and Tomsovic's Table V."""

import numpy as np
import pytest
from support import flow_at, lossless_line, read_off

import gridbound as gb

TABLE_V = {
    "ieee57": (50, ["vm:31", "p:1-15", "q:12-16"]),
    "ieee118": (40, ["vm:44", "p:68-69", "q:68-69"]),
}


@pytest.mark.parametrize(
    ("case", "method", "published"),
    [
        ("ieee57", "allan", [0.703, 1.044, -1.863, 6.122, 0.063, 1.788]),
        ("ieee118", "allan", [0.873, 1.003, -21.098, 13.267, 1.128, 9.252]),
        ("ieee57", "linear", [0.808, 1.065, -2.350, 5.330, -0.644, 0.821]),
        ("ieee118", "linear", [0.942, 1.027, -17.436, 14.920, 0.392, 1.864]),
    ],
)
def test_table_v(case, method, published):
    net, (spread, quantities) = gb.load(case), TABLE_V[case]
    found = gb.bounds(
        net, gb.Box.percent(net, 100 - spread, 100 + spread), quantities, method=method
    ).bounds
    in_pu = found[["min", "max"]].to_numpy() / [[1], [100], [100]]
    assert in_pu.ravel() == pytest.approx(published, abs=1e-3)
    assert set(found.kind) == {"attained" if method == "allan" else "approximate"}


@pytest.mark.parametrize("method", ["allan", "linear", "monte-carlo"])
def test_every_method_takes_every_quantity(every_convention, method):
    net, box = every_convention, gb.Box.percent(every_convention, 99, 101, correlated=True)
    quantities = [
        "vm:50",
        "va:120",
        "va:50-60",
        "p:10",
        "q:30",
        "p_gen:10",
        "q_gen:30",
        "p:40-20#2",
        "q:50-40",
        "s:30-60",
        "i:10-20",
        "ia:10-20",
        "loss",
    ]
    found, best = (gb.bounds(net, box, quantities, method=m).bounds for m in (method, "boundary"))
    for side in ("min", "max"):
        assert (abs(found[side] - best[side]) <= 0.02 * (best["max"] - best["min"])).all()


def test_monte_carlo_is_seeded_and_stays_inside_the_extremes(ieee14):
    box = gb.Box.percent(ieee14, 80, 120)
    first, again, other = (
        gb.bounds(ieee14, box, method="monte-carlo", samples=3000, seed=s, workers=w)
        for s, w in ((1, 1), (1, 2), (2, 1))
    )
    assert first.bounds.equals(again.bounds) and not first.bounds.equals(other.bounds)
    best = gb.bounds(ieee14, box).bounds
    assert (first.bounds["max"] <= best["max"] + 1e-6).all() and (
        first.bounds["min"] >= best["min"] - 1e-6
    ).all()
    assert read_off(flow_at(ieee14, first.witness("vm:14", "min")), "vm:14") == pytest.approx(
        first.bounds["min"]["vm:14"]
    )


def test_samples_without_a_solution_are_counted_not_dropped():
    """A quarter of 200 to 600 MW is more than the line's 500."""
    net = lossless_line(400)
    result = gb.bounds(net, gb.Box.percent(net, 50, 150), method="monte-carlo", samples=200)
    assert result.status == "not_converged"
    assert 35 < int(result.message.split(" for ")[1].split()[0]) < 65


@pytest.mark.parametrize("spread", [1, 100])
def test_the_largest_variation_is_the_nose_of_the_curve(spread):
    net = lossless_line(400)
    result = gb.largest_variation(net, gb.Box.percent(net, 100 - spread, 100 + spread))
    assert 24.8 < result.scale * spread < 25


@pytest.mark.parametrize(("case", "published"), [("ieee57", 50), ("ieee118", 40), ("ieee300", 1.5)])
def test_the_largest_variation_is_at_least_the_papers_and_is_sharp(case, published):
    net = gb.load(case)
    box = gb.Box.percent(net, 99, 101)
    scale = gb.largest_variation(net, box, "loss").scale
    assert scale >= published
    assert not gb.bounds(net, box.scaled(1.01 * scale), ["vm", "loss"]).solved


def test_a_box_that_never_collapses_says_so():
    net = lossless_line(0.001)
    result = gb.largest_variation(net, gb.Box.percent(net, 99, 101))
    assert "no collapse was found" in result.warnings[0] and np.isfinite(result.scale)
