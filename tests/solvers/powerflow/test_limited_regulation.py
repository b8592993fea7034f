from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from limited_reference import reference_flow, tight_network, tight_networks
from support import lossless_line_voltage, with_loads_times

import gridbound as gb
from gridbound.api import flow as flow_api
from gridbound.cases.network.quantities import parse_quantities
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.limited_batch import LimitedBatchFlow
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.response import CollapseError, Response
from gridbound.solvers.powerflow.solve import solve_flow
from gridbound.verify.circuit import Circuit
from gridbound.verify.regulation import LimitedResponse


def limited(net, distributed=True, **options):
    return gb.power_flow(net, regulation="limited", distributed_slack=distributed, **options)


def three_units(load_mw, **units):
    """On one bus, with a lossless line to the load."""
    return gb.Network(
        buses={"number": [1, 2], "type": [3, 1], "p_load_mw": [0, load_mw]},
        generators={"bus": [1, 1, 1], "p_mw": 30, "participation": [1, 1, 2]} | units,
        branches={"from_bus": [1], "to_bus": [2], "x_pu": 0.1},
    )


@pytest.mark.parametrize(
    ("load_mw", "outputs"), [(98, [32, 32, 34]), (125, [35, 40, 50]), (50, [25, 15, 10])]
)
def test_the_others_take_the_share_of_a_unit_at_its_limit(load_mw, outputs):
    net = three_units(load_mw, p_min_mw=[25, 0, 10], p_max_mw=[35, 100, 100])
    assert limited(net).generators.p_mw.tolist() == pytest.approx(outputs, abs=1e-5)


def test_a_single_slack_has_no_p_limit():
    flow = limited(three_units(125, p_max_mw=35), distributed=False)
    assert flow.generators.p_mw.tolist() == pytest.approx([65, 30, 30], abs=1e-5)


@pytest.mark.parametrize(
    ("load_mw", "words"), [(125, "at Pmax, and 20 MW are missing"), (50, "Pmin, and 10 MW are too")]
)
def test_units_that_run_out_are_named_as_the_cause(load_mw, words):
    flow = limited(three_units(load_mw, p_min_mw=20, p_max_mw=35))
    assert flow.status == "not_converged" and "run out" in flow.message and words in flow.message


def test_units_that_run_out_of_reactive_power_are_named_too():
    net = three_units(90, q_max_mvar=5).edit(buses={"q_load_mvar": {2: 40}})
    assert gb.power_flow(net).solved
    flow = limited(net)
    assert not flow.solved and "bus 1 ran out of reactive power, at Qmax" in flow.message


def test_a_reference_gives_up_its_voltage_at_its_capability_curve():
    """At 100 MW its curve allows 20 MVAr of the 30 that are wanted; a condenser gives the rest."""
    curve = {"curve_p2_mw": [200, 0], "curve_q1_max_mvar": 40, "curve_q2_max_mvar": 0}
    net = gb.Network(
        buses={"number": [1, 2], "type": [3, 2], "p_load_mw": [100, 0], "q_load_mvar": [30, 0]},
        generators={"bus": [1, 2], "curve_q1_min_mvar": -99, "curve_q2_min_mvar": -99} | curve,
        branches={"from_bus": [1], "to_bus": [2], "x_pu": 0.1},
    )
    flow = limited(net, distributed=False)
    assert flow.generators.q_mvar[1] == pytest.approx(20, abs=1e-5)
    assert flow.buses.vm_pu[1] == pytest.approx(lossless_line_voltage(0, 0.1), abs=1e-7)
    assert flow.to_dict()["regulation"] == "limited" and not flow.check.violations
    assert "real units would behave otherwise" in gb.power_flow(net).warnings[-1]


@pytest.mark.parametrize("options", [{"q_limits": True}, {"regulation": "limited"}])
def test_units_with_one_possible_q_are_simply_fixed(options):
    net = gb.Network(
        buses={"number": [1, 2, 3, 4], "type": [3, 2, 2, 2], "p_load_mw": [0, 240, 100, 80]},
        generators={
            "bus": [1, 2, 3, 4],
            "p_mw": [0, 40, 140, 260],
            "q_min_mvar": [-999, 120, 160, 40],
            "q_max_mvar": [999, 120, 160, 40],
        },
        branches={
            "from_bus": [1, 2, 3],
            "to_bus": [2, 3, 4],
            "r_pu": 0.01,
            "x_pu": [0.27, 0.31, 0.31],
        },
    )
    # MATPOWER 8.1, runpf with pf.enforce_q_lims.
    assert gb.power_flow(net, **options).loss_mw == pytest.approx(10.152011, abs=1e-5)


@given(tight_networks, st.sampled_from([0.9, 0.99, 1.01, 1.1]), st.booleans())
def test_the_flow_is_that_of_a_separate_program(net, factor, distributed):
    net = with_loads_times(net, factor)
    flow, expected = limited(net, distributed), reference_flow(net, distributed)
    assert flow.point.voltage_pu == pytest.approx(expected.voltage, abs=1e-6)
    assert flow.generators.p_mw.to_numpy() == pytest.approx(expected.p_mw, abs=1e-4)


@pytest.mark.parametrize("method", [name for name in flow_api.METHODS if name != "gauss-seidel"])
def test_every_method_switches_alike(ieee14, method):
    distributed = flow_api.METHODS[method].distributes_slack
    flow = limited(ieee14, distributed, method=method)
    assert flow.point.voltage_pu == pytest.approx(
        reference_flow(ieee14, distributed).voltage, abs=1e-6
    )


def response_of(net, distributed=True):
    equations = FlowEquations.of(net, distributed, "limited")
    flows = LimitedBatchFlow(equations, solve_flow(equations).flow.voltage, 1e-12)
    measures = Measures(equations, parse_quantities(net, ["vm", "p", "q_gen"]), flows.voltage)
    return Response(flows, UnitBox.of(net, gb.Box.percent(net, 90, 110)), measures)


def network_at(response, position):
    net, box = response.flows.equations.net, response.box
    load = -box.loads.change(position[None])[0] * net.base_mva
    more = (box.spread.change(position[None])[0] * net.base_mva + load)[net.topology.generator_at]
    return net.edit(
        buses={
            "p_load_mw": net.buses.p_load_mw + load.real,
            "q_load_mvar": net.buses.q_load_mvar + load.imag,
        },
        generators={"p_mw": net.generators.p_mw + more.real},
    )


@given(tight_networks, st.booleans())
def test_the_batch_engine_moves_set_points_and_loads_as_a_separate_program_does(net, distributed):
    response = response_of(net, distributed)
    positions = np.random.default_rng(0).random((3, response.box.size)).round()
    for position, voltage in zip(positions, response.solve(positions), strict=True):
        expected = reference_flow(network_at(response, position), distributed)
        assert voltage == pytest.approx(expected.voltage, abs=1e-9)


@given(tight_networks)
def test_gradients_are_those_of_the_piece(net):
    response, rng = response_of(net), np.random.default_rng(1)
    which = rng.integers(len(response.measures), size=12)
    here, step = rng.random((12, response.box.size)), 1e-5 * rng.normal(size=response.box.size)
    values, gradient = response.linearise(which, here, response.solve(here))
    ahead, behind = (
        response.values(which, x, response.solve(x)) for x in (here + step, here - step)
    )
    # A step may cross a kink, but then the step the other way does not.
    slope = gradient @ step
    error = np.minimum(abs(ahead - values - slope), abs(values - behind - slope))
    assert (error <= 1e-3 * abs(slope) + 1e-10).all()


@pytest.mark.parametrize("distributed", [True, False])
def test_gradients_hold_when_the_reference_has_given_up_its_voltage(distributed):
    net = gb.load("ieee39")
    reference = net.generators.bus == 31
    net = net.edit(generators={"q_max_mvar": np.where(reference, 150, net.generators.q_max_mvar)})
    assert limited(net, distributed).buses.vm_pu[31] < net.generators.vm_pu[reference][0] - 0.01
    response, rng = response_of(net, distributed), np.random.default_rng(0)
    which = np.arange(len(response.measures))
    here = np.tile(rng.uniform(0.4, 0.6, response.box.size), (len(which), 1))
    step = 1e-4 * rng.normal(size=response.box.size)
    gradient = response.linearise(which, here, response.solve(here))[1]
    ahead, behind = (
        response.values(which, x, response.solve(x)) for x in (here + step, here - step)
    )
    assert gradient @ step == pytest.approx((ahead - behind) / 2, rel=1e-6, abs=1e-11)


def test_the_batch_engine_says_when_units_run_out():
    response = response_of(three_units(100, p_max_mw=35))
    with pytest.raises(CollapseError) as raised:
        response.solve(response.corners)
    assert "5 MW are missing" in raised.value.cause
    assert raised.value.reach == pytest.approx(0.5, abs=1e-3)


def test_the_verifier_rejects_ideal_flows_as_limited_ones(monkeypatch):
    net = with_loads_times(tight_network(5, 9), 1.1)
    right, ideal = limited(net), gb.power_flow(net, distributed_slack=True)
    no_p_limits = limited(net.edit(generators={"p_max_mw": 999}))
    no_q_limits = limited(
        net.edit(generators={"q_max_mvar": 999, "curve_p2_mw": 0, "curve_p1_mw": 0})
    )
    equations = FlowEquations.of(net, True)
    voltages = np.array([f.point.voltage_pu for f in (right, ideal, no_p_limits, no_q_limits)])
    errors = LimitedResponse(net, equations.slack).errors(
        Circuit(net).state(voltages), equations.injection
    )
    assert errors[0] < 1e-7 and (errors[1:] > 1e-4).all()

    honest = flow_api.answer_flow
    for wrong in (ideal, no_p_limits, no_q_limits):
        monkeypatch.setattr(
            flow_api,
            "answer_flow",
            lambda *given, at=wrong.point: replace(honest(*given), point=at),
        )
        assert "not the power flow that was asked for" in limited(net).message


def test_an_unknown_regulation_is_refused(ieee14):
    with pytest.raises(gb.InputError, match="unknown regulation 'real'"):
        gb.power_flow(ieee14, regulation="real")
    with pytest.raises(gb.InputError, match="'gauss-seidel' has no limited regulation"):
        limited(ieee14, False, method="gauss-seidel")
