"""The powers that an OPF may set, as variables with simple bounds and smooth costs."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import InputError
from gridbound.cases.network.costs import PiecewiseLinearCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.network import Network

OUTPUTS = ("p_gen", "q_gen", "p_dc", "q_dc_from", "q_dc_to")


@dataclass(frozen=True)
class Piece:
    """A variable that adds to one output: all of it, or one segment of a piecewise-linear cost."""

    output: int
    low: float
    high: float
    slope: float = 0.0


class Sources:
    """Outputs are every unit's P, then Q, then the DC lines' three powers; all in per unit.

    A convex piecewise-linear cost is a sum of pieces that fill in order, so nothing has a kink.
    """

    def __init__(self, net: Network, objective: str) -> None:
        top, units, dc, base = net.topology, net.generators, net.dc_lines, net.base_mva
        self.first = dict(
            zip(
                OUTPUTS,
                np.cumsum([0, len(units), len(units), len(dc), len(dc)]).tolist(),
                strict=True,
            )
        )
        on = np.r_[np.tile(top.generator_on, 2), np.tile(top.dc_on, 3)]
        low = (
            np.r_[
                units.p_min_mw, units.q_min_mvar, dc.p_min_mw, dc.q_from_min_mvar, dc.q_to_min_mvar
            ]
            / base
        )
        high = (
            np.r_[
                units.p_max_mw, units.q_max_mvar, dc.p_max_mw, dc.q_from_max_mvar, dc.q_to_max_mvar
            ]
            / base
        )
        tied = np.flatnonzero(top.generator_on & (units.q_per_p != 0))
        own = on & ~np.isin(np.arange(len(on)), len(units) + tied)

        curves = (
            {self.first[name] + row - 1: curve for (name, row), curve in cost_curves(net).items()}
            if objective == "cost"
            else {}
        )
        self._coefficients = np.zeros(
            (max([3, *(len(getattr(c, "coefficients", ())) for c in curves.values())]), len(on))
        )
        pieces: list[Piece] = []
        for output in np.flatnonzero(on).tolist():
            curve = curves.get(output)
            if isinstance(curve, PiecewiseLinearCost):
                if not own[output]:
                    raise InputError(
                        f"{net.name}: this method takes no piecewise-linear Q cost for a "
                        "dispatchable load"
                    )
                own_pieces, self._coefficients[0, output] = _segments(
                    output, curve, low[output], high[output], base
                )
                pieces += own_pieces
                continue
            pieces += [Piece(output, low[output], high[output])] if own[output] else []
            for degree, coefficient in enumerate(curve.coefficients if curve else ()):
                self._coefficients[degree, output] = coefficient * base**degree
        if objective == "losses":
            self._coefficients[1, : len(units)] = base

        self.output = np.array([piece.output for piece in pieces], dtype=int)
        self.low, self.high, self._slope = (
            np.array([getattr(p, name) for p in pieces]) for name in ("low", "high", "slope")
        )
        follow = sparse.eye_array(len(on)) + sparse.csr_array(
            (units.q_per_p[tied], (len(units) + tied, tied)), shape=(len(on),) * 2
        )
        self.outputs = sparse.csr_array(
            follow @ sparse.eye_array(len(on), format="csc")[:, self.output]
        )
        self.at = np.r_[top.generator_at, top.generator_at, top.dc_from, top.dc_from, top.dc_to][
            self.output
        ]
        self.is_p = self.output < len(units)
        self.is_q = ~self.is_p & ~(
            (self.output >= self.first["p_dc"]) & (self.output < self.first["q_dc_from"])
        )

    def values_for(self, net: Network) -> Floats:
        """The pieces that give the outputs stored in a network, as far as their bounds allow."""
        units, dc = net.generators, net.dc_lines
        left = (
            np.r_[units.p_mw, units.q_mvar, dc.p_from_mw, dc.q_from_mvar, dc.q_to_mvar]
            / net.base_mva
        )
        values = np.empty(len(self.output))
        for k, output in enumerate(self.output.tolist()):
            values[k] = min(max(left[output], self.low[k]), self.high[k])
            left[output] -= values[k]
        return values

    def cost(self, values: Floats) -> float:
        return float(self._by_output(values, 0).sum() + self._slope @ values)

    def gradient(self, values: Floats) -> Floats:
        return self._by_output(values, 1) @ self.outputs + self._slope

    def hessian(self, values: Floats) -> sparse.csr_array:
        return self.outputs.T @ sparse.diags_array(self._by_output(values, 2)) @ self.outputs

    def _by_output(self, values: Floats, order: int) -> Floats:
        return polynomial.polyval(
            self.outputs @ values, polynomial.polyder(self._coefficients, order), tensor=False
        )


def _segments(
    output: int, curve: PiecewiseLinearCost, low: float, high: float, base: float
) -> tuple[list[Piece], float]:
    """The first piece is the output up to the first kink; each other is the part beyond a kink."""
    kinks = [x / base for x, _ in curve.points[1:-1]]
    inside = [kink for kink in kinks if low < kink < high]
    lines = curve.segments()[sum(kink <= low for kink in kinks) :]
    ends = [*inside, high]
    pieces = [Piece(output, low, ends[0], lines[0][0] * base)]
    pieces += [
        Piece(output, 0, end - kink, slope * base)
        for kink, end, (slope, _) in zip(inside, ends[1:], lines[1:], strict=False)
    ]
    return pieces, lines[0][1]
