"""The greedy randomised adaptive search: section 4."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.stability.dispatches import Dispatches, Fitness

LEVELS_BY_THIRD = ((1.0, 0.8, 0.6), (0.8, 0.6, 0.4, 0.2), (0.6, 0.4, 0.2, 0.0))
RELINK_FROM = 0.8  # of the iterations
ALL_COMBINATIONS_UP_TO = 4  # units


@dataclass(frozen=True)
class Settings:
    """The local search's step is halved `halvings` times; the paper has none."""

    iterations: int = 10
    candidates: int = 3
    step_mw: float = 30.0
    halvings: int = 5
    elite: int = 3
    refine: bool = True


def grasp(
    problem: Dispatches, settings: Settings, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yields the elite set and its fitness after each iteration."""
    steps = settings.step_mw / problem.grid.net.base_mva / 2.0 ** np.arange(settings.halvings + 1)
    elite, fits = np.empty((0, len(problem.high))), np.empty(0)
    for iteration in range(settings.iterations):
        start = construct(problem, settings.candidates, rng)
        x, fit = local_search(problem, problem.estimated, start, steps, rng)
        if len(elite) and iteration + 1 >= RELINK_FROM * settings.iterations:
            path = np.vstack([_path(x, guide) for guide in elite])
            if (along := problem.estimated(path, fit)).max() > fit:
                x, fit = local_search(problem, problem.estimated, path[along.argmax()], steps, rng)
        elite, fits = np.vstack([elite, x]), np.append(fits, fit)
        best = np.argsort(-fits, kind="stable")[: settings.elite]
        elite, fits = elite[best], fits[best]
        yield elite, fits


def construct(problem: Dispatches, candidates: int, rng: np.random.Generator) -> Floats:
    """Steps P0 to P3: units by inertia, the heavier more likely, at levels that fall by thirds."""
    high, x = problem.high, np.zeros(len(problem.high))
    waiting = np.argsort(-problem.simulator.machines["inertia"], kind="stable").tolist()
    third = len(high) * min(problem.demand / high.sum(), 1) / 3
    for chosen in range(len(high)):
        odds = np.arange(min(candidates, len(waiting)), 0, -1)
        unit = waiting.pop(rng.choice(len(odds), p=odds / odds.sum()))
        x[unit] = high[unit] * rng.choice(LEVELS_BY_THIRD[min(int(chosen / third), 2)])
        if x.sum() >= problem.demand:
            break
    return x


def local_search(
    problem: Dispatches,
    fitness: Fitness,
    x: Floats,
    steps: Floats,
    rng: np.random.Generator,
    most_moves: int = 100,
) -> tuple[Floats, float]:
    """Go to the best neighbour while it is better."""
    fit = float(fitness(x[None], -np.inf)[0])
    for step in steps:
        for _ in range(most_moves):
            around = (x + step * _moves(len(x), rng)).clip(0, problem.high)
            around = np.unique(problem.balanced(around)[0].round(12), axis=0)
            if (fits := fitness(around, fit)).max() <= fit + 1e-6:
                break
            x, fit = around[fits.argmax()], float(fits.max())
    return x, fit


def _moves(units: int, rng: np.random.Generator) -> Floats:
    """Up, down or neither for each unit: all combinations, or four moves for each unit."""
    if units <= ALL_COMBINATIONS_UP_TO:
        return np.array([move for move in itertools.product((-1, 0, 1), repeat=units) if any(move)])
    return np.vstack([np.eye(units), -np.eye(units), rng.integers(-1, 2, (2 * units, units))])


def _path(x: Floats, guide: Floats) -> Floats:
    """From x to the guide, one unit's output at a time, the largest difference first."""
    rank = np.argsort(np.argsort(-abs(guide - x), kind="stable"))
    return np.where(rank <= np.arange(len(x))[:, None], guide, x)
