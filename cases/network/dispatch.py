"""What an optimal power flow needs of a network, beyond what a power flow does."""

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.limits import element_name
from gridbound.cases.network.costs import Cost, PiecewiseLinearCost
from gridbound.cases.network.network import Network


def cost_curves(net: Network) -> dict[tuple[str, int], Cost]:
    """The curve of each priced output, by the name of its variable and its row from 1."""
    top, curves = net.topology, {}
    if all(curve is None for curve in net.generators.p_cost):
        raise InputError(
            f"{net.name}: the case has no generator costs (gencost), so there is no cost to "
            "minimise; add them, or choose the objective 'losses'"
        )
    for name, table, on, column in (
        ("p_gen", "generators", top.generator_on, net.generators.p_cost),
        ("q_gen", "generators", top.generator_on, net.generators.q_cost),
        ("p_dc", "dc_lines", top.dc_on, net.dc_lines.p_cost),
    ):
        for row in np.flatnonzero(on).tolist():
            curve = column[row]
            if curve is None and name == "p_gen":
                raise InputError(f"{net.name}: {element_name(net, table, row)} has no cost")
            if isinstance(curve, PiecewiseLinearCost) and not curve.is_convex():
                raise InputError(
                    f"{net.name}: the piecewise-linear cost of {element_name(net, table, row)} is "
                    "not convex: its slopes must not fall"
                )
            if curve is not None:
                curves[name, row + 1] = curve
    return curves


def require_ordered_limits(net: Network) -> None:
    top, buses, units, dc = net.topology, net.buses, net.generators, net.dc_lines
    for what, table, on, low, high in (
        ("voltage", "buses", top.bus_on, buses.vm_min_pu.clip(min=0), buses.vm_max_pu),
        ("P", "generators", top.generator_on, units.p_min_mw, units.p_max_mw),
        ("Q", "generators", top.generator_on, units.q_min_mvar, units.q_max_mvar),
        ("angle", "branches", top.branch_on, *net.branches.angle_limits_deg),
        ("P", "dc_lines", top.dc_on, dc.p_min_mw, dc.p_max_mw),
        ("from-end Q", "dc_lines", top.dc_on, dc.q_from_min_mvar, dc.q_from_max_mvar),
        ("to-end Q", "dc_lines", top.dc_on, dc.q_to_min_mvar, dc.q_to_max_mvar),
    ):
        for row in np.flatnonzero(
            on & ((low > high) | (low == np.inf) | (high == -np.inf))
        ).tolist():
            raise InputError(
                f"{net.name}: the {what} limits of {element_name(net, table, row)} leave no room: "
                f"from {low[row]:g} to {high[row]:g}"
            )


def capacity_shortfall(net: Network) -> str:
    """A proof by counting that the load cannot be served; empty if there is none.

    It holds only where nothing but a generator can supply active power.
    """
    top, dc = net.topology, net.dc_lines
    if (net.branches.r_pu[top.branch_on] < 0).any() or (net.buses.g_shunt_mw < 0).any():
        return ""
    if top.dc_on.any() and (dc.loss_mw.any() or dc.loss_fraction.any()):
        return ""
    # DC lines tie the islands together, and then only the total counts.
    area = top.island * (not top.dc_on.any())
    load = np.bincount(area, net.buses.p_load_mw * top.bus_on)
    units = top.generator_on
    capacity = np.bincount(area[top.generator_at[units]], net.generators.p_max_mw[units], len(load))
    for short in np.flatnonzero(load > capacity + 1e-6 * net.base_mva):
        bus = net.buses.number[np.argmax(area == short)]
        where = f" in the island of bus {bus}" if top.reference.sum() > 1 and area.any() else ""
        return (
            f"the load{where} is {load[short]:.6g} MW, but the generators in service can supply "
            f"only {capacity[short]:.6g} MW"
        )
    return ""
