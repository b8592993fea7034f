"""The judgement of a root, on the user's own polynomials rather than the lifted ones.

The solver meets each lifted equation to the tolerance ε. A term c·Π x^e of degree d inherits

    an error of at most ε·|c|·d·Π max(1, |x|)^e

from its factors, which is also what moving each variable by ε could change it by.
"""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.verify.status import Verdict, verdict

ROUNDING = 1e-15  # of each factor: a few units in the last place, however small the tolerance


def verify_root(
    polynomials: Sequence[Mapping[tuple[int, ...], float]],
    x: Floats,
    positive: Collection[int],
    tolerance: float,
    failure: str,
) -> Verdict:
    """`failure` is the solver's own account of it, and `positive` the variables that must be so."""
    if failure:
        return verdict(failure)
    for number, polynomial in enumerate(polynomials, start=1):
        with np.errstate(all="ignore"):
            value, sensitivity = _value_and_sensitivity(polynomial, x)
        allowance = tolerance + (tolerance + ROUNDING) * sensitivity
        if not abs(value) <= allowance < math.inf:
            return verdict(f"the solver's point is no root: polynomial {number} is {value:.3g}")
    for k in positive:
        if not x[k] > 0:
            return verdict(f"variable {k} of the solver's root is {x[k]:.3g}, not positive")
    return verdict()


def _value_and_sensitivity(
    polynomial: Mapping[tuple[int, ...], float], x: Floats
) -> tuple[float, float]:
    exponents = np.array(list(polynomial), dtype=int).reshape(len(polynomial), len(x))
    coefficients = np.array(list(polynomial.values()), dtype=float)
    terms = coefficients * (x**exponents).prod(axis=1)
    sizes = abs(coefficients) * (np.maximum(abs(x), 1) ** exponents).prod(axis=1)
    return float(terms.sum()), float(sizes @ exponents.sum(axis=1))
