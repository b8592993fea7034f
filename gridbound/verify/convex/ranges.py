"""The range of each of a relaxation's variables, and the least that its cost can be within it."""

import numpy as np
from numpy.polynomial import polynomial

from gridbound.cases.arrays import Floats
from gridbound.cases.network.costs import Cost, PiecewiseLinearCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.limits import LIMITS, in_service
from gridbound.verify.convex.laws import ConvexLaws

# The limit that bounds each variable directly.
OWN_LIMITS = {
    "p_gen": "p",
    "q_gen": "q",
    "p_dc": "dc_p",
    "q_dc_from": "dc_q_from",
    "q_dc_to": "dc_q_to",
}


def variable_ranges(laws: ConvexLaws) -> tuple[Floats, Floats]:
    """Of the outputs and of w. All else has none of its own, and is charged through its cone."""
    low, high = np.zeros((2, laws.size))
    for name, limit in OWN_LIMITS.items():
        place, on = laws.places[name], in_service(laws.net, laws.tables[name])
        low[place], high[place] = np.where(on, LIMITS[limit].bounds(laws.net), 0) / laws.base_mva
    place, on = laws.places["w"], laws.net.topology.bus_on
    low[place], high[place] = np.where(on, np.clip(LIMITS["vm"].bounds(laws.net), 0, None) ** 2, 0)
    return low, high


class SeparableCost:
    """The objective, as a constant and one curve for each variable, in per unit.

    Attributes:
        slope: With `curvature`, the c1 and c2 of each variable whose curve is a convex quadratic.
        others: The other curves, by their place in x. They take MW or MVAr.
        end_slopes: Each curve's slope towards −∞, and towards +∞.
    """

    def __init__(self, laws: ConvexLaws, objective: str) -> None:
        net, base = laws.net, laws.base_mva
        self.base_mva, self.constant = base, 0.0
        self.slope, self.curvature = np.zeros((2, laws.size))
        self.others: dict[int, Cost] = {}
        curves = cost_curves(net, must_be_convex=False) if objective == "cost" else {}
        if objective == "losses":
            top, dc = net.topology, net.dc_lines
            resistance = np.where(top.branch_on, net.branches.r_pu, 0) * base / net.base_mva
            self.slope[laws.places["squared_current"]] = base * resistance
            self.slope[laws.places["p_dc"]] = base * np.where(top.dc_on, dc.loss_fraction, 0)
            self.constant = float(dc.loss_mw[top.dc_on].sum())
        for (name, number), curve in curves.items():
            self._add(laws.places[name].start + number - 1, curve)
        self.end_slopes = np.where(self.curvature > 0, [[-np.inf], [np.inf]], self.slope)
        for place, curve in self.others.items():
            self.end_slopes[:, place] = base * np.array(_end_slopes(curve))

    def _add(self, place: int, curve: Cost) -> None:
        if not isinstance(curve, PiecewiseLinearCost):
            c0, c1, c2, *higher = *curve.coefficients, 0, 0, 0
            if c2 >= 0 and not any(higher):
                self.constant += c0
                self.slope[place] = c1 * self.base_mva
                self.curvature[place] = c2 * self.base_mva**2
                return
        self.others[place] = curve

    def least(
        self, weight: float, tilt: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats]:
        """Each x in its range at which weight·cost + tilt·x is least, and its cost.

        The sum must not fall towards an infinite end of the range.
        """
        slope, curvature = weight * self.slope + tilt, weight * self.curvature
        x = np.where(slope > 0, low, high)
        np.divide(-slope, 2 * curvature, out=x, where=curvature > 0)
        x = np.where(np.isfinite(x), x, 0).clip(low, high)
        cost, base = (self.slope + self.curvature * x) * x, self.base_mva
        for place, curve in self.others.items():
            turns = _turning_points(curve, weight, tilt[place] / base) / base
            tried = np.r_[low[place], high[place], 0, turns].clip(low[place], high[place])
            tried = tried[np.isfinite(tried)]
            costs = np.array([curve(output) for output in (base * tried).tolist()])
            best = (weight * costs + tilt[place] * tried).argmin()
            x[place], cost[place] = tried[best], costs[best]
        return x, cost


def _end_slopes(curve: Cost) -> tuple[float, float]:
    if isinstance(curve, PiecewiseLinearCost):
        return curve.segments()[0][0], curve.segments()[-1][0]
    slopes = polynomial.polyder(polynomial.polytrim(curve.coefficients))
    return slopes[-1] * (-1) ** (len(slopes) - 1) * np.inf, slopes[-1] * np.inf


def _turning_points(curve: Cost, weight: float, tilt: float) -> Floats:
    if isinstance(curve, PiecewiseLinearCost):
        return np.array([output for output, _ in curve.points])
    slopes = polynomial.polyadd(weight * polynomial.polyder(curve.coefficients), [tilt])
    return polynomial.polyroots(slopes).real
