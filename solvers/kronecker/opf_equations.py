"""The variables and the equations of an optimal power flow, all quadratic (appendix B).

    V_k·conj(Σ Y_km·V_m) + flows of the controlled branches − supply = −load      at each bus k
    V_from = t·U                                       for each controlled branch, of ratio t
    Im(V·exp(−jθ)) = 0                                 at a reference, whose stored angle is θ

A controlled branch has a free tap or shift, and its flows are those of a plain line from U. A
complex variable is two rows of indices: the real parts, then the imaginary ones.
"""

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.solvers.kronecker.program import ProgramBuilder
from gridbound.solvers.kronecker.quadratic import ONE
from gridbound.solvers.powerflow.admittance import Admittance, pi_model

FROM, TO = 0, 1
PARTS = np.array([[1], [-1j]])
"""Re(PARTS·S) is P above Q."""
# An error in a ratio's equations becomes a mismatch, times the branch's admittance. They are
# weighted so that the mismatch is at most this multiple of what the solver leaves of a row.
MISMATCH_PER_RESIDUAL = 10


class OpfEquations:
    """Each `add_` method adds one kind of element to `build`, in per unit.

    Attributes:
        declared: The problem's limits, by name.
        voltage: The variables V of the buses.
        balance: The rows of the buses' P, then of their Q.
        blocks: Each V with its balance, and each U with its tie, as `SmoothProgram` has them.
        output: The variables P, then Q, of the generators.
        dc: The variables P, Q at the from end and Q at the to end, of the DC lines.
        controlled: The branches with a free tap or shift.
        fixed_admittance: That of the other branches.
        ratio: The variables t of the controlled branches.
        ratio_weight: The factor on each equation in t.
    """

    def __init__(self, net: Network, options: OpfOptions, start: Complexes) -> None:
        """`start` has the voltages to start from."""
        self.net, self.options, self.build = net, options, ProgramBuilder()
        self.taps, self.shifts = options.tap_control(net), options.shift_control(net)
        self.declared = options.limits(net)
        self._start, on = start, net.topology.bus_on
        self.voltage = self._variables(on, [start.real, start.imag])
        load = -np.array([net.buses.p_load_mw, net.buses.q_load_mvar]) / net.base_mva
        self.balance = self.build.constraints(
            np.where(on, load, -np.inf), np.where(on, load, np.inf)
        )
        self.blocks = np.r_[self.voltage, self.balance].T

    def add_references(self) -> None:
        """By a linear equation: the paper's square (A4) has no slope at its root."""
        buses = np.flatnonzero(self.net.topology.reference)
        angle = np.radians(self.net.buses.va_deg[buses])
        rows = self.build.equations(np.zeros(len(buses)))
        self.build.add(rows, self.voltage[:, buses], ONE, [-np.sin(angle), np.cos(angle)])

    def add_generators(self, start_mw: Floats) -> None:
        top = self.net.topology
        start_pu = np.array([start_mw, np.zeros(len(start_mw))]) / self.net.base_mva
        self.output = self._variables(top.generator_on, start_pu)
        self.build.add(self.balance[:, top.generator_at], self.output, ONE, -1.0)

    def add_dc_lines(self) -> None:
        build, dc, top, base = self.build, self.net.dc_lines, self.net.topology, self.net.base_mva
        start_pu = np.array([dc.p_from_mw, dc.q_from_mvar, dc.q_to_mvar]) / base
        self.dc = p, q_from, q_to = self._variables(top.dc_on, start_pu)
        build.add(self.balance[:, top.dc_from], [p, q_from], ONE, [[1.0], [-1.0]])
        at_to = self.balance[:, top.dc_to]
        build.add(at_to, [p, q_to], ONE, [dc.loss_fraction - 1, -np.ones(len(dc))])
        build.add(at_to[0], ONE, ONE, np.where(top.dc_on, dc.loss_mw, 0) / base)

    def add_branches(self) -> None:
        """Fixed branches enter through the admittance matrix, and controlled ones one by one."""
        net, top, is_controlled = self.net, self.net.topology, self.taps.free | self.shifts.free
        self.controlled = np.flatnonzero(is_controlled)
        self.is_fixed = top.branch_on & ~is_controlled
        self.fixed_admittance = Admittance.of(net, self.is_fixed)
        entries = self.fixed_admittance.bus.tocoo()
        near, far = self.voltage[:, entries.row], self.voltage[:, entries.col]
        for part, rows in zip(PARTS, self.balance, strict=True):
            self.build.add_real_product(rows[entries.row], part * np.conj(entries.data), near, far)

        ratio = self.taps.present * np.exp(1j * self.shifts.present)
        self._pi = pi_model(net, np.where(self.is_fixed, ratio, 1))
        self._line_ends = self.voltage[:, top.branch_from], self.voltage[:, top.branch_to]
        self._line_ends[FROM][:, self.controlled] = self._add_ratios(ratio[self.controlled])
        for end, bus in ((FROM, top.branch_from), (TO, top.branch_to)):
            self._add_flow(self.balance[:, bus[self.controlled]], self.controlled, end)

    def lifted_flow(self, branches: Ints, end: int, unit: Floats) -> Ints:
        """New variables for P and Q into one end of these branches, in multiples of `unit`."""
        slope = abs(self._pi[FROM, TO, branches]) / unit
        flow = self.build.variables(np.zeros((2, len(branches))), amplification=slope)
        law = self.build.equations(np.zeros((2, len(branches))))
        self._add_flow(law, branches, end)
        self.build.add(law, flow, ONE, -unit)
        return flow

    def _add_ratios(self, start: Complexes) -> Ints:
        """The variables t and U, with V_from = t·U. It returns U."""
        build, buses = self.build, self.net.topology.branch_from[self.controlled]
        admittance = abs(self._pi[FROM, TO, self.controlled])
        self.ratio_weight = weight = np.maximum(admittance / MISMATCH_PER_RESIDUAL, 1)
        behind = self._start[buses] / start
        self.ratio = build.variables([start.real, start.imag])
        inner = build.variables([behind.real, behind.imag])
        tie = real, imaginary = build.equations(np.zeros((2, len(buses))))
        self.blocks = np.r_[self.blocks, np.r_[inner, tie].T]
        build.add(tie, self.voltage[:, buses], ONE, -weight)
        build.add(real, self.ratio, inner, [weight, -weight])
        build.add(imaginary, self.ratio, inner[::-1], weight)
        return inner

    def _add_flow(self, rows: Ints, branches: Ints, end: int) -> None:
        """Add P and Q into one end of these branches to the two rows of `rows`."""
        if not len(branches):
            return
        near = self._line_ends[end][:, branches]
        for far, admittance in zip(self._line_ends, self._pi[end], strict=True):
            for part, row in zip(PARTS, rows, strict=True):
                weight = part * np.conj(admittance[branches])
                self.build.add_real_product(row, weight, near, far[:, branches])

    def _variables(self, on: Bools, start: Floats | list[Floats]) -> Ints:
        """Those of an element that is out of service are fixed at zero."""
        room = np.where(on, np.inf, 0)
        return self.build.variables(np.where(on, start, 0), -room, room)


def complex_values(x: Floats, variables: Ints) -> Complexes:
    return x[variables[0]] + 1j * x[variables[1]]
