"""What both methods record, and how they end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.reduced_gradient.space import State

COUNTS_AS_VIOLATED_PU = 1e-6


@dataclass
class History:
    """`switches` and `flow_iterations` gather until the next row is written."""

    on_row: Callable[[dict[str, Any]], None]
    rows: list[dict[str, Any]] = field(default_factory=list)
    switches: list[str] = field(default_factory=list)
    flow_iterations: int = 0

    def counted(self, state: State) -> State:
        self.flow_iterations += state.flow_iterations
        return state

    def record(
        self,
        stage: str,
        cost: float,
        penalty: float,
        excess_pu: Floats,
        gradient: float,
        step: float,
    ) -> None:
        self.rows.append(
            {
                "iteration": len(self.rows),
                "stage": stage,
                "objective": cost,
                "penalty": penalty,
                "violations": int((excess_pu > COUNTS_AS_VIOLATED_PU).sum()),
                "infeasibility": float(np.max(excess_pu, initial=0)),
                "dual_infeasibility": gradient,
                "step": step,
                "switches": "; ".join(self.switches),
                "flow_iterations": self.flow_iterations,
            }
        )
        self.switches, self.flow_iterations = [], 0
        self.on_row(dict(self.rows[-1]))


@dataclass(frozen=True)
class Ending:
    """`multipliers` are those of g, and `gains` those of the limits by name."""

    state: State
    multipliers: Floats
    gains: dict[str, Floats]
    failure: str = ""
