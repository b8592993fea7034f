"""Sums of complex exponentials, which is what every power is in the variables ln V and θ.

With a coefficient c_k and a complex row vector m_k for each term, and a matrix S that adds them:

    t_k = c_k·exp(m_k·z)      f = S·t      ∂f/∂z = S·diag(t)·M      ∂²(w·t)/∂z² = Mᵀ·diag(w∘t)·M
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints


@dataclass(frozen=True)
class Exponentials:
    """`sums` is S, `coefficients` c, and `exponents` M."""

    sums: sparse.csr_array
    coefficients: Complexes
    exponents: sparse.csr_array

    def terms(self, z: Floats) -> Complexes:
        return self.coefficients * np.exp(self.exponents @ z)

    def __call__(self, z: Floats) -> Complexes:
        return self.sums @ self.terms(z)

    def jacobian(self, z: Floats) -> sparse.csr_array:
        return self.sums @ scaled_rows(self.terms(z), self.exponents)

    def hessian(self, z: Floats, term_weights: Complexes) -> sparse.csr_array:
        """Of Re(w·t). Weights on the sums become weights on the terms by `weights @ sums`."""
        return (self.exponents.T @ scaled_rows(term_weights * self.terms(z), self.exponents)).real

    def times_exp(self, exponents: sparse.csr_array) -> "Exponentials":
        """Each sum times exp(its row of `exponents`·z): −ln V turns a power into a current.

        No term may belong to two sums.
        """
        return replace(self, exponents=self.exponents + self.sums.sign().T @ exponents)

    def chosen(self, rows: Ints, factors: Floats) -> "Exponentials":
        """These sums, each times its factor, without the terms that they do not use."""
        sums = scaled_rows(factors, self.sums[rows])
        used = np.unique(sums.indices)
        return Exponentials(sums[:, used], self.coefficients[used], self.exponents[used])


def stacked(parts: Sequence[Exponentials]) -> Exponentials:
    return Exponentials(
        sparse.block_diag([part.sums for part in parts], format="csr"),
        np.concatenate([part.coefficients for part in parts]),
        sparse.vstack([part.exponents for part in parts], format="csr"),
    )


def scaled_rows(factors: Complexes, matrix: sparse.csr_array) -> sparse.csr_array:
    """diag(factors)·matrix, without the cost of a sparse product."""
    entries = np.repeat(factors, np.diff(matrix.indptr)) * matrix.data
    return sparse.csr_array(
        (entries, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape
    )
