"""The extremes found so far, each with the position that attains it."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from gridbound.cases.arrays import Floats, Ints


def pack(positions: Floats) -> list[bytes]:
    """Most inputs sit at a bound, so the witnesses of a large network shrink tenfold."""
    return [zlib.compress(row.tobytes(), 1) for row in positions.astype(np.float32)]


def unpack(witnesses: list[bytes]) -> Floats:
    return np.array([np.frombuffer(zlib.decompress(w), np.float32) for w in witnesses], dtype=float)


@dataclass
class Extremes:
    """By target, as in `Points`. `doubts` maps a warning to the targets that it is about."""

    height: Floats
    witnesses: list[bytes]
    doubts: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def none(cls, targets: int) -> "Extremes":
        return cls(np.full(targets, -np.inf), [b""] * targets)

    def offer(self, targets: Ints, heights: Floats, witnesses: list[bytes]) -> None:
        for row in np.flatnonzero(heights > self.height[targets]).tolist():
            self.height[targets[row]], self.witnesses[targets[row]] = heights[row], witnesses[row]

    def doubt(self, warning: str, targets: Ints) -> None:
        if len(targets):
            self.doubts.setdefault(warning, []).extend(targets.tolist())

    def positions(self, targets: Ints) -> Floats:
        return unpack(self.witnesses_of(targets))

    def witnesses_of(self, targets: Ints) -> list[bytes]:
        return [self.witnesses[target] for target in targets]


def highest_rows(table: Floats) -> tuple[Floats, Ints]:
    """For each target, its greatest height in a table of quantities, and the row that has it."""
    rows = np.column_stack([table.argmin(axis=0), table.argmax(axis=0)])
    heights = table[rows, np.arange(table.shape[1])[:, None]] * [-1, 1]
    return heights.ravel(), rows.ravel()
