"""The objective of an optimal power flow as quadratic terms.

polynomial         Σ c_k·p_(k−1)·p,  with the lifted powers p_k = p_(k−1)·p       (section 3.6)
piecewise-linear   a level y,  with y ≥ intercept + slope·p for each segment
losses             what is generated, less what the loads and the shunts take
"""

import numpy as np

from gridbound.cases.network.costs import PiecewiseLinearCost, PolynomialCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.solvers.kronecker.opf_equations import OpfEquations
from gridbound.solvers.kronecker.program import OBJECTIVE, ProgramBuilder
from gridbound.solvers.kronecker.quadratic import ONE

LEAST_SLOPE = 1e-9  # divides in place of the slope of a curve that is flat

Term = tuple[int, int, float]
"""Two variables, and the coefficient of their product."""


def add_objective(opf: OpfEquations) -> None:
    if opf.options.objective == "cost":
        _add_costs(opf)
    else:
        _add_losses(opf)


def _add_losses(opf: OpfEquations) -> None:
    net, build = opf.net, opf.build
    build.add(OBJECTIVE, opf.output[0], ONE, net.base_mva)
    build.add(OBJECTIVE, opf.voltage, opf.voltage, -net.buses.g_shunt_mw)
    build.add(OBJECTIVE, ONE, ONE, -np.where(net.topology.bus_on, net.buses.p_load_mw, 0).sum())


def _add_costs(opf: OpfEquations) -> None:
    build, base, start = opf.build, opf.net.base_mva, opf.build.start()
    outputs = {"p_gen": opf.output[0], "q_gen": opf.output[1], "p_dc": opf.dc[0]}
    terms: list[Term] = []
    for (name, number), curve in cost_curves(opf.net).items():
        output = int(outputs[name][number - 1])
        if isinstance(curve, PiecewiseLinearCost):
            terms.append(_level(build, curve, output, start[output], base))
        else:
            terms += _polynomial(build, curve, output, start[output], base)
    if terms:
        build.add(OBJECTIVE, *zip(*terms, strict=True))


def _level(
    build: ProgramBuilder, curve: PiecewiseLinearCost, output: int, start: float, base: float
) -> Term:
    """In units of the steepest slope, which give the level the size of the output."""
    slope, intercept = np.array(curve.segments()).T
    unit = max(abs(slope).max(), LEAST_SLOPE)
    level = int(build.variables(curve(start * base) / (base * unit)))
    rows = build.constraints(intercept / (base * unit), np.inf)
    build.add(rows, [[level], [output]], ONE, [np.ones(len(rows)), -slope / unit])
    return level, ONE, base * unit


def _polynomial(
    build: ProgramBuilder, curve: PolynomialCost, output: int, start: float, base: float
) -> list[Term]:
    powers, terms = [ONE, output], list[Term]()
    for degree, coefficient in enumerate(curve.coefficients):
        if coefficient == 0:
            continue
        while len(powers) < degree:
            powers.append(int(build.variables(start ** len(powers))))
            build.add(build.equations(0.0), [powers[-2], powers[-1]], [output, ONE], [1.0, -1.0])
        if degree == 0:
            terms.append((ONE, ONE, coefficient))
        else:
            terms.append((powers[degree - 1], output, coefficient * base**degree))
    return terms
