"""What the solvers of transient stability hand back. The verifier believes none of it."""

from collections.abc import Iterable
from dataclasses import dataclass

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.dynamics.problem import SteadyStates

# A machine's state: δ in rad, and in pu Δω, E′q, E′d, Efd and Pm. A classical one has two.
ANGLE, SPEED, EQ, ED, FIELD, POWER = range(6)
CLASSICAL_STATES, ALL_STATES = 2, 6


@dataclass(frozen=True)
class Swings:
    """Trajectories through one contingency, each from its own steady state.

    Attributes:
        start: A row for each trajectory.
        time_s: The times of the steps, from 0 to the whole duration.
        states: By row, time, state and unit. NaN once synchronism is lost, and in all of a row
            that has no power flow.
    """

    start: SteadyStates
    time_s: Floats
    states: Floats


@dataclass(frozen=True)
class MarginWitnesses:
    """The evidence for the margins of some units in one contingency.

    `swings` has a row for each unit with its output moved by its margin, and then a row for each
    with it moved just further.
    """

    event: int
    units: Ints
    swings: Swings


@dataclass(frozen=True)
class MarginAnswer:
    """How one operating point stands its contingencies. Arrays are by contingency and unit.

    Attributes:
        swings: The point's own trajectory through each contingency.
        examined: Whose margins were sought.
        margin_pu: Those by bisection.
        estimate_pu: Those by the energy functions.
        witnesses: They are made as they are read, since all of them may not fit in memory.
    """

    swings: list[Swings]
    examined: Bools
    margin_pu: Floats
    estimate_pu: Floats
    witnesses: Iterable[MarginWitnesses]


@dataclass(frozen=True)
class Clearing:
    """The trajectory that follows if the fault is cleared at this time."""

    clear_s: float
    swings: Swings


@dataclass(frozen=True)
class ClearingAnswer:
    """The two sides of a critical clearing time. One is None if every time tried has the other."""

    stable: Clearing | None
    lost: Clearing | None
