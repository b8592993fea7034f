"""The result of a cross-check."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.cases.arrays import Internal
from gridbound.results.result import Record, Result, frame

if TYPE_CHECKING:
    import pandas as pd

# The type of each column of `runs`; any cell may be empty. Checkpoints store these rows.
RUN_COLUMNS = {
    "case": str,
    "method": str,
    "status": str,
    "verdict": str,
    "objective": float | int,
    "objective_difference": float | int,
    "dispatch_difference_mw": float | int,
    "difference_pu": float | int,
    "price_difference": float | int,
    "kkt_residual": float | int,
    "seconds": float | int,
    "note": str,
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrosscheckResult(Result):
    """`agree` if, on every case, a second method confirms the reference and none contradicts it."""

    agree: bool
    run_rows: Internal[tuple[Record, ...]]

    @property
    def runs(self) -> "pd.DataFrame":
        """A row for each case and method: its `verdict`, and its differences from the reference."""
        return frame(self.run_rows, None)

    @property
    def passed(self) -> bool:
        return self.agree

    def to_dict(self) -> Record:
        return super().to_dict() | {
            "agree": self.agree,
            "runs": [dict(run) for run in self.run_rows],
        }
