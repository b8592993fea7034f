"""What every method of bounding shares: the set-up, the physics check, and the result."""

import copy
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from gridbound.api.flow import flow_failure
from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.check import TOLERANCE_PU, Circuit, check_witnesses
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.quantities import parse_quantities
from gridbound.cases.network.slack import DistributedSlack
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.results.bounds import ATTAINED, SIDES, BoundsResult
from gridbound.results.result import (
    NOT_CONVERGED,
    SOLVED,
    AnyResult,
    Interrupted,
    Record,
    Stopwatch,
    records,
    some_of,
)
from gridbound.solvers.boundary.extremes import Extremes, unpack
from gridbound.solvers.boundary.landscape import Landscape
from gridbound.solvers.boundary.search import many_starts
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.response import CollapseError
from gridbound.solvers.powerflow.solve import solve_flow

DEFAULT_QUANTITIES = ("vm", "p", "q")


class Unsolvable(Exception):
    """Ends a method early, with the message for its result."""


class RangeProblem:
    def __init__(
        self,
        net: Network,
        box: Box | Ellipsoid,
        quantities: str | Iterable[str] | None,
        method: str,
        distributed_slack: DistributedSlack,
        workers: Workers,
        progress: Progress | None,
    ) -> None:
        require_network(net)
        self.watch = Stopwatch()
        self.net, self.method, self.warnings = net, method, list(net.warnings)
        self.box = UnitBox.of(net, box)
        self._ask(DEFAULT_QUANTITIES if quantities is None else quantities)
        self.batches = Batches.of_flows(len(net.buses), workers, progress)
        self.equations = FlowEquations.of(net, distributed_slack)

    def _ask(self, quantities: str | Iterable[str]) -> None:
        self.quantities = parse_quantities(self.net, quantities)
        self.scale = np.array([quantity.scale(self.net) for quantity in self.quantities])
        self.extremes = Extremes.none(2 * len(self.quantities))
        self._index = {quantity.name: k for k, quantity in enumerate(self.quantities)}

    @cached_property
    def flows(self) -> BatchFlow:
        base = solve_flow(self.equations)
        if base.flow.failure:
            raise Unsolvable(f"in the base case, {flow_failure(base.flow.failure)}")
        self.warnings += base.warnings
        self.batches.progress("Loading the power flow engine (compiled on first use)", 0, None)
        return BatchFlow(self.equations, base.flow.voltage)

    @cached_property
    def measures(self) -> Measures:
        measures = Measures(self.equations, self.quantities, self.flows.voltage)
        self.watch.built()
        return measures

    @cached_property
    def land(self) -> Landscape:
        return Landscape(self.flows, self.box, self.measures)

    def over(self, box: UnitBox) -> "RangeProblem":
        """The same problem over another box, sharing the engine, the clock and the warnings."""
        with suppress(Unsolvable):  # the other problem will meet it again, and report it
            _ = self.measures
        other = copy.copy(self)
        other.box, other.extremes = box, Extremes.none(2 * len(self.quantities))
        vars(other).pop("land", None)
        return other

    def of(self, quantities: Iterable[str]) -> "RangeProblem":
        """The same for other quantities."""
        other = self.over(self.box)
        vars(other).pop("measures", None)
        other._ask(quantities)
        return other

    def search(self, method: Callable[[Landscape, Batches, Extremes], None] = many_starts) -> None:
        method(self.land, self.batches, self.extremes)

    def target_of(self, quantity: str, side: str) -> int:
        return 2 * self._index[quantity] + SIDES.index(side)

    def name_target(self, target: int) -> str:
        return f"{SIDES[target % 2]} of {self.quantities[target // 2].name}"

    def attained(self, iterations: int | None = None) -> BoundsResult:
        """Solve each witness afresh from the base case, check its physics, and report that flow."""
        net, land, extremes, circuit = self.net, self.land, self.extremes, Circuit(self.net)

        def confirm(targets: Ints, witnesses: list[bytes]) -> tuple[Floats, Floats]:
            position, slack = unpack(witnesses), land.flows.equations.slack
            voltage, injection = land.solve(position), land.injections(position)
            mismatch = check_witnesses(net, circuit, voltage, injection, slack)
            return land.values(targets // 2, position, voltage), mismatch

        values, mismatch = np.empty((2, len(land.targets)))
        for targets, found in self.batches.map(
            "Checking the witnesses", confirm, land.targets, extremes.witnesses
        ):
            values[targets], mismatch[targets] = found
        if not mismatch.max() <= TOLERANCE_PU:
            worst = self.name_target(int(mismatch.argmax()))
            raise Unsolvable(
                f"the witness for the {worst} fails the physics check by {mismatch.max():.3g} pu"
            )
        for doubt, doubted in extremes.doubts.items():
            self.warnings.append(f"{doubt}: {some_of(map(self.name_target, doubted))}")
        low, high = np.sort(values.reshape(-1, 2)).T
        return self.result(
            BoundsResult,
            iterations=land.flow_count if iterations is None else iterations,
            max_mismatch_pu=float(mismatch.max()),
            _rows=self.rows(low, high, ATTAINED),
            _injections=self._injections,
        )

    def _injections(self, target: int) -> Complexes:
        voltage = self.land.solve(self.extremes.positions(np.array([target])))[0]
        return self.equations.power(voltage) * self.net.base_mva

    def rows_so_far(self) -> tuple[Record, ...]:
        """The extremes as the search has them, before the physics check."""
        height = self.extremes.height
        return self.rows(-height[::2], height[1::2], ATTAINED)

    def interrupted(self) -> Interrupted:
        """With the quantities that have both their bounds. They are searched in order."""
        count = int(np.isfinite(self.extremes.height).sum()) // 2
        parts: Record = {}
        if count:
            parts |= {"_rows": self.rows_so_far()[:count], "_injections": self._injections}
        kept = (
            f"{count:,} of {len(self.quantities):,} quantities have bounds so far, which may be "
            "narrow and have not had the physics check"
        )
        flows = self.land.flow_count if count else 0
        return Interrupted(self.result(BoundsResult, iterations=flows, **parts), kept)

    def rows(self, low: Floats, high: Floats, kind: str) -> tuple[Record, ...]:
        """From per unit and radians."""
        columns = {
            "quantity": [quantity.name for quantity in self.quantities],
            "base": self.measures.table(self.flows.voltage[None])[0] * self.scale,
            "min": low * self.scale,
            "max": high * self.scale,
            "unit": [quantity.unit for quantity in self.quantities],
            "kind": [kind] * len(low),
        }
        return tuple(records(columns))

    def failed(self, error: CollapseError | Unsolvable, kind: type[AnyResult]) -> AnyResult:
        message = str(error)
        if isinstance(error, CollapseError):
            change = error.change.sum() * self.net.base_mva
            message = (
                "no power flow was found for part of the box, which seems to reach past voltage "
                "collapse: towards injections that differ from the base case by "
                f"{change.real:+.4g} MW "
                f"and {change.imag:+.4g} MVAr in all, solutions end {error.reach:.1%} of the way. "
                "Try a smaller variation"
            )
        return self.result(kind, status=NOT_CONVERGED, message=message, iterations=0)

    def result(self, kind: type[AnyResult], status: str = SOLVED, **parts: Any) -> AnyResult:
        return kind(
            network=self.net,
            status=status,
            method=self.method,
            warnings=tuple(dict.fromkeys(self.warnings)),
            seconds=self.watch.read(),
            **parts,
        )
