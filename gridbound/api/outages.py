"""The N-1 secure dispatch: outages join the model as they prove to break a limit."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gridbound.api.flow import power_flow
from gridbound.api.model_optimum import solve
from gridbound.api.optimum import optimal_power_flow
from gridbound.api.optimum_results import OutageResult
from gridbound.api.point_result import PowerFlowResult
from gridbound.api.result import NOT_CONVERGED, Record, Stopwatch, extended, some_of
from gridbound.cases.contingencies import cut_off_by
from gridbound.cases.errors import InputError
from gridbound.cases.limits import describe
from gridbound.cases.network import Network, require_network
from gridbound.cases.point import with_set_points
from gridbound.models import add_scenario, opf
from gridbound.models.blocks.base import Model
from gridbound.models.readback import point_of
from gridbound.models.scenarios import require_redispatch
from gridbound.solvers.batches import Progress, no_progress

ADDED_AT_ONCE = 4
SPLITS, VIOLATED = "splits the network", "violated"


def n_minus_1_dispatch(
    net: Network,
    *,
    branches: Iterable[int] | None = None,
    redispatch_mw: float | None = None,
    objective: str = "cost",
    progress: Progress | None = None,
) -> OutageResult:
    """The best dispatch that keeps every limit after the loss of any one of the `branches`.

    It is preventive, unless each unit may move by `redispatch_mw` after the outage. Branches are
    numbered from 1; by default they are all. One whose loss splits the network is only listed.
    """
    require_network(net)
    require_redispatch(redispatch_mw)
    watch, report, rows = Stopwatch(), progress or no_progress, _rows(net, branches)
    splitting = [row for row in rows if len(cut_off_by(net, row))]
    result = ordinary = optimal_power_flow(net, objective=objective, progress=progress)
    model = opf(ordinary.to_network(), objective=objective) if ordinary.solved else None
    blocks: dict[int, Model] = {}
    verdicts: dict[int, tuple[str, float, str]] = dict.fromkeys(splitting, (SPLITS, 0.0, ""))
    while result.solved:
        dispatch = result.to_network()
        for done, row in enumerate(rows):
            report("Checking the outages", done, len(rows))
            if row not in splitting:
                verdicts[row] = _verdict(_without(dispatch, row), redispatch_mw, blocks.get(row))
        broken = sorted(
            (r for r in rows if verdicts[r][0] == VIOLATED), key=lambda r: -verdicts[r][1]
        )
        if not broken:
            break
        added = [row for row in broken if row not in blocks][:ADDED_AT_ONCE]
        for row in added:
            blocks[row] = add_scenario(model, _without(dispatch, row), redispatch_mw=redispatch_mw)
        if (
            not added
            or not (found := solve(model, options={"max_iter": 200}, progress=report)).solved
        ):
            causes = some_of(
                f"without {describe(net, 'branches', r)}, {verdicts[r][2]}" for r in broken
            )
            message = (
                "no secure dispatch was found, which does not prove that there is none. At the "
                f"last one: {causes}"
            )
            result = replace(result, status=NOT_CONVERGED, message=message, objective=None)
        else:
            result = found
    left_out = some_of(describe(net, "branches", row) for row in splitting)
    return extended(
        result,
        OutageResult,
        warnings=result.warnings
        + (f"outages that split the network are left out: {left_out}",) * bool(splitting),
        premium=None if result.objective is None else result.objective - (ordinary.objective or 0),
        scenarios=len(blocks),
        seconds=watch.read(),
        _outages=tuple(
            _record(net, row, *verdicts[row], row in blocks) for row in sorted(verdicts)
        ),
    )


def _rows(net: Network, branches: Iterable[int] | None) -> list[int]:
    live = np.flatnonzero(net.topology.branch_on).tolist()
    rows = live if branches is None else sorted({branch - 1 for branch in branches})
    for row in sorted(set(rows) - set(live)):
        raise InputError(f"{net.name} has no branch {row + 1} in service")
    return rows


def _without(net: Network, row: int) -> Network:
    return net.edit(branches={"in_service": net.topology.branches_without(row)})


def _verdict(net: Network, redispatch_mw: float | None, block: Model) -> tuple[str, float, str]:
    """Always by an ordinary power flow, at the old set points or the corrected ones."""
    flow = power_flow(net, distributed_slack=True)
    if _is_within(flow):
        return "secure", flow.check.max_violation_pu, ""
    if redispatch_mw is not None:
        corrected = (
            with_set_points(net, point_of(block)) if block else _corrected(net, redispatch_mw)
        )
        if corrected and _is_within(after := power_flow(corrected, distributed_slack=True)):
            return "corrected", after.check.max_violation_pu, ""
    if not flow.solved:
        return VIOLATED, np.inf, "no power flow was found"
    return VIOLATED, flow.check.max_violation_pu, str(flow.check.violations[0])


def _is_within(flow: PowerFlowResult) -> bool:
    return flow.solved and not flow.check.violations


def _corrected(net: Network, redispatch_mw: float) -> Network | None:
    units = net.generators
    low, high = (
        (units.p_mw + way * redispatch_mw).clip(units.p_min_mw, units.p_max_mw) for way in (-1, 1)
    )
    near = net.edit(generators={"p_min_mw": low, "p_max_mw": high})
    found = optimal_power_flow(
        near, method="kronecker", objective="losses", options={"max_iterations": 60}
    )
    return with_set_points(net, found._point) if found.solved else None


def _record(
    net: Network, row: int, verdict: str, _excess: float, cause: str, modelled: bool
) -> Record:
    return {
        "branch": row + 1,
        "from_bus": int(net.branches.from_bus[row]),
        "to_bus": int(net.branches.to_bus[row]),
        "verdict": verdict,
        "modelled": modelled,
        "cause": cause,
    }
