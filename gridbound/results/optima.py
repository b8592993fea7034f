"""Optima with more to say: of convex models, with a gap, and over many states."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.cases.arrays import Internal
from gridbound.results.points import OpfResult
from gridbound.results.result import Record, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConvexResult(OpfResult):
    """The optimum of a DC model or a relaxation.

    `check` is of its own flows, not the AC equations.
    """

    formulation: str
    ac_mismatch_pu: float | None = None
    rank_one: bool | None = None

    def to_dict(self) -> Record:
        names = ("formulation", "ac_mismatch_pu", "rank_one")
        return super().to_dict() | {name: getattr(self, name) for name in names}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GapResult(OpfResult):
    """The best local optimum found. The global one lies between it and `lower_bound`.

    Attributes:
        lower_bound: No operating point has a lower objective.
        gap_percent: How far that lies below the objective, in percent of the objective.
        rank_one: Whether the SDP's matrix has rank one, before any tightening.
        relaxation: "sdp" or "soc", whichever gave the bound.
        target_percent: The gap that was asked for, if one was.
        target_met: Whether the gap is at most that; None without a target.
        timed_out: Whether the time limit ended the search.
        nodes: How many regions the search had, the whole one included.
    """

    lower_bound: float | None = None
    gap_percent: float | None = None
    rank_one: bool | None = None
    relaxation: str = "soc"
    target_percent: float | None = None
    target_met: bool | None = None
    timed_out: bool = False
    nodes: int = 1
    bound_rows: Internal[tuple[Record, ...]] = ()
    optimum_rows: Internal[tuple[Record, ...]] = ()

    @property
    def optima(self) -> "pd.DataFrame":
        """Each distinct `objective`, and the number of `starts` that reached it."""
        return frame(self.optimum_rows, None)

    @property
    def bound_history(self) -> "pd.DataFrame":
        """With a target, a row for each change of `lower_bound` or `objective`, and for the end.

        The other columns are `gap_percent`, and the `seconds`, `relaxations` and `nodes` so far.
        """
        return frame(self.bound_rows, None)

    def to_dict(self) -> Record:
        names = (
            *("lower_bound", "gap_percent", "rank_one", "relaxation"),
            *("target_percent", "target_met", "timed_out", "nodes"),
        )
        tables = {
            "optima": [dict(row) for row in self.optimum_rows],
            "bound_history": [dict(row) for row in self.bound_rows],
        }
        return super().to_dict() | {name: getattr(self, name) for name in names} | tables


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HedgedResult(OpfResult):
    """An optimum that serves further states. `premium` is what it costs above the ordinary one."""

    premium: float | None = None
    scenarios: int = 0

    def to_dict(self) -> Record:
        return super().to_dict() | {"premium": self.premium, "scenarios": self.scenarios}
