"""What one optimal power flow keeps, so that the next can start where it ended.

An optimum x* lies on its bounds, where an interior-point method has no room to move. So the next
solve starts part of the way back to the cold start x₀, the further the larger the change:

    x = x* + λ·(x₀ − x*)          λ = min(2·shift, ½)          shift = (|Σ d| + ‖d‖) ÷ units

d is the power, in per unit, that must be found elsewhere: each bus's change of load, and what each
unit's new limits cut off.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridbound.cases.arrays import Floats
from gridbound.solvers.kronecker.central_path import ProgramOptimum
from gridbound.solvers.kronecker.opf_equations import OpfEquations
from gridbound.solvers.kronecker.opf_limits import StatedLimit
from gridbound.solvers.kronecker.program import SmoothProgram

# λ for a shift of 1 pu, and at most. Without it, a load that falls by 10% everywhere takes more
# iterations than a cold start does.
RETREAT_PER_PU, FURTHEST_RETREAT = 2.0, 0.5

Layout = Mapping[str, int]
"""A checksum of each thing that decides what the variables and the rows stand for.

Its key says to the user what is wrong if it differs. The loads, the impedances, the costs and the
values of the limits are no part of it.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Restart:
    """The last point with its multipliers, and the ordering of the linear systems."""

    optimum: ProgramOptimum
    layout: Layout
    load_pu: Floats

    @classmethod
    def of(cls, optimum: ProgramOptimum, layout: Layout, opf: OpfEquations) -> "Restart":
        # A start needs few digits of the multipliers, and users keep many results.
        rho, of_bounds = (y.astype(np.float32) for y in (optimum.rho, optimum.bound_multipliers))
        lean = replace(optimum, rho=rho, bound_multipliers=of_bounds, history=())
        return cls(lean, layout, _load_pu(opf))

    def __reduce__(self) -> Any:
        """A pickle leaves out the ordering, which is large and can be found again."""
        return Restart, (replace(self.optimum, analysis=None), self.layout, self.load_pu)

    def misfit(self, layout: Layout) -> str:
        """Why it cannot start a program of this layout; empty if it can."""
        return next((fault for fault in layout if layout[fault] != self.layout.get(fault)), "")

    def start_of(self, program: SmoothProgram, opf: OpfEquations) -> ProgramOptimum:
        """The last optimum, moved to the x above. The program must have its layout."""
        x, outputs = self.optimum.x, opf.output[0]
        cut_off = x[outputs] - x[outputs].clip(program.low[outputs], program.high[outputs])
        missing = np.concatenate([_load_pu(opf) - self.load_pu, cut_off])
        shift = (abs(missing.sum()) + np.linalg.norm(missing)) / opf.net.topology.generator_on.sum()
        retreat = min(RETREAT_PER_PU * shift, FURTHEST_RETREAT)
        return replace(self.optimum, x=x + retreat * (program.start - x))


def _load_pu(opf: OpfEquations) -> Floats:
    return np.where(opf.net.topology.bus_on, opf.net.buses.p_load_mw, 0) / opf.net.base_mva


def layout_of(opf: OpfEquations, stated: list[StatedLimit]) -> Layout:
    """From the most basic difference to the least."""
    net, top = opf.net, opf.net.topology
    limited: dict[str, list[ArrayLike]] = {limit.meaning: [] for limit in opf.declared.values()}
    for each in stated:
        limited[each.limit.meaning].append(each.elements)
    return {
        "its network has other buses": _checksum(net.buses.number, top.bus_on),
        "its network has other branches": _checksum(top.branch_from, top.branch_to, top.branch_on),
        "its network has other generators": _checksum(top.generator_at, top.generator_on),
        "its network has other DC lines": _checksum(top.dc_from, top.dc_to, top.dc_on),
        "its network has other reference buses": _checksum(top.reference),
        "it has another objective": zlib.crc32(opf.options.objective.encode()),
        "it has other free taps or phase shifts": _checksum(opf.taps.free, opf.shifts.free),
        **{f"it has {kind} on other elements": _checksum(*rows) for kind, rows in limited.items()},
        "its costs or loads are of another form": _checksum([opf.build.size, opf.build.rows]),
    }


def _checksum(*columns: ArrayLike) -> int:
    total = 0
    for column in columns:
        # The separator tells [1], [2] from [1, 2], [].
        total = zlib.crc32(np.asarray(column, dtype=np.int64).tobytes() + b";", total)
    return total
