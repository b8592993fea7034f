import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scheduling_cases import CHEAP_AND_DEAR, PAID_TO_RUN, QUADRATIC, SOLVERS, battery, two_buses
from scipy import optimize
from support import with_loads_times

import gridbound as gb

optimise = gb.optimal_power_flow_series
LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}


@pytest.mark.parametrize("method", SOLVERS)
def test_storage_charges_until_the_prices_differ_by_its_losses(method):
    # x MW for 2 h give back 0.48x MW for 3 h, and 10 + 0.2(50 + x) = 0.72(10 + 0.2(200 − 0.48x)).
    x = (0.72 * 50 - 20) / (0.2 + 0.72 * 0.2 * 0.48)
    outputs, hours = np.array([50 + x, 200 - 0.48 * x]), np.array([2, 3])
    profiles = {"hours": hours, "p_load:2": [50, 200]}
    result = optimise(QUADRATIC, profiles, storage=battery(**LOSSY), method=method)
    assert result.objective == pytest.approx(hours @ (10 * outputs + 0.1 * outputs**2))
    assert result.p_mw[1].tolist() == pytest.approx(outputs, abs=1e-2)
    assert result.storage_mw[1].tolist() == pytest.approx([-x, 0.48 * x], abs=1e-2)
    assert result.storage_mwh[1].tolist() == pytest.approx([1.8 * x, 0], abs=1e-2)
    assert result.lmp[2].tolist() == pytest.approx(10 + 0.2 * outputs, abs=1e-2)
    assert result.generators.energy_mwh[1] == pytest.approx(hours @ outputs, abs=1e-2)
    assert result.steps.load_mw.tolist() == pytest.approx([50, 200]) and not result.warnings


@pytest.mark.parametrize("method", SOLVERS)
def test_a_ramp_leaves_the_rest_to_the_dear_unit(method):
    index = pd.date_range("2025-01-01", periods=2, freq="30min")
    profiles = pd.DataFrame({"p_load:2": [50, 150]}, index)
    result = optimise(CHEAP_AND_DEAR, profiles, ramps={1: 60}, method=method)
    assert result.p_mw.to_numpy() == pytest.approx(np.array([[50, 0], [80, 70]]), abs=1e-3)
    # More load in the first step lets the cheap unit displace the dear one in the second.
    assert result.lmp[2].tolist() == pytest.approx([10 - 40, 50], abs=1e-2)
    (ramp,) = result.binding_ramps.itertuples()
    assert (ramp.time, ramp.generator) == (index[1], 1)
    assert (ramp.change_mw, ramp.shadow_price) == pytest.approx((30, 40 / 2), abs=1e-2)


def test_a_gap_gives_more_time_to_ramp():
    index = pd.to_datetime([f"2025-01-01 {hour}:00" for hour in (10, 11, 12, 15)])
    with pytest.warns(UserWarning):
        result = optimise(
            CHEAP_AND_DEAR, pd.DataFrame({"p_load:2": [50, 50, 50, 150]}, index), ramps={1: 10}
        )
    assert result.p_mw[1].iloc[-1] == pytest.approx(80, abs=1e-3)


def cheapest_by_linear_programming(loads, hours, up, down, unit):
    """Variables by step: the cheap unit, the dear one, charge and discharge."""
    n = len(loads)
    one, none, change = np.eye(n), np.zeros((n, n)), np.diff(np.eye(n), axis=0)
    summed = np.tril(np.ones((n, n))) * hours
    gained = np.hstack([none, none, 0.9 * summed, -summed / 0.8])
    moved = np.hstack([change, np.zeros((n - 1, 3 * n))])
    initial, least = unit["initial_mwh"], np.r_[np.zeros(n - 1), unit["final_mwh"]]
    room = np.full(n, unit["energy_mwh"] - initial)
    return optimize.linprog(
        np.r_[10 * hours, 50 * hours, np.zeros(2 * n)],
        np.vstack([gained, -gained, moved, -moved]),
        np.r_[room, initial - least, up * hours[:-1], down * hours[:-1]],
        np.hstack([one, one, -one, one]),
        loads,
        [(0, most) for most in (200, 300, unit["power_mw"], unit["power_mw"]) for _ in range(n)],
    )


@settings(max_examples=8)
@given(st.integers(0, 10**6))
@pytest.mark.filterwarnings("error")
def test_the_cost_is_that_of_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    loads, hours = rng.uniform(120, 300, 5), rng.choice([0.25, 1, 2.5], 5)
    up, down, initial, final = rng.uniform(5, 25, 4).tolist()
    unit = battery(power_mw=40, energy_mwh=60, initial_mwh=initial, final_mwh=final, **LOSSY)
    ramps = {"generator": [1], "ramp_mw_per_h": [up], "ramp_down_mw_per_h": [down]}
    result = optimise(
        CHEAP_AND_DEAR, {"hours": hours, "p_load:2": loads}, storage=unit, ramps=ramps
    )
    peer = cheapest_by_linear_programming(loads, hours, up, down, unit)
    is_one_way = np.minimum(peer.x[10:15], peer.x[15:]).max() < 1e-6
    assert result.objective >= peer.fun * (1 - 1e-7)
    assert result.objective == pytest.approx(peer.fun) or not is_one_way


def test_an_ac_schedule_is_that_of_a_model_written_apart(wscc9):
    net = wscc9.edit(branches={"rate_mva": 0})
    levels, hours, lines, units = [0.7, 1.2], [2.0, 0.5], net.branches, net.generators
    y = np.zeros((9, 9), complex)
    for i, k, r, x, b in zip(
        lines.from_bus - 1, lines.to_bus - 1, lines.r_pu, lines.x_pu, lines.b_pu, strict=True
    ):
        y[np.ix_([i, k], [i, k])] += (
            np.array([[1, -1], [-1, 1]]) / (r + 1j * x) + np.eye(2) * 0.5j * b
        )

    def cost(z):  # each row of z: 9 magnitudes, 9 angles, 3 P, 3 Q, and the battery's output
        outputs = 100 * z.reshape(2, -1)[:, 18:21]
        return (
            hours
            @ np.array(
                [sum(c(p) for c, p in zip(units.p_cost, row, strict=True)) for row in outputs]
            )
            / 1e3
        )

    def balances(z):
        rows = z.reshape(2, -1)
        errors = [[-0.9 * hours[0] * rows[0, -1] - hours[1] * rows[1, -1] / 0.8]]
        for level, row in zip(levels, rows, strict=True):
            v = row[:9] * np.exp(1j * row[9:18])
            left = (
                v * (y @ v).conj()
                + level * (net.buses.p_load_mw + 1j * net.buses.q_load_mvar) / 100
            )
            left[units.bus - 1] -= row[18:21] + 1j * row[21:24]
            left[4] -= row[-1]
            errors += [left.real, left.imag, [row[9]]]
        return np.concatenate(errors)

    low = np.r_[net.buses.vm_min_pu, [-1] * 9, units.p_min_mw / 100, units.q_min_mvar / 100, -0.3]
    high = np.r_[net.buses.vm_max_pu, [1] * 9, units.p_max_mw / 100, units.q_max_mvar / 100, 0.3]
    peer = optimize.minimize(
        cost,
        np.tile(np.r_[[1] * 9, [0] * 9, [1] * 3, [0] * 4], 2),
        method="SLSQP",
        bounds=optimize.Bounds(np.tile(low, 2), np.tile(high, 2)),
        constraints=[
            {"type": "eq", "fun": balances},
            {"type": "ineq", "fun": lambda z: 0.2 * hours[0] - (z[43:46] - z[18:21])},
        ],
        options={"ftol": 1e-10, "maxiter": 300},
    )
    unit = battery(bus=5, power_mw=30, **LOSSY)
    result = optimise(net, {"hours": hours, "loads": levels}, storage=unit, ramps=20)
    assert peer.success and result.objective == pytest.approx(1e3 * peer.fun, rel=1e-6)
    assert len(result.binding_ramps) and result.storage_mw[1].iloc[1] > 1


def test_prices_are_the_slopes_of_the_whole_cost(wscc9):
    def solved(more_mw=0.0, vm_max_pu=1.1):
        profiles = {
            "hours": [2, 0.25, 1],
            "loads": [0.8, 1.2, 1.15],
            "p_load:5": [70, 100 + more_mw, 90],
        }
        net = wscc9.edit(buses={"vm_max_pu": {7: vm_max_pu}})
        return optimise(net, profiles, storage=battery(bus=5, power_mw=10, **LOSSY), ramps=25)

    result = solved()
    slope = (solved(0.05).objective - solved(-0.05).objective) / (0.1 * 0.25)
    assert result.lmp[5].iloc[1] == pytest.approx(slope, rel=1e-4)
    gain = (solved(0, 1.1 - 1e-5).objective - solved(0, 1.1 + 1e-5).objective) / 2e-5
    limit = result.binding.set_index(["limit", "element"]).loc["vm_max", "bus 7"]
    at_limit = result.steps.hours[result.vm_pu[7] > 1.1 - 1e-6].sum()
    assert (limit.hours, limit.shadow_price) == pytest.approx((at_limit, gain), rel=1e-2)


@pytest.mark.parametrize("method", SOLVERS)
def test_independent_steps_are_single_optima(ieee14, method):
    levels, hours = [1.0, 0.6, 1.2], np.array([1, 0.5, 3])
    result = optimise(ieee14, {"hours": hours, "loads": levels}, method=method)
    singles = [gb.optimal_power_flow(with_loads_times(ieee14, level)) for level in levels]
    assert result.objective == pytest.approx(hours @ [one.objective for one in singles])
    assert result.lmp.to_numpy() == pytest.approx(
        np.array([s.buses.lmp for s in singles]), abs=1e-2
    )
    assert result.steps.loss_mw.tolist() == pytest.approx([s.loss_mw for s in singles], abs=1e-2)
    assert result.windows == 0 and result.check.max_stationarity < 1e-4


def test_devices_and_every_convention_of_a_case(ieee14, every_convention):
    zip_loads = ieee14.edit(buses={"p_impedance_share": 0.5, "q_current_share": 0.3})
    for net in (zip_loads, every_convention):
        single = gb.optimal_power_flow(net).objective
        assert optimise(net, {"hours": 1, "loads": [1, 1]}).objective == pytest.approx(2 * single)
        bus = net.buses.number[np.argmax(net.buses.p_load_mw * net.topology.bus_on)]
        stored = optimise(
            net,
            {"hours": 1, "loads": [1, 1]},
            storage=battery(bus=bus, power_mw=5, initial_mwh=4, final_mwh=0),
        )
        assert stored.objective < 2 * single and stored.storage_mw[1].sum() == pytest.approx(
            4, abs=1e-3
        )


def test_losses_are_weighted_by_hours(wscc9):
    net = wscc9.edit(generators={"p_cost": None})
    single = gb.optimal_power_flow(net, objective="losses").objective
    result = optimise(net, {"hours": [2, 3], "loads": [1, 1]}, ramps=10, objective="losses")
    assert result.objective == pytest.approx(5 * single, rel=1e-5)
    with pytest.raises(gb.InputError, match="no generator costs"):
        optimise(net, {"hours": 1, "loads": [1, 1]})


@pytest.mark.parametrize("ramps", [None, 500])
def test_a_generators_profile_is_what_it_has_available(ramps):
    net = two_buses(((0, 30), 20, 400), ((0,), 50, 50))
    result = optimise(net, {"hours": 1, "p_gen:2": [0, 60, 130]}, ramps=ramps)
    assert result.p_mw[2].tolist() == pytest.approx([0, 60, 80], abs=1e-3)
    assert result.steps.curtailed_mw.tolist() == pytest.approx([0, 0, 50], abs=1e-3)


@pytest.mark.parametrize("method", SOLVERS)
def test_storage_does_not_burn_energy_at_a_negative_price(method):
    unit = battery(energy_mwh=18, **LOSSY)
    result = optimise(PAID_TO_RUN, {"hours": 1, "p_load:2": [100]}, storage=unit, method=method)
    assert result.storage_mw[1].tolist() == pytest.approx([-20], abs=1e-3)
    # Charging at 100 MW and giving 0.8·(90 − 18) MW back would take 22.4 MW more.
    assert "charge and discharge at once" in result.warnings[0] and "224.00" in result.warnings[0]


def test_at_a_price_of_zero_one_direction_costs_nothing():
    free = two_buses(((0,), 0, 400))
    result = optimise(free, {"hours": 1, "p_load:2": [100]}, storage=battery(**LOSSY))
    assert result.storage_mwh[1][0] == pytest.approx(-0.9 * result.storage_mw[1][0], abs=1e-4)
    assert not result.warnings


def test_a_surplus_that_only_burning_removes_is_no_solution():
    must_run = two_buses(((0, 10), 110, 400))
    result = optimise(
        must_run, {"hours": 1, "p_load:2": [100]}, storage=battery(energy_mwh=1, **LOSSY)
    )
    assert result.status == "not_converged" and "charges and discharges at once" in result.message


def test_a_step_without_a_solution_is_marked(wscc9):
    result = optimise(wscc9, {"hours": 1, "loads": [1, 2.5, 3, 0.9]})
    assert result.steps.status.tolist() == ["solved", "not_converged", "infeasible", "solved"]
    assert result.status == "infeasible" and result.objective is None
    assert result.p_mw.isna().all(axis=1).tolist() == [False, True, True, False]
    after = gb.optimal_power_flow(with_loads_times(wscc9, 0.9)).objective
    assert result.steps.objective.iloc[3] == pytest.approx(after)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["lmp"]["1"][1] is None


def test_a_failed_series_names_the_steps_that_fail_alone():
    profiles = pd.DataFrame({"p_load:2": [100, 450, 520]}, pd.Index([7, 8, 9], name="hour"))
    result = optimise(QUADRATIC, profiles, storage=battery())
    assert result.steps.fails_alone.tolist() == [False, False, True]  # storage can carry hour 8
    assert result.status == "infeasible" and "fail alone: hour 9" in result.message
    with pytest.raises(gb.NoSolutionError):
        result.p_mw  # noqa: B018


def test_a_failed_series_says_if_only_the_links_are_at_fault():
    result = optimise(QUADRATIC, {"hours": 1, "p_load:2": [100, 200]}, ramps=50)
    assert result.status == "not_converged" and not result.steps.fails_alone.any()
    assert "look to the ramps" in result.message


def test_windows_carry_the_state_and_cost_no_less():
    profiles = {"hours": 1, "p_load:2": [50, 60, 55, 50, 70, 110, 160, 200]}
    links = {"storage": battery(power_mw=30, final_mwh=40, **LOSSY), "ramps": 45}
    joint, rolled, two = (optimise(QUADRATIC, profiles, **links, window_h=h) for h in (None, 2, 4))
    assert rolled.windows == 4 and "joint optimum may cost less" in rolled.warnings[0]
    assert joint.objective + 1 < rolled.objective and two.objective == pytest.approx(
        joint.objective
    )
    given = rolled.storage_mw[1]
    assert -0.9 * given.clip(upper=0).sum() - given.clip(lower=0).sum() / 0.8 == pytest.approx(
        40, abs=1e-3
    )
    assert rolled.p_mw[1].diff().abs().max() <= 45 + 1e-4


def test_a_window_that_fails_leaves_the_others():
    profiles = {"hours": 1, "p_load:2": [50, 100, 600, 100, 200, 150]}
    result = optimise(QUADRATIC, profiles, storage=battery(initial_mwh=9), ramps=80, window_h=2)
    assert (result.steps.status == "solved").tolist() == [True, True, False, False, True, True]
    assert result.storage_mwh[1].iloc[-1] == pytest.approx(9, abs=1e-3)


def test_workers_change_nothing():
    profiles = {"hours": 1, "p_load:2": np.linspace(50, 300, 26)}
    alone = optimise(QUADRATIC, profiles, method="kronecker")
    with ThreadPoolExecutor(2) as executor:
        shared = optimise(QUADRATIC, profiles, method="kronecker", workers=executor)
    assert shared.lmp.equals(alone.lmp)
    assert alone.lmp[2].tolist() == pytest.approx(10 + 0.2 * profiles["p_load:2"], abs=1e-3)


@pytest.mark.parametrize("links", [{}, {"ramps": 50, "window_h": 12}])
def test_ctrl_c_keeps_the_finished_steps(links):
    def progress(_stage, done, _total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(gb.Interrupted) as stop:
        optimise(
            QUADRATIC,
            {"hours": 1, "p_load:2": [100] * 14},
            method="kronecker",
            progress=progress,
            **links,
        )
    result = stop.value.result
    assert result.partial and result.p_mw[1].notna().tolist() == [True] * 12 + [False] * 2


@pytest.mark.parametrize("wrong", [{"window_h": 0}, {"method": "two-stage"}, {"objective": "x"}])
def test_wrong_arguments_are_refused(wrong):
    with pytest.raises(gb.InputError):
        optimise(QUADRATIC, {"hours": 1, "loads": [1, 1]}, **wrong)
