"""What ties the steps together, recomputed from the outputs that the result reports.

A storage unit has one power p, positive if it gives. So it cannot charge and discharge at once, and
a solver that lets it do so breaks

    energy[t] = energy[t − 1] + h[t]·η_charge·max(−p, 0) − h[t]·max(p, 0)/η_discharge
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.network import element_name
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.scheduling.horizon import Horizon
from gridbound.verify.kkt import BINDING_SLACK_PU

Fault = tuple[int, str]  # a step, and what is wrong there


class RampPrice(NamedTuple):
    """A claim that the ramp of a unit (row from 0) into a step binds, and what 1 MW more gains."""

    step: int
    unit: int
    is_up: bool
    shadow_price: float


def storage_faults(horizon: Horizon, p_mw: Floats, energy_mwh: Floats) -> Iterator[Fault]:
    """The arrays are by step and unit. In a step without a solution they are NaN: units rest."""
    storage, tolerance = horizon.storage, TOLERANCE_PU * horizon.net.base_mva
    before = storage.initial_mwh
    for step in np.flatnonzero(~np.isnan(p_mw).all(axis=1)).tolist():
        hours, given, now = horizon.profiles.hours[step], p_mw[step], energy_mwh[step]
        spent = np.where(
            given > 0, given / storage.discharge_efficiency, given * storage.charge_efficiency
        )
        due = before - hours * spent
        least = storage.final_mwh if step == len(horizon) - 1 else np.zeros(len(storage))
        for unit in range(len(storage)):
            holds = f"storage {unit + 1} holds {now[unit]:.6g} MWh"
            if not abs(now[unit] - due[unit]) <= tolerance * max(hours, 1):
                yield step, f"{holds}, but its power leaves {due[unit]:.6g} MWh"
            elif now[unit] > storage.energy_mwh[unit] + tolerance:
                yield step, f"{holds}, and has room for {storage.energy_mwh[unit]:.6g} MWh"
            elif now[unit] < least[unit] - tolerance:
                yield step, f"{holds}, and must keep {least[unit]:.6g} MWh"
        before = now


def ramp_faults(horizon: Horizon, p_mw: Floats, prices: list[RampPrice]) -> Iterator[Fault]:
    """No change may exceed its ramp, and one that has a price must reach it."""
    net, rates, between = horizon.net, horizon.ramps, horizon.hours_since_last
    for unit in np.flatnonzero(rates.is_limited).tolist():
        change = np.diff(p_mw[:, unit], prepend=np.nan)
        allowed = np.where(change > 0, rates.up[unit], rates.down[unit]) * between
        for step in np.flatnonzero(abs(change) > allowed + TOLERANCE_PU * net.base_mva).tolist():
            moves = f"{element_name(net, 'generators', unit)} moves by {change[step]:.6g} MW"
            yield step, f"{moves}, and its ramp allows {allowed[step]:.6g} MW"
    for step, unit, is_up, _ in prices:
        most = (rates.up[unit] if is_up else -rates.down[unit]) * between[step]
        slack = abs(p_mw[step, unit] - p_mw[step - 1, unit] - most)
        if slack > BINDING_SLACK_PU * max(net.base_mva, abs(most)):
            name = element_name(net, "generators", unit)
            yield step, f"the ramp of {name} has a price, but {slack:.6g} MW of it are unused"
