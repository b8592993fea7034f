"""Read a PSS/E DYR file as the columns of a table of machines."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.formats.raw import split_fields
from gridbound.cases.formats.records import Record, positions
from gridbound.cases.formats.text import read_text
from gridbound.cases.network.network import Network

HEAD = positions("BUS MODEL ID FIGURES")
# The figures of each model, as columns of a table of machines. A dash is one that is not used.
_ROUND = "td0_prime_s - tq0_prime_s - h_s damping_pu xd_pu xq_pu xd_prime_pu xq_prime_pu"
_SALIENT = "td0_prime_s - - h_s damping_pu xd_pu xq_pu xd_prime_pu"
MACHINES = {
    "GENCLS": "h_s damping_pu",
    **dict.fromkeys(("GENROU", "GENROE"), _ROUND),
    **dict.fromkeys(("GENSAL", "GENSAE"), _SALIENT),
}
KNOWN_MODELS = (*MACHINES, "SEXS", "TGOV1")
SHORTEST_LAG_S = 0.02  # a file may state none, which the simulator's steps cannot follow

Figures = dict[str, Any]


def read_dyr(net: Network, path: Path, notes: list[str]) -> dict[str, list[Any]]:
    """What is reduced or left out is added to `notes`."""
    text = read_text(path)
    try:
        by_unit, counts = _figures_by_unit(net, text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for model, count in counts.items():
        if model not in KNOWN_MODELS:
            notes.append(f"{path}: {model} is left out ({count} of them)")
        elif model != "GENCLS":
            notes.append(
                f"{path}: {model} is reduced to the simulator's simpler model ({count} of them)"
            )
    rows = [_machine_row(net, unit, own) for unit, own in by_unit.items() if "h_s" in own]
    if not rows:
        raise InputError(f"{path}: it has none of the machines {', '.join(MACHINES)}")
    return {key: [row.get(key) for row in rows] for key in {key for row in rows for key in row}}


def _figures_by_unit(net: Network, text: str) -> tuple[dict[int, Figures], Counter[str]]:
    """With the count of each model, known or not."""
    by_unit, counts = dict[int, Figures](), Counter[str]()
    for r in _records(text):
        model = r.text(HEAD.MODEL).upper()
        counts[model] += 1
        if model not in KNOWN_MODELS:
            continue
        unit = _unit(net, r)
        own, figures = by_unit.setdefault(unit, {}), _figures(net, r, model)
        if own.keys() & figures.keys():
            raise r.fault(f"generator {unit + 1} has a second model of this kind")
        own |= figures
    return by_unit, counts


def _machine_row(net: Network, unit: int, figures: Figures) -> Figures:
    if "xd_pu" not in figures:  # a classical machine has no field to excite
        figures = {k: v for k, v in figures.items() if not k.startswith(("exciter", "field"))}
    units = net.generators
    return figures | {
        "bus": units.bus[unit],
        "generator": unit + 1,
        "base_mva": units.base_mva[unit],
    }


def _records(text: str) -> Iterator[Record]:
    """A record may run over several lines, and a slash ends it."""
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
    """By its bus and its name; a unit without a name has its count at the bus instead."""
    units, wanted = net.generators, r.text(HEAD.ID)
    here = np.flatnonzero(units.bus == r.number(HEAD.BUS)).tolist()
    named = [
        unit
        for count, unit in enumerate(here, start=1)
        if (units.name[unit] or str(count)).upper() == wanted.upper()
    ]
    if len(named) != 1:
        raise r.fault(f"{net.name} has no one generator {wanted!r} at bus {r.text(HEAD.BUS)}")
    return int(named[0])


def _figures(net: Network, r: Record, model: str) -> Figures:
    def first(count: int) -> list[float]:
        return [r.number(HEAD.FIGURES + k) for k in range(count)]

    if model == "SEXS":  # the gain that acts within a swing
        ta_over_tb, _, gain, lag, low, high = first(6)
        return {
            "exciter_gain": gain * (ta_over_tb or 1),
            "exciter_s": max(lag, SHORTEST_LAG_S),
            "field_min_pu": low,
            "field_max_pu": high,
        }
    if model == "TGOV1":  # one lag with the same mean delay
        droop, valve, _, _, lead, reheat = first(6)
        return {"droop_pu": droop, "governor_s": max(valve + reheat - lead, SHORTEST_LAG_S)}
    names = enumerate(MACHINES[model].split(), start=HEAD.FIGURES)
    row: Figures = {name: r.number(at) for at, name in names if name != "-"}
    if model == "GENCLS":
        if not (reactance := net.generators.source_x_pu[_unit(net, r)]):
            raise r.fault("GENCLS takes its reactance from a RAW file, and this case has none")
        return row | {"xd_prime_pu": reactance, "h_s": row["h_s"] or "inf"}  # 0 is an infinite bus
    # A salient rotor has no transient on its q axis: x′q = xq, and the time constant is idle.
    return {"xq_prime_pu": row["xq_pu"], "tq0_prime_s": 1.0} | row
