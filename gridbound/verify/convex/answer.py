"""The judgement of an answer to a DC model or a relaxation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.errors import some_of
from gridbound.cases.network.convex_answer import ConvexAnswer
from gridbound.cases.network.limits import LIMITS, meanings_of
from gridbound.cases.network.network import Network, element_name
from gridbound.verify.convex.cones import SemidefiniteBlocks
from gridbound.verify.convex.duality import Optimality, is_certificate, optimality
from gridbound.verify.convex.laws import ConvexLaws
from gridbound.verify.convex.point import CONVEX_TOLERANCE_PU, check_own_flows, point_at
from gridbound.verify.convex.proof import BoundProver
from gridbound.verify.objective import OBJECTIVE_TOLERANCE
from gridbound.verify.optimum import VerifiedOptimum, remarks
from gridbound.verify.physics import Check, check_point, limit_fault, physics_fault
from gridbound.verify.status import INFEASIBLE, Verdict, proven_infeasible, verdict

# Of the second eigenvalue to the first. An interior point leaves it a little above zero.
RANK_ONE_RATIO = 1e-5
# An SDP of low rank is degenerate, and Clarabel may stall some digits short. A bound that is within
# this many times the usual allowance of its point's cost is accepted, with a warning.
ROUGH_GAP = 100


@dataclass(frozen=True)
class VerifiedConvex:
    """All that a result may say of a convex model.

    Attributes:
        optimum: The model's own. That of a relaxation has the proven bound as its objective.
        formulation: The model's name.
        lower_bound: What a relaxation's multipliers prove, even if its point is rejected.
        accuracy: The least difference of objectives that a solver can be asked to resolve.
        is_conclusive: Whether the bound is near the point's cost, or no point can exist.
        ac_mismatch_pu: That of the point, if it is accepted.
        rank_one: For the SDP, whether W has rank one on every clique, if the point is accepted.
        omissions: The warnings that name what the model leaves out, or why its bound is weak.
        recovered: The global AC optimum, if it was recovered from W and confirmed.
    """

    optimum: VerifiedOptimum
    formulation: str
    lower_bound: float | None = None
    accuracy: float = 0.0
    is_conclusive: bool = False
    ac_mismatch_pu: float | None = None
    rank_one: bool | None = None
    omissions: tuple[str, ...] = ()
    recovered: VerifiedOptimum | None = None


def verify_convex(
    net: Network, formulation: str, objective: str, answer: ConvexAnswer
) -> VerifiedConvex:
    """Prove a relaxation's bound, and test the laws, the objective and the KKT conditions."""
    laws = ConvexLaws(net, formulation)
    malformed = _malformed(laws, answer)
    x = np.zeros(laws.size)
    if not malformed:
        for name, values in answer.values.items():
            x[laws.places[name]] = values
    point = point_at(laws, x)
    check = check_own_flows(laws, x, point)

    omissions = tuple(_omissions(laws, formulation, objective))
    lower = None if answer.claims_infeasible else _lower_bound(laws, objective, answer)

    def unsolved(judged: Verdict) -> VerifiedConvex:
        unknown = np.full(len(net.buses), np.nan + 1j * np.nan)
        optimum = VerifiedOptimum(judged, net, point, check, None, unknown)
        return VerifiedConvex(optimum, formulation, lower, omissions=omissions)

    if malformed:
        return unsolved(verdict(answer.failure, malformed))
    if answer.claims_infeasible:
        judged = _infeasibility(laws, formulation, answer)
        return replace(unsolved(judged), is_conclusive=judged["status"] == INFEASIBLE)
    found = optimality(laws, objective, x, point, answer.multipliers)
    if not laws.is_dc:
        found = replace(found, gap=math.inf if lower is None else found.objective - lower)
    most_gap = found.allowance * (ROUGH_GAP if formulation == "sdp" else 1)
    check = replace(check, max_stationarity=found.residual.size)
    fault = answer.failure or _feasibility_fault(laws, x, check)
    fault = fault or found.fault(answer.objective, most_gap)
    if lower is None and not laws.is_dc:
        return unsolved(verdict(_no_bound(net, answer.failure)))
    if fault:
        # A point that is rejected may have any cost, so it sets no scale for the bound's accuracy.
        is_close = not answer.failure and abs(found.gap) <= ROUGH_GAP * found.allowance
        accuracy = found.allowance if is_close else OBJECTIVE_TOLERANCE * abs(lower or 0)
        return replace(unsolved(verdict(fault)), accuracy=accuracy, is_conclusive=is_close)

    ac_mismatch = check_point(net, point).max_mismatch_pu
    warnings = (*_not_ac(laws, ac_mismatch), *_rough(found), *omissions, *remarks(check))
    value, prices = found.objective if lower is None else lower, _prices(laws, answer)
    return VerifiedConvex(
        VerifiedOptimum(verdict(), net, point, check, value, prices, (), warnings),
        formulation,
        lower_bound=lower,
        accuracy=found.allowance,
        is_conclusive=True,
        ac_mismatch_pu=ac_mismatch,
        rank_one=_is_rank_one(laws, x) if formulation == "sdp" else None,
        omissions=omissions,
    )


def _lower_bound(laws: ConvexLaws, objective: str, answer: ConvexAnswer) -> float | None:
    if laws.is_dc:
        return None
    bound = BoundProver(laws, objective).bound(answer.multipliers)
    return bound if math.isfinite(bound) else None


def _no_bound(net: Network, failure: str) -> str:
    fault = failure or "the solver's multipliers prove no bound"
    rows = np.flatnonzero(net.topology.bus_on & np.isinf(net.buses.vm_max_pu)).tolist()
    if not rows:
        return fault
    buses = some_of(element_name(net, "buses", row) for row in rows)
    return f"{fault}; it would help to give an upper voltage limit, vm_max_pu, to {buses}"


def _rough(found: Optimality) -> Iterator[str]:
    if abs(found.gap) > found.allowance:
        yield (
            f"the relaxation is solved only roughly: its point has the objective "
            f"{found.objective:.9g}, and the proven bound is {found.objective - found.gap:.9g}"
        )


def _malformed(laws: ConvexLaws, answer: ConvexAnswer) -> str:
    """Empty if each of its arrays is finite, and of the size that the model gives it."""
    sizes = {name: place.stop - place.start for name, place in laws.places.items()}
    arrays = [(name, values, sizes.get(name)) for name, values in answer.values.items()]
    for name, family in laws.families.items():
        if name in answer.multipliers:
            arrays.append(
                (f"multipliers of {name}", answer.multipliers[name], len(family.body.offset))
            )
    for name, values, size in arrays:
        if np.size(values) != size or not np.isfinite(values).all():
            return f"the solver's answer has no usable {name}"
    return ""


def _infeasibility(laws: ConvexLaws, formulation: str, answer: ConvexAnswer) -> Verdict:
    if laws.is_dc:
        is_proven = is_certificate(laws, answer.multipliers)
    else:
        is_proven = BoundProver(laws, "losses").is_infeasible(answer.multipliers)
    if not is_proven:
        return verdict(
            f"the solver takes the {formulation} model to have no solution, but its certificate "
            "does not prove that"
        )
    beyond = "which says nothing of the AC one" if laws.is_dc else "and nor has the AC one"
    return proven_infeasible(f"the {formulation} model has no solution, {beyond}")


def _feasibility_fault(laws: ConvexLaws, x: Floats, check: Check) -> str:
    """The check is on the base of the case, and the families are on the working base."""
    if check.max_mismatch_pu > CONVEX_TOLERANCE_PU:
        return physics_fault(check)
    if check.violations:
        return limit_fault(check.violations)
    for name, family in laws.families.items():
        excess = family.excess(x)
        if not excess.max() <= CONVEX_TOLERANCE_PU:
            element = element_name(laws.net, family.table, int(family.rows[excess.argmax()]))
            return (
                f"the solver's point violates the model's constraint {name!r} at {element}, by "
                f"{excess.max():.3g}"
            )
    return ""


def _prices(laws: ConvexLaws, answer: ConvexAnswer) -> Complexes:
    """Per MW, and as imaginary parts per MVAr; NaN where the model has no such balance."""
    prices = np.full(len(laws.net.buses), np.nan + 1j * np.nan)
    for name, part in (("p_balance", prices.real), ("q_balance", prices.imag)):
        if balance := laws.families.get(name):
            part[balance.rows] = answer.multipliers.get(name, 0) / laws.base_mva
    return prices


def _is_rank_one(laws: ConvexLaws, x: Floats) -> bool:
    """On each pair, whose eigenvalues have the product w_i·w_k − |W|², and on each clique."""
    pairs, buses = laws.pairs, len(laws.net.buses)
    w, real, imag = np.split(laws.entries(x).real, [buses, buses + len(pairs)])
    w_i, w_k = w[pairs.start], w[pairs.end]
    if (w_i * w_k - real**2 - imag**2 > RANK_ONE_RATIO * (w_i + w_k) ** 2).any():
        return False
    if not isinstance(cliques := laws.families.get("cliques"), SemidefiniteBlocks):
        return True
    _, second, greatest = cliques.eigenvalues(cliques.body(x))
    return bool((second <= RANK_ONE_RATIO * greatest).all())


def _not_ac(laws: ConvexLaws, mismatch_pu: float) -> Iterator[str]:
    if mismatch_pu > CONVEX_TOLERANCE_PU:
        role = "an approximation" if laws.is_dc else "a lower bound"
        yield f"this is {role}, not an AC operating point: its AC mismatch is {mismatch_pu:.3g} pu"


def _omissions(laws: ConvexLaws, formulation: str, objective: str) -> Iterator[str]:
    """What the network has and the model lacks."""
    net, top = laws.net, laws.net.topology
    if formulation == "dc" and net.branches.shift_deg[top.branch_on].any():
        yield "the formulation 'dc' leaves out phase shifts; 'dc-reactance' has them"
    if whole := meanings_of(LIMITS[name] for name in laws.left_out if name != "angle"):
        yield f"the formulation {formulation!r} leaves out the case's {whole}"
    if "angle" in laws.left_out:
        rows = np.flatnonzero(laws.left_out["angle"]).tolist()
        yield (
            f"the formulation {formulation!r} leaves out angle limits that span 180° or more: "
            + some_of(element_name(net, "branches", row) for row in rows)
        )
    has_q_costs = any(curve is not None for curve in net.generators.q_cost[top.generator_on])
    if laws.is_dc and objective == "cost" and has_q_costs:
        yield f"the formulation {formulation!r} leaves out the costs of reactive power"
