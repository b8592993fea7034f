"""The factors of [[H, Jᵀ], [J, 0]] plus a diagonal, by condensing and by blocks.

`ldl_kernels.py` has the equations, and `ldl_plan.py` the order.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.linalg import lanes, ldl_kernels
from gridbound.solvers.linalg.ldl_pattern import INDEX
from gridbound.solvers.linalg.ldl_plan import LdlPlan
from gridbound.solvers.linalg.subtrees import allowed_threads, schedule
from gridbound.solvers.linalg.tiles import AREA


class BlockLdl:
    """The `plan` is for the entries of H's lower triangle, then of J, then of the diagonal."""

    def __init__(
        self, hessian: sparse.csr_array, jacobian: sparse.csr_array, plan: LdlPlan
    ) -> None:
        self._plan, self._primal = plan, hessian.shape[0]
        self._patterns = [
            (matrix.indptr.astype(INDEX), matrix.indices.astype(np.int32, copy=False).view(INDEX))
            for matrix in (hessian, jacobian)
        ]
        self._slots = np.split(plan.slots, [hessian.nnz, hessian.nnz + jacobian.nnz])
        self._stages = schedule(plan.blocks, plan.by_row, allowed_threads())
        size = plan.first_tile + AREA * len(plan.blocks.rows)
        self._values = lanes.empty(size // lanes.WIDTH).ravel()
        self._tiles = self._values[plan.first_tile :]
        self._weights = np.empty(hessian.shape[0] + jacobian.shape[0])
        self._block_weights = self._weights[len(plan.singles.starts) - 1 :]

    def factorise(self, hessian: Floats, jacobian: Floats, added: Floats) -> tuple[int, int]:
        """How many eigenvalues are positive, and how many negative."""
        plan, self._entries, self._added = self._plan, (hessian, jacobian), added
        self._values.fill(0)
        for slots, entries in zip(self._slots, (hessian, jacobian, added), strict=True):
            ldl_kernels.add_at(self._values, slots, entries)
        ldl_kernels.condense(plan.singles, plan.targets, self._values, self._weights)
        with ThreadPoolExecutor() as pool:
            for own, *others in self._stages:
                jobs = [pool.submit(self._factorise_columns, columns) for columns in others]
                self._factorise_columns(own)
                for job in jobs:
                    job.result()
        return ldl_kernels.inertia(self._weights)

    def _factorise_columns(self, columns: Ints) -> None:
        plan, factors = self._plan, (self._tiles, self._block_weights)
        scratch = np.empty(len(plan.blocks.starts), INDEX), np.empty(AREA)
        ldl_kernels.factorise_columns(plan.blocks, plan.by_row, columns, *factors, *scratch)

    def solve(self, right: Floats) -> Floats:
        plan, x = self._plan, right.copy()
        ldl_kernels.forward_singles(plan.singles, self._values, x)
        of_blocks = x[plan.members]
        ldl_kernels.solve_blocks(plan.blocks, self._tiles, self._block_weights, of_blocks)
        x[plan.members] = of_blocks
        ldl_kernels.back_singles(plan.singles, self._values, x)
        return x

    def times(self, vector: Floats) -> Floats:
        """The product with the whole matrix that was factorised."""
        product = self._added * vector
        for first, pattern, entries in zip(
            (0, self._primal), self._patterns, self._entries, strict=True
        ):
            ldl_kernels.add_product(first, *pattern, entries, vector, product)
        return product
