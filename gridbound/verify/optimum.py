"""The judgement of any method's answer to the optimal power flow of a network."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.errors import some_of
from gridbound.cases.network.limits import BindingLimit, Limit, LimitSide
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.opf_answer import OpfAnswer
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.units import one_per_unit
from gridbound.verify.kkt import EXACT_KKT, is_binding
from gridbound.verify.objective import objective_fault, objective_value
from gridbound.verify.optimality import admissible_multipliers, kkt_residual
from gridbound.verify.physics import Check, inspect_point, kind_of, limit_fault, physics_fault
from gridbound.verify.status import Verdict, verdict


@dataclass(frozen=True, eq=False, repr=False)
class VerifiedOptimum:
    """All that a result may say of an optimum. The `objective` is None unless it is solved.

    `states` are the blocks of a model that are states of a network, by name.
    """

    verdict: Verdict
    net: Network
    point: OperatingPoint
    check: Check
    objective: float | None
    prices: Complexes
    binding: tuple[BindingLimit, ...] = ()
    warnings: tuple[str, ...] = ()
    states: Mapping[str, "VerifiedOptimum"] = field(default_factory=dict)


def verify_optimum(
    given: Network,
    problem: OpfOptions,
    answer: OpfAnswer,
    soft_limits: Collection[str] = (),
) -> VerifiedOptimum:
    """Test the balances, the limits, the objective and the KKT conditions.

    `soft_limits` are those that the method's model prices rather than enforces. To exceed one
    is a warning; it still counts in the check.
    """
    net = _with_free_controls(given, problem, answer.net)

    def is_waived(limit: Limit, _side: str, _row: int) -> bool:
        return problem.waives(limit)

    seen = inspect_point(net, answer.point, is_waived, problem.limits(given).values())
    check = seen.check
    soft = [each for each in check.violations if kind_of(each) in soft_limits]
    hard = [each for each in check.violations if kind_of(each) not in soft_limits]
    unknown = np.full(len(net.buses), np.nan + 1j * np.nan)
    prices = (
        unknown if answer.prices is None else np.where(net.topology.bus_on, answer.prices, unknown)
    )
    if fault := gave_up(answer.failure, check, bool(answer.history)) or physics_fault(check):
        return VerifiedOptimum(verdict(fault), net, answer.point, check, None, prices)

    objective = objective_value(net, seen.point, problem.objective)
    enforced = [side for side in seen.sides if not problem.waives(side.limit)]
    multipliers = admissible_multipliers(enforced, answer.multipliers)
    residual = kkt_residual(net, problem, seen, prices, multipliers)
    check = replace(check, max_stationarity=residual.size)
    faults = [
        limit_fault(hard),
        _reference_fault(net, answer.point),
        objective_fault(answer.objective, objective, residual.steepness),
        residual.fault(answer.is_rough),
    ]
    if any(faults):
        return VerifiedOptimum(verdict(*faults), net, answer.point, check, None, prices)

    warnings = []
    if soft:
        warnings.append(
            f"voltage limits are soft, and are exceeded by up to {soft[0].excess_pu:.2g} pu: "
            f"{some_of(soft)}"
        )
    binding = by_price(binding_limits(net, enforced, multipliers))
    return VerifiedOptimum(
        verdict(),
        net,
        answer.point,
        check,
        objective,
        prices,
        binding,
        (*warnings, *remarks(check)),
    )


def gave_up(failure: str, check: Check, has_iterated: bool) -> str:
    """The solver's own account of its failure, with what is wrong at its last point."""
    if not (failure and has_iterated):
        return failure
    if not check.balanced:
        left = f"a mismatch of {check.max_mismatch_pu:.3g} pu at bus {check.worst_bus}"
    elif check.violations:
        left = f"limits exceeded: {some_of(check.violations)}"
    else:
        return failure
    return f"{failure}. Its last point has {left}"


def remarks(check: Check) -> Iterator[str]:
    """What the user of a solved optimum should still know."""
    if (check.max_stationarity or 0) > EXACT_KKT:
        yield (
            "the conditions for an optimum hold only to a looser tolerance, "
            f"{check.max_stationarity:.1g} of the objective's gradient, so prices are less exact"
        )
    if check.waived:
        yield f"limits that the model leaves out are exceeded: {some_of(check.waived)}"


def binding_limits(
    net: Network, sides: list[LimitSide], multipliers: Mapping[str, Floats]
) -> Iterator[BindingLimit]:
    for side in sides:
        if (multiplier := multipliers.get(side.name)) is None:
            continue
        limit = side.limit
        prices = multiplier / one_per_unit(net, limit.unit)
        for row in np.flatnonzero(is_binding(-side.excess_pu, multiplier)).tolist():
            element, price = element_name(net, limit.table, row), float(prices[row])
            yield BindingLimit(side.name, element, float(side.bound[row]), limit.unit, price)


def by_price(binding: Iterable[BindingLimit]) -> tuple[BindingLimit, ...]:
    return tuple(sorted(binding, key=lambda limit: -limit.shadow_price))


def _reference_fault(net: Network, point: OperatingPoint) -> str:
    turned = np.where(net.topology.reference, np.radians(point.va_deg - net.buses.va_deg), 0)
    if abs(turned).max() <= TOLERANCE_PU:
        return ""
    bus = element_name(net, "buses", int(abs(turned).argmax()))
    return f"the solver's point does not keep the angle of the reference, {bus}"


def _with_free_controls(given: Network, problem: OpfOptions, answered: Network) -> Network:
    """The user's network, with nothing of the solver's but the settings that it was to choose."""
    is_tap, is_shift = problem.tap_control(given).free, problem.shift_control(given).free
    if not (is_tap | is_shift).any():
        return given
    return given.edit(
        branches={
            "tap": np.where(is_tap, answered.branches.tap, given.branches.tap),
            "shift_deg": np.where(is_shift, answered.branches.shift_deg, given.branches.shift_deg),
        }
    )
