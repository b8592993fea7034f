"""Either search on the estimated margins, and then a short one on the confirmed margins."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import require_choice
from gridbound.solvers.optimisation.settings import settings_from
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.stability import grasp, lude
from gridbound.solvers.stability.dispatches import Dispatches

REFINING_STEP = 0.005  # of the reach
REFINING_HALVINGS = 2
REFINING_MOVES = 6


@dataclass
class Course:
    """The best candidate so far, and the best estimated fitness after each iteration."""

    best: Floats | None = None
    history: list[float] = field(default_factory=list)


def search(
    problem: Dispatches,
    method: str,
    options: Mapping[str, Any] | None,
    seed: int,
    report: Progress,
    course: Course,
) -> Floats:
    """The best candidate. `course` is kept up to date, for a run that is interrupted."""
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
    for step in steps:
        course.best = step[0][step[1].argmax()].copy()
        course.history.append(float(step[1].max()))
        report(f"{method.upper()} iterations", len(course.history), settings.iterations)

    # A search finds the estimate's errors as readily as real margin, so simulations decide.
    report("Confirming", 0, None)
    finalists = problem.balanced(step[0][np.argsort(-step[1], kind="stable")[:10]])[0]
    first = float(problem.confirmed(finalists[:1])[0])
    x = finalists[np.r_[first, problem.confirmed(finalists, first)[1:]].argmax()]
    if settings.refine:
        steps_pu = REFINING_STEP * problem.grid.reach / 2 ** np.arange(REFINING_HALVINGS + 1)
        x, _ = grasp.local_search(problem, problem.confirmed, x, steps_pu, rng, REFINING_MOVES)
    return x
