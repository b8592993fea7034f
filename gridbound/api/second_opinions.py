"""The cross-checks of a study: each answer found again by a solver that did not produce it."""

import numpy as np

from gridbound.api.bounds_result import SIDES
from gridbound.api.flow import power_flow
from gridbound.api.ipopt_bounds import IpoptSearch
from gridbound.api.point_result import OpfResult
from gridbound.api.range_problem import RangeProblem
from gridbound.api.result import NOT_CONVERGED, SOLVED, Record
from gridbound.cases.network import Network
from gridbound.solvers.boundary.extremes import Extremes, pack

SAME_POINT_PU = 1e-5
SAME_EXTREME_PU = 1e-4
SAME_EXTREME_SHARE = 1e-3  # of the way from the base case to the extreme


def newton_on_optimum(optimum: OpfResult, at_optimum: Network) -> Record:
    """A power flow from a flat start, at the optimum's set points, must come back to it."""
    flow = power_flow(at_optimum, flat=True)
    if not flow.solved:
        flow = power_flow(at_optimum)
    apart = float(abs(flow._point.voltage_pu - optimum._point.voltage_pu).max())
    return {
        "subject": "voltages of the optimum",
        "method": flow.method,
        "status": flow.status,
        "value": None,
        "reference": None,
        "unit": "pu",
        "difference_pu": apart if flow.solved else None,
        "tolerance_pu": SAME_POINT_PU,
        "agree": flow.solved and apart <= SAME_POINT_PU,
        "note": flow.message,
    }


def ipopt_on_extremes(
    problem: RangeProblem, extremes: Extremes, targets: list[int]
) -> list[Record]:
    """Ipopt starts from the base case. Where it beats the search, `extremes` follows."""
    land, ipopt, runs = problem.land, IpoptSearch(problem.land, problem.quantities), []
    for done, target in enumerate(np.array(targets)[:, None]):
        problem.batches.progress("Confirming the tightest extremes with Ipopt", done, len(targets))
        index, is_max = divmod(int(target[0]), 2)
        sign, ours, note = 1 if is_max else -1, float(extremes.height[target[0]]), ""
        tolerance = SAME_EXTREME_PU + SAME_EXTREME_SHARE * abs(ours - sign * land.base[index])
        found, converged = ipopt.climb(land.from_base(target))
        if not converged or found.height[0] < ours - tolerance:
            note = "from the base case Ipopt stopped short, so it started from the witness"
            found, converged = ipopt.climb(land.visit(target, extremes.positions(target)))
        difference = float(found.height[0]) - ours
        if difference > tolerance:
            note = "Ipopt went further than the search; the bound is Ipopt's"
            extremes.offer(target, found.height, pack(found.position))
        quantity, scale = problem.quantities[index], sign * float(problem.scale[index])
        runs.append(
            {
                "subject": f"{SIDES[is_max]} of {quantity.name}",
                "method": "ipopt",
                "status": SOLVED if converged else NOT_CONVERGED,
                "value": float(found.height[0]) * scale if converged else None,
                "reference": ours * scale,
                "unit": quantity.unit,
                "difference_pu": abs(difference) if converged else None,
                "tolerance_pu": float(tolerance),
                "agree": bool(converged and abs(difference) <= tolerance),
                "note": note if converged else "Ipopt found no extreme that a power flow confirms",
            }
        )
    return runs
