"""The papers, from Python."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.papers import reproduction
from gridbound.papers.exhibit import Setting
from gridbound.report.notebook import content_html, stacked
from gridbound.results.result import Interrupted, Record, frame
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.verify.status import SOLVED

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

COLUMNS = ("paper", "exhibit", "item", "published", "ours", "verdict", "reason")


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionResult:
    """It is of no one network, so it is not a `Result`. Its entries are there even if it failed."""

    _found: reproduction.Reproduction
    status: str
    message: str = ""
    partial: bool = False

    @property
    def passed(self) -> bool:
        """Finished, and no entry is unexplained: exit status 0."""
        return self.status == SOLVED

    @property
    def entries(self) -> "pd.DataFrame":
        """A row for each published value, with ours, the verdict and the reason."""
        return frame(self.to_dict()["entries"], None, COLUMNS)

    def to_dict(self) -> Record:
        """The object that `--json` prints."""
        return self._found.to_dict()

    def plot(self) -> "Figure":
        """The figures of the report, one below the other."""
        return stacked(self._found.plots(), self)

    def _repr_html_(self) -> str:
        return content_html(self._found.content())

    def __repr__(self) -> str:
        return f"<ReproductionResult of {list(self._found.exhibits)}, {self.status}>"


def reproduce(
    papers: str | Iterable[str] | None = None,
    *,
    full: bool = False,
    workers: Workers = None,
    progress: Progress | None = None,
) -> ReproductionResult:
    """Rerun the papers' tables and figures, and judge each entry against what was published.

    Args:
        papers: "boundary", "ellipsoid", "two-stage", "security" or "kronecker", or several of
            them. By default all five.
        full: Whether to add the runs that take many minutes.
        workers: A number of workers or an executor, for the boxes and the seeds.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The entries. It has `passed` unless a run failed or an entry is unexplained.
    """
    names = [papers] if isinstance(papers, str) else list(papers or ())
    found = reproduction.reproduce(names, Setting(full, workers, progress or no_progress))
    result = ReproductionResult(found, **found.verdict)
    if found.partial:
        raise Interrupted(result, "the finished tables and figures are kept")
    return result
