"""Either search on the estimated margins, and then a short one on the confirmed margins."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import require_choice
from gridbound.solvers.batches import Progress
from gridbound.solvers.settings import settings_from
from gridbound.solvers.stability import grasp, lude
from gridbound.solvers.stability.dispatches import Dispatches

REFINING_STEP = 0.005  # of the reach
REFINING_HALVINGS = 2
REFINING_MOVES = 6


def search(
    problem: Dispatches, method: str, options: Mapping[str, Any] | None, seed: int, report: Progress
) -> tuple[Floats, list[float]]:
    """The best candidate, and the best estimated fitness after each iteration."""
    rng = np.random.default_rng(seed)
    settings: Any
    if method == "lude":
        settings = settings_from(lude.Settings, method, options, iterations=1, population=2)
        require_choice("variant", settings.variant, lude.VARIANTS)
        steps = lude.lude(problem.estimated, problem.low, problem.high, settings, rng)
    else:
        settings = settings_from(
            grasp.Settings, method, options, iterations=1, candidates=1, elite=1
        )
        steps = grasp.grasp(problem, settings, rng)
    history = []
    for step in steps:
        history.append(float(step[1].max()))
        report(f"{method.upper()} iterations", len(history), settings.iterations)

    # A search finds the estimate's errors as readily as real margin, so the truth has the last
    # word.
    report("Confirming", 0, None)
    finalists = problem.balanced(step[0][np.argsort(-step[1], kind="stable")[:10]])[0]
    first = float(problem.confirmed(finalists[:1])[0])
    x = finalists[np.r_[first, problem.confirmed(finalists, first)[1:]].argmax()]
    if settings.refine:
        steps_pu = REFINING_STEP * problem.grid.reach / 2 ** np.arange(REFINING_HALVINGS + 1)
        x, _ = grasp.local_search(problem, problem.confirmed, x, steps_pu, rng, REFINING_MOVES)
    return x, history
