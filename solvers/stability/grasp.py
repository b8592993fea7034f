"""The greedy randomised adaptive search: section 4.

Each iteration builds a dispatch that favours the heavy machines (P1a), and improves it by a local
search (P1b, P1c). The last iterations also try the paths from it to the best found so far.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.optimisation.settings import settings_from
from gridbound.solvers.stability.dispatches import Dispatches, Metaheuristic
from gridbound.solvers.stability.local_search import local_search

# P2: the shares of its maximum that a unit may be given, in each third of those that are needed.
LEVELS_BY_THIRD = ((1.0, 0.8, 0.6), (0.8, 0.6, 0.4, 0.2), (0.6, 0.4, 0.2, 0.0))
RELINK_FROM = 0.8  # of the iterations, as in the paper


@dataclass(frozen=True)
class GraspSettings:
    """The local search's step is halved `halvings` times; the paper has none."""

    iterations: int = 10
    candidates: int = 3
    step_mw: float = 30.0
    halvings: int = 5
    elite: int = 3
    refine: bool = True


def grasp(
    problem: Dispatches, settings: GraspSettings, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yields the elite set and its fitness after each iteration."""
    first_step = settings.step_mw / problem.simulator.problem.net.base_mva
    steps = first_step / 2.0 ** np.arange(settings.halvings + 1)
    elite, fits = np.empty((0, len(problem.high))), np.empty(0)
    for iteration in range(1, settings.iterations + 1):
        start = construct(problem, settings.candidates, rng)  # P1a
        x, fit = local_search(problem, problem.estimated, start, steps, rng)  # P1b, P1c
        if len(elite) and iteration >= RELINK_FROM * settings.iterations:
            path = np.vstack([_path(x, guide) for guide in elite])
            if (along := problem.estimated(path, fit)).max() > fit:
                x, fit = local_search(problem, problem.estimated, path[along.argmax()], steps, rng)
        elite, fits = np.vstack([elite, x]), np.append(fits, fit)  # P1d
        best = np.argsort(-fits, kind="stable")[: settings.elite]
        elite, fits = elite[best], fits[best]
        yield elite, fits


def construct(problem: Dispatches, candidates: int, rng: np.random.Generator) -> Floats:
    """Steps P0 to P3: units by inertia, the heavier more likely, at levels that fall by thirds."""
    high, x = problem.high, np.zeros(len(problem.high))
    waiting = np.argsort(-problem.simulator.machines["inertia"], kind="stable").tolist()
    third = len(high) * min(problem.demand / high.sum(), 1) / 3  # P0
    for chosen in range(len(high)):
        odds = np.arange(min(candidates, len(waiting)), 0, -1)
        unit = waiting.pop(rng.choice(len(odds), p=odds / odds.sum()))  # P1
        x[unit] = high[unit] * rng.choice(LEVELS_BY_THIRD[min(int(chosen / third), 2)])  # P2
        if x.sum() >= problem.demand:  # P3
            break
    return x


def _path(x: Floats, guide: Floats) -> Floats:
    """From x to the guide, one unit's output at a time, the largest difference first."""
    rank = np.argsort(np.argsort(-abs(guide - x), kind="stable"))
    return np.where(rank <= np.arange(len(x))[:, None], guide, x)


def _settings(options: Mapping[str, Any] | None) -> GraspSettings:
    return settings_from(GraspSettings, "grasp", options, iterations=1, candidates=1, elite=1)


GRASP = Metaheuristic("grasp", _settings, grasp)
