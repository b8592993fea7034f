"""How long work says where it stands."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], None]
"""Called with the stage, the steps done, and their total if that is known."""


def no_progress(_stage: str, _done: int, _total: int | None) -> None:
    pass
