"""Constraint generation: few outages ever bind, so only those that break a limit are modelled."""

from collections.abc import Callable

from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.models.blocks.base import Model
from gridbound.models.readback import point_of
from gridbound.solvers.ipopt_opf.hedging import HedgedModel
from gridbound.solvers.parallel.progress import Progress

# Securing the worst few often secures the rest, and each one makes every later solve slower.
ADDED_AT_ONCE = 4
# A secure dispatch is found in far fewer, and many cases have none.
IPOPT_OPTIONS = {"max_iter": 200}

Screen = Callable[[Network, dict[int, OperatingPoint]], list[int]]
"""From a dispatch and its modelled states by branch row: the insecure rows, worst first."""


class OutageRounds:
    """`modelled` has the scenario of each branch row that has joined the model."""

    def __init__(self, hedged: HedgedModel, redispatch_mw: float | None) -> None:
        self.hedged, self.redispatch_mw = hedged, redispatch_mw
        self.modelled: dict[int, Model] = {}

    def secure(self, screen: Screen, report: Progress) -> None:
        """Until no outage is insecure, or no dispatch is found that mends them."""
        hedged = self.hedged
        while True:
            states = {row: point_of(block) for row, block in self.modelled.items()}
            new = [row for row in screen(hedged.dispatch, states) if row not in self.modelled]
            for row in new[:ADDED_AT_ONCE]:
                self.modelled[row] = hedged.add(without(hedged.dispatch, row), self.redispatch_mw)
            if not (new and hedged.solve(IPOPT_OPTIONS, report)):
                return


def without(net: Network, row: int) -> Network:
    return net.edit(branches={"in_service": net.topology.branches_without(row)})
