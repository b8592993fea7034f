"""The verdict on the bounds of quantities over a set: attained, certified or approximate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.limits import OUTWARD
from gridbound.cases.network.regulation import IDEAL
from gridbound.cases.network.schedule import has_load_shares
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.range_answers import (
    SAME_EXTREME_PU,
    AttainedAnswer,
    BatchMap,
    OuterAnswer,
    RangeQuestion,
    extreme_tolerance,
    name_target,
    unpack,
)
from gridbound.verify.agreement import DIFFERS, compare_certified
from gridbound.verify.circuit import adder
from gridbound.verify.ranges.devices import DeviceLaws
from gridbound.verify.ranges.differences import central_differences
from gridbound.verify.ranges.flows import (
    CheckedFlows,
    FlowChecker,
    Rejection,
    require_within,
)
from gridbound.verify.ranges.sets import (
    POSITION_TOLERANCE,
    InjectionChange,
    InputEffects,
    dimension,
    distance_outside,
    inputs_at,
)
from gridbound.verify.status import SOLVED, Verdict, verdict

ATTAINED, APPROXIMATE, CERTIFIED = "attained", "approximate", "certified"

# Outer bounds are tested at the extreme vertices of at most this many quantities, two flows each.
PROBED_QUANTITIES = 16

Row = dict[str, Any]
Columns = dict[str, Floats]


@dataclass(frozen=True)
class VerifiedRanges:
    """Without rows if it is not solved.

    Attributes:
        verdict: The status and its message.
        rows: `quantity`, `base`, `min`, `max`, `unit` and `kind`.
        max_mismatch_pu: The worst of the witnesses, if there are any.
        witness_injections: Gives the columns, by bus, of a target's witness.
        passed: The limits that ideal units pass, in the flows behind the ranges or in the ranges.
    """

    verdict: Verdict
    rows: tuple[Row, ...] = ()
    max_mismatch_pu: float | None = None
    witness_injections: Callable[[int], Columns] | None = None
    passed: tuple[str, ...] = ()

    @property
    def solved(self) -> bool:
        return self.verdict["status"] == SOLVED


def range_rows(
    question: RangeQuestion, base: Floats, low: Floats, high: Floats, kind: str
) -> tuple[Row, ...]:
    """From values in the quantities' units. Adding zero turns −0 into 0."""
    figures = (np.column_stack([base, low, high]) + 0.0).tolist()
    return tuple(
        {"quantity": q.name, "base": at, "min": least, "max": most, "unit": q.unit, "kind": kind}
        for q, (at, least, most) in zip(question.quantities, figures, strict=True)
    )


def _rows(checker: FlowChecker, low: Floats, high: Floats, kind: str) -> tuple[Row, ...]:
    scale = checker.scale
    return range_rows(checker.question, checker.base * scale, low * scale, high * scale, kind)


def verify_attained(
    question: RangeQuestion, answer: AttainedAnswer, map_batches: BatchMap
) -> VerifiedRanges:
    """Each witness must lie in the set, balance, and give the value that is claimed for it.

    The bounds are the verifier's own readings. Nothing shows that no wider value can be attained.
    """
    count = 2 * len(question.quantities)
    try:
        checker = FlowChecker(question, answer.base_voltage)
        _require_a_number_each(answer.values, count)
        values, mismatch, overshoots = np.empty(count), 0.0, []
        work, shared = partial(_read_witnesses, checker, answer.voltages_at), _by_witness(answer)
        for _, (targets, read, worst, overshoot) in map_batches(
            "Checking the witnesses", work, np.arange(len(shared)), shared
        ):
            values[targets], mismatch = read, max(mismatch, worst)
            overshoots.append(overshoot)
        low, high = values.reshape(-1, 2).T
        _require_ordered(checker, low, high, SAME_EXTREME_PU)
    except Rejection as rejection:
        return VerifiedRanges(verdict(str(rejection)))
    rows = _rows(checker, np.minimum(low, high), np.maximum(low, high), ATTAINED)
    columns = partial(witness_columns, question, answer)
    return VerifiedRanges(verdict(), rows, mismatch, columns, checker.passed(*overshoots))


def check_witness_flows(
    checker: FlowChecker,
    voltages_at: Callable[[Floats], Complexes],
    targets: Ints,
    position: Floats,
) -> CheckedFlows:
    """Reject a witness that lies outside the set, or whose flow does not balance."""
    question = checker.question

    def name(row: int) -> str:
        return f"the witness for the {name_target(question.quantities, int(targets[row]))}"

    if position.shape != (len(targets), dimension(question.uncertainty)):
        raise Rejection(f"{name(0)} has the wrong number of inputs")
    outside = distance_outside(question.uncertainty, position)
    require_within(outside, POSITION_TOLERANCE, lambda row: f"{name(row)} lies outside the set")
    return checker.check(voltages_at(position), checker.change_at(position), name)


class _Claims(NamedTuple):
    """A witness, and the targets that it is said to attain with their values."""

    witness: bytes
    targets: list[int]
    values: list[float]


def _by_witness(answer: AttainedAnswer) -> list[_Claims]:
    """Many extremes share a vertex, whose flow is then solved and checked once."""
    if len(answer.witnesses) != len(answer.values):
        raise Rejection("the solver's answer lacks a witness for some bound")
    claims = {witness: _Claims(witness, [], []) for witness in answer.witnesses}
    for target, value in enumerate(answer.values.tolist()):
        claims[answer.witnesses[target]].targets.append(target)
        claims[answer.witnesses[target]].values.append(value)
    return list(claims.values())


def _read_witnesses(
    checker: FlowChecker,
    voltages_at: Callable[[Floats], Complexes],
    _rows: Ints,
    claims: Sequence[_Claims],
) -> tuple[Ints, Floats, float, Floats]:
    witnesses, shared, values = zip(*claims, strict=True)
    targets, claimed = np.concatenate(shared), np.concatenate(values)
    which, firsts = targets // 2, np.array([each[0] for each in shared])
    flows = check_witness_flows(checker, voltages_at, firsts, unpack(witnesses))
    read = checker.each(which, flows, np.repeat(range(len(shared)), list(map(len, shared))))

    def fault(row: int) -> str:
        name = name_target(checker.question.quantities, int(targets[row]))
        said, found = (checker.shown(which[row], of[row]) for of in (claimed, read.value))
        return f"the solver gives {said} for the {name}, but its witness has {found}"

    tolerance = extreme_tolerance(read.value, checker.base[which])
    require_within(read.apart_from(claimed), tolerance, fault)
    return targets, read.value, flows.mismatch_pu, checker.overshoot(flows)


def witness_columns(question: RangeQuestion, answer: AttainedAnswer, target: int) -> Columns:
    """The net injections. Limited units and ZIP loads also need the inputs that led to them."""
    net, position = question.net, unpack([answer.witnesses[target]])
    effects = InputEffects(net, question.uncertainty.varied)
    change = effects.change(inputs_at(question.uncertainty, position))
    devices = DeviceLaws(question.net, question.slack, question.regulation)
    state, _ = devices.flows(answer.voltages_at(position), change)
    drawn, change = state.drawn[0] * net.base_mva, change * net.base_mva
    columns = {"p_mw": drawn.real, "q_mvar": drawn.imag}
    if question.regulation == IDEAL and not has_load_shares(net).any():
        return columns
    on, buses = net.topology.generator_on, len(net.buses)
    units_at = adder(net.topology.generator_at[on], buses)
    # Where there is no generator, a change of the net injection is one of the load.
    of_units = np.where(units_at.sum(axis=1) > 0, (change.total - change.of_loads)[0], 0)
    load = net.buses.p_load_mw + 1j * net.buses.q_load_mvar - (change.total[0] - of_units)
    set_point = units_at @ (net.generators.p_mw + 1j * net.generators.q_mvar)[on] + of_units
    return columns | {
        "p_load_mw": load.real,
        "q_load_mvar": load.imag,
        "p_set_mw": set_point.real,
        "q_set_mvar": set_point.imag,
    }


def verify_certified(
    question: RangeQuestion, answer: OuterAnswer, attained: Sequence[Mapping[str, Any]] = ()
) -> VerifiedRanges:
    """The proof is not repeated, but it must hold every flow that is known in the box.

    Those are the middle, both ends, the vertices at which some quantities are linearly extreme,
    and the verified `attained` rows if there are any. A budget may leave the ends out.
    """
    try:
        checker = _checker_of(question, answer)
        vertices = answer.vertices_of(_probed(question)).clip(0, 1)
        uniform = np.outer([0, 0.5, 1], np.ones(vertices.shape[1]))
        change = checker.change_at(
            _inside(answer.box, np.vstack([uniform, vertices, 1 - vertices]))
        )
        flows = checker.solved(answer.solve, change, "a point of the certified box")
        read = checker.table(flows)

        def fault(flow: int, k: int) -> str:
            return (
                f"the certificate puts {question.quantities[k].name} between "
                f"{checker.shown(k, answer.low[k])} and {checker.shown(k, answer.high[k])}, but a "
                f"power flow in the box has {checker.shown(k, read.value[flow, k])}"
            )

        require_within(read.outside(answer.low, answer.high), TOLERANCE_PU, fault)
    except Rejection as rejection:
        return VerifiedRanges(verdict(str(rejection)))
    rows = _rows(checker, answer.low, answer.high, CERTIFIED)
    if attained and (found := compare_certified(question.net, rows, attained)).verdict == DIFFERS:
        return VerifiedRanges(verdict(f"the certificate is contradicted: {found.note}"))
    return VerifiedRanges(
        verdict(), rows, passed=checker.passed(checker.overshoot(flows), ranges=rows)
    )


def verify_linear(question: RangeQuestion, answer: OuterAnswer, core: Box) -> VerifiedRanges:
    """The ranges of the flow linearised in the middle of `core`, against central differences.

    Each range must have the right middle, and be no narrower than its quantity's change along any
    direction that is tried. Those of some quantities must be as wide as that to their own vertex.
    """
    try:
        checker, probed = _checker_of(question, answer), _probed(question)
        vertices = answer.vertices_of(probed).clip(0, 1)
        if len(_inside(answer.box, vertices)) < len(probed):
            raise Rejection("a vertex of the linearised ranges lies outside the set")
        vertices = np.vstack([vertices, _inside(answer.box, np.ones((1, vertices.shape[1])))])
        middle = checker.change_at(np.full((1, vertices.shape[1]), 0.5))
        point = _change_in_the_middle(question, core)
        # The first direction leads to the middle of the box, the others from there to a vertex.
        directions = InjectionChange.stacked(middle - point, checker.change_at(vertices) - middle)
        found = central_differences(checker, answer.solve, point, directions)

        def fault(k: int) -> str:
            return (
                f"the linearised range of {question.quantities[k].name}, from "
                f"{checker.shown(k, answer.low[k])} to {checker.shown(k, answer.high[k])}, does "
                "not agree with the differences of power flows"
            )

        radius = (answer.high - answer.low) / 2
        at_point = (answer.high + answer.low) / 2 - found.derivative[0]
        require_within(abs(found.centre.minus(at_point))[0], found.error[0], fault)
        beyond, error = abs(found.derivative[1:]) - radius, found.error[1:]
        require_within(beyond, error, lambda _, k: fault(k))
        own = np.arange(len(probed)), probed
        require_within(-beyond[own], error[own], lambda row: fault(int(probed[row])))
    except Rejection as rejection:
        return VerifiedRanges(verdict(str(rejection)))
    rows = _rows(checker, answer.low, answer.high, APPROXIMATE)
    # The linearised units at each of those vertices, and at the opposite ones.
    at_middle, to_vertex = found.excess + found.excess_derivative[0], found.excess_derivative[1:]
    excess = np.vstack([at_middle + to_vertex, at_middle - to_vertex])
    change = checker.change_at(np.vstack([vertices, 1 - vertices]))
    overshoot = checker.overshoot_of(excess, change)
    return VerifiedRanges(verdict(), rows, passed=checker.passed(overshoot, ranges=rows))


def _inside(box: Box | Ellipsoid, position: Floats) -> Floats:
    return position[distance_outside(box, position) <= POSITION_TOLERANCE]


def _change_in_the_middle(question: RangeQuestion, core: Box) -> InjectionChange:
    middle = inputs_at(core, np.full((1, dimension(core)), 0.5))
    return InputEffects(question.net, core.varied).change(middle)


def _checker_of(question: RangeQuestion, answer: OuterAnswer) -> FlowChecker:
    checker = FlowChecker(replace(question, uncertainty=answer.box), answer.base_voltage)
    for ends in (answer.low, answer.high):
        _require_a_number_each(ends, len(question.quantities))
    _require_ordered(checker, answer.low, answer.high, 0.0)
    return checker


def _probed(question: RangeQuestion) -> Ints:
    """Spread evenly, so that every kind that was asked for in bulk has its turn."""
    last = len(question.quantities) - 1
    return np.unique(np.linspace(0, last, PROBED_QUANTITIES).round().astype(int))


def _require_a_number_each(values: Floats, count: int) -> None:
    if np.shape(values) != (count,) or not np.isfinite(values).all():
        raise Rejection("the solver's answer lacks a finite value for some bound")


def _require_ordered(checker: FlowChecker, low: Floats, high: Floats, tolerance: float) -> None:
    """A current's angle is left out: at no current it has any value."""
    names = [quantity.name for quantity in checker.question.quantities]
    crossed = np.where(checker.is_turning, 0, low - high)
    require_within(crossed, tolerance, lambda k: f"the min of {names[k]} lies above its max")


def nested(
    outer: VerifiedRanges, outer_box: Box, inner: VerifiedRanges, box: Box
) -> VerifiedRanges:
    """An alpha-cut that takes over whatever the `inner` one, over the smaller `box`, has wider."""
    ends, inner_ends = (np.sort([each.first, each.last], axis=0) for each in (outer_box, box))
    rounding = POSITION_TOLERANCE * abs(ends).max(axis=0)
    if ((inner_ends < ends[0] - rounding) | (inner_ends > ends[1] + rounding)).any():
        return VerifiedRanges(verdict("the box does not hold that of the next higher level"))
    rows, taken = [dict(row) for row in outer.rows], set()
    for k, (row, within) in enumerate(zip(rows, inner.rows, strict=True)):
        for target, (side, outward) in enumerate(OUTWARD.items(), start=2 * k):
            if outward * (within[side] - row[side]) > 0:
                row[side] = within[side]
                taken.add(target)
    outer = replace(outer, passed=tuple(dict.fromkeys(outer.passed + inner.passed)))
    own, of_inner = outer.witness_injections, inner.witness_injections
    if own is None or of_inner is None:
        return replace(outer, rows=tuple(rows))

    def injections(target: int) -> Columns:
        return of_inner(target) if target in taken else own(target)

    return replace(outer, rows=tuple(rows), witness_injections=injections)
