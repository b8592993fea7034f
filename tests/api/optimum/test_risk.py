"""The chance-constrained dispatch, against closed forms and flows that are solved one by one."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from device_networks import split, with_two_units_at_each_plant, with_zip_loads
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import lossless_line, lossless_line_voltage

import gridbound as gb
from gridbound.solvers.chance import samples

LOAD_MW, SIGMA_MW, CHEAP, DEAR = 150.0, 10.0, 10.0, 30.0
# Of 10,000 samples, a 5% quantile's own error is 0.02 deviations, and the margins aim 0.03 wide.
QUANTILE_ERROR_MW = 0.12 * SIGMA_MW


def two_units(**columns):
    """No losses, so the cheap unit gives all that it may, and the dear one the rest."""
    costs = [gb.PolynomialCost((0, CHEAP)), gb.PolynomialCost((0, DEAR))]
    return gb.Network(
        buses={"number": [1, 2], "type": [3, 2], "p_load_mw": [0, LOAD_MW]},
        generators={"bus": [1, 2], "p_max_mw": [100, 100], "p_cost": costs} | columns,
        branches={"from_bus": [1], "to_bus": [2], "x_pu": 0.1},
    )


def normal_load(net, sigma=SIGMA_MW, **columns):
    return gb.Distribution.from_table(net, {"quantity": ["p_load:2"], "sigma": [sigma]} | columns)


def all_loads(net, sigma):
    loaded = net.buses.number[net.buses.p_load_mw != 0]
    names = [f"{power}_load:{bus}" for power in "pq" for bus in loaded]
    return {"quantity": names, "sigma": [sigma] * len(names)}


@pytest.mark.parametrize("risk", [0.01, 0.05, 0.2])
def test_a_unit_keeps_its_share_of_the_quantile(risk):
    net = two_units()
    result = gb.chance_constrained_dispatch(net, normal_load(net), risk)
    margin = 100 - result.generators.p_mw[1]
    assert 0.7 * risk < stats.norm.sf(margin, scale=SIGMA_MW / 2) < 1.1 * risk
    assert result.premium == pytest.approx((DEAR - CHEAP) * margin, rel=1e-6)
    (binding,) = result.binding.query("limit == 'p_max'").itertuples()
    assert (binding.element, binding.value, binding.unit) == ("generator 1 (bus 1)", 100, "MW")
    assert binding.shadow_price == pytest.approx(DEAR - CHEAP, rel=1e-6)
    assert result.buses.lmp.tolist() == pytest.approx([DEAR, DEAR], rel=1e-6)
    worst = result.limits.iloc[0]
    assert (worst.quantity, worst.generator, worst.side) == ("p_gen:1", 1, "max")
    assert result.joint_rate == worst.rate


def test_the_rate_of_a_voltage_limit_is_that_of_the_nonlinear_flow():
    """The source is held at 1 pu, so the rate is the chance of a load beyond the limit's."""
    net = lossless_line(100, 50, 0.2).edit(buses={"vm_min_pu": [1, 0.8], "vm_max_pu": [1, 1.1]})
    result = gb.chance_constrained_dispatch(net, normal_load(net, 15), 0.2)
    at_limit = optimize.brentq(lambda p: lossless_line_voltage(p, 0.5, 0.2) - 0.8, 1, 1.6)
    worst = result.limits.iloc[0]
    assert result.solved and (worst.quantity, worst.side) == ("vm:2", "min")
    assert worst.rate_low < stats.norm.sf(100 * at_limit, 100, 15) < worst.rate_high


def test_a_skewed_distribution_gets_the_margin_of_its_own_tail():
    net = two_units()
    table = {
        "quantity": ["p_load:2"] * 3,
        "value": [146, 170, 190],
        "probability": [0.9, 0.08, 0.02],
    }
    result = gb.chance_constrained_dispatch(net, gb.Distribution.from_table(net, table))
    assert result.generators.p_mw[1] == pytest.approx(100 - (170 - LOAD_MW) / 2, abs=0.05)
    assert result.limits.rate_low[0] < 0.02 < result.limits.rate_high[0]


def test_optimised_shares_go_to_the_unit_that_has_room():
    net = two_units()
    result = gb.chance_constrained_dispatch(net, normal_load(net), optimise_participation=True)
    assert result.generators.participation.tolist() == pytest.approx([0, 1], abs=1e-6)
    assert result.premium == pytest.approx(0, abs=1e-3)


def test_optimised_shares_fill_what_room_there_is():
    """The dear unit can go down by only 10 MW, and by what it takes over from the cheap one."""
    net = two_units(p_min_mw=[0, 40])
    result = gb.chance_constrained_dispatch(net, normal_load(net), optimise_participation=True)
    # The cheap unit stays α·q below its limit, and the dear one needs (1 − α)·q ≤ 10 + α·q.
    margin = (stats.norm.isf(0.05) * SIGMA_MW - 10) / 2
    assert result.generators.p_mw[1] == pytest.approx(100 - margin, abs=QUANTILE_ERROR_MW / 2)


def test_optimised_shares_relieve_a_line():
    """Its flow is the cheap unit's output, so it needs no margin if that unit takes no share."""
    net = two_units(p_max_mw=[200, 200]).edit(branches={"rate_mva": 100})
    fixed, free = (
        gb.chance_constrained_dispatch(net, normal_load(net), optimise_participation=is_free)
        for is_free in (False, True)
    )
    margin = fixed.premium / (DEAR - CHEAP)
    assert margin == pytest.approx(stats.norm.isf(0.05) * SIGMA_MW / 2, abs=QUANTILE_ERROR_MW)
    assert {"s_from_max", "s_to_max"} & set(fixed.binding.limit)
    assert free.premium == pytest.approx(0, abs=0.1)


def test_a_range_that_is_too_narrow_is_named():
    net = two_units(p_min_mw=[95, 0])
    result = gb.chance_constrained_dispatch(net, normal_load(net))
    assert (result.status, result.objective, result.premium) == ("not_converged", None, None)
    assert "generator 1 (bus 1), whose p_gen spreads over 16." in result.message
    lacking = (result.diagnosis.needed - result.diagnosis.value).abs().sum()
    assert lacking == pytest.approx(stats.norm.isf(0.05) * SIGMA_MW - 5, abs=QUANTILE_ERROR_MW)
    assert result.last_point is not None and result.limits.rate[0] > 0.2
    assert gb.chance_constrained_dispatch(net, normal_load(net), optimise_participation=True).solved


def test_a_unit_that_cannot_move_takes_no_share():
    net = two_units(p_min_mw=[100, 0])
    result = gb.chance_constrained_dispatch(net, normal_load(net))
    assert result.generators.participation.tolist() == [0, 1] and result.joint_rate == 0


def test_each_unit_of_a_bus_has_its_own_limit():
    net = two_units(bus=[2, 2]).edit(buses={"type": [1, 3]})
    result = gb.chance_constrained_dispatch(net, normal_load(net))
    margin = stats.norm.isf(0.05) * SIGMA_MW / 2
    assert result.generators.p_mw[1] == pytest.approx(100 - margin, abs=QUANTILE_ERROR_MW)


def with_a_curve(net):
    """The first unit gives 20 MVAr, which Q ≤ 60 − P/2 allows up to 80 MW."""
    columns = {"q_min_mvar": 20, "q_max_mvar": 20, "curve_p2_mw": 100}
    columns |= {"curve_q1_max_mvar": 60, "curve_q2_max_mvar": 10}
    return net.edit(
        buses={"type": [1, 3]}, generators={name: {1: value} for name, value in columns.items()}
    )


def test_a_capability_curve_keeps_a_margin():
    net = with_a_curve(two_units())
    result = gb.chance_constrained_dispatch(net, normal_load(net))
    output, margin = result.generators.p_mw[1], stats.norm.isf(0.05) * SIGMA_MW / 2
    assert output == pytest.approx(80 - margin, abs=QUANTILE_ERROR_MW / 2) and not result.warnings
    worst = result.limits.iloc[0]
    assert worst.quantity == "q_gen:1+0.5*p_gen:1"
    assert worst.rate_low < stats.norm.sf(80 - output, scale=SIGMA_MW / 2) < worst.rate_high
    (curve,) = result.binding.query("limit == 'capability_max'").itertuples()
    assert (curve.value, curve.shadow_price) == pytest.approx((60 - output / 2, 2 * (DEAR - CHEAP)))


def test_a_capability_curve_that_is_not_judged_is_named():
    net = with_a_curve(two_units(bus=[2, 2]))
    (warning,) = gb.chance_constrained_dispatch(net, normal_load(net)).warnings
    assert "capability curves" in warning and "generator 1 (bus 2)" in warning


def test_each_island_shares_its_own_imbalance():
    costs = [gb.PolynomialCost((0, price)) for price in (CHEAP, DEAR) * 2]
    net = gb.Network(
        buses={"number": [1, 2, 3, 4], "type": [3, 2, 3, 2], "p_load_mw": [0, LOAD_MW] * 2},
        generators={"bus": [1, 2, 3, 4], "p_max_mw": 100, "p_cost": costs},
        branches={"from_bus": [1, 3], "to_bus": [2, 4], "x_pu": 0.1},
    )
    table = {"quantity": ["p_load:2", "p_load:4"], "sigma": [SIGMA_MW, SIGMA_MW / 2]}
    result = gb.chance_constrained_dispatch(net, gb.Distribution.from_table(net, table))
    margins = stats.norm.isf(0.05) * SIGMA_MW * np.array([1 / 2, 1 / 4])
    assert 100 - result.generators.p_mw[[1, 3]].to_numpy() == pytest.approx(margins, rel=0.07)
    assert result.joint_rate == pytest.approx(1 - (1 - result.limits.rate[:2]).prod(), abs=0.003)


def test_wind_is_forecast_at_its_mean_and_takes_no_share():
    net = two_units().add(
        generators={"bus": [1], "p_max_mw": 60, "p_cost": gb.PolynomialCost((0,))}
    )
    net = net.edit(generators={"bus": [2, 2, 1]})
    table = {"quantity": ["p_gen:1"], "mean": [30], "sigma": [6]}
    result = gb.chance_constrained_dispatch(net, gb.Distribution.from_table(net, table))
    assert result.generators.participation.tolist() == [0.5, 0.5, 0]
    margin = stats.norm.isf(0.05) * 6 / 2
    assert result.generators.p_mw.tolist() == pytest.approx(
        [100 - margin, 20 + margin, 30], abs=0.4
    )
    assert result.to_network().generators.p_max_mw[2] == 60
    assert "generator 3 (bus 1)" not in set(result.binding.element)
    assert "p_gen:1 at 30" in result.warnings[0] and "generator 3" in result.warnings[1]


def test_a_load_is_forecast_at_its_mean():
    net = two_units()
    result = gb.chance_constrained_dispatch(net, normal_load(net, mean=[170]))
    assert result.generators.p_mw.sum() == pytest.approx(170)
    assert result.to_network().buses.p_load_mw[1] == pytest.approx(170)
    assert 0.04 < result.joint_rate < 0.06


@pytest.mark.parametrize("is_free", [False, True])
@pytest.mark.parametrize(
    "edit",
    [lambda net: net, with_zip_loads, lambda net: split(net, [4, 6])],
    ids=["plain", "zip", "ties"],
)
def test_a_probabilistic_flow_on_the_result_gives_its_rates(ieee14, edit, is_free):
    net, asked = edit(ieee14), {"samples": 2000, "seed": 3}
    table = all_loads(net, "5%")
    result = gb.chance_constrained_dispatch(
        net, gb.Distribution.from_table(net, table), optimise_participation=is_free, **asked
    )
    dispatch = result.to_network()
    again = gb.probabilistic_power_flow(
        dispatch,
        gb.Distribution.from_table(dispatch, table),
        method="monte-carlo",
        distributed_slack=True,
        **asked,
    )
    both = result.limits.merge(again.limits, on=["quantity", "side"], validate="1:1")
    assert len(both) == len(again.limits) and 0.03 < both.rate.max() < 0.07
    assert both.rate.to_numpy() == pytest.approx(both.probability.to_numpy(), abs=1e-12)


def test_the_rates_of_records_are_those_of_the_half_that_is_held_out(ieee14):
    net = with_two_units_at_each_plant(ieee14)
    loads = np.random.default_rng(0).gamma(200, 94.2 / 200, 120)
    records = pd.DataFrame({"time": range(120), "p_load:3": loads})
    result = gb.chance_constrained_dispatch(net, records, 0.2, seed=5)
    dispatch, broken, units = result.to_network(), Counter(), net.generators
    for load in np.random.default_rng(5).permutation(loads)[60:]:
        flow = gb.power_flow(dispatch.edit(buses={"p_load_mw": {3: load}}), distributed_slack=True)
        output = flow.generators.p_mw
        broken.update((row, "min") for row in output.index[output < units.p_min_mw - 1e-4])
        broken.update((row, "max") for row in output.index[output > units.p_max_mw + 1e-4])
    of_units = result.limits.dropna(subset="generator")
    assert result.samples == 60 and broken
    assert all(row.rate == broken[row.generator, row.side] / 60 for row in of_units.itertuples())


def test_few_records_are_warned_of_or_refused():
    net, loads = two_units(), np.random.default_rng(0).normal(LOAD_MW, SIGMA_MW, 90)
    assert "are few" in gb.chance_constrained_dispatch(net, {"p_load:2": loads}).warnings[0]
    with pytest.raises(gb.InputError, match=r"89 records are too few .* needs 90"):
        gb.chance_constrained_dispatch(net, {"p_load:2": loads[1:]})


def test_samples_without_a_flow_break_every_limit():
    """The line carries at most 500 MW."""
    net = lossless_line().edit(buses={"vm_min_pu": [1, 0.9], "vm_max_pu": [1, 1.1]})
    table = {"quantity": ["p_load:2"] * 2, "value": [100, 600], "probability": [0.98, 0.02]}
    rare = gb.Distribution.from_table(net, table)
    result = gb.chance_constrained_dispatch(net, rare, samples=500)
    assert result.solved and 0 < result.unsolved_samples < 25
    assert set(result.limits.rate) == {result.unsolved_samples / 500} == {result.joint_rate}
    refused = gb.chance_constrained_dispatch(net, rare, 0.01, samples=500)
    assert not refused.solved and "have no power flow" in refused.message


def test_the_workers_do_not_change_the_result(ieee14):
    spread = gb.Distribution.from_table(ieee14, all_loads(ieee14, "5%"))
    one, two = (
        gb.chance_constrained_dispatch(ieee14, spread, samples=3000, workers=count)
        for count in (1, 2)
    )
    assert one.objective == two.objective and one.limit_rows == two.limit_rows


def test_the_two_sets_of_samples_share_nothing():
    for_margins, fresh = (
        np.vstack([each.plan.deviations(rows) for rows in np.arange(64).reshape(4, 16)])
        for each in samples.drawn(normal_load(two_units()), 64, 0)
    )
    assert len(np.union1d(for_margins, fresh)) == 128


@settings(max_examples=30, derandomize=True)
@given(st.integers(1, 5000), st.floats(0.001, 0.5))
def test_a_margin_is_wide_enough_nine_times_in_ten(count, risk):
    """The weight beyond the (m + 1)-th greatest of N samples has the law Beta(m + 1, N − m)."""
    allowed = samples.allowed_beyond(count, risk)
    assert (allowed >= 0) == (count >= samples.fewest_samples(risk))
    assert allowed < 0 or stats.beta.cdf(risk, allowed + 1, count - allowed) >= 0.9 - 1e-9
    assert allowed + 1 == count or stats.beta.cdf(risk, allowed + 2, count - allowed - 1) < 0.9


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"risk": 5}, "write 0.05 for 5%"),
        ({"risk": 0}, "above 0"),
        ({"samples": 44}, "at least 45"),
        ({"seed": -1}, "seed"),
        ({"uncertainty": gb.Box.percent(two_units(), 90, 110)}, "Box has none"),
        ({"uncertainty": {"quantity": ["p_load:2"], "sigma": [1]}}, "Distribution.from_table"),
        ({"uncertainty": {"p_load:2": [1] * 99}, "samples": 50}, "take no number of samples"),
        ({"uncertainty": {"p_gen:1": [1] * 99, "p_gen:2": [1] * 99}}, "no other unit"),
        ({"uncertainty": normal_load(lossless_line())}, "made for other"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    net = two_units()
    with pytest.raises(gb.InputError, match=words):
        gb.chance_constrained_dispatch(net, **{"uncertainty": normal_load(net)} | arguments)


def test_a_case_without_an_optimum_says_why():
    net = two_units(p_max_mw=[50, 50])
    result = gb.chance_constrained_dispatch(net, normal_load(net))
    assert result.status == "infeasible" and result.to_dict()["limits"] == []
