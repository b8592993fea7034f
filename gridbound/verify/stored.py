"""The judgement of a solution that another tool wrote into a case file."""

import numpy as np

from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.verify.objective import objective_value
from gridbound.verify.optimum import VerifiedOptimum, remarks
from gridbound.verify.physics import check_point, limit_fault, physics_fault
from gridbound.verify.status import verdict

ROUNDED_PU = 1e-3  # what a file's few digits may cost a balance or a limit


def verify_stored(net: Network, point: OperatingPoint, objective: str | None) -> VerifiedOptimum:
    """As a feasible point of this objective, or with None as a power flow, which has no limits."""
    check = check_point(net, point, lambda *_: objective is None)
    prices = np.full(len(net.buses), np.nan + 1j * np.nan)
    fault = ""
    if check.max_mismatch_pu > ROUNDED_PU:
        fault = physics_fault(check)
    elif check.max_violation_pu > ROUNDED_PU:
        fault = limit_fault(check.violations)
    if fault:
        judged = verdict(fault.replace("solver's", "file's"))
        return VerifiedOptimum(judged, net, point, check, None, prices)
    value = objective_value(net, point, objective or "losses")
    warnings = tuple(remarks(check))
    return VerifiedOptimum(verdict(), net, point, check, value, prices, (), warnings)
