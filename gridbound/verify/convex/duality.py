"""What the multipliers of a convex model show: that a point is its optimum, or that it has none.

With each y in its dual cone, Σ y·G(x) = pull·x + constant is not negative at any feasible x. So

    an optimum has       ∇objective − pull = 0,    and no gap: objective = the dual's value
    a certificate has    pull = 0,                 and constant < 0
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.costs import PiecewiseLinearCost
from gridbound.cases.network.network import element_name
from gridbound.cases.network.point import OperatingPoint
from gridbound.verify.convex.laws import ConvexLaws
from gridbound.verify.kkt import Residual
from gridbound.verify.objective import (
    OBJECTIVE_TOLERANCE,
    nearest_subgradient,
    objective_slopes,
    objective_value,
    priced_outputs,
)

# The pull of a DC model's certificate is only nearly zero, so it rules out the points within some
# reach: those whose variables are under this many times the whole load.
REACH_IN_LOADS = 10.0


@dataclass(frozen=True)
class Optimality:
    """`gap` is the objective less the value of the dual, and `allowance` what rounding explains."""

    objective: float
    residual: Residual
    gap: float

    @property
    def allowance(self) -> float:
        return OBJECTIVE_TOLERANCE * max(abs(self.objective), self.residual.steepness)

    def fault(self, claimed: float, most_gap: float) -> str:
        if not abs(claimed - self.objective) <= self.allowance:
            return (
                f"the solver's objective is {claimed:.9g}, but that of its point is "
                f"{self.objective:.9g}"
            )
        if fault := self.residual.fault(is_rough=False):
            return fault
        if not abs(self.gap) <= most_gap:
            return (
                f"the solver's point is not shown to be optimal: its objective is "
                f"{self.objective:.9g}, and its multipliers give {self.objective - self.gap:.9g}"
            )
        return ""


def weighted_sum(laws: ConvexLaws, multipliers: Mapping[str, Floats]) -> tuple[Floats, float]:
    """The pull and the constant."""
    pull, constant = np.zeros(laws.size), 0.0
    for name, family in laws.families.items():
        if name in multipliers:
            y = family.admissible(np.ravel(multipliers[name]))
            pull += y @ family.body.slopes
            constant += y @ family.body.offset
    return pull, float(constant)


def optimality(
    laws: ConvexLaws,
    objective: str,
    x: Floats,
    point: OperatingPoint,
    multipliers: Mapping[str, Floats],
) -> Optimality:
    net, base = laws.net, laws.base_mva
    pull, constant = weighted_sum(laws, multipliers)
    slopes, gradient = objective_slopes(net, point, objective), np.zeros(laws.size)
    for (table, name), state in laws.states.items():
        gradient += slopes[table][name] * base / net.base_mva @ state.slopes
    value, left_at_kinks = 0.0, 0.0
    if objective == "losses":
        value = objective_value(net, point, objective)
    else:
        for table, name, row, curve, output in priced_outputs(net, point):
            if (table, name) not in laws.states:  # a DC model has no Q to price
                continue
            value += curve(output)
            if isinstance(curve, PiecewiseLinearCost):
                column = laws.states[table, name].slopes.indices[row]
                slope, gain = nearest_subgradient(curve, output, pull[column] / base)
                gradient[column] = slope * base
                left_at_kinks += gain
    # The Lagrangian is objective − pull·x − constant, and the dual's value is its tangent at 0.
    gap = float(gradient @ x + constant + left_at_kinks)
    return Optimality(value, _largest(laws, gradient - pull, abs(gradient).max()), gap)


def _largest(laws: ConvexLaws, residuals: Floats, steepness: float) -> Residual:
    """An objective without any slope counts as having one of 1."""
    steepness, worst = steepness or 1.0, int(abs(residuals).argmax())
    name, place = next(each for each in laws.places.items() if worst < each[1].stop)
    if name in laws.tables:
        element = element_name(laws.net, laws.tables[name], worst - place.start)
    else:
        start = laws.pairs.start[len(laws.pairs.branch) + worst - place.start]
        element = element_name(laws.net, "buses", int(start))
    return Residual(float(abs(residuals[worst]) / steepness), f"{name} of {element}", steepness)


def is_certificate(laws: ConvexLaws, multipliers: Mapping[str, Floats]) -> bool:
    """Whether Σ y·G is negative at every x within reach, so that none of them is feasible."""
    pull, constant = weighted_sum(laws, multipliers)
    buses = laws.net.buses
    whole_load = abs(buses.p_load_mw + 1j * buses.q_load_mvar).sum() / laws.base_mva
    reach = REACH_IN_LOADS * max(whole_load, 1.0)
    return bool(constant + reach * abs(pull).sum() < 0)
