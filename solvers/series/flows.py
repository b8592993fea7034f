"""The power flows of a series, as scenarios of the batch engine.

Every step starts from one solved flow, the anchor, and not from the step before. So steps can be
solved in any order and on any worker, and one without a solution does not spoil the next. The
anchor is the case itself. If that has no power flow, it is one of the steps.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Complexes
from gridbound.cases.network.network import Network
from gridbound.cases.network.schedule import scheduled_injection_mva
from gridbound.cases.network.slack import Slack
from gridbound.cases.uncertainty.profiles import Changes, Profiles
from gridbound.solvers.parallel.batches import FEWEST_FLOWS
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.limited_batch import batch_flow
from gridbound.solvers.powerflow.solve import solve_flow

ANCHORS_TRIED = 9  # steps, from the lightest load to the heaviest; a failure takes many iterations


@dataclass(frozen=True)
class StepFlows:
    """`scheduled` has the case's own injections, and `moved` the anchor's change of generation."""

    engine: BatchFlow
    scheduled: Complexes
    moved: Complexes
    warnings: tuple[str, ...]

    def __call__(self, changes: Changes) -> tuple[Complexes, Mapping[int, str]]:
        """The voltages of each step, which are NaN for the rows of which a failure is told."""
        base, generation = self.engine.equations.net.base_mva, None
        injections = self.scheduled - changes.load * (1 / base)
        if changes.generation.any() or self.moved.any():
            generation = changes.generation * (1 / base)
            injections += generation
            generation -= self.moved
        with np.errstate(over="ignore", invalid="ignore"):  # an absurd load is only a failed step
            flows = self.engine.solve(injections, None, generation)
        return flows.voltage, flows.failures


def anchored_flows(profiles: Profiles, slack: Slack, regulation: str) -> StepFlows | str:
    """The engine, or why the case itself has no power flow if no anchor is found."""
    net, failures = profiles.net, []
    scheduled = scheduled_injection_mva(net) / net.base_mva
    for anchor, moved_mva in _anchors(profiles):
        equations = FlowEquations.with_slack(anchor, slack, regulation)
        solution = solve_flow(equations)
        if not solution.flow.failure:
            engine = batch_flow(equations, solution.flow.voltage)
            return StepFlows(engine, scheduled, moved_mva / net.base_mva, solution.warnings)
        failures.append(solution.flow.failure)
    return failures[0]


def _anchors(profiles: Profiles) -> Iterator[tuple[Network, Complexes]]:
    """Each with its change of generation."""
    yield profiles.net, np.zeros(len(profiles.net.buses), dtype=complex)
    cuts = (slice(first, first + FEWEST_FLOWS) for first in range(0, len(profiles), FEWEST_FLOWS))
    load = np.concatenate([profiles.changes(cut).load.real.sum(axis=1) for cut in cuts])
    ranks = np.unique(np.linspace(0, len(load) - 1, ANCHORS_TRIED).astype(int))
    for step in np.argsort(load)[ranks].tolist():
        yield profiles.network_at(step), profiles.changes(slice(step, step + 1)).generation[0]
