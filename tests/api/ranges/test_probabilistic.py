from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import lossless_line, lossless_line_voltage

import gridbound as gb

LOADS, CHANCES = np.array([50, 200, 400]), np.array([0.2, 0.7, 0.1])
METHODS = ["kronecker", "enumerate", "monte-carlo", "point-estimate"]


def discrete(net):
    return gb.Distribution.from_table(
        net, {"quantity": ["p_load:2"] * 3, "value": LOADS, "probability": CHANCES}
    )


@pytest.mark.parametrize(
    ("method", "within"), [*zip(METHODS, (1e-7, 1e-7, 0.03, 1e-7), strict=True)]
)
def test_a_discrete_load_matches_the_closed_form(method, within):
    net = lossless_line()
    result = gb.probabilistic_power_flow(net, discrete(net), "vm:2", method=method)
    vm = lossless_line_voltage(LOADS / 100, 0)
    row, mean = result.statistics.iloc[0], CHANCES @ vm
    exact = method != "point-estimate"
    assert row["mean"] == pytest.approx(mean, rel=within if exact else 1e-3)
    assert row["std"] == pytest.approx(
        np.sqrt(CHANCES @ (vm - mean) ** 2), rel=within if exact else 0.1
    )
    if exact:
        assert row[["min", "q05", "q50", "q95", "max"]].tolist() == pytest.approx(
            vm[[2, 2, 1, 0, 0]]
        )
        assert result.limits.iloc[0][["quantity", "side", "probability"]].tolist() == [
            "vm:2",
            "min",
            pytest.approx(0.1, abs=0.01),
        ]


def test_the_least_squares_voltage_is_the_flow_at_the_mean():
    net = lossless_line()
    row = gb.probabilistic_power_flow(net, discrete(net), "vm:2").statistics.iloc[0]
    assert row["least_squares"] == pytest.approx(
        lossless_line_voltage(CHANCES @ LOADS / 100, 0), abs=1e-8
    )
    assert row["least_squares"] > row["mean"] + 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("correlation", [-0.5, 0, 0.6, 1])
def test_correlated_normal_inputs_add_as_they_should(method, correlation):
    net = lossless_line(50).edit(buses={"p_load_mw": [10, 50]})
    table = {
        "quantity": ["p_load:1", "p_load:2"],
        "mean": [None, 60],
        "sigma": [3, "10%"],
        "group": ["town"] * 2,
        "correlation": [correlation, None],
    }
    row = gb.probabilistic_power_flow(
        net, gb.Distribution.from_table(net, table), "p_gen:1", method=method
    ).statistics.iloc[0]
    assert [row["mean"], row["std"]] == pytest.approx(
        [70, np.sqrt(9 + 36 + 36 * correlation)], rel=0.02
    )


@pytest.mark.parametrize("method", ["kronecker", "monte-carlo", "point-estimate"])
def test_the_tail_of_a_normal_input(method):
    net = lossless_line(50).edit(generators={"p_max_mw": 60})
    result = gb.probabilistic_power_flow(
        net, gb.Distribution.normal(net, ["p_load:2"], [50], [[49]]), "p:1-2", method=method
    )
    assert result.statistics.q95.item() == pytest.approx(stats.norm.ppf(0.95, 50, 7), abs=0.4)
    assert result.limits.probability[0] == pytest.approx(stats.norm.sf(60, 50, 7), abs=0.01)


@pytest.mark.parametrize("method", ["enumerate", "point-estimate"])
def test_the_rows_of_a_discrete_group_happen_together(method):
    net = lossless_line()
    table = {
        "quantity": ["p_load:1"] * 3 + ["p_load:2"] * 3,
        "value": [0, 30, 10, 40, 10, 30],
        "probability": [*CHANCES] * 2,
        "group": ["a"] * 6,
    }
    row = gb.probabilistic_power_flow(
        net, gb.Distribution.from_table(net, table), "p_gen:1", method=method
    ).statistics.iloc[0]
    assert [row["mean"], row["std"]] == pytest.approx([40, 0], abs=1e-5)


def test_a_scenario_without_a_solution_is_reported():
    net = lossless_line(x_pu=0.15)
    result = gb.probabilistic_power_flow(net, discrete(net))
    assert not result.solved and "1 of 3 scenarios, of weight 0.1" in result.message


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("p:4,1,0.5,,\np:4,2,0.4,,", "line 2: .*sum to 1, not 0.9"),
        ("p:4,1,1,,2", "line 2: give either"),
        ("p:4,,,,-2", "line 2: sigma must not be negative"),
        ("p:4,,,,2\np:4,,,,2", "line 3: p:4 is given already"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, ieee14, rows, cause):
    (tmp_path / "d.csv").write_text("quantity,value,probability,mean,sigma\n" + rows)
    with pytest.raises(gb.InputError, match=cause):
        gb.Distribution.from_table(ieee14, tmp_path / "d.csv")


def test_the_command(cli):
    Path("d.csv").write_text("quantity,value,probability\np_load:14,10,25%\np_load:14,30,75%\n")
    run = cli(
        "ppf", "ieee14", "--uncertainty", "d.csv", "--quantity", "p:14", "--json", "--out", "o"
    )
    assert run.json["statistics"][0]["mean"] == pytest.approx(-25)
    assert "Solved all 2 scenarios" in cli("ppf", "ieee14", "--uncertainty", "d.csv").out
