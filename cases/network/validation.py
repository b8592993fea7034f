"""The rules that a network's tables must keep."""

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.network.costs import Cost
from gridbound.cases.network.tables import (
    ISOLATED,
    PQ,
    Branches,
    Buses,
    DcLines,
    Generators,
    Objects,
)
from gridbound.cases.network.topology import Topology

LEAST_IMPEDANCE_PU = 1e-15  # less is zero but for rounding


def validate_buses(buses: Buses) -> None:
    if not len(buses):
        raise InputError("the bus table is empty")
    buses.refuse(buses.number < 0, "bus number {} is negative", buses.number)
    repeated = np.ones(len(buses), dtype=bool)
    repeated[np.unique(buses.number, return_index=True)[1]] = False
    buses.refuse(repeated, "bus {} appears twice", buses.number)
    unknown = (buses.type < PQ) | (buses.type > ISOLATED)
    buses.refuse(unknown, "bus {} has type {}; the types are 1 to 4", buses.number, buses.type)


def validate_equipment(
    generators: Generators, branches: Branches, dc_lines: DcLines, topology: Topology
) -> None:
    """Equipment that is out of service may hold values that could not be solved with."""
    if not topology.reference.any():
        raise InputError("no generator is in service")
    ends = branches.from_bus, branches.to_bus
    for faulty, cause in (
        (branches.from_bus == branches.to_bus, "joins a bus to itself"),
        (
            np.hypot(branches.r_pu, branches.x_pu) < LEAST_IMPEDANCE_PU,
            "has zero impedance (r = x = 0)",
        ),
        (branches.tap < 0, "has a negative tap ratio"),
        (branches.rate_mva < 0, "has a negative rating"),
    ):
        branches.refuse(faulty & topology.branch_on, "branch {}-{} " + cause, *ends)

    regulating = topology.generator_on & topology.regulated[topology.generator_at]
    generators.refuse(
        regulating & (generators.vm_pu <= 0),
        "the voltage set point {:g} is not positive",
        generators.vm_pu,
    )
    dc_lines.refuse(
        topology.dc_on & (np.minimum(dc_lines.vm_from_pu, dc_lines.vm_to_pu) <= 0),
        "a voltage set point is not positive",
    )
    _validate_costs(generators, generators.p_cost)
    _validate_costs(generators, generators.q_cost)
    _validate_costs(dc_lines, dc_lines.p_cost)


def _validate_costs(table: Generators | DcLines, costs: Objects) -> None:
    faulty = np.array([not (cost is None or isinstance(cost, Cost)) for cost in costs], dtype=bool)
    table.refuse(faulty, "a cost must be a PolynomialCost, a PiecewiseLinearCost or None")
