"""Which outages to secure, where not all can be.

1. Serve all outages at once. If that secures them all, go to 4.
2. Serve each of the rest alone, from the ordinary optimum. Give up those that stay violated.
3. Serve the secured ones with all that remain, and then with each of those in turn.
4. Lower the objective, with the secured outages alone. In a small model, do so exactly.

This is a local search: it proves neither that no more can be secured, nor that nothing is cheaper.
"""

from collections.abc import Sequence

from gridbound.cases.network.outages import Outage
from gridbound.solvers.outages.descent import Descent, Trial
from gridbound.solvers.outages.problem import Dispatch, SecurityProblem
from gridbound.solvers.outages.rounds import SMALL_MODEL_BUSES, OutageRounds, model_buses
from gridbound.solvers.parallel.progress import Progress

# Step 2 takes this many descents ÷ the buses, and so does step 3. Beyond that, outages share one.
DESCENTS_TIMES_BUSES = 3000


class Selection:
    """`best` has secured most of the outages at the least objective; None before the first."""

    def __init__(
        self, problem: SecurityProblem, outages: Sequence[Outage], report: Progress
    ) -> None:
        self._problem, self._outages, self._report = problem, outages, report
        self.best: Trial | None = None

    def search(self, optimum: Dispatch) -> Trial:
        """From the ordinary optimum."""
        self.best = plain = Trial(optimum, self._problem.judge.assess(optimum.net, self._outages))
        if not plain.unsecured:
            return plain
        descent = Descent(self._problem, optimum, self._report)
        most = max(DESCENTS_TIMES_BUSES // len(optimum.net.buses), 1)
        reached = self._kept(descent, descent.secure(plain, self._outages))
        hopeful = [
            outage
            for group in _groups(reached.unsecured, most)
            for outage in descent.secure(plain, group).secured
        ]
        singly = [[outage] for outage in hopeful[::-1][:most]] if len(hopeful) > 1 else []
        for further in (hopeful, *singly):
            if wanted := [outage for outage in further if outage in reached.unsecured]:
                found = descent.secure(reached, [*reached.secured, *wanted])
                if len(found.secured) > len(reached.secured):
                    reached = self._kept(descent, found)
        self._kept(descent, descent.economise(reached))
        secured = self.best.of(self.best.secured)
        is_small = model_buses(optimum.net, secured.binding) <= SMALL_MODEL_BUSES
        if self.best.unsecured and secured.binding and is_small:
            exact = OutageRounds(self._problem, secured, self._report).solve() or secured
            self._kept(descent, exact._replace(cuts=secured.cuts))
        return self.best

    def _kept(self, descent: Descent, found: Trial) -> Trial:
        """The trial with all outages; it becomes the best if it is."""
        assert self.best is not None
        whole = descent.trial(found.dispatch, self._outages, found.cuts)
        self.best = min(self.best, whole, key=lambda trial: trial.rank)
        return whole


def _groups(outages: list[Outage], most: int) -> list[list[Outage]]:
    """Outages of like severity are often neighbours, and so go to different groups."""
    count = min(len(outages), most)
    return [outages[first::count] for first in range(count)]
