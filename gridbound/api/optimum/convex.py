"""Solve a DC model or a relaxation, and check what comes back."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from gridbound.cases.arrays import Floats
from gridbound.cases.check import check_given_flows, check_point
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.models.convex_flow import ConvexFlow, dc_flow, relaxed_flow
from gridbound.results.optima import ConvexResult
from gridbound.results.result import INFEASIBLE, NOT_CONVERGED, SOLVED, Stopwatch, number

TOLERANCE_PU = 1e-5
RANK_ONE_RATIO = 1e-5  # of the second eigenvalue to the first


def is_proven_infeasible(net: Network) -> bool:
    """Every AC operating point lies in the SOC relaxation, so an empty one leaves none."""
    model = relaxed_flow(net, False)
    return _solved(model, cp.Constant(0), None) == cp.INFEASIBLE


def _solved(model: ConvexFlow, objective: Any, options: Mapping[str, Any] | None) -> str:
    problem = cp.Problem(cp.Minimize(objective), model.constraints + model.balances)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the status says the same
        try:
            problem.solve(solver=cp.CLARABEL, **(options or {}))
        except cp.SolverError:
            return "a numerical failure"
        except TypeError as error:
            raise InputError(f"an option of Clarabel was refused: {error}") from None
    return str(problem.status)


def convex_optimum(
    net: Network, formulation: str, objective: str, options: Mapping[str, Any] | None = None
) -> ConvexResult:
    watch, is_dc = Stopwatch(), formulation.startswith("dc")
    if is_dc and objective == "losses":
        raise InputError("a DC model has no losses to minimise")
    model = dc_flow(net, formulation != "dc") if is_dc else relaxed_flow(net, formulation == "sdp")
    goal = model.objective(objective)
    watch.built()
    # Costs near 1 per pu suit the solver; which scale gets it to full accuracy varies.
    for scale in (1e-1 / net.base_mva, 1e-3 / net.base_mva, 1.0):
        if (outcome := _solved(model, scale * goal, options)) in (cp.OPTIMAL, cp.INFEASIBLE):
            break
    point = _point(model)
    check = check_given_flows(net, point, is_dc)
    message = "" if outcome == cp.OPTIMAL else f"Clarabel ended with: {outcome.replace('_', ' ')}"
    if outcome == cp.INFEASIBLE:
        beyond = ", which says nothing of the AC one" if is_dc else ", and nor has the AC one"
        message = f"the {formulation} model has no solution{beyond}"
    elif not message and max(check.max_mismatch_pu, check.max_violation_pu) > TOLERANCE_PU:
        message = "the solver's point fails the check of its balances and limits"
    prices = np.full((len(net.buses), 2), np.nan)
    for part, balance in enumerate(() if message else model.balances):
        prices[net.topology.bus_on, part] = -balance.dual_value / scale / net.base_mva
    mismatch, notes = check_point(net, point).max_mismatch_pu, list(net.warnings)
    if not message and mismatch > TOLERANCE_PU:
        role = "an approximation" if is_dc else "a lower bound"
        notes.append(
            f"this is {role}, not an AC operating point: its AC mismatch is {mismatch:.3g} pu"
        )
    if formulation == "dc" and net.branches.shift_deg[net.topology.branch_on].any():
        notes.append("the formulation 'dc' leaves out phase shifts; 'dc-reactance' has them")
    result = ConvexResult(
        network=net,
        status=INFEASIBLE if outcome == cp.INFEASIBLE else NOT_CONVERGED if message else SOLVED,
        message=message,
        method="clarabel",
        iterations=1,
        warnings=tuple(notes),
        check=check,
        objective=None if message else float(goal.value),
        formulation=formulation,
        ac_mismatch_pu=None if message else number(mismatch),
        _point=point,
        _history=(),
        _prices=prices.view(complex).ravel(),
        _binding=(),
        seconds=watch.read(),
    )
    return (
        replace(result, rank_one=_is_rank_one(model))
        if "matrix" in model.parts and not message
        else result
    )


def _is_rank_one(model: ConvexFlow) -> bool:
    x, n = model.parts["matrix"].value, len(model.net.buses)
    live = np.flatnonzero(model.net.topology.bus_on)
    w = (x[:n, :n] + x[n:, n:] + 1j * (x[n:, :n] - x[:n, n:]))[np.ix_(live, live)]
    *_, second, first = np.linalg.eigvalsh(w)
    return bool(second < RANK_ONE_RATIO * first)


def _point(model: ConvexFlow) -> OperatingPoint:
    net, top = model.net, model.net.topology

    def values(name: str, table: Any, default: float = 0.0) -> Floats:
        found = getattr(model.parts.get(name), "value", None)
        return np.full(len(table), default) if found is None else found

    def mva(suffix: str, table: Any) -> Any:
        return (values(f"p_{suffix}", table) + 1j * values(f"q_{suffix}", table)) * net.base_mva

    angle, lines, dc = values("va", net.buses), net.branches, net.dc_lines
    if "va" not in model.parts:  # the angles that best fit those across the branches
        across = np.arctan2(values("imag", lines), values("real", lines, 1))[top.branch_on]
        eye = sparse.eye_array(len(angle), format="csr")
        ends = eye[top.branch_from[top.branch_on]] - eye[top.branch_to[top.branch_on]]
        known = np.r_[across, np.radians(net.buses.va_deg)[top.reference]]
        angle = lsqr(sparse.vstack([ends, eye[top.reference]]), known, atol=1e-12, btol=1e-12)[0]
    sent = values("p_dc", dc)
    return OperatingPoint(
        vm_pu=np.sqrt(values("w", net.buses, 1).clip(min=0)) * top.bus_on,
        va_deg=np.degrees(angle) * top.bus_on,
        generator_mva=mva("gen", net.generators),
        from_mva=mva("from", lines),
        to_mva=mva("to", lines),
        dc_from_mva=(1j * values("q_dc_from", dc) - sent) * net.base_mva,
        dc_to_mva=(1j * values("q_dc_to", dc) + sent - values("dc_loss", dc)) * net.base_mva,
    )
