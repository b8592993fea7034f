"""A point that is no root is rejected, whatever the solver says of it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridbound as gb
from gridbound.solvers.kronecker import lifting, polynomials

# x·y = 2 and x − y = 1 has the roots (2, 1) and (−1, −2).
SYSTEM = [{(1, 1): 1, (0, 0): -2}, {(1, 0): 1, (0, 1): -1, (0, 0): -1}]


def claim(monkeypatch, x):
    honest = polynomials.iterate
    monkeypatch.setattr(
        polynomials, "iterate", lambda *given: replace(honest(*given), x=np.array(x), is_root=True)
    )


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([2 + 1e-7, 1], "polynomial 1 is 1e-07"),
        ([1, 2], "polynomial 2 is -2"),
        ([np.nan, 1], "polynomial 1 is nan"),
        ([1e200, 1e200], "polynomial 1 is inf"),
        ([-1, -2], "variable 0 of the solver's root is -1"),
    ],
)
def test_a_wrong_root_is_rejected(monkeypatch, x, cause):
    claim(monkeypatch, x)
    result = gb.solve_polynomials(SYSTEM, [5, 0.1], method="interior-point", positive=[0, 1])
    assert not result.solved and cause in result.message


def test_a_root_of_a_wrong_lifting_is_rejected(monkeypatch):
    honest = lifting.Lifter.power
    monkeypatch.setattr(lifting.Lifter, "power", lambda own, x, k: honest(own, x, min(k, 2)))
    result = gb.solve_polynomials([{(3,): 1, (0,): -8}], [3])
    assert result.residuals[-1] < 1e-9 and not result.solved


@given(st.floats(0.1, 30), st.integers(1, 7), st.sampled_from([1e-4, 1e-10]))
def test_every_root_that_the_solver_finds_is_accepted(root, degree, tolerance):
    system = [{(degree,): 1, (0,): -(root**degree)}]
    result = gb.solve_polynomials(system, [1.1 * root], tolerance=tolerance)
    assert result.solved or "which is no solution" in result.message


@pytest.mark.parametrize(
    ("system", "start", "options", "cause"),
    [
        ([{(1,): np.nan}], [1], {}, "polynomial 1: the coefficient nan"),
        ([{(1,): 1j}], [1], {}, "not a finite real number"),
        ([{(): 1}], [], {}, "a finite start"),
        ([{(1,): 1}], [1], {"tolerance": np.inf}, "the tolerance must be finite"),
        ([{(1,): 1}], [1], {"max_iterations": -1}, "max_iterations"),
    ],
)
def test_bad_input_is_named(system, start, options, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.solve_polynomials(system, start, **options)
