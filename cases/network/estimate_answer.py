"""What a state estimator is asked, and what it hands back before the verifier has judged it."""

from dataclasses import dataclass

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.network.measurements import Measurement
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint

# What a measurement may turn out to be.
USED, CRITICAL, BAD, SUSPECT = "used", "critical", "bad", "suspect"

# With its neighbours' voltages fixed by phasors, a zero injection can no longer be exact. It then
# counts as a measurement a hundred times finer than SCADA's.
PSEUDO_SIGMA_PU = 1e-4


@dataclass(frozen=True)
class EstimationProblem:
    """The buses marked in `zero_injection` are known to inject exactly nothing."""

    net: Network
    measurements: list[Measurement]
    zero_injection: Bools


@dataclass(frozen=True)
class Removal:
    """A `row` that was removed as bad, and the `twins` in which the error may as well be."""

    row: int
    normalised_residual: float
    twins: tuple[int, ...]


@dataclass(frozen=True)
class OptimalFit:
    """The weighted least squares of the measurements that were not removed.

    Attributes:
        voltage: Where it is least.
        chi_square: Its value there.
        leverage: For each measurement, the share of its error that the estimate follows.
        deviations: Those of each bus's magnitude in pu, and of its angle in radians.
    """

    voltage: Complexes
    chi_square: float
    leverage: Floats
    deviations: tuple[Floats, Floats]


@dataclass(frozen=True)
class EstimateAnswer:
    """A claim, of which the verifier believes nothing that it can recompute.

    Attributes:
        net: The network with the injections that the estimate implies.
        point: The estimated voltages, with their outputs and flows.
        residual_norms: At the start and after each iteration.
        fit: The fit by which the data were tested; None after a failure.
        removals: In their order.
        from_phasors: For an estimate in two stages, the buses whose voltages come from phasors
            alone. Otherwise it is None, and the point is that of the `fit`.
        unobservable: The numbers of the buses that the measurements do not determine.
        failure: Why the estimator gave up, if it did.
    """

    net: Network
    point: OperatingPoint
    residual_norms: tuple[float, ...]
    fit: OptimalFit | None = None
    removals: tuple[Removal, ...] = ()
    from_phasors: Bools | None = None
    unobservable: tuple[int, ...] = ()
    failure: str = ""
