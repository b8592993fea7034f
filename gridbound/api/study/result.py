"""The result of a study."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.results.bounds import BoundsResult
from gridbound.results.points import OpfResult
from gridbound.results.result import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StudyResult(BoundsResult):
    """Bounds round the optimum `opf`, for loads between the percentages `vary`.

    `choices` says what was searched and what was cross-checked.
    """

    opf: OpfResult
    vary: tuple[float, float]
    choices: tuple[str, ...] = ()
    _approximate: tuple[Record, ...] = ()
    _limits: tuple[Record, ...] = ()
    _runs: tuple[Record, ...] = ()
    _certified: tuple[Record, ...] = ()

    @property
    def certified(self) -> "pd.DataFrame":
        """The proven outer bounds; empty without a certificate. `bounds` has the attained ones."""
        return self._table(self._certified, "quantity", list(self._rows[0]) if self._rows else None)

    @property
    def approximate(self) -> "pd.DataFrame":
        """The linearised bounds by which a large network's search was chosen; else empty."""
        return self._table(
            self._approximate, "quantity", list(self._rows[0]) if self._rows else None
        )

    @property
    def limits(self) -> "pd.DataFrame":
        """Each operating limit as safe, violated or undecided, the tightest first."""
        return self._table(self._limits, None)

    @property
    def crosscheck(self) -> "pd.DataFrame":
        """The second opinions: on the optimum, the tightest extremes and the certificate."""
        return self._table(self._runs, None)

    @property
    def agree(self) -> bool:
        return self.solved and all(run["agree"] for run in self._runs)

    @property
    def passed(self) -> bool:
        return self.agree

    def to_dict(self, *, witness: bool = False) -> Record:
        attained = super().to_dict(witness=witness)
        return attained | {
            "bounds": attained["bounds"]
            + [dict(row) for row in self._certified + self._approximate],
            "vary": list(self.vary),
            "choices": list(self.choices),
            "opf": self.opf.to_dict(),
            "limits": [dict(row) for row in self._limits],
            "crosscheck": {"agree": self.agree, "runs": [dict(run) for run in self._runs]},
        }
