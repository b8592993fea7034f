"""A power flow for each step of some profiles."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from gridbound.cases.arrays import Complexes
from gridbound.cases.errors import InputError
from gridbound.cases.formats.table import Source
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.nodes import slack_of
from gridbound.cases.network.quantities import parse_quantities
from gridbound.cases.network.slack import DistributedSlack
from gridbound.cases.uncertainty.profiles import Changes, Profiles
from gridbound.results.result import Interrupted, Stopwatch
from gridbound.results.series import SeriesResult
from gridbound.solvers.parallel.batches import LANES, MOST_FLOWS, Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.series.flows import anchored_flows
from gridbound.verify.series.steps import StepJudge, VerifiedSeries

DEFAULT_QUANTITIES = ("vm", "loss")
MOST_VALUES = 5e8  # in a result, where this many take 4 GB
# Bus voltages: 1 MB. The check makes a dozen such arrays, and larger ones outgrow the caches.
VALUES_PER_BATCH = 2**16


def power_flow_series(
    net: Network,
    profiles: Source,
    quantities: str | Iterable[str] | None = None,
    *,
    timezone: str | None = None,
    distributed_slack: DistributedSlack = False,
    regulation: str = "ideal",
    workers: Workers = None,
    progress: Progress | None = None,
) -> SeriesResult:
    """Each quantity at each step, the hours beyond each limit, and the energy lost.

    Args:
        net: The network. What no column sets keeps its value in it.
        profiles: A path, a DataFrame or a dict of columns, with a row for each step. Its time
            stamps are the index or a column `time`. A column such as `p_load:14` gives that input
            in MW or MVAr; `loads`, `generators`, `loads:area=1` or `generators:zone=2` gives a
            factor of their own values.
        quantities: As for `bounds`, sums included; by default "vm" and "loss". Every limit is
            watched, whatever is asked for.
        timezone: That of stamps in local time, such as "Europe/Berlin". It is needed only if the
            clocks change.
        distributed_slack: True for all units to share the imbalance, or their weights by generator
            row. By default the reference takes it.
        regulation: "ideal" (the default) for units that respond whatever their limits, or
            "limited" for units that stop at them.
        workers: A number of cores, or a pool of workers; by default all cores.
        progress: Called with the stage, the count that is done, and the total if it is known.

    Raises:
        InputError: A column is unknown, a cell is empty, or the stamps are repeated or unclear.
    """
    require_network(net)
    watch = Stopwatch()
    rows = np.clip(VALUES_PER_BATCH // len(net.buses) // LANES * LANES, LANES, MOST_FLOWS)
    batches = Batches.of(int(rows), workers, progress)
    asked = parse_quantities(net, DEFAULT_QUANTITIES if quantities is None else quantities)
    steps, slack = Profiles.of(net, profiles, timezone), slack_of(net, distributed_slack)
    if len(steps) * len(asked) > MOST_VALUES:
        raise InputError(
            f"{len(steps):,} steps of {len(asked):,} quantities are too many to keep; ask for fewer"
        )
    flows, warnings = anchored_flows(steps, slack, regulation), (*net.warnings, *steps.warnings)
    if isinstance(flows, str):
        judge = StepJudge(steps, asked, slack, regulation, partial(_without_start, flows), None)
    else:
        judge = StepJudge(steps, asked, slack, regulation, flows, flows.engine.voltage)
        warnings += flows.warnings
    found = VerifiedSeries(judge)
    watch.built()

    def result() -> SeriesResult:
        return SeriesResult(
            network=net,
            method="newton",
            regulation=regulation,
            iterations=int(found.is_solved.sum()),
            warnings=(*warnings, *found.warnings()),
            seconds=watch.read(),
            quantities=tuple(asked),
            found=found,
            **found.verdict(),
        )

    try:
        for _, batch in batches.map("Solving steps", judge, range(len(steps))):
            found.add(batch)
    except KeyboardInterrupt:
        kept = f"the figures are of {found.is_solved.sum():,} of {len(steps):,} steps"
        raise Interrupted(result(), kept) from None
    return result()


def _without_start(cause: str, changes: Changes) -> tuple[Complexes, Mapping[int, str]]:
    failure = f"neither the case nor any step that was tried gives a start; in the case, {cause}"
    rows = range(len(changes.load))
    return np.full_like(changes.load, np.nan), dict.fromkeys(rows, failure)
