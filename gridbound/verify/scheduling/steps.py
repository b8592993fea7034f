"""One step of a series, held to that step's own loads and limits.

The optimum has been verified already, as that of whatever problem the solver was given. Here that
problem is not trusted: the point is tested on the network that the profiles give, with the storage
units as generators, and every figure of the step is worked out from the point.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.limits import BindingLimit
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.scheduling.horizon import Horizon
from gridbound.verify.objective import case_objective_fault, objective_fault, objective_value
from gridbound.verify.physics import Check, inspect_point, limit_fault, physics_fault
from gridbound.verify.status import Verdict, verdict


class Optimum(Protocol):
    """What is read of a verified optimum. Its `objective` is None unless it is solved."""

    @property
    def status(self) -> str: ...
    @property
    def message(self) -> str: ...
    @property
    def objective(self) -> float | None: ...
    @property
    def point(self) -> OperatingPoint: ...
    @property
    def check(self) -> Check: ...
    @property
    def prices(self) -> Complexes: ...
    @property
    def binding_limits(self) -> tuple[BindingLimit, ...]: ...


class StorageAnswer(NamedTuple):
    """Of each unit in one step: the power that it gives to its bus, and its energy afterwards."""

    p_mw: Floats
    energy_mwh: Floats


@dataclass(frozen=True)
class VerifiedStep:
    """Only a solved step has more than a verdict. `figures` are named as in the result.

    Prices, and the shadow prices of `binding`, are for one hour.
    """

    verdict: Verdict
    check: Check | None = None
    figures: Mapping[str, Floats | float] | None = None
    binding: tuple[BindingLimit, ...] = ()


def verify_alone(horizon: Horizon, step: int, found: Optimum) -> VerifiedStep:
    """For the optimum of `horizon.network_alone`, whose storage units have no energy to report."""
    if found.objective is None:
        return VerifiedStep({"status": found.status, "message": found.message})
    return _verified(horizon, step, found, found.point, 1.0, np.full(len(horizon.storage), np.nan))


def verify_together(
    horizon: Horizon, objective: float, states: Mapping[int, tuple[Optimum, StorageAnswer]]
) -> dict[int, VerifiedStep]:
    """For the solved states of one model, by step, and the value of that model's objective.

    The duals count each step by its weight in that objective, so the weights must be the hours.
    """
    hours, verified, total, steepest = horizon.profiles.hours, {}, 0.0, 0.0
    for step, (found, storage) in states.items():
        point = replace(found.point, generator_mva=np.r_[found.point.generator_mva, storage.p_mw])
        verified[step] = _verified(horizon, step, found, point, hours[step], storage.energy_mwh)
        total += hours[step] * (found.objective or 0)
        steepest = max(steepest, float(np.nanmax(abs(found.prices))) * horizon.net.base_mva)
    if fault := objective_fault(objective, total, steepest):
        return dict.fromkeys(states, VerifiedStep(verdict(fault)))
    return verified


def _verified(
    horizon: Horizon,
    step: int,
    found: Optimum,
    point: OperatingPoint,
    weight: float,
    energy_mwh: Floats,
) -> VerifiedStep:
    """The last generators of `point` are the storage units."""
    net, aim = horizon.network_alone(step), horizon.problem.objective
    seen = inspect_point(net, point)
    check = replace(seen.check, max_stationarity=found.check.max_stationarity)
    judged = verdict(
        physics_fault(check),
        limit_fault(check.violations),
        case_objective_fault(net, seen.point, aim, found.objective or 0),
    )
    if judged["message"]:
        return VerifiedStep(judged)
    count, on = len(horizon.net.generators), net.topology.bus_on
    outputs, storage = np.split(point.generator_mva, [count])
    unused = net.generators.p_max_mw[:count] - outputs.real
    figures: dict[str, Floats | float] = {
        "objective": horizon.profiles.hours[step] * objective_value(net, seen.point, aim),
        "load_mw": net.buses.load_mva(point.vm_pu).real[on].sum(),
        "loss_mw": objective_value(net, seen.point, "losses"),
        "curtailed_mw": unused[horizon.profiles.sets_generator].clip(min=0).sum(),
        "p_mw": outputs.real,
        "q_mvar": outputs.imag,
        "vm_pu": np.where(on, point.vm_pu, np.nan),
        "lmp": found.prices.real / weight,
        "storage_mw": storage.real,
        "storage_mwh": energy_mwh,
    }
    binding = (replace(b, shadow_price=b.shadow_price / weight) for b in found.binding_limits)
    return VerifiedStep(judged, check, figures, tuple(binding))
