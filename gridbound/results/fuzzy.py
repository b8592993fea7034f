"""The result of bounding over fuzzy numbers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.cases.errors import InputError
from gridbound.results.bounds import SIDES, BoundsResult
from gridbound.results.result import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FuzzyResult(BoundsResult):
    """`bounds` and `witness` are those of the support, where alpha is 0."""

    _cuts: tuple[tuple[float, BoundsResult], ...] = ()

    @property
    def cuts(self) -> "pd.DataFrame":
        """`min` and `max` by quantity and alpha."""
        return self._table(self._cut_records(), None).set_index(["quantity", "alpha"])

    def cut(self, alpha: float) -> BoundsResult:
        """The result for one of the levels that were solved, with its own witnesses."""
        self._require_solved()
        for level, result in self._cuts:
            if abs(level - alpha) < 1e-9:
                return result
        raise InputError(
            f"alpha must be one of {', '.join(f'{level:g}' for level, _ in self._cuts)}"
        )

    def _cut_records(self) -> list[Record]:
        return [
            {"quantity": row["quantity"], "alpha": alpha}
            | {side: cut._rows[k][side] for side in SIDES}
            for k, row in enumerate(self._rows)
            for alpha, cut in self._cuts
        ]

    def to_dict(self, *, witness: bool = False) -> Record:
        return super().to_dict(witness=witness) | {"cuts": self._cut_records()}
