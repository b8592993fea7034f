"""Any cost curve as quadratic terms."""

from collections.abc import Mapping

import numpy as np

from gridbound.cases.arrays import Ints
from gridbound.cases.network.costs import PiecewiseLinearCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.network import Network
from gridbound.solvers.kronecker.program import OBJECTIVE, ProgramBuilder
from gridbound.solvers.kronecker.quadratic import ONE


def add_costs(build: ProgramBuilder, net: Network, outputs: Mapping[str, Ints]) -> None:
    base, start = net.base_mva, build.start()
    terms: list[tuple[int, int, float]] = []
    for (name, row), curve in cost_curves(net).items():
        output = int(outputs[name][row - 1])
        if isinstance(curve, PiecewiseLinearCost):
            slope, intercept = np.array(curve.segments()).T
            # In units that give the level the size of the output.
            unit = max(abs(slope).max(), 1e-9)
            level = int(build.variables(curve(start[output] * base) / (base * unit)))
            rows = build.constraints(intercept / (base * unit), np.inf)
            build.add(rows, [[level], [output]], ONE, [np.ones(len(rows)), -slope / unit])
            terms.append((level, ONE, base * unit))
            continue
        # Section 3.6: powers[k] is a variable that equals the output to the power k.
        powers = [ONE, output]
        for degree, coefficient in enumerate(curve.coefficients):
            while coefficient and len(powers) < degree:
                powers.append(int(build.variables(start[output] ** len(powers))))
                build.add(
                    build.equations(0.0), [powers[-2], powers[-1]], [output, ONE], [1.0, -1.0]
                )
            if coefficient:
                terms.append(
                    (
                        powers[max(degree - 1, 0)],
                        output if degree else ONE,
                        coefficient * base**degree,
                    )
                )
    if terms:
        build.add(OBJECTIVE, *zip(*terms, strict=True))
