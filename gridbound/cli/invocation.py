"""One run of the program: the command as it was typed, and the exit statuses."""

from contextvars import ContextVar

NO_SOLUTION, BAD_INPUT, INTERRUPTED = 1, 2, 130
COMMAND: ContextVar[str] = ContextVar("command", default="")  # for the report
