"""The operating limits of a network, and where an operating point stands against them."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint


@dataclass(frozen=True)
class Limits:
    """One kind of limit, such as `vm_max`, for every row of one table."""

    name: str
    table: str
    unit: str
    value: Floats
    bound: Floats
    applies: Bools
    per_unit: float

    @property
    def excess_pu(self) -> Floats:
        """How far each value lies beyond its bound; negative inside, −∞ if there is no limit."""
        beyond = self.value - self.bound if self.name.endswith("max") else self.bound - self.value
        return np.where(self.applies, beyond * self.per_unit, -np.inf)


@dataclass(frozen=True)
class BindingLimit:
    """A limit at which an optimum rests. Relaxing it by one `unit` gains the shadow price."""

    limit: str
    element: str
    value: float
    unit: str
    shadow_price: float


def operating_limits(net: Network, point: OperatingPoint) -> list[Limits]:
    top, buses, units = net.topology, net.buses, net.generators
    lines, dc = net.branches, net.dc_lines
    in_service = {
        "buses": top.bus_on,
        "generators": top.generator_on,
        "branches": top.branch_on,
        "dc_lines": top.dc_on,
    }
    limits = []

    def add(
        name: str, table: str, unit: str, value: Floats, low: Floats | None, high: Floats
    ) -> None:
        per_unit = {"pu": 1.0, "deg": np.pi / 180}.get(unit, 1 / net.base_mva)
        for side, bound in (("min", low), ("max", high)):
            if bound is not None:
                applies = in_service[table] & np.isfinite(bound)
                limits.append(
                    Limits(f"{name}_{side}", table, unit, value, bound, applies, per_unit)
                )

    p, q = point.generator_mva.real, point.generator_mva.imag
    add("vm", "buses", "pu", point.vm_pu, buses.vm_min_pu, buses.vm_max_pu)
    add("p", "generators", "MW", p, units.p_min_mw, units.p_max_mw)
    add("q", "generators", "MVAr", q, units.q_min_mvar, units.q_max_mvar)
    low, high = (slope * p + intercept for slope, intercept in map(units.curve, ("min", "max")))
    add("capability", "generators", "MVAr", q, low, high)
    tied_q = np.where(units.is_dispatchable_load, units.q_per_p * p, np.nan)
    add("power_factor", "generators", "MVAr", q, tied_q, tied_q)

    add("s_from", "branches", "MVA", abs(point.from_mva), None, lines.flow_limit_mva)
    add("s_to", "branches", "MVA", abs(point.to_mva), None, lines.flow_limit_mva)
    across = point.va_deg[top.branch_from] - point.va_deg[top.branch_to]
    add("angle", "branches", "deg", across, *lines.angle_limits_deg)

    sending, receiving = point.dc_from_mva, point.dc_to_mva
    add("dc_p", "dc_lines", "MW", -sending.real, dc.p_min_mw, dc.p_max_mw)
    add("dc_q_from", "dc_lines", "MVAr", sending.imag, dc.q_from_min_mvar, dc.q_from_max_mvar)
    add("dc_q_to", "dc_lines", "MVAr", receiving.imag, dc.q_to_min_mvar, dc.q_to_max_mvar)
    return limits


def element_name(net: Network, table: str, row: int) -> str:
    """A row of a table, as its owner would name it."""
    if table == "buses":
        return f"bus {net.buses.number[row]}"
    if table == "generators":
        return f"generator {row + 1} (bus {net.generators.bus[row]})"
    lines, noun = (net.branches, "branch") if table == "branches" else (net.dc_lines, "DC line")
    return f"{noun} {row + 1} ({lines.from_bus[row]}-{lines.to_bus[row]})"
