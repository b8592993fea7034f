"""The network as the machines' internal voltages see it, with loads as constant admittances."""

import numpy as np

from gridbound.cases.arrays import Complexes, Ints
from gridbound.solvers.stability.flows import Points
from gridbound.solvers.stability.grid import INTACT, Grid
from gridbound.solvers.stability.stack import solve_stack


def reduced_networks(grid: Grid, points: Points, event: Ints) -> Complexes:
    """For each row, Kron's reduction before the fault, during it, and after it is cleared."""
    count, units = points.on.shape
    ports = np.hstack([np.broadcast_to(grid.at, (count, units)), grid.faulted[event, None]])
    loads = np.conj(grid.load) / abs(points.voltage) ** 2
    machines = points.on / (1j * grid.machines.data["reactance"])
    remaining = machines * grid.left[event]
    before = _impedances(grid, np.full(count, INTACT), loads + grid.by_bus(machines), ports)
    after = _impedances(grid, event, loads + grid.by_bus(remaining), ports)
    # The fault is a shunt at the last port: a change of rank one, which holds for a solid fault
    # too.
    drawn = (grid.faulted[event] >= 0) / (before[:, -1, -1] + grid.impedance[event])
    during = before - before[:, :, -1:] * before[:, -1:, :] * drawn[:, None, None]
    z = np.stack([before, during, after], axis=1)[:, :, :-1, :-1]
    y = np.stack([machines, machines, remaining], axis=1)[..., None]
    return y * (np.eye(units) - z * y.swapaxes(2, 3))


def _impedances(grid: Grid, event: Ints, shunts: Complexes, ports: Ints) -> Complexes:
    values, every = grid.admittance[event], np.arange(len(ports))[:, None]
    values[:, grid.diagonal] += shunts
    currents = np.zeros((len(ports), len(grid.buses), ports.shape[1]), dtype=complex)
    currents[every, ports, np.arange(ports.shape[1])] = 1
    return solve_stack(grid.rows, grid.columns, values, currents)[every, ports]
