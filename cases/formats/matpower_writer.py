"""Write a network as a MATPOWER case file of plain tables."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from gridbound.cases.formats.matpower import EXTRA_COLUMNS, LAYOUTS, PIECEWISE_LINEAR, POLYNOMIAL
from gridbound.cases.network.costs import Cost, PiecewiseLinearCost
from gridbound.cases.network.network import Network


def format_matpower(net: Network, name: str, comment: str = "") -> str:
    lines = [f"function mpc = {_identifier(name)}", *(f"% {line}" for line in comment.splitlines())]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(net.base_mva)};"]
    for title, layout in LAYOUTS.items():
        table = getattr(net, title)
        if len(table) or title != "dc_lines":
            columns = [getattr(table, column, np.zeros(len(table))) for column in layout.columns]
            lines += _table(layout.field, layout.names, np.column_stack(columns).tolist())
    costs = list(net.generators.p_cost)
    if any(net.generators.q_cost):
        costs += list(net.generators.q_cost)
    lines += _cost_table("gencost", costs) + _cost_table("dclinecost", list(net.dc_lines.p_cost))
    for field, (title, column) in EXTRA_COLUMNS.items():
        values = getattr(getattr(net, title), column)
        if any(values) and column == "name":
            names = (" ".join(str(name).splitlines()).replace("'", "''") for name in values)
            lines += ["", f"mpc.{field} = {{", *(f"  '{name}';" for name in names), "};"]
        elif any(values):
            lines += _table(field, column, values[:, None])
    return "\n".join(lines) + "\n"


def _identifier(name: str) -> str:
    if not (name[:1].isalpha() and name.isascii()):
        name = f"case_{name}"
    return re.sub(r"\W", "_", name, flags=re.ASCII)


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf")


def _table(field: str, heading: str, rows: Iterable[Sequence[float]]) -> list[str]:
    body = (f"  {' '.join(map(_number, row))};" for row in rows)
    return ["", f"% {heading}", f"mpc.{field} = [", *body, "];"]


def _cost_table(field: str, costs: list[Cost | None]) -> list[str]:
    if not any(costs):
        return []
    rows = [_cost_row(cost) for cost in costs]
    width = max(map(len, rows))
    padded = (row + [0] * (width - len(row)) for row in rows)
    return _table(field, "model start_up shut_down count values", padded)


def _cost_row(cost: Cost | None) -> list[float]:
    if isinstance(cost, PiecewiseLinearCost):
        return [PIECEWISE_LINEAR, 0, 0, len(cost.points), *np.ravel(cost.points)]
    coefficients = cost.coefficients if cost else (0.0,)
    return [POLYNOMIAL, 0, 0, len(coefficients), *reversed(coefficients)]
