"""Solve weighted scenarios, and add up their moments and their violations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from gridbound.api.ranges.limits import LinearLimit
from gridbound.api.ranges.problem import RangeProblem, Unsolvable
from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.check import TOLERANCE_PU, Circuit, check_witnesses
from gridbound.cases.network.quantities import parse_quantities
from gridbound.results.result import Record
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.response import Response
from gridbound.solvers.probabilistic.scenarios import Plan


@dataclass(frozen=True)
class Watched:
    """The quantities that were `asked` for, then those with limits; all in their own units."""

    response: Response
    circuit: Circuit
    scale: Floats
    asked: int
    # For each side of each limit: its quantity, its way out, and the end of its room that way.
    column: Ints
    outward: Ints
    edge: Floats

    @property
    def base(self) -> Floats:
        return self.response.base * self.scale

    def solve(
        self, plan: Plan, start: Complexes | None, rows: Ints
    ) -> tuple[Floats, Floats, Floats, float]:
        """The asked changes, the weighted sums, the unsolved weights, and the worst mismatch."""
        response, equations = self.response, self.response.flows.equations
        position, weights = plan.deviations(rows), plan.weights[rows]
        injections = response.injections(position)
        flows = response.flows.solve(injections, start)
        if not flows.solved.all():
            return np.empty(0), np.empty(0), weights[~flows.solved], 0.0
        values = response.table(position, flows.voltage) * self.scale
        mismatch = check_witnesses(
            equations.net, self.circuit, flows.voltage, injections, equations.slack
        )
        change, beyond = values - self.base, values[:, self.column] * self.outward > self.edge
        sums = np.r_[weights @ change, weights @ change**2, weights @ beyond]
        return change[:, : self.asked].astype(np.float32), sums, np.empty(0), float(mismatch.max())


class Tally:
    """Scenarios are taken in order, and `done` of them are in."""

    def __init__(self, problem: RangeProblem, limits: list[LinearLimit], plan: Plan) -> None:
        net, names = problem.net, [quantity.name for quantity in problem.quantities]
        quantities = parse_quantities(net, [*names, *(limit.name for limit in limits)])
        measures = Measures(problem.equations, quantities, problem.flows.voltage)
        index = {quantity.name: k for k, quantity in enumerate(quantities)}
        sides = [(limit, side, bound) for limit in limits for side, bound in limit.sides()]
        outward = np.array([1 if side == "max" else -1 for _, side, _ in sides])
        self.watched = Watched(
            Response(problem.flows, problem.box, measures),
            Circuit(net),
            scale=np.array([quantity.scale(net) for quantity in quantities]),
            asked=len(names),
            column=np.array([index[limit.name] for limit, _, _ in sides], dtype=int),
            outward=outward,
            edge=outward * [end for _, _, end in sides]
            + [limit.tolerance for limit, _, _ in sides],
        )
        self._sides = [
            {"quantity": limit.name, "side": side, "limit": bound, "unit": limit.unit}
            for limit, side, bound in sides
        ]
        self._plan, self._batches = plan, problem.batches
        self._changes = np.empty((len(plan.weights), len(names)), dtype=np.float32)
        self._sums = np.zeros(2 * len(quantities) + len(sides))
        self.done, self.mismatch, self.lost = 0, 0.0, list[float]()

    def run(self, start: Complexes | None) -> None:
        watched, plan, count = self.watched, self._plan, len(self._changes)
        for rows, (change, sums, unsolved, mismatch) in self._batches.map(
            "Solving scenarios", lambda rows: watched.solve(plan, start, rows), range(count)
        ):
            self.lost += unsolved.tolist()
            if not mismatch <= TOLERANCE_PU:
                raise Unsolvable(f"a scenario fails the physics check by {mismatch:.3g} pu")
            if not self.lost:
                self._changes[rows], self.mismatch = change, max(self.mismatch, mismatch)
                self._sums, self.done = self._sums + sums, int(rows[-1]) + 1
        if self.lost:
            raise Unsolvable(
                f"no power flow was found for {len(self.lost)} of {count} scenarios, of weight "
                f"{sum(self.lost):.3g} in all"
            )

    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """Each watched quantity's mean and deviation, and each side's probability."""
        base, sums = self.watched.base, self._sums / self._plan.weights[: self.done].sum()
        first, second, chances = np.split(sums, [len(base), 2 * len(base)])
        return base + first, np.sqrt((second - first**2).clip(min=0)), chances

    def limits(self, as_normal: bool) -> tuple[Record, ...]:
        (mean, std, chances), w = self._moments(), self.watched
        if as_normal:
            chances = special.ndtr((mean[w.column] * w.outward - w.edge) / (std[w.column] + 1e-100))
        rows: list[Record] = [
            row | {"probability": chance}
            for row, chance in zip(self._sides, chances.clip(0, 1).tolist(), strict=True)
        ]
        return tuple(sorted(rows, key=lambda row: -row["probability"]))

    def statistics(self, levels: Sequence[float], as_normal: bool) -> Record:
        mean, std = (moment[: self.watched.asked] for moment in self._moments()[:2])
        if as_normal:
            ordered = mean + std * np.r_[np.nan, special.ndtri(levels), np.nan][:, None]
        else:
            ordered = self._order_statistics(levels)
        names = ("min", *(f"q{100 * level:02g}" for level in levels), "max")
        return {"mean": mean, "std": std} | dict(zip(names, ordered, strict=True))

    def _order_statistics(self, levels: Sequence[float]) -> Floats:
        weights = self._plan.weights[: self.done]
        shares = np.array(levels) * weights.sum() - 1e-12
        ordered = np.empty((len(levels) + 2, self.watched.asked))
        for column, changes in enumerate(self._changes[: self.done].T):
            order = np.argsort(changes)
            places = np.searchsorted(np.cumsum(weights[order]), shares).clip(max=len(order) - 1)
            ordered[:, column] = changes[order[np.r_[0, places, -1]]]
        return ordered + self.watched.base[: self.watched.asked]
