"""Convex versions of the optimal power flow, in cvxpy: DC, SOC and SDP.

The relaxations are linear in W = V·Vᴴ, whose diagonal is w. A branch has the complex ratio t, the
series impedance z = r + jx and the charging b. With u = w_from / |t|², the power S = p + jq that
enters z, and the squared current ℓ in it:

    S_from = S − j·b/2·u              S_to = z·ℓ − S − j·b/2·w_to
    w_to = u − 2·Re(conj(z)·S) + |z|²·ℓ
    W_from,to = t·(u − conj(z)·S)     the same for parallel branches
    |S|² ≤ u·ℓ                        the cone: |W_from,to|² ≤ w_from·w_to, which AC makes equal

In W alone a loss would be a tiny difference of numbers near 1, and here it is r·ℓ. The SDP adds
that W is positive semidefinite, clique by clique. Everything is in per unit of `working_base_mva`.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.network.bus_pairs import bus_pairs
from gridbound.cases.network.convex_answer import DC_FORMULATIONS, working_base_mva
from gridbound.cases.network.limits import LIMITS, OUTWARD, SIDES, Limit, in_service
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.units import one_per_unit
from gridbound.models.convex_cliques import semidefinite_cliques
from gridbound.models.convex_costs import convex_cost


class ConvexFlow:
    """Expressions have a row for each row of their table, which is zero if it is out of service.

    `states` are those of the `element_states` that are linear in this model. Each constraint is
    stated as G ≥ 0, G = 0 or G in a cone, under the name by which the verifier knows it.
    `from_bases` turns the multipliers of the SDP's "cliques" into those that the verifier takes.
    """

    def __init__(self, net: Network, formulation: str) -> None:
        self.net, self.base_mva = net, working_base_mva(net)
        self.pairs = bus_pairs(net, formulation)
        self.variables: dict[str, Any] = {}
        self.states: dict[tuple[str, str], Any] = {}
        self.constraints: dict[str, Any] = {}
        self.losses: Any = 0
        self.from_bases: Any = None

    def variable(self, name: str, table: str) -> Any:
        on = in_service(self.net, table)
        values = cp.Variable(len(on))
        self.variables[name] = values if on.all() else cp.multiply(on.astype(float), values)
        return self.variables[name]

    def at_buses(self, at: Ints, values: Any) -> Any:
        """The sum, by bus, of the values of elements at these positions."""
        entries = np.ones(len(at)), (at, np.arange(len(at)))
        return sparse.csr_array(entries, shape=(len(self.net.buses), len(at))) @ values

    def balance(self, part: str, unit: str, supply: Any, load: Floats) -> None:
        """Of "p" in "mw" or of "q" in "mvar", once the branches' flows are among the states."""
        top, left = self.net.topology, supply - load / self.base_mva
        if top.branch_on.any():
            for end, at in (("from", top.branch_from), ("to", top.branch_to)):
                left -= self.at_buses(at, self.states["branches", f"{part}_{end}_{unit}"])
        self.constraints[f"{part}_balance"] = left[top.bus_on] == 0

    def bound(self, name: str, side: str, values: Any, bound: Floats, table: str) -> None:
        rows = np.flatnonzero(in_service(self.net, table) & np.isfinite(bound))
        if len(rows):
            self.constraints[f"{name}_{side}"] = OUTWARD[side] * (bound[rows] - values[rows]) >= 0


def convex_flow(net: Network, formulation: str) -> ConvexFlow:
    """The constraints of "dc", "dc-reactance", "soc" or "sdp"."""
    model = ConvexFlow(net, formulation)
    if formulation in DC_FORMULATIONS:
        _dc_laws(model, by_reactance=formulation == "dc-reactance")
    else:
        _relaxed_laws(model)
    for limit in LIMITS.values():
        if limit.formula is None and (limit.table, limit.reads[0]) in model.states:
            _linear_limit(model, limit)
    return model


def convex_objective(model: ConvexFlow, objective: str) -> Any:
    """The "cost" per hour, or the "losses" in MW."""
    if objective == "losses":
        return model.base_mva * model.losses
    return convex_cost(model.net, model.base_mva, model.variables)


def _linear_limit(model: ConvexFlow, limit: Limit) -> None:
    net, table = model.net, limit.table
    unit = one_per_unit(net, "deg") if limit.unit == "deg" else model.base_mva
    for index, (side, bound) in enumerate(zip(SIDES, limit.bounds(net), strict=True)):
        values = model.states[table, limit.reads[0]]
        if limit.slopes:
            values = values - cp.multiply(limit.slopes(net)[index], model.states[table, "p_mw"])
        model.bound(limit.name, side, values, bound / unit, table)


def _active_supply(model: ConvexFlow) -> Any:
    top, dc = model.net.topology, model.net.dc_lines
    made = model.states["generators", "p_mw"] = model.variable("p_gen", "generators")
    supply = model.at_buses(top.generator_at, made)
    if not top.dc_on.any():
        return supply
    sent = model.states["dc_lines", "p_mw"] = model.variable("p_dc", "dc_lines")
    lost = np.where(top.dc_on, dc.loss_mw, 0) / model.base_mva + cp.multiply(dc.loss_fraction, sent)
    model.losses += cp.sum(lost)
    return supply + model.at_buses(top.dc_to, sent - lost) - model.at_buses(top.dc_from, sent)


def _reactive_supply(model: ConvexFlow) -> Any:
    top = model.net.topology
    made = model.states["generators", "q_mvar"] = model.variable("q_gen", "generators")
    supply = model.at_buses(top.generator_at, made)
    if top.dc_on.any():
        for end, at in (("from", top.dc_from), ("to", top.dc_to)):
            converter = model.variable(f"q_dc_{end}", "dc_lines")
            model.states["dc_lines", f"q_{end}_mvar"] = converter
            supply += model.at_buses(at, converter)
    return supply


def _dc_laws(model: ConvexFlow, by_reactance: bool) -> None:
    """PGLib's model, from the series susceptance alone; or MATPOWER's, from x, taps and shifts."""
    net = model.net
    top, lines, on = net.topology, net.branches, net.topology.branch_on
    if by_reactance:
        for row in np.flatnonzero(on & (lines.x_pu == 0)).tolist():
            raise InputError(f"{net.name}: {element_name(net, 'branches', row)} has no reactance")
        z, shift = 1j * lines.x_pu * lines.ratio, np.radians(lines.shift_deg)
    else:
        z, shift = lines.r_pu + 1j * lines.x_pu, np.zeros(len(lines))
    susceptance = np.zeros(len(lines))
    susceptance[on] = -(1 / z[on]).imag * net.base_mva / model.base_mva

    angle = model.variable("va", "buses")
    across = model.states["branches", "angle_deg"] = angle[top.branch_from] - angle[top.branch_to]
    flow = cp.multiply(susceptance, across - shift)
    model.states["branches", "p_from_mw"], model.states["branches", "p_to_mw"] = flow, -flow
    load = net.buses.p_load_mw + net.buses.g_shunt_mw
    model.balance("p", "mw", _active_supply(model), load)
    model.constraints["reference"] = (angle - np.radians(net.buses.va_deg))[top.reference] == 0
    for end, into in (("from", flow), ("to", -flow)):
        rating = LIMITS[f"s_{end}"].bounds(net)[1] / model.base_mva
        model.bound(f"s_{end}", "max", into, rating, "branches")


def _relaxed_laws(model: ConvexFlow) -> None:
    net, buses = model.net, model.net.buses
    w = model.variable("w", "buses")
    for side, vm in zip(SIDES, LIMITS["vm"].bounds(net), strict=True):
        model.bound("vm", side, w, vm.clip(min=0) ** 2, "buses")
    if net.topology.branch_on.any():
        w_real, w_imag = _branch_laws(model, w)
        _pair_laws(model, w, w_real, w_imag)
        _limit_angles(model, w, w_real, w_imag)
    active = _active_supply(model) - cp.multiply(buses.g_shunt_mw / model.base_mva, w)
    reactive = _reactive_supply(model) + cp.multiply(buses.b_shunt_mvar / model.base_mva, w)
    model.balance("p", "mw", active, buses.p_load_mw)
    model.balance("q", "mvar", reactive, buses.q_load_mvar)


def _branch_laws(model: ConvexFlow, w: Any) -> tuple[Any, Any]:
    """State the flows with their ratings. Returns the two parts of each branch's W."""
    net, rebase = model.net, model.base_mva / model.net.base_mva
    top, lines, on = net.topology, net.branches, net.topology.branch_on
    r, x = lines.r_pu * rebase, lines.x_pu * rebase
    half_b = np.where(on, lines.b_pu / 2 / rebase, 0)
    t = lines.ratio * np.exp(1j * np.radians(lines.shift_deg))
    p, q, ell = (model.variable(name, "branches") for name in ("p", "q", "squared_current"))
    u, w_to = cp.multiply(lines.ratio**-2, w[top.branch_from]), w[top.branch_to]

    along, across = _dot((r, p), (x, q)), _dot((x, p), (-r, q))  # conj(z)·S = along − j·across
    model.constraints["drop"] = (w_to - u + 2 * along - cp.multiply(r**2 + x**2, ell))[on] == 0
    sides = cp.vstack([2 * p[on], 2 * q[on], (u - ell)[on]])
    model.constraints["cone"] = cp.SOC((u + ell)[on], sides, axis=0)
    _flow_into(model, "from", p, q - cp.multiply(half_b, u))
    _flow_into(model, "to", cp.multiply(r, ell) - p, _dot((x, ell), (-half_b, w_to)) - q)
    model.losses += r @ ell
    w_real = _dot((t.real, u - along), (-t.imag, across))
    w_imag = _dot((t.imag, u - along), (t.real, across))
    return w_real, w_imag


def _dot(*terms: tuple[Floats, Any]) -> Any:
    return cp.sum([cp.multiply(weights, values) for weights, values in terms])


def _pair_laws(model: ConvexFlow, w: Any, w_real: Any, w_imag: Any) -> None:
    """From the W of each branch. Parallel ones have the same, and a chord's is a variable."""
    top, pairs = model.net.topology, model.pairs
    w_imag = cp.multiply(np.sign(top.branch_to - top.branch_from), w_imag)
    rows, first = np.flatnonzero(top.branch_on), pairs.branch[pairs.of_branch]
    later, first = rows[rows != first], first[rows != first]
    entries = [w]
    for part, of_branches in (("real", w_real), ("imag", w_imag)):
        if len(later):
            model.constraints[f"parallel_{part}"] = of_branches[later] - of_branches[first] == 0
        entries.append(of_branches[pairs.branch])
        if pairs.chords:
            model.variables[f"chord_{part}"] = cp.Variable(pairs.chords)
            entries.append(model.variables[f"chord_{part}"])
    if pairs.cliques:
        model.constraints["cliques"], model.from_bases = semidefinite_cliques(
            model.net, model.base_mva, pairs, cp.hstack(entries)
        )


def _flow_into(model: ConvexFlow, end: str, p: Any, q: Any) -> None:
    model.states["branches", f"p_{end}_mw"], model.states["branches", f"q_{end}_mvar"] = p, q
    limit = LIMITS[f"s_{end}"]
    if len(rows := np.flatnonzero(limit.applies(model.net))):
        rating = limit.bounds(model.net)[1][rows] / model.base_mva
        model.constraints[f"s_{end}_max"] = cp.SOC(rating, cp.vstack([p[rows], q[rows]]), axis=0)


def _limit_angles(model: ConvexFlow, w: Any, w_real: Any, w_imag: Any) -> None:
    """Limits that span under 180° confine W to a wedge, which is convex.

    With the voltage limits they give the two lifted nonlinear cuts of Coffrin et al.
    """
    net, top = model.net, model.net.topology
    low, high = np.radians(LIMITS["angle"].bounds(net))
    is_wedge = top.branch_on & (high - low < np.pi)
    if not len(rows := np.flatnonzero(is_wedge)):
        return
    for side, angle in (("min", low[rows]), ("max", high[rows])):
        beyond = _dot((np.cos(angle), w_imag[rows]), (-np.sin(angle), w_real[rows]))
        model.constraints[f"angle_{side}"] = -OUTWARD[side] * beyond >= 0

    least, most = LIMITS["vm"].bounds(net)
    least = least.clip(min=0)
    rows = np.flatnonzero(is_wedge & np.isfinite(most[top.branch_from] + most[top.branch_to]))
    if not len(rows):
        return
    f, t = top.branch_from[rows], top.branch_to[rows]
    middle, cos = (high[rows] + low[rows]) / 2, np.cos((high[rows] - low[rows]) / 2)
    along = _dot((np.cos(middle), w_real[rows]), (np.sin(middle), w_imag[rows]))
    model.constraints["chord"] = along - least[f] * least[t] * cos >= 0
    sum_f, sum_t = least[f] + most[f], least[t] + most[t]
    spread = most[f] * most[t] - least[f] * least[t]
    for side, v in (("min", least), ("max", most)):
        cut = _dot((sum_f * sum_t, along), (-v[t] * cos * sum_t, w[f]), (-v[f] * cos * sum_f, w[t]))
        model.constraints[f"cut_{side}"] = cut + OUTWARD[side] * v[f] * v[t] * cos * spread >= 0
