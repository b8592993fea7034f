"""Cuts for a preventive dispatch, whose units keep their set points after an outage.

A limit that binds before any outage is broken by many of them, but the worst few stand for the
rest. So each round takes only some of the breaches, and each limit may double its number of cuts.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from numpy.linalg import norm

from gridbound.cases.arrays import Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.quantities import Names
from gridbound.cases.network.regulation import IDEAL, REGULATIONS
from gridbound.solvers.outages.cuts import Breach, Cut, set_points
from gridbound.solvers.outages.problem import Assessments, SecurityProblem
from gridbound.solvers.outages.slopes import OutageFlow, has_slope, is_of_source
from gridbound.solvers.powerflow.equations import FlowEquations

NEW_PER_LIMIT = 3  # in a round, of a limit that has no more cuts than this
NEW_PER_ROUND = 100  # each cut is a dense row of the model
NEW_PER_OUTAGE = 4  # its further breaches are mostly neighbours of these
SAME_SLOPE = 0.01  # relative; an old cut that is any nearer to the new one adds nothing


def preventive_cuts(
    problem: SecurityProblem,
    dispatch: Network,
    assessments: Assessments,
    old: Iterable[Cut],
    foreseen: Mapping[Outage, float],
) -> Iterator[Cut]:
    """The `old` cuts taken afresh at this dispatch, and new ones for excesses not `foreseen`."""
    names, at, kept = Names(dispatch), set_points(dispatch), defaultdict[Outage, list[Cut]](list)
    for cut in old:
        kept[cut.outage].append(cut)
    new = _new_breaches(assessments, old, foreseen)
    watched = dict.fromkeys([*kept, *new])
    for regulation in REGULATIONS:
        outages = [outage for outage in watched if assessments[outage].regulation == regulation]
        for outage, voltage in problem.judge.voltages(dispatch, outages, regulation).items():
            after = problem.response.after(dispatch, outage)
            flow = OutageFlow(FlowEquations.of(after, True, regulation), voltage)
            # Limited units keep their own limits, so cuts that an ideal flow gave for those lapse.
            earlier = [c for c in kept[outage] if regulation == IDEAL or not is_of_source(c.breach)]
            breaches = [*new[outage], *(cut.breach for cut in earlier)]
            yield from _refreshed(flow.cuts(outage, names, breaches, at), earlier, at)


def _refreshed(fresh: list[Cut], old: list[Cut], at: Floats) -> Iterator[Cut]:
    """The fresh cuts, and those old ones that still tell something."""
    for cut in fresh:
        earlier = [each for each in old if each.breach == cut.breach]
        yield replace(cut, idle=min((each.idle for each in earlier), default=0))
        for each in earlier:
            if norm(each.slope - cut.slope) > SAME_SLOPE * norm(cut.slope):
                yield from replace(each, idle=each.idle + 1).lowered_to(cut.excess(at), at)


def _new_breaches(
    assessments: Assessments, old: Iterable[Cut], foreseen: Mapping[Outage, float]
) -> dict[Outage, list[Breach]]:
    known = {(cut.outage, cut.breach) for cut in old}
    present, added = Counter(breach for _, breach in known), Counter[Breach]()
    unforeseen = [
        (excess - foreseen.get(outage, 0), outage, breach)
        for outage, assessment in assessments.items()
        for breach, excess in assessment.breaches.items()
        if (outage, breach) not in known
    ]
    new = defaultdict[Outage, list[Breach]](list)
    for excess, outage, breach in sorted(unforeseen, reverse=True):
        has_room = added[breach] < max(NEW_PER_LIMIT, present[breach])
        if (
            excess > 0
            and has_room
            and has_slope(breach)
            and len(new.get(outage, ())) < NEW_PER_OUTAGE
        ):
            new[outage].append(breach)
            added[breach] += 1
        if added.total() == NEW_PER_ROUND:
            break
    return new
