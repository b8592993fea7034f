"""The errors that a user can cause, and the wording that messages share."""

import inspect
import warnings
from collections.abc import Collection, Iterable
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


class InputWarning(UserWarning):
    """Input that is valid, but probably not what was meant."""


class NoSolutionError(RuntimeError):
    """The numbers of a result were asked for, but the result is not solved."""


def warn_user(messages: Iterable[str]) -> None:
    """Issue each as a Python warning, at the line of the user's program that led here."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("gridbound."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=level)


def require_choice(what: str, choice: str, choices: Collection[str]) -> None:
    if choice not in choices:
        raise InputError(f"unknown {what} {choice!r}; choose from {', '.join(choices)}")


def require_at_least(what: str, count: int, least: int) -> None:
    if not isinstance(count, Integral) or count < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {count!r}")


def some_of(items: Iterable[object], most: int = 3) -> str:
    """The first few items for a message, and the count of the rest; empty if there are none."""
    names = [str(item) for item in items]
    if len(names) > most:
        names[most:] = [f"and {len(names) - most} more"]
    return "; ".join(names)


def either(names: Iterable[str]) -> str:
    """For a message: "a, b or c"."""
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last
