"""The cheapest dispatch that survives: Ipopt proposes, and the simulator decides.

Contingencies join the model as they prove unstable, each for its first swing. Where a later swing
fails all the same, the model's limit on the spread of the rotor angles is lowered.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from gridbound.cases.dynamics.answers import MarginAnswer
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint, with_set_points
from gridbound.models.blocks.base import Model
from gridbound.models.readback import point_of
from gridbound.models.swing import with_swings
from gridbound.solvers.algebraic.run import Run
from gridbound.solvers.ipopt_opf.opf import run_on_model
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.stability import margins
from gridbound.solvers.stability.assessment import assess
from gridbound.solvers.stability.simulator import Simulator

SPREADS_DEG = (170.0, 155.0, 140.0, 120.0, 100.0, 80.0, 60.0)
FIRST_SWING_S = 1.25  # after clearing: about a period of the slowest swing of a small system
MAX_ITERATIONS = 150  # a model that needs more seldom has a solution
MOST_FAILURES = 2


@dataclass(frozen=True)
class Proposal:
    """A dispatch with its margins. `solution` is the model of swings that gave it, with its run."""

    point: OperatingPoint
    margins: MarginAnswer
    solution: tuple[Model, Run] | None = None
    warnings: tuple[str, ...] = ()

    @property
    def margin_pu(self) -> float:
        return float(margins.smallest(self.margins.margin_pu[None])[0])

    @property
    def lost_events(self) -> set[int]:
        return {k for k, own in enumerate(self.margins.margin_pu) if (own < 0).any()}


def cheapest_stable(
    simulator: Simulator,
    cheapest: OperatingPoint,
    options: Mapping[str, Any] | None,
    report: Progress,
) -> Proposal:
    """From the ordinary optimum to the first stable proposal, or else the least unstable."""
    problem, net = simulator.problem, simulator.problem.net

    def proposal(point: OperatingPoint, solution: tuple[Model, Run] | None = None) -> Proposal:
        return Proposal(point, assess(simulator, problem.steady_state(net, point)), solution)

    best = latest = proposal(cheapest)
    spreads, modelled, failures = list(SPREADS_DEG), set[int](), 0
    while best.margin_pu < 0:
        if latest.lost_events <= modelled:
            del spreads[0]
        if not spreads:
            break
        modelled |= latest.lost_events
        report("Building the model", 0, None)
        model = _model(simulator, with_set_points(net, latest.point), modelled, spreads[0])
        run = run_on_model(
            model,
            {"max_iter": MAX_ITERATIONS, **(options or {})},
            on_iteration=lambda step: report("Ipopt iterations", step.iteration, None),
        )
        if run.converged:
            with run.solution.tried():
                point = point_of(model)
            latest = proposal(point, (model, run))
            best = max(best, latest, key=lambda each: each.margin_pu)
        elif (failures := failures + 1) == MOST_FAILURES:
            return replace(best, warnings=(run.failure("Ipopt"),))
    return best


def _model(simulator: Simulator, start: Network, modelled: set[int], spread_deg: float) -> Model:
    problem = simulator.problem
    events = [problem.events[k] for k in sorted(modelled)]
    horizon = min(max(event.clear_s for event in events) + FIRST_SWING_S, problem.duration_s)
    return with_swings(start, problem.machines, events, horizon, spread_deg)
