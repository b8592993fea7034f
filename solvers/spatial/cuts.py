"""The cuts that a region allows, and the ranges that most need to shrink.

A branch with the ratio t has the squared current ℓ = t²·(p² + q²)/w. The relaxation keeps only
ℓ ≥ t²·(p² + q²)/w, which is convex. The other half holds for the concave envelope over a region.
For p in [p₀, p₁] and w in [w₀, w₁], the chords of p² and of 1/w are

    p² ≤ σ = (p₀ + p₁)·p − p₀·p₁,                1/w ≤ s = (w₀ + w₁ − w)/(w₀·w₁)

and with σ between a = min(p₀², p₁²) and b = max(p₀², p₁²), McCormick's planes for σ·s are

    p²/w ≤ σ/w₀ − a·(w − w₀)/(w₀·w₁),            p²/w ≤ σ/w₁ − b·(w − w₁)/(w₀·w₁)

Either, added to either of those for q, is a cut. Their error falls with the square of the ranges.
Once no branch has more current than its flow explains, a semidefinite W has rank one.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.convex_answer import working_base_mva
from gridbound.cases.network.network import Network
from gridbound.cases.network.regions import Region, branch_coordinates

LEAST_W = 1e-4  # below a voltage of 0.01 pu, the planes are too steep to be of use


@dataclass(frozen=True)
class CurrentCuts:
    """A row for each cut: the ℓ of its branch is at most slopes·(w, p, q) + constant."""

    branches: Ints
    slopes: Floats
    constants: Floats


def current_cuts(net: Network, region: Region) -> CurrentCuts:
    """Four for each branch whose three ranges are finite."""
    places = branch_coordinates(net)
    is_bounded = np.isfinite(_widths(net, region)).all(axis=1)
    rows = np.flatnonzero(net.topology.branch_on & is_bounded)
    (w0, p0, q0), (w1, p1, q1) = region.low[places[rows]].T, region.high[places[rows]].T
    planes = [
        np.column_stack([p_by_w + q_by_w, by_p, by_q, p_constant + q_constant])
        for (p_by_w, by_p, p_constant), (q_by_w, by_q, q_constant) in product(
            _planes(p0, p1, w0, w1), _planes(q0, q1, w0, w1)
        )
    ]
    branches = np.tile(rows, len(planes))
    scaled = np.vstack(planes) * net.branches.ratio[branches, None] ** 2
    return CurrentCuts(branches, scaled[:, :3], scaled[:, 3])


def _planes(p0: Floats, p1: Floats, w0: Floats, w1: Floats) -> list[tuple[Floats, Floats, Floats]]:
    """The two above p²/w, each as its slope by w, its slope by p, and its constant."""
    planes = []
    for square, w in ((np.minimum(p0**2, p1**2), w0), (np.maximum(p0**2, p1**2), w1)):
        by_w = -square / (w0 * w1)
        planes.append((by_w, (p0 + p1) / w, -p0 * p1 / w - by_w * w))
    return planes


def _widths(net: Network, region: Region) -> Floats:
    """Of each branch's three ranges. One of w that reaches 0 counts as infinite, as 1/w is."""
    places = branch_coordinates(net)
    widths = (region.high - region.low)[places]
    widths[region.low[places[:, 0]] < LEAST_W, 0] = np.inf
    return widths


def blame(net: Network, region: Region, point: Floats, squared_currents: Floats) -> Floats:
    """For each coordinate, how much of a relaxed point's error its range allows, as a power.

    A branch's error is what its excess of current consumes: |z|·(ℓ − t²·(p² + q²)/w). That is
    shared among its three ranges as the errors of their chords are, or among the infinite ones.
    """
    lines, places = net.branches, branch_coordinates(net)
    w, p, q = point[places].T
    w = w.clip(min=LEAST_W)
    impedance = np.hypot(lines.r_pu, lines.x_pu) * working_base_mva(net) / net.base_mva
    excess = impedance * (squared_currents - lines.ratio**2 * (p**2 + q**2) / w)
    excess = np.where(net.topology.branch_on, excess.clip(min=0), 0)

    is_open = np.isinf(_widths(net, region))
    low, high = np.where(is_open, 1, [region.low[places], region.high[places]])
    errors = abs((high - point[places]) * (point[places] - low))
    errors[:, 0] *= np.maximum(low**2, high**2)[:, 1:].sum(axis=1) / (low * high)[:, 0]
    errors = np.where(is_open.any(axis=1, keepdims=True), is_open, errors)
    shares = errors / errors.sum(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
    return np.bincount(places.ravel(), (excess[:, None] * shares).ravel(), len(point))
