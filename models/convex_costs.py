"""The cost of a convex model, in cvxpy."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.polynomial import Polynomial

from gridbound.cases.errors import InputError
from gridbound.cases.network.costs import Cost, PiecewiseLinearCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.limits import LIMITS, Limit
from gridbound.cases.network.network import Network, element_name

# The limit of each output that can have a cost.
PRICED = {"p_gen": "p", "q_gen": "q", "p_dc": "dc_p"}


def convex_cost(net: Network, base_mva: float, variables: Mapping[str, Any]) -> Any:
    """Per hour, of those outputs that are among the variables, which are in pu of this base."""
    curves = cost_curves(net)
    priced = sorted({name for name, _ in curves} & variables.keys())
    return cp.sum([_cost(net, base_mva, name, variables[name], curves) for name in priced])


def _cost(
    net: Network, base: float, name: str, output: Any, curves: Mapping[tuple[str, int], Cost]
) -> Any:
    """Of one kind of output: Σ c0 + c1·P + c2·P² + …, or the highest of a curve's segments."""
    terms, c = [], np.zeros((output.size, 3))
    for row in range(output.size):
        curve = curves.get((name, row + 1))
        if isinstance(curve, PiecewiseLinearCost):
            slopes, intercepts = np.transpose(curve.segments())
            terms.append(cp.max(slopes * base * output[row] + intercepts))
        elif curve is not None and curve.coefficients:
            polynomial = Polynomial(curve.coefficients).trim()
            if polynomial.degree() < 2 or (polynomial.degree() == 2 and polynomial.coef[2] > 0):
                c[row, : len(polynomial)] = polynomial.coef
            else:
                terms += _powers(net, LIMITS[PRICED[name]], row, polynomial, base, output[row])
    terms.append(c[:, 0].sum() + base * c[:, 1] @ output)
    if len(curved := np.flatnonzero(c[:, 2])):
        terms.append(base**2 * c[curved, 2] @ cp.square(output[curved]))
    return cp.sum(terms)


def _powers(
    net: Network, limit: Limit, row: int, curve: Polynomial, base: float, output: Any
) -> list[Any]:
    """In powers of the output above its lower limit, each of which is convex."""
    low = limit.bounds(net)[0][row]
    c = curve(Polynomial([low, base])).coef if np.isfinite(low) else None
    if c is None or np.less(c[2:], 0).any():
        raise InputError(
            f"{net.name}: the cost of {element_name(net, limit.table, row)} is no convex "
            "quadratic, nor a sum of powers of the output above a lower limit with no negative "
            "coefficient from the square on; give it as a convex piecewise-linear cost"
        )
    above = output - low / base
    return [c[0] + c[1] * above, *(c[k] * cp.pos(above) ** k for k in range(2, len(c)) if c[k])]
