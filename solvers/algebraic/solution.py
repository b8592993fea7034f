"""Move a solution and its multipliers between arrays and a Pyomo model.

Every multiplier is the rate at which the objective changes with its bound, as with Ipopt's AMPL
interface, whose suffix names are used here too.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Suffix, SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolutionStatus, SolverResults

from gridbound.cases.arrays import Floats
from gridbound.solvers.algebraic.compiled import memo_of
from gridbound.solvers.algebraic.program import Program


@dataclass(frozen=True)
class Solution:
    """`values` and the bound multipliers belong to `variables`; `duals` to `constraints`."""

    variables: list[Any]
    constraints: list[Any]
    objective: float
    values: Floats
    duals: Floats
    lower_duals: Floats
    upper_duals: Floats
    program: Program

    @classmethod
    def of(
        cls, program: Program, x: Floats, rows: Floats, lower: Floats, upper: Floats
    ) -> "Solution":
        """From Ipopt's own multipliers, which belong to the Lagrangian f + λ·g of a minimum."""
        compiled, sign = program.compiled, program.sign
        duals = np.zeros(len(compiled.constraints))
        duals[program.live] = -sign * rows
        return cls(
            variables=[compiled.variables[k] for k in np.flatnonzero(program.free).tolist()],
            constraints=compiled.constraints,
            objective=sign * program.objective(x),
            values=x,
            duals=duals,
            lower_duals=sign * lower,
            upper_duals=-sign * upper,
            program=program,
        )

    @classmethod
    def at_start(cls, program: Program) -> "Solution":
        zeros = np.zeros(len(program.start))
        return cls.of(program, program.start, np.zeros(len(program.live)), zeros, zeros)

    @property
    def max_violation(self) -> float:
        return float(self.program.violations(self.values).max(initial=0))

    def binding(self, tolerance: float) -> Iterator[tuple[Any, str, float, float]]:
        """(variable or constraint, "min" or "max", bound, gain per unit of relaxing it)."""
        program, bodies = self.program, self.program.bodies(self.values)
        for members, levels, side, bounds, gains in (
            (self.variables, self.values, "min", program.low, self.lower_duals),
            (self.variables, self.values, "max", program.high, -self.upper_duals),
            (self.constraints, bodies, "min", program.row_low, self.duals),
            (self.constraints, bodies, "max", program.row_high, -self.duals),
        ):
            gains = program.sign * gains
            slack = abs(levels - bounds) / np.maximum(1, abs(levels))
            # A barrier leaves slack × gain ≈ μ at every bound; it binds if the gain is the larger.
            for k in np.flatnonzero((slack <= tolerance) & (gains > np.maximum(slack, 1e-7))):
                yield members[k], side, float(bounds[k]), float(gains[k])

    def load(self, model: Any) -> None:
        """Set the variables, and fill whichever of the three suffixes the model imports."""
        StaleFlagManager.mark_all_as_stale()
        self._assign(self.values.tolist())
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for name, components, numbers in self._suffixes():
            suffix = model.component(name)
            if isinstance(suffix, Suffix) and suffix.import_enabled():
                suffix.clear()
                suffix.update(zip(components, numbers.tolist(), strict=True))
        memo_of(model).solution = self

    @contextmanager
    def tried(self) -> Iterator[None]:
        """Hold these values in the variables for a while: a failed solve must not spoil a start."""
        before = [variable.value for variable in self.variables]
        self._assign(self.values.tolist())
        try:
            yield
        finally:
            self._assign(before)

    def _assign(self, numbers: list[Any]) -> None:
        for variable, number in zip(self.variables, numbers, strict=True):
            variable.set_value(number, skip_validation=True)

    def attach(self, results: SolverResults) -> None:
        """Put the solution where `model.solutions.load_from(results)` will find it."""
        symbols, stored = SymbolMap(), results.solution.add()
        stored.status = SolutionStatus.unknown
        for name, components, numbers in [
            ("Value", self.variables, self.values),
            *self._suffixes(),
        ]:
            table = stored.constraint if components is self.constraints else stored.variable
            for component, number in zip(components, numbers.tolist(), strict=True):
                symbol = symbols.getSymbol(component, lambda labelled: labelled.name)
                table.setdefault(symbol, {})[name] = number
        results._smap = symbols

    def _suffixes(self) -> list[tuple[str, list[Any], Floats]]:
        return [
            ("dual", self.constraints, self.duals),
            ("ipopt_zL_out", self.variables, self.lower_duals),
            ("ipopt_zU_out", self.variables, self.upper_duals),
        ]


def starting_multipliers(model: Any, program: Program) -> dict[str, Floats]:
    """cyipopt's warm-start arguments: from the suffixes, or else from the last loaded solution."""
    compiled, last = program.compiled, memo_of(model).solution
    variables = [compiled.variables[k] for k in np.flatnonzero(program.free).tolist()]
    constraints = [compiled.constraints[k] for k in program.live.tolist()]
    found = False

    def collect(suffix: str, components: list[Any], owners: str, numbers: str) -> Floats:
        nonlocal found
        known: dict[int, float] = {}
        if last is not None:
            known.update(zip(map(id, getattr(last, owners)), getattr(last, numbers), strict=True))
        given = model.component(suffix)
        if isinstance(given, Suffix) and given.export_enabled():
            known.update((id(component), number) for component, number in given.items())
        found = found or bool(known)
        return program.sign * np.array([known.get(id(component), 0.0) for component in components])

    multipliers = {
        "lagrange": -collect("dual", constraints, "constraints", "duals"),
        "zl": collect("ipopt_zL_in", variables, "variables", "lower_duals"),
        "zu": -collect("ipopt_zU_in", variables, "variables", "upper_duals"),
    }
    return multipliers if found else {}
