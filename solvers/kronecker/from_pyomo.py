"""Solve a Pyomo model whose terms are quadratic, or can be lifted to be."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr, value

from gridbound.cases.errors import InputError
from gridbound.solvers.algebraic.compiled import compile_model
from gridbound.solvers.algebraic.program import Program
from gridbound.solvers.algebraic.run import ACCEPTABLE, FAILED, OPTIMAL, Run, ending_without_search
from gridbound.solvers.algebraic.solution import Solution
from gridbound.solvers.kronecker import lifting
from gridbound.solvers.kronecker.central_path import PathSettings, ProgramOptimum, minimise
from gridbound.solvers.kronecker.lifting import Lifter, Quadratic
from gridbound.solvers.kronecker.program import QuadraticProgram
from gridbound.solvers.optimisation.iteration import Iteration
from gridbound.solvers.optimisation.settings import settings_from


class Extractor:
    """Walks each expression once, and gives it as a quadratic in the lifted variables."""

    def __init__(self, program: Program) -> None:
        self._program = program
        free = [variable for variable in program.compiled.variables if not variable.fixed]
        self._index = {id(variable): k for k, variable in enumerate(free)}
        self._lifter = Lifter(
            program.start.clip(program.low, program.high).tolist(), program.low, program.high
        )
        self._known: dict[int, tuple[Any, Quadratic]] = {}
        self._component: Any = None

    def quadratic_program(self) -> QuadraticProgram:
        program, objective = self._program, self._program.compiled.objective
        rows: list[Quadratic] = [{}]
        if objective is not None:
            rows[0] = lifting.total([self._row(objective, objective.expr)], [program.sign])
        for row in program.live.tolist():
            constraint = program.compiled.constraints[row]
            rows.append(self._row(constraint, constraint.to_bounded_expression()[1]))
        return self._lifter.builder(
            rows, program.row_low[program.live], program.row_high[program.live]
        ).to_program()

    def _row(self, component: Any, expression: Any) -> Quadratic:
        self._component = component
        try:
            row = self._convert(expression)
        except InputError:
            raise
        except (RecursionError, ArithmeticError, ValueError) as error:
            raise InputError(f"{component.name}: it cannot be made quadratic: {error}") from None
        if not all(map(math.isfinite, row.values())):
            raise InputError(f"{component.name}: one of its coefficients is NaN or infinite")
        return row

    def _convert(self, node: Any) -> Quadratic:
        if node.__class__ in native_numeric_types:
            return lifting.constant(node)
        if id(node) in self._index:
            return lifting.variable(self._index[id(node)])
        if not node.is_expression_type() or not node.is_potentially_variable():
            # A variable that the rows do not list is fixed, or has the coefficient 0 throughout.
            return lifting.constant(value(node, exception=False) or 0)
        if id(node) not in self._known:
            self._known[id(node)] = node, self._operation(node)
        return self._known[id(node)][1]

    def _operation(self, node: Any) -> Quadratic:
        lifter = self._lifter
        if node.is_named_expression_type():
            return self._convert(node.expr)
        if isinstance(node, numeric_expr.SumExpression):
            return lifting.total(map(self._convert, node.args))
        if isinstance(node, numeric_expr.NegationExpression):
            return lifting.total([self._convert(node.args[0])], [-1])
        if isinstance(node, numeric_expr.ProductExpression):
            return lifter.product(*map(self._convert, node.args))
        if isinstance(node, numeric_expr.DivisionExpression):
            return lifter.quotient(*map(self._convert, node.args))
        if node.is_fixed():
            return lifting.constant(value(node))
        if node.getname() == "sqrt":
            return lifter.root(self._convert(node.args[0]))
        if isinstance(node, numeric_expr.PowExpression):
            base, exponent = map(self._convert, node.args)
            power = float(lifter.value(exponent))
            is_constant = lifting.degree(exponent) == 0
            if is_constant and power.is_integer():
                return lifter.power(base, int(power))
            if is_constant and (2 * power).is_integer():
                return lifter.power(lifter.root(base), int(2 * power))
        raise InputError(
            f"{self._component.name}: {node.getname()}() cannot be made quadratic. The Kronecker "
            "solver takes polynomials, quotients and square roots; state an OPF in the "
            "rectangular formulation"
        )


def run_kronecker(
    model: Any,
    options: Mapping[str, Any] | None = None,
    *,
    warm_start: bool = False,
    on_iteration: Callable[[Iteration], None] | None = None,
) -> Run:
    """Solve from the variables' values. The model keeps them until the solution is loaded."""
    if warm_start:
        raise InputError(
            "the Kronecker solver has no warm start; it begins at the variables' values"
        )
    began, settings = time.perf_counter(), settings_from(PathSettings, "kronecker", options)
    program = Program(compile_model(model))
    quadratic = Extractor(program).quadratic_program()
    compiled = time.perf_counter()
    history: tuple[Iteration, ...] = ()
    if ending := ending_without_search(program):
        code, message, solution = ending
    else:
        with np.errstate(over="ignore", invalid="ignore"):  # it then fails, and says so
            optimum = minimise(quadratic, settings, on_iteration)
        code, message, solution = _ending(program, optimum)
        history = tuple(
            step._replace(objective=program.sign * step.objective) for step in optimum.history
        )
    return Run(
        code,
        message,
        solution,
        history,
        {"compile": compiled - began, "solve": time.perf_counter() - compiled},
        program.warnings,
    )


def _ending(program: Program, optimum: ProgramOptimum) -> tuple[int, str, Solution]:
    """In the model's own variables and rows, which come before the lifted ones."""
    size = len(program.start)
    x, of_bounds = np.nan_to_num(optimum.x[:size]), optimum.bound_multipliers[:size]
    of_rows = optimum.rho[1 : 1 + len(program.live)]
    solution = Solution.of(program, x, of_rows, (-of_bounds).clip(min=0), of_bounds.clip(min=0))
    if optimum.failure:
        return FAILED, optimum.failure, solution
    return ACCEPTABLE if optimum.is_rough else OPTIMAL, "A local optimum was found.", solution
