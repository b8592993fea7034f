"""The bridge's values against Pyomo's own, and its derivatives against finite differences."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from gridbound.solvers.algebraic.compiled import compile_model
from gridbound.solvers.algebraic.program import Program

# Each keeps its argument inside the function's domain.
UNARY = {
    **{name: getattr(pyo, name) for name in ("sin", "cos", "atan", "tanh", "asinh")},
    **{
        name: lambda u, name=name: getattr(pyo, name)(0.8 * pyo.sin(u))
        for name in ("exp", "tan", "asin", "acos", "atanh", "sinh", "cosh")
    },
    **{
        name: lambda u, name=name: getattr(pyo, name)(2.5 + pyo.cos(u))
        for name in ("log", "log10", "sqrt", "acosh")
    },
    "negate": lambda u: -u,
    "square": lambda u: u**2,
    "cube": lambda u: pyo.sin(u) ** 3,
    "root": lambda u: (1 + u**2) ** 0.3,
    "inverse": lambda u: (2 + pyo.sin(u)) ** -2,
    "base": lambda u: 1.7 ** pyo.sin(u),
}
BINARY = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / (2 + pyo.cos(b)),
    "power": lambda a, b: (2 + pyo.sin(a)) ** pyo.cos(b),
}
trees = st.recursive(
    st.sampled_from([0, 1, 2, 3, "fixed", "parameter", "named", 0.7]),
    lambda inner: (
        st.tuples(st.sampled_from(sorted(UNARY)), inner)
        | st.tuples(st.sampled_from(sorted(BINARY)), inner, inner)
        | st.lists(inner, min_size=9, max_size=11)
    ),
    max_leaves=25,
)


def small_model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), initialize=dict(enumerate([0.3, -0.7, 0.9, 0.45])))
    model.fixed = pyo.Var(initialize=0.6)
    model.fixed.fix()
    model.parameter = pyo.Param(initialize=-0.4, mutable=True)
    model.named = pyo.Expression(expr=model.x[0] * model.x[1] + 1)
    model.rows = pyo.ConstraintList()
    return model


def expression(model, tree):
    if isinstance(tree, list):
        return sum(expression(model, branch) for branch in tree) / 5
    if isinstance(tree, tuple):
        return (UNARY | BINARY)[tree[0]](*(expression(model, branch) for branch in tree[1:]))
    return model.x[tree] if isinstance(tree, int) else getattr(model, str(tree), tree)


def assert_exact(model):
    program = Program(compile_model(model))
    variables = [v for v in program.compiled.variables if not v.fixed]
    x, rows = program.start, list(model.rows.values())
    multipliers = np.linspace(0.5, -1.5, len(rows))

    def by_pyomo(at):
        for variable, value in zip(variables, at, strict=True):
            variable.value = value
        return np.array([pyo.value(model.objective), *(pyo.value(row.body) for row in rows)])

    def jacobian(at):
        matrix = sparse.coo_array(
            (program.jacobian(at), program.jacobianstructure()), shape=(len(rows), len(x))
        )
        return np.vstack([program.gradient(at), matrix.toarray()])

    def differences(function):
        return np.array(
            [(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
        ).T

    close = {"rel": 1e-5, "abs": 1e-6}
    assert np.r_[program.objective(x), program.constraints(x)] == pytest.approx(by_pyomo(x))
    assert jacobian(x) == pytest.approx(differences(by_pyomo), **close)
    hessian = sparse.coo_array(
        (program.hessian(x, multipliers, 0.8), program.hessianstructure()), shape=(len(x),) * 2
    )
    expected = differences(lambda at: np.r_[0.8, multipliers] @ jacobian(at))
    assert hessian.toarray() == pytest.approx(np.tril(expected), **close)


@settings(max_examples=200)
@given(st.lists(trees, min_size=2, max_size=4))
def test_random_expressions(forest):
    model = small_model()
    model.objective = pyo.Objective(expr=expression(model, forest[0]) + model.x[0])
    for tree in forest[1:]:
        model.rows.add(expression(model, tree) + model.x[1] <= 1)
    assert_exact(model)
    model.parameter, model.fixed.value = 0.9, -0.2
    assert_exact(model)


@pytest.mark.parametrize("name", UNARY)
def test_each_function(name):
    model = small_model()
    model.objective = pyo.Objective(expr=UNARY[name](model.x[0] * model.x[1]))
    model.rows.add(UNARY[name](model.x[2] - model.x[0]) <= 1)
    assert_exact(model)


def test_a_deep_nest_and_nested_long_sums():
    model = small_model()
    nest = model.x[0]
    for depth in range(60):
        nest = pyo.sin(nest) + 0.1 * model.x[depth % 4]
    inner = sum(pyo.sin(k * model.x[k % 4]) for k in range(12))
    model.objective = pyo.Objective(expr=nest**2)
    model.rows.add(sum(pyo.cos(inner / k) for k in range(1, 12)) ** 2 <= 1)
    assert_exact(model)


@pytest.mark.parametrize("exponent", [0, 1, 2])
def test_a_mutable_exponent_at_zero(exponent):
    model = small_model()
    model.x[0], model.parameter = 0, exponent
    model.objective = pyo.Objective(expr=model.x[0] ** model.parameter + model.x[1] ** 2)
    model.rows.add(model.x[0] <= 1)
    assert_exact(model)


def test_the_hessian_of_a_separable_sum_is_diagonal():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(500), initialize=1)
    model.weight = pyo.Param(initialize=2, mutable=True)
    model.objective = pyo.Objective(expr=model.weight * sum(pyo.exp(x) for x in model.x.values()))
    rows, columns = Program(compile_model(model)).hessianstructure()
    assert rows.tolist() == columns.tolist() == list(range(500))
