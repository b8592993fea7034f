"""Ellipsoids and polytopes of injections, in MW and MVAr."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridbound.cases.arrays import Floats, ReadOnly
from gridbound.cases.errors import InputError
from gridbound.cases.formats.table import Source, Table
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.inputs import POLAR, Inputs

MOST_INEQUALITY_INPUTS = 12
TIME_COLUMNS = ("time", "date", "timestamp", "hour")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Ellipsoid(ReadOnly):
    """The inputs w with (w − centre)ᵀ·shape⁻¹·(w − centre) ≤ 1. `shape` may be singular."""

    centre: Floats
    _inputs: Inputs
    # The set is centre + factor·(unit ball), which needs no inverse.
    _factor: sparse.csr_array

    def __init__(
        self, net: Network, inputs: Sequence[str], centre: ArrayLike, shape: ArrayLike
    ) -> None:
        named = linear_inputs(net, inputs)
        size = len(named.labels)
        shape = _finite("shape", shape, (size, size))
        squares, axes = np.linalg.eigh(shape)
        tiny = 1e-12 * abs(squares).max()
        if not np.allclose(shape, shape.T, atol=tiny) or squares.min() < -tiny:
            raise InputError("an ellipsoid's shape must be symmetric, with no negative eigenvalue")
        factor = axes[:, squares > tiny] * np.sqrt(squares[squares > tiny])
        self._set(named, _finite("centre", centre, (size,)), factor)

    @classmethod
    def _of(cls, inputs: Inputs, centre: Floats, factor: Any) -> "Ellipsoid":
        ellipsoid = cls.__new__(cls)
        ellipsoid._set(inputs, centre, factor)
        return ellipsoid

    def _set(self, inputs: Inputs, centre: Floats, factor: Any) -> None:
        vars(self).update(centre=centre, _inputs=inputs, _factor=sparse.csr_array(factor))
        self.__post_init__()

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._inputs.labels

    @property
    def shape(self) -> Floats:
        return (self._factor @ self._factor.T).toarray()

    def __repr__(self) -> str:
        return f"<Ellipsoid of {len(self.centre)} inputs on {self._inputs.net.name!r}>"


@dataclass(frozen=True, eq=False, repr=False)
class Polytope(ReadOnly):
    """The convex hull of some points. Build one with `from_samples` or `from_inequalities`."""

    _inputs: Inputs
    _points: Floats

    @classmethod
    def from_samples(cls, net: Network, table: Source) -> "Polytope":
        """From a CSV file or DataFrame with a column for each input and a row for each record."""
        records = Table(table, (), None)
        columns = [name for name in records.columns if name not in TIME_COLUMNS]
        try:
            inputs = linear_inputs(net, columns)
        except InputError as error:
            raise InputError(f"{records.name}: {error}") from None
        return cls(
            inputs, np.array([[row.number(name) for name in columns] for row in records.rows])
        )

    @classmethod
    def from_inequalities(
        cls, net: Network, inputs: Sequence[str], matrix: ArrayLike, limits: ArrayLike
    ) -> "Polytope":
        """The inputs w with matrix·w ≤ limits, which must be bounded and have an interior."""
        named = linear_inputs(net, inputs)
        size = len(named.labels)
        if size > MOST_INEQUALITY_INPUTS:
            raise InputError(
                f"a polytope of {size} inputs has too many vertices to list; the limit is "
                f"{MOST_INEQUALITY_INPUTS}"
            )
        right = _finite("limits", limits, (np.size(limits),))
        return cls(named, _vertices(_finite("matrix", matrix, (len(right), size)), right))

    def _bounding_box(self) -> tuple[Box, Floats]:
        """The box round the points, and their positions in it."""
        low, high = self._points.min(axis=0), self._points.max(axis=0)
        # A column that is constant but for rounding must not be stretched into a dimension.
        positions = (self._points - low) / np.where(
            high - low > 1e-12 * abs(high), high - low, np.inf
        )
        return Box(self._inputs, low, high, np.arange(len(low))), positions

    def __repr__(self) -> str:
        return f"<Polytope of {len(self._points)} points in {len(self._inputs.labels)} inputs>"


def linear_inputs(net: Network, spellings: Sequence[str]) -> Inputs:
    require_network(net)
    inputs = Inputs.named(net, [spellings] if isinstance(spellings, str) else spellings)
    if not inputs.labels or np.isin(inputs.kind, POLAR).any():
        raise InputError("an ellipsoid or a polytope needs inputs of P and Q, such as p_load:14")
    return inputs


def _finite(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != shape or not np.isfinite(values).all():
        raise InputError(f"{name} must be {' by '.join(map(str, shape))} finite numbers")
    return values


def _vertices(matrix: Floats, limits: Floats) -> Floats:
    from scipy import optimize, spatial

    size = matrix.shape[1]
    ends = [
        optimize.linprog(goal, matrix, limits, bounds=(None, None))
        for goal in np.r_[np.eye(size), -np.eye(size)]
    ]
    if not all(end.success for end in ends):
        raise InputError("the inequalities are contradictory or leave an input unbounded")
    if size == 1:
        return np.array([end.x for end in ends])
    # The centre of the largest ball inside.
    ball = optimize.linprog(
        -np.eye(size + 1)[-1],
        np.c_[matrix, np.linalg.norm(matrix, axis=1)],
        limits,
        bounds=(None, None),
    )
    try:
        return spatial.HalfspaceIntersection(np.c_[matrix, -limits], ball.x[:-1]).intersections
    except spatial.QhullError:
        raise InputError(
            "the polytope is flat; give its vertices to Polytope.from_samples"
        ) from None
