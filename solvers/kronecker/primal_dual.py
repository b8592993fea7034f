"""The unknowns of the interior-point method, with the symbols of `kkt.py`."""

from dataclasses import dataclass

from gridbound.cases.arrays import Floats
from gridbound.solvers.linalg.vectors import dot


@dataclass(frozen=True)
class PrimalDual:
    """An iterate, or a step. `primal` is w: x followed by the slacks."""

    primal: Floats
    rho: Floats
    z: Floats
    mu: Floats

    def advanced(
        self, step: "PrimalDual", primal_length: float, rho_length: float, mu_length: float
    ) -> "PrimalDual":
        return PrimalDual(
            self.primal + primal_length * step.primal,
            self.rho + rho_length * step.rho,
            self.z + primal_length * step.z,
            self.mu + mu_length * step.mu,
        )

    def relative_move(self, step: "PrimalDual") -> float:
        """The most that the step changes a variable or a slack, relative to 1 + its size."""
        return float((abs(step.primal) / (1 + abs(self.primal))).max(initial=0))

    @property
    def gap(self) -> float:
        """The duality gap."""
        return float(dot(self.z, self.mu))

    @property
    def barrier(self) -> float:
        """The γ that this point stands at: the mean of μ∘z."""
        return self.gap / max(len(self.z), 1)
