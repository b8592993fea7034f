"""The judgement of our values against a paper's.

The caller says beforehand whether the two can be compared, by calling `claim` or `figure` if they
can, and `other_data` if they cannot. The outcome never moves an entry from one kind to the other.
A difference is excused only by a `Reason` whose own test passes.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from gridbound.cases.errors import some_of
from gridbound.verify.status import Verdict, verdict

MATCHES, DIFFERS, UNEXPLAINED = "matches", "differs", "unexplained"
OTHER_DATA, NOT_RUN = "other data", "not run"
Value = float | str | None


@dataclass(frozen=True)
class Entry:
    """One published value or statement, beside ours."""

    item: str
    published: Value
    ours: Value
    verdict: str
    reason: str = ""


@dataclass(frozen=True)
class Reason:
    """Why our value might differ. `holds` tests that, and is called only if it does differ."""

    text: str
    holds: Callable[[], bool]


def claim(item: str, published: Value, ours: Value, holds: bool, *reasons: Reason) -> Entry:
    """A statement that our run can confirm. Failing that, the first reason that holds counts."""
    if holds:
        return Entry(item, published, ours, MATCHES)
    for reason in reasons:
        if reason.holds():
            return Entry(item, published, ours, DIFFERS, reason.text)
    refuted = "; ".join(f"it is not so that {reason.text}" for reason in reasons)
    return Entry(item, published, ours, UNEXPLAINED, refuted)


def figure(item: str, published: float, ours: float, tolerance: float, *reasons: Reason) -> Entry:
    """A number that ours should equal."""
    if not math.isfinite(ours):
        return failed_run(item, published, f"our run gave {ours}")
    ours = ours if isinstance(ours, int) else float(ours)
    return claim(item, published, ours, abs(ours - published) <= tolerance, *reasons)


def other_data(item: str, published: Value, ours: Value, why: str, fault: str = "") -> Entry:
    """What cannot be compared, and so never matches. A `fault` of our own run still fails it."""
    if ours is None or (isinstance(ours, float) and not math.isfinite(ours)):
        return failed_run(item, published, fault or f"our run gave {ours}")
    if fault:
        return Entry(item, published, ours, UNEXPLAINED, fault)
    return Entry(item, published, ours, OTHER_DATA, why)


def not_run(item: str, published: Value, needs: str) -> Entry:
    return Entry(item, published, None, NOT_RUN, needs)


def failed_run(item: str, published: Value, fault: str) -> Entry:
    return Entry(item, published, None, UNEXPLAINED, fault)


def verify_entries(entries: Iterable[Entry], is_partial: bool) -> Verdict:
    """`solved` if the run was finished and no entry is unexplained."""
    if is_partial:
        return verdict("the run was interrupted")
    if unexplained := some_of(entry.item for entry in entries if entry.verdict == UNEXPLAINED):
        return verdict(f"a run failed, or an entry differs without a known reason: {unexplained}")
    return verdict()
