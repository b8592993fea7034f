"""The N-1 secure dispatch."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from gridbound.api.flow import power_flow
from gridbound.api.optimum.hedged import hedge_figures, hedged_optimum
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.cases.arrays import Ints
from gridbound.cases.dynamics.contingencies import cut_off_by
from gridbound.cases.errors import InputError, some_of
from gridbound.cases.network.network import Network, element_name, require_network
from gridbound.cases.network.point import OperatingPoint, with_set_points
from gridbound.models.scenarios import require_redispatch
from gridbound.results.optima import OutageResult
from gridbound.results.points import OpfResult
from gridbound.results.result import Interrupted, Stopwatch, extended
from gridbound.solvers.ipopt_opf.hedging import HedgedModel
from gridbound.solvers.outages.correction import corrected_point
from gridbound.solvers.outages.rounds import OutageRounds, without
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.verify.outages import (
    CORRECTED,
    SECURE,
    SPLITS,
    OutageVerdict,
    insecure_rows,
    is_correction,
    outage_verdict,
    security_fault,
)

OUTAGES_PER_BATCH = 8  # enough power flows to outweigh sending a batch to a worker


def n_minus_1_dispatch(
    net: Network,
    *,
    branches: Iterable[int] | None = None,
    redispatch_mw: float | None = None,
    objective: str = "cost",
    workers: Workers = None,
    progress: Progress | None = None,
) -> OutageResult:
    """The best dispatch that keeps every limit after the loss of any one of the `branches`.

    Args:
        net: The network.
        branches: Their rows, from 1; by default all in service. One whose loss splits the
            network is only listed.
        redispatch_mw: How far each unit may move after the outage, in MW. By default the
            dispatch is preventive: the units keep their set points.
        objective: "cost", per hour, or "losses", in MW.
        workers: A number of processes, or a Dask client, to check the outages.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The dispatch, its `premium`, and the verdict of a power flow on each of its `outages`.
    """
    require_network(net)
    require_redispatch(redispatch_mw)
    watch, batches = Stopwatch(), Batches.of(OUTAGES_PER_BATCH, workers, progress)
    rows = _rows(net, branches)
    splitting = {row: OutageVerdict(SPLITS) for row in rows if len(cut_off_by(net, row))}
    judged_rows = [row for row in rows if row not in splitting]
    ordinary = optimal_power_flow(net, objective=objective, progress=progress)
    if not ordinary.solved:
        return _with_outages(ordinary, splitting, ())

    hedged = HedgedModel(net, ordinary.point, objective)
    rounds, verdicts = OutageRounds(hedged, redispatch_mw), dict[int, OutageVerdict]()

    def screen(dispatch: Network, states: dict[int, OperatingPoint]) -> list[int]:
        verdicts.clear()
        work = partial(_verdicts, dispatch, redispatch_mw)
        known = [states.get(row) for row in judged_rows]
        for done, found in pool.map("Checking the outages", work, judged_rows, known):
            verdicts.update(zip(done.tolist(), found, strict=True))
        return insecure_rows(verdicts)

    def result(failure: str) -> OutageResult:
        optimum = hedged_optimum(ordinary, hedged, failure, watch)
        listed = _with_outages(optimum, splitting | verdicts, rounds.modelled)
        return extended(listed, OutageResult, **hedge_figures(ordinary, optimum, hedged))

    try:
        with batches.in_processes() as pool:
            rounds.secure(screen, pool.progress)
    except KeyboardInterrupt:
        done = len(splitting) + len(verdicts)
        kept = f"{done} of {len(rows)} outages were judged at the last dispatch"
        raise Interrupted(result(kept), kept) from None
    return result(security_fault(net, verdicts))


def _rows(net: Network, branches: Iterable[int] | None) -> list[int]:
    live = np.flatnonzero(net.topology.branch_on).tolist()
    rows = live if branches is None else sorted({branch - 1 for branch in branches})
    for row in sorted(set(rows) - set(live)):
        raise InputError(f"{net.name} has no branch {row + 1} in service")
    return rows


def _verdicts(
    net: Network, redispatch_mw: float | None, rows: Ints, known: list[OperatingPoint | None]
) -> list[OutageVerdict]:
    return [
        _verdict(without(net, row), redispatch_mw, point)
        for row, point in zip(rows.tolist(), known, strict=True)
    ]


def _verdict(
    net: Network, redispatch_mw: float | None, known: OperatingPoint | None
) -> OutageVerdict:
    """Always by an ordinary power flow, at the old set points or the corrected ones."""
    flow = power_flow(net, distributed_slack=True)
    uncorrected = outage_verdict(flow.check if flow.solved else None)
    if uncorrected.verdict == SECURE or redispatch_mw is None:
        return uncorrected
    if point := known or corrected_point(net, redispatch_mw):
        flow = power_flow(with_set_points(net, point), distributed_slack=True)
        if flow.solved and is_correction(net, flow.point, flow.check, redispatch_mw):
            return OutageVerdict(CORRECTED)
    return uncorrected


def _with_outages(
    optimum: OpfResult, verdicts: dict[int, OutageVerdict], modelled: Iterable[int]
) -> OutageResult:
    net, modelled, warnings = optimum.network, set(modelled), list(optimum.warnings)
    if splitting := [row for row in sorted(verdicts) if verdicts[row].verdict == SPLITS]:
        left_out = some_of(element_name(net, "branches", row) for row in splitting)
        warnings.append(f"outages that split the network are left out: {left_out}")
    outages = (
        {
            "branch": row + 1,
            "from_bus": int(net.branches.from_bus[row]),
            "to_bus": int(net.branches.to_bus[row]),
            "verdict": judged.verdict,
            "modelled": row in modelled,
            "cause": judged.cause,
        }
        for row, judged in sorted(verdicts.items())
    )
    return extended(optimum, OutageResult, warnings=tuple(warnings), outage_rows=tuple(outages))
