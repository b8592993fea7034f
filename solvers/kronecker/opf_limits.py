"""How the Kronecker method states each limit, under its name in `OpfOptions.limits`.

A statement adds bounds or quadratic rows to the program, and says which they are. The multipliers
of the limit follow from theirs:

    multiplier of the limit = multiplier of the row × ∂(the row's value) ÷ ∂(the limited value)
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.limits import LIMITS, OUTWARD, SIDES, Limit, in_service
from gridbound.solvers.kronecker.central_path import ProgramOptimum
from gridbound.solvers.kronecker.opf_equations import FROM, TO, OpfEquations, complex_values
from gridbound.solvers.kronecker.quadratic import ONE

# The bounds of a row that must be at least zero, for the side "min", or at most zero, for "max".
SIGNED = {"min": (0.0, np.inf), "max": (-np.inf, 0.0)}
LEAST_VOLTAGE_PU = 1e-3  # divides in place of a lower voltage limit of zero


@dataclass(frozen=True, eq=False, repr=False)
class StatedLimit:
    """The rows, or the variables, that state a limit for these `elements` of its table.

    `slope` gives, at the solution x, how fast their own value moves with the limited one, in per
    unit or radians.
    """

    limit: Limit
    elements: Ints
    index: Ints
    slope: Callable[[Floats], Floats | float] = lambda _: 1.0
    is_row: bool = True


def _voltage(opf: OpfEquations, limit: Limit) -> Iterator[StatedLimit]:
    """low² ≤ |V|² ≤ high²."""
    buses = np.flatnonzero(opf.net.topology.bus_on)
    low, high = (bound[buses].clip(min=0) for bound in limit.bounds_pu(opf.net))
    rows = opf.build.constraints(np.where(low > 0, low**2, -np.inf), high**2)
    opf.build.add(rows, opf.voltage[:, buses], opf.voltage[:, buses], 1.0)
    yield StatedLimit(
        limit, buses, rows, lambda x: 2 * abs(complex_values(x, opf.voltage[:, buses]))
    )


def _own_bounds(opf: OpfEquations, limit: Limit, variables: Ints) -> Iterator[StatedLimit]:
    elements = np.flatnonzero(in_service(opf.net, limit.table))
    low, high = limit.bounds_pu(opf.net)
    opf.build.narrow(variables[elements], low[elements], high[elements])
    yield StatedLimit(limit, elements, variables[elements], is_row=False)


def _capability(opf: OpfEquations, limit: Limit) -> Iterator[StatedLimit]:
    """Q − slope·P against the intercept, with a row for each side."""
    units = np.flatnonzero(limit.applies(opf.net))
    if not len(units):
        return
    (low, high), (p, q) = limit.bounds_pu(opf.net), opf.output[:, units]
    assert limit.slopes
    none = np.full(len(units), np.inf)
    sides = (low[units], none), (-none, high[units])
    for bounds, slope in zip(sides, limit.slopes(opf.net), strict=True):
        rows = opf.build.constraints(*bounds)
        opf.build.add(rows, [q, p], ONE, [np.ones(len(units)), -slope[units]])
        yield StatedLimit(limit, units, rows)


def _power_factor(opf: OpfEquations, limit: Limit) -> Iterator[StatedLimit]:
    """Q − ratio·P = 0, which has no price. Where the ratio is 0, so are both Q limits."""
    assert limit.slopes
    ratio = limit.slopes(opf.net)[0]
    units = np.flatnonzero(limit.applies(opf.net) & (ratio != 0))
    p, q = opf.output[:, units]
    rows = opf.build.equations(np.zeros(len(units)))
    opf.build.add(rows, [q, p], ONE, [np.ones(len(units)), -ratio[units]])
    yield from ()


def _tap(opf: OpfEquations, limit: Limit) -> Iterator[StatedLimit]:
    """low² ≤ |t|² ≤ high². Where only the shift is free, both are the present tap."""
    low, high = opf.taps.low[opf.controlled], opf.taps.high[opf.controlled]
    free = opf.taps.free[opf.controlled]
    weight = np.where(free, 1, opf.ratio_weight)
    rows = opf.build.constraints(weight * low**2, weight * high**2)
    opf.build.add(rows, opf.ratio, opf.ratio, weight)
    yield StatedLimit(
        limit,
        opf.controlled[free],
        rows[free],
        lambda x: 2 * abs(complex_values(x, opf.ratio[:, free])),
    )


def _shift(opf: OpfEquations, limit: Limit) -> Iterator[StatedLimit]:
    """Half-planes Im(t·exp(−j·bound)). Where only the tap is free, the first is an equation."""
    free = opf.shifts.free[opf.controlled]
    weight = np.where(free, 1, opf.ratio_weight)

    def slope(angle: Floats, x: Floats) -> Floats:
        return (complex_values(x, opf.ratio) * np.exp(-1j * angle)).real[free]

    for side, bound in zip(SIDES, (opf.shifts.low, opf.shifts.high), strict=True):
        angle, (low, high) = bound[opf.controlled], SIGNED[side]
        room = 0.0 if side == "min" else np.inf  # a repeated equation would make J singular
        rows = opf.build.constraints(np.where(free, low, -room), np.where(free, high, room))
        opf.build.add(rows, opf.ratio, ONE, weight * [-np.sin(angle), np.cos(angle)])
        yield StatedLimit(limit, opf.controlled[free], rows[free], partial(slope, angle))


def _rating(opf: OpfEquations, limit: Limit, end: int) -> Iterator[StatedLimit]:
    """P² + Q² is quartic in the voltages, so the flows are variables, in units of the rating."""
    branches = np.flatnonzero(limit.applies(opf.net))
    if not len(branches):
        return
    rating = limit.bounds_pu(opf.net)[1][branches]
    flow = opf.lifted_flow(branches, end, rating)
    rows = opf.build.constraints(-np.inf, np.ones(len(branches)))
    opf.build.add(rows, flow, flow, 1.0)
    yield StatedLimit(limit, branches, rows, lambda x: 2 * abs(complex_values(x, flow)) / rating)


def _current(opf: OpfEquations, limit: Limit, end: int) -> Iterator[StatedLimit]:
    """P² + Q² ≤ high²·|V|², with the flows as variables in units of `high`."""
    top, branches = opf.net.topology, np.flatnonzero(limit.applies(opf.net))
    if not len(branches):
        return
    high = limit.bounds_pu(opf.net)[1][branches]
    flow = opf.lifted_flow(branches, end, high)
    voltage = opf.voltage[:, (top.branch_from if end == FROM else top.branch_to)[branches]]
    rows = opf.build.constraints(-np.inf, np.zeros(len(branches)))
    opf.build.add(rows, flow, flow, 1.0)
    opf.build.add(rows, voltage, voltage, -1.0)

    def slope(x: Floats) -> Floats:
        return 2 * abs(complex_values(x, flow) * complex_values(x, voltage)) / high

    yield StatedLimit(limit, branches, rows, slope)


def _angle(opf: OpfEquations, limit: Limit) -> Iterator[StatedLimit]:
    """Half-planes Im(V_from·conj(V_to)·exp(−j·bound)); none that a rating already implies."""
    net, top = opf.net, opf.net.topology
    low, high = np.radians(limit.bounds(net))
    shift, swing = np.radians(net.branches.shift_deg), _swing_within_rating(opf)
    # Bounds more than π apart are no intersection of half-planes; the check still tests them.
    is_narrow = high - low <= np.pi
    for side, bound, is_needed in (
        ("min", low, (is_narrow | (low > -np.pi / 2)) & (low > shift - swing)),
        ("max", high, (is_narrow | (high < np.pi / 2)) & (high < shift + swing)),
    ):
        branches = np.flatnonzero(top.branch_on & is_needed)
        if not len(branches):
            continue
        rows = opf.build.constraints(np.full(len(branches), SIGNED[side][0]), SIGNED[side][1])
        near, far = (opf.voltage[:, bus[branches]] for bus in (top.branch_from, top.branch_to))
        turn = np.exp(-1j * bound[branches])
        opf.build.add_real_product(rows, -1j * turn, near, far)
        yield StatedLimit(limit, branches, rows, partial(_real_product, turn, near, far))


def _real_product(turn: Complexes, a: Ints, b: Ints, x: Floats) -> Floats:
    return (turn * complex_values(x, a) * np.conj(complex_values(x, b))).real


def _swing_within_rating(opf: OpfEquations) -> Floats:
    """The widest angle across each fixed branch's impedance that its rating allows.

    The series current is bounded at the to end, and sin(angle) by its drop over the voltage there.
    """
    net, lines = opf.net, opf.net.branches
    rating = LIMITS["s_to"].bounds_pu(net)[1]
    least_vm = LIMITS["vm"].bounds_pu(net)[0][net.topology.branch_to].clip(min=LEAST_VOLTAGE_PU)
    with np.errstate(invalid="ignore"):
        sine = np.hypot(lines.r_pu, lines.x_pu) * (rating / least_vm**2 + abs(lines.b_pu) / 2)
    return np.where(opf.is_fixed & (sine < 1), np.arcsin(sine.clip(max=1)), np.inf)


STATEMENTS: dict[str, Callable[[OpfEquations, Limit], Iterator[StatedLimit]]] = {
    "vm": _voltage,
    "p": lambda opf, limit: _own_bounds(opf, limit, opf.output[0]),
    "q": lambda opf, limit: _own_bounds(opf, limit, opf.output[1]),
    "capability": _capability,
    "power_factor": _power_factor,
    "dc_p": lambda opf, limit: _own_bounds(opf, limit, opf.dc[0]),
    "dc_q_from": lambda opf, limit: _own_bounds(opf, limit, opf.dc[1]),
    "dc_q_to": lambda opf, limit: _own_bounds(opf, limit, opf.dc[2]),
    "tap": _tap,
    "shift": _shift,
    "s_from": partial(_rating, end=FROM),
    "s_to": partial(_rating, end=TO),
    "i_from": partial(_current, end=FROM),
    "i_to": partial(_current, end=TO),
    "angle": _angle,
}


def state_limits(opf: OpfEquations, table: str) -> list[StatedLimit]:
    """Add every limit on the rows of this table that has a statement and is not waived."""
    stated = list[StatedLimit]()
    if not len(in_service(opf.net, table)):
        return stated
    for name, statement in STATEMENTS.items():
        limit = opf.declared[name]
        if limit.table == table and not opf.options.waives(limit):
            stated += statement(opf, limit)
    return stated


def limit_multipliers(
    opf: OpfEquations, stated: list[StatedLimit], optimum: ProgramOptimum
) -> dict[str, Floats]:
    """By the name of each side, what relaxing it by 1 pu or 1 rad would gain."""
    found: dict[str, Floats] = {}
    for each in stated:
        own = (optimum.rho if each.is_row else optimum.bound_multipliers)[each.index]
        upward = own * each.slope(optimum.x)
        count = len(in_service(opf.net, each.limit.table))
        for side in SIDES:
            gain = found.setdefault(f"{each.limit.name}_{side}", np.zeros(count))
            gain[each.elements] += (OUTWARD[side] * upward).clip(min=0)
    return found
