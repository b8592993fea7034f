"""The three earlier methods that the paper compares itself with (section II)."""

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.boundary.extremes import Extremes, highest_rows, pack
from gridbound.solvers.boundary.landscape import Landscape
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.powerflow.response import Response, repeated

ALLAN_STEPS = 30
ALLAN_MISMATCH_PU = 1e-4
# The paper does not say when a sign oscillates; this count gives the figures of its Table V.
SIGN_CHANGES_THAT_OSCILLATE = 3


def allan(land: Landscape, batches: Batches, extremes: Extremes) -> None:
    """Section II.A: relinearise at each predicted extreme, with no power flow in between."""

    def search(land: Landscape, targets: Ints) -> tuple[Floats, list[bytes]]:
        here, rows = land.from_base(targets), np.arange(len(targets))
        final, changes = here.position.copy(), np.zeros(here.position.shape)
        direction = np.sign(here.slope)
        for _ in range(ALLAN_STEPS):
            position = np.where(changes >= SIGN_CHANGES_THAT_OSCILLATE, 0.5, here.vertex())
            injections = land.injections(position)
            error = abs(land.flows.equations.mismatch(here.voltage, injections))
            going = error.max(axis=1) > ALLAN_MISMATCH_PU  # (10): does the point satisfy (1)?
            final[rows], rows = position, rows[going]
            if not len(rows):
                break
            voltage = land.flows.step(injections[going], here.voltage[going])  # (9)
            here = land.survey(targets[rows], position[going], voltage)
            changes = changes[going] + (direction[going] * here.slope < 0)
            direction = np.sign(here.slope)
        return land.visit(targets, final).height, pack(final)

    for targets, found in land.map(batches, "Relinearising", search, land.targets):
        extremes.offer(targets, *found)


def linearised(
    response: Response, batches: Batches, core: UnitBox, voltage: Complexes
) -> tuple[Floats, Floats]:
    """Section II.B, equations (13) and (14): interval arithmetic on one linearisation.

    `voltage` is the solution in the middle of `core`; the box of `response` must be linear.
    """
    middle, centre = np.full((1, core.size), 0.5), np.full((1, response.box.size), 0.5)
    shift = response.box.spread.change(centre) - core.spread.change(middle)

    def interval(which: Ints) -> tuple[Floats, Floats]:
        value, slope = response.linearise(which, centre, voltage)
        if shift.any():
            seeds = response.measures.with_seeds(which, repeated(voltage, len(which)))[1]
            value += response.flows.sensitivities(voltage, seeds).view(float) @ shift[0].view(float)
        radius = abs(slope).sum(axis=1) / 2
        return value - radius, value + radius

    low, high = np.empty((2, len(response.measures)))
    for which, found in batches.map("Linearising", interval, np.arange(len(low))):
        low[which], high[which] = found
    return low, high


def monte_carlo(
    response: Response, batches: Batches, extremes: Extremes, samples: int, seed: int
) -> int:
    """Section II.C: uniform samples. Returns how many of them have no power flow."""
    targets = np.arange(2 * len(response.measures))

    def sample(rows: Ints) -> tuple[int, Floats, list[bytes]]:
        position = np.random.default_rng([seed, rows[0]]).random((len(rows), response.box.size))
        flows = response.flows.solve(response.injections(position))
        if not flows.solved.all():
            return int((~flows.solved).sum()), np.full(len(targets), -np.inf), []
        heights, best = highest_rows(response.table(position, flows.voltage))
        witnesses = pack(position)
        return 0, heights, [witnesses[row] for row in best.tolist()]

    unsolved = 0
    for _, (failures, heights, witnesses) in batches.map("Sampling", sample, np.arange(samples)):
        unsolved += failures
        extremes.offer(targets, heights, witnesses)
    return unsolved
