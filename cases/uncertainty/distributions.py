"""Random injections, as a sum of independent factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridbound.cases.arrays import Floats, ReadOnly
from gridbound.cases.errors import InputError
from gridbound.cases.formats.table import Row, Source, Table
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.inputs import POLAR, Input, InputNames, Inputs

DISCRETE, NORMAL = ("value", "probability"), ("mean", "sigma")


@dataclass(frozen=True)
class Scenarios:
    """Joint outcomes (rows) of a few inputs, measured from their means."""

    inputs: list[int]
    deviations: Floats
    probabilities: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(ReadOnly):
    """Discrete and normal injections. Build one with `from_table` or `normal`."""

    _inputs: Inputs
    _mean: Floats
    _discrete: tuple[Scenarios, ...]
    # A column for each independent standard normal factor.
    _loadings: sparse.csr_array

    @classmethod
    def normal(
        cls, net: Network, inputs: list[str], mean: ArrayLike, covariance: ArrayLike
    ) -> "Distribution":
        """Jointly normal inputs, in MW and MVAr."""
        level_set = Ellipsoid(net, inputs, mean, covariance)
        return cls(level_set._inputs, level_set.centre, (), level_set._factor)

    @classmethod
    def from_table(cls, net: Network, table: Source) -> "Distribution":
        """From a table of `quantity`, with `value` and `probability`, or `mean` and `sigma`."""
        require_network(net)
        names, by_input = InputNames(net), dict[str, tuple[Input, list[Row]]]()
        for row in Table(table, ("quantity",), (*DISCRETE, *NORMAL, "group", "correlation")).rows:
            spelling = "".join(row.text("quantity").split()).lower()
            if spelling not in by_input:
                try:
                    by_input[spelling] = names.find(spelling), []
                except InputError as error:
                    raise row.fault(error) from None
            by_input[spelling][1].append(row)

        groups: dict[object, list[int]] = {}
        entries = list(by_input.values())
        for index, (entry, rows) in enumerate(entries):
            _check_rows(entry, rows)
            groups.setdefault(rows[0].text("group").casefold() or index, []).append(index)
        mean, discrete, blocks = np.zeros(len(entries)), [], [sparse.csr_array((len(entries), 0))]
        for members in groups.values():
            own = [entries[k] for k in members]
            for _, rows in own:
                if _is_normal(rows[0]) != _is_normal(own[0][1][0]):
                    raise rows[0].fault("a group must be all normal or all discrete")
            if _is_normal(own[0][1][0]):
                mean[members], factor = _normal_group(own)
                blocks.append(
                    sparse.eye_array(len(entries), format="csc")[:, members]
                    @ sparse.csr_array(factor)
                )
            else:
                values, probabilities = _discrete_group(own)
                mean[members] = probabilities @ values
                discrete.append(Scenarios(members, values - mean[members], probabilities))
        return cls(
            Inputs.of(net, [entry for entry, _ in entries]),
            mean,
            tuple(discrete),
            sparse.hstack(blocks, format="csr"),
        )

    def __repr__(self) -> str:
        return f"<Distribution of {len(self._mean)} inputs on {self._inputs.net.name!r}>"


def _is_normal(row: Row) -> bool:
    return any(map(row.text, NORMAL))


def _check_rows(entry: Input, rows: list[Row]) -> None:
    for row in rows:
        if entry.kind in POLAR:
            raise row.fault("a distribution needs inputs of P and Q, such as p_load:14")
        if _is_normal(row) == any(map(row.text, DISCRETE)):
            raise row.fault("give either a value and a probability, or a sigma and perhaps a mean")
        if row is not rows[0] and (_is_normal(row) or _is_normal(rows[0])):
            raise row.fault(f"{entry.label} is given already")
        if row.text("group").casefold() != rows[0].text("group").casefold():
            raise row.fault(f"all rows of {entry.label} must have the same group")
        if row.text("correlation") and not (_is_normal(row) and row.text("group")):
            raise row.fault("a correlation belongs to a group of normal inputs")


def _normal_group(members: list[tuple[Input, list[Row]]]) -> tuple[list[float], Floats]:
    means, sigmas, first = [], [], members[0][1][0]
    for entry, (row,) in members:
        means.append(row.number("mean", entry.nominal) if row.text("mean") else entry.nominal)
        sigmas.append(row.number("sigma", abs(means[-1])))
        if sigmas[-1] < 0:
            raise row.fault("sigma must not be negative")
        if row.text("correlation") and (
            not first.text("correlation")
            or row.number("correlation") != first.number("correlation")
        ):
            raise row.fault("a group has one correlation, which its first row gives")
    correlation = first.number("correlation") if first.text("correlation") else 1.0
    squares, axes = np.linalg.eigh(correlation + (1 - correlation) * np.eye(len(members)))
    if squares.min() < -1e-9 or abs(correlation) > 1:
        raise first.fault(f"{len(members)} inputs cannot all have the correlation {correlation:g}")
    return means, np.array(sigmas)[:, None] * (axes * np.sqrt(squares.clip(min=0)))[
        :, squares > 1e-9
    ]


def _discrete_group(members: list[tuple[Input, list[Row]]]) -> tuple[Floats, Floats]:
    """The k-th rows of a group's inputs happen together."""
    values: list[Any] = []
    first = [row.number("probability", 1.0) for row in members[0][1]]
    for entry, rows in members:
        chances = [row.number("probability", 1.0) for row in rows]
        if min(chances) < 0 or abs(sum(chances) - 1) > 1e-3:
            raise rows[0].fault(
                f"the probabilities of {entry.label} must be at least 0 and sum to 1, not "
                f"{sum(chances):g}"
            )
        if chances != first:
            raise rows[0].fault(
                "the inputs of a group must list the same probabilities in the same order"
            )
        values.append([row.number("value", entry.nominal) for row in rows])
    possible = np.array(first) > 0
    return np.array(values).T[possible], np.array(first)[possible] / sum(first)
