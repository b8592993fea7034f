"""What varies in a study. It is stated on the case as loaded, and studied at another dispatch."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.arrays import Bools
from gridbound.cases.errors import InputError, some_of
from gridbound.cases.network.network import Network
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.boxes import DECIMALS, Box, FuzzyBox, percent_box, percentages_of
from gridbound.cases.uncertainty.inputs import Inputs
from gridbound.cases.uncertainty.percentages import USUAL_VARY, as_range
from gridbound.solvers.boundary.linear import rectangular
from gridbound.solvers.boundary.shrinking import (
    SHORT_OF_COLLAPSE,
    Percentages,
    rounded,
    short_of_collapse,
)
from gridbound.solvers.powerflow.response import CollapseError


@dataclass(frozen=True)
class Variation:
    """The `stated` box, at this `scale` of its size.

    Percentages, `vary`, follow the dispatch. A table has none, and keeps its MW and MVAr.
    """

    stated: Box
    vary: Percentages | None
    scale: float = 1.0

    @classmethod
    def of(cls, net: Network, vary: Percentages | None, uncertainty: Box | None) -> "Variation":
        if uncertainty is None:
            vary = USUAL_VARY if vary is None else vary
            return cls(Box.percent(net, *vary, only="loads"), vary)
        if vary is not None:
            raise InputError("the uncertainty states everything; leave out vary")
        if isinstance(uncertainty, FuzzyBox):
            raise InputError("a study takes intervals, not fuzzy numbers; give only min and max")
        if not isinstance(uncertainty, Box):
            raise InputError(f"the uncertainty must be a Box, not {type(uncertainty).__name__}")
        uncertainty.varied.require_same_schedule(net)
        return cls(uncertainty, percentages_of(uncertainty))

    def on(self, net: Network) -> Box:
        """The box at this network's dispatch."""
        stated, varied = self.stated, self.stated.varied
        if self.vary is None or varied.selection is None:
            box = replace(stated, varied=Inputs.named(net, varied.labels))
            return box if self.scale == 1 else box.scaled(self.scale)
        box, scaled = percent_box(net, *self.vary, **varied.selection), stated.scaled(self.scale)
        first, last = box.first.copy(), box.last.copy()
        is_angle, was_angle = box.varied.kind == "pf_load", varied.kind == "pf_load"
        first[is_angle], last[is_angle] = scaled.first[was_angle], scaled.last[was_angle]
        return replace(box, first=first, last=last)

    def smaller(self, error: CollapseError) -> "Variation":
        vary = None if self.vary is None else short_of_collapse(self.vary, error)
        return Variation(self.stated, vary, rounded(self.scale * SHORT_OF_COLLAPSE * error.reach))

    def shrinking_from(self, asked: "Variation", cause: str) -> str:
        """The warning for a box that had to be shrunk."""
        reason = f" ({cause})" if cause else ""
        box, size = "the box", f"{self.scale:g} of its size"
        if self.vary and asked.vary:
            box, size = f"the box {as_range(asked.vary)}", as_range(self.vary)
        return f"part of {box} has no power flow{reason}, so it was shrunk to {size}"

    def stated_outputs(self, *kinds: str) -> Bools:
        """The units at buses for which a table has an input of these kinds."""
        varied = self.stated.varied
        top = varied.net.topology
        buses = varied.bus[np.isin(varied.kind, kinds if self.vary is None else ())]
        return top.generator_on & np.isin(top.generator_at, buses)

    def clipping_warnings(self) -> list[str]:
        """For a table's outputs that limited units cannot give in full."""
        box, net = self.stated, self.stated.varied.net
        top, units, beyond = net.topology, net.generators, []
        for k in np.flatnonzero(box.varied.kind == "p_gen") if self.vary is None else ():
            here = top.generator_on & (top.generator_at == box.varied.bus[k])
            low, high = units.p_min_mw[here].sum(), units.p_max_mw[here].sum()
            least, most = sorted((box.first[k], box.last[k]))
            if max(low - least, most - high) > TOLERANCE_PU * net.base_mva:
                beyond.append(f"{box.varied.labels[k]}, which has {low:g} to {high:g} MW")
        if not beyond:
            return []
        return [
            f"outputs stop at their units' limits, short of the stated range: {some_of(beyond)}"
        ]


def enclosing_percentages(box: Box) -> Percentages | None:
    """The least range of every load's P and Q that holds the box; None if other things vary."""
    box = rectangular(box.varied.net, box)
    varied = box.varied
    if not (np.isin(varied.kind, ("p_load", "q_load")) & (varied.nominal != 0)).all():
        return None
    # In hundredths of a percent, rounded outwards.
    ends = (1e4 * np.array([box.first, box.last]) / varied.nominal).round(DECIMALS - 3)
    return math.floor(ends.min(initial=1e4)) / 100, math.ceil(ends.max(initial=1e4)) / 100
