"""The optimum of a DC model or a relaxation."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridbound.api.optimum.recovery import with_global_optimum
from gridbound.cases.errors import InputError
from gridbound.cases.network.bus_pairs import bus_pairs
from gridbound.cases.network.convex_answer import DC_FORMULATIONS
from gridbound.cases.network.devices import (
    ZIP_LOAD,
    devices_in,
    require_devices,
    with_constant_power,
)
from gridbound.cases.network.network import Network, with_warnings
from gridbound.models.convex_flow import convex_flow, convex_objective
from gridbound.results.optima import ConvexResult
from gridbound.results.points import optimum_result
from gridbound.results.result import Stopwatch, extended
from gridbound.solvers.relaxation import solve as relaxation
from gridbound.verify.convex.answer import VerifiedConvex, verify_convex
from gridbound.verify.status import INFEASIBLE, NOT_CONVERGED

# Up to these a gap uses the SDP by default. A clique of k buses has a dense block of about 2k² rows
# in Clarabel's matrix, so its work goes with k⁶.
MOST_BUSES_SDP = 3000
MOST_WORK_SDP = 2e8


def convex_optimum(
    net: Network, formulation: str, objective: str, options: Mapping[str, Any] | None = None
) -> ConvexResult:
    """`formulation` is "dc", "dc-reactance", "soc" or "sdp", and `options` go to Clarabel."""
    watch = Stopwatch()
    verified = verified_convex(net, formulation, objective, watch, options)
    verified = with_global_optimum(net, objective, verified)
    optimum, mismatch = verified.optimum, verified.ac_mismatch_pu
    if verified.recovered:
        optimum, mismatch = verified.recovered, verified.recovered.check.max_mismatch_pu
    return extended(
        optimum_result(optimum, "clarabel", (), watch.read()),
        ConvexResult,
        objective=verified.optimum.objective,
        iterations=1,
        formulation=formulation,
        ac_mismatch_pu=mismatch,
        rank_one=verified.rank_one,
    )


def verified_convex(
    net: Network,
    formulation: str,
    objective: str,
    watch: Stopwatch,
    options: Mapping[str, Any] | None = None,
) -> VerifiedConvex:
    """The first of the solver's answers that the verifier accepts, or else the last."""
    for verified in _attempts(net, formulation, objective, watch, options):
        if verified.optimum.verdict["status"] != NOT_CONVERGED:
            return verified
    # Clarabel finds a certificate more readily without the cliques.
    if formulation == "sdp" and not verified.is_conclusive:
        soc = next(_attempts(net, "soc", objective, watch, options))
        if soc.optimum.verdict["status"] == INFEASIBLE:
            return soc
    return verified


def proven_bound(
    net: Network,
    relaxation: str | None,
    objective: str,
    watch: Stopwatch,
    deadline: float = math.inf,
) -> VerifiedConvex:
    """The highest that "soc" or "sdp" proves, or a proof that no point exists.

    Without a `relaxation` it is the SDP unless that would take too long. The SDP holds the SOC
    relaxation, whose bound stands in if a solve is so inaccurate that it proves less. The SDP
    stops at the `deadline`, a reading of `time.monotonic`.
    """
    soc = _highest_bound(net, "soc", objective, watch)
    if relaxation == "soc" or soc.optimum.verdict["status"] == INFEASIBLE:
        return soc
    if time.monotonic() >= deadline or (relaxation is None and not is_sdp_affordable(net)):
        return soc
    sdp = _highest_bound(net, "sdp", objective, watch, deadline)
    if _strength(sdp) < _strength(soc) - sdp.accuracy:
        return replace(soc, omissions=tuple(dict.fromkeys(soc.omissions + sdp.omissions)))
    if _strength(sdp) < _strength(soc):  # the two have the same optimum
        sdp = replace(sdp, lower_bound=soc.lower_bound)
    return with_global_optimum(net, objective, sdp)


def is_sdp_affordable(net: Network) -> bool:
    """Whether it is likely to take no more than a minute or two."""
    if len(net.buses) > MOST_BUSES_SDP:
        return False
    sizes = np.array([len(clique) for clique in bus_pairs(net, "sdp").cliques], dtype=float)
    return bool((sizes**6).sum() <= MOST_WORK_SDP)


def _highest_bound(
    net: Network, relaxation: str, objective: str, watch: Stopwatch, deadline: float = math.inf
) -> VerifiedConvex:
    tried = []
    for verified in _attempts(net, relaxation, objective, watch, deadline=deadline):
        tried.append(verified)
        if verified.is_conclusive:
            break
    best = max(reversed(tried), key=_strength)
    if tried[-1].is_conclusive:
        return best
    cause = best.optimum.verdict["message"]
    note = f"the {relaxation} model was not solved, so the bound may be weak: {cause}"
    return replace(best, omissions=(*best.omissions, note))


def _strength(verified: VerifiedConvex) -> float:
    if verified.optimum.verdict["status"] == INFEASIBLE:
        return math.inf
    return -math.inf if verified.lower_bound is None else verified.lower_bound


def _attempts(
    net: Network,
    formulation: str,
    objective: str,
    watch: Stopwatch,
    options: Mapping[str, Any] | None = None,
    deadline: float = math.inf,
) -> Iterator[VerifiedConvex]:
    if formulation in DC_FORMULATIONS and objective == "losses":
        raise InputError("a DC model has no losses to minimise")
    net = _as_modelled(net, formulation)
    model = convex_flow(net, formulation)
    goal, slope = convex_objective(model, objective), relaxation.typical_slope(model, objective)
    watch.built()
    for answer in relaxation.answers(model, goal, slope, options, deadline):
        yield verify_convex(net, formulation, objective, answer)


def _as_modelled(net: Network, formulation: str) -> Network:
    """The network that a convex model is stated on. Devices that it lacks are refused."""
    # At 1 pu, which a DC model assumes, a load is what the case says.
    is_dc = formulation in DC_FORMULATIONS
    require_devices(net, f"the formulation {formulation!r}", [ZIP_LOAD] if is_dc else [])
    return _currents_as_ratings(with_constant_power(net), is_dc)


def _currents_as_ratings(net: Network, is_dc: bool) -> Network:
    """A current limit implies the rating that it allows at the highest voltage; for DC, at 1 pu."""
    top, lines = net.topology, net.branches
    if not np.isfinite(lines.current_limit_mva).any():
        return net
    highest = np.maximum(*(net.buses.vm_max_pu[end] for end in (top.branch_from, top.branch_to)))
    rating = np.minimum(lines.flow_limit_mva, lines.current_limit_mva * (1 if is_dc else highest))
    at = "1 pu" if is_dc else "the highest voltages"
    rated = net.edit(branches={"rate_mva": rating, "rate_current_mva": 0})
    note = f"current limits are stated as the ratings that they allow at {at}"
    return with_warnings(rated, (*rated.warnings, note))


def is_proven_infeasible(net: Network) -> bool:
    """Every AC operating point lies in the SOC relaxation, so an empty one leaves none."""
    if devices_in(net):
        return False
    net = _currents_as_ratings(net, is_dc=False)
    answer = relaxation.solve(convex_flow(net, "soc"), goal=0.0, scale=1.0)
    return verify_convex(net, "soc", "losses", answer).optimum.verdict["status"] == INFEASIBLE
