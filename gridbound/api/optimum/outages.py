"""The N-1 secure dispatch: outages join the model as they prove to break a limit."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridbound.api.flow import power_flow
from gridbound.api.optimum.of_model import solve
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.cases.arrays import Ints
from gridbound.cases.dynamics.contingencies import cut_off_by
from gridbound.cases.errors import InputError
from gridbound.cases.limits import element_name
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.point import OperatingPoint, with_set_points
from gridbound.models import add_scenario, opf
from gridbound.models.blocks.base import Model
from gridbound.models.readback import point_of
from gridbound.models.scenarios import require_redispatch
from gridbound.results.optima import OutageResult
from gridbound.results.points import OpfResult, PowerFlowResult
from gridbound.results.result import NOT_CONVERGED, Interrupted, Stopwatch, extended, some_of
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress

ADDED_AT_ONCE = 4
OUTAGES_PER_BATCH = 8
SPLITS, VIOLATED = "splits the network", "violated"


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

    It is preventive, unless each unit may move by `redispatch_mw` after the outage. Branches are
    numbered from 1; by default they are all. One whose loss splits the network is only listed.
    """
    require_network(net)
    require_redispatch(redispatch_mw)
    watch, batches = Stopwatch(), Batches.of(OUTAGES_PER_BATCH, workers, progress)
    rows = _rows(net, branches)
    ordinary = optimal_power_flow(net, objective=objective, progress=progress)
    rounds = _Rounds(net, rows, ordinary, objective, redispatch_mw)
    try:
        with batches.in_processes() as pool:
            while rounds.optimum.solved and (broken := rounds.check(pool)):
                rounds.hedge(broken, pool.progress)
    except KeyboardInterrupt:
        kept = f"{len(rounds.verdicts)} of {len(rows)} outages were judged at the last dispatch"
        raise Interrupted(replace(rounds.result(watch), objective=None), kept) from None
    return rounds.result(watch)


class Verdict(NamedTuple):
    verdict: str
    excess_pu: float = 0.0
    cause: str = ""


class _Rounds:
    """`verdicts` are by branch row, and of the present `optimum`."""

    def __init__(
        self,
        net: Network,
        rows: list[int],
        ordinary: OpfResult,
        objective: str,
        redispatch_mw: float | None,
    ) -> None:
        self._net, self._redispatch_mw = net, redispatch_mw
        self.optimum = self._ordinary = ordinary
        self._splitting = {row: Verdict(SPLITS) for row in rows if len(cut_off_by(net, row))}
        self._rows = [row for row in rows if row not in self._splitting]
        self.verdicts = dict(self._splitting)
        self._model = opf(ordinary.to_network(), objective=objective) if ordinary.solved else None
        self._blocks: dict[int, Model] = {}

    def check(self, batches: Batches) -> list[int]:
        """The outages that break a limit, the worst first."""
        work = partial(_verdicts, self.optimum.to_network(), self._redispatch_mw)
        known = [point_of(self._blocks[r]) if r in self._blocks else None for r in self._rows]
        for rows, verdicts in batches.map("Checking the outages", work, self._rows, known):
            self.verdicts |= zip(rows.tolist(), verdicts, strict=True)
        broken = (row for row in self._rows if self.verdicts[row].verdict == VIOLATED)
        return sorted(broken, key=lambda row: -self.verdicts[row].excess_pu)

    def hedge(self, broken: list[int], report: Progress) -> None:
        dispatch = self.optimum.to_network()
        added = [row for row in broken if row not in self._blocks][:ADDED_AT_ONCE]
        for row in added:
            self._blocks[row] = add_scenario(
                self._model, _without(dispatch, row), redispatch_mw=self._redispatch_mw
            )
        found = solve(self._model, options={"max_iter": 200}, progress=report) if added else None
        if found and found.solved:
            self.optimum, self.verdicts = found, dict(self._splitting)
            return
        causes = some_of(
            f"without {element_name(self._net, 'branches', row)}, {self.verdicts[row].cause}"
            for row in broken
        )
        message = (
            "no secure dispatch was found, which does not prove that there is none. At the last "
            f"one: {causes}"
        )
        self.optimum = replace(self.optimum, status=NOT_CONVERGED, message=message, objective=None)

    def result(self, watch: Stopwatch) -> OutageResult:
        optimum, lines = self.optimum, self._net.branches
        left_out = some_of(element_name(self._net, "branches", row) for row in self._splitting)
        notes = [f"outages that split the network are left out: {left_out}"] * bool(left_out)
        outages = (
            {
                "branch": row + 1,
                "from_bus": int(lines.from_bus[row]),
                "to_bus": int(lines.to_bus[row]),
                "verdict": judged.verdict,
                "modelled": row in self._blocks,
                "cause": judged.cause,
            }
            for row, judged in sorted(self.verdicts.items())
        )
        cost, least = optimum.objective, self._ordinary.objective or 0
        return extended(
            optimum,
            OutageResult,
            warnings=(*optimum.warnings, *notes),
            premium=None if cost is None else cost - least,
            scenarios=len(self._blocks),
            seconds=watch.read(),
            _outages=tuple(outages),
        )


def _rows(net: Network, branches: Iterable[int] | None) -> list[int]:
    live = np.flatnonzero(net.topology.branch_on).tolist()
    rows = live if branches is None else sorted({branch - 1 for branch in branches})
    for row in sorted(set(rows) - set(live)):
        raise InputError(f"{net.name} has no branch {row + 1} in service")
    return rows


def _without(net: Network, row: int) -> Network:
    return net.edit(branches={"in_service": net.topology.branches_without(row)})


def _verdicts(
    net: Network, redispatch_mw: float | None, rows: Ints, known: list[OperatingPoint | None]
) -> list[Verdict]:
    return [
        _verdict(_without(net, row), redispatch_mw, point)
        for row, point in zip(rows.tolist(), known, strict=True)
    ]


def _verdict(net: Network, redispatch_mw: float | None, known: OperatingPoint | None) -> Verdict:
    """Always by an ordinary power flow, at the old set points or the corrected ones."""
    flow = power_flow(net, distributed_slack=True)
    if _is_within(flow):
        return Verdict("secure")
    if redispatch_mw is not None:
        corrected = with_set_points(net, known) if known else _corrected(net, redispatch_mw)
        if corrected and _is_within(power_flow(corrected, distributed_slack=True)):
            return Verdict("corrected")
    if not flow.solved:
        return Verdict(VIOLATED, np.inf, "no power flow was found")
    return Verdict(VIOLATED, flow.check.max_violation_pu, str(flow.check.violations[0]))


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
