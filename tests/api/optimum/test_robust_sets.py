"""The robust dispatch over every kind of set, against plain power flows at points of the set."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import is_within, with_loads_times

import gridbound as gb
from gridbound.solvers.robust import room, worst_cases

INPUTS, OWN = ["p_load:3", "p_load:4", "p_gen:2"], np.array([94.2, 47.8, 40.0])
SIGNS = np.array(list(product((-1, 1), repeat=3)))
AXES = np.r_[np.eye(3), -np.eye(3)]


def at(dispatch, values):
    loads = {"p_load_mw": {3: values[0], 4: values[1]}}
    return dispatch.edit(buses=loads, generators={"p_mw": {2: values[2]}})


def box(net, reach):
    return gb.Box.from_table(net, {"quantity": INPUTS, "min": OWN - reach, "max": OWN + reach})


def hull(net, points):
    return gb.Polytope.from_samples(net, dict(zip(INPUTS, points.T, strict=True)))


def two_units(shares, capacities=(110, 200)):
    """They serve 100 MW over a lossless line, at 10 and 30 for each MWh."""
    units = {"bus": [1, 1], "p_max_mw": capacities, "p_min_mw": 0, "participation": shares}
    units |= {"q_min_mvar": -99, "q_max_mvar": 99}
    units["p_cost"] = [gb.PolynomialCost((0, 10)), gb.PolynomialCost((0, 30))]
    return gb.Network(
        buses={"number": [1, 2], "type": [3, 1], "p_load_mw": [0, 100]},
        generators=units,
        branches={"from_bus": [1], "to_bus": [2], "x_pu": [0.05]},
    )


@pytest.mark.parametrize("shape", ["box", "budget", "hull", "ellipsoid"])
def test_a_set_is_served_but_not_the_box_round_it(ieee14, shape):
    skewed = OWN + 12 * np.r_[AXES[1:], [[0.3, 0, 0]]]
    uncertainty, budget, points = {
        "box": (box(ieee14, 12), None, OWN + 12 * SIGNS),
        "budget": (box(ieee14, 12), 1, OWN + 12 * AXES),
        "hull": (hull(ieee14, skewed), None, skewed),
        "ellipsoid": (
            gb.Ellipsoid(ieee14, INPUTS, OWN, 144 * np.eye(3)),
            None,
            OWN + 12 * np.r_[AXES, SIGNS / np.sqrt(3)],
        ),
    }[shape]
    result = gb.robust_dispatch(ieee14, uncertainty, budget=budget)
    dispatch = result.to_network()
    assert result.proven_safe and result.vary is None and not result.warnings
    assert all(is_within(at(dispatch, point)) for point in points)
    assert all(is_within(at(dispatch, point)) for point in OWN + 12 * SIGNS) == (shape == "box")


def test_wind_keeps_its_forecast_and_limits_and_takes_no_share(ieee14):
    net = ieee14.edit(generators={"participation": [1, 5, 1, 1, 1], "p_max_mw": {2: 50}})
    result = gb.robust_dispatch(net, uncertainty=box(net, 15), optimise_participation=True)
    wind, limits = result.generators.loc[2], result.to_network().generators
    assert (wind.p_mw, wind.participation) == (pytest.approx(40), 0)
    assert (limits.p_min_mw[1], limits.p_max_mw[1]) == (0, 50)
    assert "p_gen:2 (limits 0 to 50)" in result.warnings[0]
    assert "p_gen:2" not in set(result.limits.quantity)


def test_a_stated_reactive_output_moves_the_voltages(wscc9):
    unit = {"bus": 5, "p_max_mw": 0, "q_min_mvar": -40, "q_max_mvar": 40}
    net = wscc9.add(generators=unit | {"p_cost": gb.PolynomialCost((0,))})
    stated = gb.Box.from_table(net, {"quantity": ["q_gen:5"], "min": [-30], "max": [30]})
    dispatch = gb.robust_dispatch(net, stated).to_network()
    assert dispatch.generators.q_mvar[3] == pytest.approx(0)
    within = [is_within(dispatch.edit(generators={"q_mvar": {4: q}})) for q in (-30, 30, 40)]
    assert within == [True, True, False]


@settings(max_examples=3)
@given(st.floats(0.55, 0.8))
def test_each_unit_of_a_bus_keeps_the_reserve_of_its_share(share):
    """20 MW more must fit below the cheap unit's 100 MW, though the bus has 300 MW in all."""
    result = gb.robust_dispatch(two_units([share, 1 - share], (100, 200)), (80, 120))
    assert result.proven_safe
    assert result.generators.p_mw[1] == pytest.approx(100 - 20 * share, abs=0.05)
    (limit,) = result.limits.query("quantity == 'p_gen:1' and side == 'max'").limit
    assert limit == pytest.approx(120, abs=0.1)


def test_optimised_shares_are_those_of_the_closed_form():
    """p + 20·α ≤ 110 for the cheap unit, and p − 20·α ≥ 0 for the other, meet at α = 3/4."""
    net = two_units([1, 9])
    fixed, free = (gb.robust_dispatch(net, (80, 120), optimise_participation=f) for f in (0, 1))
    assert fixed.premium == pytest.approx(20 * 18, abs=1)
    assert free.premium == pytest.approx(20 * 5, abs=1) and free.proven_safe
    assert free.generators.participation.tolist() == pytest.approx([0.75, 0.25], abs=1e-3)


def test_a_users_own_bounds_repeat_the_verdicts(ieee14):
    result = gb.robust_dispatch(ieee14, optimise_participation=True)
    dispatch, limits = result.to_network(), result.limits
    assert result.proven_safe and result.premium < gb.robust_dispatch(ieee14).premium / 2
    for stated in (result.uncertainty, gb.Box.percent(dispatch, 95, 105, only="loads")):
        own = gb.bounds(
            dispatch, stated, limits.quantity.unique(), method="certified", distributed_slack=True
        ).bounds
        found = [own.loc[row.quantity, row.side] for row in limits.itertuples()]
        assert found == pytest.approx(limits.certified.tolist(), abs=1e-7)


def test_units_that_miss_their_set_points_keep_their_limits(ieee14):
    """Three of the five are idle in the case, and so are not in the box as it is stated."""
    result = gb.robust_dispatch(ieee14, gb.Box.percent(ieee14, 90, 110, only="generators"))
    dispatch = result.to_network()
    assert result.proven_safe and result.vary == (90, 110)
    for factors in product((0.9, 1.1), repeat=5):
        assert is_within(dispatch.edit(generators={"p_mw": dispatch.generators.p_mw * factors}))


def test_erring_units_of_one_bus_keep_their_own_limits_without_a_proof():
    """The cheap one's worst case is its own surplus with the other's shortfall."""
    net = two_units([1, 9], (80, 200)).edit(generators={"p_mw": 50})
    result = gb.robust_dispatch(net, gb.Box.percent(net, 90, 110, only="generators"))
    cheap, dear = result.generators.p_mw
    assert 1.1 * cheap - 0.1 * 0.1 * (cheap - dear) == pytest.approx(80, abs=0.05)
    assert not result.proven_safe and "only their sum can be proven: bus 1" in result.warnings[0]


def test_fuzzy_numbers_are_served_over_their_support(wscc9):
    fuzzy = gb.robust_dispatch(wscc9, gb.FuzzyBox.percent(wscc9, 80, 100, 120, only="loads"))
    assert fuzzy.objective == pytest.approx(gb.robust_dispatch(wscc9, (80, 120)).objective)
    assert "support" in fuzzy.warnings[0]


@pytest.mark.parametrize("shape", ["ellipsoid", "polytope"])
def test_too_large_a_set_gives_the_largest_scale(shape):
    """The units have 150 MW, so the load of 100 MW can rise by 50 of the stated 90."""
    net = two_units([1, 1], (75, 75))
    stated = gb.Ellipsoid(net, ["p_load:2"], [100], [[90**2]])
    if shape == "polytope":
        stated = gb.Polytope.from_inequalities(net, ["p_load:2"], [[1], [-1]], [190, -90])
    result = gb.robust_dispatch(net, stated)
    assert (result.solved, result.largest_scale, result.largest_vary) == (False, 0.5, None)


def test_without_room_for_the_proof_the_searched_dispatch_is_returned(ieee14, monkeypatch):
    proven = gb.robust_dispatch(ieee14)
    monkeypatch.setattr(room, "OVERSHOOT_FACTOR", 1e5)
    result = gb.robust_dispatch(ieee14)
    assert result.solved and not result.proven_safe and result.premium < proven.premium
    assert "Ipopt found no set points that leave it" in result.warnings[0]
    assert is_within(with_loads_times(result.to_network(), 0.95))


def test_the_proof_is_the_verifiers_and_not_the_rounds(ieee14, monkeypatch):
    monkeypatch.setattr(worst_cases, "_unproven", lambda *_: [])
    result = gb.robust_dispatch(ieee14, (80, 120))
    assert not result.solved and "break the limits of" in result.message


def test_what_cannot_be_hedged_is_refused(wscc9):
    every = {"quantity": ["p_gen:1", "p_gen:2", "p_gen:3"], "min": ["90%"] * 3, "max": ["99%"] * 3}
    with pytest.raises(gb.InputError, match="no other unit of its island can take the imbalance"):
        gb.robust_dispatch(wscc9, gb.Box.from_table(wscc9, every))
    with pytest.raises(gb.InputError, match="leave out vary"):
        gb.robust_dispatch(wscc9, (90, 110), uncertainty=gb.Box.percent(wscc9, 90, 110))
    with pytest.raises(gb.InputError, match=r"read a file with Box\.from_table"):
        gb.robust_dispatch(wscc9, "wind.csv")
