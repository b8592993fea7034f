"""The margin that each limit needs at one dispatch, from the nonlinear flows of the samples.

With z a limited quantity in per unit, signed so that it grows towards its limit, the margin is the
change of z from the forecast that only the allowed number of samples exceed. A sample without a
flow exceeds every margin. Only the greatest changes are kept, so memory follows risk·samples.

A unit's P changes by its share of its island's imbalance Δ. Its margin is kept per unit of share,
as that of ±Δ, and so is known for a unit that has no share yet.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.chance import NO_GENERATOR, RiskSide, Samples
from gridbound.cases.uncertainty.inputs import Inputs
from gridbound.cases.uncertainty.range_answers import ScenarioPlan
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.models.chance import ShareEffect
from gridbound.solvers.boundary.problem import RangeProblem, Unsolvable
from gridbound.solvers.chance.samples import allowed_beyond
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.response import Response
from gridbound.solvers.probabilistic.flows import deviation_box

STEP_PU = 1e-4  # of a unit's P in a central difference; flows are solved far more exactly
LEAST_DEVIATION_PU = 1e-6  # below this, a quantity's spread is the flows' own error


@dataclass(frozen=True)
class RiskProblem:
    """Each side may be broken with this risk. The samples are those that set the margins."""

    sides: Sequence[RiskSide]
    risk: float
    samples: Samples
    workers: Workers
    progress: Progress

    def flows_of(self, dispatch: Network, samples: Samples) -> RangeProblem:
        """It measures the limited quantities, and the P of every bus with a unit."""
        top, names = dispatch.topology, Names(dispatch)
        buses = np.unique(top.generator_at[top.generator_on]).tolist()
        quantities = [side.quantity for side in self.sides]
        quantities += [names.at_bus("p_gen", bus) for bus in buses]
        box, asked = deviation_box(samples.at(dispatch).distribution), [q.name for q in quantities]
        return RangeProblem(dispatch, box, asked, True, self.workers, self.progress)


@dataclass(frozen=True)
class _Reader:
    """What a worker needs. The two matrices give each side's z and Δ from the quantities."""

    response: Response
    plan: ScenarioPlan
    to_change: sparse.csr_array
    to_imbalance: sparse.csr_array
    kept: int

    def read(self, rows: Ints) -> tuple[Floats, Floats, int]:
        """The greatest changes of each side, the sums of z, Δ, z², z·Δ and Δ², and the lost."""
        response, position = self.response, self.plan.deviations(rows)
        flows = response.flows.solve(
            response.injections(position), None, response.generation(position)
        )
        solved = flows.solved
        moved = np.empty((len(response.base), 0))
        if solved.any():
            moved = (response.table(position[solved], flows.voltage[solved]) - response.base).T
        z, imbalance = self.to_change @ moved, self.to_imbalance @ moved
        terms = z, imbalance, z**2, z * imbalance, imbalance**2
        sums = np.array([term.sum(axis=1) for term in terms])
        # Single precision halves the memory, and is ample for a change from the forecast.
        return _greatest(z.astype(np.float32), self.kept), sums, int((~solved).sum())


class Margins:
    """What each side needs, and what it has, at one dispatch.

    Attributes:
        margin: By side; that of a unit's P is per unit of its share.
        weight: What each margin counts for: a unit's share, and otherwise 1.
        room: How far each side is from its limit at the forecast.

    Raises:
        Unsolvable: The forecast has no flow, or more samples have none than the risk allows.
    """

    def __init__(self, problem: RiskProblem, dispatch: Network, stage: str) -> None:
        self._problem, self._flows = problem, problem.flows_of(dispatch, problem.samples)
        sides, flows = problem.sides, self._flows
        self._response = Response(flows.flows, flows.box, flows.measures)
        self._column = np.array([flows.index[side.quantity.name] for side in sides], dtype=int)
        self._outward = np.array([side.outward for side in sides], dtype=float)
        unit = np.array([side.generator for side in sides], dtype=int)
        self._is_unit = unit != NO_GENERATOR
        set_point = dispatch.generators.p_mw[unit] / dispatch.base_mva
        value = np.where(self._is_unit, set_point, self._response.base[self._column])
        self.room = np.array([side.edge_pu(dispatch) for side in sides]) - self._outward * value
        self.weight = np.where(self._is_unit, flows.equations.slack.share[unit], 1.0)
        self.margin, self._moments = self._sampled(stage)

    def _sampled(self, stage: str) -> tuple[Floats, Floats]:
        samples, flows = self._problem.samples, self._flows
        allowed = allowed_beyond(len(samples), self._problem.risk)
        reader = _Reader(self._response, samples.plan, *self._matrices(), kept=allowed + 1)
        tails, sums, lost = list[Floats](), np.zeros((5, len(self.room))), 0
        for _, found in flows.batches.map(stage, reader.read, range(len(samples))):
            tail, own_sums, own_lost = found
            tails, sums, lost = [*tails, tail], sums + own_sums, lost + own_lost
            if lost > allowed:
                raise Unsolvable(
                    f"more than {allowed:,} of {len(samples):,} samples have no power flow, which "
                    "uses up the risk"
                )
            if sum(tail.shape[1] for tail in tails) > 2 * reader.kept:
                tails = [_greatest(np.hstack(tails), reader.kept)]
        margin = _greatest(np.hstack(tails), reader.kept - lost).min(axis=1)
        return margin.astype(float), sums / (len(samples) - lost)

    def _matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """An island's Δ is the change of P at the buses that share it."""
        net, quantities = self._flows.net, self._flows.quantities
        shares = self._flows.equations.slack.by_bus(net).sum(axis=1)
        bus, island = self._flows.measures.bus, net.topology.island
        sharing = np.flatnonzero([q.kind == "p_gen" and shares[q.bus] > 0 for q in quantities])
        by_island = sparse.csr_array(
            (np.ones(len(sharing)), (island[bus[sharing]], sharing)),
            shape=(island.max() + 1, len(quantities)),
        )
        to_imbalance = by_island[island[bus[self._column]]]
        own = sparse.eye_array(len(quantities), format="csr")[self._column]
        of_units = sparse.diags_array(np.where(self._is_unit, self._outward, 0))
        of_others = sparse.diags_array(np.where(self._is_unit, 0, self._outward))
        return sparse.csr_array(of_units @ to_imbalance + of_others @ own), to_imbalance

    def share_effects(self, chosen: Bools, can_share: Bools) -> dict[int, ShareEffect]:
        """How the margins of these sides follow the shares of these generators."""
        mean, imbalance, squares, products, imbalance_squares = self._moments
        variance = (squares - mean**2).clip(min=0)
        deviation = np.sqrt(variance)
        # A quantity that does not move yet has no shape to go by, and is taken as normal.
        kappa = np.full(len(mean), -special.ndtri(self._problem.risk))
        np.divide(self.margin - mean, deviation, kappa, where=deviation > LEAST_DEVIATION_PU)
        terms = np.c_[
            kappa.clip(min=0),
            variance,
            products - mean * imbalance,
            imbalance,
            (imbalance_squares - imbalance**2).clip(min=0),
        ]
        rows = np.flatnonzero(chosen & ~self._is_unit)
        slopes = self._outward[rows] * self._slopes(self._column[rows], can_share)
        return {
            k: ShareEffect(own, *terms[k].tolist())
            for k, own in zip(rows.tolist(), slopes.T, strict=True)
        }

    def _slopes(self, columns: Ints, can_share: Bools) -> Floats:
        """∂quantity/∂P for each generator (rows), by central differences at the forecast."""
        net = self._flows.net
        numbers, place = np.unique(net.generators.bus[can_share], return_inverse=True)
        outputs = Inputs.named(net, [f"p_gen:{number}" for number in numbers.tolist()])
        box = Box(outputs, outputs.nominal, outputs.nominal + net.base_mva, np.arange(len(numbers)))
        response = Response(self._flows.flows, UnitBox.of(net, box), self._flows.measures)
        steps = STEP_PU * np.eye(len(numbers))
        up, down = (response.table(x, response.solve(x))[:, columns] for x in (steps, -steps))
        slopes = np.zeros((len(can_share), len(columns)))
        slopes[can_share] = ((up - down) / (2 * STEP_PU))[place]
        return slopes


def _greatest(values: Floats, count: int) -> Floats:
    """Of each row, in no order."""
    if values.shape[1] <= count:
        return values
    return np.partition(values, -count, axis=1)[:, -count:]
