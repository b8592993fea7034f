"""Each test spoils one part of a solver's answer to the OPF of a network."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from support import networks

import gridbound as gb
from gridbound.api.optimum.methods import METHODS

EXACT = ("ipopt", "kronecker", "reduced-gradient")
FREE = {"taps": True, "phase_shifts": True}


@pytest.fixture(scope="module")
def answers():
    """Each honest answer is found once."""
    return {}


@pytest.fixture
def spoiled(monkeypatch, answers):
    def solve(net, spoil, method="kronecker", entry=gb.optimal_power_flow, **options):
        honest, key = METHODS[method], (net.name, method, entry, *options.items())

        def answer(request):
            if key not in answers:
                answers[key] = honest.answer(request)
            return spoil(answers[key])

        with monkeypatch.context() as patch:
            patch.setitem(METHODS, method, replace(honest, answer=answer))
            return entry(net, method=method, **options)

    return solve


def at_point(**changes):
    def spoil(answer):
        moved = {name: change(getattr(answer.point, name)) for name, change in changes.items()}
        return replace(answer, point=replace(answer.point, **moved))

    return spoil


def with_prices(change):
    return lambda answer: replace(answer, prices=change(answer.prices))


def with_multipliers(name, factor):
    def spoil(answer):
        return replace(
            answer, multipliers={**answer.multipliers, name: factor * answer.multipliers[name]}
        )

    return spoil


def in_row(row, step):
    return lambda values: values + step * (np.arange(len(values)) == row)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("options", [{}, FREE, FREE | {"objective": "losses"}])
def test_sound_optima_are_stationary(every_convention, method, options):
    result = gb.optimal_power_flow(every_convention, method=method, **options)
    assert result.solved and result.check.max_stationarity < 1e-5
    assert result.to_dict()["check"]["max_stationarity"] == result.check.max_stationarity


@settings(max_examples=8)
@given(networks)
def test_sound_optima_of_random_networks_are_stationary(net):
    for method in EXACT:
        assert gb.optimal_power_flow(net, method=method, **FREE).check.max_stationarity < 1e-4


SPOILS = {
    "voltage": (at_point(vm_pu=in_row(3, 1e-4)), "physics check"),
    "no voltage": (at_point(vm_pu=in_row(3, np.nan)), "physics check"),
    "output": (at_point(generator_mva=in_row(0, 0.01j)), "physics check"),
    "flow": (at_point(from_mva=in_row(0, 0.01)), "physics check"),
    "all angles": (at_point(va_deg=lambda angles: angles + 5), "angle of the reference"),
    "objective halved": (lambda a: replace(a, objective=a.objective / 2), "solver's objective"),
    "objective off": (lambda a: replace(a, objective=a.objective * 1.0001), "solver's objective"),
    "no objective": (lambda a: replace(a, objective=np.nan), "solver's objective"),
    "prices times -3": (with_prices(lambda prices: -3 * prices), "KKT residual"),
    "prices 2% high": (with_prices(lambda prices: 1.02 * prices), "KKT residual"),
    "one Q price": (with_prices(in_row(3, 0.5j)), "KKT residual"),
    "no prices": (with_prices(lambda _: None), "KKT residual"),
    "a shadow price": (with_multipliers("vm_max", 3), "KKT residual"),
    "a shadow price's sign": (with_multipliers("vm_max", -1), "KKT residual"),
}


@pytest.mark.parametrize("method", [*EXACT, "two-stage"])
@pytest.mark.parametrize("name", SPOILS)
def test_a_spoiled_answer_is_rejected(ieee14, spoiled, method, name):
    spoil, cause = SPOILS[name]
    result = spoiled(ieee14, spoil, method, diagnose=False)
    assert (result.status, result.objective) == ("not_converged", None)
    assert cause in result.message
    with pytest.raises(gb.NoSolutionError):
        _ = result.buses


@pytest.mark.parametrize("name", ["s_from_max", "angle_max", "capability_max", "dc_p_min"])
def test_the_price_of_every_kind_of_limit_is_checked(every_convention, spoiled, name):
    assert "KKT residual" in spoiled(every_convention, with_multipliers(name, 2)).message


def answer_for(other_net, **options):
    """A sound answer, but to another problem."""
    from gridbound.cases.network.opf_options import OpfOptions
    from gridbound.solvers.kronecker import opf

    answer = opf.solve(opf.build(other_net, OpfOptions(**options)), None, lambda _: None)
    assert not answer.failure
    return lambda _: answer


def test_a_multiplier_of_a_limit_that_is_not_reached_is_rejected(ieee14, spoiled):
    """The optimum under a tighter limit is feasible and stationary, but not complementary."""
    tighter = ieee14.edit(generators={"p_max_mw": [150, 140, 100, 100, 100]})
    assert "multiplier of p_max of generator 1" in spoiled(ieee14, answer_for(tighter)).message


def test_a_multiplier_of_a_limit_that_the_case_lacks_is_rejected(ieee14, spoiled):
    rated = ieee14.edit(branches={"rate_mva": 100})
    assert "KKT residual" in spoiled(ieee14, answer_for(rated)).message


def test_a_slope_that_a_piecewise_cost_has_elsewhere_is_rejected(spoiled):
    def with_cost(curve):
        return gb.Network(
            buses={"number": [1, 2], "type": [3, 1], "p_load_mw": [0, 100]},
            generators={"bus": [1], "p_cost": curve},
            branches={"from_bus": [1], "to_bus": [2], "x_pu": 0.1},
        )

    # Both cost 1000 at 100 MW, where the first rises by 10 and the second by 30.
    true = with_cost(gb.PiecewiseLinearCost([(0, 0), (150, 1500), (200, 3000)]))
    steep = with_cost(gb.PolynomialCost((-2000, 30)))
    assert "the cost of generator 1" in spoiled(true, answer_for(steep)).message


def test_a_tap_that_was_not_optimised_or_left_its_range_is_rejected(every_convention, spoiled):
    net = every_convention
    assert "the tap of branch" in spoiled(net, answer_for(net), taps=True).message
    narrow = spoiled(net, answer_for(net, taps=True), taps=(0.999, 1.001))
    assert "exceeds limits: tap_" in narrow.message


def test_a_solver_cannot_answer_for_another_network(ieee14, spoiled):
    lighter = ieee14.edit(buses={"p_load_mw": 0.9 * ieee14.buses.p_load_mw})
    assert "physics check" in spoiled(ieee14, answer_for(lighter)).message


@pytest.mark.parametrize("name", ["output", "objective halved", "prices times -3"])
def test_a_spoiled_var_allocation_is_rejected(ieee14, spoiled, name):
    result = spoiled(ieee14, SPOILS[name][0], entry=gb.allocate_var, price=0.01)
    assert not result.solved and not result.to_dict()["allocation"]
