"""The Pyomo extremum under limited regulation, against a separately written flow."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from limited_reference import reference_flow

import gridbound as gb

LIMITED = {"regulation": "limited", "distributed_slack": True}
RANGES = {"p_load:3": (80, 125), "q_load:9": (0, 60)}
SMOOTHING_PU = 1e-4


@pytest.fixture(scope="module")
def optimum(ieee14):
    return gb.optimal_power_flow(ieee14).to_network()


@pytest.fixture(scope="module")
def box(optimum):
    low, high = zip(*RANGES.values(), strict=True)
    return gb.Box.from_table(optimum, {"quantity": list(RANGES), "min": low, "max": high})


@pytest.fixture(scope="module")
def at_vertices(optimum):
    """Voltages in pu, which fall as either load rises, so that their extremes lie at vertices."""
    voltages = []
    for p_3, q_9 in product(*RANGES.values()):
        p_load, q_load = optimum.buses.p_load_mw.copy(), optimum.buses.q_load_mvar.copy()
        p_load[2], q_load[8] = p_3, q_9
        loaded = optimum.edit(buses={"p_load_mw": p_load, "q_load_mvar": q_load})
        voltages.append(abs(reference_flow(loaded).voltage))
    return np.array(voltages)


def lowest_voltage_14(net, box, regulation):
    model = gb.models.extremum(
        net, box, "vm:14", "min", regulation=regulation, distributed_slack=True
    )
    pyo.assert_optimal_termination(pyo.SolverFactory("gridbound.ipopt").solve(model))
    return model


def test_the_model_gives_the_flow_of_limited_units(optimum, box, at_vertices):
    model = lowest_voltage_14(optimum, box, "limited")
    voltages = [model.vm[bus].value for bus in optimum.buses.number.tolist()]
    expected = at_vertices[at_vertices[:, -1].argmin()]
    assert voltages == pytest.approx(expected, abs=SMOOTHING_PU)
    ideal = lowest_voltage_14(optimum, box, "ideal")
    assert ideal.vm[14].value > expected[-1] + 100 * SMOOTHING_PU


def test_the_method_reports_exact_flows_and_not_smoothed_ones(optimum, box, at_vertices):
    found = gb.bounds(optimum, box, "vm:14", method="ipopt", **LIMITED).bounds.loc["vm:14"]
    assert found["min"] == pytest.approx(at_vertices[:, -1].min(), abs=1e-6)
    assert found["max"] == pytest.approx(at_vertices[:, -1].max(), abs=1e-6)
