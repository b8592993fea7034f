"""What can be said of an estimate: which buses it sees, and how sure it is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.measurements import PLAIN, SQUARED, Reading
from gridbound.cases.network import Network
from gridbound.solvers.batches import Batches
from gridbound.solvers.kronecker.estimation import Estimation
from gridbound.solvers.kronecker.least_squares import normal_matrix

SEED = 0  # the null space does not depend on it


def unobservable_buses(net: Network, readings: Sequence[Reading], zero: Bools) -> Bools:
    """Where a null vector of the Jacobian is not zero, on a lossless copy at a flat profile.

    That is the classical test: it leaves out what is known only through losses, or through the
    magnitude of a flow, whose sign is then open.
    """
    rng = np.random.default_rng(SEED)
    lines = {
        "r_pu": 0,
        "x_pu": rng.uniform(0.5, 1.5, len(net.branches)),
        "b_pu": 0,
        "tap": 0,
        "shift_deg": 0,
    }
    plain = net.edit(buses={"g_shunt_mw": 0, "b_shunt_mvar": 0, "va_deg": 0}, branches=lines)
    telling = np.array([r.form != SQUARED or r.quantity.kind == "vm" for r in readings])
    level = [r if r.form == PLAIN else replace(r, angle=0.0) for r in readings]
    problem = Estimation.of(
        plain,
        [replace(r, sigma=1.0) for r in level],
        telling,
        zero,
        np.ones(len(net.buses), complex),
    )
    jacobian, damping = problem.system.linearised(problem.start)[1], 1e-12
    factors = splu(
        (jacobian.T @ jacobian + damping * sparse.eye_array(jacobian.shape[1])).tocsc(),
        "MMD_AT_PLUS_A",
    )
    null = rng.normal(size=(jacobian.shape[1], 2))
    for _ in range(4):  # each pass keeps the null space and shrinks all else
        null = damping * factors.solve(null)
    return abs(null).max(axis=1)[problem.rows.voltage].max(axis=0) > 1e-7


class Covariance:
    """Z, the leading block of the inverse of the normal matrix, through the parts that are used."""

    def __init__(self, problem: Estimation, x: Floats, batches: Batches) -> None:
        count = len(problem.readings)
        self._linearise(problem, x)
        buses, size = len(problem.rows.start), self._jacobian.shape[1]
        by_column = self._jacobian.tocsc()

        def columns(which: Ints) -> tuple[Floats, Floats, Floats]:
            unit = np.zeros((self._factors.shape[0], len(which)), order="F")
            unit[which, np.arange(len(which))] = 1
            block, own = self._factors.solve(unit)[:size], by_column[:, which].tocoo()
            # Only the rows that use one of these columns contribute to the diagonal of J·Z·Jᵀ.
            rows, position = np.unique(own.row, return_inverse=True)
            products = own.data * (self._jacobian[rows] @ block)[position, own.col]
            every = np.arange(len(which))
            return (
                np.bincount(own.row, products, count),
                block[which, every],
                block[(which + buses) % size, every],
            )

        self.leverage, self._own, self._mixed = np.zeros(count), np.empty(size), np.empty(size)
        for which, (leverage, own, mixed) in batches.map(
            "Computing the covariance", columns, np.arange(size)
        ):
            self.leverage += leverage
            self._own[which], self._mixed[which] = own, mixed

    def _linearise(self, problem: Estimation, x: Floats) -> None:
        jacobian = problem.system.linearised(x)[1]
        self._jacobian = jacobian[: len(problem.readings)]
        self._factors = splu(normal_matrix(jacobian, problem.system.exact))
        self._dropped: list[Floats] = []

    def drop(self, row: int) -> Floats:
        """Update the leverages for a removed reading; return its correlation with each other."""
        own = self._jacobian[[row]].toarray()[0]
        column = self._factors.solve(np.r_[own, np.zeros(self._factors.shape[0] - len(own))])[
            : len(own)
        ]
        column += sum(earlier * (earlier @ own) for earlier in self._dropped)
        column /= np.sqrt(1 - self.leverage[row])
        self._dropped.append(column)
        shared = self._jacobian @ column
        correlation = abs(shared) / np.sqrt((1 - self.leverage).clip(min=1e-12))
        self.leverage += shared**2
        return correlation

    def deviations(self, voltage: Complexes) -> tuple[Floats, Floats]:
        """Of each magnitude, and of each angle in radians."""
        buses = len(voltage)
        real, imaginary, mixed = (
            self._own[:buses],
            self._own[buses : 2 * buses],
            self._mixed[:buses],
        )
        cos, sin = np.cos(np.angle(voltage)), np.sin(np.angle(voltage))
        along = cos**2 * real + sin**2 * imaginary + 2 * cos * sin * mixed
        return np.sqrt(along.clip(min=0)), np.sqrt((real + imaginary - along).clip(min=0)) / abs(
            voltage
        )
