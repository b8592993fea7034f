"""Branch and reduce: raise the least bound of any region until it reaches the cut-off.

Each round takes the region with the least bound, and

    1. solves its relaxation, which gives its bound and a relaxed point;
    2. now and then has a local method look for a cheaper optimum from that point;
    3. finds the ranges that are most to blame for the point's error;
    4. tightens those, by minimising and maximising each under the cut-off; or, if that has stopped
       shrinking them, splits the region in the worst of them.

The search keeps no bound of its own. It hands all multipliers to a `Ledger`, which proves what it
can from them.
"""

import math
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.limits import SIDES
from gridbound.cases.network.regions import Leaf, Region, RegionClaim
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.spatial.compiled import CompiledRelaxation
from gridbound.solvers.spatial.conic import NARROWEST, ConicProgram, ConicSolution
from gridbound.solvers.spatial.cuts import blame

RANGES_IN_A_ROUND = 8  # more keep more workers busy, and fewer choose from a fresher point
LEAST_BLAME = 0.05  # of the greatest, below which a range is not worth its two solves
LEAST_SHRINKING = 0.1  # a range that loses less is left alone until its region is split
EXACT_PU = 1e-8  # a relaxed point with no greater error is an AC point, which no cut removes

TIMED_OUT = "the time limit was reached"
STALLED = "the bound cannot be raised further"


class Ledger(Protocol):
    """The verifier's record of the regions."""

    leaves: dict[int, Leaf]

    def raise_bound(self, number: int, claim: RegionClaim) -> None: ...

    def narrow(
        self, number: int, coordinate: int, side: str, cutoff: float, claim: RegionClaim
    ) -> None: ...

    def split(self, number: int, parts: Sequence[Region]) -> list[int]: ...


class Incumbent(Protocol):
    """The best operating point so far."""

    @property
    def cutoff(self) -> float:
        """The bound that would meet the target; infinite while there is no point."""

    def improve(self, relaxed: dict[str, Floats]) -> None:
        """Look for a cheaper one, starting from these values of a relaxation's variables."""


class SpatialSearch:
    """`deadline` is a reading of `time.monotonic`.

    Attributes:
        relaxations: How many have been solved, for bounds and for ranges.
        shortfall: Why the rounds ended before the cut-off was reached, if they did.
    """

    def __init__(
        self,
        relaxation: CompiledRelaxation,
        ledger: Ledger,
        incumbent: Incumbent,
        batches: Batches,
        deadline: float,
    ) -> None:
        self._relaxation, self._program = relaxation, relaxation.program
        self._ledger, self._incumbent = ledger, incumbent
        self._batches, self._deadline = batches, deadline
        self._spent: dict[int, set[int]] = {}  # by leaf, the ranges that no longer shrink
        self._rounds, self.relaxations, self.shortfall = 0, 0, ""

    def steps(self) -> Iterator[None]:
        """Yields whenever the ledger or the incumbent may have changed."""
        leaves = self._ledger.leaves
        while not self.shortfall:
            number = min(leaves, key=lambda each: leaves[each].bound)
            if self._is_closed(number):
                return
            if self._seconds_left() > 0:
                yield from self._round(number)
            else:
                self.shortfall = TIMED_OUT

    def _round(self, number: int) -> Iterator[None]:
        program, region = self._program, self._ledger.leaves[number].region
        relaxed = program.minimise(region, self._seconds_left())
        self._rounds += 1
        self.relaxations += 1
        self._ledger.raise_bound(number, self._relaxation.claim(relaxed))
        yield
        if self._is_closed(number) or self._seconds_left() <= 0:
            return
        if relaxed.is_certificate or not np.isfinite(relaxed.x).all():
            self.shortfall = STALLED
            return
        point = program.coordinates @ relaxed.x
        errors = blame(program.net, region, point, program.currents @ relaxed.x)
        is_exact = errors.max() < EXACT_PU
        if is_exact or self._rounds.bit_count() == 1:  # in rounds 1, 2, 4, 8, …
            self._incumbent.improve(self._relaxation.values(relaxed))
            yield
        if self._is_closed(number):
            return
        if is_exact:
            self.shortfall = STALLED
        elif len(chosen := self._worth_tightening(number, errors)):
            yield from self._tighten(number, chosen, relaxed.x)
        else:
            self._split(number, int(errors.argmax()), point)

    def _worth_tightening(self, number: int, errors: Floats) -> Ints:
        is_worth = errors >= LEAST_BLAME * errors.max()
        is_worth[list(self._spent.get(number, ()))] = False
        worst_first = np.argsort(-errors, kind="stable")
        return worst_first[is_worth[worst_first]][:RANGES_IN_A_ROUND]

    def _tighten(self, number: int, chosen: Ints, near: Floats) -> Iterator[None]:
        before, cutoff = self._ledger.leaves[number].region, self._incumbent.cutoff
        work = partial(_extreme, self._program, before, cutoff, near, self._seconds_left())
        coordinates, sides = np.repeat(chosen, len(SIDES)), SIDES * len(chosen)
        for (job,), found in self._batches.map("", work, range(len(sides)), coordinates, sides):
            self.relaxations += 1
            claim = self._relaxation.claim(found)
            if found.is_certificate:
                self._ledger.raise_bound(number, claim)
            else:
                self._ledger.narrow(number, coordinates[job], sides[job], cutoff, claim)
            yield
            if self._is_closed(number) or self._seconds_left() <= 0:
                return
        after = self._ledger.leaves[number].region
        was, now = ((each.high - each.low)[chosen] for each in (before, after))
        is_spent = (now >= (1 - LEAST_SHRINKING) * was) | (now < NARROWEST)
        self._spent.setdefault(number, set()).update(chosen[is_spent].tolist())

    def _split(self, number: int, coordinate: int, point: Floats) -> None:
        """Between the relaxed point, which the cuts then remove, and the middle of the range."""
        region, at = self._ledger.leaves[number].region, point[coordinate]
        low, high = region.low[coordinate], region.high[coordinate]
        if math.isfinite(high - low):
            at = (min(max(at, low), high) + (low + high) / 2) / 2
        else:  # only a finite range has cuts, so the infinite end is split off
            at += max(abs(at), 1) * (1 if math.isinf(high) else -1)
        parts = region.within(coordinate, high=at), region.within(coordinate, low=at)
        if high - low < NARROWEST or not self._ledger.split(number, parts):
            self.shortfall = STALLED

    def _is_closed(self, number: int) -> bool:
        return self._ledger.leaves[number].bound >= self._incumbent.cutoff

    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()


def _extreme(
    program: ConicProgram,
    region: Region,
    cutoff: float,
    near: Floats,
    seconds: float,
    _jobs: Ints,
    coordinates: Ints,
    sides: Sequence[str],
) -> ConicSolution:
    """A worker's job, which is a batch of one."""
    return program.extreme(region, coordinates[0], sides[0], cutoff, near, seconds)
