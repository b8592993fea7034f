"""The power flow equations, split exactly into a linear part and small local remainders.

Let δ = Δln V + jΔθ be measured from a solution at the centre of the box. Dividing each bus equation
by V² leaves J·δ = B·ξ + r + G·ρ: ξ in [−1, 1] is the position in the box, r the centre's residual,
and each remainder in ρ depends only on the differences across one branch, or on one bus.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.uncertainty.unit_box import Spread
from gridbound.solvers.powerflow.equations import FlowEquations


class Expansion:
    """States: a = Δ(ln V_i − ln V_k) and d = Δ(θ_i − θ_k) of each linked pair i < k; u = Δln V of
    each bus that holds no voltage; and λ, the change of each imbalance.

    Remainders: with w = a − jd, the real and imaginary parts of cosh w − 1 and of sinh w − w for
    each pair; then those of S·exp(−2u) − S + 2u·S₀ for each bus that holds no voltage.
    """

    def __init__(self, equations: FlowEquations, voltage: Complexes, spread: Spread) -> None:
        """`voltage` solves the equations at the centre of the linear `spread`."""
        self.equations, self.voltage = equations, voltage
        self.buses, self.free = len(voltage), equations.free_voltage
        self.power = equations.power(voltage)
        links = sparse.triu(equations.net.topology.adjacency, 1).tocoo()
        self._keys = np.sort(links.row.astype(np.int64) * self.buses + links.col)
        self.pairs = len(self._keys)
        self.remainders = 4 * self.pairs + 2 * len(self.free)

        self.jacobian = equations.jacobian(voltage)
        self.factors = splu(self.jacobian)
        angles, unknowns = len(equations.free_angle), self.jacobian.shape[1]
        self.angle = _picker(self.buses, unknowns, equations.free_angle, 0)
        self.log_vm = _picker(self.buses, unknowns, self.free, angles)
        groups = equations.shares.shape[1]
        imbalance = _picker(groups, unknowns, np.arange(groups), unknowns - groups)
        low, high = np.divmod(self._keys, self.buses)
        across = [state[low] - state[high] for state in (self.log_vm, self.angle)]
        self.states = sparse.vstack([*across, self.log_vm[self.free], imbalance], format="csr")

        self.rows = np.r_[2 * equations.live, 2 * self.free + 1]
        self.half_widths = sparse.csr_array(spread.matrix / 2)
        self.inputs = self.half_widths[self.rows]
        centre = equations.injection + spread.change(np.full((1, spread.matrix.shape[1]), 0.5))[0]
        self.residual = -equations.mismatch(voltage, centre)
        own = _picker(self.buses, self.remainders, self.free, 4 * self.pairs)
        own = own + 1j * _picker(
            self.buses, self.remainders, self.free, 4 * self.pairs + len(self.free)
        )
        self.mixing = self.by_equation(
            own - self.flow_terms(equations.admittance.bus, np.arange(self.buses))[1]
        )

    def by_equation(self, by_bus: sparse.csr_array) -> sparse.csr_array:
        return sparse.vstack(
            [by_bus[self.equations.live].real, by_bus[self.free].imag], format="csr"
        )

    def flow_terms(
        self, currents: sparse.csr_array, near: Ints
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """For S = V_near·conj(current), how S·exp(−2u_near) − S₀ follows from δ and from ρ."""
        entries = currents.tocoo()
        other = entries.col != near[entries.row]
        row, far = entries.row[other], entries.col[other]
        term = self.voltage[near[row]] * np.conj(entries.data[other] * self.voltage[far])
        by_term = sparse.csr_array((term, (row, np.arange(len(row)))), shape=(len(near), len(row)))
        conjugate = self.log_vm - 1j * self.angle
        linear = by_term @ (conjugate[far] - conjugate[near[row]])

        low, high = np.minimum(near[row], far).astype(np.int64), np.maximum(near[row], far)
        pair = np.searchsorted(self._keys, low * self.buses + high)
        odd = np.where(
            far == low, term, -term
        )  # the exponent is w at the higher bus, −w at the lower
        columns = np.concatenate([pair + k * self.pairs for k in range(4)])
        values = np.concatenate([term, 1j * term, odd, 1j * odd])
        shape = (len(near), self.remainders)
        return linear, sparse.csr_array((values, (np.tile(row, 4), columns)), shape=shape)

    def adjoint(self, functionals: Floats) -> tuple[Floats, Floats]:
        """μ with Jᵀμ ≈ c for each column c, and ‖c − Jᵀμ‖₁, which the proof must allow for."""
        weights = self.factors.solve(functionals, trans="T")
        return weights, abs(functionals - self.jacobian.T @ weights).sum(axis=0)


def _picker(height: int, width: int, rows: Ints, first_column: int) -> sparse.csr_array:
    """Row rows[k] picks out column first_column + k."""
    columns = first_column + np.arange(len(rows))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))
