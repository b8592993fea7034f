import numpy as np
import pytest

import gridbound as gb


def sampled_violations(net, vary, samples=10_000):
    """The largest excess over a limit on voltages and outputs, for random points and vertices."""
    from gridbound.cases.network.quantity_limits import case_limits
    from gridbound.solvers.boundary.problem import RangeProblem

    limits, rng = case_limits(net), np.random.default_rng(0)
    box = gb.Box.percent(net, *vary, only="loads")
    problem = RangeProblem(net, box, [limit.name for limit in limits], True, 1)
    positions = rng.random((samples, problem.box.size))
    positions[::2], positions[0], positions[2] = positions[::2].round(), 0, 1
    values = problem.objectives.table(positions, problem.objectives.solve(positions))
    low, high = np.array([[limit.low, limit.high] for limit in limits]).T / problem.scale
    return max((low - values).max(), (values - high).max())


@pytest.mark.parametrize(
    ("case", "vary"), [("ieee14", (95, 105)), ("ieee57", (95.625, 104.375)), ("ieee118", (95, 105))]
)
def test_the_robust_dispatch_holds_where_the_ordinary_one_does_not(case, vary):
    net = gb.load(case)
    result = gb.robust_dispatch(net, vary)
    assert result.solved and result.premium > 0
    assert result.proven_safe or case == "ieee57"  # whose box is at the edge of having a dispatch
    assert sampled_violations(result.to_network(), result.vary) < 1e-6
    assert sampled_violations(gb.optimal_power_flow(net).to_network(), result.vary) > 1e-3


def test_too_wide_a_box_gives_the_largest_that_works(wscc9):
    result = gb.robust_dispatch(wscc9.edit(generators={"p_max_mw": 125}), (60, 140))
    # 375 MW serve 315 MW and the losses of some 4 MW up to 117.7%.
    assert not result.solved and result.largest_vary == (82.5, 117.5)
    assert result.largest_scale == 17.5 / 40


@pytest.fixture(scope="module")
def with_dispatchable_load():
    """wscc9, with up to 40 MW and 20 MVAr at bus 5 that are worth 26 for each MWh."""
    net = gb.load("wscc9")
    load = {"bus": 5, "p_min_mw": -40, "p_max_mw": 0, "q_min_mvar": -20, "q_max_mvar": 0}
    load |= {"p_mw": -10, "q_mvar": -5, "p_cost": gb.PolynomialCost((0, 26))}
    units = net.generators.columns()
    return net.edit(
        generators={name: [*column, load.get(name, column[0])] for name, column in units.items()}
    )


def test_the_robust_dispatch_serves_it_at_that_power_factor(with_dispatchable_load):
    result = gb.robust_dispatch(with_dispatchable_load)
    load = result.generators.loc[4]
    assert -40 < load.p_mw < -1 and load.q_mvar == pytest.approx(load.p_mw / 2, abs=1e-5)
    assert not result.proven_safe and "power factors" in " ".join(result.warnings)


def test_an_uncertain_dispatchable_load_is_refused(with_dispatchable_load):
    with pytest.raises(gb.InputError, match=r"generator 4 \(bus 5\) is a dispatchable load"):
        gb.robust_dispatch(with_dispatchable_load, gb.Box.percent(with_dispatchable_load, 95, 105))
