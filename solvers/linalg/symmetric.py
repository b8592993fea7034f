"""Solve sparse symmetric systems [[H, Jᵀ], [J, −D]] whose pattern stays the same.

A large system whose unknowns come in blocks is factorised by `block_ldl.py`, and any other by
`scalar_ldl.py`. Both keep to a fixed order, which is fast but needs safeguards: a small shift of
the diagonal, a Krylov correction that removes its effect, and a pivoting factorisation to fall back
on. The correction measures its residuals in the whole system, not in a condensed one.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.linalg.scalar_ldl import ScalarLdl
from gridbound.solvers.linalg.vectors import dot

if TYPE_CHECKING:
    from gridbound.solvers.linalg.block_ldl import BlockLdl
    from gridbound.solvers.linalg.ldl_plan import LdlPlan

PRIMAL_SHIFT = 1e-9  # keeps a pivot from zero where a variable has no curvature
CORRECTIONS = 10  # each costs a solve; if these do not suffice, the factors are too poor
TOLERATED_EXCESS = 100  # a residual within this many allowances is not worth pivoting for
# Pivoting costs a hundred times more, and cannot help for long if the problem is at fault.
MOST_PIVOTINGS = 4
PIVOTING_SHIFT = 1e-14  # with pivoting the least shift is enough: it keeps dependent rows apart
FEWEST_BLOCKS = 4000  # with fewer, loading numba takes longer than the blocks save in one solve


class Partition(NamedTuple):
    """The unknowns that are condensed, in their order, and the rest in rows of four."""

    singles: Ints
    blocks: Ints


@dataclass(frozen=True)
class Analysis:
    """The plan of a factorisation by blocks, if there is one, and the patterns that it is for."""

    patterns: tuple[Ints, ...]
    plan: "LdlPlan | None"


def analyse(
    hessian: sparse.csr_array,
    jacobian: sparse.csr_array,
    partition: Partition,
    earlier: Analysis | None = None,
) -> Analysis:
    """The `earlier` one, if it is for the same patterns."""
    patterns = hessian.indptr, hessian.indices, jacobian.indptr, jacobian.indices, *partition
    if earlier and all(map(np.array_equal, patterns, earlier.patterns)):
        return earlier
    if len(partition.blocks) < FEWEST_BLOCKS:
        return Analysis(patterns, None)
    from gridbound.solvers.linalg.ldl_plan import plan_ldl  # it loads numba

    counts = np.r_[np.diff(hessian.indptr), np.diff(jacobian.indptr)]
    every = np.arange(len(counts), dtype=np.int32)
    rows = np.concatenate([np.repeat(every, counts), every])
    columns = np.concatenate([hessian.indices, jacobian.indices, every])
    return Analysis(patterns, plan_ldl(rows, columns, *partition))


class SaddleSystem:
    def __init__(
        self,
        hessian: sparse.csr_array,
        jacobian: sparse.csr_array,
        primal_shift: float = PRIMAL_SHIFT,
        plan: "LdlPlan | None" = None,
    ) -> None:
        """`hessian` is a lower triangle with every diagonal entry; both have sorted indices."""
        self.primal, self.size = hessian.shape[0], hessian.shape[0] + jacobian.shape[0]
        self._hessian, self._jacobian = copy.copy(hessian), copy.copy(jacobian)
        self._factors: ScalarLdl | BlockLdl
        if plan:
            from gridbound.solvers.linalg import block_ldl  # it loads numba

            self._factors = block_ldl.BlockLdl(hessian, jacobian, plan)
        else:
            self._factors = ScalarLdl(hessian, jacobian)
        self._shift = np.full(self.size, primal_shift)
        self._pivoting: Callable[[Floats], Floats] | None = None
        self.pivotings_left = MOST_PIVOTINGS

    def set(self, hessian: Floats, jacobian: Floats) -> None:
        """The entries, in the order of the two patterns. They are not copied."""
        self._hessian.data, self._jacobian.data = hessian, jacobian

    def factorise(self, added: Floats, dual_shift: float) -> bool:
        """With this added to the diagonal. True if the inertia is that of a minimum."""
        self._added, self._shift[self.primal :], self._pivoting = added, -dual_shift, None
        entries = self._hessian.data, self._jacobian.data, added + self._shift
        return self._factors.factorise(*entries) == (self.primal, self.size - self.primal)

    def estimate(self, right: Floats) -> Floats:
        """The solution of the shifted system."""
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
        return self._factors.times(vector) - self._shift * vector

    def _matrix(self) -> sparse.csc_array:
        hessian = self._hessian + sparse.tril(self._hessian, -1).T
        whole = sparse.block_array([[hessian, self._jacobian.T], [self._jacobian, None]])
        shift = np.where(np.arange(self.size) < self.primal, PIVOTING_SHIFT, -PIVOTING_SHIFT)
        return (whole + sparse.diags_array(self._added + shift)).tocsc()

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
                overlap = dot(old_image, image)
                step, image = step - overlap * old_step, image - overlap * old_image
            if not (length := np.sqrt(dot(image, image))) > 0:
                break
            step, image = step / length, image / length
            basis.append((step, image))
            amount = dot(image, residual)
            solution, residual = solution + amount * step, residual - amount * image
        return solution, worst
