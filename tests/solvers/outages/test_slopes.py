"""The slopes of the cuts, against differences of whole power flows."""

import numpy as np
import pytest
from device_networks import split, with_zip_loads
from support import without_branch

import gridbound as gb
from gridbound.cases.network.limits import limit_sides
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.quantities import Names
from gridbound.solvers.outages.correction import nearest_correction
from gridbound.solvers.outages.cuts import Breach, set_points
from gridbound.solvers.outages.slopes import OutageFlow
from gridbound.solvers.powerflow.equations import FlowEquations

STEP_PU = 1e-5


def flow_of(net):
    return gb.power_flow(net, regulation="limited", distributed_slack=True)


def moved(net, direction, step):
    units, top = net.generators, net.topology
    p, q, vm, dc = np.split(step * direction, np.cumsum([len(units), len(units), len(net.buses)]))
    base = net.base_mva
    return net.edit(
        generators={
            "p_mw": units.p_mw + base * p,
            "q_mvar": units.q_mvar + base * q,
            "vm_pu": units.vm_pu + vm[top.generator_at],
        },
        dc_lines={
            "p_from_mw": net.dc_lines.p_from_mw + base * dc,
            "vm_from_pu": net.dc_lines.vm_from_pu + vm[top.dc_from],
            "vm_to_pu": net.dc_lines.vm_to_pu + vm[top.dc_to],
        },
    )


def with_dc_line(net):
    line = {"from_bus": 4, "to_bus": 14, "p_from_mw": 10, "loss_fraction": 0.1}
    return net.add(
        dc_lines=line | {"vm_from_pu": 1.01, "vm_to_pu": 1.03}, generators={"bus": 10, "p_mw": 5}
    )


@pytest.mark.parametrize(
    "change", [lambda net: net, with_zip_loads, with_dc_line, lambda net: split(net, [5, 9])]
)
def test_slopes_are_those_of_the_limited_flow(ieee14, change):
    net = change(without_branch(ieee14, 2).edit(generators={"p_mw": [200, 40, 10, 10, 10]}))
    net = net.edit(branches={"rate_mva": 50, "angle_min_deg": -5, "angle_max_deg": 5})
    point = flow_of(net).point
    assert (abs(point.vm_pu[net.topology.generator_at] - net.generators.vm_pu) > 1e-3).any()
    rows = {"vm_min": 12, "vm_max": 4, "s_from_max": 0, "angle_max": 3}
    breaches = [*map(Breach, rows, rows.values()), Breach("s_to_max", len(net.branches) - 1)]
    flow, at = OutageFlow(FlowEquations.of(net, True, "limited"), point.voltage_pu), set_points(net)
    direction = np.random.default_rng(0).normal(size=len(at))

    def excesses(step):
        sides = limit_sides(net, flow_of(moved(net, direction, step)).point)
        by_name = {side.name: side.excess_pu for side in sides}
        return np.array([by_name[name][row] for name, row in breaches])

    cuts = flow.cuts(Outage(), Names(net), breaches, at)
    expected = (excesses(STEP_PU) - excesses(-STEP_PU)) / (2 * STEP_PU)
    assert [cut.slope @ direction for cut in cuts] == pytest.approx(expected, rel=1e-3, abs=1e-4)
    assert [cut.excess(at) for cut in cuts] == pytest.approx(excesses(0), abs=1e-7)


def test_the_slope_of_a_correction_is_that_of_its_least_excess(wscc9):
    optimum = gb.optimal_power_flow(wscc9).to_network()
    net = without_branch(optimum, 8).edit(branches={"rate_mva": 100})
    direction = np.r_[1.0, -2, 0.5, np.zeros(len(set_points(net)) - 3)]
    above, below = (nearest_correction(moved(net, direction, s), 5).excess for s in (1e-3, -1e-3))
    slope = nearest_correction(net, 5).slope @ direction
    assert abs(slope) > 0.1 and slope == pytest.approx((above - below) / 2e-3, rel=1e-3)
