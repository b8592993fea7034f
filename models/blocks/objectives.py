"""What an optimal power flow minimises."""

import pyomo.environ as pyo

from gridbound.cases.network.costs import PiecewiseLinearCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.models.blocks.base import Model, constraints


def cost(model: Model) -> None:
    """In currency per hour. A piecewise-linear cost is a variable that lies above every segment."""
    base = model.network.base_mva
    curves = cost_curves(model.network)
    piecewise = {key: c for key, c in curves.items() if isinstance(c, PiecewiseLinearCost)}
    # Dividing by the base gives these variables the size of the others.
    model.piecewise_cost = pyo.Var(list(piecewise))
    terms, segments = [], {}
    for (name, row), curve in curves.items():
        output = getattr(model, name)[row]
        if isinstance(curve, PiecewiseLinearCost):
            level = model.piecewise_cost[name, row]
            level.value = curve(output.value * base) / base
            terms.append(base * level)
            for number, (slope, intercept) in enumerate(curve.segments(), start=1):
                segments[name, row, number] = level - slope * output >= intercept / base
        else:
            terms += [c * base**k * output**k for k, c in enumerate(curve.coefficients) if c]
    model.cost_segment = constraints(segments)
    model.objective = pyo.Objective(expr=sum(terms))


def losses(model: Model) -> None:
    """In MW, over the branches and the DC lines."""
    in_branches = sum(model.p_from[row] + model.p_to[row] for row in model.branches)
    in_dc_lines = sum(model.dc_loss[line] for line in model.dc_lines)
    model.objective = pyo.Objective(expr=model.network.base_mva * (in_branches + in_dc_lines))


OBJECTIVES = {"cost": cost, "losses": losses}
