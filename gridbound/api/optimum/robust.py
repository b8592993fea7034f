"""The robust dispatch."""

from dataclasses import dataclass, replace

from gridbound.api.optimum.hedged import hedge_figures, hedged_optimum
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.api.ranges.limits import LimitJudgement, judge_case_limits
from gridbound.api.ranges.methods import why_the_whole_box
from gridbound.cases.errors import InputError, some_of
from gridbound.cases.network.network import Network, element_name, require_network
from gridbound.cases.network.regulation import IDEAL
from gridbound.cases.network.slack import Slack
from gridbound.cases.uncertainty.boxes import Box, FuzzyBox
from gridbound.cases.uncertainty.convex_sets import Ellipsoid, Polytope
from gridbound.cases.uncertainty.hedged_limits import erring_plants, hedged_limits
from gridbound.cases.uncertainty.hedged_set import HedgedSet
from gridbound.cases.uncertainty.percentages import USUAL_VARY
from gridbound.results.points import OpfResult
from gridbound.results.result import Stopwatch, extended
from gridbound.results.robust import RobustResult
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.boundary.shrinking import largest_fraction
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.solvers.powerflow.response import CollapseError
from gridbound.solvers.robust.model import RobustModel
from gridbound.solvers.robust.worst_cases import NO_POWER_FLOW, harden
from gridbound.verify.ranges.limits import SAFE

Uncertainty = Box | FuzzyBox | Polytope | Ellipsoid

SCALE_PRECISION = 1 / 16  # each halving of it takes another whole robust dispatch
SUPPORT = "the dispatch serves the whole support of the fuzzy numbers, and so every level"


def robust_dispatch(
    net: Network,
    vary: tuple[float, float] | Uncertainty | None = None,
    *,
    uncertainty: Uncertainty | None = None,
    budget: float | None = None,
    optimise_participation: bool = False,
    objective: str = "cost",
    workers: Workers = None,
    progress: Progress | None = None,
) -> RobustResult:
    """The best set points that keep every limit, whatever the injections do within a set.

    Units hold their voltages and share the imbalance as with a distributed slack. An output that
    the set states in MW, such as wind, stays at the case's value and takes no share. The
    percentages of `Box.percent` are instead errors of the set points that are chosen.

    Args:
        net: The network.
        vary: The least and the most of each load's P and Q, in percent; (95, 105) by default. An
            `uncertainty` may stand here too, as it does in `bounds`.
        uncertainty: Instead of `vary`, a Box, a Polytope, an Ellipsoid, or a FuzzyBox, whose
            support is taken.
        budget: For a box, the budget of uncertainty, as in `bounds`. By default there is none.
        optimise_participation: Whether the shares are chosen too. By default they are the case's
            participation factors, or without any the units' capacities.
        objective: "cost", per hour, or "losses", in MW.
        workers: A number of threads, or a Dask client, for the boundary search.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The dispatch, its `premium`, and the verdict on each of its `limits`. If none is found,
        `largest_scale` is the largest fraction of the set that has one, to a sixteenth.

    Example:
        >>> robust_dispatch(net, Box.from_table(net, "wind.csv"), optimise_participation=True)
    """
    require_network(net)
    stated = _stated(net, vary, uncertainty)
    is_fuzzy = isinstance(stated, FuzzyBox)
    hedge = HedgedSet.of(net, stated.support if isinstance(stated, FuzzyBox) else stated, budget)
    doubts = [*hedge.stated.varied.warnings, *hedge.warnings(), *([SUPPORT] if is_fuzzy else [])]
    watch = Stopwatch()
    ordinary = optimal_power_flow(hedge.pinned(), objective=objective, progress=progress)
    if ordinary.solved:
        run = _RobustRun(_with_shares(ordinary), objective, workers, progress or no_progress)
        result = run.cheapest(hedge, optimise_participation)
        if not result.solved:
            result = run.with_largest_scale(result, hedge, optimise_participation)
    else:
        result = extended(ordinary, RobustResult, hedge=hedge)
    return replace(
        result,
        network=hedge.unpinned(result.network),
        warnings=tuple(dict.fromkeys((*doubts, *result.warnings))),
        seconds=watch.read(),
    )


def _stated(
    net: Network, vary: tuple[float, float] | Uncertainty | None, uncertainty: Uncertainty | None
) -> Uncertainty:
    if vary is not None and uncertainty is not None:
        raise InputError("the uncertainty states everything; leave out vary")
    given = vary if uncertainty is None else uncertainty
    if isinstance(given, Uncertainty):
        return given
    try:
        low, high = map(float, USUAL_VARY if given is None else given)
    except (TypeError, ValueError):
        raise InputError(
            "a robust dispatch takes two percentages such as (95, 105), or a Box, FuzzyBox, "
            f"Polytope or Ellipsoid, not {given!r}; read a file with Box.from_table"
        ) from None
    return Box.percent(net, low, high, only="loads")


def _with_shares(ordinary: OpfResult) -> OpfResult:
    """Its network has the shares as participation factors, so that no edit of limits moves them."""
    share = Slack.of(ordinary.to_network(), True).share
    return replace(ordinary, network=ordinary.network.edit(generators={"participation": share}))


@dataclass(frozen=True)
class _RobustRun:
    """What the dispatches of one call share."""

    ordinary: OpfResult
    objective: str
    workers: Workers
    report: Progress

    def cheapest(self, hedge: HedgedSet, optimise_participation: bool) -> RobustResult:
        """Ipopt's optima are local, so free shares must prove that they are no worse."""
        fixed = self.dispatch(hedge, optimise_participation=False, certify=True)
        if not optimise_participation:
            return fixed
        free = self.dispatch(hedge, optimise_participation=True, certify=True)
        if fixed.objective is None:
            return free
        is_no_dearer = free.objective is not None and free.objective <= fixed.objective
        if is_no_dearer and (free.proven_safe or not fixed.proven_safe):
            return free
        kept = "the participation factors are the case's own, because no better ones were found"
        return replace(fixed, warnings=(*fixed.warnings, kept))

    def with_largest_scale(
        self, failed: RobustResult, hedge: HedgedSet, optimise_participation: bool
    ) -> RobustResult:
        def has_dispatch(scale: float) -> bool:
            choices = (True, False) if optimise_participation else (False,)
            smaller = hedge.scaled(scale)
            return any(self.dispatch(smaller, free, certify=False).solved for free in choices)

        if not (scale := largest_fraction(has_dispatch, absolute=SCALE_PRECISION)):
            return failed
        largest = f"set found to have one is {scale:g} of it, about the case's own values"
        if vary := hedge.scaled(scale).vary:
            largest = f"box found to have one is {vary[0]:.10g}:{vary[1]:.10g}"
        message = f"{failed.message}. The largest {largest}"
        return replace(failed, message=message, largest_scale=scale, largest_vary=vary)

    def dispatch(
        self, hedge: HedgedSet, optimise_participation: bool, certify: bool
    ) -> RobustResult:
        ordinary = self.ordinary
        model = RobustModel(
            hedge, ordinary.network, ordinary.point, self.objective, optimise_participation
        )
        # Room for the proof of a larger set would be the premium of that set.
        prove = certify and not why_the_whole_box(hedge.stated, IDEAL)
        rounds, search, failure, no_room = harden(model, prove, self.workers, self.report)
        limits = None
        if search is not None:
            limits, failure = _judged(hedge, search, certify)
        if failure:
            failure = (
                f"no robust dispatch was found, which does not prove that there is none: {failure}"
            )
        optimum = hedged_optimum(ordinary, model, failure, Stopwatch())
        shares = {"participation": model.dispatch.generators.participation}
        result = extended(
            optimum,
            RobustResult,
            network=optimum.network.edit(generators=shares),
            hedge=hedge,
            **hedge_figures(ordinary, optimum, model),
        )
        if limits is None or not result.solved:
            return result
        unproven = _why_unproven(hedge, limits, no_room)
        return replace(
            result,
            iterations=rounds,
            proven_safe=limits.proven_safe and not unproven,
            warnings=(*result.warnings, *limits.warnings, *unproven),
            limit_rows=limits.rows,
        )


def _judged(
    hedge: HedgedSet, search: RangeProblem, certify: bool
) -> tuple[LimitJudgement | None, str]:
    """The verifier's view of the last search, and why the dispatch is not robust after all."""
    try:
        limits = judge_case_limits(search, hedged_limits(hedge, search.net), certify=certify)
    except CollapseError:
        return None, NO_POWER_FLOW
    if limits.violated:
        return limits, f"injections in the set break the limits of {some_of(limits.violated)}"
    return limits, limits.verdict["message"]


def _why_unproven(hedge: HedgedSet, limits: LimitJudgement, no_room: str) -> list[str]:
    """The causes that the judgement does not warn of itself."""
    causes = []
    undecided = [f"{r['side']} of {r['quantity']}" for r in limits.rows if r["verdict"] != SAFE]
    if no_room and undecided:
        causes.append(
            f"no room is left for the proof, because {no_room}. The search breaks no limit, but "
            f"these are not proven: {some_of(undecided)}"
        )
    if plants := [element_name(hedge.net, "buses", bus) for bus in erring_plants(hedge).tolist()]:
        causes.append(
            "where several units miss their set points, each one's P limits are searched but only "
            f"their sum can be proven: {some_of(plants)}"
        )
    return causes
