"""Steps that storage or ramps tie together: one model for each window, in turn."""

from dataclasses import replace

import numpy as np

from gridbound.api.optimum.model_search import ModelRequest, ModelSearch
from gridbound.api.optimum.series.alone import SeriesRun, steps_alone
from gridbound.cases.arrays import Floats
from gridbound.cases.errors import some_of
from gridbound.cases.scheduling.horizon import Window
from gridbound.models.blocks.base import Model
from gridbound.models.series import window_model
from gridbound.results.of_model import ModelResult
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.solvers.scheduling.directions import solve_one_way
from gridbound.verify.capacity import capacity_shortfall
from gridbound.verify.objective import OBJECTIVE_TOLERANCE
from gridbound.verify.scheduling.links import RampPrice
from gridbound.verify.scheduling.schedule import VerifiedSchedule
from gridbound.verify.scheduling.steps import Optimum, StorageAnswer, verify_together


class RollingHorizon:
    """Each window is optimised together with the next, so that it prepares for what follows.

    Only its own steps are kept, and the next window begins in the state that they leave.
    """

    def __init__(self, run: SeriesRun, schedule: VerifiedSchedule) -> None:
        self._run, self._schedule, self._horizon = run, schedule, run.horizon
        self._held_steps, self._given_up = list[int](), 0.0

    def solve(self, windows: list[range]) -> None:
        horizon, figures = self._horizon, self._schedule.figures
        progress = self._run.batches.progress
        of_solver = progress if len(windows) == 1 else no_progress
        window = horizon.whole
        for kept, following in zip(windows, [*windows[1:], windows[-1]], strict=True):
            progress("Optimising the steps together", kept.start, len(horizon))
            ahead = range(kept.start, following.stop)
            failure = self._attempt(replace(window, steps=ahead), kept, of_solver)
            if failure and ahead != kept:  # the cause may lie in the next window
                failure = self._attempt(replace(window, steps=kept), kept, of_solver)
            if failure:
                self._explain(kept, failure)
            if self._schedule.is_solved[kept[-1]]:
                window = Window(kept, figures["storage_mwh"][kept[-1]], figures["p_mw"][kept[-1]])
            else:
                window = replace(window, p_mw=None)
        if self._held_steps:
            self._run.warnings[self._remark_on_directions()] = None

    def _attempt(self, window: Window, kept: range, progress: Progress) -> str:
        """Solve a window and enter the steps that are kept, or else say why that fails."""
        run, horizon = self._run, self._horizon
        if any(capacity_shortfall(horizon.network_alone(step)) for step in window.steps):
            return "another step has more load than can be supplied"
        model = window_model(horizon, window)
        request = ModelRequest(run.method, run.options, report=progress)
        optimum = solve_one_way(model, lambda: ModelSearch(model, request).best())
        first, last = optimum.rounds[0], optimum.rounds[-1]
        run.iterations += sum(each.iterations for each in optimum.rounds)
        if last.objective is None and optimum.held_steps:
            steps = some_of(map(horizon.name_of, optimum.held_steps))
            return f"only storage that charges and discharges at once gave a solution ({steps})"
        if last.objective is None:
            return last.message
        verified = verify_together(horizon, last.objective, answers_by_step(model, last))
        for step in kept:
            self._schedule.enter(step, verified[step])
        self._schedule.ramp_prices += [p for p in ramp_prices(model, last) if p.step in kept]
        run.warnings |= dict.fromkeys(t for t in last.warnings if t not in last.network.warnings)
        held = [step for step in optimum.held_steps if step in kept]
        given_up = last.objective - (first.objective or 0)
        if held and given_up > OBJECTIVE_TOLERANCE * max(abs(last.objective), 1):
            self._held_steps += held
            self._given_up += given_up
        return ""

    def _explain(self, steps: range, failure: str) -> None:
        alone = dict(steps_alone(self._run, steps, "Trying each step alone"))
        together = "the step has a solution alone, but none was found together with the others"
        if all(each.verified.figures for each in alone.values()):
            together = "each step has a solution alone, so look to the ramps and the storage"
        for step, outcome in alone.items():
            self._schedule.enter_failure(step, outcome.verified.verdict, f"{together}: {failure}")

    def _remark_on_directions(self) -> str:
        steps = some_of(map(self._horizon.name_of, self._held_steps))
        return (
            "storage would charge and discharge at once, to destroy energy that is worth nothing "
            f"or less, at: {steps}. It was held to one direction there, which adds "
            f"{self._given_up:,.2f} to the objective; other directions may add less"
        )


def answers_by_step(model: Model, found: ModelResult) -> dict[int, tuple[Optimum, StorageAnswer]]:
    """For a model whose variables hold the solution."""
    base = model.horizon.net.base_mva

    def of_step(variable: Model, step: int) -> Floats:
        return base * np.array([variable[step, unit].value for unit in model.stores], dtype=float)

    return {
        step: (
            found.states[f"step[{step}]"],
            StorageAnswer(
                of_step(model.discharge, step) - of_step(model.charge, step),
                of_step(model.energy, step),
            ),
        )
        for step in model.times
    }


def ramp_prices(model: Model, found: ModelResult) -> list[RampPrice]:
    prices = []
    for limit in found.binding_limits:
        if limit.limit in ("ramp_limit_min", "ramp_limit_max"):
            step, unit = model.find_component(limit.element).index()
            per_mw = limit.shadow_price / model.horizon.net.base_mva
            prices.append(RampPrice(step, unit - 1, limit.limit.endswith("max"), per_mw))
    return prices
