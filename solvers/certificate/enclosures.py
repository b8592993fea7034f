"""Enclose each kind of quantity, in per unit and radians."""

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.topology import wrap
from gridbound.cases.uncertainty.unit_box import Spread
from gridbound.solvers.certificate.functionals import Bounder, Functionals
from gridbound.solvers.certificate.remainders import Interval, exactly
from gridbound.solvers.powerflow.measures import IA, LOSS, VA, VM, I, Measures, P, Q, S


class Enclosures:
    def __init__(self, bounder: Bounder, measures: Measures, loads: Spread) -> None:
        self._bounder, self._measures, self._expansion = bounder, measures, bounder.expansion
        self._centre = measures.table(self._expansion.voltage[None])[0]
        self._loads = loads
        expansion, self._log_vm = self._expansion, Interval(*np.zeros((2, bounder.expansion.buses)))
        own = bounder.states[2 * expansion.pairs : 2 * expansion.pairs + len(expansion.free)]
        self._log_vm.low[expansion.free], self._log_vm.high[expansion.free] = own.low, own.high

    def of(self, which: Ints) -> tuple[Floats, Floats]:
        low, high = np.empty((2, len(which)))
        for kinds, enclose in (
            ((VM,), self._magnitudes),
            ((VA,), self._angles),
            ((P, Q), self._powers),
            ((S, I), self._sizes),
            ((IA,), self._current_angles),
            ((LOSS,), self._losses),
        ):
            if (rows := np.isin(self._measures.kind[which], kinds)).any():
                found = enclose(which[rows])
                low[rows], high[rows] = found.low, found.high
        return low, high

    def _enclose(
        self,
        unknowns: sparse.csr_array,
        remainders: sparse.csr_array | None = None,
        inputs: sparse.csr_array | None = None,
        tighten: bool = True,
    ) -> Interval:
        def given(part: sparse.csr_array | None, width: int) -> sparse.csr_array:
            return sparse.csr_array((unknowns.shape[0], width)) if part is None else part

        expansion = self._expansion
        parts = given(remainders, expansion.remainders), given(inputs, expansion.inputs.shape[1])
        return self._bounder.enclose(Functionals(unknowns, *parts), tighten)

    def _magnitudes(self, which: Ints) -> Interval:
        change = self._enclose(self._expansion.log_vm[self._measures.bus[which]])
        return _exp(change) * exactly(self._centre[which])

    def _angles(self, which: Ints) -> Interval:
        angle, far = self._expansion.angle, self._measures.far[which]
        across = angle[self._measures.bus[which]] - _scaled((far >= 0) * 1.0, angle[far])
        return self._enclose(across).shifted(self._centre[which])

    def _centre_power(self, which: Ints) -> Complexes:
        voltage = self._expansion.voltage
        return voltage[self._measures.bus[which]] * np.conj(
            self._measures.currents[which] @ voltage
        )

    def _component(
        self, which: Ints, turn: Complexes, order: float = 2, inputs: sparse.csr_array | None = None
    ) -> Interval:
        """Re(turn·N·exp(order·u)), where N = S·exp(−2u) is linear in δ and ρ."""
        expansion, bus = self._expansion, self._measures.bus[which]
        linear, rest = (
            _scaled(turn, part).real
            for part in expansion.flow_terms(self._measures.currents[which], bus)
        )
        nominal = (turn * self._centre_power(which)).real
        u = self._log_vm[bus] * exactly(np.full(len(bus), order))
        first_order = self._enclose(
            linear + _scaled(order * nominal, expansion.log_vm[bus]), rest, inputs
        )
        curvature = Interval(
            0 * nominal, np.maximum(np.expm1(u.low) - u.low, np.expm1(u.high) - u.high)
        )
        second_order = curvature * exactly(nominal) + self._enclose(
            linear, rest, tighten=False
        ) * _exp(u).shifted(-1)
        return (first_order + second_order).shifted(nominal)

    def _powers(self, which: Ints) -> Interval:
        measures = self._measures
        is_q, own_load = measures.kind[which] == Q, measures.is_generation[which] * -1.0
        turn, rows = np.where(is_q, -1j, 1), 2 * measures.bus[which] + is_q
        load = _scaled(own_load / 2, self._loads.matrix[rows])
        offset = self._centre[which] - (turn * self._centre_power(which)).real
        offset += own_load * self._loads.offset[rows] + load.sum(axis=1)
        return self._component(which, turn, inputs=load).shifted(offset)

    def _along_and_across(self, which: Ints, order: float) -> tuple[Interval, Interval]:
        """A rectangle round the power, in axes turned to its value at the centre."""
        turn = np.exp(-1j * np.angle(self._centre_power(which)))
        return self._component(which, turn, order), self._component(which, -1j * turn, order)

    def _sizes(self, which: Ints) -> Interval:
        low, high = np.empty((2, len(which)))
        # |I| = |N|·exp(u) / V₀.
        for kind, order in ((S, 2), (I, 1)):
            if (rows := self._measures.kind[which] == kind).any():
                chosen = which[rows]
                along, across = self._along_and_across(chosen, order)
                square = along.square() + across.square()
                vm = abs(self._expansion.voltage[self._measures.bus[chosen]]) ** (2 - order)
                low[rows], high[rows] = np.sqrt(square.low) / vm, np.sqrt(square.high) / vm
        return Interval(low, high)

    def _current_angles(self, which: Ints) -> Interval:
        """arg I = θ − arg S. Any angle is possible if the rectangle reaches behind zero."""
        along, across = self._along_and_across(which, 0)
        corners = [
            -np.arctan2(y, x) for x in (along.low, along.high) for y in (across.low, across.high)
        ]
        own = self._enclose(self._expansion.angle[self._measures.bus[which]])
        origin = self._measures.origin_angle[which]
        found = (own + Interval(np.min(corners, axis=0), np.max(corners, axis=0))).shifted(
            wrap(self._centre[which] - origin)
        )
        known = (along.low > 0) & (found.size < np.pi)
        return Interval(
            np.where(known, found.low, -np.pi), np.where(known, found.high, np.pi)
        ).shifted(origin)

    def _losses(self, which: Ints) -> Interval:
        """The changes of all active injections, less that of the shunts' draw."""
        expansion = self._expansion
        groups = expansion.equations.shares.shape[1]
        imbalance = sparse.csr_array(expansion.states[-groups:].sum(axis=0)[None])
        scheduled = sparse.csr_array(expansion.half_widths[::2].sum(axis=0)[None])
        shunts = -expansion.equations.admittance.shunt.real * abs(expansion.voltage) ** 2
        drawn = (_exp(self._log_vm + self._log_vm).shifted(-1)).through(
            sparse.csr_array(shunts[None])
        )
        residual = expansion.residual[: len(expansion.equations.live)].sum()
        return (self._enclose(imbalance, inputs=scheduled) + drawn).shifted(
            self._centre[which] + residual
        )


def _scaled(factors: Complexes, rows: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors) @ rows)


def _exp(interval: Interval) -> Interval:
    return Interval(np.exp(interval.low), np.exp(interval.high))
