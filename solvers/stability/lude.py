"""Line-up differential evolution: section 3, turned to maximise.

The L candidates stand in line, the worst first. With random r in (0, 1), in iteration It:

    P5, crossover:   x_i + r·(x_mate − x_i), where the mate stands further up the line
    P7, mutation:    x_i + r·(bound − x_i)·exp(−SHRINK·It/MaxIt), for each component with the
                     chance (L − i + 1)/L

As printed, the mutation grows and only moves up. Here it shrinks, and goes towards either bound.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import require_choice
from gridbound.solvers.optimisation.settings import settings_from
from gridbound.solvers.stability.dispatches import Dispatches, Fitness, Metaheuristic

# Section 5.1: a uniform or random factor, consecutive or random solutions as parents, and a
# selective or greedy update.
VARIANTS = tuple(f"{f}-{p}-{u}" for f in ("UF", "RF") for p in ("CS", "RS") for u in ("SU", "GU"))
SHRINK = 6.0  # the mutation falls by e to this power over the run


@dataclass(frozen=True)
class LudeSettings:
    iterations: int = 300
    population: int = 10
    variant: str = "UF-CS-SU"
    refine: bool = True


def lude(
    fitness: Fitness, low: Floats, high: Floats, settings: LudeSettings, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yields the population and its fitness after each iteration."""
    size, (factor, pairing, update) = settings.population, settings.variant.split("-")
    x = rng.uniform(low, high, (size, len(low)))  # P1
    fit, places = fitness(x, -np.inf), np.arange(size - 1)  # P3
    for iteration in range(settings.iterations):
        x, fit = _lined_up(x, fit)  # P4
        mates = places + 1 if pairing == "CS" else rng.integers(places + 1, size)
        r = rng.random((size - 1, 1 if factor == "UF" else len(low)))
        children = x[places] + r * (x[mates] - x[places])  # P5
        to_beat = fit[mates if update == "SU" else places]
        kept = (new := fitness(children, to_beat)) > to_beat
        x[places[kept]], fit[places[kept]] = children[kept], new[kept]

        x, fit = _lined_up(x, fit)  # P6
        mutates = rng.random(x.shape) < (size - np.arange(size))[:, None] / size  # P7
        to_bound = np.where(rng.random(x.shape) < 0.5, high, low) - x
        step = to_bound * rng.random(x.shape) * np.exp(-SHRINK * iteration / settings.iterations)
        changed = np.flatnonzero(mutates.any(axis=1))
        mutants = np.where(mutates, x + step, x)[changed]
        kept = (new := fitness(mutants, fit[changed])) > fit[changed]
        x[changed[kept]], fit[changed[kept]] = mutants[kept], new[kept]
        yield x, fit


def _lined_up(x: Floats, fit: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(fit, kind="stable")
    return x[order], fit[order]


def _settings(options: Mapping[str, Any] | None) -> LudeSettings:
    settings = settings_from(LudeSettings, "lude", options, iterations=1, population=2)
    require_choice("variant", settings.variant, VARIANTS)
    return settings


def _over_dispatches(
    problem: Dispatches, settings: LudeSettings, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    return lude(problem.estimated, problem.low, problem.high, settings, rng)


LUDE = Metaheuristic("lude", _settings, _over_dispatches)
