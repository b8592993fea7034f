"""The gains of a large network: keep those that matter, and bound what the others can do.

A remainder mostly moves the states near it. So give each remainder j an interval of its likely
size, its weights −w⁻ < 0 < w⁺. For each state, keep the gains g_j with the largest |g_j|·w_j, and
of the others only their effect D at the weights, summed for each class k of remainder:

    D_k = the range of Σ g_j·ρ_j over the dropped j in class k, with ρ_j in [−w⁻_j, w⁺_j]

If every ρ_j of class k lies in t_k·[−w⁻_j, w⁺_j], then by linearity

    gᵀρ  lies in  Σ g_j·ρ_j over the kept j  +  Σ t_k·D_k                               (1)

This holds for any weights and any choice of gains. It is tight if the weights are the ρ that the
proof ends with, since then t = 1. To find them, the search for an invariant is first rehearsed,
with a typical ratio of ρ to its weight in place of the largest, t. A rehearsal proves nothing, but
it is cheap, whereas each weighing solves for every state again.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.certificate.expansion import Expansion
from gridbound.solvers.certificate.gains import SINGLE_EPSILON, Found, Gains, Visitor
from gridbound.solvers.certificate.intervals import Interval, exactly
from gridbound.solvers.linalg.lanes import WIDTH, kernel, larger, pair, signed, splat, store
from gridbound.solvers.linalg.many_sides import SIDES, KernelMatrix, row_times, table
from gridbound.solvers.parallel.batches import Batches

MOST_STORED = 1e7  # gains, in 80 MB; a network of about 600 buses has this many
KEPT = 1024  # gains of each state; more do not narrow the bounds, and slow every round
# A rehearsal overstates what is dropped by this much, so that the proof stays within its weights.
HEADROOM = 1.1
MOST_WEIGHINGS = 4  # for one proof; the second usually has the weights right
# A remainder that has taken only one sign, or is zero so far, must not make a ratio infinite.
SHORT_SIDE, SMALLEST_WEIGHT = 0.02, 1e-14
DOUBLE_EPSILON = 2.0**-52
BLOCKS_PER_JOB = 16  # enough to make a job's own tables worth setting up


def gains_of(expansion: Expansion, batches: Batches, visit: Visitor) -> "Gains | SparseGains":
    is_small = expansion.C.shape[0] * expansion.G.shape[1] <= MOST_STORED
    return (Gains if is_small else SparseGains)(expansion, batches, visit)


class SparseGains:
    """Neighbouring states form blocks of sixteen, which share their solves and their kept j."""

    def __init__(self, expansion: Expansion, batches: Batches, visit: Visitor) -> None:
        self._expansion = expansion
        self._batches = replace(batches, rows=BLOCKS_PER_JOB * SIDES)
        self._order, self._by_mu = _neighbours_together(expansion), KernelMatrix.of(expansion.G.T)
        self._label = _labels(expansion)
        self._classes = [np.flatnonzero(self._label == k) for k in range(self._label.max() + 1)]

        remainders = expansion.G.shape[1]
        blocks, kept = math.ceil(len(self._order) / SIDES), min(KEPT, remainders)
        self._kept = np.empty((blocks, kept), dtype=np.uint32)
        self._gains = np.empty((blocks, kept, SIDES), dtype=np.float32)
        self._dropped = np.empty((len(self._classes), 2, blocks, SIDES))  # D: down, then up
        self._weights: Floats | None = None  # w⁻ and w⁺
        self._largest_seen = np.zeros((2, remainders))
        self._is_rehearsing = False

        def show(positions: Ints) -> None:
            for _, states, c in self._blocks(positions):
                visit(states, *expansion.adjoint(c))

        self._for_all_states("Inverting the Jacobian", show)

    def effect_of(self, rho: Interval) -> Interval:
        """An enclosure of μᵀG·ρ for every state, by (1); in a rehearsal, only an estimate."""
        sides = np.array([-rho.low, rho.high]).clip(min=0)
        self._largest_seen = np.maximum(self._largest_seen, sides)
        if self._weights is None and self._is_rehearsing:
            return exactly(np.zeros(len(self._order)))
        weights = self._weigh(sides) if self._weights is None else self._weights
        ratio_of = _typical_ratio if self._is_rehearsing else _largest_ratio
        t = [ratio_of(sides[:, rows], weights[:, rows]) for rows in self._classes]
        by_block = np.tensordot(t, self._dropped, axes=1)
        _add_kept(self._kept, self._gains, np.ascontiguousarray(sides.T), by_block)
        down, up = effect = np.empty((2, len(self._order)))
        # No term is negative, so this covers the cast of the gains and the rounding of the sums.
        effect[:, self._order] = (1 + SINGLE_EPSILON) * by_block.reshape(2, -1)[:, : len(up)]
        return Interval(-down, up)

    def rehearsed(self, search: Callable[[], Found | None]) -> bool:
        """Whether a search that calls `effect_of` is likely to find something."""
        if self._weights is None:
            # The first weights are those of the search with no effect of the remainders at all.
            if not self._rehearse(search):
                return False
            self._weigh(self._largest_seen)
        return self._rehearse(search)

    def _rehearse(self, search: Callable[[], Found | None]) -> bool:
        self._largest_seen[:], self._is_rehearsing = 0, True
        try:
            return search() is not None
        finally:
            self._is_rehearsing = False

    def proven(self, search: Callable[[], Found | None]) -> Found | None:
        """What that search finds by (1), with weights that suit it."""
        found = None
        for _ in range(MOST_WEIGHINGS):
            if not self.rehearsed(search):
                break
            weights = self._weigh(self._largest_seen)
            found = search() or found
            if found is not None and _largest_ratio(self._largest_seen, weights) <= HEADROOM:
                break
        return found

    def _weigh(self, sides: Floats) -> Floats:
        """Choose the kept gains, and sum the others, for remainders of this size."""
        weights = np.maximum(sides, SHORT_SIDE * sides.max(axis=0) + SMALLEST_WEIGHT)

        def split(positions: Ints) -> None:
            mu = table(self._expansion.G.shape[0])
            for block, states, c in self._blocks(positions):
                mu[:, len(states) :] = 0
                mu[:, : len(states)] = self._expansion.factors.solve_transposed(c)
                self._split(block, mu, weights)

        self._weights = None  # until every block agrees with them, even after Ctrl-C
        self._for_all_states("Weighing the remainders", split)
        self._weights = weights
        return weights

    def _split(self, block: int, mu: Floats, weights: Floats) -> None:
        """D is the effect of all of a class, less that of its kept gains."""
        whole, of_kept = np.empty((2, len(self._classes), 2, SIDES))
        for k, members in enumerate(self._classes):
            _sum_effects(self._by_mu, members, mu, weights, whole[k])
        scale = 1 / (whole.sum(axis=(0, 1)) + SMALLEST_WEIGHT)
        share = _weighted_sizes(self._by_mu, mu, scale) * (weights[0] + weights[1])
        count = self._kept.shape[1]
        kept = np.sort(np.argpartition(share, -count)[-count:])
        self._kept[block], self._gains[block] = kept, _gains_at(self._by_mu, kept, mu)
        for k in range(len(self._classes)):
            _sum_effects(self._by_mu, kept[self._label[kept] == k], mu, weights, of_kept[k])
        rounding = 2 * len(share) * DOUBLE_EPSILON * whole.sum(axis=1, keepdims=True)
        self._dropped[:, :, block] = whole - of_kept + rounding

    def _blocks(self, positions: Ints) -> Iterator[tuple[int, Ints, Floats]]:
        """The number of each block at these positions of the order, its states, and their c."""
        for first in positions[::SIDES]:
            states = self._order[first : first + SIDES]
            yield first // SIDES, states, self._expansion.C[states].T.toarray(order="C")

    def _for_all_states(self, stage: str, work: Callable[[Ints], None]) -> None:
        for _ in self._batches.map(stage, work, np.arange(len(self._order))):
            pass


def _labels(expansion: Expansion) -> Ints:
    """Each remainder's class. Those of one class grow with the box at the same rate."""
    label = np.zeros(expansion.G.shape[1], dtype=int)
    for k, rows in enumerate(rows for rows in expansion.remainder_rows if len(rows)):
        label[rows] = k
    return label


def _neighbours_together(expansion: Expansion) -> Ints:
    """The states, each at the last of its unknowns in the order of elimination, which is local."""
    places = expansion.C.copy()
    places.data = expansion.factors.turn[places.indices] + 1.0
    return np.argsort(places.max(axis=1).toarray().ravel(), kind="stable")


def _largest_ratio(sides: Floats, weights: Floats) -> float:
    return float((sides / weights).max())


def _typical_ratio(sides: Floats, weights: Floats) -> float:
    """By square roots, so that the few large remainders, which are kept anyway, do not rule it."""
    return HEADROOM * float(np.sqrt(sides).sum() / np.sqrt(weights).sum()) ** 2


@kernel
def _add_kept(kept: Ints, gains: Floats, sides: Floats, effect: Floats) -> None:
    """Add how far the kept remainders can lower each state, and how far they can raise it."""
    for block in range(len(kept)):
        down, up = effect[0, block], effect[1, block]
        for k in range(kept.shape[1]):
            below, above = sides[kept[block, k], 0], sides[kept[block, k], 1]
            for state in range(SIDES):
                gain = gains[block, k, state]
                down[state] += max(gain * below, -gain * above)
                up[state] += max(gain * above, -gain * below)


@kernel
def _sum_effects(
    by_mu: KernelMatrix, members: Ints, mu: Floats, weights: Floats, out: Floats
) -> None:
    """How far these remainders, at their weights, lower each state, and how far they raise it."""
    down_x = down_y = up_x = up_y = splat(0.0, 0.0)
    for j in members:
        x, y = row_times(by_mu, j, mu)
        below, above = weights[0, j], weights[1, j]
        down_x, down_y = (
            down_x + larger(x * below, x * -above),
            down_y + larger(y * below, y * -above),
        )
        up_x, up_y = up_x + larger(x * above, x * -below), up_y + larger(y * above, y * -below)
    store(out, 0, (down_x, down_y))
    store(out, 1, (up_x, up_y))


@kernel
def _weighted_sizes(by_mu: KernelMatrix, mu: Floats, scale: Floats) -> Floats:
    """For each remainder, the sum of scale·|gain| over the states."""
    sizes, lanes = np.empty(len(by_mu.starts) - 1), np.empty(WIDTH)
    scale_x, scale_y = pair(scale, 0)
    for j in range(len(sizes)):
        x, y = row_times(by_mu, j, mu)
        store(lanes, 0, (signed(x, x) * scale_x + signed(y, y) * scale_y,))
        size = 0.0
        for lane in range(WIDTH):
            size += lanes[lane]
        sizes[j] = size
    return sizes


@kernel
def _gains_at(by_mu: KernelMatrix, members: Ints, mu: Floats) -> Floats:
    gains = np.empty((len(members), SIDES))
    for k in range(len(members)):
        store(gains, k, row_times(by_mu, members[k], mu))
    return gains
