"""Who takes the imbalance of a power flow."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.labels import Labels, values_of
from gridbound.cases.network.labelled import rows_of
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
        if _is_single(distributed):
            return cls._at_references(net)
        top = net.topology
        references = np.flatnonzero(top.reference)
        islands, first_of_island = np.unique(top.island[references], return_index=True)
        references = references[first_of_island]
        group = np.where(
            top.generator_on, np.searchsorted(islands, top.island[top.generator_at]), 0
        )
        preferred = _preferred_weights(net, distributed)
        share = np.zeros(len(net.generators))
        for number, bus in enumerate(references.tolist()):
            members = top.generator_on & (group == number)
            at_reference = np.where(top.generator_at == bus, 1.0, 0.0)
            weights = next(w[members] for w in (*preferred, at_reference) if w[members].any())
            share[members] = weights / weights.sum()
        reference = np.isin(np.arange(len(net.buses)), references)
        return cls(reference, group, share, distributed=True)

    @classmethod
    def _at_references(cls, net: Network) -> "Slack":
        top = net.topology
        group, share = np.zeros(len(net.generators), dtype=int), np.zeros(len(net.generators))
        for number, bus in enumerate(np.flatnonzero(top.reference).tolist()):
            first = np.argmax(top.generator_on & (top.generator_at == bus))
            group[first], share[first] = number, 1
        return cls(top.reference, group, share, distributed=False)

    def by_bus(self, net: Network) -> sparse.csc_array:
        """The share of each bus (rows) in each imbalance (columns)."""
        units = np.flatnonzero(self.share)
        return sparse.csc_array(
            (self.share[units], (net.topology.generator_at[units], self.group[units])),
            shape=(len(net.buses), int(self.reference.sum())),
        )


def _is_single(distributed: object) -> bool:
    return distributed is None or (isinstance(distributed, Integral | np.bool_) and not distributed)


def _preferred_weights(net: Network, distributed: DistributedSlack) -> list[Floats]:
    """An island takes the first of these that gives any of its units a weight."""
    if not isinstance(distributed, Integral | np.bool_):
        return [_given_weights(net, distributed)]
    units = net.generators
    capacity = np.where(np.isfinite(units.p_max_mw), units.p_max_mw, units.p_mw)
    movable = units.p_max_mw > units.p_min_mw
    return [units.participation.clip(min=0), np.where(movable, capacity.clip(min=0), 0.0)]


def _given_weights(net: Network, given: object) -> Floats:
    labels = Labels.of(given, "distributed_slack")
    if labels is None:
        raise InputError(
            "distributed_slack must be True, False, or a dict or Series of weights by generator, "
            f"not {type(given).__name__}"
        )
    weights = np.zeros(len(net.generators))
    for row, weight in zip(rows_of(net.generators, labels), values_of(given), strict=True):
        if not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            raise labels.fault(f"generator {row + 1} has the weight {weight}")
        if weight != 0 and not net.topology.generator_on[row]:
            raise labels.fault(f"{net.name} has no generator {row + 1} in service")
        weights[row] = weight
    if not weights.any():
        raise labels.fault("no generator has a positive weight")
    return weights
