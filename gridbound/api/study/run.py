"""The main job: an optimum, how far things move from it, and second opinions on both."""

from collections.abc import Iterable
from dataclasses import replace

from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.api.ranges.bounds import linear
from gridbound.api.ranges.limits import LinearLimit, case_limits, judge, shrunk
from gridbound.api.ranges.problem import RangeProblem, Unsolvable
from gridbound.api.study.result import StudyResult
from gridbound.api.study.screening import MOST_BUSES_ALL_SEARCHED, tightest, worth_searching
from gridbound.api.study.second_opinions import (
    certificate_on_extremes,
    certify,
    ipopt_on_extremes,
    kronecker_on_optimum,
    newton_on_optimum,
)
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.quantities import parse_quantities
from gridbound.cases.uncertainty.boxes import Box
from gridbound.results.bounds import BoundsResult
from gridbound.results.points import OpfResult
from gridbound.results.result import Interrupted, Record, Result, Stopwatch, extended, some_of
from gridbound.solvers.parallel.pools import Workers, pool_of
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.response import CollapseError

CONFIRMED_OF_EACH_KIND = 3
MAX_SHRINKS = 12
# Right at the nose of the curve, the next direction that is tried would fail too.
SHRINK_TO = 0.9


def study(
    net: Network,
    vary: tuple[float, float] = (95, 105),
    *,
    objective: str = "cost",
    quantities: str | Iterable[str] | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Solve the AC OPF, bound every voltage and flow from both sides, and cross-check the results.

    Each load's P and Q range independently over the percentages `vary`. The generators hold their
    optimal voltages and share the imbalance. A box with unsolvable parts is shrunk, with a warning.
    Above 2,000 buses, unless `quantities` are named, only the most critical are searched.
    """
    require_network(net)
    watch, limits = Stopwatch(), case_limits(net)
    is_screened = quantities is None and len(net.buses) > MOST_BUSES_ALL_SEARCHED
    if quantities is None:
        quantities = ["vm", "p", "q", "s", *(limit.name for limit in limits)]
    # Bad input should be refused before the long work, not after.
    names = [quantity.name for quantity in parse_quantities(net, quantities)]
    Box.percent(net, *vary)
    pool_of(workers)

    optimum = optimal_power_flow(net, objective=objective, progress=progress)
    watch.add_to_build(optimum.seconds.build)
    job = _Study(optimum, limits, vary, watch)
    if not optimum.solved:
        message = f"the optimal power flow has no result: {optimum.message}"
        return job.result(replace(optimum, message=message))
    try:
        ranges = job.bound(names, is_screened, workers, progress)
        if ranges.solved:
            job.seek_opinions(ranges, net, objective)
    except KeyboardInterrupt:
        raise job.interrupted() from None
    return job.result(ranges)


class _Study:
    def __init__(
        self,
        optimum: OpfResult,
        limits: list[LinearLimit],
        vary: tuple[float, float],
        watch: Stopwatch,
    ) -> None:
        self._optimum, self._limits, self._asked, self._watch = optimum, limits, vary, watch
        self._vary, self._warnings, self._choices = vary, list[str](), dict[str, str]()
        self._runs: list[Record] = []
        self._parts: Record = {}
        self._problem: RangeProblem | None = None
        self._ranges: BoundsResult | None = None

    def bound(
        self, names: list[str], is_screened: bool, workers: Workers, progress: Progress | None
    ) -> BoundsResult:
        net = self._optimum.to_network()
        for _ in range(MAX_SHRINKS):
            self._box = Box.percent(net, *self._vary, only="loads")
            problem = RangeProblem(net, self._box, names, "boundary", True, workers, progress)
            try:
                self._problem = problem = self._screened(problem) if is_screened else problem
                problem.search()
                self._runs = [newton_on_optimum(self._optimum, net)]
                self._runs += ipopt_on_extremes(problem, self._tightest(problem))
                self._ranges = problem.attained()
                return self._ranges
            except (CollapseError, Unsolvable) as error:
                failure = problem.failed(error, BoundsResult)
                if isinstance(error, Unsolvable) or not error.reach:
                    break
                self._vary = shrunk(self._vary, SHRINK_TO * error.reach)
        return failure

    def _screened(self, whole: RangeProblem) -> RangeProblem:
        rows = linear(whole, None)._rows
        chosen = worth_searching(self._limits, rows)
        self._parts["_approximate"] = rows
        self._choices["search"] = (
            f"At this size the search took {len(chosen):,} of {len(rows):,} quantities: of each "
            "kind, those that the linearised flow puts nearest their limits or moves furthest. "
            "The others have approximate bounds only; name quantities to search them"
        )
        return whole.of(chosen)

    def _tightest(self, problem: RangeProblem) -> list[int]:
        is_large = len(problem.net.buses) > MOST_BUSES_ALL_SEARCHED
        targets = tightest(problem, self._limits, 1 if is_large else CONFIRMED_OF_EACH_KIND)
        self._choices["confirmation"] = (
            f"Ipopt was asked for {len(targets)} of the {len(problem.land.targets):,} extremes: "
            "the voltages and flows nearest their limits, or without limits those that move "
            "furthest"
        )
        return targets

    def seek_opinions(self, ranges: BoundsResult, net: Network, objective: str) -> None:
        assert self._problem
        self._problem.batches.progress("Confirming the optimum with the Kronecker solver", 0, None)
        self._runs += kronecker_on_optimum(self._optimum, net, objective, self._warnings)
        self._parts |= certify(self._problem, self._box, self._warnings)
        self._runs += certificate_on_extremes(net, ranges._rows, self._parts.get("_certified", ()))

    def interrupted(self) -> Interrupted:
        if self._ranges:
            kept = "the optimum and the bounds are finished, but not every check of them"
            return Interrupted(self.result(self._ranges), kept)
        if self._problem:
            found = self._problem.interrupted()
            return Interrupted(
                self.result(found.result), f"the optimum is finished, and {found._kept}"
            )
        return Interrupted(self.result(self._optimum), "only the optimum is finished")

    def result(self, last: Result) -> StudyResult:
        """`last` is the latest stage: the bounds, or else the optimum."""
        warnings = [*self._optimum.warnings, *last.warnings]
        if self._vary != self._asked:
            asked, used = (f"{low:g}:{high:g}" for low, high in (self._asked, self._vary))
            warnings.append(
                f"part of the box {asked} has no power flow, so it was shrunk to {used}"
            )
        warnings += self._warnings
        if disputed := [run["subject"] for run in self._runs if not run["agree"]]:
            warnings.append(f"the cross-check disagrees on: {some_of(disputed)}")
        rows = getattr(last, "_rows", ())
        others = [self._parts.get(kind, ()) for kind in ("_certified", "_approximate")]
        return extended(
            last,
            StudyResult,
            opf=self._optimum,
            method="ipopt+boundary",
            warnings=tuple(dict.fromkeys(warnings)),
            vary=self._vary,
            choices=tuple(self._choices.values()),
            seconds=self._watch.read(),
            _runs=tuple(self._runs),
            _limits=tuple(judge(self._limits, rows, *others) if rows else ()),
            **self._parts,
        )
