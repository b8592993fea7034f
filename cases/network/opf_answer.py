"""What any method of optimal power flow hands back, before the verifier has judged it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint


@dataclass(frozen=True)
class OpfAnswer:
    """A claim, of which the verifier believes nothing.

    Attributes:
        net: The network with the final settings of the free taps and shifts.
        point: The voltages, outputs and flows.
        objective: The value that the method gives its point.
        prices: The multipliers of each bus's balances, per MW and, as imaginary parts, per MVAr.
            None only after a failure.
        multipliers: By the name of a limit's side, such as `vm_max`, what relaxing it by 1 pu or
            1 rad would gain, for each row of its table. A side that is absent has none.
        history: A row for each iteration.
        failure: Why the method gave up, if it did.
        is_rough: Whether it met only its looser tolerance for optimality.
        restart: The method's own record of where it ended, from which it can start again.
        misfit: Why it could not use the `restart` that it was given.
    """

    net: Network
    point: OperatingPoint
    objective: float
    prices: Complexes | None = None
    multipliers: Mapping[str, Floats] = field(default_factory=dict)
    history: tuple[dict[str, Any], ...] = ()
    failure: str = ""
    is_rough: bool = False
    restart: object = None
    misfit: str = ""
