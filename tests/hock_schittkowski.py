"""Small nonlinear programs with known optima, for any solver of Pyomo models."""

import math

import pyomo.environ as pyo
from pyomo.environ import cos, exp, log, sin

FREE = (None, None)
# Hock and Schittkowski, Test Examples for Nonlinear Programming Codes, 1981:
# start, bounds, (objective, constraints) and the optimal value.
PROBLEMS = {
    1: ([-2, 1], [FREE, (-1.5, None)], lambda a, b: (100 * (b - a**2) ** 2 + (1 - a) ** 2, []), 0),
    5: (
        [0, 0],
        [(-1.5, 4), (-3, 3)],
        lambda a, b: (sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1, []),
        -math.sqrt(3) / 2 - math.pi / 3,
    ),
    6: ([-1.2, 1], [FREE] * 2, lambda a, b: ((1 - a) ** 2, [10 * (b - a**2) == 0]), 0),
    7: (
        [2, 2],
        [FREE] * 2,
        lambda a, b: (log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 == 4]),
        -math.sqrt(3),
    ),
    9: (
        [0, 0],
        [FREE] * 2,
        lambda a, b: (sin(math.pi * a / 12) * cos(math.pi * b / 16), [4 * a == 3 * b]),
        -0.5,
    ),
    14: (
        [2, 2],
        [FREE] * 2,
        lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, [a**2 / 4 + b**2 <= 1, a - 2 * b == -1]),
        9 - 2.875 * math.sqrt(7),
    ),
    34: (
        [0, 1.05, 2.9],
        [(0, 100), (0, 100), (0, 10)],
        lambda a, b, c: (-a, [b >= exp(a), c >= exp(b)]),
        -math.log(math.log(10)),
    ),
    37: (
        [10, 10, 10],
        [(0, 42)] * 3,
        lambda a, b, c: (-a * b * c, [(0, a + 2 * b + 2 * c, 72)]),
        -3456,
    ),
    64: (
        [1, 1, 1],
        [(1e-5, None)] * 3,
        lambda a, b, c: (
            5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c,
            [4 / a + 32 / b + 120 / c <= 1],
        ),
        6299.842428,
    ),
    71: (
        [1, 5, 5, 1],
        [(1, 5)] * 4,
        lambda a, b, c, d: (
            a * d * (a + b + c) + c,
            [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40],
        ),
        17.0140173,
    ),
    110: (
        [9] * 10,
        [(2.001, 9.999)] * 10,
        lambda *x: (sum(log(v - 2) ** 2 + log(10 - v) ** 2 for v in x) - math.prod(x) ** 0.2, []),
        -45.77846971,
    ),
}


def hock_schittkowski(number):
    start, bounds, statement, _ = PROBLEMS[number]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(start)), initialize=dict(enumerate(start)), bounds=lambda _, k: bounds[k]
    )
    objective, relations = statement(*model.x.values())
    model.objective = pyo.Objective(expr=objective)
    model.rows = pyo.Constraint(range(len(relations)), rule=dict(enumerate(relations)))
    return model
