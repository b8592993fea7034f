"""Each variant is cross-checked, and then held to something that does not come from its model."""

import runpy
from functools import cache
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize
from support import DATA

import gridbound as gb

GALLERY = DATA.parents[1] / "examples" / "gallery"
SOLVERS = ["ipopt", "kronecker", "reduced-gradient"]


@cache
def script(name):
    return runpy.run_path(str(GALLERY / f"{name}.py"))


def solved(name):
    found = script(name)
    return found, gb.solve(found["model"])


@pytest.mark.parametrize("name", sorted(path.stem for path in GALLERY.glob("*.py")))
def test_three_solvers_agree(name):
    check = script(name)["check"]
    runs = check.runs.set_index("method").loc[SOLVERS]
    assert check.agree and (runs.status == "solved").all()
    assert runs.objective.tolist() == pytest.approx([runs.objective["ipopt"]] * 3, rel=1e-5)


def test_the_corridor_is_full():
    _, result = solved("corridor")
    flow = gb.power_flow(result.to_network())
    assert flow.branches.p_from_mw[[1, 2]].sum() == pytest.approx(150, abs=1e-3)


def test_the_reserve_is_there():
    found, result = solved("reserve")
    room = np.minimum(found["net"].generators.p_max_mw - result.generators.p_mw, 110)
    assert room.sum() == pytest.approx(300, abs=1e-3)


def test_the_price_of_emissions_is_the_tax_that_meets_the_cap():
    found, result = solved("emissions")
    taxed = gb.models.opf(result.network)
    emitted = sum(a * pyo.exp(b * taxed.p_gen[g]) for g, (a, b) in found["CURVES"].items())
    taxed.objective.expr += result.binding.set_index("element").shadow_price["cap"] * emitted
    assert gb.solve(taxed).solved and pyo.value(emitted) == pytest.approx(1.7, abs=1e-5)


def test_the_loads_follow_their_voltages(ieee14):
    _, result = solved("voltage_dependent_loads")
    served = result.generators.p_mw.sum() - result.loss_mw
    assert served == pytest.approx(ieee14.buses.p_load_mw @ result.buses.vm_pu**1.4, abs=1e-3)


def test_spilled_wind_sets_the_price_at_its_bus():
    found, result = solved("curtailed_wind")
    assert 0 < found["model"].p_injection[6].value < found["WIND_PU"]
    assert result.buses.lmp[6] == pytest.approx(-found["PRICE_PER_MWH"], abs=1e-4)


def test_no_fixed_reactance_does_better():
    found, result = solved("series_compensation")

    def cost(x):
        return gb.optimal_power_flow(found["net"].edit(branches={"x_pu": {2: x}})).objective

    best = optimize.minimize_scalar(cost, bounds=(0.3 * found["x"], found["x"]))
    assert result.objective == pytest.approx(best.fun, rel=1e-7)
    assert result.network.branches.x_pu[1] == pytest.approx(best.x, rel=1e-2)


def test_a_quadratic_correction_makes_the_schedule_the_mean_output():
    found, result = solved("stochastic_dispatch")
    outputs = result.generators.p_mw
    mean = sum(chance * outputs[f"outcome[{wind}]"] for wind, chance in found["CHANCE"].items())
    schedule = [100 * each.value for each in found["model"].schedule.values()]
    assert schedule == pytest.approx(mean.tolist(), abs=1e-4)


def test_the_battery_gives_back_what_its_losses_leave():
    found, result = solved("storage")
    model = found["model"]
    given, taken = (sum(each.get_values().values()) for each in (model.discharge, model.charge))
    assert given == pytest.approx(0.95**2 * taken) and given > 1
    outputs = [state.generators.p_mw for state in result.states.values()]
    assert max(abs(b - a).max() for a, b in pairwise(outputs)) <= 10 + 1e-4
    assert len(result.states) == 24
