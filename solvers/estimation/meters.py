"""Synthetic measurements: where the meters are, how exact they are, and what they read."""

from collections.abc import Iterator

import numpy as np

from gridbound.cases.arrays import Bools, Complexes
from gridbound.cases.network.measurements import Measurement
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names, Quantity
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.measures import Measures

# The deviation of each kind of meter, in pu or radians. A PMU is several times finer than SCADA.
SCADA_VOLTAGE, SCADA_POWER = 0.004, 0.01
PMU_SIZE, PMU_ANGLE = 0.001, np.radians(0.05)


def read_meters(
    net: Network, voltage: Complexes, has_pmu: Bools, noise: float, seed: int
) -> list[Measurement]:
    """At these true voltages, with normal errors of `noise` times each meter's deviation."""
    quantities, deviations = zip(*_meters(net, has_pmu), strict=True)
    sigma, true = np.array(deviations), np.where(net.topology.bus_on, voltage, 1)
    values = Measures(FlowEquations.of(net), quantities, true).table(true[None])[0]
    values += noise * sigma * np.random.default_rng(seed).normal(size=len(sigma))
    return [
        Measurement(quantity, value * quantity.scale(net), own * quantity.scale(net))
        for quantity, value, own in zip(quantities, values.tolist(), sigma.tolist(), strict=True)
    ]


def _meters(net: Network, has_pmu: Bools) -> Iterator[tuple[Quantity, float]]:
    names, top = Names(net), net.topology
    for bus in np.flatnonzero(top.bus_on).tolist():
        if has_pmu[bus]:
            yield names.at_bus("vm", bus), PMU_SIZE
            yield names.at_bus("va", bus), PMU_ANGLE
        else:
            yield names.at_bus("vm", bus), SCADA_VOLTAGE
        yield names.at_bus("p", bus), SCADA_POWER
        yield names.at_bus("q", bus), SCADA_POWER
    for row in np.flatnonzero(top.branch_on).tolist():
        yield names.on_branch("p", row), SCADA_POWER
        yield names.on_branch("q", row), SCADA_POWER
        for at_to_end, bus in ((False, top.branch_from[row]), (True, top.branch_to[row])):
            if has_pmu[bus]:
                yield names.on_branch("i", row, at_to_end), PMU_SIZE
                yield names.on_branch("ia", row, at_to_end), PMU_ANGLE
