"""How a result reaches its figures and its HTML, which a higher layer makes.

Results only state what they need. The package's `__init__`, which stands above every layer,
connects the report to them.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Display(Protocol):
    def figure_of(self, result: Any) -> "Figure": ...

    def figure_of_residuals(self, residuals: Sequence[float]) -> "Figure": ...

    def html_of(self, result: Any) -> str: ...


_load: Callable[[], Display]


def connect_display(load: Callable[[], Display]) -> None:
    """`load` is called only when a result is shown, so it may import slow libraries."""
    global _load
    _load = load


def display() -> Display:
    return _load()
