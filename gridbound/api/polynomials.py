"""Any system of polynomial equations, by the Kronecker least squares of section 3."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from gridbound.cases.errors import InputError, require_at_least, require_choice
from gridbound.results.result import NOTEBOOK
from gridbound.solvers.kronecker import least_squares, lifting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = {
    "line-search": least_squares.line_search,
    "direct": least_squares.direct,
    "interior-point": least_squares.line_search,
    "als": least_squares.alternating,
    "modified-als": least_squares.modified_alternating,
}


@dataclass(frozen=True)
class PolynomialResult:
    """`x` is a root only if `solved`.

    `residuals` has the two-norm at the start and after each step.
    """

    x: tuple[float, ...]
    solved: bool
    residuals: tuple[float, ...]

    def plot(self) -> "Figure":
        """The residuals by iteration."""
        return import_module(NOTEBOOK).figure_of_residuals(self.residuals)


def solve_polynomials(
    polynomials: Sequence[Mapping[tuple[int, ...], float]],
    start: Sequence[float],
    *,
    method: str = "line-search",
    positive: Iterable[int] = (),
    tolerance: float = 1e-10,
    max_iterations: int = 100,
) -> PolynomialResult:
    """Find where all the polynomials vanish. Each maps exponents to a coefficient.

    x³ − 5x is {(3,): 1, (1,): -5}. The method "interior-point" keeps the variables listed in
    `positive` above zero.
    """
    require_choice("method", method, METHODS)
    size, kept = len(start), np.array(list(positive), dtype=int)
    if len(kept) and (
        method != "interior-point" or not all(0 <= k < size and start[k] > 0 for k in kept)
    ):
        raise InputError(
            "positive variables need the method 'interior-point', and a start above zero"
        )
    if not polynomials or not np.isfinite(start).all():
        raise InputError("there must be at least one polynomial, and a finite start")
    lifter, rows = lifting.Lifter(start, [-np.inf] * size, [np.inf] * size), []
    for number, polynomial in enumerate(polynomials, start=1):
        for exponents in polynomial:
            if np.shape(exponents) != (size,):
                raise InputError(
                    f"polynomial {number}: {exponents!r} is not one exponent for each of {size} "
                    "variables"
                )
            for exponent in exponents:
                require_at_least(f"polynomial {number}: an exponent", exponent, 0)
        powers = (
            [lifter.power(lifting.variable(k), e) for k, e in enumerate(exponents)]
            for exponents in polynomial
        )
        rows.append(
            lifting.total(
                (reduce(lifter.product, factors) for factors in powers), polynomial.values()
            )
        )
    program = lifter.builder([{}, *rows], np.zeros(len(rows)), np.zeros(len(rows))).to_program()
    equations = np.arange(1, program.functions.rows)
    system = least_squares.System(
        program.functions.stacked(equations, np.ones(len(equations))),
        0.0 * equations,
        equations < 0,
        kept,
    )
    fit = least_squares.iterate(
        system, program.start.astype(float), METHODS[method], tolerance, max_iterations
    )
    return PolynomialResult(tuple(fit.x[:size].tolist()), fit.is_root, fit.residuals)
