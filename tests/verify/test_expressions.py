import math

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbound.verify.expressions import FUNCTIONS, ExpressionTape


def point(x=0.3, y=1.7):
    model = pyo.ConcreteModel()
    model.x, model.y, model.fixed = (pyo.Var(initialize=value) for value in (x, y, -2.0))
    model.fixed.fix()
    model.k = pyo.Param(initialize=1.5, mutable=True)
    model.shared = pyo.Expression(expr=model.x * model.y)
    return model


def assert_as_pyomo_and_differences(expression):
    tape, step = ExpressionTape(), 1e-6
    assert tape.value(expression) == pytest.approx(pyo.value(expression), rel=1e-12)
    assert tape.variables
    for variable, slope in zip(tape.variables, tape.gradient([(1, expression)]), strict=True):
        middle, values = variable.value, []
        for moved in (middle + step, middle - step):
            variable.value = moved
            values.append(pyo.value(expression))
        variable.value = middle
        assert slope == pytest.approx((values[0] - values[1]) / (2 * step), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function(name):
    m = point()
    assert_as_pyomo_and_differences(getattr(pyo, name)(m.y if name == "acosh" else m.shared))


@given(st.floats(0.2, 2), st.floats(0.2, 2))
def test_each_operation(x, y):
    m = point(x, y)
    assert_as_pyomo_and_differences(
        m.shared**2 / (m.k + m.shared) - m.x**m.y + 2**-m.x + abs(m.fixed) * m.y + (m.k + 1) * m.x
    )


def test_a_deep_expression():
    m = point()
    nested = m.x
    for _ in range(5000):
        nested = 1.0001 * (nested + m.k - 1.5)
    tape = ExpressionTape()
    assert tape.value(nested) == pytest.approx(0.3 * 1.0001**5000)
    assert tape.gradient([(1, nested)]) == pytest.approx([1.0001**5000])


def test_what_is_undefined_is_nan():
    m, tape = point(x=0.0), ExpressionTape()
    root, kink = pyo.sqrt(m.x), abs(m.y)
    assert math.isnan(tape.value(1 / m.x)) and math.isnan(tape.value(pyo.log(-m.y)))
    assert (tape.value(root), tape.value(kink)) == (0, 1.7)
    assert all(map(math.isnan, tape.gradient([(1, root), (1, kink)])))
    assert tape.gradient([(0, root), (0, kink)]) == [0, 0]
