import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from support import networks, read_off

import gridbound as gb

METHODS = ["kronecker", "gauss-newton", "pmu-first", "ipopt"]


@pytest.fixture(scope="module")
def truth(ieee14):
    return gb.power_flow(ieee14)


def table(flow, quantities, sigma=0.01):
    """Exact measurements, read off the flow's tables."""
    return pd.DataFrame(
        {"quantity": quantities, "value": [read_off(flow, q) for q in quantities], "sigma": sigma}
    )


def error(result, flow):
    return abs(result.point.voltage_pu - flow.point.voltage_pu).max()


@pytest.mark.parametrize("method", METHODS)
def test_every_kind_of_measurement_recovers_the_state(every_convention, method):
    flow = gb.power_flow(every_convention)
    extra = [
        "s:30-60",
        "i:50-60",
        "va:50-60",
        "loss",
        "va:120",
        "vm:10",
        "va:10",
        "i:10-20",
        "ia:10-20",
        "q:40-20#2",
    ]
    measured = pd.concat([gb.synthetic_measurements(flow, noise=0), table(flow, extra)])
    # The stored voltages and dispatch must play no part.
    blank = every_convention.edit(buses={"vm_pu": 0.7}, generators={"p_mw": 1})
    result = gb.estimate(blank, measured, method=method)
    assert error(result, flow) < 1e-8 and result.bad_data.empty


@settings(max_examples=10)
@given(networks)
def test_under_noise_it_agrees_with_ipopt(net):
    measured = gb.synthetic_measurements(gb.power_flow(net), pmu_buses=[net.buses.number[1]])
    ours, ipopts = (gb.estimate(net, measured, method=m) for m in ("kronecker", "ipopt"))
    assert error(ours, ipopts) < 1e-6


def test_zero_injections_are_exact(ieee14, truth):
    measured = gb.synthetic_measurements(truth, seed=1)
    held, free = (
        gb.estimate(ieee14, measured, zero_injections=z).measurements.set_index("quantity")
        for z in (True, False)
    )
    assert abs(held.estimate["p:7"]) < 1e-8 < 1e-2 < abs(free.estimate["p:7"])


def test_the_deviations_are_those_of_repeated_estimates(ieee14, truth):
    results = [
        gb.estimate(
            ieee14, gb.synthetic_measurements(truth, pmu_buses=[4], seed=s), remove_bad_data=False
        )
        for s in range(120)
    ]
    for column, claimed in (("vm_pu", "vm_sigma_pu"), ("va_deg", "va_sigma_deg")):
        observed = np.std([result.buses[column] for result in results], axis=0)
        assert observed == pytest.approx(results[0].buses[claimed], rel=0.2)
    count = len(results[0].measurements)
    assert np.mean([result.chi_square for result in results]) == pytest.approx(
        count + 2 - 28, rel=0.05
    )


@pytest.mark.parametrize("method", METHODS)
def test_planted_gross_errors_are_found(ieee14, truth, method):
    measured = gb.synthetic_measurements(truth, pmu_buses=[4]).set_index("quantity")
    measured.loc[["p:2-3", "ia:4-9"], "value"] += [25, 3]
    result = gb.estimate(ieee14, measured.reset_index(), method=method)
    assert set(result.bad_data.quantity) == {"p:2-3", "ia:4-9"} and result.passed
    assert error(result, truth) < 0.01
    assert not gb.estimate(
        ieee14, measured.reset_index(), method=method, remove_bad_data=False
    ).passed


def test_removing_bad_data_updates_the_deviations(ieee14, truth):
    measured = gb.synthetic_measurements(truth)
    spoiled = measured.assign(value=measured.value + 0.1 * (measured.quantity == "vm:14"))
    after = gb.estimate(ieee14, spoiled)
    without = gb.estimate(ieee14, measured[measured.quantity != "vm:14"])
    assert after.buses.vm_sigma_pu.to_numpy() == pytest.approx(without.buses.vm_sigma_pu, rel=0.01)


def test_a_critical_measurement_is_never_removed(ieee14, truth):
    measured = gb.synthetic_measurements(truth)
    measured = measured[~measured.quantity.isin(["vm:8", "p:8", "q:8", "p:7", "q:7"])]
    measured.loc[measured.quantity == "p:7-8", "value"] += 40
    result = gb.estimate(ieee14, measured, zero_injections=False)
    assert result.bad_data.empty
    assert set(result.measurements.query("status == 'critical'").quantity) == {"p:7-8", "q:7-8"}


def test_unobservable_buses_are_named(ieee14, truth):
    measured = gb.synthetic_measurements(truth)
    blind = measured[~measured.quantity.str.contains(r"[:-](?:6|9|12|13|14)$|:1[23]-", regex=True)]
    blind = pd.concat(
        [blind, table(truth, ["p:5-6", "q:5-6", "p:4-9", "q:4-9", "p:12-13", "i:9-14"])]
    )
    result = gb.estimate(ieee14, blind)
    assert result.status == "not_converged" and result.unobservable == (12, 13, 14)
    assert "buses 12, 13, 14" in result.message


def test_the_estimation_is_a_plain_pyomo_model(ieee14, truth):
    model = gb.models.estimation(ieee14, gb.synthetic_measurements(truth, noise=0))
    pyo.assert_optimal_termination(pyo.SolverFactory("gridbound.ipopt").solve(model))
    assert model.vm[14].value == pytest.approx(truth.buses.vm_pu[14], abs=1e-7)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("vm:2,1,0", "sigma must be positive"),
        ("vm:2,1,-1", "sigma must be positive"),
        ("volts:2,1,1", "unknown quantity"),
        ("vm,1,1", "unknown quantity"),
        ("p:1-9,1,1", "no branch"),
        ("ia:1-2,1,1", "needs the magnitude"),
    ],
)
def test_a_bad_row_is_named(cli, tmp_path, row, cause):
    (tmp_path / "m.csv").write_text(f"quantity,value,sigma\nvm:1,1.06,0.01\n{row}\n")
    run = cli("estimate", "ieee14", "--measurements", "m.csv")
    assert run.code == 2 and run.err.startswith("error: m.csv: line 3: ") and cause in run.err


def test_the_command(cli, truth):
    measured = gb.synthetic_measurements(truth)
    measured.loc[5, "value"] += 30
    measured.to_csv("m.csv", index=False)
    run = cli("estimate", "ieee14", "--measurements", "m.csv", "--json", "--out", "o")
    assert run.code == 0 and [bad["quantity"] for bad in run.json["bad_data"]] == ["q:2"]
    assert run.json["loss_mw"] == pytest.approx(truth.loss_mw, abs=0.2)
    assert "1 removed as bad" in cli("estimate", "ieee14", "--measurements", "m.csv").out
