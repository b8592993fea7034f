"""Every method of optimal power flow, declared once. Each is loaded when it is first used."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from gridbound.cases.network.limits import LIMITS, Limit
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_answer import OpfAnswer
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.results.result import Record, Stopwatch


@dataclass(frozen=True, eq=False, repr=False)
class OpfRequest:
    """What a method is given. It calls `watch.built()` once it is ready to iterate.

    `restart` is that of an earlier answer of the same method.
    """

    net: Network
    problem: OpfOptions
    formulation: str
    options: Mapping[str, Any] | None
    watch: Stopwatch
    on_row: Callable[[Record], None]
    restart: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class OpfMethod:
    """A way to find a local optimum.

    Attributes:
        name: What users write.
        answer: Runs it.
        formulations: The coordinates that it can work in; the first is its default.
        limits: Gives the names of the limits that it states. Any other is warned of, and must
            hold all the same.
        iteration_option: The option that caps its iterations.
        soft_limits: Those of its limits that it prices rather than enforces.
        cost_tolerance: For a rough method, the relative error within which its cost agrees.
        most_buses: The size above which a cross-check skips it as slow.
        has_warm_start: Whether it can start from an earlier result.
    """

    name: str
    answer: Callable[[OpfRequest], OpfAnswer]
    formulations: tuple[str, ...]
    limits: Callable[[], Collection[str]]
    iteration_option: str = "max_iterations"
    soft_limits: tuple[str, ...] = ()
    cost_tolerance: float | None = None
    most_buses: int | None = None
    has_warm_start: bool = False

    def lacks(self, net: Network) -> list[Limit]:
        """The kinds of limit that this network has and the method does not state."""
        stated = self.limits()
        return [
            limit
            for name, limit in LIMITS.items()
            if name not in stated and limit.applies(net).any()
        ]


def _by_ipopt(request: OpfRequest) -> OpfAnswer:
    from gridbound.solvers.ipopt_opf import opf as ipopt

    model = ipopt.build(request.net, request.problem, request.formulation)
    request.watch.built()
    answer, compile_seconds = ipopt.solve(model, request.options, request.on_row)
    request.watch.add_to_build(compile_seconds)
    return answer


def _limits_of_the_model() -> Collection[str]:
    from gridbound.models.limit_map import stated_limits

    return stated_limits()


def _by_kronecker(request: OpfRequest) -> OpfAnswer:
    from gridbound.solvers.kronecker import opf as kronecker

    program = kronecker.build(request.net, request.problem)
    request.watch.built()
    return kronecker.solve(
        program, request.options, lambda step: request.on_row(step._asdict()), request.restart
    )


def _limits_of_kronecker() -> Collection[str]:
    from gridbound.solvers.kronecker.opf import STATED_LIMITS

    return STATED_LIMITS


def _limits_in_reduced_space(method: str) -> Collection[str]:
    from gridbound.solvers.reduced_gradient.opf import STATED_LIMITS, TWO_STAGE_LIMITS

    return TWO_STAGE_LIMITS if method == "two-stage" else STATED_LIMITS


def _in_reduced_space(method: str, request: OpfRequest) -> OpfAnswer:
    from gridbound.solvers.reduced_gradient import opf as reduced_gradient

    problem = reduced_gradient.PolarProblem(request.net, request.problem)
    request.watch.built()
    return reduced_gradient.solve(problem, method, request.options, request.on_row)


_DECLARED = (
    OpfMethod(
        name="ipopt",
        answer=_by_ipopt,
        formulations=("polar", "rectangular"),
        limits=_limits_of_the_model,
        iteration_option="max_iter",
    ),
    OpfMethod(
        name="kronecker",
        answer=_by_kronecker,
        formulations=("rectangular",),
        limits=_limits_of_kronecker,
        has_warm_start=True,
    ),
    OpfMethod(
        name="reduced-gradient",
        answer=partial(_in_reduced_space, "reduced-gradient"),
        formulations=("polar",),
        limits=partial(_limits_in_reduced_space, "reduced-gradient"),
        most_buses=3000,
    ),
    OpfMethod(
        name="two-stage",
        answer=partial(_in_reduced_space, "two-stage"),
        formulations=("polar",),
        limits=partial(_limits_in_reduced_space, "two-stage"),
        soft_limits=("vm",),
        cost_tolerance=5e-3,
        most_buses=300,
    ),
)
METHODS = {method.name: method for method in _DECLARED}
