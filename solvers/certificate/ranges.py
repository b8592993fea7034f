"""Certified ranges for a problem of the boundary load flow."""

from dataclasses import dataclass
from functools import partial

from gridbound.cases.network.network import element_name
from gridbound.cases.network.nodes import CONVERTER, joint_sources
from gridbound.cases.network.regulation import LIMITED
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.cut_boxes import scaled_set
from gridbound.cases.uncertainty.range_answers import OuterAnswer
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.boundary.linear import greatest_vertices, rectangular
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.certificate.prove import FRACTION_PRECISION, Prover, Tighten
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.response import Response


@dataclass(frozen=True)
class ProofAttempt:
    """Without an `answer`, `fraction` is the largest scale of the box that has a certificate.

    `obstacle` says why none was sought, if so.
    """

    answer: OuterAnswer | None
    fraction: float
    rounds: int
    precision: float = FRACTION_PRECISION  # of the fraction, relative
    obstacle: str = ""

    @property
    def failure(self) -> str:
        if self.obstacle:
            return f"no bound is proven, because {self.obstacle}"
        smaller = "no fraction of it has one"
        if self.fraction and self.precision > FRACTION_PRECISION:
            smaller = f"the fraction {self.fraction:g} of it has one, and a larger one may"
        elif self.fraction:
            smaller = f"the largest fraction of it that has one is {self.fraction:g}"
        return (
            "no certificate was found for this box, which does not mean that it is unsafe; "
            + smaller
        )


def prove_ranges(
    problem: RangeProblem,
    box: Box | Ellipsoid,
    tighten: Tighten | None = None,
    precision: float = FRACTION_PRECISION,
) -> ProofAttempt:
    """Without `tighten`, every bound is as tight as it can be made."""
    net, flows = problem.net, problem.flows
    if obstacle := _obstacle(problem.equations):
        return ProofAttempt(None, 0.0, 0, obstacle=obstacle)
    prover = Prover(flows, problem.box, problem.batches)
    found = prover.bounds(problem.measures, tighten)
    if found is None:
        fraction = prover.largest_fraction(
            lambda part: UnitBox.of(net, scaled_set(box, part)), precision
        )
        return ProofAttempt(None, fraction, prover.rounds, precision)
    rectangle = rectangular(net, box) if isinstance(box, Box) else box
    response = Response(flows, UnitBox.of(net, rectangle), problem.measures)
    vertices_of = partial(greatest_vertices, response, flows.voltage[None])
    answer = OuterAnswer(flows.voltage, *found, rectangle, vertices_of, problem.engine())
    return ProofAttempt(answer, 1.0, prover.rounds)


def _obstacle(equations: FlowEquations) -> str:
    """Tied buses must share their Q in fixed parts, and a curve makes those move with P."""
    if equations.regulation != LIMITED:
        return ""
    net, has_curve = equations.net, equations.net.generators.has_curve
    for sources in joint_sources(equations.nodes).values():
        for row in (source.generator for source in sources):
            if row != CONVERTER and has_curve[row]:
                return (
                    f"{element_name(net, 'generators', row)} has a capability curve and shares its "
                    "Q across a branch of zero impedance, which a certificate does not support "
                    "under limited regulation"
                )
    return ""
