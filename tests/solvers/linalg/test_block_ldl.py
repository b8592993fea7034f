"""The factorisation by blocks, against dense LAPACK."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

from gridbound.solvers.linalg import subtrees, symmetric
from gridbound.solvers.linalg.block_ldl import BlockLdl
from gridbound.solvers.linalg.scalar_ldl import ScalarLdl
from gridbound.solvers.linalg.symmetric import Partition, analyse


@pytest.fixture(autouse=True, scope="module")
def blocks_at_any_size():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(symmetric, "FEWEST_BLOCKS", 1)
        yield


def pieces(whole, primal):
    """H's lower triangle with a diagonal of zeros, J, and the diagonal."""
    hessian = sparse.csr_array(np.tril(whole[:primal, :primal], -1) + np.eye(primal))
    hessian.data[hessian.indptr[1:] - 1] = 0
    return hessian, sparse.csr_array(whole[primal:, :primal]), np.diag(whole).copy()


def factorised(whole, primal, partition):
    hessian, jacobian, diagonal = pieces(whole, primal)
    factors = BlockLdl(hessian, jacobian, analyse(hessian, jacobian, partition).plan)
    return factors, factors.factorise(hessian.data, jacobian.data, diagonal)


def random_saddle(seed, blocks, singles, density):
    """Indefinite, with zeros on the blocks' diagonals, so that each needs its pivoting."""
    random, size = np.random.default_rng(seed), 4 * blocks + singles
    primal = 2 * blocks + singles // 2
    variables, rows = random.permutation(primal), primal + random.permutation(size - primal)
    members = np.c_[variables[: 2 * blocks].reshape(-1, 2), rows[: 2 * blocks].reshape(-1, 2)]
    rest = random.permutation(np.r_[variables[2 * blocks :], rows[2 * blocks :]])
    is_entry = random.random((size, size)) < density
    for own in members:
        is_entry[np.ix_(own, own)] = True
    is_entry[primal:, primal:] = False
    lower = np.tril(is_entry * random.normal(size=(size, size)), -1)
    whole = lower + lower.T
    whole[rest, rest] = random.choice([-1, 1], singles) * random.uniform(1, 3, singles)
    return whole, primal, Partition(rest, members)


@settings(max_examples=100, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(0, 20), st.floats(0, 0.4))
def test_solution_inertia_and_product_are_lapacks(seed, blocks, singles, density):
    whole, primal, partition = random_saddle(seed, blocks, singles, density)
    eigenvalues = np.linalg.eigvalsh(whole)
    assume(abs(eigenvalues).min() > 1e-3)
    factors, inertia = factorised(whole, primal, partition)
    assert inertia == ((eigenvalues > 0).sum(), (eigenvalues < 0).sum())
    right = np.random.default_rng(seed).normal(size=len(whole))
    expected = np.linalg.solve(whole, right)
    assert factors.solve(right) == pytest.approx(expected, abs=1e-6 * abs(expected).max())
    assert factors.times(right) == pytest.approx(whole @ right)


def test_the_scalar_factors_are_lapacks_too():
    whole, primal, _ = random_saddle(0, 3, 10, 0.2)
    np.fill_diagonal(whole, np.where(np.arange(len(whole)) < primal, 9.0, -1.0))
    hessian, jacobian, diagonal = pieces(whole, primal)
    factors, right = ScalarLdl(hessian, jacobian), np.arange(len(whole), dtype=float)
    inertia = factors.factorise(hessian.data, jacobian.data, diagonal)
    assert inertia[0] == (np.linalg.eigvalsh(whole) > 0).sum() == len(whole) - inertia[1]
    assert factors.solve(right) == pytest.approx(np.linalg.solve(whole, right))
    assert factors.times(right) == pytest.approx(whole @ right)


def test_a_binding_limit_between_two_blocks_keeps_the_residual_small():
    """Its weight of 1e10 enters both. With their inverses the residual would be that of 1e20."""
    whole, primal, partition = random_saddle(1, 2, 0, 0.5)
    slope = np.random.default_rng(1).normal(size=primal)
    whole[:primal, :primal] += 1e10 * np.outer(slope, slope)
    factors, _ = factorised(whole, primal, partition)
    right = whole @ np.ones(8)
    assert whole @ factors.solve(right) == pytest.approx(right, rel=0, abs=1e-3)


@pytest.mark.parametrize("spoiled", [0.0, np.nan])
@pytest.mark.parametrize("among", Partition._fields)
def test_a_singular_matrix_has_no_full_inertia(spoiled, among):
    whole, primal, partition = random_saddle(2, 3, 6, 0.2)
    unknown = getattr(partition, among).flat[0]
    whole[unknown], whole[:, unknown] = 0, 0
    whole[unknown, unknown] = spoiled
    assert sum(factorised(whole, primal, partition)[1]) < len(whole)


def test_a_dense_row_is_not_condensed():
    whole, primal, partition = random_saddle(3, 40, 2, 0.0)
    assert analyse(*pieces(whole, primal)[:2], partition).plan
    whole[partition.singles.max(), :primal] = 1
    assert analyse(*pieces(whole, primal)[:2], partition).plan is None


def test_an_analysis_is_reused_only_for_its_own_pattern():
    whole, primal, partition = random_saddle(4, 5, 6, 0.1)
    first = analyse(*pieces(whole, primal)[:2], partition)
    assert analyse(*pieces(2 * whole, primal)[:2], partition, first) is first
    assert analyse(*pieces(whole + 1, primal)[:2], partition, first) is not first


@pytest.mark.parametrize("threads", [2, 3])
def test_the_threads_change_no_bit(monkeypatch, threads):
    system = random_saddle(5, 150, 100, 0.002)
    right = np.ones(len(system[0]))
    alone, inertia = factorised(*system)
    monkeypatch.setattr(subtrees, "LEAST_WORK", 0)
    monkeypatch.setattr(subtrees, "cores", lambda: threads)
    for name in subtrees.THREAD_LIMITS:
        monkeypatch.delenv(name, raising=False)
    shared, shared_inertia = factorised(*system)
    assert [max(map(len, factors._stages)) for factors in (alone, shared)] == [1, threads]
    assert shared_inertia == inertia and (shared.solve(right) == alone.solve(right)).all()


def test_a_worker_or_the_environment_forbids_threads(monkeypatch):
    monkeypatch.setattr(subtrees, "cores", lambda: 2)
    for name in subtrees.THREAD_LIMITS:
        monkeypatch.setenv(name, "")
    assert subtrees.allowed_threads() == 2
    with ThreadPoolExecutor() as pool:
        assert pool.submit(subtrees.allowed_threads).result() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert subtrees.allowed_threads() == 1
