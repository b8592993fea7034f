"""Array types, and the base class of immutable records that hold arrays."""

from typing import Annotated, Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

# The names are for the reader. NumPy's stubs cannot follow a dtype through arithmetic: they take
# 1j times a real array to be real.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

_Field = TypeVar("_Field")
Internal = Annotated[_Field, "internal"]
"""A field of a public class that other layers read, but that is not promised to users."""


class ReadOnly:
    """Base of frozen dataclasses whose arrays must not change either."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        ReadOnly.__post_init__(self)


def positions_of(wanted: Ints, among: Ints) -> Ints:
    """Where each wanted value stands in `among`; -1 if it is absent."""
    order = np.argsort(among, kind="stable")
    found = order[np.searchsorted(among, wanted, sorter=order).clip(max=len(among) - 1)]
    return np.where(among[found] == wanted, found, -1)
