"""Why an optimal power flow has no solution."""

from dataclasses import replace

import numpy as np

from gridbound.api.optimum.convex import is_proven_infeasible
from gridbound.api.optimum.of_model import solve
from gridbound.cases.check import TOLERANCE_PU
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.models.elastic import elastic_opf
from gridbound.results.points import OpfResult
from gridbound.results.result import INFEASIBLE, Record, some_of
from gridbound.solvers.parallel.progress import Progress

MOST_BUSES_PROVEN = 3000
# A hundredth of a per unit of voltage is about as grave as a tenth of one of power.
GRAVITY = {"pu": 10.0}


def diagnosed(
    failed: OpfResult, given: Network, problem: OpfOptions, report: Progress
) -> OpfResult:
    """The result with the limits that must give, and as infeasible if that can be proven."""
    report("Looking for the cause", 0, None)
    net = problem.enforced(given)
    model = elastic_opf(net, problem)
    nearest = solve(model, options={"max_iter": 300})
    if not nearest.solved:
        return replace(failed, warnings=(*failed.warnings, "no diagnosis was found"))
    rows = _what_gives(net, nearest)
    if not rows:
        note = "a point within all limits exists, so the solver is at fault; try another method"
        return replace(failed, warnings=(*failed.warnings, note))
    is_fixed = not (problem.tap_control(net).free | problem.shift_control(net).free).any()
    can_prove = failed.status != INFEASIBLE and is_fixed and len(net.buses) <= MOST_BUSES_PROVEN
    if can_prove and is_proven_infeasible(net):
        failed = replace(
            failed, status=INFEASIBLE, message="even the SOC relaxation has no solution"
        )
    changes = some_of(
        f"{row['limit']} of {row['element']} from {row['value']:.5g} to {row['needed']:.5g} "
        f"{row['unit']}"
        for row in rows
    )
    return replace(
        failed,
        message=f"{failed.message}. There is a solution with these moved: {changes}",
        _diagnosis=tuple(rows),
    )


def _what_gives(net: Network, nearest: OpfResult) -> list[Record]:
    found: dict[tuple[str, str], tuple[float, float, float, str]] = {}
    for v in reversed(nearest.check.waived):  # of a branch's two ends, the heavier stays
        limit = "rating" if v.limit.startswith("s_") else v.limit
        found[limit, v.element] = v.excess_pu * GRAVITY.get(v.unit, 1), v.bound, v.value, v.unit
    full, served = (
        abs(b.p_load_mw + 1j * b.q_load_mvar) for b in (net.buses, nearest.network.buses)
    )
    for row in np.flatnonzero(full - served > TOLERANCE_PU * net.base_mva):
        shed = (full[row] - served[row]) / net.base_mva
        found["load", f"bus {net.buses.number[row]}"] = (
            shed,
            float(full[row]),
            float(served[row]),
            "MVA",
        )
    return [
        {"limit": limit, "element": element, "value": value, "needed": needed, "unit": unit}
        for (limit, element), (_, value, needed, unit) in sorted(
            found.items(), key=lambda item: -item[1][0]
        )
    ]
