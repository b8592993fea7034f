"""How fast each generator may change its output."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from gridbound.cases.arrays import Bools, Floats, ReadOnly
from gridbound.cases.errors import InputError, some_of
from gridbound.cases.formats.table import Row, Source, Table
from gridbound.cases.labels import is_pandas
from gridbound.cases.network.network import Network, element_name

UP, DOWN = "ramp_mw_per_h", "ramp_down_mw_per_h"
_ONE_RATE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(%?)\s*")


@dataclass(frozen=True, eq=False)
class Ramps(ReadOnly):
    """By generator, in MW per hour. A unit that has no limit has infinite ones."""

    up: Floats
    down: Floats
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, net: Network, source: Source | float | None, has_profile: Bools) -> "Ramps":
        """From one rate such as 30 or "20%", from rates by generator row, or from a table."""
        if source is None:
            return cls(*np.full((2, len(net.generators)), np.inf))
        if isinstance(source, Real) and not isinstance(source, bool):
            return _for_all(net, float(source), False, has_profile)
        if isinstance(source, str) and (match := _ONE_RATE.fullmatch(source)):
            return _for_all(net, float(match[1]), bool(match[2]), has_profile)
        return _listed(net, source)

    @property
    def is_limited(self) -> Bools:
        return np.isfinite(self.up)


def _sizes_mw(net: Network) -> Floats:
    """What a percentage is of: Pmax, or for a unit that consumes its largest demand."""
    units = net.generators
    return np.where(units.p_max_mw > 0, units.p_max_mw, abs(units.p_min_mw))


def _for_all(net: Network, rate: float, is_percentage: bool, has_profile: Bools) -> Ramps:
    """Wind and sun change as they will, and a unit with one possible output needs no limit."""
    if not rate >= 0:
        raise InputError(f"a ramp rate cannot be {rate:g}; write MW per hour, or 20% of Pmax")
    units, sizes = net.generators, _sizes_mw(net)
    moves = net.topology.generator_on & ~has_profile & (units.p_min_mw < units.p_max_mw)
    is_endless = moves & np.isinf(sizes) & is_percentage
    rates, chosen = np.full(len(units), np.inf), moves & ~is_endless
    rates[chosen] = rate / 100 * sizes[chosen] if is_percentage else rate
    named = some_of(element_name(net, "generators", k) for k in np.flatnonzero(is_endless).tolist())
    warning = f"a ramp in percent of Pmax does not limit a unit that has no Pmax: {named}"
    return Ramps(rates, rates, (warning,) if named else ())


def _listed(net: Network, source: Any) -> Ramps:
    is_by_row = isinstance(source, Mapping) and not any(isinstance(key, str) for key in source)
    if is_by_row or is_pandas(source, "Series"):
        rates = dict(source.items())
        source = {"generator": list(rates), UP: list(rates.values())}
    elif isinstance(source, str) and not Path(source).exists():
        raise InputError(
            f"the ramps {source!r} are neither a file nor a rate, such as 30 for MW per hour or "
            "20% for that part of Pmax"
        )
    elif isinstance(source, list | tuple | np.ndarray | bool):
        raise InputError("give ramps as one rate, or by generator row as in {1: 30, 2: '20%'}")
    name = "" if isinstance(source, str | os.PathLike) else "ramps"
    up, down = np.full((2, len(net.generators)), np.inf)
    sizes = _sizes_mw(net).tolist()
    for row in Table(source, ("generator", UP), (DOWN,), name).rows:
        unit = _generator(net, row)
        if np.isfinite(up[unit]):
            raise row.fault(f"generator {unit + 1} is listed twice")
        up[unit] = _rate(row, UP, sizes[unit])
        down[unit] = _rate(row, DOWN, sizes[unit]) if row.text(DOWN) else up[unit]
    # A table may well list the whole fleet; what is out of service has no output to limit.
    return Ramps(*np.where(net.topology.generator_on, [up, down], np.inf))


def _generator(net: Network, row: Row) -> int:
    number, count = row.number("generator"), len(net.generators)
    if not (number.is_integer() and 1 <= number <= count):
        raise row.fault(
            f"{net.name} has no generator {row.text('generator')}; give its row, from 1 to {count}"
        )
    return int(number) - 1


def _rate(row: Row, column: str, size_mw: float) -> float:
    rate = row.number(column, percent_of=size_mw)
    if not np.isfinite(rate):
        raise row.fault(f"{column} is {row.text(column)}, but the unit has no Pmax; give MW")
    if rate < 0:
        raise row.fault(f"{column} is {row.text(column)}; a rate is positive in both directions")
    return rate
