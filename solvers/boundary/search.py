"""Search a box for the extremes of every quantity: as published, and from several starts.

Each search fills the `extremes` that it is given, so that an interrupted one leaves what it has.
"""

from collections.abc import Iterator

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.solvers.boundary.ascent import ascend
from gridbound.solvers.boundary.extremes import Extremes, highest_rows, pack, unpack
from gridbound.solvers.boundary.landscape import Landscape, Points
from gridbound.solvers.boundary.sign_search import SETTLING_STEPS, sign_search
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.powerflow.measures import IA, I, P, Q, S

STAGE = "Searching for extremes"
UNSETTLED = "the search had not settled when it stopped, so the extreme may lie further out"
EARLIER = "the search passed a wider value than the one it settled on, and reports the wider"


def single_start(land: Landscape, batches: Batches, extremes: Extremes) -> None:
    """The paper's method: Fig. 2 from the base case, once for each extreme."""
    for targets, found in land.map(batches, STAGE, _as_published, land.targets):
        heights, witnesses, unsettled, earlier = found
        extremes.offer(targets, heights, witnesses)
        extremes.doubt(UNSETTLED, targets[unsettled])
        extremes.doubt(EARLIER, targets[earlier])


def many_starts(land: Landscape, batches: Batches, extremes: Extremes) -> None:
    """Climb from several far-apart starts, then from any other target's witness that is higher."""
    borrowed, unsettled = Extremes.none(len(land.targets)), np.zeros(len(land.targets), dtype=bool)
    for targets, found in land.map(batches, STAGE, _from_each_start, land.targets):
        heights, witnesses, unsettled[targets], lent, lenders = found
        extremes.offer(targets, heights, witnesses)
        borrowed.offer(land.targets, lent, [witnesses[row] for row in lenders.tolist()])
    beaten = np.flatnonzero(borrowed.height > extremes.height + 1e-7)
    for targets, (heights, witnesses, unsettled[targets]) in land.map(
        batches, "Trying other witnesses", _from_witnesses, beaten, borrowed.witnesses_of(beaten)
    ):
        extremes.offer(targets, heights, witnesses)
    extremes.doubt(UNSETTLED, np.flatnonzero(unsettled))


def _as_published(land: Landscape, targets: Ints) -> tuple[Floats, list[bytes], Bools, Bools]:
    found = sign_search(land, land.from_base(targets))
    return found.best.height, pack(found.best.position), found.unsettled, found.best_was_earlier


def _from_each_start(
    land: Landscape, targets: Ints
) -> tuple[Floats, list[bytes], Bools, Floats, Ints]:
    """Also how high these witnesses stand for every other target."""
    best, unsettled = _climb_from_each_start(land, targets)
    lent, lenders = highest_rows(land.table(best.position, best.voltage))
    return best.height, pack(best.position), unsettled, lent, lenders


def _from_witnesses(
    land: Landscape, targets: Ints, witnesses: list[bytes]
) -> tuple[Floats, list[bytes], Bools]:
    best, unsettled = ascend(land, land.visit(targets, unpack(witnesses)))
    return best.height, pack(best.position), unsettled


def _climb_from_each_start(land: Landscape, targets: Ints) -> tuple[Points, Bools]:
    base = land.from_base(targets)
    best, unsettled = ascend(land, sign_search(land, base, SETTLING_STEPS).best)
    for rows, start in _other_starts(land, base, best):
        # A start whose slope points to the summit that we already have would only find it again.
        known = best[rows]
        new = ~land.gain_is_small(start.gap(known.position), known)
        rows, (summit, rising) = rows[new], ascend(land, start[new])
        clearly_higher = summit.height > best.height[rows] + land.tolerance(summit)
        unsettled[rows[clearly_higher]] = rising[clearly_higher]
        best.keep_higher(rows, summit)
    return best, unsettled


def _other_starts(land: Landscape, base: Points, best: Points) -> Iterator[tuple[Ints, Points]]:
    """Starts near which other local extremes tend to lie, with the rows that they are for.

    Losses make reactive flows and voltages roughly quadratic in the active flows. So they have an
    extreme for each direction of a large transfer: through the slack, or through their own place.
    """
    targets, every = best.target, np.arange(len(best))
    for position, voltage in zip(*land.stress, strict=True):
        yield every, land.survey(targets, position[None], voltage[None])

    kind = land.measures.kind[targets // 2]
    for transfer, wanted in ((P, kind != P), (Q, np.isin(kind, (P, S, I, IA)))):
        if len(rows := every[wanted]):
            corner = land.from_base(targets[rows], np.full(len(rows), transfer)).vertex()
            yield rows, land.visit(targets[rows], corner)
            yield rows, land.visit(targets[rows], 1 - corner)

    # An input whose slope has changed by more than is left of it may do better at its other end.
    undecided = abs(best.slope) < abs(best.slope - base.slope)
    if len(rows := every[undecided.any(axis=1)]):
        flipped = np.where(undecided, 1 - best.position, best.position)[rows]
        yield rows, land.visit(targets[rows], flipped, best.voltage[rows])
