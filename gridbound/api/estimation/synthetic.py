"""Synthetic measurements of a solved flow."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from gridbound.cases.errors import InputError, require_at_least
from gridbound.cases.network.quantities import Names
from gridbound.results.points import PowerFlowResult
from gridbound.results.result import frame, records
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.measures import Measures

if TYPE_CHECKING:
    import pandas as pd

SIGMAS_PU = {
    "scada_vm": 0.004,
    "scada_power": 0.01,
    "pmu_size": 0.001,
    "pmu_angle": np.radians(0.05),
}


def synthetic_measurements(
    flow: PowerFlowResult, *, pmu_buses: Iterable[int] = (), noise: float = 1.0, seed: int = 0
) -> "pd.DataFrame":
    """Measurements of a solved flow, with normal errors of `noise` times their sigma.

    SCADA measures every voltage, injection and from-end flow. A PMU measures its bus's voltage
    phasor and the current phasor into each of its branches.
    """
    require_at_least("the seed", seed, 0)
    if not 0 <= noise < np.inf:
        raise InputError(f"the noise must not be negative, but it is {noise}")
    flow._require_solved()
    net, names, top = flow.network, Names(flow.network), flow.network.topology
    with_pmu = np.isin(np.arange(len(net.buses)), [net.position_of(bus) for bus in pmu_buses])
    chosen = []
    for bus in np.flatnonzero(top.bus_on).tolist():
        voltage = (
            [("vm", "pmu_size"), ("va", "pmu_angle")] if with_pmu[bus] else [("vm", "scada_vm")]
        )
        chosen += [
            (names.at_bus(kind, bus), meter)
            for kind, meter in (*voltage, ("p", "scada_power"), ("q", "scada_power"))
        ]
    for row in np.flatnonzero(top.branch_on).tolist():
        chosen += [(names.on_branch(kind, row), "scada_power") for kind in "pq"]
        for at_to_end in (False, True):
            if with_pmu[(top.branch_to if at_to_end else top.branch_from)[row]]:
                chosen += [
                    (names.on_branch(kind, row, at_to_end), meter)
                    for kind, meter in (("i", "pmu_size"), ("ia", "pmu_angle"))
                ]
    quantities = [quantity for quantity, _ in chosen]
    true = np.where(top.bus_on, flow._point.voltage_pu, 1)
    sigma = np.array([SIGMAS_PU[meter] for _, meter in chosen])
    scale = np.array([q.scale(net) for q in quantities])
    values = Measures(FlowEquations.of(net), quantities, true).table(true[None])[0]
    values += noise * sigma * np.random.default_rng(seed).normal(size=len(sigma))
    return frame(
        records(
            {
                "quantity": [q.name for q in quantities],
                "value": values * scale,
                "sigma": sigma * scale,
            }
        ),
        None,
    )
