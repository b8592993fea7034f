"""A corrupted state estimate is rejected, and a sound one's figures are the textbook's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from support import networks, read_off

import gridbound as gb
from gridbound.cases.formats.measurements import read_measurements
from gridbound.cases.network.measurements import readings
from gridbound.solvers.estimation import bad_data
from gridbound.solvers.powerflow.solve import implied_point
from gridbound.verify.circuit import Circuit
from gridbound.verify.estimates.readings import MeteredCircuit

METHODS = ["kronecker", "gauss-newton", "pmu-first", "ipopt"]


@pytest.fixture(scope="module")
def measured(ieee14):
    return gb.synthetic_measurements(gb.power_flow(ieee14), pmu_buses=[2])


@pytest.fixture
def spoiled(ieee14, measured, monkeypatch):
    """The result when the solver's answer passes through a change."""

    def run(change, table=measured, **options):
        honest = bad_data.EstimationRun.solve
        monkeypatch.setattr(bad_data.EstimationRun, "solve", lambda *given: change(honest(*given)))
        return gb.estimate(ieee14, table, **options)

    return run


def rejection(result):
    assert result.status == "not_converged" and result.chi_square is None
    assert result.to_dict()["measurements"] == [] and result.to_dict()["buses"] == []
    return result.message


def moved(factors):
    """Other voltages, with the injections that balance them."""

    def change(answer):
        free = np.ones(14, dtype=bool)
        net, point = implied_point(answer.net, answer.point.voltage_pu * factors, free, free)
        return replace(answer, net=net, point=point)

    return change


def at_bus(number, factor):
    return np.where(np.arange(1, 15) == number, factor, 1)


def with_fit(**changes):
    def change(answer):
        parts = {name: alter(getattr(answer.fit, name)) for name, alter in changes.items()}
        return replace(answer, fit=replace(answer.fit, **parts))

    return change


@pytest.mark.parametrize("method", METHODS)
def test_a_balanced_point_that_is_not_the_best_fit_is_rejected(spoiled, method):
    result = spoiled(moved(at_bus(13, 1.0005)), method=method)
    assert result.check.balanced and "is not the best fit" in rejection(result)


def test_the_first_stage_of_pmu_first_is_checked(spoiled):
    result = spoiled(moved(at_bus(3, 1.0005)), method="pmu-first")
    assert "best fit to the phasors" in rejection(result)


def test_pmu_first_may_not_hold_buses_that_no_phasor_sees(spoiled):
    result = spoiled(lambda a: replace(a, from_phasors=np.ones(14, bool)), method="pmu-first")
    assert "the phasors do not determine" in rejection(result)


def test_the_fit_by_which_pmu_first_tests_the_data_is_checked(spoiled):
    result = spoiled(with_fit(voltage=lambda v: v * at_bus(13, 1.0005)), method="pmu-first")
    assert "best fit to the measurements" in rejection(result)


def test_a_zero_injection_must_be_zero(spoiled):
    assert "zero injection" in rejection(spoiled(moved(at_bus(7, 1.0001))))


def test_without_a_clock_the_reference_keeps_its_angle(ieee14, spoiled):
    scada = gb.synthetic_measurements(gb.power_flow(ieee14))
    assert "reference" in rejection(spoiled(moved(np.exp(0.1j)), scada))


@pytest.mark.parametrize("factor", [1.01, np.nan])
@pytest.mark.parametrize("field", ["vm_pu", "from_mva", "generator_mva"])
def test_a_wrong_point_is_rejected(spoiled, field, factor):
    def change(answer):
        wrong = {field: getattr(answer.point, field) * factor}
        return replace(answer, point=replace(answer.point, **wrong))

    assert "physics check" in rejection(spoiled(change))


def test_the_solver_cannot_change_the_branches(ieee14, measured, spoiled):
    other = gb.estimate(ieee14.edit(branches={"x_pu": {3: 0.21}}), measured)
    result = spoiled(lambda answer: replace(answer, net=other.network, point=other.point))
    assert "physics check" in rejection(result)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"chi_square": lambda value: value / 2}, "sum of squares"),
        ({"chi_square": lambda _: np.nan}, "sum of squares"),
        ({"leverage": lambda h: h * 0.9}, "leverages add up"),
        ({"leverage": lambda h: np.where(np.arange(len(h)) == 50, 1, h)}, "leverage"),
        ({"leverage": lambda h: h[::-1]}, "leverage of"),
        ({"deviations": lambda d: (d[0] * 0.8, d[1])}, "deviation of the voltage"),
        ({"deviations": lambda d: (d[0], d[1] * at_bus(9, 0.8))}, "angle of bus 9"),
        ({"deviations": lambda d: (d[0], d[1] * np.nan)}, "deviation of the angle"),
    ],
)
def test_a_wrong_figure_of_quality_is_rejected(spoiled, changes, cause):
    assert cause in rejection(spoiled(with_fit(**changes)))


def test_a_removal_cannot_be_hidden(measured, spoiled):
    gross = measured.assign(value=measured.value + np.where(measured.quantity == "p:4-5", 30, 0))
    assert "not the best fit" in rejection(spoiled(lambda a: replace(a, removals=()), gross))


def test_a_solver_that_leaves_bad_data_in_does_not_pass(ieee14, measured, monkeypatch):
    monkeypatch.setattr(bad_data, "MOST_REMOVED", 0)
    gross = measured.assign(value=measured.value + np.where(measured.quantity == "p:4-5", 30, 0))
    result = gb.estimate(ieee14, gross)
    assert not result.passed and "the most suspect is p:4-5" in result.warnings[0]


def test_a_fine_phasor_beside_a_zero_injection_has_its_true_leverage(ieee14):
    """Bus 7 injects nothing, so any two of its three currents give the third."""
    flow = gb.power_flow(ieee14)
    table = gb.synthetic_measurements(flow, pmu_buses=[7], noise=0)
    table.loc[table.quantity.str.match("ia?:"), "sigma"] *= 1e-3
    result = gb.estimate(ieee14, table)
    assert result.solved and "critical" not in set(result.measurements.status)


def test_the_reported_figures_are_those_of_the_point(ieee14):
    table = gb.synthetic_measurements(gb.power_flow(ieee14))
    table = table[table.quantity.str.match("[pq]:") | (table.quantity == "vm:1")]
    result = gb.estimate(ieee14, table)
    rows = result.measurements
    assert rows.estimate.tolist() == pytest.approx(
        [read_off(result, quantity) for quantity in rows.quantity], abs=1e-6
    )
    errors = (rows.estimate - rows.value) / rows.sigma
    assert result.chi_square == pytest.approx((errors**2).sum(), rel=1e-3)


@settings(max_examples=10)
@given(networks)
def test_the_derivatives_of_every_kind_of_reading_match_differences(net):
    near, far = net.branches.from_bus[0], net.branches.to_bus[0]
    forth, back = f"{near}-{far}#1", f"{far}-{near}#1"
    names = [f"{kind}:{near}" for kind in ("vm", "va", "p", "q")] + [f"vm:{far}", "loss"]
    names += [f"{kind}:{forth}" for kind in ("p", "s", "i", "va")]
    names += [f"{kind}:{back}" for kind in ("q", "i", "ia")]
    table = pd.DataFrame({"quantity": names, "value": 1.0, "sigma": 1.0})
    fitted, circuit = readings(net, read_measurements(net, table)), Circuit(net)
    rng = np.random.default_rng(0)
    state, move = rng.normal(size=(2, 2, len(net.buses))) * [[[0.05]], [[1e-6]]]

    def errors(at):
        return MeteredCircuit(circuit, np.exp(at[0] + 1j * at[1])).errors(fitted)

    rise = errors(state + move).residuals - errors(state - move).residuals
    assert 2 * errors(state).jacobian @ move.ravel() == pytest.approx(rise, rel=1e-5, abs=1e-9)
