"""What can be said of an estimate: which buses it sees, and how sure it is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.network.measurements import PLAIN, SQUARED, Reading
from gridbound.cases.network.network import Network
from gridbound.solvers.estimation.estimators import Estimation
from gridbound.solvers.kronecker.quadratic import with_entries
from gridbound.solvers.linalg.selected_inverse import selected_inverse

SEED = 0  # the null space does not depend on it


def unobservable_buses(net: Network, readings: Sequence[Reading], zero: Bools) -> Bools:
    """Where a null vector of the Jacobian is not zero, on a lossless copy at a flat profile.

    That is the classical test: it leaves out what is known only through losses, or through the
    magnitude of a flow, whose sign is then open.
    """
    rng = np.random.default_rng(SEED)
    lines = {
        "r_pu": 0,
        "x_pu": rng.uniform(0.5, 1.5, len(net.branches)),
        "b_pu": 0,
        "tap": 0,
        "shift_deg": 0,
    }
    plain = net.edit(buses={"g_shunt_mw": 0, "b_shunt_mvar": 0, "va_deg": 0}, branches=lines)
    telling = np.array([r.form != SQUARED or r.quantity.kind == "vm" for r in readings])
    level = [r if r.form == PLAIN else replace(r, angle=0.0) for r in readings]
    problem = Estimation.of(
        plain,
        [replace(r, sigma=1.0) for r in level],
        telling,
        zero,
        np.ones(len(net.buses), complex),
    )
    jacobian, damping = problem.system.linearised(problem.start)[1], 1e-12
    factors = splu(
        (jacobian.T @ jacobian + damping * sparse.eye_array(jacobian.shape[1])).tocsc(),
        "MMD_AT_PLUS_A",
    )
    null = rng.normal(size=(jacobian.shape[1], 2))
    for _ in range(4):  # each pass keeps the null space and shrinks all else
        null = damping * factors.solve(null)
    return abs(null).max(axis=1)[problem.rows.voltage].max(axis=0) > 1e-7


class Covariance:
    """The parts of Z, the inverse of JᵀJ, that the residuals and the deviations need.

    Exact rows count as very precise measurements, which keeps the matrix positive definite.
    """

    def __init__(self, problem: Estimation, x: Floats) -> None:
        jacobian = problem.system.linearised(x)[1]
        count = len(problem.readings)
        buses = len(problem.rows.start)
        sizes = np.sqrt(jacobian.multiply(jacobian).sum(axis=1))
        finest = min((r.sigma for r in problem.readings if r.form == PLAIN), default=1.0)
        weights = np.maximum(
            30 / finest, 1e4 * np.median(sizes[:count][problem.used]) / sizes.clip(min=1e-9)
        )
        weighted = sparse.diags_array(np.where(problem.system.exact, weights, 1)) @ jacobian
        touched = with_entries(jacobian, np.ones(jacobian.nnz))
        pairs = sparse.eye_array(len(x), k=buses) @ sparse.diags_array(
            (np.arange(len(x)) < 2 * buses) * 1.0
        )
        inverse, self._solve = selected_inverse(
            weighted.T @ weighted, (touched.T @ touched + pairs + pairs.T).sign()
        )
        self._jacobian, self._dropped = jacobian[:count], list[Floats]()
        self.leverage = (self._jacobian @ inverse).multiply(self._jacobian).sum(axis=1)
        self._own, self._mixed = inverse.diagonal(), inverse.diagonal(buses)

    def drop(self, row: int) -> Floats:
        """Update the leverages for a removed reading; return its correlation with each other."""
        own = self._jacobian[[row]].toarray()[0]
        column = self._solve(own)
        column += sum(earlier * (earlier @ own) for earlier in self._dropped)
        column /= np.sqrt(1 - self.leverage[row])
        self._dropped.append(column)
        shared = self._jacobian @ column
        correlation = abs(shared) / np.sqrt((1 - self.leverage).clip(min=1e-12))
        self.leverage += shared**2
        return correlation

    def deviations(self, voltage: Complexes) -> tuple[Floats, Floats]:
        """Of each magnitude, and of each angle in radians."""
        buses = len(voltage)
        real = self._own[:buses]
        imaginary = self._own[buses : 2 * buses]
        mixed = self._mixed[:buses]
        cos, sin = np.cos(np.angle(voltage)), np.sin(np.angle(voltage))
        along = cos**2 * real + sin**2 * imaginary + 2 * cos * sin * mixed
        return np.sqrt(along.clip(min=0)), np.sqrt((real + imaginary - along).clip(min=0)) / abs(
            voltage
        )
