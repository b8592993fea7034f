"""The steps that are to be optimised, with what ties them together."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridbound.cases.arrays import Bools, Floats, ReadOnly
from gridbound.cases.errors import InputError, some_of
from gridbound.cases.formats.steps import SECONDS_PER_HOUR
from gridbound.cases.formats.table import Source
from gridbound.cases.network.costs import PolynomialCost
from gridbound.cases.network.dispatch import cost_curves, require_ordered_limits
from gridbound.cases.network.network import Network, element_name, require_network
from gridbound.cases.network.opf_options import OpfOptions, with_free_angles
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.scheduling.ramps import Ramps
from gridbound.cases.scheduling.storage import Storage
from gridbound.cases.uncertainty.profiles import Q_GEN, Profiles

ENDLESS_MW = 1e9  # stands for an infinite Pmax where units share by their sizes


@dataclass(frozen=True, eq=False)
class Window(ReadOnly):
    """Consecutive steps that make one model, and the state that the step before them left.

    Attributes:
        steps: Their numbers in the horizon, from 0.
        energy_mwh: What each storage unit holds before them.
        p_mw: Each generator's output in the step before; None if there is none to follow.
    """

    steps: range
    energy_mwh: Floats
    p_mw: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Horizon(ReadOnly):
    """A series as a problem of optimisation. A generator's profile is its available output."""

    profiles: Profiles
    storage: Storage
    ramps: Ramps
    problem: OpfOptions

    @classmethod
    def of(
        cls,
        net: Network,
        profiles: Source,
        storage: Source | None = None,
        ramps: Source | float | None = None,
        objective: str = "cost",
        timezone: str | None = None,
    ) -> "Horizon":
        require_network(net)
        net, problem = with_free_angles(net), OpfOptions(objective)
        require_ordered_limits(net)
        if objective == "cost":
            cost_curves(net, must_be_convex=False)
        steps = Profiles.of(net, profiles, timezone)
        if loads := _named(net, steps.sets_generator & net.generators.is_dispatchable_load):
            raise InputError(
                f"a generator's profile is its available output, which a dispatchable load has "
                f"not: {loads}; leave its bus out of the generators' columns"
            )
        units = Storage.of(net, storage, float(steps.hours.sum()))
        return cls(steps, units, Ramps.of(net, ramps, steps.sets_generator), problem)

    def __len__(self) -> int:
        return len(self.profiles)

    @property
    def net(self) -> Network:
        return self.profiles.net

    @property
    def is_coupled(self) -> bool:
        return len(self.storage) > 0 or bool(self.ramps.is_limited.any())

    @property
    def whole(self) -> Window:
        return Window(range(len(self)), self.storage.initial_mwh)

    @cached_property
    def hours_since_last(self) -> Floats:
        """From the start of the step before to that of each; a gap counts. The first has 0."""
        index, between = self.profiles.index, self.profiles.hours[:-1]
        if index.dtype.kind in "mM":
            between = (index[1:] - index[:-1]).total_seconds().to_numpy() / SECONDS_PER_HOUR
        return np.r_[0.0, between]

    def network_at(self, step: int) -> Network:
        """With the step's loads, and its available outputs as Pmax. The storage is not in it."""
        net, has_profile = self.profiles.network_at(step), self.profiles.sets_generator
        if not has_profile.any():
            return net
        units, at = net.generators, net.topology.generator_at
        at_bus = np.bincount(at, np.where(has_profile, units.p_mw, 0), len(net.buses))
        available = self._parts * at_bus[at]
        # A unit that the case holds at one output could otherwise not be curtailed.
        least = np.where(units.p_min_mw < units.p_max_mw, units.p_min_mw, 0)
        return net.edit(
            generators={
                "p_max_mw": np.where(has_profile, available, units.p_max_mw),
                "p_min_mw": np.where(has_profile, np.minimum(least, available), units.p_min_mw),
                "may_hold_power_factor": units.may_hold_power_factor & ~has_profile,
            }
        )

    def network_alone(self, step: int) -> Network:
        """With each storage unit as a free generator. What fails here fails in any series."""
        net, storage = self.network_at(step), self.storage
        if not len(storage):
            return net
        powers = {"p_min_mw": -storage.power_mw, "p_max_mw": storage.power_mw}
        others = {"q_min_mvar": 0, "q_max_mvar": 0, "p_cost": PolynomialCost((0.0,))}
        return net.add(generators={"bus": storage.bus} | powers | others)

    def least_energy_after(self, step: int) -> Floats:
        """In MWh: that from which each storage unit can still reach its final energy."""
        storage, hours_left = self.storage, self.profiles.hours[step + 1 :].sum()
        most_gained = storage.charge_efficiency * storage.power_mw * hours_left
        return (storage.final_mwh - most_gained).clip(min=0)

    def name_of(self, step: int) -> str:
        """For a message: the step's time stamp or label."""
        index = self.profiles.index
        if index.dtype.kind in "mM":
            return str(index[step])
        return f"{index.name or 'step'} {index[step]}"

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """What was assumed in reading the input, and what of it may not be meant."""
        return (*self.profiles.warnings, *self.ramps.warnings, *self._generator_doubts())

    def _generator_doubts(self) -> Iterator[str]:
        net, profiles = self.net, self.profiles
        units, has_profile = net.generators, profiles.sets_generator
        if profiles.weight[:, Q_GEN].any():
            yield "the optimum chooses each unit's Q, so the columns of q_gen are not used"
        if not has_profile.any():
            return
        if has_profile[net.topology.generator_on & (units.p_mw > 0)].all():
            yield (
                "every running unit has a profile, and can give no more than that; leave out the "
                "columns of those that the optimum is to dispatch freely"
            )
        at, most = net.topology.generator_at, np.full(len(units), -np.inf)
        own = np.bincount(at, np.where(has_profile, units.p_mw, 0), len(net.buses))[at]
        for step in range(len(self)):
            (change,) = profiles.changes(slice(step, step + 1)).generation
            most = np.maximum(most, self._parts * (own + change.real[at]))
        is_above = has_profile & (most > units.p_max_mw + TOLERANCE_PU * net.base_mva)
        if named := _named(net, is_above & (units.p_min_mw < units.p_max_mw)):
            yield f"a profile takes the place of Pmax, and at times exceeds the case's: {named}"

    @cached_property
    def _parts(self) -> Floats:
        """The units of a bus share its available output by their Pmax, or else equally."""
        net, has_profile = self.net, self.profiles.sets_generator
        at = net.topology.generator_at
        size = np.where(has_profile, net.generators.p_max_mw.clip(0, ENDLESS_MW), 0)
        size = np.where(np.bincount(at, size)[at] > 0, size, has_profile)
        return np.divide(size, np.bincount(at, size)[at], out=size, where=size > 0)


def _named(net: Network, units: Bools) -> str:
    return some_of(element_name(net, "generators", row) for row in np.flatnonzero(units).tolist())
