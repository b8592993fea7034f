"""Time stamps as people write them."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from gridbound.cases.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Place = Callable[[int], str]  # what messages call a row


def read_stamps(
    columns: Mapping[str, Any], rows: int, timezone: str | None, place: Place
) -> tuple["pd.Index", list[str]]:
    """The stamps in the order of the rows, and what was assumed in reading them."""
    import pandas as pd

    if not columns:
        return pd.RangeIndex(1, rows + 1, name="step"), []
    index = pd.Index(next(iter(columns.values())))
    if index.dtype == object:
        index = pd.to_datetime(index, format="ISO8601", errors="coerce").rename("time")
    if index.hasnans:
        raise InputError(f"{place(int(index.isna().argmax()))}: this is no time stamp")
    return index.tz_localize(timezone, ambiguous="infer") if timezone else index, []
