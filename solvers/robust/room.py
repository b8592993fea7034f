"""How far inside their limits the worst cases are kept.

There are two parts. A small inset lets a worst case shift a little from round to round and still
hold. The other is for the proof: a certificate's bound lies beyond the attained extreme by its

    overshoot = certified − attained

which is of second order in the set's size, and changes little with the set points. So a limit is
proven if its worst case stays that far inside. What cannot move, such as a held voltage, has no
overshoot and gets no room.
"""

from collections import defaultdict

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.limits import LIMITS, SIDES, Limit, Pair, in_service
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names
from gridbound.cases.network.quantity_limits import bus_of_each
from gridbound.cases.network.slack import Slack
from gridbound.cases.uncertainty.hedged_set import HedgedSet
from gridbound.solvers.boundary.problem import RangeProblem

INSET_PU = 2e-4
# Voltages and active outputs shift less from round to round, and their margins cost more.
SMALL_INSET_PU = INSET_PU / 10
# The most that an inset takes from each end of a range, and from a rating.
MOST_OF_RANGE, MOST_OF_RATING = 1 / 8, 0.01
# With the room for the proof. The two ends of a range must not cross.
MOST_WITH_PROOF = 0.49
# The overshoot grows a little as the set points move, and falling short costs a whole round.
OVERSHOOT_FACTOR = 1.2
# An infinite range counts as this wide where the sources of a bus share its room.
WIDEST_PU = 1e3


class Room:
    """That for the proof, in per unit and radians, for the minimum and the maximum. It only grows.

    Attributes:
        by_quantity: For each name.
        by_island: For each island's imbalance.
    """

    def __init__(self, hedge: HedgedSet) -> None:
        self._hedge = hedge
        self.by_quantity: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
        self.by_island: dict[int, Floats] = defaultdict(lambda: np.zeros(2))

    @property
    def is_for_proof(self) -> bool:
        """Whether there is more than the small inset."""
        return any(ends.any() for ends in self.by_quantity.values())

    def widen(self, search: RangeProblem, overshoot: Floats) -> None:
        """For these overshoots, by target. That of a bus's P is its share of the imbalance's."""
        wanted = OVERSHOOT_FACTOR * overshoot.reshape(-1, 2)
        for name, ends in zip(search.index, wanted, strict=True):
            self.by_quantity[name] = np.maximum(self.by_quantity[name], ends)
        top, slack = search.net.topology, search.equations.slack
        erring = top.generator_at[self._hedge.erring]
        outputs = [
            k for k, q in enumerate(search.quantities) if q.kind == "p_gen" and q.bus not in erring
        ]
        shares = slack.by_bus(search.net).toarray()[[search.quantities[k].bus for k in outputs]]
        for island in np.flatnonzero(shares.any(axis=0)).tolist():
            ends = wanted[outputs][shares[:, island] > 0].sum(axis=0) / shares[:, island].sum()
            self.by_island[island] = np.maximum(self.by_island[island], ends)

    def of_imbalances(self, net: Network) -> dict[tuple[int, str], float]:
        return {
            (island, side): INSET_PU + room
            for island in np.unique(Slack.of(net, True).group).tolist()
            for side, room in zip(SIDES, self.by_island[island].tolist(), strict=True)
        }

    def bounds(self, net: Network) -> dict[str, Pair]:
        """Those of the worst cases, by limit and row."""
        net = self._hedge.without_unsteered_limits(net)
        found = {name: self._inside(net, limit) for name, limit in LIMITS.items() if limit.quantity}
        # These limits are stated once for all worst cases: as reserves, and on the set points.
        for name, is_stated in (("p", ~self._hedge.erring), ("vm", net.topology.regulated)):
            low, high = found[name]
            found[name] = np.where(is_stated, -np.inf, low), np.where(is_stated, np.inf, high)
        return found

    def _inside(self, net: Network, limit: Limit) -> Pair:
        low, high = limit.bounds_pu(net)
        rows = np.flatnonzero(limit.applies(net) & _can_move(net, limit))
        inset = SMALL_INSET_PU if limit.quantity in ("vm", "p_gen") else INSET_PU
        width, most = (high - low)[rows], MOST_OF_RANGE
        if limit.quantity in ("s", "i"):
            width, most = high[rows], MOST_OF_RATING
        names, parts = _quantities(net, limit, rows)
        for_proof = np.reshape([self.by_quantity[name] for name in names], (-1, 2)).T * parts
        step = np.zeros((2, len(low)))
        step[:, rows] = (np.minimum(inset, most * width) + for_proof).clip(
            max=MOST_WITH_PROOF * width
        )
        return low + step[0], high - step[1]


def _can_move(net: Network, limit: Limit) -> Bools:
    """Not a held voltage, the Q where none is held, or a load that keeps its power factor."""
    top = net.topology
    if limit.table == "buses":
        return ~top.regulated
    moves = in_service(net, limit.table)
    if limit.quantity == "q_gen":
        moves = moves & top.regulated[bus_of_each(net, limit)]
    if limit.table == "generators":
        moves = moves & ~net.generators.is_dispatchable_load
    return moves


def _quantities(net: Network, limit: Limit, rows: Ints) -> tuple[list[str], Floats]:
    """Those that judge these rows, and each row's part in it: sources share by their ranges."""
    names, kind, whole = Names(net), limit.quantity, np.ones(len(rows))
    if limit.table == "buses":
        return [names.at_bus(kind, row).name for row in rows.tolist()], whole
    if limit.table == "branches":
        return [names.on_branch(kind, row, limit.at_to_end).name for row in rows.tolist()], whole
    total = sum(
        np.bincount(bus_of_each(net, each), _ranges(net, each), len(net.buses))
        for each in LIMITS.values()
        if each.quantity == kind
    )
    at, own = bus_of_each(net, limit)[rows], _ranges(net, limit)[rows]
    parts = np.divide(own, np.take(total, at), out=np.zeros(len(rows)), where=own > 0)
    return [names.at_bus(kind, bus).name for bus in at.tolist()], parts


def _ranges(net: Network, limit: Limit) -> Floats:
    low, high = limit.bounds_pu(net)
    return np.where(_can_move(net, limit), (high - low).clip(max=WIDEST_PU), 0.0)
