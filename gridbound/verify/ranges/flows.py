"""Checking the power flows behind a range, and reading quantities off them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.regulation import LIMITED
from gridbound.cases.network.schedule import scheduled_injection_mva
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.topology import wrap
from gridbound.cases.uncertainty.range_answers import FlowEngine, RangeQuestion
from gridbound.verify.circuit import Circuit, CircuitState
from gridbound.verify.physics import check_witnesses
from gridbound.verify.quantities import QuantityReader
from gridbound.verify.ranges.devices import DeviceLaws
from gridbound.verify.ranges.sets import InjectionChange, InputEffects, inputs_at
from gridbound.verify.ranges.units import IdealUnits, passed_by_ranges
from gridbound.verify.regulation import LimitedResponse


class Rejection(Exception):
    """Ends a check, with the message for the result. It never leaves the verifier."""


def require_within(excess: Floats, allowed: Floats | float, fault: Callable[..., str]) -> None:
    """Reject with fault(indices) of the worst entry, if any exceeds its allowance or is NaN."""
    beyond = np.nan_to_num(excess - allowed, nan=np.inf)
    if beyond.max(initial=0) > 0:
        raise Rejection(fault(*map(int, np.unravel_index(beyond.argmax(), beyond.shape))))


@dataclass(frozen=True)
class CheckedFlows:
    """Rows of power flows that balance, the worst of them to `mismatch_pu`.

    `excess` is what each bus gives beyond its schedule, which is its units' response. The
    `change` has the loads at the flows' own voltages.
    """

    state: CircuitState
    change: InjectionChange
    excess: Complexes
    mismatch_pu: float


@dataclass(frozen=True)
class Readings:
    """Values of quantities, in per unit and radians.

    A current's angle is known only up to full turns, and the less the smaller the current is. So
    its errors count as arcs of the `radius` |I|; every other quantity has the radius 1.
    """

    value: Floats
    is_turning: Bools
    radius: Floats

    def __getitem__(self, rows: slice) -> "Readings":
        return Readings(self.value[rows], self.is_turning, self.radius[rows])

    def minus(self, other: Floats) -> Floats:
        difference = self.value - other
        if not self.is_turning.any():
            return difference
        return np.where(self.is_turning, wrap(difference), difference)

    def apart_from(self, claimed: Floats) -> Floats:
        return abs(self.minus(claimed)) * self.radius

    def outside(self, low: Floats, high: Floats) -> Floats:
        """How far each value lies outside its range; negative inside."""
        return (abs(self.minus((low + high) / 2)) - (high - low) / 2) * self.radius


class FlowLaws:
    """What a power flow of this network must obey, whatever its injections."""

    circuit_type = Circuit

    def __init__(self, net: Network, slack: Slack, regulation: str) -> None:
        self.net, self.slack = net, slack
        self.scheduled = scheduled_injection_mva(net) / net.base_mva
        self.devices = DeviceLaws(net, slack, regulation, self.circuit_type(net))
        self.units = (LimitedResponse if regulation == LIMITED else IdealUnits)(net, slack)

    def measured(self, voltage: Complexes, change: InjectionChange) -> tuple[CheckedFlows, Floats]:
        """The flows at these voltages, balanced or not, and the mismatch of each."""
        reference = self.slack.reference
        with np.errstate(invalid="ignore", over="ignore"):
            state, change = self.devices.flows(voltage, change)
            excess = state.drawn - self.scheduled
            excess -= change.total
            flows = CheckedFlows(state, change, excess, np.nan)
            held_angle = np.radians(self.net.buses.va_deg[reference])
            turned = wrap(np.angle(voltage[:, reference]) - held_angle)
            mismatch = np.maximum(self.errors(flows), abs(turned).max(axis=1))
            mismatch = np.maximum(mismatch, self.devices.across_ties(voltage))
            return replace(flows, mismatch_pu=float(mismatch.max(initial=0))), mismatch

    def errors(self, flows: CheckedFlows) -> Floats:
        """The largest of each flow, in its balances and in the law of its units."""
        injection = self.scheduled + flows.change.total
        if isinstance(self.units, IdealUnits):
            return check_witnesses(self.net, flows.state, injection, self.slack)
        return self.units.errors(flows.state, injection, flows.change.generation)


class FlowChecker(FlowLaws):
    """For the flows of one question. It rejects a base case that does not balance."""

    def __init__(self, question: RangeQuestion, base_voltage: Complexes) -> None:
        net, quantities = question.net, question.quantities
        super().__init__(net, question.slack, question.regulation)
        self.question, self.effects = question, InputEffects(net, question.uncertainty.varied)
        self.scale = np.array([quantity.scale(net) for quantity in quantities])
        self.reader = QuantityReader(net, quantities)
        self.is_turning = self.reader.kind == "ia"
        self.current_reader = None
        if self.is_turning.any():
            sizes = [replace(q, kind="i") if q.kind == "ia" else q for q in quantities]
            self.current_reader = QuantityReader(net, sizes)
        none = np.zeros((1, len(net.buses)), dtype=complex)
        base = self.check(base_voltage[None], InjectionChange(none, none), "the base case")
        self.reader.continue_from(base.state)
        self.base_flow, self.base = base, self.table(base).value[0]
        self._base_overshoot = self.overshoot(base)

    def change_at(self, position: Floats) -> InjectionChange:
        return self.effects.change(inputs_at(self.question.uncertainty, position))

    def solved(self, engine: FlowEngine, change: InjectionChange, what: str) -> CheckedFlows:
        """The engine's flows for these changes, checked."""
        voltage = engine(self.scheduled + change.total, change.of_units)
        if np.isnan(voltage).any():
            raise Rejection(f"no power flow was found for {what}")
        return self.check(voltage, change, what)

    def check(
        self, voltage: Complexes, change: InjectionChange, what: str | Callable[[int], str]
    ) -> CheckedFlows:
        """Reject unless each row solves its injections. `what` names the flows, or each row."""
        flows, mismatch = self.measured(voltage, change)

        def fault(row: int) -> str:
            name = what if isinstance(what, str) else what(row)
            return f"{name} fails the physics check by {mismatch[row]:.3g} pu"

        require_within(mismatch, TOLERANCE_PU, fault)
        return flows

    def overshoot(self, flows: CheckedFlows) -> Floats:
        """How far the units pass each of their limits; empty for limited ones, which keep them."""
        return self.overshoot_of(flows.excess, flows.change)

    def overshoot_of(self, excess: Complexes, change: InjectionChange) -> Floats:
        if isinstance(self.units, IdealUnits):
            return self.units.overshoot(excess, change.generation)
        return np.zeros(0)

    def passed(
        self, *overshoots: Floats, ranges: Sequence[Mapping[str, Any]] = ()
    ) -> tuple[str, ...]:
        """The limits that ideal units pass in these flows or the base case, or else in ranges."""
        if not isinstance(self.units, IdealUnits):
            return ()
        worst = np.max([self._base_overshoot, *overshoots], axis=0)
        return self.units.passed(worst) or passed_by_ranges(self.question.net, ranges)

    def table(self, flows: CheckedFlows) -> Readings:
        """Every quantity (columns) in each flow (rows)."""
        return self._read(
            self.is_turning, lambda reader: reader.table(flows.state, flows.change.of_loads)
        )

    def each(self, which: Ints, flows: CheckedFlows, at: Ints | None = None) -> Readings:
        """Quantity which[k] in flow at[k], by default flow k."""
        return self._read(
            self.is_turning[which],
            lambda reader: reader.each(which, flows.state, flows.change.of_loads, at),
        )

    def _read(self, is_turning: Bools, read: Callable[[QuantityReader], Floats]) -> Readings:
        value = read(self.reader)
        if self.current_reader is None:
            return Readings(value, is_turning, np.broadcast_to(1.0, value.shape))
        radius = np.where(is_turning, read(self.current_reader).clip(max=1), 1.0)
        return Readings(value, is_turning, radius)

    def shown(self, quantity: int, value: float) -> str:
        """A per-unit value for a message."""
        return f"{value * self.scale[quantity]:.6g} {self.question.quantities[quantity].unit}"
