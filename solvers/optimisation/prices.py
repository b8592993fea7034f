"""From the multipliers of the balances to the prices that users see."""

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.network import Network


def nodal_prices(net: Network, objective: str, multipliers: Floats) -> Complexes:
    """Per MW and, as imaginary parts, per MVAr; NaN at a bus that is out of service.

    `multipliers` has a row for P and one for Q, per unit. The hand-written methods minimise losses
    as generation less load, so the load's own MW, which is no loss, is taken off its price.
    """
    per_mw, per_mvar = multipliers / net.base_mva
    if objective == "losses":
        per_mw = per_mw - 1
    return np.where(net.topology.bus_on, per_mw + 1j * per_mvar, np.nan + 1j * np.nan)
