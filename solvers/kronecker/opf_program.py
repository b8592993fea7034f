"""The AC optimal power flow as a quadratic program, straight from a network (appendix B)."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import Control, OpfOptions
from gridbound.solvers.kronecker.opf_costs import add_costs
from gridbound.solvers.kronecker.program import OBJECTIVE, ProgramBuilder
from gridbound.solvers.kronecker.quadratic import ONE
from gridbound.solvers.powerflow.admittance import Admittance, pi_model

PARTS = np.array([[1], [-1j]])
"""Re(PARTS·S) is P above Q."""


@dataclass(frozen=True)
class Limited:
    """Variables or rows that state one kind of limit for these rows of its table.

    `slope` is how fast their own bound moves with the limit in per unit, on the (min, max) side.
    """

    stem: str
    elements: Ints
    is_row: bool
    index: Ints
    slope: tuple[Floats | float, Floats | float] = (1.0, 1.0)


class OpfProgram:
    """A complex variable is two rows of indices: the real parts, then the imaginary ones."""

    def __init__(
        self, net: Network, options: OpfOptions, start: Network, voltage: Complexes
    ) -> None:
        """`start` has the dispatch, and `voltage` the voltages, to start from."""
        self.net, self.options, self.limits = net, options, list[Limited]()
        self._build = build = ProgramBuilder()
        on = net.topology.bus_on
        self._start_voltage = voltage
        self.voltage = build.variables(
            [voltage.real, voltage.imag], np.where(on, -np.inf, 0), np.where(on, np.inf, 0)
        )
        load = -np.array([net.buses.p_load_mw, net.buses.q_load_mvar]) / net.base_mva
        self.balance = build.constraints(np.where(on, load, -np.inf), np.where(on, load, np.inf))
        self._voltage_limits()
        self._generators(start)
        self._dc_lines(start)
        self._branches()
        if options.objective == "cost":
            add_costs(
                build, net, {"p_gen": self.output[0], "q_gen": self.output[1], "p_dc": self.dc[0]}
            )
        else:
            self._losses()
        self.program = build.to_program()

    def _voltage_limits(self) -> None:
        net, build = self.net, self._build
        buses = np.flatnonzero(net.topology.bus_on)
        low, high = net.buses.vm_min_pu[buses].clip(min=0), net.buses.vm_max_pu[buses]
        rows = build.constraints(np.where(low > 0, low**2, -np.inf), high**2)
        build.add(rows, self.voltage[:, buses], self.voltage[:, buses], 1.0)
        self.limits.append(Limited("vm", buses, True, rows, (2 * low, 2 * high)))
        # The reference's angle by a linear equation: the square (A4) has no slope at its root.
        references = np.flatnonzero(net.topology.reference)
        angle = np.radians(net.buses.va_deg[references])
        build.add(
            build.equations(0 * angle),
            self.voltage[:, references],
            ONE,
            [-np.sin(angle), np.cos(angle)],
        )

    def _powers(
        self,
        stems: list[str],
        on: Bools,
        start: list[Floats],
        low: list[Floats],
        high: list[Floats],
    ) -> Ints:
        powers = self._build.variables(
            *(np.where(on, mw, 0) / self.net.base_mva for mw in (start, low, high))
        )
        rows = np.flatnonzero(on)
        self.limits += [
            Limited(stem, rows, False, own[rows]) for stem, own in zip(stems, powers, strict=True)
        ]
        return powers

    def _generators(self, start: Network) -> None:
        net, build = self.net, self._build
        units, on = net.generators, net.topology.generator_on
        self.output = p, q = self._powers(
            ["p", "q"],
            on,
            [start.generators.p_mw, start.generators.q_mvar],
            [units.p_min_mw, units.q_min_mvar],
            [units.p_max_mw, units.q_max_mvar],
        )
        build.add(self.balance[:, net.topology.generator_at], self.output, ONE, -1.0)
        curved = np.flatnonzero(on & units.has_curve)
        for side in ("min", "max"):
            slope, intercept = (part[curved] for part in units.curve(side))
            ends = (
                (intercept / net.base_mva, np.inf)
                if side == "min"
                else (-np.inf, intercept / net.base_mva)
            )
            rows = build.constraints(*ends)
            build.add(rows, [q[curved], p[curved]], ONE, [np.ones(len(rows)), -slope])
            self.limits.append(Limited("capability", curved, True, rows))
        tied = np.flatnonzero(on & (units.q_per_p != 0))
        build.add(
            build.equations(0.0 * tied),
            [q[tied], p[tied]],
            ONE,
            [np.ones(len(tied)), -units.q_per_p[tied]],
        )

    def _dc_lines(self, start: Network) -> None:
        net, build = self.net, self._build
        dc, top, given = net.dc_lines, net.topology, start.dc_lines
        self.dc = p, q_from, q_to = self._powers(
            ["dc_p", "dc_q_from", "dc_q_to"],
            top.dc_on,
            [given.p_from_mw, given.q_from_mvar, given.q_to_mvar],
            [dc.p_min_mw, dc.q_from_min_mvar, dc.q_to_min_mvar],
            [dc.p_max_mw, dc.q_from_max_mvar, dc.q_to_max_mvar],
        )
        build.add(self.balance[:, top.dc_from], [p, q_from], ONE, [[1.0], [-1.0]])
        build.add(
            self.balance[:, top.dc_to], [p, q_to], ONE, [dc.loss_fraction - 1, -np.ones(len(dc))]
        )
        build.add(self.balance[0, top.dc_to], ONE, ONE, top.dc_on * dc.loss_mw / net.base_mva)

    def _branches(self) -> None:
        """Fixed branches enter through the admittance matrix, and controlled ones one by one."""
        net, build, top = self.net, self._build, self.net.topology
        taps, shifts = self.options.tap_control(net), self.options.shift_control(net)
        self.controlled = np.flatnonzero(taps.free | shifts.free)
        fixed = top.branch_on & ~(taps.free | shifts.free)
        entries = Admittance.of(net, fixed).bus.tocoo()
        for part, rows in zip(PARTS, self.balance, strict=True):
            build.add_real_product(
                rows[entries.row],
                part * np.conj(entries.data),
                self.voltage[:, entries.row],
                self.voltage[:, entries.col],
            )

        ratio = taps.present * np.exp(1j * shifts.present)
        self._ends = self.voltage[:, top.branch_from], self.voltage[:, top.branch_to]
        self._transformers(ratio[self.controlled], taps, shifts)
        self._pi = pi_model(net, np.where(fixed, ratio, 1))
        for end, at in enumerate((top.branch_from, top.branch_to)):
            self._add_flow(self.balance[:, at[self.controlled]], self.controlled, end, 1.0)
        limits = self.options.enforced(net).branches
        rating, (least, most) = limits.flow_limit_mva / net.base_mva, limits.angle_limits_deg
        self._flow_limits(rating)
        self._angle_limits(np.radians(least), np.radians(most), rating, fixed)

    def _transformers(self, ratio: Complexes, taps: Control, shifts: Control) -> None:
        """Lift each free ratio t by the voltage U behind it: V_from = t·U."""
        build, rows = self._build, self.controlled
        behind = self._start_voltage[self.net.topology.branch_from[rows]] / ratio
        self.ratio, inner = (build.variables([start.real, start.imag]) for start in (ratio, behind))
        tie = build.equations(np.zeros((2, len(rows))))
        build.add(tie, self._ends[0][:, rows], ONE, -1.0)
        build.add(tie[0], self.ratio, inner, [[1.0], [-1.0]])
        build.add(tie[1], self.ratio, inner[::-1], 1.0)
        self._ends[0][:, rows] = inner

        size = build.constraints(taps.low[rows] ** 2, taps.high[rows] ** 2)
        build.add(size, self.ratio, self.ratio, 1.0)
        free = taps.free[rows]
        self.limits.append(
            Limited(
                "tap",
                rows[free],
                True,
                size[free],
                (2 * taps.low[rows][free], 2 * taps.high[rows][free]),
            )
        )
        free = shifts.free[rows]
        for angle, low, high in (
            (shifts.low[rows], 0, np.where(free, np.inf, 0)),
            (shifts.high[rows], -np.inf, np.where(free, 0, np.inf)),
        ):
            side = build.constraints(low, high)
            build.add(side, self.ratio, ONE, [-np.sin(angle), np.cos(angle)])
            self.limits.append(Limited("shift", rows[free], True, side[free]))

    def _add_flow(self, rows: Ints, branches: Ints, end: int, weight: Floats | float) -> None:
        """Add weight·P and weight·Q at one end of these branches to the two rows of `rows`."""
        near = self._ends[end][:, branches]
        for far, admittance in zip(self._ends, self._pi[end], strict=True):
            for part, row in zip(PARTS, rows, strict=False):
                self._build.add_real_product(
                    row, part * weight * np.conj(admittance[branches]), near, far[:, branches]
                )

    def _flow_limits(self, rating: Floats) -> None:
        """P² + Q² is quartic in the voltages, so the flows are variables, in ratings."""
        build = self._build
        rated = np.flatnonzero(self.net.topology.branch_on & np.isfinite(rating))
        for end, stem in enumerate(("s_from", "s_to")):
            flow = build.variables(np.zeros((2, len(rated))))
            law = build.equations(np.zeros((2, len(rated))))
            self._add_flow(law, rated, end, 1.0)
            build.add(law, flow, ONE, -rating[rated])
            rows = build.constraints(-np.inf, np.ones(len(rated)))
            build.add(rows, flow, flow, 1.0)
            self.limits.append(Limited(stem, rated, True, rows, (0.0, 2 / rating[rated])))

    def _angle_limits(self, low: Floats, high: Floats, rating: Floats, fixed: Bools) -> None:
        """Half-planes, as in the rectangular Pyomo model; none that a rating already implies."""
        net, build, top = self.net, self._build, self.net.topology
        lines, least = net.branches, net.buses.vm_min_pu[top.branch_to].clip(min=1e-3)
        # The series current is bounded at the to end, and sin(angle) by its drop over the voltage.
        with np.errstate(invalid="ignore"):
            sine = np.hypot(lines.r_pu, lines.x_pu) * (rating / least**2 + abs(lines.b_pu) / 2)
        swing = np.where(fixed & (sine < 1), np.arcsin(sine.clip(max=1)), np.inf)
        shift = np.radians(lines.shift_deg)
        narrow = high - low <= np.pi
        for angle, needed, ends in (
            (low, (narrow | (low > -np.pi / 2)) & (low > shift - swing), (0.0, np.inf)),
            (high, (narrow | (high < np.pi / 2)) & (high < shift + swing), (-np.inf, 0.0)),
        ):
            branches = np.flatnonzero(top.branch_on & needed)
            rows = build.constraints(np.full(len(branches), ends[0]), ends[1])
            near, far = (self.voltage[:, at[branches]] for at in (top.branch_from, top.branch_to))
            build.add_real_product(rows, -1j * np.exp(-1j * angle[branches]), near, far)
            self.limits.append(Limited("angle", branches, True, rows))

    def _losses(self) -> None:
        """What is generated, less what the loads and the shunts take."""
        net, build = self.net, self._build
        build.add(OBJECTIVE, self.output[0], ONE, net.base_mva)
        build.add(OBJECTIVE, self.voltage, self.voltage, -net.buses.g_shunt_mw)
        build.add(OBJECTIVE, ONE, ONE, -(net.buses.p_load_mw * net.topology.bus_on).sum())
