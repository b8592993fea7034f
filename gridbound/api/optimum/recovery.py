"""The global optimum, from an SDP whose matrix has rank one."""

import numpy as np

from gridbound.api.optimum.methods import METHODS, OpfRequest
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.results.result import Stopwatch
from gridbound.verify.convex.answer import VerifiedConvex
from gridbound.verify.convex.recovery import with_recovered
from gridbound.verify.optimum import verify_optimum

# The start is all but optimal. Ipopt's own first barrier would push it far from its limits.
POLISHING = {"mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6, "max_iter": 200}


def with_global_optimum(net: Network, objective: str, relaxed: VerifiedConvex) -> VerifiedConvex:
    """W's voltages meet the AC equations only to Clarabel's accuracy, so Ipopt polishes them."""
    if not relaxed.rank_one:
        return relaxed
    point, top = relaxed.optimum.point, net.topology
    vm = np.where(top.bus_on, point.vm_pu, net.buses.vm_pu)
    outputs = {"p_mw": point.generator_mva.real, "q_mvar": point.generator_mva.imag}
    start = net.edit(
        buses={"vm_pu": vm, "va_deg": np.where(top.reference, net.buses.va_deg, point.va_deg)},
        generators=outputs | {"vm_pu": vm[top.generator_at]},
        dc_lines={"p_from_mw": -point.dc_from_mva.real},
    )
    problem = OpfOptions(objective)
    request = OpfRequest(start, problem, "polar", POLISHING, Stopwatch(), lambda _: None)
    return with_recovered(relaxed, verify_optimum(net, problem, METHODS["ipopt"].answer(request)))
