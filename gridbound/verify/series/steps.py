"""The judgement of a series. A solver gives only voltages, and every figure is read here.

A step is solved if its voltages obey the laws of `FlowLaws` at that step's injections. Any other
step is kept, with its cause and without figures, and the series as a whole is then not solved.

    energy lost = Σ loss·hours          hours beyond a limit = Σ hours, where it is exceeded

The sums are over the solved steps. They are made batch by batch, so no voltages are kept.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.network import element_name
from gridbound.cases.network.quantities import Quantity
from gridbound.cases.network.regulation import IDEAL, UNIT_LIMITS
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.profiles import Changes, Profiles
from gridbound.verify.flow import flow_failure
from gridbound.verify.quantities import QuantityReader
from gridbound.verify.ranges.flows import CheckedFlows
from gridbound.verify.ranges.sets import InjectionChange
from gridbound.verify.regulation import ideal_warnings
from gridbound.verify.series.laws import CompiledLaws
from gridbound.verify.series.limits import Exceedances, LimitWatch
from gridbound.verify.series.outputs import PointReader
from gridbound.verify.status import Verdict, verdict

StepEngine = Callable[[Changes], tuple[Complexes, Mapping[int, str]]]
"""Gives a row of voltages for each step, and by row why it has found none."""
STEP_FIGURES = LOAD_MW, LOSS_MW, LIMITS_EXCEEDED, MISMATCH_PU = range(4)
NOT_REACHED = "the run ended before this step"


@dataclass(frozen=True)
class JudgedSteps:
    """Each `solved` step of a batch has `values` and `figures`. The others have `faults`."""

    solved: Ints
    values: Floats
    figures: Floats
    exceedances: Exceedances | None
    faults: dict[int, str]


class StepJudge:
    """Has a batch of steps solved, and judges them. It may be sent to any worker."""

    def __init__(
        self,
        profiles: Profiles,
        quantities: Sequence[Quantity],
        slack: Slack,
        regulation: str,
        engine: StepEngine,
        origin: Complexes | None,
    ) -> None:
        """Currents' angles are continued from their values at the voltages `origin`."""
        net = profiles.net
        self.profiles, self.regulation, self._engine = profiles, regulation, engine
        self.scale = np.array([quantity.scale(net) for quantity in quantities])
        self.watch, self._laws = LimitWatch(net), CompiledLaws(net, slack, regulation)
        self._points = PointReader(self._laws, self.watch.reads("angle_deg"))
        self._reader = QuantityReader(net, quantities, origin)

    def __call__(self, steps: Ints) -> JudgedSteps:
        """The steps follow each other."""
        changes = self.profiles.changes(slice(steps[0], steps[-1] + 1))
        voltage, failures = self._engine(changes)
        flows, mismatch = self._measured(voltage, changes)
        is_solved, faults = mismatch <= TOLERANCE_PU, {}
        for row in np.flatnonzero(~is_solved).tolist():
            fault = f"the solver's voltages fail the physics check by {mismatch[row]:.3g} pu"
            faults[int(steps[row])] = flow_failure(failures[row]) if row in failures else fault
        if not is_solved.any():
            none = np.zeros((0, 1))
            return JudgedSteps(steps[:0], none, none, None, faults)
        if faults:
            steps, changes = steps[is_solved], Changes(*(part[is_solved] for part in changes))
            flows, mismatch = self._measured(voltage[is_solved], changes)
        return replace(self._read(steps, flows, changes, mismatch), faults=faults)

    def _measured(self, voltage: Complexes, changes: Changes) -> tuple[CheckedFlows, Floats]:
        per_mva = 1 / self.profiles.net.base_mva
        total = of_loads = changes.load * -per_mva
        if changes.generation.any():
            total = of_loads + changes.generation * per_mva
        return self._laws.measured(voltage, InjectionChange(total, of_loads))

    def _read(
        self, steps: Ints, flows: CheckedFlows, changes: Changes, mismatch: Floats
    ) -> JudgedSteps:
        net, state, of_loads = self.profiles.net, flows.state, flows.change.of_loads
        points = self._points.points(flows, self.profiles.set_points(changes.generation))
        exceedances, exceeded = self.watch.over(points, steps, self.profiles.hours[steps])
        own_load_mw = net.buses.p_load_mw[net.topology.bus_on].sum()
        figures = np.empty((len(steps), len(STEP_FIGURES)))
        figures[:, LOAD_MW] = own_load_mw - of_loads.real.sum(axis=1) * net.base_mva
        figures[:, LOSS_MW] = points.from_mva.real.sum(axis=0) + points.to_mva.real.sum(axis=0)
        figures[:, LIMITS_EXCEEDED], figures[:, MISMATCH_PU] = exceeded, mismatch
        values = self._reader.table(state, of_loads) * self.scale
        return JudgedSteps(steps, values, figures, exceedances, {})


class VerifiedSeries:
    """All that a result may say of a series. A step that is not solved has rows of NaN."""

    def __init__(self, judge: StepJudge) -> None:
        profiles, self._regulation, self.watch = judge.profiles, judge.regulation, judge.watch
        self.net, self.index, self.hours = profiles.net, profiles.index, profiles.hours
        self.values = np.full((len(profiles), len(judge.scale)), np.nan)
        self.figures = np.full((len(profiles), len(STEP_FIGURES)), np.nan)
        self.exceedances: Exceedances | None = None
        self._faults: dict[int, str] = {}

    def add(self, batch: JudgedSteps) -> None:
        """Batches come in the order of time."""
        self.values[batch.solved] = batch.values
        self._faults |= batch.faults
        if found := batch.exceedances:
            self.exceedances = self.exceedances.then(found) if self.exceedances else found
        self.figures[batch.solved] = batch.figures

    @property
    def is_solved(self) -> Bools:
        return ~np.isnan(self.figures[:, MISMATCH_PU])

    def step_verdicts(self) -> list[Verdict]:
        return [
            verdict("" if is_solved else self._faults.get(step, NOT_REACHED))
            for step, is_solved in enumerate(self.is_solved.tolist())
        ]

    def verdict(self) -> Verdict:
        unsolved = np.flatnonzero(~self.is_solved)
        if not len(unsolved):
            return verdict()
        first = int(unsolved[0])
        return verdict(
            f"no solution was found for {len(unsolved):,} of {len(self.hours):,} steps, and every "
            f"figure leaves out their {self.hours[unsolved].sum():,.6g} h. At the first, "
            f"{self.index[first]}, {self._faults.get(first, NOT_REACHED)}"
        )

    def energy_mwh(self, figure: int) -> float:
        return float(np.nansum(self.figures[:, figure] * self.hours))

    def warnings(self) -> list[str]:
        if self._regulation != IDEAL or not self.exceedances:
            return []
        excess, places = self.exceedances.excess_pu, self.watch.places()
        furthest = np.argsort(-excess, kind="stable")[: np.sum(excess > TOLERANCE_PU)]
        return ideal_warnings(
            [
                f"{limit.name}_{side} of {element_name(self.net, limit.table, row)}"
                for limit, side, row in (places[k] for k in furthest.tolist())
                if limit.name in UNIT_LIMITS
            ]
        )
