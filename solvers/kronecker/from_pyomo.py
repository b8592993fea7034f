"""Solve a Pyomo model whose terms are quadratic, or can be lifted to be."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr, value

from gridbound.cases.errors import InputError
from gridbound.solvers.algebraic.compiled import compile_model
from gridbound.solvers.algebraic.program import Program
from gridbound.solvers.algebraic.run import ACCEPTABLE, FAILED, LOCALLY_INFEASIBLE, OPTIMAL, Run
from gridbound.solvers.algebraic.solution import Solution
from gridbound.solvers.kronecker import lifting
from gridbound.solvers.kronecker.central_path import Settings, minimise
from gridbound.solvers.kronecker.lifting import Lifter, Quadratic
from gridbound.solvers.kronecker.program import QuadraticProgram
from gridbound.solvers.optimisation.iteration import Iteration
from gridbound.solvers.optimisation.settings import settings_from


class Extractor:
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
        rows = [
            {}
            if objective is None
            else lifting.total([self._row(objective, objective.expr)], [program.sign])
        ]
        for row in program.live.tolist():
            constraint = program.compiled.constraints[row]
            rows.append(self._row(constraint, constraint.to_bounded_expression()[1]))
        return self._lifter.builder(
            rows, program.row_low[program.live], program.row_high[program.live]
        ).to_program()

    def _row(self, component: Any, expression: Any) -> Quadratic:
        self._component = component
        try:
            return self._convert(expression)
        except (RecursionError, ZeroDivisionError) as error:
            raise InputError(f"{component.name}: it cannot be made quadratic: {error}") from None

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
            if not lifting.degree(exponent) and (2 * power).is_integer():
                return (
                    lifter.power(base, int(power))
                    if power.is_integer()
                    else lifter.power(lifter.root(base), int(2 * power))
                )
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
    began, settings = time.perf_counter(), settings_from(Settings, "kronecker", options)
    program = Program(compile_model(model))
    quadratic = Extractor(program).quadratic_program()
    compiled = time.perf_counter()
    history: tuple[Iteration, ...] = ()
    if contradiction := program.contradiction():
        code, message, solution = LOCALLY_INFEASIBLE, contradiction, Solution.at_start(program)
    elif not program.free.any():
        code, message, solution = OPTIMAL, "No variable is free.", Solution.at_start(program)
    else:
        optimum = minimise(quadratic, settings, on_iteration)
        size = len(program.start)
        code = FAILED if optimum.failure else ACCEPTABLE if optimum.is_rough else OPTIMAL
        message, pressure = optimum.failure or "A local optimum was found.", optimum.pressure[:size]
        multipliers = (
            optimum.rho[1 : 1 + len(program.live)],
            (-pressure).clip(min=0),
            pressure.clip(min=0),
        )
        solution = Solution.of(program, np.nan_to_num(optimum.x[:size]), *multipliers)
        history = tuple(
            step._replace(objective=program.sign * step.objective) for step in optimum.history
        )
    return Run(
        code,
        message,
        solution,
        history,
        {"compile": compiled - began, "solve": time.perf_counter() - compiled},
    )
