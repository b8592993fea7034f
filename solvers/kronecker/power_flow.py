"""The power flow as least squares (section 2.1), with any 2N quantities specified.

    |V|² = V_set²   at PV and slack buses      Q(V) = Q_set   at PQ buses              (1), (2)
    P(V) − share·Δ = P_set                     Im(V·exp(−jθ)) = 0   at a reference

With a single slack, its P equation is left out and there is no imbalance Δ.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.measurements import Reading
from gridbound.cases.network.quantities import Quantity
from gridbound.solvers.kronecker.least_squares import System, Update, iterate, line_search
from gridbound.solvers.kronecker.network_rows import NetworkRows
from gridbound.solvers.kronecker.quadratic import ONE
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import Flow


@dataclass(frozen=True)
class KroneckerFlow:
    """A power flow method.

    `released` quantities of the usual set make room for `specified` ones.
    """

    update: Update = line_search
    specified: Sequence[Reading] = ()
    released: Collection[Quantity] = ()

    def __call__(self, equations: FlowEquations, voltage: Complexes, injection: Complexes) -> Flow:
        rows = self.rows(equations, voltage, injection)
        fit = iterate(*rows.system(), self.update, equations.tolerance)
        solution = rows.voltages(np.nan_to_num(fit.x))
        # −V solves the same equations as V.
        top = equations.net.topology
        is_reversed = equations.slack.reference & ((solution * np.conj(voltage)).real < 0)
        solution[np.isin(top.island, top.island[is_reversed])] *= -1
        return Flow(solution, fit.largest, fit.why_no_root(" pu"))

    def rows(
        self, equations: FlowEquations, voltage: Complexes, injection: Complexes
    ) -> NetworkRows:
        net, slack = equations.net, equations.slack
        rows, on = NetworkRows(net, equations.admittance, voltage), net.topology.bus_on
        build, held = rows.build, self._kept("vm", on & equations.holds_voltage)
        rows.add_squared_voltages(build.equations(net.start_vm_pu[held] ** 2), held, 1.0)
        rows.hold_angles(slack.reference)
        loose = self._kept("q", on & ~equations.holds_voltage)
        reactive = build.equations(injection.imag[loose])
        rows.add_power(reactive, loose, equations.admittance.bus[loose], np.full(len(loose), -1j))
        scheduled = self._kept("p", on if slack.distributed else on & ~slack.reference)
        active = build.equations(injection.real[scheduled])
        rows.add_power(
            active, scheduled, equations.admittance.bus[scheduled], np.ones(len(scheduled))
        )
        rows.scheduled = [(scheduled, active), (loose, reactive)]
        if slack.distributed:
            imbalance = build.variables(np.zeros(equations.shares.shape[1]))
            shares = equations.shares[scheduled].tocoo()
            build.add(active[shares.row], imbalance[shares.col], ONE, -shares.data)
        if self.specified:
            rows.add_readings(self.specified, np.ones(len(self.specified)))
        return rows

    def _kept(self, kind: str, usual: Bools) -> Ints:
        """The buses that usually have an equation of this kind, and were not released from it."""
        released = [quantity.bus for quantity in self.released if quantity.kind == kind]
        return np.setdiff1d(np.flatnonzero(usual), released).astype(int)


def fit_to_outcomes(
    equations: FlowEquations, start: Complexes, changes: Complexes, probabilities: Floats
) -> Flow:
    """Equation (8): one voltage vector fitted to several outcomes (rows) of the injections.

    Each outcome repeats the equations that it changes, weighted by the root of its probability.
    """
    rows = KroneckerFlow().rows(equations, start, equations.injection)
    usual, x = rows.system()
    moved = np.zeros((len(changes), len(usual.b)))
    for part, (buses, own) in zip((changes.real, changes.imag), rows.scheduled, strict=True):
        moved[:, own] = part[:, buses]
    varying = moved.any(axis=0)
    outcome, repeated = np.nonzero(np.broadcast_to(varying, moved.shape))
    steady = np.flatnonzero(~varying)
    source = np.r_[steady, repeated]
    weights = np.r_[np.ones(len(steady)), np.sqrt(probabilities[outcome])]
    targets = usual.b[source] + np.r_[np.zeros(len(steady)), moved[outcome, repeated]]
    none_exact = np.zeros(len(source), dtype=bool)
    fit = iterate(System(usual.a.stacked(source, weights), weights * targets, none_exact), x)
    failure = "" if fit.is_stationary else "the weighted least squares did not settle"
    return Flow(rows.voltages(fit.x), fit.residuals, failure)
