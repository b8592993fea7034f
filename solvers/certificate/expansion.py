"""Step 1: the power flow equations, split exactly into a linear part and small local remainders.

Measure each voltage from the solution V₀ at the centre of the box: V = V₀·exp(u + jθ). For each
pair of linked buses i < k, let

    a = u_i − u_k        d = θ_i − θ_k        w = a − jd

The power into the network, or into a branch, at a bus n is S = V_n·conj(Σ y_k·V_k). Its terms at
the centre are T_k = V₀_n·conj(y_k·V₀_k), and they sum to S₀. Dividing by exp(2u_n) leaves only
differences across branches, with +w where n is the pair's higher bus and −w where it is the lower:

    N = S·exp(−2u_n) = T_n + Σ T_k·exp(±w)
      = S₀ + Σ T_k·(±w) + Σ T_k·[(cosh w − 1) ± (sinh w − w)]                          (1)

At a bus, S is also the injection. Its change is linear in the position ξ in the box, each part of
which is in [−1, 1], and in the change λ of each slack group's imbalance; r is the residual of V₀:

    S = S₀ + B·ξ + shares·λ + r
    N = S − 2u·S₀ + σ        where  σ = S·exp(−2u) − S + 2u·S₀                          (2)

σ is of second order, and is 0 where the voltage is held. Equate (1) and (2), and keep the rows of
the power flow: P at every bus, and Q where no voltage is held. The terms that are linear in the
unknowns δ = (θ, u, λ) make up the usual Jacobian J, so that, with no approximation,

    J·δ = B·ξ + r + G·ρ                                                                 (3)

The remainders ρ are the real and imaginary parts of cosh w − 1, sinh w − w and σ. They depend on δ
only through the states C·δ = (a, d, u, λ), which stay small even where θ does not.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.uncertainty.unit_box import Spread
from gridbound.solvers.certificate.intervals import Interval, exactly
from gridbound.solvers.certificate.zip_loads import ZipLoads
from gridbound.solvers.linalg.many_sides import factorised
from gridbound.solvers.powerflow.equations import FlowEquations


class StateRows(NamedTuple):
    """Where the states are: a and d by pair, u by bus that holds no voltage, and λ by group.

    Only limited regulation has any q.
    """

    a: Ints
    d: Ints
    u: Ints
    imbalance: Ints
    q: Ints


class RemainderRows(NamedTuple):
    """Where the parts of cosh w − 1 and sinh w − w (by pair) and of σ (as u) are in ρ."""

    cosh_real: Ints
    cosh_imag: Ints
    sinh_real: Ints
    sinh_imag: Ints
    sigma_real: Ints
    sigma_imag: Ints


class Expansion:
    """Equation (3), with its matrices `J`, `B`, `G` and `C` and its residual `r`.

    Attributes:
        voltage: V₀.
        power: S₀ at each bus.
        free: The buses that hold no voltage.
        theta: The matrix that gives each bus's θ from δ; its row is empty at a reference.
        u: Likewise for u, with an empty row where the voltage is held.
        half_widths: B for all injections: rows 2i and 2i + 1 are node i's P and Q.
        regulating: The buses that have an unknown q, and an equation for it; none with ideal units.
        zip_loads: None if every load is of constant power.
    """

    def __init__(
        self,
        equations: FlowEquations,
        voltage: Complexes,
        spread: Spread,
        regulating: Ints | None = None,
        zip_loads: ZipLoads | None = None,
    ) -> None:
        """`voltage` solves the equations at the centre of the linear `spread`."""
        self.equations, self.voltage, self.zip_loads = equations, voltage, zip_loads
        self._lead, self.power = (
            equations.nodes.lead,
            equations.nodes.summed(equations.admittance.power(voltage)),
        )
        self._by_node = sparse.kron(equations.nodes.members, sparse.eye_array(2), format="csr")
        self.buses, self.free = len(voltage), equations.free_voltage
        self.regulating = np.empty(0, dtype=int) if regulating is None else regulating
        links = sparse.triu(equations.net.topology.adjacency, 1).tocoo()
        is_link = self._lead[links.row] != self._lead[links.col]
        self._pair_keys = np.unique(self._pair_key(links.row[is_link], links.col[is_link]))
        pairs, free, groups = len(self._pair_keys), len(self.free), equations.shares.shape[1]
        self.state_rows = StateRows(*consecutive(pairs, pairs, free, groups, len(self.regulating)))
        self.remainder_rows = RemainderRows(*consecutive(pairs, pairs, pairs, pairs, free, free))
        self.state_count = sum(map(len, self.state_rows))
        self.remainder_count = sum(map(len, self.remainder_rows))

        self.J = self._jacobian()
        self.factors = factorised(self.J)
        self.theta, self.u, others = self._parts_of_the_unknowns()
        i, k = np.divmod(self._pair_keys, self.buses)
        a, d = self.u[i] - self.u[k], self.theta[i] - self.theta[k]
        self.C = sparse.vstack([a, d, self.u[self.free], others], format="csr")

        self.spread, self.half_widths = spread, self._by_node @ spread.matrix / 2
        self.B = self.half_widths[np.r_[2 * equations.live, 2 * self.free + 1]]
        self.r, self.G = self._residual(), self._remainders_by_equation()
        for matrix in (self.B, self.G):  # neither acts on the equations of `regulating`
            matrix.resize((len(self.r), matrix.shape[1]))

    @property
    def imbalance(self) -> Floats:
        """Each group's Δ₀ at the centre, from which λ is measured."""
        excess = self.equations.power(self.voltage) - self._injection_at_centre()
        return self.equations.imbalance(excess)

    def flow_terms(
        self, currents: sparse.csr_array, near: Ints
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The two sums of (1), as matrices that act on δ and on ρ.

        Each row of `currents` has the admittances y_k of one power, and `near` has its bus n.
        """
        entries = currents.tocoo()
        near, far = self._lead[near], self._lead[entries.col]
        is_mutual = far != near[entries.row]
        row, k, y = entries.row[is_mutual], far[is_mutual], entries.data[is_mutual]
        n = near[row]
        T = self.voltage[n] * np.conj(y * self.voltage[k])
        summed = sparse.csr_array((T, (row, np.arange(len(row)))), shape=(len(near), len(row)))
        exponent = self.u - 1j * self.theta
        by_delta = summed @ (exponent[k] - exponent[n])

        pair, rho = self.pair_of(n, k), self.remainder_rows
        signed_T = np.where(n > k, T, -T)
        parts = rho.cosh_real, rho.cosh_imag, rho.sinh_real, rho.sinh_imag
        values = np.concatenate([T, 1j * T, signed_T, 1j * signed_T])
        places = np.tile(row, len(parts)), np.concatenate([part[pair] for part in parts])
        return by_delta, sparse.csr_array((values, places), shape=(len(near), self.remainder_count))

    def linear_states(self, inputs: Floats) -> Floats:
        """C·J⁻¹ times each column, such as B·ξ: the states to first order."""
        return self.C @ self.factors.solve(inputs)

    def adjoint(self, c: Floats) -> tuple[Floats, Floats]:
        """μ with Jᵀμ ≈ c for each column c, and ‖c − Jᵀμ‖₁, which the proof must allow for."""
        return self.factors.adjoint(c)

    def pair_of(self, one: Ints, other: Ints) -> Ints:
        """The position of each pair of linked buses."""
        return np.searchsorted(self._pair_keys, self._pair_key(one, other))

    def u_by_bus(self, states: Interval) -> Interval:
        by_node = exactly(np.zeros(self.buses)).with_rows(self.free, states[self.state_rows.u])
        return by_node[self._lead]

    def further_terms(self, states: Interval) -> Interval:
        """What ρ has beyond the terms that are derived here."""
        terms, rho = exactly(np.zeros(self.remainder_count)), self.remainder_rows
        if self.zip_loads is None:
            return terms
        of_loads = self.zip_loads.in_sigma(self.u_by_bus(states)).through(self._by_node)
        rows = np.r_[2 * self.free, 2 * self.free + 1]
        return terms.with_rows(np.r_[rho.sigma_real, rho.sigma_imag], of_loads[rows])

    def _jacobian(self) -> sparse.csc_array:
        return self.equations.jacobian(self.voltage)

    def _residual(self) -> Floats:
        return -self.equations.mismatch(self.voltage, self._injection_at_centre())

    def _injection_at_centre(self) -> Complexes:
        middle = np.full((1, self.spread.matrix.shape[1]), 0.5)
        return self.equations.nodes.summed(self.equations.scheduled + self.spread.change(middle)[0])

    def _pair_key(self, one: Ints, other: Ints) -> Ints:
        one, other = self._lead[one], self._lead[other]
        return np.minimum(one, other).astype(np.int64) * self.buses + np.maximum(one, other)

    def _parts_of_the_unknowns(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """The matrices that give θ and u by bus, and the other unknowns, from δ."""
        turning, unknowns = self.equations.free_angle, self.J.shape[1]
        count = unknowns - len(turning) - len(self.free)
        theta, u, others = consecutive(len(turning), len(self.free), count)
        return (
            ones_at(turning, theta, (self.buses, unknowns))[self._lead],
            ones_at(self.free, u, (self.buses, unknowns))[self._lead],
            ones_at(np.arange(count), others, (count, unknowns)),
        )

    def _remainders_by_equation(self) -> sparse.csr_array:
        """G: σ of (2), less the last sum of (1), in the rows of the power flow."""
        rho, shape = self.remainder_rows, (self.buses, self.remainder_count)
        real, imag = (ones_at(self.free, part, shape) for part in (rho.sigma_real, rho.sigma_imag))
        _, of_branches = self.flow_terms(self.equations.Y, np.arange(self.buses))
        by_bus = real + 1j * imag - of_branches
        rows = by_bus[self.equations.live].real, by_bus[self.free].imag
        return sparse.vstack(rows, format="csr")


def consecutive(*counts: int) -> list[Ints]:
    """The positions of blocks of these sizes, laid end to end."""
    return np.split(np.arange(sum(counts)), np.cumsum(counts[:-1]))


def ones_at(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
