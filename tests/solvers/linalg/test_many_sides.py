import numpy as np
import pytest
from scipy import sparse

from gridbound.solvers.linalg.many_sides import CompiledFactors, Factors


@pytest.mark.parametrize("kind", [Factors, CompiledFactors])
@pytest.mark.parametrize("sides", [1, 16, 37])
def test_solves_agree_with_dense_ones_and_report_their_residual(kind, sides):
    random = np.random.default_rng(sides)
    scattered = random.normal(size=(40, 40)) * (random.random((40, 40)) < 0.1)
    matrix = random.permutation(scattered + 3 * np.eye(40))  # so that the pivots must be sought
    factors, b = kind(sparse.csc_array(matrix)), random.normal(size=(40, sides))
    assert factors.solve(b) == pytest.approx(np.linalg.solve(matrix, b), abs=1e-10)
    x, residual = factors.adjoint(b)
    assert x == pytest.approx(np.linalg.solve(matrix.T, b), abs=1e-10)
    assert np.array_equal(x, factors.solve_transposed(b))
    assert residual.shape == (sides,) and (residual > 0).all() and (residual < 1e-11).all()
