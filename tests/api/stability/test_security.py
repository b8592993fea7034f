import numpy as np
import pyomo.environ as pyo
import pytest

import gridbound as gb
from gridbound.cases.dynamics.contingencies import read_contingencies
from gridbound.cases.dynamics.machines import read_machines
from gridbound.cases.dynamics.problem import SwingProblem
from gridbound.solvers.stability import grasp, lude, margins
from gridbound.solvers.stability.dispatches import Dispatches
from gridbound.solvers.stability.simulator import Simulator

SHORT = {
    "lude": {"iterations": 15, "refine": False},
    "grasp": {"iterations": 2, "halvings": 1, "refine": False},
}
ONE_FAULT = {"fault_bus": [7], "trip": ["5-7"], "clear_s": [0.3]}


@pytest.fixture(scope="module")
def wscc9():
    return gb.load("wscc9")


def problem_of(net, contingencies=None):
    machines, events = read_machines(net, None, None, 60), read_contingencies(net, contingencies)
    return Dispatches(Simulator(SwingProblem(net, machines, events, 3.0)))


def test_the_energy_margin_follows_bisection(wscc9):
    problem = problem_of(wscc9)
    points = problem.points(np.random.default_rng(1).uniform(0, problem.high, (200, 3)))
    estimated = margins.smallest(
        margins.by_energy(problem.simulator, points, np.full(len(points), -np.inf))
    )
    confirmed = margins.smallest(
        margins.by_bisection(problem.simulator, points, np.full(len(points), -np.inf))
    )
    assert 20 < (confirmed > 0).sum() < 180
    assert np.mean((estimated > 0) == (confirmed > 0)) >= 0.98
    assert np.median(abs(estimated / confirmed - 1)[abs(confirmed) < 3]) < 0.1
    whole = margins.smallest(margins.by_bisection(problem.simulator, points[np.arange(20)]))
    assert confirmed[:20] == pytest.approx(whole, abs=2e-4)


def test_the_searchs_flows_are_the_ordinary_ones_with_q_limits(ieee14):
    # The ordinary flow does not limit the reference bus.
    ieee14 = ieee14.edit(
        generators={"q_min_mvar": [-999, -40, 0, -6, -6], "q_max_mvar": [999, 50, 20, 24, 24]}
    )
    problem = problem_of(ieee14)
    points = problem.points(np.random.default_rng(0).uniform(problem.low, problem.high, (12, 5)))
    points = points[points.solved & points.on[:, 0]]
    assert len(points) and np.isclose(points.output.imag, problem.grid.q_max).any()
    for voltage, output, on in zip(points.voltage, points.output, points.on, strict=True):
        units = {
            "p_mw": 100 * output.real,
            "in_service": on,
            "vm_pu": ieee14.generators.vm_pu.clip(max=1.06),
        }
        flow = gb.power_flow(ieee14.edit(generators=units), q_limits=True)
        assert flow.buses.vm_pu.to_numpy() == pytest.approx(abs(voltage), abs=1e-7)


@pytest.mark.parametrize("variant", lude.VARIANTS)
def test_lude_finds_the_top_of_a_hill_within_its_bounds(variant):
    low, high = np.zeros(3), np.ones(3)

    def height(x, _floor):
        assert (x >= low).all() and (x <= high).all()
        return -((x - [0.1, 0.9, 1.3]) ** 2).sum(axis=1)

    *_, (x, fit) = lude.lude(
        height, low, high, lude.LudeSettings(variant=variant), np.random.default_rng(0)
    )
    assert x[fit.argmax()] == pytest.approx([0.1, 0.9, 1.0], abs=5e-3)


def test_grasp_builds_from_the_heaviest_unit_in_fifths():
    problem = problem_of(gb.load("ieee39"))
    for seed in range(5):
        level = grasp.construct(problem, 1, np.random.default_rng(seed)) / problem.high
        assert level[9] >= 0.6 - 1e-9 and level[7] <= 0.6 + 1e-9
        assert 5 * level == pytest.approx(np.round(5 * level))


@pytest.mark.parametrize("method", ["lude", "grasp"])
def test_a_search_reaches_the_best_of_a_grid(wscc9, method):
    second, third = (axis.ravel() for axis in np.mgrid[0:1.5:0.05, 0:1:0.05])
    best = 100 * problem_of(wscc9).confirmed(np.c_[3.15 - second - third, second, third]).max()
    result = gb.secure_dispatch(wscc9, method=method)
    assert result.solved and result.stable and result.margin_mw >= 0.98 * best
    assert result.check.max_violation_pu < 1e-6
    assert gb.stability_margins(result.to_network()).margin_mw == pytest.approx(
        result.margin_mw, abs=0.05
    )


@pytest.mark.parametrize("method", ["lude", "grasp"])
def test_the_seed_decides_and_the_workers_do_not(ieee14, method):
    options = SHORT[method] | ({"population": 70, "iterations": 3} if method == "lude" else {})
    one, two, other = (
        gb.secure_dispatch(ieee14, method=method, options=options, seed=seed, workers=workers)
        for seed, workers in ((1, 1), (1, 2), (2, 1))
    )
    assert one.generators.equals(two.generators) and one.margin_mw == two.margin_mw
    assert not one.generators.equals(other.generators)


@pytest.mark.parametrize("method", ["lude", "grasp"])
def test_a_unit_that_cannot_be_stable_is_turned_off(wscc9, method):
    net = wscc9.edit(generators={"p_min_mw": [10, 10, 150]})
    result = gb.secure_dispatch(
        net,
        method=method,
        options=SHORT[method],
        contingencies=ONE_FAULT | {"fault_bus": [9], "trip": ["8-9"]},
    )
    assert result.stable and result.generators.in_service.tolist() == [True, True, False]
    assert set(result.curves.generator) == set(result.margins.generator) == {1, 2}


def test_without_a_stable_dispatch_the_least_unstable_is_given(wscc9):
    net = wscc9.edit(generators={"p_max_mw": [100, 300, 60]})
    result = gb.secure_dispatch(net, contingencies=ONE_FAULT)
    assert result.status == "not_converged" and result.margin_mw < 0 and not result.stable
    assert "no stable dispatch" in result.message and "MW at bus 2" in result.message
    first, third = (axis.ravel() for axis in np.mgrid[0.5:1:0.025, 0.1:0.61:0.05])
    best = (
        100 * problem_of(net, ONE_FAULT).confirmed(np.c_[first, 3.15 - first - third, third]).max()
    )
    assert result.margin_mw > best - 1
    assert result.last_point["generators"].p_mw.sum() > 315


def test_limits_that_no_dispatch_keeps_are_named(wscc9):
    net = wscc9.edit(buses={"vm_min_pu": 0.99})
    result = gb.secure_dispatch(net, options=SHORT["lude"])
    assert not result.solved and "after the fault at 7, trip 5-7, vm_min of bus 5" in result.message
    short = gb.secure_dispatch(wscc9.edit(generators={"p_max_mw": 50}), options=SHORT["lude"])
    assert not short.solved and "meets the load" in short.message


def test_the_pyomo_models_swings_are_the_simulators(wscc9):
    table = {
        "fault_bus": [7, 5],
        "trip": ["5-7", "gen:3"],
        "clear_s": [0.25, 0.1],
        "fault_x_pu": [0.01, 0.05],
    }
    model = gb.models.stable_opf(wscc9, contingencies=table, duration_s=1, spread_limit_deg=80)
    result = gb.solve(model)
    assert result.objective > gb.optimal_power_flow(wscc9).objective + 1
    curves = gb.stability_margins(result.to_network(), contingencies=table, duration_s=1).curves
    widest = 0
    for block, (_, rows) in zip(
        model.contingency.values(), curves.groupby("contingency", sort=False), strict=True
    ):
        swings = rows.pivot(index="time_s", columns="generator", values="angle_deg")
        modelled = np.degrees(pyo.value(block.after.angle[2, 1] - block.after.angle[1, 1]))
        assert modelled == pytest.approx(swings[2].iloc[-1] - swings[1].iloc[-1], abs=0.01)
        widest = max(widest, (swings.max(axis=1) - swings.min(axis=1)).max())
    # The limit holds at the collocation points, 25 ms apart at most; a swing can peak between them.
    assert 80 - 0.05 < widest < 80 / np.cos(10 * 0.0125)


def test_ipopt_pays_for_stability(wscc9):
    cheapest = gb.optimal_power_flow(wscc9)
    assert not gb.stability_margins(cheapest.to_network(), contingencies=ONE_FAULT).stable
    result = gb.secure_dispatch(wscc9, method="ipopt", contingencies=ONE_FAULT)
    assert result.stable and 0 < result.margin_mw < 10 and result.objective > cheapest.objective


def test_the_command(cli, tmp_path):
    (tmp_path / "faults.csv").write_text("Fault bus;Trip;Clear s\n7;5-7;0,15\n;gen:3;0\n")
    short = ("--option", "iterations=20", "--option", "variant=RF-RS-GU", "--json")
    done = cli("secure", "wscc9", "--contingencies", "faults.csv", "--out", "o", *short)
    assert done.code == 0 and done.json["margin_mw"] > 0 and len(done.json["generators"]) == 3
    assert "Swing curves: trip gen:3" in (tmp_path / "o/report.html").read_text()
    (tmp_path / "faults.csv").write_text("fault_bus,trip,clear_s\n7,5-7,0.1\n4,1-4,0.1\n")
    refused = cli("secure", "wscc9", "--contingencies", "faults.csv")
    assert refused.code == 2 and "faults.csv: line 3: trip 1-4 splits the network" in refused.err
    assert "unknown variant" in cli("secure", "wscc9", "--option", "variant=XX").err
