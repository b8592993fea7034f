"""Optimal power flows of many steps, tied together by storage and ramps, as named blocks.

Step t lasts h[t] hours, and begins Δ[t] hours after the one before it.

    minimise   Σ h[t]·objective of step[t]
    such that  p_injection of step[t] = Σ (discharge − charge), over the storage at each bus
               energy[t] = energy[t − 1] + h[t]·(η_charge·charge − discharge/η_discharge)
               0 ≤ charge, discharge ≤ power,   0 ≤ energy ≤ capacity,   energy[last] ≥ final
               −down·Δ[t] ≤ p_gen of step[t] − p_gen of step[t − 1] ≤ up·Δ[t]

That a unit may not charge and discharge at once is no smooth constraint, and is not stated here.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from gridbound.cases.arrays import ReadOnly
from gridbound.cases.errors import require_choice, warn_user
from gridbound.cases.formats.table import Source
from gridbound.cases.network.network import Network
from gridbound.cases.scheduling.horizon import Horizon, Window
from gridbound.models import optimal_flow
from gridbound.models.blocks.base import Block, Model, add_blocks, by_row, constraints

OF_A_STEP = tuple(block.__name__ for block in optimal_flow.BLOCKS)


@dataclass(frozen=True)
class StepSettings(ReadOnly):
    """The arguments with which `opf` builds every step."""

    formulation: str
    sites: list[int]
    omit: list[str]
    replace: dict[str, Block]


def steps(model: Model) -> None:
    """`step[t]` is an optimal power flow, whose own objective is switched off."""
    horizon, settings = model.horizon, model.step_settings

    def one_step(_: Model, t: int) -> Model:
        step = optimal_flow.opf(
            horizon.network_at(t),
            formulation=settings.formulation,
            objective=horizon.problem.objective,
            free={"p_injection": settings.sites},
            omit=settings.omit,
            replace=settings.replace,
        )
        step.objective.deactivate()
        return step

    model.step = pyo.Block(model.times, rule=one_step)


def storage(model: Model) -> None:
    """`charge` and `discharge` at the bus, and the `energy` at the end of each step."""
    units, base = model.horizon.storage, model.horizon.net.base_mva
    power, capacity = (units.power_mw / base).tolist(), (units.energy_mwh / base).tolist()
    before = (model.window.energy_mwh / base).tolist()
    each = model.times, model.stores
    model.charge = pyo.Var(*each, bounds=lambda _, _t, s: (0, power[s - 1]), initialize=0)
    model.discharge = pyo.Var(*each, bounds=lambda _, _t, s: (0, power[s - 1]), initialize=0)
    model.energy = pyo.Var(
        *each,
        bounds=lambda _, _t, s: (0, capacity[s - 1]),
        initialize=lambda _, _t, s: before[s - 1],
    )
    relations = {}
    for bus in model.step_settings.sites:
        here = (np.flatnonzero(units.bus == bus) + 1).tolist()
        for t in model.times:
            given = sum(model.discharge[t, s] - model.charge[t, s] for s in here)
            relations[t, bus] = model.step[t].p_injection[bus] == given
    model.storage_injection = constraints(relations)


def energy_balance(model: Model) -> None:
    units, base, relations = model.horizon.storage, model.horizon.net.base_mva, {}
    for s in model.stores:
        charging = float(units.charge_efficiency[s - 1])
        discharging = float(units.discharge_efficiency[s - 1])
        before = float(model.window.energy_mwh[s - 1]) / base
        for t in model.times:
            gain = charging * model.charge[t, s] - model.discharge[t, s] / discharging
            relations[t, s] = model.energy[t, s] - before - model.hours[t] * gain == 0
            before = model.energy[t, s]
    model.energy_balance = constraints(relations)


def final_energy(model: Model) -> None:
    """The lower bound of the last `energy`."""
    last, horizon = model.times.last(), model.horizon
    least = (horizon.least_energy_after(last) / horizon.net.base_mva).tolist()
    for s in model.stores:
        energy = model.energy[last, s]
        energy.setlb(least[s - 1])
        energy.value = max(energy.value, least[s - 1])


def ramps(model: Model) -> None:
    """`ramp_limit[t, generator]` is on the change into step t. The very first step is free."""
    horizon, earlier, relations = model.horizon, model.window.p_mw, {}
    rates, base = horizon.ramps, horizon.net.base_mva
    between = horizon.hours_since_last.tolist()
    for unit, up, down in by_row(rates.is_limited, rates.up / base, rates.down / base):
        before = None if earlier is None else float(earlier[unit - 1]) / base
        for t in model.times:
            now = model.step[t].p_gen[unit]
            if before is not None:
                relations[t, unit] = (-down * between[t], now - before, up * between[t])
            before = now
    model.ramp_limit = constraints(relations)


def objective(model: Model) -> None:
    """In currency, or in MWh of losses."""
    rates = (model.hours[t] * model.step[t].objective.expr for t in model.times)
    model.objective = pyo.Objective(expr=sum(rates))


BLOCKS: tuple[Block, ...] = (steps, storage, energy_balance, final_energy, ramps, objective)


def opf_series(
    net: Network,
    profiles: Source,
    *,
    storage: Source | None = None,
    ramps: Source | float | None = None,
    objective: str = "cost",
    formulation: str = "polar",
    timezone: str | None = None,
    omit: Collection[str] = (),
    replace: Mapping[str, Block] | None = None,
) -> Model:
    """The optimal power flows of all steps as one plain Pyomo model, in per unit and hours.

    `model.step[t]` is the model of step t, counted from 0, as `opf` builds it.

    Args:
        net: The network.
        profiles: A row for each step, as for `optimal_power_flow_series`.
        storage: The storage units, as there.
        ramps: The generators' ramp rates, as there.
        objective: "cost", or "losses" in MWh. Each step counts by its hours.
        formulation: "polar" or "rectangular" voltages.
        timezone: That of local time stamps, such as "Europe/Berlin".
        omit: The names of blocks to leave out: "storage", "energy_balance", "final_energy",
            "ramps", "objective", or a block of `opf`, which every step then lacks.
        replace: By a block's name, a function that takes the model and adds components in its
            place. For a block of `opf` it is called with each step.
    """
    horizon = Horizon.of(net, profiles, storage, ramps, objective, timezone)
    warn_user(horizon.doubts)
    return window_model(horizon, horizon.whole, formulation, omit, replace)


def window_model(
    horizon: Horizon,
    window: Window,
    formulation: str = "polar",
    omit: Collection[str] = (),
    replace: Mapping[str, Block] | None = None,
) -> Model:
    """The model of some of the steps. Storage units are indexed by their rows, from 1."""
    omit, replace = [omit] if isinstance(omit, str) else omit, replace or {}
    blocks = {block.__name__: block for block in BLOCKS}
    for name in (*omit, *replace):
        require_choice("block", name, [*blocks, *OF_A_STEP])
    buses = [] if "storage" in omit else horizon.storage.bus.tolist()
    model = pyo.ConcreteModel(name="opf_series")
    model.horizon, model.window = horizon, window
    model.step_settings = StepSettings(
        formulation,
        sites=list(dict.fromkeys(buses)),
        omit=[name for name in omit if name in OF_A_STEP],
        replace={name: block for name, block in replace.items() if name in OF_A_STEP},
    )
    model.times = pyo.Set(initialize=window.steps)
    model.stores = pyo.Set(initialize=range(1, len(buses) + 1))
    model.hours = pyo.Param(model.times, initialize=lambda _, t: float(horizon.profiles.hours[t]))
    add_blocks(model, blocks, omit, replace)
    return model
