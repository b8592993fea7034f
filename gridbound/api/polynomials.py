"""Any system of polynomial equations, by the Kronecker least squares of section 3."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from gridbound.cases.errors import InputError, require_at_least, require_choice
from gridbound.results.polynomials import PolynomialResult, polynomial_result
from gridbound.solvers.kronecker import least_squares
from gridbound.solvers.kronecker.polynomials import Polynomial, find_root
from gridbound.verify.polynomials import verify_root


@dataclass(frozen=True)
class RootMethod:
    """Its step, and whether that can keep variables above zero."""

    update: least_squares.Update
    keeps_positive: bool = False


METHODS = {
    "line-search": RootMethod(least_squares.line_search),
    "direct": RootMethod(least_squares.direct),
    "interior-point": RootMethod(least_squares.line_search, keeps_positive=True),
    "als": RootMethod(least_squares.alternating),
    "modified-als": RootMethod(least_squares.modified_alternating),
}


def solve_polynomials(
    polynomials: Sequence[Mapping[tuple[int, ...], float]],
    start: Sequence[float],
    *,
    method: str = "line-search",
    positive: Iterable[int] = (),
    tolerance: float = 1e-10,
    max_iterations: int = 100,
) -> PolynomialResult:
    """Find where all the polynomials vanish.

    Args:
        polynomials: Each maps the exponents of the variables to a coefficient, so that x³ − 5x is
            `{(3,): 1, (1,): -5}`.
        start: A first value for each variable.
        method: "line-search" (the default), "direct", "interior-point", "als" or "modified-als".
        positive: The positions, from 0, of variables that "interior-point" keeps above zero.
        tolerance: For the largest residual of the lifted equations; 1e-10 by default.
        max_iterations: 100 by default.

    Returns:
        The last point, and whether the verifier confirms it as a root.
    """
    require_choice("method", method, METHODS)
    require_at_least("max_iterations", max_iterations, 0)
    if not 0 <= tolerance < math.inf:
        raise InputError(f"the tolerance must be finite and not negative, but it is {tolerance}")
    if not polynomials or not len(start) or not np.isfinite(start).all():
        raise InputError("there must be at least one polynomial, and a finite start")
    for number, polynomial in enumerate(polynomials, start=1):
        _require_polynomial(f"polynomial {number}", polynomial, len(start))
    declared, kept = METHODS[method], list(positive)
    start_is_positive = all(0 <= k < len(start) and start[k] > 0 for k in kept)
    if kept and not (declared.keeps_positive and start_is_positive):
        raise InputError(
            "positive variables need the method 'interior-point', and a start above zero"
        )
    x, residuals, failure = find_root(
        polynomials, start, declared.update, kept, tolerance, max_iterations
    )
    judged = verify_root(polynomials, x, kept, tolerance, failure)
    return polynomial_result(judged, tuple(x.tolist()), residuals)


def _require_polynomial(name: str, polynomial: Polynomial, variables: int) -> None:
    for exponents, coefficient in polynomial.items():
        if np.shape(exponents) != (variables,):
            raise InputError(
                f"{name}: {exponents!r} is not one exponent for each of {variables} variables"
            )
        for exponent in exponents:
            require_at_least(f"{name}: an exponent", exponent, 0)
        if not (isinstance(coefficient, Real) and math.isfinite(coefficient)):
            raise InputError(f"{name}: the coefficient {coefficient!r} is not a finite real number")
