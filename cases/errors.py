"""The errors that a user can cause."""

from collections.abc import Collection
from numbers import Integral


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class RowError(InputError):
    """A fault in one row of a network table, which a reader can trace to a line of its file."""

    def __init__(self, table: str, row: int, cause: str) -> None:
        super().__init__(table, row, cause)
        self.table, self.row, self.cause = table, row, cause

    def __str__(self) -> str:
        return f"{self.table} row {self.row + 1}: {self.cause}"


class NoSolutionError(RuntimeError):
    """The numbers of a result were asked for, but the result is not solved."""


def require_choice(what: str, choice: str, choices: Collection[str]) -> None:
    if choice not in choices:
        raise InputError(f"unknown {what} {choice!r}; choose from {', '.join(choices)}")


def require_at_least(what: str, count: int, least: int) -> None:
    if not isinstance(count, Integral) or count < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {count!r}")
