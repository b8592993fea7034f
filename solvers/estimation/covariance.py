"""How sure an estimate is. With the weighted Jacobian J, whose row for reading k is j_k:

    Z = (JᵀJ)⁻¹                the covariance of the voltages' real and imaginary parts
    h_k = j_k·Z·j_kᵀ           the leverage of reading k; its residual has the variance 1 − h_k
    Z′ = Z + c·cᵀ              without reading k, where c = Z·j_kᵀ ÷ √(1 − h_k)  (Sherman-Morrison)

Only the entries of Z on the pattern of JᵀJ are needed. Exact rows count as very precise
measurements, which keeps that matrix positive definite. Beside a still finer reading, such as the
phasor of a small current, that is too loose. Such rows C are then made exact:

    Z′ = Z − U·Uᵀ              where U = Z·Cᵀ·(C·Z·Cᵀ)^(−½)
"""

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.measurements import PLAIN
from gridbound.solvers.estimation.system import Estimation
from gridbound.solvers.kronecker.quadratic import with_entries
from gridbound.solvers.linalg.selected_inverse import selected_inverse

# An exact row is this much finer than the finest power reading, so it adds 0.1% to a variance.
FINER_THAN_READINGS = 30
# It is also this much heavier than the median reading's row; more would lose Z to rounding.
HEAVIER_THAN_MEDIAN = 1e4
LOOSE_REDUNDANCY = 2e-3  # an exact row with a larger 1 − h is too loose
TINY = 1e-12  # divides in place of zero


class Covariance:
    """At the estimate x. It raises RuntimeError if the readings do not determine x there."""

    def __init__(self, problem: Estimation, x: Floats) -> None:
        jacobian, buses = problem.system.linearised(x)[1], len(problem.rows.start)
        weighted = sparse.diags_array(_row_weights(problem, jacobian)) @ jacobian
        inverse, self._solve = selected_inverse(weighted.T @ weighted, _pattern(jacobian, buses))
        self._jacobian, self._updates = jacobian[: len(problem.readings)], list[Floats]()
        leverage = (weighted @ inverse).multiply(weighted).sum(axis=1)
        is_loose = problem.system.exact & (1 - leverage > LOOSE_REDUNDANCY)
        self._tightening = self._factor_for_exact(weighted[np.flatnonzero(is_loose)])

        self.leverage = leverage[: len(problem.readings)]
        self._of_real, self._of_imaginary = inverse.diagonal()[problem.rows.voltage]
        self._mixed = inverse.diagonal(buses)[:buses]
        for u in self._tightening.T:
            real, imaginary = u[problem.rows.voltage]
            self.leverage -= (self._jacobian @ u) ** 2
            self._of_real -= real**2
            self._of_imaginary -= imaginary**2
            self._mixed -= real * imaginary

    def _factor_for_exact(self, rows: sparse.csr_array) -> Floats:
        """U, for C = `rows`."""
        columns = np.empty(rows.shape[::-1])
        for k in range(rows.shape[0]):
            columns[:, k] = self._solve(rows[[k]].toarray()[0])
        values, vectors = np.linalg.eigh(rows @ columns)
        return columns @ (vectors / np.sqrt(values.clip(min=TINY)))

    def drop(self, row: int) -> Floats:
        """Update the leverages for a removed reading; return its correlation with each other."""
        own = self._jacobian[[row]].toarray()[0]
        c = self._solve(own) - self._tightening @ (own @ self._tightening)
        c += sum(earlier * (earlier @ own) for earlier in self._updates)
        c /= np.sqrt(1 - self.leverage[row])
        self._updates.append(c)
        shared = self._jacobian @ c
        correlation = abs(shared) / np.sqrt((1 - self.leverage).clip(min=TINY))
        self.leverage += shared**2
        return correlation

    def deviations(self, voltage: Complexes) -> tuple[Floats, Floats]:
        """Of each magnitude, and of each angle in radians, before any `drop`."""
        cos, sin = np.cos(np.angle(voltage)), np.sin(np.angle(voltage))
        along = cos**2 * self._of_real + sin**2 * self._of_imaginary + 2 * cos * sin * self._mixed
        across = self._of_real + self._of_imaginary - along
        return np.sqrt(along.clip(min=0)), np.sqrt(across.clip(min=0)) / abs(voltage)


def _row_weights(problem: Estimation, jacobian: sparse.csr_array) -> Floats:
    sizes = np.sqrt(jacobian.multiply(jacobian).sum(axis=1))
    median = np.median(sizes[: len(problem.readings)][problem.used])
    finest = min((r.sigma for r in problem.readings if r.form == PLAIN), default=1.0)
    heavy = np.maximum(
        FINER_THAN_READINGS / finest, HEAVIER_THAN_MEDIAN * median / sizes.clip(min=TINY)
    )
    return np.where(problem.system.exact, heavy, 1)


def _pattern(jacobian: sparse.csr_array, buses: int) -> sparse.csr_array:
    """That of JᵀJ, with the entries that pair the two parts of each voltage."""
    touched, real = with_entries(jacobian, np.ones(jacobian.nnz)), np.arange(buses)
    size = jacobian.shape[1]
    pairs = sparse.csr_array((np.ones(buses), (real, real + buses)), shape=(size, size))
    return (touched.T @ touched + pairs + pairs.T).sign()
