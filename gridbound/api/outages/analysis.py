"""The contingency analysis of a given dispatch."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from gridbound.api.flow import power_flow
from gridbound.api.outages.screening import judge_outages
from gridbound.cases.errors import InputError, some_of
from gridbound.cases.formats.outage_lists import OwnOutages, Rows, outage_list
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.outages import OutageLimits
from gridbound.results.contingencies import ContingencyResult
from gridbound.results.result import Interrupted, Stopwatch
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.verify.outage_ranking import (
    BaseCase,
    RankedOutage,
    analysis_check,
    analysis_verdict,
    worst_first,
)


def outage_analysis(
    net: Network,
    *,
    branches: Rows = None,
    generators: Rows = None,
    outages: OwnOutages = None,
    ratings: str = "normal",
    voltage_band: tuple[float, float] | None = None,
    regulation: str = "limited",
    distributed_slack: bool = True,
    workers: Workers = None,
    progress: Progress | None = None,
) -> ContingencyResult:
    """Solve the AC power flow after each outage at the network's set points, and rank them.

    An outage that splits the network is solved for its largest part that can go on, and the load
    of the other parts is lost.

    Args:
        net: The network. For the dispatch of an optimum, give its `to_network()`.
        branches: The branches to lose one at a time: rows from 1, True for all in service, or
            False for none. By default all, unless rows of `generators` or `outages` are given.
        generators: Likewise the generators. By default none.
        outages: Your own outages: a list such as `[{"name": "tower", "branches": [1, 2],
            "generators": [3]}]`, or a file or DataFrame with those columns. By default none.
        ratings: Which ratings hold after an outage: "normal" (the default), "short-term" or
            "emergency". Where that rating is 0, the next lower one holds.
        voltage_band: The low and the high voltage in pu, to which each bus's limits are widened
            after an outage. By default its own limits hold.
        regulation: With "limited" (the default), units stop at their P and Q limits. With "ideal"
            they hold their voltages and take their share whatever their limits.
        distributed_slack: Whether the units of each island share the imbalance, as they do by
            default. Otherwise the first unit of each reference bus takes it.
        workers: A number of threads, or a Dask client, to share the outages.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The `base` case, the ranked `outages` and their `violations`. It is `solved` if the verifier
        confirms the base case and every flow that was found, whatever limits those exceed.

    Raises:
        InputError: If an argument or a row of `outages` is not valid.

    Example:
        >>> analysis = gb.outage_analysis(gb.load("ieee14"), voltage_band=(0.9, 1.1))
        >>> analysis.outages.loc["branch 14 (7-8)", "verdict"]
        'splits the network'
    """
    require_network(net)
    if not isinstance(distributed_slack, bool | np.bool_):
        raise InputError(
            "distributed_slack must be True or False here; to share by weights, set the "
            "generators' participation with net.edit"
        )
    watch, limits = Stopwatch(), OutageLimits(ratings, voltage_band)
    listed = outage_list(net, branches, generators, outages)
    if not listed:
        raise InputError(f"there is no outage of {net.name} to analyse")
    batches, notes = Batches.of_flows(len(net.buses), workers, progress), limits.warnings(net)
    watch.built()
    base = power_flow(net, distributed_slack=distributed_slack, regulation=regulation)
    notes += [f"before any outage, {text}" for text in base.warnings if text not in net.warnings]
    done: list[RankedOutage] = []

    def result() -> ContingencyResult:
        ranked = worst_first(done)
        return ContingencyResult(
            network=net,
            **analysis_verdict(net, base.message, ranked),
            method="newton",
            regulation=regulation,
            iterations=len(ranked),
            warnings=(*net.warnings, *notes, *_unsolved(net, ranked)),
            base=base,
            check=analysis_check(base.check, ranked),
            limits=limits,
            ranked=tuple(ranked),
            seconds=watch.read(),
        )

    if not base.solved:
        return result()
    before, start = BaseCase(limits.on(net), base.point), base.point.voltage_pu
    judged = judge_outages(
        net, listed, limits, regulation, batches, distributed_slack=distributed_slack, start=start
    )
    try:
        # One batch at a time, so that the violations that all outages inherit do not pile up.
        while batch := list(islice(judged, batches.rows)):
            done += before.beside(batch)
    except KeyboardInterrupt:
        raise Interrupted(result(), f"{len(done)} of {len(listed)} outages were judged") from None
    return result()


def _unsolved(net: Network, ranked: Sequence[RankedOutage]) -> list[str]:
    names = some_of(each.outage.label(net) for each in ranked if each.failure)
    if not names:
        return []
    return [f"no flow was found after these outages, which is no proof that there is none: {names}"]
