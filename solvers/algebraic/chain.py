"""The chain rule through intermediates, for models that have long sums or deep nests.

The outer rows are F(z) and the inner ones u = h(z), with z = (x, u). Then

    T = dz/dx = [I; h'·T]                 the total derivative
    dF/dx = F'·T
    ν = (∂F/∂u)ᵀ·λ + (∂h/∂u)ᵀ·ν           the adjoint: the multiplier of each intermediate
    d²(λ·F)/dx² = Tᵀ·(λ·F'' + ν·h'')·T
"""

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Floats
from gridbound.solvers.algebraic.terms import Pattern, Rows


class ChainedRows:
    """F(x, u) with u = h(x, u), offered as a function of x with the interface of `Rows`.

    No intermediate depends on itself, so repeating a substitution `depth` times resolves them all.
    """

    def __init__(self, outer: Rows, inner: Rows, free: Bools) -> None:
        self._outer, self._inner, self._size = outer, inner, len(free)
        # A fixed variable's derivatives may be infinite, and must not leak into the products.
        self._identity = sparse.diags_array(free.astype(float), format="csr")
        self._identity.eliminate_zeros()

        links = _ones(inner.jacobian_pattern)
        self._depth, reached = 0, np.ones(inner.count)
        while reached.any():
            reached = np.sign(links[:, self._size :] @ reached)
            self._depth += 1
        reach = self._total_derivative(links, structural=True)
        self.jacobian_pattern = _pattern(_ones(outer.jacobian_pattern) @ reach)
        curvature = _ones(outer.hessian_pattern) + _ones(inner.hessian_pattern)
        self.hessian_pattern = _pattern(_pulled_back(curvature, reach))

    def move_to(self, variables: Floats) -> None:
        inputs = np.r_[variables, np.zeros(self._inner.count)]
        for _ in range(self._depth):
            self._inner.move_to(inputs)
            inputs[self._size :] = self._inner.values()
        self._inner.move_to(inputs)
        self._outer.move_to(inputs)

    def values(self) -> Floats:
        return self._outer.values()

    def jacobian(self) -> Floats:
        through = self._total_derivative(_jacobian(self._inner))
        return self.jacobian_pattern.gather(_jacobian(self._outer) @ through)

    def hessian(self, multipliers: Floats) -> Floats:
        links = _jacobian(self._inner)
        counted = np.flatnonzero(multipliers)  # any other row adds 0, and not 0·∞
        direct = _jacobian(self._outer)[counted][:, self._size :].T @ multipliers[counted]
        adjoint, backward = direct, links[:, self._size :].T
        for _ in range(self._depth - 1):
            counted = np.flatnonzero(adjoint)
            adjoint = direct + backward[:, counted] @ adjoint[counted]
        outer, inner = (
            rows.hessian_pattern.matrix(rows.hessian(weights))
            for rows, weights in ((self._outer, multipliers), (self._inner, adjoint))
        )
        through = self._total_derivative(links)
        return self.hessian_pattern.gather(_pulled_back(outer + inner, through))

    def _total_derivative(
        self, links: sparse.csr_array, structural: bool = False
    ) -> sparse.csr_array:
        """T. If `structural`, it has a one wherever it can be other than zero."""
        total = sparse.csr_array((self._inner.count, self._size))
        for _ in range(self._depth):
            total = links @ sparse.vstack([self._identity, total], format="csr")
            if structural:
                total = total.sign()
        return sparse.vstack([self._identity, total], format="csr")


def _jacobian(rows: Rows) -> sparse.csr_array:
    return rows.jacobian_pattern.matrix(rows.jacobian())


def _ones(pattern: Pattern) -> sparse.csr_array:
    return pattern.matrix(np.ones(len(pattern.rows)))


def _pattern(matrix: sparse.sparray) -> Pattern:
    entries = matrix.tocoo()
    return Pattern(entries.row, entries.col, matrix.shape)


def _pulled_back(lower: sparse.csr_array, through: sparse.csr_array) -> sparse.sparray:
    symmetric = lower + sparse.tril(lower, -1).T
    return sparse.tril(through.T @ symmetric @ through)
