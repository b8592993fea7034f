"""The judgement of an answer to a DC model or a relaxation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.errors import some_of
from gridbound.cases.network.convex_answer import ConvexAnswer
from gridbound.cases.network.limits import LIMITS, meanings_of
from gridbound.cases.network.network import Network, element_name
from gridbound.verify.convex.duality import is_certificate, optimality
from gridbound.verify.convex.laws import ConvexLaws
from gridbound.verify.convex.point import CONVEX_TOLERANCE_PU, check_own_flows, point_at
from gridbound.verify.optimum import VerifiedOptimum, remarks
from gridbound.verify.physics import Check, check_point, limit_fault, physics_fault
from gridbound.verify.status import Verdict, proven_infeasible, verdict

# Of the second eigenvalue to the first. An interior point leaves it a little above zero.
RANK_ONE_RATIO = 1e-5


@dataclass(frozen=True)
class VerifiedConvex:
    """All that a result may say of a convex model. The objective is exact to `accuracy`.

    `omissions` are those of its warnings that name what the model leaves out.
    """

    optimum: VerifiedOptimum
    accuracy: float = 0.0
    ac_mismatch_pu: float | None = None
    rank_one: bool | None = None
    omissions: tuple[str, ...] = ()


def verify_convex(
    net: Network, formulation: str, objective: str, answer: ConvexAnswer
) -> VerifiedConvex:
    """Test the model's laws and limits, the objective, stationarity and the duality gap."""
    laws = ConvexLaws(net, formulation, answer.matrix)
    malformed = _malformed(laws, answer)
    x = np.zeros(laws.size)
    if not malformed:
        for name, values in answer.values.items():
            x[laws.places[name]] = values
    point = point_at(laws, x)
    check = check_own_flows(laws, x, point)

    def unsolved(judged: Verdict) -> VerifiedConvex:
        unknown = np.full(len(net.buses), np.nan + 1j * np.nan)
        return VerifiedConvex(VerifiedOptimum(judged, net, point, check, None, unknown))

    if answer.failure or malformed:
        return unsolved(verdict(answer.failure, malformed))
    if answer.claims_infeasible:
        return unsolved(_infeasibility(laws, formulation, answer))
    found = optimality(laws, objective, x, point, answer.multipliers)
    check = replace(check, max_stationarity=found.residual.size)
    if fault := _feasibility_fault(laws, x, check) or found.fault(answer.objective):
        return unsolved(verdict(fault))

    ac_mismatch = check_point(net, point).max_mismatch_pu
    omissions = tuple(_omissions(laws, formulation, objective))
    warnings = (*_not_ac(laws, ac_mismatch), *omissions, *remarks(check))
    prices = _prices(laws, answer)
    return VerifiedConvex(
        VerifiedOptimum(verdict(), net, point, check, found.objective, prices, (), warnings),
        found.allowance,
        ac_mismatch,
        None if answer.matrix is None else _is_rank_one(net, answer.matrix),
        omissions,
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
    if answer.matrix is not None:
        arrays.append(("matrix", answer.matrix, len(laws.net.buses) ** 2))
    for name, values, size in arrays:
        if np.size(values) != size or not np.isfinite(values).all():
            return f"the solver's answer has no usable {name}"
    return ""


def _infeasibility(laws: ConvexLaws, formulation: str, answer: ConvexAnswer) -> Verdict:
    if not is_certificate(laws, answer.multipliers):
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


def _is_rank_one(net: Network, matrix: Complexes) -> bool:
    live = np.flatnonzero(net.topology.bus_on)
    eigenvalues = np.linalg.eigvalsh(matrix[np.ix_(live, live)])
    return bool(eigenvalues[:-1].max(initial=0) < RANK_ONE_RATIO * eigenvalues[-1])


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
