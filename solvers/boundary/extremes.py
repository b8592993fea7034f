"""The extremes found so far, each with the position that attains it."""

from dataclasses import dataclass, field

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.uncertainty.range_answers import unpack


@dataclass
class Extremes:
    """By target, as in `Iterates`. `doubts` maps a warning to the targets that it is about."""

    objective: Floats
    witnesses: list[bytes]
    doubts: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def none(cls, targets: int) -> "Extremes":
        return cls(np.full(targets, -np.inf), [b""] * targets)

    def offer(self, targets: Ints, objective: Floats, witnesses: list[bytes]) -> None:
        """Keep those that are better than what is known."""
        for row in np.flatnonzero(objective > self.objective[targets]).tolist():
            self.objective[targets[row]] = objective[row]
            self.witnesses[targets[row]] = witnesses[row]

    def doubt(self, warning: str, targets: Ints) -> None:
        if len(targets):
            self.doubts.setdefault(warning, []).extend(targets.tolist())

    def positions(self, targets: Ints) -> Floats:
        return unpack(self.witnesses_of(targets))

    def witnesses_of(self, targets: Ints) -> list[bytes]:
        return [self.witnesses[target] for target in targets]


def best_rows(table: Floats) -> tuple[Floats, Ints]:
    """For each target, its greatest objective in a table of quantities, and the row that has it."""
    rows = np.column_stack([table.argmin(axis=0), table.argmax(axis=0)])
    objective = table[rows, np.arange(table.shape[1])[:, None]] * [-1, 1]
    return objective.ravel(), rows.ravel()
