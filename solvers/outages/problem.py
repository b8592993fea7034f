"""What the search for a secure dispatch is given, and what it learns of each dispatch."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage, OutageLimits, after_outage
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.regulation import LIMITED
from gridbound.solvers.outages.cuts import Breach


class Dispatch(NamedTuple):
    """`net` has the set points of `point`."""

    net: Network
    point: OperatingPoint
    objective: float


@dataclass(frozen=True)
class OutageAssessment:
    """How an outage fares at one dispatch.

    Attributes:
        excess_pu: 0 if it is secured. Otherwise the largest excess of any limit, which is infinite
            without a flow; or, if there is a `slope`, the least sum of them after a redispatch.
        breaches: The excess of each of the worst limits.
        regulation: That of the flow. Where limited units have none, the Q that ideal ones lack
            shows the way to one.
        correction: The state that a redispatch reaches, if it needed one.
        slope: That of `excess_pu` by the set points, if no redispatch mends the outage.
        evidence: The judge's own record, which the search only carries.
    """

    excess_pu: float
    breaches: Mapping[Breach, float] = field(default_factory=dict)
    regulation: str = LIMITED
    correction: OperatingPoint | None = None
    slope: Floats | None = None
    evidence: Any = None

    @property
    def is_secured(self) -> bool:
        return self.excess_pu == 0


Assessments = Mapping[Outage, OutageAssessment]


class Judge(Protocol):
    """Exact flows after outages, at the set points of a network."""

    def assess(
        self, net: Network, outages: Iterable[Outage], known: Mapping[Outage, OperatingPoint] = ...
    ) -> Assessments:
        """`known` has corrections to try before any is sought."""

    def voltages(
        self, net: Network, outages: Iterable[Outage], regulation: str
    ) -> Mapping[Outage, Complexes]:
        """Of those that have a flow."""


@dataclass(frozen=True)
class OutageResponse:
    """What happens after an outage, and which limits then hold."""

    limits: OutageLimits
    regulation: str
    redispatch_mw: float | None

    def after(self, net: Network, outage: Outage) -> Network:
        """What an outage leaves, which must be something."""
        left = after_outage(self.limits.on(net), outage).net
        assert left is not None
        return left


@dataclass(frozen=True)
class SecurityProblem:
    objective: str
    response: OutageResponse
    judge: Judge
