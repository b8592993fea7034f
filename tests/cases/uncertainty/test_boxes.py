import numpy as np
import pandas as pd
import pytest
from support import lossless_line, lossless_line_voltage, with_loads_times

import gridbound as gb


def ranges(net, box, quantities, **options):
    return gb.bounds(net, box, quantities, **options).bounds[["min", "max"]].to_numpy()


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
