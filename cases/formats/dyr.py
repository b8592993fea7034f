"""Read a PSS/E DYR file as the columns of a table of machines."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.formats.raw import split_fields
from gridbound.cases.formats.records import Record
from gridbound.cases.formats.text import read_text
from gridbound.cases.network.network import Network

_ROUND = "td0_prime_s - tq0_prime_s - h_s damping_pu xd_pu xq_pu xd_prime_pu xq_prime_pu"
_SALIENT = "td0_prime_s - - h_s damping_pu xd_pu xq_pu xd_prime_pu"
MACHINES = {
    "GENCLS": "h_s damping_pu",
    **dict.fromkeys(("GENROU", "GENROE"), _ROUND),
    **dict.fromkeys(("GENSAL", "GENSAE"), _SALIENT),
}
CONTROLS = ("SEXS", "TGOV1")
SHORTEST_LAG_S = 0.02


def read_dyr(net: Network, path: Path, notes: list[str]) -> dict[str, list[Any]]:
    """What is reduced or left out is added to `notes`."""
    text, rows, counts = read_text(path), dict[int, dict[str, Any]](), Counter[str]()
    try:
        for r in _records(text):
            counts[model := r.text(1).upper()] += 1
            if model in (*MACHINES, *CONTROLS):
                row, figures = rows.setdefault(unit := _unit(net, r), {}), _figures(net, r, model)
                if row.keys() & figures.keys():
                    raise r.fault(f"generator {unit + 1} has a second model of this kind")
                row |= figures
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for model, count in counts.items():
        if model != "GENCLS":
            fate = (
                "reduced to the simulator's simpler model"
                if model in (*MACHINES, *CONTROLS)
                else "left out"
            )
            notes.append(f"{path}: {model} is {fate} ({count} of them)")
    units, table = net.generators, []
    for unit, row in rows.items():
        if "xd_pu" not in row:  # a classical machine has no field to excite
            row = {key: value for key, value in row.items() if not key.startswith(("exc", "field"))}
        if "h_s" in row:
            table.append(
                row
                | {"bus": units.bus[unit], "generator": unit + 1, "base_mva": units.base_mva[unit]}
            )
    if not table:
        raise InputError(f"{path}: it has none of the machines {', '.join(MACHINES)}")
    return {key: [row.get(key) for row in table] for key in {key for row in table for key in row}}


def _records(text: str) -> Iterator[Record]:
    cells, first = list[str](), 0
    for line, code in enumerate(text.split("\n"), start=1):
        part, has_ended = split_fields(line, "" if code.lstrip().startswith("@!") else code)
        first = first if cells else line
        cells += part.cells
        if has_ended and cells:
            yield Record(first, cells)
            cells = []
    if cells:
        raise InputError(f"line {first}: the record has no closing slash; is the file cut off?")


def _unit(net: Network, r: Record) -> int:
    units = net.generators
    here = np.flatnonzero(units.bus == r.number(0)).tolist()
    named = [
        k for k in here if (units.name[k] or str(here.index(k) + 1)).upper() == r.text(2).upper()
    ]
    if len(named) != 1:
        raise r.fault(f"{net.name} has no one generator {r.text(2)!r} at bus {r.text(0)}")
    return int(named[0])


def _figures(net: Network, r: Record, model: str) -> dict[str, Any]:
    if model == "SEXS":  # the gain that acts within a swing
        ratio, _, gain, lag, low, high = (r.number(at) for at in range(3, 9))
        limits = {"field_min_pu": low, "field_max_pu": high}
        return {"exciter_gain": gain * (ratio or 1), "exciter_s": max(lag, SHORTEST_LAG_S)} | limits
    if model == "TGOV1":  # one lag with the same mean delay
        droop, valve, _, _, lead, reheat = (r.number(at) for at in range(3, 9))
        return {"droop_pu": droop, "governor_s": max(valve + reheat - lead, SHORTEST_LAG_S)}
    names = enumerate(MACHINES[model].split(), start=3)
    row: dict[str, Any] = {name: r.number(at) for at, name in names if name != "-"}
    if model == "GENCLS":
        if not (reactance := net.generators.source_x_pu[_unit(net, r)]):
            raise r.fault("GENCLS takes its reactance from a RAW file, and this case has none")
        return row | {"xd_prime_pu": reactance, "h_s": row["h_s"] or "inf"}
    return {"xq_prime_pu": row["xq_pu"], "tq0_prime_s": 1.0} | row
