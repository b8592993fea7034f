"""The optimal dispatch of a series of steps."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridbound.cases.arrays import Floats, Internal
from gridbound.results.points import user_labels
from gridbound.results.result import Record, Result, number, records, require_solved
from gridbound.results.series import with_written_times
from gridbound.results.user_labels import labelled, with_label_columns
from gridbound.verify.physics import Check
from gridbound.verify.scheduling.schedule import OF_A_STEP, VerifiedSchedule

if TYPE_CHECKING:
    import pandas as pd

# What the columns of each table by step are.
BY_STEP = {
    "p_mw": "generator",
    "q_mvar": "generator",
    "vm_pu": "bus",
    "lmp": "bus",
    "storage_mw": "storage",
    "storage_mwh": "storage",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OpfSeriesResult(Result):
    """It is `solved` if every step is. The tables can be read as long as any step is.

    Tables by step have the profiles' index, and NaN in a step that has no solution.

    Attributes:
        check: The worst of all solved steps; None if there is none.
        windows: In how many parts the steps were optimised together; 0 if they are independent.
    """

    check: Check | None
    windows: int
    schedule: Internal[VerifiedSchedule]

    @property
    def objective(self) -> float | None:
        """The cost of all steps, each for its hours; or the losses in MWh. None unless solved."""
        return float(self.schedule.figures["objective"].sum()) if self.solved else None

    @property
    def steps(self) -> "pd.DataFrame":
        """Each step's `hours`, `status`, part of the `objective` and totals, solved or not."""
        import pandas as pd

        return pd.DataFrame(
            _step_columns(self.schedule), index=self.schedule.horizon.profiles.index
        )

    @property
    def p_mw(self) -> "pd.DataFrame":
        """The output of each generator, by its row from 1."""
        return self._by_step("p_mw")

    @property
    def q_mvar(self) -> "pd.DataFrame":
        return self._by_step("q_mvar")

    @property
    def vm_pu(self) -> "pd.DataFrame":
        return self._by_step("vm_pu")

    @property
    def lmp(self) -> "pd.DataFrame":
        """What one more MWh at each bus in that step adds to the objective."""
        return self._by_step("lmp")

    @property
    def storage_mw(self) -> "pd.DataFrame":
        """What each storage unit gives to its bus; negative while it charges."""
        return self._by_step("storage_mw")

    @property
    def storage_mwh(self) -> "pd.DataFrame":
        """What each storage unit holds at the end of the step."""
        return self._by_step("storage_mwh")

    @property
    def generators(self) -> "pd.DataFrame":
        """Each unit's `energy_mwh` over the solved steps, with the case's own labels."""
        return self._table(generator_rows(self.schedule), "generator")

    @property
    def binding(self) -> "pd.DataFrame":
        """The network's limits that bind: for how many hours, and what one unit more would gain."""
        columns = ["limit", "element", "hours", "unit", "shadow_price"]
        return self._table(binding_rows(self.schedule), None, columns)

    @property
    def binding_ramps(self) -> "pd.DataFrame":
        """Each change that is as large as its ramp allows, and what 1 MW more would gain."""
        columns = with_label_columns(
            self.network, ["time", "generator", "change_mw", "shadow_price"]
        )
        return self._table(ramp_rows(self.schedule), None, columns)

    def to_dict(self) -> Record:
        check, is_readable = self.check, self.check is not None
        checked = ("max_mismatch_pu", "max_violation_pu", "max_stationarity")
        return super().to_dict() | {
            "objective": self.objective,
            "windows": self.windows,
            "steps": with_written_times(step_rows(self.schedule)),
            **{name: self._lists(name) if is_readable else {} for name in BY_STEP},
            "generators": generator_rows(self.schedule) if is_readable else [],
            "binding": binding_rows(self.schedule),
            "binding_ramps": with_written_times(ramp_rows(self.schedule)),
            "check": {name: number(getattr(check, name)) if check else None for name in checked},
        }

    def _require_solved(self) -> None:
        if self.check is None:
            require_solved(self)

    def _by_step(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        self._require_solved()
        index = self.schedule.horizon.profiles.index
        columns = pd.Index(column_keys(self.schedule, name), name=BY_STEP[name])
        return pd.DataFrame(self.schedule.figures[name], index=index, columns=columns, copy=True)

    def _lists(self, name: str) -> dict[str, list[float | None]]:
        columns: Floats = self.schedule.figures[name].T
        keys = map(str, column_keys(self.schedule, name))
        return {key: list(map(number, c.tolist())) for key, c in zip(keys, columns, strict=True)}


def column_keys(schedule: VerifiedSchedule, name: str) -> list[int]:
    """The bus numbers, or the rows from 1, that head the columns of a table by step."""
    if BY_STEP[name] == "bus":
        return schedule.horizon.net.buses.number.tolist()
    return list(range(1, len(schedule.figures[name].T) + 1))


def step_rows(schedule: VerifiedSchedule) -> list[Record]:
    return records({"time": schedule.horizon.profiles.index} | _step_columns(schedule))


def _step_columns(schedule: VerifiedSchedule) -> Record:
    return {
        "hours": schedule.horizon.profiles.hours,
        "status": [each["status"] for each in schedule.verdicts],
        **{name: schedule.figures[name] for name in OF_A_STEP},
        "fails_alone": schedule.fails_alone,
        "message": [each["message"] for each in schedule.verdicts],
    }


def generator_rows(schedule: VerifiedSchedule) -> list[Record]:
    units, hours = schedule.horizon.net.generators, schedule.horizon.profiles.hours
    return records(
        {
            "generator": range(1, len(units) + 1),
            **user_labels(units),
            "bus": units.bus,
            "energy_mwh": hours @ np.nan_to_num(schedule.figures["p_mw"]),
        }
    )


def binding_rows(schedule: VerifiedSchedule) -> list[Record]:
    rows: list[Record] = [
        {"limit": name, "element": element, "hours": hours, "unit": unit, "shadow_price": price}
        for (name, element, unit), (hours, price) in schedule.binding.items()
    ]
    return sorted(rows, key=lambda row: (-row["shadow_price"], row["limit"], row["element"]))


def ramp_rows(schedule: VerifiedSchedule) -> list[Record]:
    horizon, p_mw = schedule.horizon, schedule.figures["p_mw"]
    rows = [
        {
            "time": horizon.profiles.index[step],
            "generator": unit + 1,
            "change_mw": number(p_mw[step, unit] - p_mw[step - 1, unit]),
            "shadow_price": price,
        }
        for step, unit, _, price in schedule.ramp_prices
    ]
    return labelled(horizon.net, rows)
