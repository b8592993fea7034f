"""Solve sparse symmetric systems [[H, Jᵀ], [J, −D]] whose pattern stays the same.

QDLDL factorises without pivoting, which is fast but needs safeguards: a small shift of the
diagonal, a Krylov correction that removes its effect, and a pivoting factorisation to fall back on.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Floats, Ints

PRIMAL_SHIFT = 1e-9  # keeps a pivot from zero where a variable has no curvature
CORRECTIONS = 10  # each costs a solve; if these do not suffice, the factors are too poor
TOLERATED_EXCESS = 100  # a residual within this many allowances is not worth pivoting for
# Pivoting costs a hundred times more, and cannot help for long if the problem is at fault.
MOST_PIVOTINGS = 4
PIVOTING_SHIFT = 1e-14  # with pivoting the least shift is enough: it keeps dependent rows apart


@dataclass(frozen=True)
class Analysis:
    """What depends only on the patterns of H and J, and so serves any system that has them."""

    patterns: tuple[Ints, ...]


class SaddleSystem:
    def __init__(
        self,
        hessian: sparse.csr_array,
        jacobian: sparse.csr_array,
        primal_shift: float = PRIMAL_SHIFT,
        analysis: Analysis | None = None,
    ) -> None:
        """`hessian` is a lower triangle with every diagonal entry; both have sorted indices."""
        patterns = hessian.indptr, hessian.indices, jacobian.indptr, jacobian.indices
        if not (analysis and all(map(np.array_equal, patterns, analysis.patterns))):
            analysis = Analysis(patterns)
        self._primal_shift, self.analysis = primal_shift, analysis
        self.primal, self.size = hessian.shape[0], hessian.shape[0] + jacobian.shape[0]
        # The upper triangle's columns are the rows of H, then of J, each closed by its diagonal.
        starts = np.r_[hessian.indptr, hessian.nnz + np.cumsum(np.diff(jacobian.indptr) + 1)]
        self._diagonal = starts[1:] - 1
        of_jacobian = np.arange(starts[-1]) >= hessian.nnz
        of_jacobian[self._diagonal] = False
        self._of_jacobian = np.flatnonzero(of_jacobian)
        rows = np.empty(starts[-1], dtype=np.int64)
        rows[: hessian.nnz], rows[self._of_jacobian] = hessian.indices, jacobian.indices
        rows[self._diagonal] = np.arange(self.size)
        self._upper = sparse.csc_matrix((np.zeros(len(rows)), rows, starts), shape=(self.size,) * 2)
        self._lower = self._upper.T
        self._factors: qdldl.Solver | None = None
        self._pivoting: Callable[[Floats], Floats] | None = None
        self.pivotings_left = MOST_PIVOTINGS
        self._own_diagonal, self._unshift = np.zeros((2, self.size))

    def set(self, hessian: Floats, jacobian: Floats) -> None:
        """The entries, in the order of the two patterns."""
        self._upper.data[: len(hessian)], self._upper.data[self._of_jacobian] = hessian, jacobian
        self._own_diagonal[: self.primal] = hessian[self._diagonal[: self.primal]]

    def factorise(self, added: Floats, dual_shift: float) -> bool:
        """With this added to the diagonal. True if the inertia is that of a minimum."""
        diagonal = self._own_diagonal + added
        is_primal = np.arange(self.size) < self.primal
        shifted = diagonal + np.where(is_primal, self._primal_shift, -dual_shift)
        self._upper.data[self._diagonal] = shifted
        # The two triangles hold the shifted diagonal twice, and the true matrix has its own once.
        self._unshift, self._pivoting = diagonal - 2 * shifted, None
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._upper, upper=True)
            else:
                self._factors.update(self._upper, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot
            return False
        pivots = self._factors.factors()[1]
        return bool(
            (pivots > 0).sum() == self.primal and (pivots < 0).sum() == self.size - self.primal
        )

    def estimate(self, right: Floats) -> Floats:
        """The solution of the shifted system."""
        assert self._factors is not None
        return self._factors.solve(right)

    def solve(self, right: Floats, allowance: Floats) -> Floats:
        """With each residual within its allowance, if rounding permits."""
        solution, worst = self._corrected(self.estimate, right, allowance)
        if worst < TOLERATED_EXCESS:
            return solution
        if self._pivoting is None:
            if not self.pivotings_left:
                return solution
            self.pivotings_left -= 1
            try:
                self._pivoting = splu(self._matrix()).solve
            except RuntimeError:  # singular
                return solution
        pivoted, remaining = self._corrected(self._pivoting, right, allowance)
        return solution if remaining >= worst else pivoted

    def _times(self, vector: Floats) -> Floats:
        """The product with the matrix as it is, without the shift."""
        return self._upper @ vector + self._lower @ vector + self._unshift * vector

    def _matrix(self) -> sparse.csc_matrix:
        shift = np.where(np.arange(self.size) < self.primal, PIVOTING_SHIFT, -PIVOTING_SHIFT)
        return (self._upper + self._lower + sparse.diags_array(self._unshift + shift)).tocsc()

    def _corrected(
        self, estimate: Callable[[Floats], Floats], right: Floats, allowance: Floats
    ) -> tuple[Floats, float]:
        """The solution by generalised conjugate residuals, and its worst residual in allowances.

        Each step is the estimate for the residual, changed so that its image is orthogonal to the
        earlier ones. Plain refinement stalls where constraints are degenerate.
        """
        solution = estimate(right)
        residual = (right - self._times(solution)) / allowance
        basis: list[tuple[Floats, Floats]] = []
        while (worst := float(abs(residual).max(initial=0))) > 1 and len(basis) < CORRECTIONS:
            step = estimate(residual * allowance)
            image = self._times(step) / allowance
            for old_step, old_image in basis:
                overlap = old_image @ image
                step, image = step - overlap * old_step, image - overlap * old_image
            if not (length := np.linalg.norm(image)) > 0:
                break
            step, image = step / length, image / length
            basis.append((step, image))
            amount = image @ residual
            solution, residual = solution + amount * step, residual - amount * image
        return solution, worst
