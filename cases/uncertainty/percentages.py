"""Ranges that are valid as written, but were probably meant otherwise: 0.8:1.2 for 80:120."""

from collections.abc import Sequence

from gridbound.cases.errors import some_of
from gridbound.cases.formats.table import Row

USUAL_VARY = (95, 105)  # of the loads, where a user states no uncertainty
# Nobody studies loads that never reach 5% of their values, and factors above 5 are as rare.
LARGEST_FACTOR = 5.0
# In MW, 0.8 to 1.2 is doubted only for an input whose own value is this many times greater.
FAR_BELOW = 5.0


def percentage_warnings(corners: Sequence[float]) -> tuple[str, ...]:
    """The doubt, if any, about these rising percentages of the network's values."""
    low, high = corners[0], corners[-1]
    if high <= 0:
        return ()
    if low == -high:
        # ±5 is a common deviation in percent, and ±0.05 the same as a fraction.
        mistake = "deviations"
        meant = [100 + corner * (100 if high < 1 else 1) for corner in corners]
    elif high <= LARGEST_FACTOR:
        mistake, meant = "fractions", [100 * corner for corner in corners]
    else:
        return ()
    return (
        f"the range {as_range(corners)} puts the injections between {low:g}% and {high:g}% of "
        f"their values; if these are {mistake}, write {as_range(meant)}",
    )


def as_range(corners: Sequence[float]) -> str:
    return ":".join(f"{corner:g}" for corner in corners)


def holds_fractions(cells: Sequence[tuple[Row, str]], nominal: float) -> bool:
    """Whether these cells, all of one input, look like factors of its value `nominal`."""
    written = [row.number(column, percent_of=100) for row, column in cells]
    if not 0 < max(written) <= LARGEST_FACTOR:
        return False
    if any(row.text(column).endswith("%") for row, column in cells):
        return all(row.text(column).endswith("%") for row, column in cells)
    return 0 < min(written) < 1 < max(written) < abs(nominal) / FAR_BELOW


def table_warnings(doubted: Sequence[Row]) -> tuple[str, ...]:
    """One warning for all the rows of a table that hold fractions."""
    if not doubted:
        return ()
    places = some_of(f"{row.place}, {row.text('quantity')}" for row in doubted)
    return (
        f"{doubted[0].table.name}: {places}: the values are a small part of the case's own; if "
        "they are fractions of it, write 0.8 as 80%",
    )
