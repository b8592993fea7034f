"""How far quantities can move when the injections vary."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridbound.api.ranges.problem import RangeProblem, Unsolvable
from gridbound.cases.errors import InputError, require_at_least, require_choice
from gridbound.cases.network.network import Network
from gridbound.cases.network.slack import DistributedSlack
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.results.bounds import APPROXIMATE, CERTIFIED, BoundsResult
from gridbound.results.result import NOT_CONVERGED
from gridbound.solvers.boundary import comparators, search
from gridbound.solvers.certificate.prove import Prover
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.response import CollapseError, Response

METHODS = ("boundary", "allan", "linear", "monte-carlo", "ipopt", "certified")
DEFAULT_SAMPLES = 20_000  # as in the paper
IPOPT_TARGETS_PER_MODEL = 8


@dataclass(frozen=True)
class Method:
    """A method with its own options, which are refused where they would have no effect."""

    name: str
    single_start: bool
    samples: int | None
    seed: int

    def __post_init__(self) -> None:
        require_choice("method", self.name, METHODS)
        if self.single_start and self.name != "boundary":
            raise InputError(
                f"a single start is an option of the method 'boundary', not of {self.name!r}"
            )
        if (self.samples is not None or self.seed) and self.name != "monte-carlo":
            raise InputError(
                f"samples and a seed are options of the method 'monte-carlo', not of {self.name!r}"
            )
        require_at_least("samples", 1 if self.samples is None else self.samples, 1)
        require_at_least("the seed", self.seed, 0)

    def run(
        self, problem: RangeProblem, box: Box | Ellipsoid, core: Box | None = None
    ) -> BoundsResult:
        """`core` is where the linear method linearises, if not in the middle of the box."""
        if isinstance(box, Ellipsoid) and self.name != "ipopt":
            raise InputError(
                "over an ellipsoid, use the method 'ipopt' or gridbound.ellipsoid_bounds"
            )
        try:
            match self.name:
                case "boundary":
                    problem.search(search.single_start if self.single_start else search.many_starts)
                    return problem.attained()
                case "allan":
                    problem.search(comparators.allan)
                    return problem.attained()
                case "linear":
                    return linear(problem, core)
                case "monte-carlo":
                    return _monte_carlo(problem, self.samples or DEFAULT_SAMPLES, self.seed)
                case "certified" if isinstance(box, Box):
                    return certified(problem, box)
            return by_ipopt(problem)
        except (CollapseError, Unsolvable) as error:
            return problem.failed(error, BoundsResult)
        except KeyboardInterrupt:
            raise problem.interrupted() from None


def bounds(
    net: Network,
    uncertainty: Box | Ellipsoid,
    quantities: str | Iterable[str] | None = None,
    *,
    method: str = "boundary",
    single_start: bool = False,
    samples: int | None = None,
    seed: int = 0,
    distributed_slack: DistributedSlack = False,
    workers: Workers = None,
    progress: Progress | None = None,
) -> BoundsResult:
    """The least and the greatest value of each quantity over the power flows of a box.

    By default these are `vm`, `p` and `q`. Generators hold their voltages without reactive limits.
    `single_start` runs the boundary search exactly as published. `samples` and `seed` are for Monte
    Carlo.
    """
    chosen = Method(method, single_start, samples, seed)
    problem = RangeProblem(
        net, uncertainty, quantities, method, distributed_slack, workers, progress
    )
    return chosen.run(problem, uncertainty)


def linear(problem: RangeProblem, core: Box | None) -> BoundsResult:
    land, middle = problem.land, problem.box if core is None else UnitBox.of(problem.net, core)
    voltage = Response(land.flows, middle, land.measures).solve(np.full((1, middle.size), 0.5))
    low, high = comparators.linearised(
        Response(land.flows, land.box.linear(), land.measures), problem.batches, middle, voltage
    )
    return problem.result(BoundsResult, iterations=1, _rows=problem.rows(low, high, APPROXIMATE))


def _monte_carlo(problem: RangeProblem, samples: int, seed: int) -> BoundsResult:
    response = Response(problem.flows, problem.box, problem.measures)
    unsolved = comparators.monte_carlo(response, problem.batches, problem.extremes, samples, seed)
    if unsolved:
        raise Unsolvable(
            f"no power flow was found for {unsolved} of {samples} samples, so the box seems to "
            "reach past voltage collapse. Try a smaller variation"
        )
    return problem.attained(samples)


def by_ipopt(problem: RangeProblem) -> BoundsResult:
    from gridbound.api.ranges.by_ipopt import extremes_from_base

    land, iterations = problem.land, 0
    work = partial(extremes_from_base, land, problem.quantities)
    with replace(problem.batches, rows=IPOPT_TARGETS_PER_MODEL).in_processes() as batches:
        for targets, found in batches.map("Solving with Ipopt", work, land.targets):
            heights, witnesses, steps = found
            problem.extremes.offer(targets[: len(heights)], heights, witnesses)
            if len(heights) < len(targets):
                missed = problem.name_target(int(targets[len(heights)]))
                raise Unsolvable(f"Ipopt found no {missed} that a power flow confirms")
            iterations += steps
    return problem.attained(iterations)


def certified(problem: RangeProblem, box: Box) -> BoundsResult:
    prover = Prover(problem.flows, problem.box, problem.batches)
    if found := prover.bounds(problem.measures):
        rows = problem.rows(*found, CERTIFIED)
        return problem.result(
            BoundsResult, iterations=prover.rounds, certified_fraction=1.0, _rows=rows
        )
    fraction = prover.largest_fraction(lambda part: UnitBox.of(problem.net, box.scaled(part)))
    smaller = (
        f"the largest fraction of it that has one is {fraction:g}"
        if fraction
        else "no fraction of it has one"
    )
    message = (
        f"no certificate was found for this box, which does not mean that it is unsafe; {smaller}"
    )
    return problem.result(
        BoundsResult,
        status=NOT_CONVERGED,
        message=message,
        iterations=prover.rounds,
        certified_fraction=fraction,
    )
