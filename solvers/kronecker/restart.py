"""What one optimal power flow keeps, so that the next can start where it ended."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridbound.solvers.kronecker.central_path import ProgramOptimum
from gridbound.solvers.kronecker.opf_equations import OpfEquations
from gridbound.solvers.kronecker.opf_limits import StatedLimit

Layout = Mapping[str, int]
"""A checksum of each thing that decides what the variables and the rows stand for.

Its key says to the user what is wrong if it differs. The loads, the impedances, the costs and the
values of the limits are no part of it.
"""


@dataclass(frozen=True)
class Restart:
    """The last point with its multipliers, and the ordering of the linear systems."""

    optimum: ProgramOptimum
    layout: Layout

    @classmethod
    def of(cls, optimum: ProgramOptimum, layout: Layout) -> "Restart":
        # A start needs few digits of the multipliers, and users keep many results.
        rho, of_bounds = (y.astype(np.float32) for y in (optimum.rho, optimum.bound_multipliers))
        return cls(replace(optimum, rho=rho, bound_multipliers=of_bounds, history=()), layout)

    def __reduce__(self) -> Any:
        """A pickle leaves out the ordering, which is large and can be found again."""
        return Restart, (replace(self.optimum, analysis=None), self.layout)

    def misfit(self, layout: Layout) -> str:
        """Why it cannot start a program of this layout; empty if it can."""
        for fault in {**layout, **self.layout}:
            if layout.get(fault) != self.layout.get(fault):
                return fault
        return ""


def layout_of(opf: OpfEquations, stated: list[StatedLimit]) -> Layout:
    """From the most basic difference to the least."""
    net, top = opf.net, opf.net.topology
    limited: dict[str, list[ArrayLike]] = {}
    for each in stated:
        limited.setdefault(each.limit.meaning, []).append(each.elements)
    return {
        "its network has other buses": _checksum(net.buses.number, top.bus_on),
        "its network has other branches": _checksum(top.branch_from, top.branch_to, top.branch_on),
        "its network has other generators": _checksum(top.generator_at, top.generator_on),
        "its network has other DC lines": _checksum(top.dc_from, top.dc_to, top.dc_on),
        "its network has other reference buses": _checksum(top.reference),
        "it has another objective": zlib.crc32(opf.options.objective.encode()),
        "it has other free taps or phase shifts": _checksum(opf.taps.free, opf.shifts.free),
        **{f"its {kind} apply elsewhere": _checksum(*rows) for kind, rows in limited.items()},
        "its costs or loads are of another form": _checksum([opf.build.size, opf.build.rows]),
    }


def _checksum(*columns: ArrayLike) -> int:
    total = 0
    for column in columns:
        # The separator tells [1], [2] from [1, 2], [].
        total = zlib.crc32(np.asarray(column, dtype=np.int64).tobytes() + b";", total)
    return total
