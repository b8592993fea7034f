"""Candidate sources of reactive support, as generators that make no P and are paid for their Q."""

from collections.abc import Iterable, Mapping

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.network.costs import PiecewiseLinearCost, PolynomialCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.tables import Generators

VarPrice = float | Mapping[int, float]
DEFAULT_MOST_PU = 1.0


def with_var_sources(
    net: Network, price: VarPrice, buses: Iterable[int] | None, max_mvar: float | None
) -> Network:
    """The candidates follow the network's own generators. By default they are its PQ buses."""
    require_network(net)
    cost_curves(net)
    top, most = net.topology, DEFAULT_MOST_PU * net.base_mva if max_mvar is None else max_mvar
    if isinstance(price, Mapping) and buses is not None:
        raise InputError("prices by bus already name the candidates; leave out the buses")
    if not isinstance(price, Mapping):
        price = dict.fromkeys(
            net.buses.number[top.bus_on & ~top.regulated].tolist() if buses is None else buses,
            price,
        )
    if not price or not 0 < most < np.inf:
        raise InputError(
            "var allocation needs a candidate bus, and a positive limit for its support"
        )
    for bus, own in price.items():
        if not top.bus_on[net.position_of(bus)] or not 0 < own < np.inf:
            raise InputError(f"bus {bus} must be in service, and its price positive, not {own}")
    added = Generators.from_columns(
        {
            "bus": list(price),
            "p_max_mw": 0,
            "q_min_mvar": -most,
            "q_max_mvar": most,
            "vm_pu": net.start_vm_pu[[net.position_of(bus) for bus in price]],
            "p_cost": PolynomialCost((0,)),
            "q_cost": [
                PiecewiseLinearCost(((-1, own), (0, 0), (1, own))) for own in price.values()
            ],
        }
    ).columns()
    return net.edit(
        generators={
            name: np.r_[column, added[name]] for name, column in net.generators.columns().items()
        }
    )
