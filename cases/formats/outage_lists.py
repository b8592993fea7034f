"""The outages that a user asks for: rows of branches and generators, and a list or table."""

import os
import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.formats.table import (
    DELIMITERS,
    REMARKS,
    Source,
    Table,
    header_cells,
    table_text,
)
from gridbound.cases.labels import is_pandas
from gridbound.cases.network.limits import in_service
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.quantities import Names

Rows = bool | int | Iterable[int] | None
"""Rows counted from 1, or True for all that are in service."""
OwnOutages = Source | Iterable[Mapping[str, Any]] | None
TABLE_OF = {
    "branches": "branches",
    "branch": "branches",
    "generators": "generators",
    "generator": "generators",
}
EXAMPLE = '{"name": "double circuit", "branches": [1, 2], "generators": [3]}'


def outage_list(
    net: Network, branches: Rows = None, generators: Rows = None, outages: OwnOutages = None
) -> list[Outage]:
    """One outage for each of the `branches`, then of the `generators`, and then the user's own.

    By default all branches are lost in turn, unless particular generators or outages are named.
    """
    if branches is None:
        branches = outages is None and (generators is None or isinstance(generators, bool))
    found = [Outage(branches=(row,)) for row in _rows(net, "branches", branches)]
    found += [Outage(generators=(row,)) for row in _rows(net, "generators", generators)]
    if outages is not None:
        found += _own_outages(net, outages)
    return list(dict.fromkeys(found))


def _rows(net: Network, table: str, given: Any) -> tuple[int, ...]:
    if given is None or given is False:
        return ()
    if given is True:
        return tuple(np.flatnonzero(in_service(net, table)).tolist())
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(sorted({_row(net, table, item) for item in (given if is_list else [given])}))


def _row(net: Network, table: str, given: Any) -> int:
    """From a row counted from 1, or a branch's ends."""
    on, noun = in_service(net, table), getattr(net, table).noun
    if isinstance(given, str):
        if re.fullmatch(r"\d{1,9}(\.0*)?", given, re.ASCII):  # pandas writes 3.0 beside a gap
            given = int(float(given))
        elif table == "branches" and re.fullmatch(r"\d+-\d+(#\d+)?", given, re.ASCII):
            return _branch_between(net, given)
    if isinstance(given, bool) or not isinstance(given, Integral):
        ends = ", or its ends, such as 5-7 or 5-7#2" if table == "branches" else ""
        raise InputError(f"{given!r} names no {noun}; write its row, counted from 1{ends}")
    row = int(given) - 1
    if not (0 <= row < len(on) and on[row]):
        counted = "" if 0 <= row < len(on) else f"; the rows are counted from 1 to {len(on)}"
        raise InputError(f"{net.name} has no {noun} {given} in service{counted}")
    return row


def _branch_between(net: Network, ends: str) -> int:
    try:
        return Names(net).parse(f"p:{ends}")[0].branch
    except InputError as error:
        raise InputError(f"branch {ends}: {str(error).partition(': ')[2]}") from None


def _own_outages(net: Network, given: Any) -> list[Outage]:
    if isinstance(given, str | os.PathLike) or is_pandas(given, "DataFrame"):
        return _read_outages(net, given)
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise InputError(f"outages must be a file, a DataFrame or a list, such as [{EXAMPLE}]")
    found: list[Outage] = []
    for number, entry in enumerate(given, start=1):
        try:
            found.append(_outage(net, entry))
        except InputError as error:
            raise InputError(f"outage {number} of the list: {error}") from None
    return _joined_by_name(found)


def _outage(net: Network, entry: Any) -> Outage:
    if not (isinstance(entry, Mapping) and entry.keys() <= {"name", *TABLE_OF}):
        raise InputError(f"write a dict such as {EXAMPLE}, not {entry!r}")
    rows: dict[str, set[int]] = {"branches": set(), "generators": set()}
    for key, table in TABLE_OF.items():
        rows[table].update(_rows(net, table, entry.get(key)))
    if not any(rows.values()):
        raise InputError("it has neither a branch nor a generator")
    branches, generators = (tuple(sorted(found)) for found in rows.values())
    return Outage(branches, generators, str(entry.get("name") or ""))


class _OutageTable(Table):
    remarks = tuple(column for column in REMARKS if column != "name")


def _read_outages(net: Network, source: Any) -> list[Outage]:
    required = () if is_pandas(source, "DataFrame") else (_first_column(Path(source)),)
    optional = [column for column in ("name", *TABLE_OF) if column not in required]
    found = []
    for row in _OutageTable(source, required, optional).rows:
        entry = {key: re.findall(r"[^\s+,;\[\]()']+", row.text(key)) for key in TABLE_OF}
        with row.blamed():
            found.append(_outage(net, {**entry, "name": row.text("name")}))
    return _joined_by_name(found)


def _first_column(path: Path) -> str:
    """The header may have any of the columns of elements, and is found by one of them."""
    for line in table_text(path).split("\n"):
        for cell in (cell for mark in DELIMITERS for cell in header_cells(line, mark)):
            if cell in TABLE_OF and not line.startswith("#"):
                return cell
    raise InputError(f"{path}: no header with a column branches or generators was found")


def _joined_by_name(outages: list[Outage]) -> list[Outage]:
    """Entries of one name are one outage, so a table may have a row for each element."""
    joined: dict[str | Outage, Outage] = {}
    for outage in outages:
        earlier = joined.get(outage.name or outage, outage)
        joined[outage.name or outage] = Outage(
            tuple(sorted({*earlier.branches, *outage.branches})),
            tuple(sorted({*earlier.generators, *outage.generators})),
            outage.name,
        )
    return list(joined.values())
