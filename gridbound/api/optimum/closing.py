"""Close a gap to a target: the spatial search, the verifier's cover, and the local solves."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from gridbound.api.optimum.convex import is_sdp_affordable, proven_bound
from gridbound.cases.arrays import Floats
from gridbound.cases.network.network import Network
from gridbound.results.optima import GapResult
from gridbound.results.points import OpfResult
from gridbound.results.result import Record, Stopwatch, number
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.solvers.spatial.compiled import CompiledRelaxation
from gridbound.solvers.spatial.search import STALLED, TIMED_OUT, SpatialSearch
from gridbound.solvers.spatial.starts import start_from
from gridbound.verify.convex.answer import VerifiedConvex
from gridbound.verify.cover import Cover
from gridbound.verify.gap import VerifiedGap, percent_gap, with_cover
from gridbound.verify.status import INFEASIBLE

AIM = 0.999  # of the target, so that rounding cannot undo a gap that meets it
NEWS = 0.9  # the progress line is renewed when the gap falls below this share of the one it shows


@dataclass(frozen=True)
class LocalOptima:
    """The `runs` of a local method, of which the cheapest that is solved is the incumbent."""

    net: Network
    runs: list[OpfResult]
    solve_from: Callable[[Record], OpfResult]
    target_percent: float
    accuracy: float

    @property
    def cost(self) -> float:
        costs = (run.objective for run in self.runs if run.objective is not None)
        return min(costs, default=math.inf)

    @property
    def cutoff(self) -> float:
        cost = self.cost
        if math.isinf(cost):
            return cost
        if abs(cost) <= self.accuracy:  # there is no percentage of nothing
            return cost - AIM * self.accuracy
        return cost - AIM * abs(cost) * self.target_percent / 100

    def improve(self, relaxed: dict[str, Floats]) -> None:
        self.runs.append(self.solve_from(start_from(self.net, relaxed)))


class Closing:
    """The state of one search, which can be read at any moment, as after Ctrl-C."""

    def __init__(
        self, root: VerifiedConvex, objective: str, optima: LocalOptima, watch: Stopwatch
    ) -> None:
        self._root, self._objective, self._optima, self._watch = root, objective, optima, watch
        self._cover = self._cover_from(root)
        self._shortfall, self._relaxations = "", 0
        self._rows = [self._row()]

    @property
    def bound(self) -> VerifiedConvex:
        return with_cover(self._root, self._cover)

    def run(self, batches: Batches, deadline: float, relaxation: str | None) -> None:
        """From the SOC bound to the SDP's, and on. `relaxation` is the one that the user named."""
        net, progress = self._root.optimum.net, batches.progress
        if self._is_over(deadline):
            return
        if relaxation is None and not is_sdp_affordable(net):
            self._shortfall = "so large a network gets the SDP only if you name it as relaxation"
            return
        progress(f"Solving the SDP: {self.in_words()}", 0, None)
        root = proven_bound(self._optima.net, "sdp", self._objective, self._watch, deadline)
        self._root, self._cover = root, self._cover_from(root)
        self._record()
        if self._is_over(deadline):
            return
        if not net.topology.branch_on.any():  # the relaxation is then exact
            self._shortfall = STALLED
            return
        compiled = CompiledRelaxation(net, self._objective)
        unreported = replace(batches, progress=no_progress)
        self._follow(
            SpatialSearch(compiled, self._cover, self._optima, unreported, deadline), progress
        )

    def _cover_from(self, root: VerifiedConvex) -> Cover:
        bound = -math.inf if root.lower_bound is None else root.lower_bound
        return Cover(root.optimum.net, self._objective, bound)

    def _is_over(self, deadline: float) -> bool:
        is_empty = self._root.optimum.verdict["status"] == INFEASIBLE
        if is_empty or self._cover.lower_bound >= self._optima.cutoff:
            return True
        if time.monotonic() >= deadline:
            self._shortfall = TIMED_OUT
        return bool(self._shortfall)

    def _follow(self, search: SpatialSearch, progress: Progress) -> None:
        shown, words = self._row(), self.in_words()
        progress(f"Closing: {words}; relaxations", 0, None)
        for _ in search.steps():
            self._relaxations = search.relaxations
            row = self._record()
            if _gap_of(row) < NEWS * _gap_of(shown):
                shown, words = row, self.in_words()
            progress(f"Closing: {words}; relaxations", search.relaxations, None)
        self._shortfall = search.shortfall

    def _record(self) -> Record:
        """The present row, which joins the history if either end of the gap has moved."""
        row = self._row()
        if any(row[end] != self._rows[-1][end] for end in ("lower_bound", "objective")):
            self._rows.append(row)
        return row

    def in_words(self) -> str:
        row = self._row()
        if row["lower_bound"] is None:
            return "no bound"
        gap = "" if row["gap_percent"] is None else f", gap {row['gap_percent']:.3g}%"
        return f"bound {row['lower_bound']:,.7g}{gap}"

    def added_to(self, result: GapResult, gap: VerifiedGap) -> GapResult:
        target, warnings, rows = self._optima.target_percent, result.warnings, self._rows
        is_met, now = gap.meets(target), self._row()
        if self._shortfall and not is_met:
            warnings += (f"the target of {target:g}% is not met: {self._shortfall}",)
        if now | {"seconds": 0} != rows[-1] | {"seconds": 0}:
            rows = [*rows, now]
        return replace(
            result,
            warnings=warnings,
            target_percent=float(target),
            target_met=is_met,
            timed_out=self._shortfall == TIMED_OUT,
            nodes=self._cover.nodes,
            bound_rows=tuple(rows),
        )

    def _row(self) -> Record:
        seconds, cost = self._watch.read(), self._optima.cost
        lower, gap = min(self._cover.lower_bound, cost), None
        if math.isfinite(cost - lower):
            gap = percent_gap(cost, lower, self._optima.accuracy)
        return {
            "seconds": seconds.build + seconds.solve,
            "relaxations": self._relaxations,
            "nodes": self._cover.nodes,
            "lower_bound": number(lower),
            "objective": number(cost),
            "gap_percent": gap,
        }


def _gap_of(row: Record) -> float:
    return math.inf if row["gap_percent"] is None else row["gap_percent"]
