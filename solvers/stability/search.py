"""The safest dispatch: a search on the estimated margins, then a short one on confirmed ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.dynamics.problem import SECURITY_LIMITS, SteadyStates
from gridbound.cases.network.limits import LIMITS
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.stability.dispatches import WITHIN_PU, Dispatches, Metaheuristic
from gridbound.solvers.stability.limit_excess import LimitExcess, is_visible
from gridbound.solvers.stability.local_search import local_search
from gridbound.solvers.stability.simulator import Simulator

FINALISTS = 10
REFINING_STEP = 0.005  # of the reach: about the error of a good estimate
REFINING_HALVINGS = 2
REFINING_MOVES = 6


class SafestSearch:
    """`best` and `history` are kept up to date, for a run that is interrupted."""

    def __init__(
        self,
        simulator: Simulator,
        method: Metaheuristic,
        options: Mapping[str, Any] | None,
        seed: int,
        report: Progress,
    ) -> None:
        self._simulator, self._method, self._settings = simulator, method, method.settings(options)
        self._seed, self._report = seed, report
        self._problem = Dispatches(simulator)
        self._best: Floats | None = None
        self.history: list[dict[str, Any]] = []

    @property
    def best(self) -> SteadyStates | None:
        """The power flow of the best dispatch so far; None if it has none."""
        if self._best is None:
            return None
        point = self._problem.points(self._best[None])
        return point if point.solved[0] else None

    def settled(self, point: SteadyStates) -> SteadyStates:
        return self._problem.settled(point)

    def run(self) -> SteadyStates | None:
        """The paper's problem first. If its answer breaks another limit, again with all of them."""
        winner = self._search()
        further = [
            limit
            for name, limit in LIMITS.items()
            if name not in SECURITY_LIMITS and is_visible(limit)
        ]
        point = self.best
        if point is None or LimitExcess(self._simulator.grid, further)(point)[0] < WITHIN_PU:
            return point
        if self._problem.estimated(winner[None])[0] <= self._problem.below_all_margins:
            return point  # even the paper's limits were not met, and more would be no easier
        self._problem = Dispatches(self._simulator, further)
        self._search()
        return self.best

    def _search(self) -> Floats:
        problem, settings, rng = self._problem, self._settings, np.random.default_rng(self._seed)
        stage, base_mva = (
            f"{self._method.name.upper()} iterations",
            problem.simulator.problem.net.base_mva,
        )
        for count, (x, fit) in enumerate(self._method.iterate(problem, settings, rng), start=1):
            self._best = x[fit.argmax()].copy()
            keeps_limits = fit.max() > problem.below_all_margins
            margin_mw = float(fit.max()) * base_mva if keeps_limits else None
            self.history.append(
                {"iteration": len(self.history) + 1, "estimated_margin_mw": margin_mw}
            )
            self._report(stage, count, settings.iterations)

        # A search finds the estimate's errors as readily as real margin, so simulations decide.
        self._report("Confirming", 0, None)
        finalists = problem.balanced(x[np.argsort(-fit, kind="stable")[:FINALISTS]])[0]
        first = float(problem.confirmed(finalists[:1])[0])
        winner = finalists[np.r_[first, problem.confirmed(finalists, first)[1:]].argmax()]
        if settings.refine:
            steps = REFINING_STEP * problem.reach / 2 ** np.arange(REFINING_HALVINGS + 1)
            winner, _ = local_search(problem, problem.confirmed, winner, steps, rng, REFINING_MOVES)
        self._best = winner
        return winner
