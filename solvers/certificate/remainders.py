"""Step 2: enclose the remainders ρ, given intervals for the states.

Each remainder is a sum of products of two factors, which are of second order, and a tail. The
products are kept apart because step 4 bounds them more tightly than intervals can.

With w = a − jd, cosh w = cosh a·cos d − j·sinh a·sin d and sinh w = sinh a·cos d − j·cosh a·sin d.
The tails follow from the series of cosh w, and from |sin d| ≤ |d|, |d − sin d| ≤ |d|³/6 and
1 − cos d ≤ d²/2. In the last column, a and d stand for their absolute values.

    remainder           products        the tail is at most
    Re(cosh w − 1)      a²/2 − d²/2     cosh|w| − 1 − |w|²/2
    Im(cosh w − 1)      −a·d            (sinh a − a)·d + a·d³/6
    Re(sinh w − w)                      (sinh a − a) + sinh a·d²/2
    Im(sinh w − w)                      d³/6 + (cosh a − 1)·d

At a bus, write S = S₀ + ΔS + r, where ΔS = ΔP + jΔQ = B·ξ + shares·λ. Then

    σ = S₀·(exp(−2u) − 1 + 2u) + (ΔS + r)·(exp(−2u) − 1)

Its products are 2·S₀·u² − 2·u·ΔS. With x = 2|u|, the tail of its real part is at most

    |ΔP|·(eˣ − 1 − x) + |P₀|·(eˣ − 1 − x − x²/2) + |r|·(eˣ − 1)

and likewise with Q for its imaginary part. Every tail grows with the absolute values in it, so its
value at their largest holds over the whole intervals.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.certificate.expansion import Expansion, consecutive, ones_at
from gridbound.solvers.certificate.intervals import Interval

TAIL_ROUNDING = 1e-15  # a tail such as cosh|w| − 1 − |w|²/2 cancels terms of size 1


class _Products(NamedTuple):
    """The factors `left` times the factors `right`, with their weights in rows of ρ."""

    left: Ints
    right: Ints
    uses: list[tuple[Ints, Floats | float]]


class Remainders:
    """ρ = W·(f[left]·f[right]) + tail.

    The factors f are the states, followed by ΔP and then ΔQ at the buses that hold no voltage:
    f = from_states·(C·δ) + from_position·ξ.
    """

    def __init__(self, expansion: Expansion) -> None:
        self._expansion, free, states = expansion, expansion.free, expansion.state_count
        self._power = expansion.power[free]
        self._residual = abs(expansion.r).max()
        _, self._dp, self._dq = consecutive(states, len(free), len(free))

        imbalance = expansion.state_rows.imbalance
        pick_imbalance = ones_at(np.arange(len(imbalance)), imbalance, (len(imbalance), states))
        dp_by_state = expansion.equations.shares.tocsr()[free] @ pick_imbalance
        dq_by_state = sparse.csr_array((len(free), states))
        self.from_states = sparse.vstack(
            [sparse.eye_array(states), dp_by_state, dq_by_state], format="csr"
        )
        ds_by_position = expansion.half_widths[np.r_[2 * free, 2 * free + 1]]
        self.from_position = sparse.vstack(
            [sparse.csr_array((states, ds_by_position.shape[1])), ds_by_position], format="csr"
        )
        self._reach = abs(self.from_position).sum(axis=1)

        products = self._products()
        self.left = np.concatenate([each.left for each in products])
        self.right = np.concatenate([each.right for each in products])
        self.W = sparse.hstack([self._weights(each) for each in products], format="csr")

    def factors(self, states: Interval, fraction: float) -> Interval:
        """f over these states, and over that fraction of the box."""
        return states.through(self.from_states).widened(fraction * self._reach)

    def enclose(self, factors: Interval) -> Interval:
        """ρ over these factors."""
        left, right = factors[self.left], factors[self.right]
        products = left * right
        low = np.where(self.left == self.right, left.square().low, products.low)
        return Interval(low, products.high).through(self.W) + self.tails(factors)

    def tails(self, factors: Interval) -> Interval:
        """What the products leave out of each remainder."""
        state, rho = self._expansion.state_rows, self._expansion.remainder_rows
        largest, tail = factors.magnitude, np.empty(self._expansion.remainder_count)
        a, d, x = largest[state.a], largest[state.d], 2 * largest[state.u]
        w = np.hypot(a, d)
        tail[rho.cosh_real] = np.cosh(w) - 1 - w**2 / 2
        tail[rho.cosh_imag] = (np.sinh(a) - a) * d + a * d**3 / 6
        tail[rho.sinh_real] = (np.sinh(a) - a) + np.sinh(a) * d**2 / 2
        tail[rho.sinh_imag] = d**3 / 6 + (np.cosh(a) - 1) * d
        for rows, change, at_centre in (
            (rho.sigma_real, largest[self._dp], self._power.real),
            (rho.sigma_imag, largest[self._dq], self._power.imag),
        ):
            tail[rows] = (
                change * (np.expm1(x) - x)
                + abs(at_centre) * (np.expm1(x) - x - x**2 / 2)
                + self._residual * np.expm1(x)
            )
        return self._expansion.further_terms(factors).widened(tail.clip(min=0) + TAIL_ROUNDING)

    def _products(self) -> list[_Products]:
        state, rho, S0 = self._expansion.state_rows, self._expansion.remainder_rows, self._power
        a, d, u = state.a, state.d, state.u
        return [
            _Products(a, a, [(rho.cosh_real, 0.5)]),
            _Products(d, d, [(rho.cosh_real, -0.5)]),
            _Products(a, d, [(rho.cosh_imag, -1.0)]),
            _Products(u, u, [(rho.sigma_real, 2 * S0.real), (rho.sigma_imag, 2 * S0.imag)]),
            _Products(u, self._dp, [(rho.sigma_real, -2.0)]),
            _Products(u, self._dq, [(rho.sigma_imag, -2.0)]),
        ]

    def _weights(self, products: _Products) -> sparse.csr_array:
        """Their columns of W."""
        count = len(products.left)
        shape = (self._expansion.remainder_count, count)
        return sum(
            sparse.csr_array((np.full(count, weight), (rows, np.arange(count))), shape=shape)
            for rows, weight in products.uses
        )
