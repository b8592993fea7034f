"""What the methods of bounding hand back, before the verifier has judged it.

Values are in per unit and radians, and positions are rows, as in `UnitBox`. Target 2k is the
minimum of quantity k, and 2k + 1 its maximum.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.limits import SIDES
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Quantity
from gridbound.cases.network.regulation import IDEAL, RUN_OUT
from gridbound.cases.network.slack import Slack
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid

# Two values of one extreme are the same within this, in pu, plus this share of the way from the
# base case. Searches stop short by less, and near collapse a flow's own error grows to about that.
SAME_EXTREME_PU = 1e-4
SAME_EXTREME_SHARE = 1e-3

FlowEngine = Callable[[Complexes, Floats | None], Complexes]
"""From rows of net injections, and the change of the generators' set points that is part of them,
to rows of voltages, which are NaN where none was found."""
BatchMap = Callable[..., Iterator[tuple[Ints, Any]]]
"""map(stage, work, items, *columns) gives each batch of the items with the outcome of its work."""


def extreme_tolerance(value: Any, base: Any) -> Any:
    return SAME_EXTREME_PU + SAME_EXTREME_SHARE * abs(value - base)


def name_target(quantities: Sequence[Quantity], target: int) -> str:
    return f"{SIDES[target % 2]} of {quantities[target // 2].name}"


def running_out_among(failures: Sequence[str]) -> str:
    """The end of a message about failed flows; empty unless the units ran out in some."""
    causes = [failure for failure in failures if RUN_OUT in failure]
    if not causes:
        return ""
    return f". Units run out in {len(causes)} of them; in the first, {causes[0]}"


def pack(positions: Floats) -> list[bytes]:
    """Most inputs sit at a bound, so the witnesses of a large network shrink tenfold."""
    return [zlib.compress(row.tobytes(), 1) for row in positions.astype(np.float32)]


def unpack(witnesses: Sequence[bytes]) -> Floats:
    return np.array([np.frombuffer(zlib.decompress(w), np.float32) for w in witnesses], dtype=float)


@dataclass(frozen=True)
class RangeQuestion:
    """What was asked: the range of these quantities as the injections move over this set."""

    net: Network
    uncertainty: Box | Ellipsoid
    quantities: Sequence[Quantity]
    slack: Slack
    regulation: str = IDEAL


@dataclass(frozen=True)
class AttainedAnswer:
    """The claim that a power flow in the set attains each value.

    Attributes:
        base_voltage: The solution at the network's own injections.
        values: By target.
        witnesses: The packed position of each target.
        voltages_at: Solves positions afresh; all the witnesses' voltages would not fit in memory.
    """

    base_voltage: Complexes
    values: Floats
    witnesses: Sequence[bytes]
    voltages_at: Callable[[Floats], Complexes]


@dataclass(frozen=True)
class OuterAnswer:
    """The claim that each quantity stays from `low` to `high`: truly, or in a linearisation.

    Attributes:
        base_voltage: The solution at the network's own injections.
        low: By quantity.
        high: By quantity.
        box: The box that was bounded. It is the one asked for, with each load that is given by S
            and power factor replaced by the rectangle of P and Q round it.
        vertices_of: For each of some quantities, the vertex of `box` at which the linearisation
            is greatest.
        solve: The engine.
    """

    base_voltage: Complexes
    low: Floats
    high: Floats
    box: Box | Ellipsoid
    vertices_of: Callable[[Ints], Floats]
    solve: FlowEngine


@dataclass(frozen=True)
class Oval:
    """An ellipsoid of positions, centre + factor·(unit ball). Its Ψ = factor·factorᵀ.

    The factor may be sparse, and Ψ singular.
    """

    centre: Floats
    factor: Any


@dataclass(frozen=True)
class ImageAnswer:
    """The image of a set under a linearised flow, offset + slope·position, in the users' units.

    Attributes:
        base_voltage: The solution at the network's own injections.
        quantities: Those asked for, and after them those that the limits need.
        offset: By quantity.
        slope: A row for each quantity.
        oval: The ellipsoid of least volume round the set, at whose centre it was linearised.
        ovals_used: Which ellipsoids the ranges are of: "least" for that one alone, "tight" for one
            that is tight for each range, and "some" for anything between.
        ranges: The low and the high end (rows) for each quantity that was asked for.
        limit_ranges: The same for each limit.
        samples: Positions at which to measure the error of the linearisation.
        ideal_base_voltage: The base case of ideal units, whose flow is the one that is linearised.
        solve: Their engine.
        voltages_at: The true flows at some positions; it raises an error where there is none.
    """

    base_voltage: Complexes
    quantities: Sequence[Quantity]
    offset: Floats
    slope: Floats
    oval: Oval
    ovals_used: str
    ranges: Floats
    limit_ranges: Floats
    samples: Floats
    ideal_base_voltage: Complexes
    solve: FlowEngine
    voltages_at: Callable[[Floats], Complexes]


@dataclass(frozen=True)
class ScenarioPlan:
    """Weighted scenarios of a distribution.

    Attributes:
        sampling: "all" of them, a random "sample", or the "points" of a point estimate.
        weights: By scenario.
        deviations: Gives the inputs of some scenarios, measured from their means.
    """

    sampling: str
    weights: Floats
    deviations: Callable[[Ints], Floats]


@dataclass(frozen=True)
class ScenarioAnswer:
    """Scenarios and the engine for their flows. `fitted_voltage` is a least-squares fit to all.

    `failures` takes what the engine takes, and says why each row without a flow has none.
    """

    base_voltage: Complexes
    plan: ScenarioPlan
    solve: FlowEngine
    failures: Callable[[Complexes, Floats | None], list[str]]
    fitted_voltage: Complexes | None = None


@dataclass(frozen=True)
class ExtremeOpinion:
    """A second method's witness for one target, unless it has a `failure`."""

    target: int
    position: Floats
    voltage: Complexes
    note: str = ""
    failure: str = ""
