"""Keep storage from charging and discharging at once.

The smooth model allows it, and it pays wherever energy has a price of zero or less, since the
losses destroy energy. An exact cure takes a binary variable for each unit and step. Instead, a unit
that does both is held to the direction in which its energy moved, and the model is solved again.
Its path of energy thereby stays possible, and the first objective bounds what is given up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.models.blocks.base import Model

# An interior point leaves a little of both. This much is well within what the verifier allows.
LEAST_WASTE_PU = TOLERANCE_PU / 2


class Attempted(Protocol):
    @property
    def objective(self) -> float | None:
        """None unless it is solved, and then the model's variables hold the optimum."""


Found = TypeVar("Found", bound=Attempted)


@dataclass(frozen=True)
class OneWayOptimum(Generic[Found]):
    """The outcome of each round, and the steps in which some unit is held to one direction."""

    rounds: list[Found]
    held_steps: list[int]


def solve_one_way(model: Model, solve: Callable[[], Found]) -> OneWayOptimum[Found]:
    """Each round holds a further unit in some step, so the rounds come to an end."""
    rounds, held = [solve()], set[int]()
    while rounds[-1].objective is not None and (steps := _hold_directions(model)):
        held |= steps
        rounds.append(solve())
    return OneWayOptimum(rounds, sorted(held))


def _hold_directions(model: Model) -> set[int]:
    """Close one direction of each unit that wastes power by using both. Returns those steps."""
    storage, steps = model.horizon.storage, set()
    for (step, unit), charge in model.charge.items():
        discharge = model.discharge[step, unit]
        stored = storage.charge_efficiency[unit - 1]
        spent = 1 / storage.discharge_efficiency[unit - 1]
        if min(charge.value, discharge.value) * (spent - stored) > LEAST_WASTE_PU:
            is_filling = stored * charge.value > spent * discharge.value
            (discharge if is_filling else charge).fix(0.0)
            steps.add(step)
    return steps
