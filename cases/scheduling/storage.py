"""Storage units, as a user lists them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from gridbound.cases.arrays import Floats, Ints, ReadOnly
from gridbound.cases.formats.table import Row, Source, Table
from gridbound.cases.network.network import Network

REQUIRED = ("bus", "power_mw", "energy_mwh")
OPTIONAL = ("charge_efficiency", "discharge_efficiency", "initial_mwh", "final_mwh")
ROUNDING = 1e-12  # relative, so that 100% of a figure is never more than the figure


@dataclass(frozen=True, eq=False)
class Storage(ReadOnly):
    """A column for each figure. Powers are those at the bus; energies are those inside.

    Attributes:
        bus: The number of each unit's bus.
        power_mw: The most that it takes or gives.
        energy_mwh: The most that it holds.
        charge_efficiency: The part of what it takes that is stored.
        discharge_efficiency: The part of what leaves the store that reaches the bus.
        initial_mwh: What it holds before the first step.
        final_mwh: The least that it holds after the last.
    """

    bus: Ints
    power_mw: Floats
    energy_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial_mwh: Floats
    final_mwh: Floats

    @classmethod
    def of(cls, net: Network, source: Source | None, total_hours: float) -> "Storage":
        """From a path, a DataFrame, a dict of columns, or a dict for each unit. None has none."""
        rows = []
        if source is not None:
            name = "" if isinstance(source, str | os.PathLike) else "storage"
            rows = Table(_as_columns(source), REQUIRED, OPTIONAL, name).rows
        figures = np.array([_unit(net, row, total_hours) for row in rows])
        bus, *others = figures.reshape(-1, len(fields(cls))).T
        return cls(bus.astype(int), *others)

    def __len__(self) -> int:
        return len(self.bus)


def _as_columns(source: Source) -> Source:
    if isinstance(source, Mapping) and all(map(np.isscalar, source.values())):
        source = [source]
    if isinstance(source, list | tuple) and all(isinstance(unit, Mapping) for unit in source):
        names = dict.fromkeys(name for unit in source for name in unit)
        return {name: [unit.get(name) for unit in source] for name in names}
    return source


def _unit(net: Network, row: Row, total_hours: float) -> tuple[float, ...]:
    """In the order of the columns of `Storage`."""
    power, energy = _positive(row, "power_mw"), _positive(row, "energy_mwh")
    charging = _efficiency(row, "charge_efficiency")
    discharging = _efficiency(row, "discharge_efficiency")
    initial = _content(row, "initial_mwh", energy, 0.0)
    final = _content(row, "final_mwh", energy, initial)
    reachable = initial + charging * power * total_hours
    if final > reachable * (1 + ROUNDING):
        raise row.fault(
            f"final_mwh is {final:g}, but at full power the unit reaches only {reachable:g} MWh "
            f"in the {total_hours:g} h of the profiles"
        )
    return _bus(net, row), power, energy, charging, discharging, initial, final


def _bus(net: Network, row: Row) -> int:
    number = row.number("bus")
    if not number.is_integer():
        raise row.fault(f"bus is {row.text('bus')!r}, which is no bus number")
    with row.blamed():
        position = net.position_of(int(number))
    if not net.topology.bus_on[position]:
        raise row.fault(f"bus {number:g} is out of service")
    return int(net.buses.number[position])


def _positive(row: Row, column: str) -> float:
    value = row.number(column)
    if value <= 0:
        raise row.fault(f"{column} is {value:g}, and must be positive")
    return value


def _efficiency(row: Row, column: str) -> float:
    value = row.number(column, percent_of=1.0) if row.text(column) else 1.0
    if not 0 < value <= 1:
        raise row.fault(
            f"{column} is {row.text(column)}, and must be above 0 and at most 1; write 0.95 or 95%"
        )
    return value


def _content(row: Row, column: str, capacity: float, default: float) -> float:
    value = row.number(column, percent_of=capacity) if row.text(column) else default
    if not 0 <= value <= capacity * (1 + ROUNDING):
        raise row.fault(
            f"{column} is {row.text(column)}, and must lie between 0 and energy_mwh, {capacity:g}"
        )
    return min(value, capacity)
