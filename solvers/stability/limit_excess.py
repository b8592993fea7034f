"""How far many operating points lie beyond the limits that `LIMITS` declares."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.dynamics.problem import SteadyStates
from gridbound.cases.network.limits import LIMITS, Limit
from gridbound.cases.network.network import Network
from gridbound.cases.network.units import one_per_unit
from gridbound.solvers.stability.grid import SwingGrid


class _WholeTables:
    """Solved points over all rows of the network's tables, each part made when it is first read."""

    def __init__(self, grid: SwingGrid, points: SteadyStates) -> None:
        self._grid, self._points, self._net = grid, points, grid.problem.net

    @cached_property
    def voltage(self) -> Complexes:
        voltage = np.zeros((len(self._points), len(self._net.buses)), dtype=complex)
        voltage[:, self._grid.problem.buses] = self._points.voltage
        return voltage

    @cached_property
    def output_mva(self) -> Complexes:
        """NaN for a unit that does not run, which so exceeds nothing."""
        points, output = (
            self._points,
            np.full((len(self._points), len(self._net.generators)), np.nan * 1j),
        )
        output[:, self._grid.problem.units] = np.where(points.on, points.output, np.nan * 1j)
        return output * self._net.base_mva

    @cached_property
    def at_from(self) -> Complexes:
        return self.voltage[:, self._net.topology.branch_from]

    @cached_property
    def at_to(self) -> Complexes:
        return self.voltage[:, self._net.topology.branch_to]

    @cached_property
    def from_mva(self) -> Complexes:
        current = (self._grid.intact.from_end @ self.voltage.T).T
        return self.at_from * np.conj(current) * self._net.base_mva

    @cached_property
    def to_mva(self) -> Complexes:
        current = (self._grid.intact.to_end @ self.voltage.T).T
        return self.at_to * np.conj(current) * self._net.base_mva


# The element states that the searches can find, for the intact network.
_READERS: dict[tuple[str, str], Callable[[_WholeTables], Floats]] = {
    ("buses", "vm_pu"): lambda at: abs(at.voltage),
    ("generators", "p_mw"): lambda at: at.output_mva.real,
    ("generators", "q_mvar"): lambda at: at.output_mva.imag,
    ("branches", "p_from_mw"): lambda at: at.from_mva.real,
    ("branches", "q_from_mvar"): lambda at: at.from_mva.imag,
    ("branches", "p_to_mw"): lambda at: at.to_mva.real,
    ("branches", "q_to_mvar"): lambda at: at.to_mva.imag,
    ("branches", "vm_from_pu"): lambda at: abs(at.at_from),
    ("branches", "vm_to_pu"): lambda at: abs(at.at_to),
    ("branches", "angle_deg"): lambda at: np.angle(at.at_from * np.conj(at.at_to), deg=True),
}


def is_visible(limit: Limit) -> bool:
    return all((limit.table, name) in _READERS for name in limit.reads)


def unseen_limits(net: Network) -> list[Limit]:
    """The kinds of limit that this network has, and that the searches cannot judge."""
    return [
        limit for limit in LIMITS.values() if not is_visible(limit) and limit.applies(net).any()
    ]


class LimitExcess:
    """The sum, in pu and radians, of what each point exceeds of these limits."""

    def __init__(self, grid: SwingGrid, limits: Iterable[Limit]) -> None:
        self._grid, net = grid, grid.problem.net
        self._limits = [
            (limit, applies, limit.bounds(net))
            for limit in limits
            if (applies := limit.applies(net)).any()
        ]

    def __call__(self, points: SteadyStates) -> Floats:
        net, tables = self._grid.problem.net, _WholeTables(self._grid, points)
        total = np.zeros(len(points))
        for limit, applies, (low, high) in self._limits:
            state = {name: _READERS[limit.table, name](tables) for name in limit.reads}
            if limit.slopes:
                p_mw, (low_slope, high_slope) = (
                    _READERS[limit.table, "p_mw"](tables),
                    limit.slopes(net),
                )
                low, high = low + low_slope * p_mw, high + high_slope * p_mw
            value = limit.value(net, state)
            beyond = np.maximum(low - value, value - high)
            total += beyond.sum(axis=1, where=applies & (beyond > 0)) / one_per_unit(
                net, limit.unit
            )
        return total
