"""Who takes the imbalance of a power flow."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network

DistributedSlack = bool | Mapping[int, float]


@dataclass(frozen=True)
class Slack:
    """Groups of generators, each sharing one imbalance. A group has one reference bus."""

    reference: Bools
    group: Ints  # of each generator
    share: Floats  # of each generator; those of a group sum to 1
    distributed: bool

    @classmethod
    def of(cls, net: Network, distributed: DistributedSlack = False) -> "Slack":
        """The first unit of each reference, or all units of each island by their weights."""
        top = net.topology
        references = np.flatnonzero(top.reference)
        if distributed is False:
            group = np.zeros(len(net.generators), dtype=int)
            share = np.zeros(len(net.generators))
            for number, bus in enumerate(references.tolist()):
                first = np.argmax(top.generator_on & (top.generator_at == bus))
                group[first], share[first] = number, 1
            return cls(top.reference, group, share, distributed=False)

        islands, first_of_island = np.unique(top.island[references], return_index=True)
        references = references[first_of_island]
        group = np.searchsorted(islands, top.island[top.generator_at]) * top.generator_on
        share = np.zeros(len(net.generators))
        for number, bus in enumerate(references.tolist()):
            members = top.generator_on & (group == number)
            choices = (weights * members for weights in _weights(net, distributed, bus))
            weights = next(choice for choice in choices if choice.any())
            share += weights / weights.sum()
        reference = np.isin(np.arange(len(net.buses)), references)
        return cls(reference, group, share, distributed=True)

    def by_bus(self, net: Network) -> sparse.csc_array:
        """The share of each bus (rows) in each imbalance (columns)."""
        units = np.flatnonzero(self.share)
        return sparse.csc_array(
            (self.share[units], (net.topology.generator_at[units], self.group[units])),
            shape=(len(net.buses), int(self.reference.sum())),
        )


def _weights(net: Network, distributed: DistributedSlack, reference: int) -> list[Floats]:
    """Candidate weights in order of preference. The last leaves all to the reference bus."""
    units = net.generators
    at_reference = (net.topology.generator_at == reference).astype(float)
    if not isinstance(distributed, Mapping):
        capacity = np.where(np.isfinite(units.p_max_mw), units.p_max_mw, units.p_mw)
        movable = units.p_max_mw > units.p_min_mw
        return [units.participation.clip(min=0), capacity.clip(min=0) * movable, at_reference]
    weights = np.zeros(len(units))
    for row, weight in distributed.items():
        if row not in range(1, len(units) + 1) or not net.topology.generator_on[row - 1]:
            raise InputError(f"distributed_slack: {net.name} has no generator {row!r} in service")
        if not 0 <= weight < np.inf:
            raise InputError(f"distributed_slack: generator {row} has the weight {weight}")
        weights[row - 1] = weight
    if not weights.any():
        raise InputError("distributed_slack: no generator has a positive weight")
    return [weights, at_reference]
