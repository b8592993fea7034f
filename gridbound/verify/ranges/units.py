"""How far ideal units pass their limits in some power flows. Powers are in per unit.

P = Pset + share·Δ          for each generator, against Pmin and Pmax
Q                           of each bus that holds a voltage, against the sum of its sources'
                            limits, each generator's within its capability curve at that P
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.limits import SIDES
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.quantity_limits import case_limits
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.verify.circuit import adder


class IdealUnits:
    """An overshoot has an entry for each Pmin, each Pmax, each bus's Qmin and each bus's Qmax."""

    def __init__(self, net: Network, slack: Slack) -> None:
        top, table, dc, base = net.topology, net.generators, net.dc_lines, net.base_mva
        self.net, self._rows = net, np.flatnonzero(top.generator_on)
        on, buses = self._rows, len(net.buses)
        self._at, self._held = top.generator_at[on], np.flatnonzero(top.regulated)
        self._members = slack.by_bus(net).T.sign()
        self._share = slack.share[on]
        self._group = np.where(self._share > 0, slack.group[on], 0)
        self._p_set = table.p_mw[on] / base
        size = abs(self._p_set)
        size[np.bincount(self._at, size, buses)[self._at] == 0] = 1
        self._part = size / np.bincount(self._at, size, buses)[self._at]
        self._p_limits = np.array([table.p_min_mw, table.p_max_mw])[:, on] / base
        self._q_limits = np.array([table.q_min_mvar, table.q_max_mvar])[:, on] / base
        self._curves = [(slope[on], at_0[on] / base) for slope, at_0 in map(table.curve, SIDES)]
        self._by_bus = adder(self._at, buses).tocsr()[self._held]

        def of_converters(at_from: Floats, at_to: Floats) -> Floats:
            ends = np.r_[top.dc_from[top.dc_on], top.dc_to[top.dc_on]]
            mvar = np.r_[at_from[top.dc_on], at_to[top.dc_on]]
            return np.bincount(ends, mvar, buses)[self._held] / base

        scheduled = of_converters(dc.q_from_mvar, dc.q_to_mvar)
        scheduled += self._by_bus @ table.q_mvar[on] / base
        self._other_min = of_converters(dc.q_from_min_mvar, dc.q_to_min_mvar) - scheduled
        self._other_max = of_converters(dc.q_from_max_mvar, dc.q_to_max_mvar) - scheduled

    def overshoot(self, excess: Complexes, generation: Floats | None) -> Floats:
        """The worst of some flows (rows), whose buses give this `excess` over their schedules."""
        p = self._p_set + self._share * (self._members @ excess.real.T).T[:, self._group]
        if generation is not None:
            p += self._part * generation[:, self._at]
        low, high = self._q_limits[:, None]
        if any(np.isfinite(at_0).any() for _, at_0 in self._curves):
            lower, upper = (slope * p + at_0 for slope, at_0 in self._curves)
            low, high = np.maximum(low, lower), np.minimum(high, upper)
        q = excess.imag[:, self._held]
        beyond = (
            self._p_limits[0] - p,
            p - self._p_limits[1],
            (self._by_bus @ low.T).T + self._other_min - q,
            q - (self._by_bus @ high.T).T - self._other_max,
        )
        return np.concatenate([each.max(axis=0) for each in beyond])

    def passed(self, overshoot: Floats) -> tuple[str, ...]:
        """The names of the limits that are passed, the furthest first."""
        places = [("p", side, "generators", row) for side in SIDES for row in self._rows.tolist()]
        places += [("q", side, "buses", bus) for side in SIDES for bus in self._held.tolist()]
        furthest = np.argsort(-overshoot, kind="stable")[: np.sum(overshoot > TOLERANCE_PU)]
        return tuple(
            f"{kind}_{side} of {element_name(self.net, table, row)}"
            for kind, side, table, row in (places[k] for k in furthest.tolist())
        )


def passed_by_ranges(net: Network, rows: Sequence[Mapping[str, Any]]) -> tuple[str, ...]:
    """The limits of generation that these ranges reach beyond, with or without a flow there."""
    ranges = {row["quantity"]: row for row in rows if "_gen:" in row["quantity"]}
    if not ranges:
        return ()
    return tuple(
        f"{side} of {limit.name}"
        for limit in case_limits(net)
        if limit.name in ranges
        for side, _ in limit.sides()
        if limit.room(side, ranges[limit.name][side]) < -limit.tolerance
    )
