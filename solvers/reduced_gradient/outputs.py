"""The powers that an OPF may set, as variables with simple bounds and smooth costs.

An output y is the sum of its pieces w. It has one piece, or one for each segment of a convex
piecewise-linear cost; those fill in the order of their slopes, so nothing has a kink:

    y = E·w         cost = Σ polynomial(y) + slope·w

A dispatchable load's Q has no piece: E ties it to the load's P. All is in per unit.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.network.costs import Cost, PiecewiseLinearCost, PolynomialCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.limits import LIMITS, in_service
from gridbound.cases.network.network import Network
from gridbound.solvers.reduced_gradient.exponentials import scaled_rows

# The kinds of output in their order in y, each by the name of the limit that bounds it.
OUTPUTS = ("p", "q", "dc_p", "dc_q_from", "dc_q_to")
_PRICED = {"p_gen": "p", "q_gen": "q", "p_dc": "dc_p"}
NO_VARIABLE = -1


@dataclass(frozen=True)
class Piece:
    """A variable that adds to one output: all of it, or one segment of a piecewise-linear cost."""

    output: int
    low: float
    high: float
    slope: float = 0.0


class Outputs:
    """All units' and DC lines' powers.

    Attributes:
        index: For each of `OUTPUTS`, the positions in y of its table's rows.
        from_pieces: E.
        output: For each piece, its position in y. `low`, `high`, `bus`, `is_p` (a unit's P) and
            `is_q` (any reactive power) are for each piece too.
    """

    def __init__(self, net: Network, objective: str) -> None:
        top, units = net.topology, net.generators
        on_by_kind = [in_service(net, LIMITS[name].table) for name in OUTPUTS]
        on = np.concatenate(on_by_kind)
        ends = np.cumsum([len(kind) for kind in on_by_kind])
        self.index = dict(zip(OUTPUTS, np.split(np.arange(len(on)), ends[:-1]), strict=True))
        tied = np.flatnonzero(top.generator_on & (units.q_per_p != 0))
        has_pieces = on.copy()
        has_pieces[self.index["q"][tied]] = False

        pieces, polynomials = _pieces_and_polynomials(net, self._curves(net, objective), has_pieces)
        self._derivatives = [polynomial.polyder(polynomials, order) for order in range(3)]
        self.output = np.array([piece.output for piece in pieces], dtype=int)
        self.low = np.array([piece.low for piece in pieces])
        self.high = np.array([piece.high for piece in pieces])
        self._slope = np.array([piece.slope for piece in pieces])

        identity = sparse.eye_array(len(on), format="csc")
        q_from_p = sparse.csr_array(
            (units.q_per_p[tied], (self.index["q"][tied], self.index["p"][tied])),
            shape=identity.shape,
        )
        self.from_pieces = sparse.csr_array((identity + q_from_p) @ identity[:, self.output])
        buses = np.r_[top.generator_at, top.generator_at, top.dc_from, top.dc_from, top.dc_to]
        self.bus = buses[self.output]
        self.is_p = np.isin(self.output, self.index["p"])
        self.is_q = ~self.is_p & ~np.isin(self.output, self.index["dc_p"])

    def _curves(self, net: Network, objective: str) -> dict[int, Cost]:
        """By position in y. Losses are, but for the loads and the shunts, what is generated."""
        if objective == "losses":
            return dict.fromkeys(self.index["p"].tolist(), PolynomialCost((0, 1)))
        return {
            int(self.index[_PRICED[name]][number - 1]): curve
            for (name, number), curve in cost_curves(net).items()
        }

    def end_piece(self, name: str, side: str) -> Ints:
        """For each row, the piece whose bound is the output's "min" (its first) or "max"."""
        wanted = self.index[name]
        if side == "min":
            piece = np.searchsorted(self.output, wanted, side="left")
        else:
            piece = np.searchsorted(self.output, wanted, side="right") - 1
        return np.where(np.isin(wanted, self.output), piece, NO_VARIABLE)

    def pieces_for(self, net: Network) -> Floats:
        """Those that give the outputs stored in a network, as far as their bounds allow."""
        units, dc = net.generators, net.dc_lines
        stored_mva = np.r_[units.p_mw, units.q_mvar, dc.p_from_mw, dc.q_from_mvar, dc.q_to_mvar]
        left = stored_mva / net.base_mva
        pieces = np.empty(len(self.output))
        for k, output in enumerate(self.output.tolist()):
            pieces[k] = min(max(left[output], self.low[k]), self.high[k])
            left[output] -= pieces[k]
        return pieces

    def cost(self, pieces: Floats) -> float:
        return float(self._by_output(pieces, 0).sum() + self._slope @ pieces)

    def gradient(self, pieces: Floats) -> Floats:
        return self._by_output(pieces, 1) @ self.from_pieces + self._slope

    def hessian(self, pieces: Floats) -> sparse.csr_array:
        return self.from_pieces.T @ scaled_rows(self._by_output(pieces, 2), self.from_pieces)

    def _by_output(self, pieces: Floats, order: int) -> Floats:
        """This derivative of each output's polynomial."""
        return polynomial.polyval(self.from_pieces @ pieces, self._derivatives[order], tensor=False)


def _pieces_and_polynomials(
    net: Network, curves: dict[int, Cost], has_pieces: Bools
) -> tuple[list[Piece], Floats]:
    """The coefficients have a row for each degree and a column for each output."""
    low, high = np.concatenate([LIMITS[name].bounds_pu(net) for name in OUTPUTS], axis=1)
    lengths = [len(c.coefficients) for c in curves.values() if isinstance(c, PolynomialCost)]
    coefficients = np.zeros((max([1, *lengths]), len(has_pieces)))
    pieces: list[Piece] = []
    for output in range(len(has_pieces)):
        curve = curves.get(output)
        if isinstance(curve, PiecewiseLinearCost):
            if not has_pieces[output]:
                raise InputError(
                    f"{net.name}: this method takes no piecewise-linear Q cost for a "
                    "dispatchable load"
                )
            segments, intercept = _segments(output, curve, low[output], high[output], net.base_mva)
            pieces += segments
            coefficients[0, output] = intercept
            continue
        if has_pieces[output]:
            pieces.append(Piece(output, low[output], high[output]))
        if curve is not None:
            for degree, coefficient in enumerate(curve.coefficients):
                coefficients[degree, output] = coefficient * net.base_mva**degree
    return pieces, coefficients


def _segments(
    output: int, curve: PiecewiseLinearCost, low: float, high: float, base: float
) -> tuple[list[Piece], float]:
    """The pieces, and the intercept of the first.

    The first piece is the output up to the first kink; each other is the part beyond a kink.
    """
    kinks = [mw / base for mw, _ in curve.points[1:-1]]
    inside = [kink for kink in kinks if low < kink < high]
    passed = [kink for kink in kinks if kink <= low]
    (first_slope, intercept), *later = curve.segments()[len(passed) :]
    ends = [*inside, high]
    pieces = [Piece(output, low, ends[0], first_slope * base)]
    for kink, end, (slope, _) in zip(inside, ends[1:], later, strict=False):
        pieces.append(Piece(output, 0, end - kink, slope * base))
    return pieces, intercept
