"""Random injections, as a sum of independent factors:

    w = mean + Σ (one row of each discrete factor's deviations) + loadings·z,    z ~ N(0, I)

The covariance of the normal part is loadings·loadingsᵀ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridbound.cases.arrays import Floats, Internal, ReadOnly
from gridbound.cases.errors import warn_user
from gridbound.cases.formats.table import Row, Source, Table
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.uncertainty.convex_sets import centre_and_factor, linear_inputs, listed
from gridbound.cases.uncertainty.inputs import POLAR, Input, InputNames, Inputs
from gridbound.cases.uncertainty.percentages import holds_fractions, table_warnings

DISCRETE, NORMAL = ("value", "probability"), ("mean", "sigma")
PROBABILITY_ROUNDING = 1e-3  # three outcomes of 0.333 each still sum to 1
ZERO_EIGENVALUE = 1e-9  # of a correlation matrix, whose entries are at most 1


@dataclass(frozen=True)
class JointOutcomes:
    """Joint outcomes (rows) of a few inputs, measured from their means."""

    inputs: list[int]
    deviations: Floats
    probabilities: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(ReadOnly):
    """Discrete and normal injections. Build one with `from_table` or `normal`."""

    varied: Internal[Inputs]
    mean: Internal[Floats]
    discrete: Internal[tuple[JointOutcomes, ...]]
    loadings: Internal[sparse.csr_array]

    @classmethod
    def normal(
        cls, net: Network, inputs: list[str], mean: ArrayLike, covariance: ArrayLike
    ) -> "Distribution":
        """Jointly normal inputs.

        Args:
            net: The network.
            inputs: Their names, such as "p_load:14".
            mean: In MW and MVAr: a list in the order of `inputs`, or a dict or Series by input.
            covariance: In the squares of those units: a matrix in the same order, or a DataFrame
                by input. It may be singular.
        """
        inputs = listed(inputs)
        varied = linear_inputs(net, inputs)
        centre, factor = centre_and_factor(inputs, mean, covariance, ("mean", "covariance"))
        return cls(varied, centre, (), sparse.csr_array(factor))

    @classmethod
    def from_table(cls, net: Network, table: Source) -> "Distribution":
        """Discrete inputs, with a row for each outcome, and normal ones, with one row each.

        Args:
            net: The network.
            table: A path, a DataFrame or a dict of columns: `quantity`, with `value` and
                `probability` or with `mean` and `sigma`, and perhaps `group` and `correlation`.
                Values are in MW or MVAr, or text such as "120%".
        """
        require_network(net)
        optional = (*DISCRETE, *NORMAL, "group", "correlation")
        stated = _by_input(net, Table(table, ("quantity",), optional))
        mean = np.zeros(len(stated))
        discrete, loadings = [], [sparse.csr_array((len(stated), 0))]
        identity = sparse.eye_array(len(stated), format="csc")
        for members in _groups(stated):
            group = [stated[k] for k in members]
            if _is_normal(group[0].rows[0]):
                mean[members], factor = _normal_group(group)
                loadings.append(identity[:, members] @ sparse.csr_array(factor))
            else:
                values, probabilities = _discrete_group(group)
                mean[members] = probabilities @ values
                discrete.append(JointOutcomes(members, values - mean[members], probabilities))
        doubted = [one.rows[0] for one in stated if _holds_fractions(one)]
        varied = Inputs.of(net, [one.entry for one in stated], table_warnings(doubted))
        warn_user(varied.warnings)
        return cls(varied, mean, tuple(discrete), sparse.hstack(loadings, format="csr"))

    def __repr__(self) -> str:
        return f"<Distribution of {len(self.mean)} inputs on {self.varied.net.name!r}>"


class _StatedInput(NamedTuple):
    entry: Input
    rows: list[Row]


def _by_input(net: Network, table: Table) -> list[_StatedInput]:
    names, found = InputNames(net), dict[str, _StatedInput]()
    for row in table.rows:
        spelling = "".join(row.text("quantity").split()).lower()
        if spelling not in found:
            with row.blamed():
                found[spelling] = _StatedInput(names.find(spelling), [])
        found[spelling].rows.append(row)
    for entry, rows in found.values():
        _check_rows(entry, rows)
    return list(found.values())


def _groups(stated: list[_StatedInput]) -> list[list[int]]:
    """The positions of the inputs that depend on each other. One without a group is alone."""
    groups: dict[str | int, list[int]] = {}
    for position, (_, rows) in enumerate(stated):
        members = groups.setdefault(rows[0].text("group").casefold() or position, [])
        members.append(position)
        if _is_normal(rows[0]) != _is_normal(stated[members[0]].rows[0]):
            raise rows[0].fault("a group must be all normal or all discrete")
    return list(groups.values())


def _is_normal(row: Row) -> bool:
    return any(map(row.text, NORMAL))


def _holds_fractions(stated: _StatedInput) -> bool:
    cells = [(row, name) for row in stated.rows for name in ("value", "mean") if row.text(name)]
    return bool(cells) and holds_fractions(cells, stated.entry.nominal)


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


def _normal_group(group: list[_StatedInput]) -> tuple[list[float], Floats]:
    """The means, and F with F·Fᵀ = diag(σ)·R·diag(σ), where R has ρ off its diagonal."""
    means, sigmas, first = [], [], group[0].rows[0]
    for entry, (row,) in group:
        means.append(row.number("mean", entry.nominal) if row.text("mean") else entry.nominal)
        sigmas.append(row.number("sigma", abs(means[-1])))
        if sigmas[-1] < 0:
            raise row.fault("sigma must not be negative")
        if row.text("correlation") and (
            not first.text("correlation")
            or row.number("correlation") != first.number("correlation")
        ):
            raise row.fault("a group has one correlation, which its first row gives")
    rho = first.number("correlation") if first.text("correlation") else 1.0
    eigenvalues, eigenvectors = np.linalg.eigh(rho + (1 - rho) * np.eye(len(group)))
    if eigenvalues.min() < -ZERO_EIGENVALUE or abs(rho) > 1:
        raise first.fault(f"{len(group)} inputs cannot all have the correlation {rho:g}")
    kept = eigenvalues > ZERO_EIGENVALUE
    return means, np.array(sigmas)[:, None] * (eigenvectors[:, kept] * np.sqrt(eigenvalues[kept]))


def _discrete_group(group: list[_StatedInput]) -> tuple[Floats, Floats]:
    """The outcomes (rows) and their probabilities. The k-th rows of the inputs happen together."""
    values = []
    first = [row.number("probability", 1.0) for row in group[0].rows]
    for entry, rows in group:
        chances = [row.number("probability", 1.0) for row in rows]
        if min(chances) < 0 or abs(sum(chances) - 1) > PROBABILITY_ROUNDING:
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
