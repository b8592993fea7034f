"""Storage that charges and discharges at once, in a model that the user solves."""

from collections.abc import Iterator

import pyomo.environ as pyo

from gridbound.cases.errors import some_of
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.scheduling.horizon import Horizon
from gridbound.models.blocks.base import Model


def waste_remarks(model: Model) -> Iterator[str]:
    """One for each series in the model where a unit loses energy in that way."""
    for block in model.block_data_objects(active=True):
        is_series = isinstance(getattr(block, "horizon", None), Horizon)
        if is_series and (named := some_of(_wasting(block))):
            yield (
                f"storage charges and discharges at once, which no real unit can: {named}. It pays "
                "where energy is worth nothing or less. Fix one of the two at 0 and solve again, "
                "as optimal_power_flow_series does"
            )


def _wasting(series: Model) -> Iterator[str]:
    storage = series.horizon.storage
    lost = 1 / storage.discharge_efficiency - storage.charge_efficiency
    charge, discharge = (getattr(series, name, {}) for name in ("charge", "discharge"))
    for index in series.times * series.stores:
        if index in charge and index in discharge:
            both = min(pyo.value(each[index], exception=False) or 0 for each in (charge, discharge))
            if both * lost[index[1] - 1] > TOLERANCE_PU:
                yield f"{charge[index].name} and {discharge[index].name}"
