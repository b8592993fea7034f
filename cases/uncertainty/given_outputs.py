"""Outputs that an uncertainty states in MW or MVAr, as for wind.

Such an output is not the dispatcher's: the case's own value is its forecast, and it takes no share.
"""

import numpy as np

from gridbound.cases.arrays import Bools
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.slack import Slack
from gridbound.cases.uncertainty.inputs import Inputs

# For the P and the Q of the units at a bus: the inputs that state it, and its three columns.
STATED_BY = {"p": ("p_gen", "p"), "q": ("q_gen", "q")}
COLUMNS = {"p": ("p_mw", "p_min_mw", "p_max_mw"), "q": ("q_mvar", "q_min_mvar", "q_max_mvar")}


def given_units(net: Network, varied: Inputs, power: str, first: int | None = None) -> Bools:
    """Those whose "p" or "q" is stated by one of the inputs, or of the `first` so many."""
    buses = varied.bus[:first][np.isin(varied.kind[:first], STATED_BY[power])]
    return net.topology.generator_on & np.isin(net.topology.generator_at, buses)


def with_given_units_held(net: Network, varied: Inputs, first: int | None = None) -> Network:
    """Their limits close on their forecasts, and they take no share of the imbalance."""
    units, given = net.generators, {name: given_units(net, varied, name, first) for name in COLUMNS}
    _require_no_converter(net, varied)
    require_no_dispatchable_load(net, given["p"] | given["q"])
    columns = {"participation": np.where(given["p"], 0.0, units.participation)}
    for power, (forecast, *limits) in COLUMNS.items():
        for name in limits:
            columns[name] = np.where(given[power], getattr(units, forecast), getattr(units, name))
    held = net.edit(generators=columns)
    for row in np.flatnonzero(given["p"] & (Slack.of(held, True).share > 0)).tolist():
        raise InputError(
            f"the output of {element_name(net, 'generators', row)} is uncertain, and no other unit "
            "of its island can take the imbalance; leave it out of the uncertainty"
        )
    return held


def require_no_dispatchable_load(net: Network, uncertain: Bools) -> None:
    for row in np.flatnonzero(uncertain & net.generators.is_dispatchable_load).tolist():
        raise InputError(
            f"{element_name(net, 'generators', row)} is a dispatchable load, whose output cannot "
            "be uncertain as well; leave it out of the uncertainty"
        )


def _require_no_converter(net: Network, varied: Inputs) -> None:
    top = net.topology
    converters = np.r_[top.dc_from[top.dc_on], top.dc_to[top.dc_on]]
    for k in np.flatnonzero(np.isin(varied.kind, ("p", "q")) & np.isin(varied.bus, converters)):
        raise InputError(
            f"{varied.labels[k]} includes a DC line, whose flow the dispatch chooses; state "
            f"{varied.kind[k]}_load or {varied.kind[k]}_gen instead"
        )
