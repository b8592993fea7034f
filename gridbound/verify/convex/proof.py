"""A lower bound on every AC operating point, from any multipliers at all.

Each multiplier y is moved into its dual cone, so that y·G(x) ≥ 0 at every feasible x. Then

    objective(x) ≥ objective(x) − Σ y·G(x) = objective(x) + residual·x + constant

and the least of the right side, over any set that holds the feasible points, is a bound. It is
found exactly, one piece at a time:

    a chord        |W| ≤ (w_i + w_k) / 2, which hands its residual on to the two w
    a branch       a·ℓ + b·(p, q) ≥ −|b|²/4a·u, since |S|² ≤ u·ℓ. An a that is too small is first
                   raised, at the price of the greatest ℓ
    an output, w   the least of its cost and residual within its range

A clique's multiplier enters its cone when its least eigenvalue is taken from its diagonal, which
charges that eigenvalue against the trace. Good multipliers give the relaxation's optimum, and poor
ones a lower number. If the same sum without the objective is positive, no point is feasible.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats
from gridbound.verify.convex.cones import EPSILON, Equations, stacked
from gridbound.verify.convex.currents import most_currents
from gridbound.verify.convex.laws import ConvexLaws
from gridbound.verify.convex.ranges import (
    OWN_LIMITS,
    SeparableCost,
    variable_ranges,
)

ROUNDINGS_IN_A_TERM = 32  # more than any coefficient meets on its way from the network's data
MOST_PROJECTIONS = 60  # each at least halves what is left, as a rule
DAMPING = 1e-10  # of a projection, in which two units at one bus are the same column
LOWEST_VM_PU = 0.1  # for the choice of a branch's a, which is valid whatever it is
# The ranges and the branches' cones are kept as constraints, so their multipliers are not needed.
KEPT = {"cone"} | {
    f"{name}_{side}" for name in ("vm", *OWN_LIMITS.values()) for side in ("min", "max")
}


class BoundProver:
    """Proves bounds on the "cost" or the "losses" with the laws of one relaxation."""

    def __init__(self, laws: ConvexLaws, objective: str) -> None:
        self.laws, self.cost = laws, SeparableCost(laws, objective)
        self.low, self.high = variable_ranges(laws)
        self.currents = most_currents(laws.net) * laws.net.base_mva / laws.base_mva
        # Below this a, the ℓ at which a·ℓ + b·(p, q) is least lies beyond its limit at any voltage.
        vm = np.sqrt(self.low[laws.places["w"]]).clip(min=LOWEST_VM_PU)
        behind_ratio = vm[laws.net.topology.branch_from] / laws.net.branches.ratio
        self.least_a_per_b = behind_ratio / (2 * self.currents)
        self.families = {name: each for name, each in laws.families.items() if name not in KEPT}
        self.body = stacked([family.body for family in self.families.values()])
        self.is_equation = np.concatenate(
            [
                np.full(len(family.body.offset), isinstance(family, Equations))
                for family in self.families.values()
            ]
        )
        self.sizes = abs(self.body.slopes)
        terms = np.bincount(self.body.slopes.indices, minlength=laws.size)
        self.rounding = EPSILON * (terms + ROUNDINGS_IN_A_TERM)  # relative, of each residual

    def bound(self, multipliers: Mapping[str, Floats]) -> float:
        """No operating point has a lower objective; −∞ if the multipliers show nothing."""
        return self.least(multipliers, 1.0, np.zeros(self.laws.size))

    def is_infeasible(self, multipliers: Mapping[str, Floats]) -> bool:
        """Whether they prove that there is no operating point."""
        return self.least(multipliers, 0.0, np.zeros(self.laws.size)) > 0

    def least(self, multipliers: Mapping[str, Floats], weight: float, linear: Floats) -> float:
        """A number below weight·objective + linear·x at every feasible x, or −∞."""
        if not 0 <= weight < math.inf:
            return -math.inf
        ends = weight * self.cost.end_slopes if weight else np.zeros((2, self.laws.size))
        # Beyond these residuals the sum falls for ever, towards a limit that does not exist.
        floor = np.where(np.isinf(self.high), -ends[1], -np.inf)
        ceiling = np.where(np.isinf(self.low), -ends[0], np.inf)
        held = np.zeros(self.laws.size, dtype=bool)
        with np.errstate(all="ignore"):  # an overflow ends as no bound
            y = self._admissible(multipliers)
            for _ in range(MOST_PROJECTIONS):
                residual, error, charges = self._residual(y, weight, linear)
                beyond = residual - residual.clip(floor, ceiling)
                if not np.isfinite(beyond).all():
                    break
                if (abs(beyond) <= error).all():
                    constants = np.r_[-y * self.body.offset, -charges]
                    return self._sum(weight, residual - beyond, error, constants)
                held |= beyond != 0
                y = self._projected(y, held, beyond)
        return -math.inf

    def _admissible(self, multipliers: Mapping[str, Floats]) -> Floats:
        """Those that are missing or unusable are zero."""
        parts = []
        for name, family in self.families.items():
            y, size = np.ravel(multipliers.get(name, ())), len(family.body.offset)
            is_usable = len(y) == size and np.isfinite(y @ y)
            parts.append(family.admissible(y) if is_usable else np.zeros(size))
        return np.concatenate(parts)

    def _residual(self, y: Floats, weight: float, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """That of the outputs and of w, a bound on its rounding, and the charges for currents."""
        net, pairs, at = self.laws.net, self.laws.pairs, self.laws.places
        own, residual = weight * self.cost.slope, linear - y @ self.body.slopes
        error = self.rounding * (abs(linear) + abs(own) + abs(y) @ self.sizes)
        size, handed_on = abs(residual) + error, np.zeros(len(net.buses))

        of_chords = np.hypot(size[at["chord_real"]], size[at["chord_imag"]])
        for end in (pairs.start, pairs.end):
            np.add.at(handed_on, end[len(pairs.branch) :], of_chords / 2)

        a = (own + residual - error)[at["squared_current"]]
        b = np.hypot(size[at["p"]], size[at["q"]])
        raised = np.maximum(a, np.where(b > 0, b * self.least_a_per_b, 0))
        charges = np.where(raised > a, (raised - a) * self.currents**2, 0)
        of_branches = np.where(b > 0, b**2 / (4 * raised * net.branches.ratio**2), 0)
        np.add.at(handed_on, net.topology.branch_from, of_branches)

        residual[at["w"]] -= handed_on
        error[at["w"]] += self.rounding[at["w"]] * handed_on
        return residual, error, charges

    def _projected(self, y: Floats, held: Bools, change: Floats) -> Floats:
        """The least move of the equations' multipliers that takes `change` from the held residuals.

        A unit without Q limits, say, leaves a bound only if Q has no price at all at its bus.
        """
        columns = self.body.slopes[self.is_equation][:, held]
        normal = columns.T @ columns
        damping = sparse.diags_array(DAMPING * normal.diagonal() + EPSILON)
        step = splu(sparse.csc_array(normal + damping)).solve(change[held])
        moved = y.copy()
        moved[self.is_equation] += columns @ step
        return np.where(abs(moved) < math.sqrt(DAMPING) * abs(y), 0, moved)

    def _sum(self, weight: float, residual: Floats, error: Floats, constants: Floats) -> float:
        """The constants and each variable's least, less a margin for rounding."""
        x, cost = self.cost.least(weight, residual, self.low, self.high)
        terms = np.r_[weight * self.cost.constant, weight * cost, residual * x, constants]
        ends = np.nan_to_num([self.low, self.high], posinf=0, neginf=0)
        margin = error @ np.abs([x, *ends]).max(axis=0)
        margin += ROUNDINGS_IN_A_TERM * EPSILON * abs(terms).sum()
        return math.fsum(terms) - float(margin) if np.isfinite(margin) else -math.inf
