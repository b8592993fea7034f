"""What both methods record, and how they end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.solvers.reduced_gradient.space import FlowState


@dataclass
class History:
    """`switches` and `flow_iterations` gather until the next row is written."""

    on_row: Callable[[dict[str, Any]], None]
    rows: list[dict[str, Any]] = field(default_factory=list)
    switches: list[str] = field(default_factory=list)
    flow_iterations: int = 0

    def flow(self, state: FlowState, z: Floats) -> FlowState:
        """`state.flow_at(z)`, with its iterations counted."""
        moved = state.flow_at(z)
        self.flow_iterations += moved.flow_iterations
        return moved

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
                "violations": int(np.count_nonzero(excess_pu > TOLERANCE_PU)),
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
    """The last state, with the multipliers λ of g and those of the limits' sides by name."""

    state: FlowState
    balance_multipliers: Floats
    limit_multipliers: dict[str, Floats]
    failure: str = ""
