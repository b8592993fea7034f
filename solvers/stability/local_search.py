"""The local search of section 4: each unit's output up or down by a step."""

import itertools

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.stability.dispatches import Dispatches, Fitness

ALL_COMBINATIONS_UP_TO = 4  # units; the paper's 3ⁿ neighbours are too many for more
MOST_MOVES = 100
LEAST_GAIN_PU = 1e-6
SAME_DIGITS = 12  # neighbours that balance to the same outputs are tried once


def local_search(
    problem: Dispatches,
    fitness: Fitness,
    x: Floats,
    steps: Floats,
    rng: np.random.Generator,
    most_moves: int = MOST_MOVES,
) -> tuple[Floats, float]:
    """With each step in turn, go to the best neighbour while it is better."""
    fit = float(fitness(x[None], -np.inf)[0])
    for step in steps:
        for _ in range(most_moves):
            around = (x + step * _moves(len(x), rng)).clip(0, problem.high)
            around = np.unique(problem.balanced(around)[0].round(SAME_DIGITS), axis=0)
            if (fits := fitness(around, fit)).max() <= fit + LEAST_GAIN_PU:
                break
            x, fit = around[fits.argmax()], float(fits.max())
    return x, fit


def _moves(units: int, rng: np.random.Generator) -> Floats:
    """Up, down or neither for each unit: all combinations, or four moves for each unit."""
    if units <= ALL_COMBINATIONS_UP_TO:
        return np.array([move for move in itertools.product((-1, 0, 1), repeat=units) if any(move)])
    return np.vstack([np.eye(units), -np.eye(units), rng.integers(-1, 2, (2 * units, units))])
