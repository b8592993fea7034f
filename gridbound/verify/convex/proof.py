"""A lower bound on every AC operating point in a box, from any multipliers at all.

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
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.bus_pairs import NodeBox
from gridbound.cases.network.convex_answer import Probe
from gridbound.verify.convex.cones import EPSILON, Affine, Equations, stacked
from gridbound.verify.convex.laws import ConvexLaws
from gridbound.verify.convex.ranges import (
    OWN_LIMITS,
    SeparableCost,
    most_currents,
    variable_ranges,
)

ROUNDINGS_IN_A_TERM = 32  # more than any coefficient meets on its way from the network's data
MOST_PROJECTIONS = 60  # each at least halves what is left, as a rule
DAMPING = 1e-10  # of a projection, in which two units at one bus are the same column
# The ranges and the branches' cones are kept as constraints, so their multipliers are not needed.
KEPT = {"cone"} | {
    f"{name}_{side}" for name in ("vm", *OWN_LIMITS.values()) for side in ("min", "max")
}


@dataclass(frozen=True)
class _Lagrangian:
    """weight·objective + linear(x) − y·body(x). `is_equation` marks the y of either sign."""

    weight: float
    linear: Floats
    body: Affine
    is_equation: Bools


class BoundProver:
    """Proves bounds on the "cost" or the "losses" with the laws of one relaxation."""

    def __init__(self, laws: ConvexLaws, objective: str) -> None:
        self.laws, self.cost = laws, SeparableCost(laws, objective)

    def bound(
        self, box: NodeBox, multipliers: Mapping[str, Floats], probe: Probe | None = None
    ) -> float:
        """No point in the box has a lower objective; −∞ if the multipliers show nothing.

        With a probe, no point whose objective is within its cut-off has a lower value of it.
        """
        if probe is None:
            return self._least(box, multipliers, 1.0, np.zeros(self.laws.size))
        weights = np.concatenate([probe.w, probe.w_real, probe.w_imag])
        return self._under_cutoff(
            box, multipliers, weights @ self.laws.entries.slopes, probe.cutoff
        )

    def is_empty(
        self, box: NodeBox, multipliers: Mapping[str, Floats], cutoff: float = math.inf
    ) -> bool:
        """Whether they prove that the box has no point with an objective of at most the cut-off."""
        return self._under_cutoff(box, multipliers, np.zeros(self.laws.size), cutoff) > 0

    def _under_cutoff(
        self, box: NodeBox, multipliers: Mapping[str, Floats], linear: Floats, cutoff: float
    ) -> float:
        weight = float(np.sum(multipliers.get("cutoff", 0.0)))
        if not (0 < weight < math.inf and math.isfinite(cutoff)):
            return self._least(box, multipliers, 0.0, linear)
        least, allowed = self._least(box, multipliers, weight, linear), weight * cutoff
        return least - allowed - 2 * EPSILON * (abs(least) + abs(allowed))

    def _least(
        self, box: NodeBox, multipliers: Mapping[str, Floats], weight: float, linear: Floats
    ) -> float:
        """A number below weight·objective + linear·x at every feasible x."""
        bodies, ys, is_equation = [], [], []
        for name, family in (self.laws.fixed | self.laws.within(box)).items():
            if name not in KEPT:
                y = np.ravel(multipliers.get(name, ()))
                if len(y) != len(family.body.offset) or not np.isfinite(y).all():
                    y = np.zeros(len(family.body.offset))
                bodies.append(family.body)
                ys.append(family.admissible(y))
                is_equation.append(np.full(len(y), isinstance(family, Equations)))
        lagrangian = _Lagrangian(weight, linear, stacked(bodies), np.concatenate(is_equation))
        with np.errstate(all="ignore"):  # an overflow ends as no bound
            least = self._minimum(box, lagrangian, np.concatenate(ys))
        return float(least) if math.isfinite(least) else -math.inf

    def _minimum(self, box: NodeBox, lagrangian: _Lagrangian, y: Floats) -> float:
        weight, body = lagrangian.weight, lagrangian.body
        low, high = variable_ranges(self.laws, box)
        ends = weight * self.cost.end_slopes if weight else np.zeros((2, len(low)))
        # Beyond these residuals the sum falls for ever, towards a limit that does not exist.
        floor = np.where(np.isinf(high), -ends[1], -np.inf)
        ceiling = np.where(np.isinf(low), -ends[0], np.inf)
        held = np.zeros(len(low), dtype=bool)
        for _ in range(MOST_PROJECTIONS):
            residual, error, charges = self._residual(box, lagrangian, y)
            beyond = residual - residual.clip(floor, ceiling)
            if not np.isfinite(beyond).all():
                break
            if (abs(beyond) <= error).all():
                x, cost = self.cost.least(weight, residual - beyond, low, high)
                cost[self.laws.places["squared_current"]] = 0  # it is among the residuals
                terms = np.r_[weight * self.cost.constant, weight * cost, residual * x]
                terms = np.r_[terms, -y * body.offset, -charges]
                reach = np.abs([x, *np.nan_to_num([low, high], posinf=0, neginf=0)]).max(axis=0)
                margin = error @ reach + ROUNDINGS_IN_A_TERM * EPSILON * abs(terms).sum()
                return math.fsum(terms) - margin if np.isfinite(margin) else -math.inf
            held |= beyond != 0
            y = _projected(lagrangian, y, held, beyond)
        return -math.inf

    def _residual(
        self, box: NodeBox, lagrangian: _Lagrangian, y: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """That of the outputs and of w, a bound on its rounding, and the charges for currents."""
        laws, slopes = self.laws, lagrangian.body.slopes
        top, pairs, at = laws.net.topology, laws.pairs, laws.places
        own = lagrangian.weight * self.cost.slope
        residual = lagrangian.linear - y @ slopes
        terms = np.bincount(slopes.indices, minlength=laws.size) + ROUNDINGS_IN_A_TERM
        error = EPSILON * terms * (abs(lagrangian.linear) + abs(own) + abs(y) @ abs(slopes))
        size, handed_on = abs(residual) + error, np.zeros(len(laws.net.buses))

        of_chords = np.hypot(size[at["chord_real"]], size[at["chord_imag"]])
        for end in (pairs.start, pairs.end):
            np.add.at(handed_on, end[len(pairs.branch) :], of_chords / 2)

        a = (own + residual - error)[at["squared_current"]]
        b = np.hypot(size[at["p"]], size[at["q"]])
        current, ratio = most_currents(laws, box), laws.net.branches.ratio
        # This a makes the least of the two charges together, at 1 pu.
        raised = np.fmax(a, np.where(b > 0, b / (2 * current), 0))
        charges = np.where(raised > a, (raised - a) * current**2, 0)
        np.add.at(handed_on, top.branch_from, np.where(b > 0, b**2 / (4 * raised * ratio**2), 0))

        residual[at["w"]] -= handed_on
        error[at["w"]] += EPSILON * terms[at["w"]] * handed_on
        return residual, error, charges


def _projected(lagrangian: _Lagrangian, y: Floats, held: Bools, change: Floats) -> Floats:
    """The least move of the equations' multipliers that takes `change` from the held residuals.

    A unit without Q limits, say, leaves a bound only if the price of Q at its bus is exactly zero.
    """
    columns = lagrangian.body.slopes[lagrangian.is_equation][:, held]
    normal = columns.T @ columns + DAMPING * sparse.eye_array(columns.shape[1])
    moved = y.copy()
    moved[lagrangian.is_equation] += columns @ splu(sparse.csc_array(normal)).solve(change[held])
    return np.where(abs(moved) < math.sqrt(DAMPING) * abs(y), 0, moved)
