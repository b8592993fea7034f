"""Weighted least squares near a point: how far its minimum is, and how sure.

For the residuals r with the Jacobian J, and exact equations c = 0 with the Jacobian C:

    ⎡ JᵀJ  Cᵀ ⎤ ⎡ d ⎤     ⎡ Jᵀr ⎤
    ⎣ C    0  ⎦ ⎣ λ ⎦ = − ⎣ c   ⎦

The step d is zero exactly where the sum of squares is stationary, and ‖J·d‖ is its length in
standard deviations of the estimate. The inverse's upper left block Z is the estimate's covariance.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.verify.estimates.readings import Linearised

NEAR_MINIMUM_SIGMAS = 0.01  # nearer than this, the error of the solver is lost in that of the data


class LocalLeastSquares:
    """In the `free` columns. It raises RuntimeError if the rows do not determine them."""

    def __init__(self, errors: Linearised, exact: Linearised, free: Bools) -> None:
        self._errors, self._exact, self._free = errors, exact, np.flatnonzero(free)
        j, c = errors.jacobian[:, self._free], exact.jacobian[:, self._free]
        # Scaled to unit columns, since meters differ in precision by orders of magnitude.
        column_sizes = np.sqrt(j.multiply(j).sum(axis=0) + c.multiply(c).sum(axis=0))
        if not (column_sizes > 0).all():
            raise RuntimeError("no row depends on one of the voltages")
        self._column_scale = sparse.diags_array(1 / column_sizes)
        self._j, c = j @ self._column_scale, c @ self._column_scale
        self._row_scale = 1 / np.sqrt(c.multiply(c).sum(axis=1))
        c = sparse.diags_array(self._row_scale) @ c
        # CᵀC changes neither d nor Z, and fills the diagonal where only exact rows see a voltage.
        matrix = sparse.block_array([[self._j.T @ self._j + c.T @ c, c.T], [c, None]], format="csc")
        self._factors = splu(matrix)
        self.unknowns = j.shape[1] - c.shape[0]

    def distance_to_minimum(self) -> float:
        """In standard deviations; 0 if it is within the tolerance of either those or of 1 pu."""
        right = np.r_[self._j.T @ self._errors.residuals, self._row_scale * self._exact.residuals]
        step = self._factors.solve(-right)[: len(self._free)]
        sigmas = float(np.linalg.norm(self._j @ step))
        largest_pu = abs(self._column_scale @ step).max(initial=0)
        return 0.0 if sigmas <= NEAR_MINIMUM_SIGMAS or largest_pu <= TOLERANCE_PU else sigmas

    def variances(self, functions: sparse.csr_array) -> Floats:
        """f·Z·fᵀ for each row f, a linear function of all the columns."""
        scaled = (functions[:, self._free] @ self._column_scale).toarray().T
        right = np.vstack([scaled, np.zeros((len(self._row_scale), scaled.shape[1]))])
        return (self._factors.solve(right) * right).sum(axis=0)
