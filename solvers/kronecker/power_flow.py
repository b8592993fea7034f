"""The power flow as least squares (section 2.1), with any 2N quantities specified."""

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
        failure = ""
        if not fit.is_root:
            ending = (
                "the least squares settled at" if fit.is_stationary else "the iterations ended at"
            )
            failure = f"{ending} a residual of {fit.largest[-1]:.3g} pu, which is no solution"
        solution = rows.voltages(np.nan_to_num(fit.x))
        # −V solves the same equations as V.
        top = equations.net.topology
        turned = (solution * np.conj(voltage)).real * equations.slack.reference < 0
        return Flow(
            np.where(np.isin(top.island, top.island[turned]), -solution, solution),
            fit.largest,
            failure,
        )

    def rows(
        self, equations: FlowEquations, voltage: Complexes, injection: Complexes
    ) -> NetworkRows:
        net, slack = equations.net, equations.slack
        rows, on = NetworkRows(net, equations.admittance, voltage), net.topology.bus_on
        build, held = rows.build, self._kept("vm", on & equations.holds_voltage)
        build.add(
            build.equations(net.start_vm_pu[held] ** 2),
            rows.voltage[:, held],
            rows.voltage[:, held],
            1.0,
        )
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
        return np.setdiff1d(
            np.flatnonzero(usual), [q.bus for q in self.released if q.kind == kind]
        ).astype(int)


def fit_to_outcomes(
    equations: FlowEquations, start: Complexes, changes: Complexes, probabilities: Floats
) -> Flow:
    """Equation (8): one voltage vector fitted to several outcomes (rows) of the injections.

    Each outcome repeats the equations that it changes, weighted by the root of its probability.
    """
    method = KroneckerFlow()
    rows = method.rows(equations, start, equations.injection)
    usual, x = rows.system()
    moved = np.zeros((len(changes), len(usual.b)))
    for part, (buses, own) in zip((changes.real, changes.imag), rows.scheduled, strict=True):
        moved[:, own] = part[:, buses]
    varying = moved.any(axis=0)
    outcome, repeated = np.nonzero(np.broadcast_to(varying, moved.shape))
    source = np.r_[np.flatnonzero(~varying), repeated]
    weights = np.r_[np.ones((~varying).sum()), np.sqrt(probabilities[outcome])]
    targets = usual.b[source] + np.r_[np.zeros((~varying).sum()), moved[outcome, repeated]]
    fit = iterate(
        System(
            usual.a.stacked(source, weights), weights * targets, np.zeros(len(source), dtype=bool)
        ),
        x,
    )
    return Flow(
        rows.voltages(fit.x),
        fit.residuals,
        "" if fit.is_stationary else "the weighted least squares did not settle",
    )
