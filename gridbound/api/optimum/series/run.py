"""The public function: take the arguments, solve the steps, and return what was verified."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from gridbound.api.model_methods import MODEL_METHODS
from gridbound.api.optimum.series.alone import STEPS_PER_BATCH, SeriesRun, steps_alone
from gridbound.api.optimum.series.together import RollingHorizon
from gridbound.cases.errors import InputError, require_choice, warn_user
from gridbound.cases.formats.table import Source
from gridbound.cases.network.network import Network
from gridbound.cases.scheduling.horizon import Horizon
from gridbound.results.opf_series import OpfSeriesResult
from gridbound.results.result import Interrupted, Stopwatch
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.scheduling.windows import windows_of
from gridbound.verify.scheduling.schedule import VerifiedSchedule

# One model takes about 50 kB for each bus and step, so this many need some 2 GB.
MANY_BUS_STEPS = 40_000


def optimal_power_flow_series(
    net: Network,
    profiles: Source,
    *,
    storage: Source | None = None,
    ramps: Source | float | None = None,
    window_h: float | None = None,
    method: str = "ipopt",
    objective: str = "cost",
    options: Mapping[str, Any] | None = None,
    timezone: str | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
) -> OpfSeriesResult:
    """Find the cheapest dispatch of every step, the problem of `gridbound.models.opf_series`.

    With storage or ramps the steps are optimised together. Otherwise they are independent, and are
    solved one by one.

    Args:
        net: The network.
        profiles: A row for each step, as for `power_flow_series`. A generator's profile is the
            output that it has available, which the optimum may curtail.
        storage: A path, a DataFrame, a dict of columns, or a dict for each unit, with `bus`,
            `power_mw` and `energy_mwh`. `charge_efficiency` and `discharge_efficiency` are 1
            unless given, `initial_mwh` is 0, and `final_mwh`, the least at the end, is the initial.
        ramps: In MW per hour, or as "20%" of Pmax per hour: one rate for all units that have no
            profile, a dict by generator row from 1, or a table with `generator`, `ramp_mw_per_h`
            and perhaps `ramp_down_mw_per_h`.
        window_h: Optimise this many hours at a time, looking as far ahead again, and carry the
            state on. That makes long series possible, but is not the joint optimum.
        method: "ipopt", "kronecker" or "reduced-gradient".
        objective: "cost", or the network's "losses" in MWh. Each step counts by its hours.
        options: They go to the solver.
        timezone: That of local time stamps, such as "Europe/Berlin".
        workers: A count of processes, an executor or a Dask client, for independent steps.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The outputs, prices and storage by step, and a status for each. A step without a solution
        is marked in `steps`, and is NaN in the other tables.

    Raises:
        Interrupted: After Ctrl-C. Its `result` has the steps that were finished.
    """
    watch = Stopwatch()
    require_choice("method", method, MODEL_METHODS)
    if window_h is not None and not (isinstance(window_h, Real) and window_h > 0):
        raise InputError(f"the window must be a positive number of hours, not {window_h!r}")
    horizon = Horizon.of(net, profiles, storage, ramps, objective, timezone)
    windows = windows_of(horizon.profiles.hours, window_h) if horizon.is_coupled else []
    doubts = (*horizon.doubts, *_doubts_of_size(horizon, windows))
    warn_user(doubts)
    run = SeriesRun(horizon, method, options or {}, Batches.of(STEPS_PER_BATCH, workers, progress))
    schedule = VerifiedSchedule(horizon)
    watch.built()

    def result() -> OpfSeriesResult:
        return OpfSeriesResult(
            network=horizon.net,
            **schedule.close(),
            method=method,
            iterations=run.iterations,
            seconds=watch.read(),
            warnings=(*horizon.net.warnings, *doubts, *_remarks(windows, workers), *run.warnings),
            check=schedule.check,
            windows=len(windows),
            schedule=schedule,
        )

    try:
        if horizon.is_coupled:
            RollingHorizon(run, schedule).solve(windows)
        else:
            _solve_one_by_one(run, schedule)
    except KeyboardInterrupt:
        if schedule.check is None:
            raise KeyboardInterrupt from None
        raise Interrupted(result(), "the steps that were finished are kept") from None
    return result()


def _solve_one_by_one(run: SeriesRun, schedule: VerifiedSchedule) -> None:
    for step, outcome in steps_alone(run, range(len(run.horizon)), "Optimising each step"):
        schedule.enter(step, outcome.verified)
        run.iterations += outcome.iterations
        run.warnings |= dict.fromkeys(outcome.warnings)


def _doubts_of_size(horizon: Horizon, windows: list[range]) -> list[str]:
    steps, buses = sum(map(len, windows[:2])), len(horizon.net.buses)
    if steps * buses <= MANY_BUS_STEPS:
        return []
    return [
        f"one model of {steps:,} steps of {buses:,} buses needs gigabytes of memory; a shorter "
        "window needs less, as in --window 24 or window_h=24"
    ]


def _remarks(windows: list[range], workers: Workers) -> list[str]:
    remarks = []
    if len(windows) > 2:  # the first of two sees the whole series
        remarks.append(
            f"the series was optimised in {len(windows):,} windows, each looking one further "
            "ahead. All limits hold, but the joint optimum may cost less"
        )
    if windows and workers not in (None, 1):
        remarks.append("storage or ramps tie the steps together, so workers do not share them")
    return remarks
