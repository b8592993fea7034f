"""Candidate sources of reactive support, as generators that make no P and are paid for their Q."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.labels import Labels, values_of
from gridbound.cases.network.costs import PiecewiseLinearCost, PolynomialCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.labelled import rows_of
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.tables import Generators

VarPrice = float | Mapping[int, float]
DEFAULT_MOST_PU = 1.0  # the support at one bus, unless the user limits it


def with_var_sources(
    net: Network, price: VarPrice, buses: Iterable[int] | None, max_mvar: float | None
) -> Network:
    """The candidates follow the network's own generators. By default they are its PQ buses."""
    require_network(net)
    cost_curves(net)
    prices = _prices_by_bus(net, price, buses)
    most = DEFAULT_MOST_PU * net.base_mva if max_mvar is None else max_mvar
    if not prices or not 0 < most < np.inf:
        raise InputError(
            "var allocation needs a candidate bus, and a positive limit for its support"
        )
    added = Generators.from_columns(
        {
            "bus": list(prices),
            "p_max_mw": 0,
            "q_min_mvar": -most,
            "q_max_mvar": most,
            "vm_pu": net.start_vm_pu[[net.position_of(bus) for bus in prices]],
            "p_cost": PolynomialCost((0,)),
            "q_cost": [
                PiecewiseLinearCost(((-1, own), (0, 0), (1, own))) for own in prices.values()
            ],
        }
    ).columns()
    return net.edit(
        generators={
            name: np.r_[column, added[name]] for name, column in net.generators.columns().items()
        }
    )


def _prices_by_bus(net: Network, price: VarPrice, buses: Iterable[int] | None) -> dict[int, Any]:
    top, labels = net.topology, Labels.of(price, "price")
    if labels is None:
        pq_buses = net.buses.number[top.bus_on & ~top.regulated].tolist()
        prices: dict[int, Any] = dict.fromkeys(pq_buses if buses is None else buses, price)
    elif buses is None:
        numbers = net.buses.number[rows_of(net.buses, labels)].tolist()
        prices = dict(zip(numbers, values_of(price), strict=True))
    else:
        raise InputError("prices by bus already name the candidates; leave out the buses")
    for bus, own in prices.items():
        is_positive = isinstance(own, Real) and 0 < float(own) < np.inf
        if not (top.bus_on[net.position_of(bus)] and is_positive):
            raise InputError(f"bus {bus} must be in service, and its price positive, not {own}")
    return prices
