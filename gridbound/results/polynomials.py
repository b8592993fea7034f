"""The result of solving polynomial equations."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.results.display import display
from gridbound.verify.status import SOLVED, Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class PolynomialResult:
    """`x` is a root only if `solved`; otherwise `message` says why not.

    `residuals` has the two-norm of the lifted equations, at the start and after each step.
    """

    x: tuple[float, ...]
    solved: bool
    residuals: tuple[float, ...]
    message: str = ""

    def plot(self) -> "Figure":
        """The residuals by iteration."""
        return display().figure_of_residuals(self.residuals)


def polynomial_result(
    judged: Verdict, x: tuple[float, ...], residuals: tuple[float, ...]
) -> PolynomialResult:
    return PolynomialResult(x, judged["status"] == SOLVED, residuals, judged["message"])
