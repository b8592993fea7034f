"""Line-up differential evolution: section 3, turned to maximise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.stability.dispatches import Fitness

VARIANTS = tuple(f"{f}-{p}-{u}" for f in ("UF", "RF") for p in ("CS", "RS") for u in ("SU", "GU"))
SHRINK = 6.0  # the mutation falls by e to this power over the run


@dataclass(frozen=True)
class Settings:
    iterations: int = 300
    population: int = 10
    variant: str = "UF-CS-SU"
    refine: bool = True


def lude(
    fitness: Fitness, low: Floats, high: Floats, settings: Settings, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yields the population and its fitness after each iteration. The worst stands first.

    As printed, the mutation grows and only moves up; here it shrinks and goes both ways.
    """
    size, (factor, pairing, update) = settings.population, settings.variant.split("-")
    x = rng.uniform(low, high, (size, len(low)))  # P1
    fit, places = fitness(x, -np.inf), np.arange(size - 1)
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
        way = np.where(rng.random(x.shape) < 0.5, high, low) - x
        step = way * rng.random(x.shape) * np.exp(-SHRINK * iteration / settings.iterations)
        changed = np.flatnonzero(mutates.any(axis=1))
        mutants = (x + mutates * step)[changed]
        kept = (new := fitness(mutants, fit[changed])) > fit[changed]
        x[changed[kept]], fit[changed[kept]] = mutants[kept], new[kept]
        yield x, fit


def _lined_up(x: Floats, fit: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(fit, kind="stable")
    return x[order], fit[order]
