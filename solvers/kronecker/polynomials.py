"""A root of any system of polynomials: lift them to A·(x⊗x) = 0, and iterate (section 3.6)."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.kronecker import lifting
from gridbound.solvers.kronecker.least_squares import System, Update, iterate

Polynomial = Mapping[tuple[int, ...], float]
"""Coefficients by the exponents of the variables."""


def find_root(
    polynomials: Sequence[Polynomial],
    start: Sequence[float],
    update: Update,
    positive: Sequence[int],
    tolerance: float,
    max_iterations: int,
) -> tuple[Floats, tuple[float, ...], str]:
    """The last x, the residual's norm at each iterate, and why x is no root, if it is none."""
    unbounded = np.full(len(start), np.inf)
    lifter = lifting.Lifter(start, -unbounded, unbounded)
    rows = [_lifted(lifter, polynomial) for polynomial in polynomials]
    no_objective: lifting.Quadratic = {}
    zeros = np.zeros(len(rows))
    program = lifter.builder([no_objective, *rows], zeros, zeros).to_program()
    count = program.functions.rows - 1
    system = System(
        a=program.functions.stacked(1 + np.arange(count), np.ones(count)),
        b=np.zeros(count),
        exact=np.zeros(count, dtype=bool),
        positive=np.array(positive, dtype=int),
    )
    fit = iterate(system, program.start.astype(float), update, tolerance, max_iterations)
    return fit.x[: len(start)], fit.residuals, fit.why_no_root()


def _lifted(lifter: lifting.Lifter, polynomial: Polynomial) -> lifting.Quadratic:
    monomials = []
    for exponents in polynomial:
        powers = [lifter.power(lifting.variable(k), e) for k, e in enumerate(exponents)]
        monomials.append(reduce(lifter.product, powers))
    return lifting.total(monomials, polynomial.values())
