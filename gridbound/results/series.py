"""The result of a series of power flows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbound.cases.arrays import Internal
from gridbound.cases.network.network import element_name
from gridbound.cases.network.quantities import Quantity
from gridbound.results.result import Record, Result, frame, number, records
from gridbound.results.user_labels import labelled, with_label_columns
from gridbound.verify.series.limits import ROUNDING_PU
from gridbound.verify.series.steps import (
    LIMITS_EXCEEDED,
    LOAD_MW,
    LOSS_MW,
    MISMATCH_PU,
    VerifiedSeries,
)

if TYPE_CHECKING:
    import pandas as pd

LIMIT_COLUMNS = ("limit", "element", "hours", "worst", "bound", "unit", "time")
STATISTIC_COLUMNS = ("quantity", "unit", "min", "mean", "max", "time_of_min", "time_of_max")


@dataclass(frozen=True)
class SeriesCheck:
    """The worst mismatch of any solved step, and the furthest that one is beyond a limit."""

    max_mismatch_pu: float | None
    max_violation_pu: float | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SeriesResult(Result):
    """It is solved if every step is. Its tables can be read in any case.

    A step without a solution has NaN for its values, and counts towards no figure. `iterations`
    counts the steps that are solved.
    """

    quantities: Internal[tuple[Quantity, ...]]
    found: Internal[VerifiedSeries]

    @property
    def values(self) -> "pd.DataFrame":
        """Each quantity (columns) at each step (rows), in its unit. To change it, copy it."""
        import pandas as pd

        names = pd.Index([quantity.name for quantity in self.quantities], name="quantity")
        shared = self.found.values.view()  # a copy might not fit in memory
        shared.setflags(write=False)
        return pd.DataFrame(shared, self.found.index, names, copy=False)

    @property
    def steps(self) -> "pd.DataFrame":
        """By step: `status`, `hours`, `load_mw`, `loss_mw`, `limits_exceeded` and `message`."""
        return frame(step_rows(self), "time").set_axis(self.found.index)

    @property
    def limits(self) -> "pd.DataFrame":
        """The `hours` beyond each limit, the most first, with its `worst` value and that `time`."""
        return frame(limit_rows(self), None, LIMIT_COLUMNS)

    @property
    def statistics(self) -> "pd.DataFrame":
        """By quantity: `min`, the `mean` over time, `max`, `time_of_min` and `time_of_max`."""
        columns = with_label_columns(self.network, STATISTIC_COLUMNS)
        return frame(labelled(self.network, statistic_rows(self)), "quantity", columns)

    @property
    def energy_lost_mwh(self) -> float:
        """The losses in all branches, over the solved steps."""
        return self.found.energy_mwh(LOSS_MW)

    @property
    def energy_served_mwh(self) -> float:
        """What the loads draw, over the solved steps."""
        return self.found.energy_mwh(LOAD_MW)

    @property
    def hours_unsolved(self) -> float:
        """The time of the steps without a solution, which every other figure leaves out."""
        return float(self.found.hours[~self.found.is_solved].sum())

    @property
    def check(self) -> SeriesCheck:
        """`max_mismatch_pu` and `max_violation_pu`; None if no step is solved."""
        if not (exceedances := self.found.exceedances):
            return SeriesCheck(None, None)
        mismatch = np.nanmax(self.found.figures[:, MISMATCH_PU])
        return SeriesCheck(float(mismatch), float(exceedances.excess_pu.max(initial=0)))

    def to_dict(self) -> Record:
        return super().to_dict() | {
            "energy_lost_mwh": self.energy_lost_mwh,
            "energy_served_mwh": self.energy_served_mwh,
            "hours_unsolved": self.hours_unsolved,
            "steps": with_written_times(step_rows(self)),
            "values": {
                quantity.name: list(map(number, column.tolist()))
                for quantity, column in zip(self.quantities, self.found.values.T, strict=True)
            },
            "statistics": with_written_times(labelled(self.network, statistic_rows(self))),
            "limits": with_written_times(limit_rows(self)),
            "check": dict(vars(self.check)),
        }


def limit_rows(result: SeriesResult) -> list[Record]:
    if not (found := result.found.exceedances):
        return []
    order, every = np.lexsort((-found.excess_pu, -found.hours)), result.found.watch.places()
    places = [every[k] for k in order]
    columns = (
        [f"{limit.name}_{side}" for limit, side, _ in places],
        [element_name(result.network, limit.table, row) for limit, _, row in places],
        found.hours[order],
        found.value[order],
        found.bound[order],
        [limit.unit for limit, _, _ in places],
        result.found.index[found.step[order]],
    )
    return records(dict(zip(LIMIT_COLUMNS, columns, strict=True)))


def statistic_rows(result: SeriesResult) -> list[Record]:
    steps = np.flatnonzero(result.found.is_solved)
    if not len(steps):
        return []
    rows, hours, times = [], result.found.hours[steps], result.found.index[steps]
    for quantity, column in zip(result.quantities, result.found.values.T, strict=True):
        values = column[steps]
        # The first step that is equal to the extreme, but for rounding.
        rounding = ROUNDING_PU * quantity.scale(result.network)
        least = np.argmax(values <= values.min() + rounding)
        most = np.argmax(values >= values.max() - rounding)
        figures = values[least], np.average(values, weights=hours), values[most]
        cells = quantity.name, quantity.unit, *map(number, figures), times[least], times[most]
        rows.append(dict(zip(STATISTIC_COLUMNS, cells, strict=True)))
    return rows


def step_rows(result: SeriesResult) -> list[Record]:
    found = result.found
    verdicts, exceeded = found.step_verdicts(), found.figures[:, LIMITS_EXCEEDED].tolist()
    return records(
        {
            "time": found.index,
            "status": [each["status"] for each in verdicts],
            "hours": found.hours,
            "load_mw": found.figures[:, LOAD_MW],
            "loss_mw": found.figures[:, LOSS_MW],
            "limits_exceeded": [None if np.isnan(count) else int(count) for count in exceeded],
            "message": [each["message"] for each in verdicts],
        }
    )


def written_time(label: Any) -> int | float | str:
    """A step's label for JSON and reports: a number as it is, and a stamp in ISO 8601."""
    label = label.item() if isinstance(label, np.number) else label
    return label if isinstance(label, int | float) else str(label)


def with_written_times(rows: list[Record]) -> list[Record]:
    return [
        {
            name: written_time(cell) if name.startswith("time") else cell
            for name, cell in row.items()
        }
        for row in rows
    ]
