"""Many power flows that differ in dispatch, in the units that run, and in what has tripped."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.solvers.stability.grid import Grid
from gridbound.solvers.stability.stack import solve_stack

MAX_ITERATIONS = 30
TOLERANCE_PU = 1e-8
SWITCH_BELOW_PU = 1e-2  # of mismatch; before that, Q is too rough to judge


@dataclass(frozen=True)
class Points:
    """A row for each operating point: bus voltages, units' P + jQ, and which units run."""

    voltage: Complexes
    output: Complexes
    on: Bools

    @property
    def solved(self) -> Bools:
        return np.isfinite(self.voltage.sum(axis=1))

    def __len__(self) -> int:
        return len(self.on)

    def __getitem__(self, rows: Ints | Bools | list[int]) -> "Points":
        return Points(self.voltage[rows], self.output[rows], self.on[rows])


def solve_flows(
    grid: Grid, start: Points, share: Floats, event: Ints, vm_set: Floats, q_limits: bool
) -> Points:
    """Newton's method; the units take the imbalance by `share`. An unsolved row is NaN."""
    count, n = start.voltage.shape
    low, high = grid.by_bus(start.on * grid.q_min), grid.by_bus(start.on * grid.q_max)
    regulated = grid.by_bus(1.0 * (start.on & grid.regulates)) > 0
    p_set, shares = grid.by_bus(start.output.real * start.on), grid.by_bus(share)
    vm_set = np.broadcast_to(vm_set, (count, n))
    voltage, imbalance = start.voltage.copy(), np.zeros(count)
    side, made = np.zeros((count, n), dtype=int), np.full((count, n), np.nan + 0j)
    pattern, k = _pattern(grid), np.flatnonzero(start.solved)
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            terms = grid.terms(voltage[k], event[k])
            power = np.add.reduceat(terms, grid.starts, axis=1)
            supply, rise = power + grid.load, np.log(abs(voltage[k]) / vm_set[k])
            active = supply.real - p_set[k] - imbalance[k, None] * shares[k]
            if q_limits:
                is_near = abs(active).max(axis=1, keepdims=True) < SWITCH_BELOW_PU
                wanted = _side(side[k], supply.imag - low[k], supply.imag - high[k], rise)
                side[k] = np.where(is_near & regulated[k], wanted, side[k])
            holds = regulated[k] & (side[k] == 0)
            reactive = np.where(holds, rise, supply.imag - np.where(side[k] > 0, high[k], low[k]))
            error = np.hstack([active, reactive, np.zeros((len(k), 1))])
            worst = abs(error).max(axis=1)
            done = worst < TOLERANCE_PU
            made[k[done]] = supply[done]
            go_on = ~done & (worst < 1e6)
            if not len(k := k[go_on]):
                break
            values = _jacobian(grid, terms[go_on], power[go_on], holds[go_on], shares[k])
            step = -solve_stack(*pattern, values, error[go_on, :, None])[..., 0]
            voltage[k] *= np.exp(1j * step[:, :n] + step[:, n:-1])
            imbalance[k] += step[:, -1]
        voltage[~np.isfinite(made).all(axis=1)] = np.nan
        # Units at one bus stand equally far along their Q ranges.
        width = start.on * (grid.q_max - grid.q_min + 1e-12)
        part = width / grid.by_bus(width)[:, grid.at].clip(min=1e-300)
        q = grid.q_min + (made.imag - low)[:, grid.at] * part
    p = start.output.real + imbalance[:, None] * share
    return Points(voltage, start.on * (p + 1j * q), start.on)


def _side(side: Ints, above_low: Floats, above_high: Floats, rise: Floats) -> Ints:
    """±1 at a Q limit; a bus returns to its set point once its voltage has passed it."""
    reached = 1 * (above_high > TOLERANCE_PU) - (above_low < -TOLERANCE_PU)
    return np.where(side == 0, reached, side * (side * rise < TOLERANCE_PU))


def _pattern(grid: Grid) -> tuple[Ints, Ints]:
    """The unknowns are θ, ln V and the imbalance; the last row holds the reference's angle."""
    n, i, k = len(grid.buses), grid.rows, grid.columns
    rows = np.concatenate([i, i, i + n, i + n, np.arange(n), [2 * n]])
    return rows, np.concatenate([k, k + n, k, k + n, np.full(n, 2 * n), [grid.reference]])


def _jacobian(
    grid: Grid, terms: Complexes, power: Complexes, holds: Bools, share: Floats
) -> Floats:
    total = np.zeros_like(terms)
    total[:, grid.diagonal] = power
    by_angle, by_voltage, held = 1j * (total - terms), total + terms, holds[:, grid.rows]
    reactive = by_angle.imag * ~held, np.where(held, grid.rows == grid.columns, by_voltage.imag)
    return np.hstack([by_angle.real, by_voltage.real, *reactive, -share, np.ones((len(terms), 1))])
