"""A relaxation that is compiled once, and solved within one box after another."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp

from gridbound.cases.network.bus_pairs import NodeBox
from gridbound.cases.network.convex_answer import ConvexAnswer, Probe
from gridbound.models.convex_flow import ConvexFlow, convex_objective
from gridbound.solvers.relaxation.solve import solve_problem, typical_slope


class BoxedRelaxation:
    """Of a model whose box is movable, for the objective "cost" or "losses"."""

    def __init__(self, model: ConvexFlow, objective: str) -> None:
        self.model, self.scale = model, 1 / typical_slope(model, objective)
        goal, laws = self.scale * convex_objective(model, objective), model.constraints.values()
        self.problem = cp.Problem(cp.Minimize(goal), list(laws))
        self.weights = {name: cp.Parameter(each.size) for name, each in model.entries.items()}
        self.cutoff = cp.Parameter()
        self.within_cutoff = self.cutoff - goal >= 0
        linear = cp.sum([self.weights[name] @ each for name, each in model.entries.items()])
        self.probing = cp.Problem(cp.Minimize(linear), [*laws, self.within_cutoff])

    def solve(
        self, box: NodeBox, probe: Probe | None = None, options: Mapping[str, Any] | None = None
    ) -> ConvexAnswer:
        """Minimise the objective, or else the probe. `options` go to Clarabel."""
        model = self.model
        model.move_box(box)
        if probe is None:
            return solve_problem(model, self.problem, model.constraints, self.scale, options)
        for name, weights in self.weights.items():
            weights.value = getattr(probe, name)
        self.cutoff.value = self.scale * probe.cutoff
        constraints = model.constraints | {"cutoff": self.within_cutoff}
        answer = solve_problem(model, self.probing, constraints, 1.0, options)
        of_cutoff = {"cutoff": self.scale * answer.multipliers["cutoff"]}
        return replace(answer, multipliers={**answer.multipliers, **of_cutoff})
