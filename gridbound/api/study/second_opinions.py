"""The cross-checks of a study: each answer found again by a solver that did not produce it."""

from collections.abc import Sequence

import numpy as np

from gridbound.api.crosscheck.comparison import (
    ACCEPTED,
    REFERENCE,
    SAME_OBJECTIVE,
    Attempt,
    beyond_bounds,
    compare,
)
from gridbound.api.flow import power_flow
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.api.ranges.bounds import certified
from gridbound.api.ranges.by_ipopt import IpoptSearch
from gridbound.api.ranges.problem import RangeProblem
from gridbound.cases.check import TOLERANCE_PU
from gridbound.cases.network.network import Network
from gridbound.cases.uncertainty.boxes import Box
from gridbound.results.points import OpfResult
from gridbound.results.result import NOT_CONVERGED, SOLVED, Record
from gridbound.solvers.boundary.extremes import pack

MOST_BUSES_CERTIFIED = 3000
SAME_POINT_PU = 1e-5
SAME_EXTREME_PU = 1e-4
SAME_EXTREME_SHARE = 1e-3  # of the way from the base case to the extreme


def newton_on_optimum(optimum: OpfResult, at_optimum: Network) -> Record:
    """A power flow from a flat start, at the optimum's set points, must come back to it."""
    flow = power_flow(at_optimum, flat=True)
    if not flow.solved:
        flow = power_flow(at_optimum)
    apart = float(abs(flow._point.voltage_pu - optimum._point.voltage_pu).max())
    return _run(
        "voltages of the optimum",
        flow.method,
        "pu",
        apart if flow.solved else None,
        SAME_POINT_PU,
        flow.message,
    )


def kronecker_on_optimum(
    optimum: OpfResult, net: Network, objective: str, warnings: list[str]
) -> list[Record]:
    """The cost found again, from another start by another method. A dearer one disputes nothing."""
    other = optimal_power_flow(net, method="kronecker", objective=objective)
    own, row = compare(net.name, [Attempt("ipopt", optimum), Attempt("kronecker", other)])
    if row["verdict"] not in ACCEPTED:
        warnings.append(f"the Kronecker solver does not confirm the optimum: {row['verdict']}")
        return []
    return [
        _run(
            "objective of the optimum",
            "kronecker",
            "",
            abs(row["objective_difference"] - own["objective_difference"]),
            SAME_OBJECTIVE,
            "" if own["verdict"] == REFERENCE else "it found a cheaper optimum",
            value=other.objective,
            reference=optimum.objective,
        )
    ]


def ipopt_on_extremes(problem: RangeProblem, targets: list[int]) -> list[Record]:
    """Ipopt starts from the base case. Where it beats the search, the problem's extremes follow."""
    extremes = problem.extremes
    land, ipopt, runs = problem.land, IpoptSearch(problem.land, problem.quantities), list[Record]()

    def report(_: object) -> None:
        problem.batches.progress(
            "Confirming the tightest extremes with Ipopt", len(runs), len(targets)
        )

    for target in np.array(targets)[:, None]:
        index, is_max = divmod(int(target[0]), 2)
        sign, ours, note = 1 if is_max else -1, float(extremes.height[target[0]]), ""
        tolerance = SAME_EXTREME_PU + SAME_EXTREME_SHARE * abs(ours - land.base_height[target[0]])
        found, converged = ipopt.climb(land.from_base(target), report)
        if not converged or found.height[0] < ours - tolerance:
            note = "from the base case Ipopt stopped short, so it started from the witness"
            found, converged = ipopt.climb(land.visit(target, extremes.positions(target)), report)
        difference = float(found.height[0]) - ours
        if difference > tolerance:
            note = "Ipopt went further than the search; the bound is Ipopt's"
            extremes.offer(target, found.height, pack(found.position))
        quantity, scale = problem.quantities[index], sign * float(problem.scale[index])
        runs.append(
            _run(
                problem.name_target(int(target[0])),
                "ipopt",
                quantity.unit,
                abs(difference) if converged else None,
                tolerance,
                note if converged else "Ipopt found no extreme that a power flow confirms",
                value=float(found.height[0]) * scale if converged else None,
                reference=ours * scale,
            )
        )
    return runs


def certify(problem: RangeProblem, box: Box, warnings: list[str]) -> Record:
    """The certified bounds and their fraction, as parts of a result."""
    if len(problem.net.buses) > MOST_BUSES_CERTIFIED:
        warnings.append(
            f"no certificate was sought, because that is slow above {MOST_BUSES_CERTIFIED:,} "
            "buses; the method 'certified' of bounds will try"
        )
        return {}
    proof = certified(problem, box)
    warnings += [] if proof.solved else [proof.message]
    return {"_certified": proof._rows, "certified_fraction": proof.certified_fraction}


def certificate_on_extremes(
    net: Network, attained: Sequence[Record], proven: Sequence[Record]
) -> list[Record]:
    """What is attained must lie within what is proven, or one of the two is wrong."""
    if not proven:
        return []
    beyond = beyond_bounds(net, attained, proven)
    return [_run("extremes within the certificate", "certified", "pu", beyond, TOLERANCE_PU)]


def _run(
    subject: str,
    method: str,
    unit: str,
    difference: float | None,
    tolerance: float,
    note: str = "",
    **values: float | None,
) -> Record:
    """`difference` is None if the second solver found no answer."""
    return {
        "subject": subject,
        "method": method,
        "status": NOT_CONVERGED if difference is None else SOLVED,
        "value": values.get("value"),
        "reference": values.get("reference"),
        "unit": unit,
        "difference_pu": difference,
        "tolerance_pu": float(tolerance),
        "agree": bool(difference is not None and difference <= tolerance),
        "note": note,
    }
