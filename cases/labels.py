"""Labelled data: a dict, a Series or a DataFrame goes by its labels, and a list by position.

A Series that merely has pandas' default index, 0 to n − 1, has no labels of its own. It goes by
position too, unless those numbers are also the labels of the rows in another order.
"""

import re
import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from gridbound.cases.errors import InputError

BY_POSITION = "to go by position, give a list or use .to_numpy()"
_NAME_WITH_PLACE = re.compile(r"[a-z_]+:([\d#-]+)", re.ASCII)


@dataclass(frozen=True)
class Labels:
    """The keys of a dict, or one axis of a Series or DataFrame.

    Attributes:
        subject: What messages call the data.
        items: The labels, in order.
        is_default: Whether they are pandas' own count from 0.
        titles: The names of a pandas index's levels, as `set_index` leaves them.
    """

    subject: str
    items: list[Any]
    is_default: bool = False
    titles: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, given: Any, subject: str) -> "Labels | None":
        """Those of a dict or Series; None for a list or a single value."""
        if isinstance(given, Mapping):
            return cls(subject, list(given))
        if is_pandas(given, "Series"):
            return cls.of_axis(given.index, subject)
        if is_pandas(given, "DataFrame"):
            raise InputError(f"{subject}: this is a table; give one column")
        return None

    @classmethod
    def of_axis(cls, index: Any, subject: str) -> "Labels":
        items, titles = index.tolist(), tuple(name for name in index.names if name is not None)
        return cls(subject, items, items == list(range(len(items))) and not titles, titles)

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.subject}: {cause}")

    def positions(self) -> dict[Hashable, int]:
        """Where each label stands, under its `plain` form. None may be repeated."""
        found: dict[Hashable, int] = {}
        for position, label in enumerate(self.items):
            if found.setdefault(plain(label), position) != position:
                raise self.fault(f"the label {label!r} appears twice")
        return found

    def rows_among(self, known: Sequence[int], noun: str) -> list[int]:
        """The row of each label in a table whose rows are `known` by these numbers."""
        if self.is_default and len(self.items) == len(known):
            self.require_unambiguous(known)
            return list(range(len(known)))
        self.positions()
        row_of = {number: row for row, number in enumerate(known)}
        for label in self.items:
            if not _is_number(label) or label not in row_of:
                how = "number" if noun == "bus" else "row, counted from 1"
                raise self.fault(
                    f"there is no {noun} {label!r}; a dict or an index names each {noun} by its "
                    f"{how}; to go by position, give all {len(known)} values as a list"
                )
        return [row_of[label] for label in self.items]

    def require_unambiguous(self, keys: Sequence[Hashable]) -> None:
        """For a default index, which must not also be the keys in another order."""
        if set(keys) == set(self.items) and list(keys) != self.items:
            raise self.fault(
                f"the index 0 to {len(keys) - 1} may be labels or positions, which differ here; "
                f"to go by label, use .to_dict(); {BY_POSITION}"
            )

    def order_of(self, keys: Sequence[Hashable]) -> list[int]:
        """The position that belongs to each key. Every key needs a label, and every label a key."""
        if list(map(plain, self.items)) == list(keys):
            return list(range(len(keys)))
        positions, wanted = self.positions(), set(keys)
        for label in self.items:
            if plain(label) not in wanted:
                raise self.fault(f"the label {label!r} matches nothing; {BY_POSITION}")
        for key in keys:
            if key not in positions:
                raise self.fault(f"there is no value for {key!r}")
        return [positions[key] for key in keys]


def is_pandas(given: object, kind: str) -> bool:
    """Without importing pandas, which is slow to load: if it is absent, so are its objects."""
    return "pandas" in sys.modules and isinstance(given, getattr(sys.modules["pandas"], kind))


def plain(label: Any) -> Hashable:
    """A label as it is compared: the case and spacing of text do not matter."""
    return "".join(label.split()).lower() if isinstance(label, str) else label


def _is_number(label: object) -> bool:
    return isinstance(label, Real) and not isinstance(label, bool)


def values_of(given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return list(given.values())
    if is_pandas(given, "Series"):
        missing = sys.modules["pandas"].NA  # NumPy takes None for NaN, but not this
        return [None if value is missing else value for value in given]
    return list(given)


def taken(given: Any, order: Sequence[int]) -> list[Any]:
    """The values at these positions."""
    values = values_of(given)
    return [values[position] for position in order]


def by_name(given: Any, subject: str) -> dict[Any, Any]:
    """A dict or Series as a dict in which no name is repeated; None gives an empty one."""
    if given is None:
        return {}
    labels = Labels.of(given, subject)
    if labels is None:
        raise InputError(f"{subject} must be a dict or a Series, not {type(given).__name__}")
    labels.positions()
    return dict(zip(labels.items, values_of(given), strict=True))


def common_order(axes: Sequence[Labels], keys: Any = ()) -> list[list[int]]:
    """For several axes of labelled data, the positions that bring each into one order.

    That is the order of `keys`, such as "p_load:14", for an axis that is labelled by the keys, by
    their buses, or as the keys themselves are. Axes with other labels, such as times or the user's
    own names, follow the first of them.
    """
    labels_of_keys = Labels.of(keys, "")
    shared = list(map(plain, labels_of_keys.items)) if labels_of_keys else []
    names = [plain(key) for key in values_of(keys)]
    buses = [_bus_of(name) for name in names]
    if None in buses:
        buses = []
    orders, first_of_kind = [], dict[bool, list[Hashable]]()
    for axis in axes:
        own = list(map(plain, axis.items))
        if shared and set(own) == set(shared):
            wanted = shared
        elif axis.is_default:
            axis.require_unambiguous(names)
            axis.require_unambiguous(buses)
            wanted = first_of_kind.setdefault(_counts_from_zero(own), own)
        elif names and (_refers_to(own, names) or any(map(_names_a_place, own))):
            wanted = names
        elif _refers_to(own, buses):
            wanted = list(buses)
        else:
            # A default index, sorted or not, says nothing about data with labels of their own.
            wanted = first_of_kind.setdefault(_counts_from_zero(own), own)
        orders.append(axis.order_of(wanted))
    return orders


def _counts_from_zero(labels: Sequence[Hashable]) -> bool:
    return set(labels) == set(range(len(labels)))


def _refers_to(labels: Sequence[Hashable], keys: Sequence[Hashable]) -> bool:
    """Whether any label is a key. A shuffled default index may meet some by chance."""
    if _counts_from_zero(labels):
        return set(labels) == set(keys)
    return bool(set(labels) & set(keys))


def _names_a_place(label: Hashable) -> bool:
    return isinstance(label, str) and _NAME_WITH_PLACE.fullmatch(label) is not None


def _bus_of(key: Hashable) -> int | None:
    match = _NAME_WITH_PLACE.fullmatch(key) if isinstance(key, str) else None
    return int(match[1]) if match and match[1].isdigit() else None


def aligned_columns(
    source: Mapping[Any, Any], key_names: Sequence[str], subject: str
) -> dict[Any, list[Any]]:
    """The columns of a dict as lists, with the labelled ones in one order.

    The first of `key_names` that is a column names the rows.
    """
    columns = {name: values_of(column) for name, column in source.items()}
    axes = {name: Labels.of(column, f"{subject}: {name}") for name, column in source.items()}
    labelled = {name: axis for name, axis in axes.items() if axis is not None}
    keys = (source[name] for wanted in key_names for name in source if plain(name) == wanted)
    orders = common_order(list(labelled.values()), next(keys, ()) if labelled else ())
    for name, order in zip(labelled, orders, strict=True):
        columns[name] = taken(columns[name], order)
    return columns
