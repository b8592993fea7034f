"""The empty model that the blocks fill: its network, its index sets and its settings."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from gridbound.cases.arrays import Bools, Floats, ReadOnly
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions, Range

Model = Any
Block = Callable[[Model], None]


@dataclass(frozen=True)
class Settings(ReadOnly):
    problem: str
    formulation: str = "polar"
    options: OpfOptions = field(default_factory=OpfOptions)
    omit: tuple[str, ...] = ()
    replace: Mapping[str, Block] = field(default_factory=dict)
    is_scenario: bool = False
    free: Mapping[str, Mapping[int, Range]] = field(default_factory=dict)
    own_laws: Mapping[str, tuple[int, ...]] = field(default_factory=dict)


def new_model(net: Network, settings: Settings) -> Model:
    """Buses are indexed by their numbers; everything else by its row in the file, from 1."""
    top = net.topology
    model = pyo.ConcreteModel(name=settings.problem)
    model.network, model.settings = net, settings
    model.buses = pyo.Set(initialize=net.buses.number[top.bus_on].tolist())
    model.generators = pyo.Set(initialize=rows_where(top.generator_on))
    model.branches = pyo.Set(initialize=rows_where(top.branch_on))
    model.dc_lines = pyo.Set(initialize=rows_where(top.dc_on))
    return model


def add_blocks(
    model: Model, blocks: Mapping[str, Block], omit: Collection[str], replace: Mapping[str, Block]
) -> None:
    """Each block in turn, or the user's function in its place."""
    with PauseGC():
        for name, block in blocks.items():
            if name in replace:
                replace[name](model)
            elif name not in omit:
                try:
                    block(model)
                except AttributeError as error:
                    if not (omit or replace):
                        raise
                    raise InputError(
                        f"the block {name!r} needs a component that was left out: {error}"
                    ) from None


def rows_where(chosen: Bools) -> list[int]:
    return (np.flatnonzero(chosen) + 1).tolist()


def by_row(chosen: Bools, *columns: Any) -> Iterator[tuple[Any, ...]]:
    """(row number, value of each column) for the chosen rows, as Python numbers."""
    return zip(rows_where(chosen), *(column[chosen].tolist() for column in columns), strict=True)


def by_bus(net: Network, *columns: Any) -> Iterator[tuple[Any, ...]]:
    """(bus number, value of each column) for the buses in service."""
    on = net.topology.bus_on
    return zip(*(column[on].tolist() for column in (net.buses.number, *columns)), strict=True)


def finite(bound: float) -> float | None:
    return bound if abs(bound) != np.inf else None


def limit(variable: Any, low: float, high: float) -> None:
    """Bound a variable, and move its start between the bounds."""
    start = min(max(variable.value, low), high)
    variable.bounds = (finite(low), finite(high))
    variable.set_value(start, skip_validation=True)


def limit_rows(variable: Any, chosen: Bools, low: Floats, high: Floats) -> None:
    for row, lower, upper in by_row(chosen, low, high):
        limit(variable[row], lower, upper)


def scaled(status: Any | None, value: Any) -> Any:
    """By a status, where the element has one."""
    return value if status is None else status * value


def constraints(relations: dict[Any, Any]) -> Any:
    """An indexed constraint with one member for each key."""
    return pyo.Constraint(list(relations), rule=relations)
