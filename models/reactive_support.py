"""Var allocation: the optimal power flow with priced reactive support."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from gridbound.cases.network.network import Network
from gridbound.cases.network.var_support import VarPrice, with_var_sources
from gridbound.models.blocks.base import Model
from gridbound.models.optimal_flow import opf


def var_allocation(
    net: Network,
    price: VarPrice,
    *,
    buses: Iterable[int] | None = None,
    max_mvar: float | None = None,
    **options: Any,
) -> Model:
    """The model of `opf`, with the reactive `support[bus]` of each candidate in per unit.

    Args:
        net: The network.
        price: Per MVAr and hour, of either sign: one for all candidates, or one by bus number.
        buses: The candidates; by default every bus that holds no voltage.
        max_mvar: The most that each may give or take; by default 1 pu.
        **options: The other arguments of `opf`.
    """
    extended = with_var_sources(net, price, buses, max_mvar)
    model, own = opf(extended, objective="cost", **options), len(net.generators)
    rows = enumerate(extended.generators.bus[own:].tolist(), start=own + 1)
    support = {bus: model.q_gen[row] for row, bus in rows}
    model.support = pyo.Expression(list(support), initialize=support)
    return model
