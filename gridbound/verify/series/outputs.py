"""The operating points of checked flows, with what each generator and DC converter gives.

    P = Pset + share·Δ              Δ is what the unit's slack group gives beyond its schedule
    Q = Qmin + f·(Qmax − Qmin)      with one fraction f for all sources that regulate a bus

Limited units clip P, and take their Q limits from their capability curves. An infinite Q limit
stands at the bus's Q plus all its finite limits, as in MATPOWER. Elements are rows here, and flows
are columns, so that the declared limits can read the points as they read a single one.
"""

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.regulation import reactive_range
from gridbound.verify.circuit import adder
from gridbound.verify.flow import NO_RANGE_MVAR
from gridbound.verify.ranges.flows import CheckedFlows, FlowLaws
from gridbound.verify.regulation import LimitedResponse


class PointReader:
    """Its sources are the generators, then the converters at from ends, then those at to ends."""

    def __init__(self, laws: FlowLaws, needs_angles: bool) -> None:
        """Angles are slow to find, so they are left at zero unless they are needed."""
        net, self._laws, self._needs_angles = laws.net, laws, needs_angles
        top, units, dc = net.topology, net.generators, net.dc_lines
        self._members = laws.slack.by_bus(net).T.sign()
        at = np.r_[top.generator_at, top.dc_from, top.dc_to]
        is_on = np.r_[top.generator_on, top.dc_on, top.dc_on]
        regulates = is_on & top.regulated[at]
        is_alone = np.bincount(at[regulates], minlength=len(net.buses))[at] == 1
        self._at, self._alone = at, np.flatnonzero(regulates & is_alone)
        self._sharing = np.flatnonzero(regulates & ~is_alone)
        shared, self._place = np.unique(at[self._sharing], return_inverse=True)
        self._by_bus = adder(self._place, len(shared)).tocsr()
        self._low = np.r_[units.q_min_mvar, dc.q_from_min_mvar, dc.q_to_min_mvar][:, None]
        self._high = np.r_[units.q_max_mvar, dc.q_from_max_mvar, dc.q_to_max_mvar][:, None]

    def points(self, flows: CheckedFlows, set_points: Complexes) -> OperatingPoint:
        """`set_points` has P + jQ of each generator (columns) in each flow, in MVA."""
        net, state, count = self._laws.net, flows.state, len(set_points)
        top, dc, base = net.topology, net.dc_lines, net.base_mva
        p = self._active(flows, set_points.real.T)
        of_converters = np.tile(np.r_[dc.q_from_mvar, dc.q_to_mvar][:, None], count)
        q, beyond = np.vstack([set_points.imag.T, of_converters]), flows.excess.imag.T
        q[self._alone] += beyond[self._at[self._alone]] * base
        if len(rows := self._sharing):
            q[rows] = self._shared(q[rows], beyond[self._at[rows]] * base, p)
        q_units, q_from, q_to = np.split(q, [len(p), len(p) + len(dc)])
        angle = np.zeros((1, len(net.buses)))
        if self._needs_angles:
            angle = np.degrees(top.unwrap(np.angle(state.voltage), np.radians(net.buses.va_deg)))
        return OperatingPoint(
            vm_pu=abs(state.voltage.T),
            va_deg=angle.T,
            generator_mva=p + 1j * q_units,
            from_mva=state.into_from.T * base,
            to_mva=state.into_to.T * base,
            dc_from_mva=1j * q_from - dc.p_from_mw[:, None],
            dc_to_mva=1j * q_to + dc.delivered_mw(dc.p_from_mw)[:, None],
        )

    def _active(self, flows: CheckedFlows, p_set: Floats) -> Floats:
        slack, law, base = self._laws.slack, self._laws.units, self._laws.net.base_mva
        imbalance = self._members @ flows.excess.real.T * base
        p = p_set + slack.share[:, None] * imbalance[slack.group]
        if isinstance(law, LimitedResponse) and slack.distributed:
            p[law.units.row] = law.outputs(flows.excess.real, flows.change.generation).T * base
        return p

    def _shared(self, scheduled: Floats, beyond: Floats, p: Floats) -> Floats:
        """Q of the sources that share a bus, if that bus gives this much beyond its schedule."""
        law, base = self._laws.units, self._laws.net.base_mva
        limits = np.array([self._low, self._high])
        if isinstance(law, LimitedResponse):
            limits = np.tile(limits, p.shape[1])
            ends = reactive_range(law.units, p[law.units.row].T / base)
            limits[:, law.units.row] = [end.T * base for end in ends]
        limits = limits[:, self._sharing]

        def of_own_bus(values: Floats) -> Floats:
            return (self._by_bus @ values)[self._place]

        total = of_own_bus(scheduled) + beyond
        if np.isinf(limits).any():
            stand_in = abs(total) + of_own_bus(abs(limits).sum(axis=0, where=np.isfinite(limits)))
            limits = np.clip(limits, -stand_in, stand_in)
        low, high = limits
        width = np.where(of_own_bus(high - low) > NO_RANGE_MVAR, high - low, 1.0)
        return low + (total - of_own_bus(low)) * (width / of_own_bus(width))
