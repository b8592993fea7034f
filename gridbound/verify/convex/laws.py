"""The verifier's own statement of each convex model, in per unit of the working base.

A DC model has the flow B·(θ_from − θ_to − shift). A relaxation has w = |V|², and for a branch
with the ratio t, the impedance z and the charging b, the series power S and squared current ℓ:

    u = w_from / |t|²                 W = t·(u − conj(z)·S), which stands for V_from·conj(V_to)
    S_from = S − j·b/2·u              S_to = z·ℓ − S − j·b/2·w_to
    w_to = u − 2·Re(conj(z)·S) + |z|²·ℓ            |S|² ≤ u·ℓ
"""

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.bus_pairs import bus_pairs
from gridbound.cases.network.convex_answer import DC_FORMULATIONS, working_base_mva
from gridbound.cases.network.limits import LIMITS, OUTWARD, SIDES, Limit, in_service
from gridbound.cases.network.network import Network
from gridbound.cases.network.units import one_per_unit
from gridbound.verify.circuit import adder
from gridbound.verify.convex.cones import (
    Affine,
    Equations,
    Family,
    NonNegative,
    SecondOrderCones,
    SemidefiniteBlocks,
    stacked,
)

# The table of each variable.
DC_VARIABLES = {"va": "buses", "p_gen": "generators", "p_dc": "dc_lines"}
RELAXED_VARIABLES = {
    "w": "buses",
    "p": "branches",
    "q": "branches",
    "squared_current": "branches",
    "p_gen": "generators",
    "q_gen": "generators",
    "p_dc": "dc_lines",
    "q_dc_from": "dc_lines",
    "q_dc_to": "dc_lines",
}


class ConvexLaws:
    """All that a convex model asks of its variables x.

    Attributes:
        places: Where in x each variable is.
        states: The `element_states` that are affine in x, by table and name.
        families: The constraints, by the names of their multipliers.
        left_out: For each limit that the model does not state in full, the rows that it omits.
        mutual: The W of each branch, in a relaxation.
        entries: Each bus's w, then the real parts of the W of the `pairs`, then the imaginary ones.
    """

    def __init__(self, net: Network, formulation: str) -> None:
        self.net, self.base_mva = net, working_base_mva(net)
        self.is_dc = formulation in DC_FORMULATIONS
        self.tables = DC_VARIABLES if self.is_dc else RELAXED_VARIABLES
        self.pairs = bus_pairs(net, formulation)
        sizes = {name: len(getattr(net, table)) for name, table in self.tables.items()}
        sizes |= {"chord_real": self.pairs.chords, "chord_imag": self.pairs.chords}
        self.places, self.size = dict[str, slice](), 0
        for name, size in sizes.items():
            self.places[name] = slice(self.size, self.size + size)
            self.size = self.places[name].stop
        self.states = {
            ("generators", "p_mw"): self.variable("p_gen"),
            ("dc_lines", "p_mw"): self.variable("p_dc"),
        }
        self.families: dict[str, Family] = {}
        self.left_out: dict[str, Bools] = {}
        if self.is_dc:
            self._dc_flows(by_reactance=formulation == "dc-reactance")
        else:
            self._relaxed_flows()
        if self.pairs.cliques:
            self._cliques()
        for limit in LIMITS.values():
            if limit.applies(net).any():
                self._state_limit(limit)

    def variable(self, name: str) -> Affine:
        """It is zero for what is out of service."""
        columns = np.arange(self.size)[self.places[name]]
        on = in_service(self.net, self.tables[name]) if name in self.tables else columns >= 0
        entries = on.astype(float), columns, np.arange(len(on) + 1)
        return Affine(sparse.csr_array(entries, shape=(len(on), self.size)), np.zeros(len(on)))

    def _require(
        self, name: str, kind: type[Family], table: str, where: Bools, *parts: Affine
    ) -> None:
        if len(rows := np.flatnonzero(where & in_service(self.net, table))):
            self.families[name] = kind(stacked([part[rows] for part in parts]), table, rows)

    def _surplus(self, made: Affine, into_from: Affine, into_to: Affine) -> Affine:
        """What each bus has left of its units' output, the branches and the DC lines' P."""
        top, dc, n = self.net.topology, self.net.dc_lines, len(self.net.buses)
        sent = self.variable("p_dc")
        fixed_loss = np.where(top.dc_on, dc.loss_mw, 0) / self.base_mva
        delivered = (1 - dc.loss_fraction) * sent - fixed_loss
        at = np.r_[top.generator_at, top.dc_to, top.dc_from, top.branch_from, top.branch_to]
        return stacked([made, delivered, -1 * sent, -1 * into_from, -1 * into_to]).mapped(
            adder(at, n)
        )

    def _dc_flows(self, by_reactance: bool) -> None:
        net, angle = self.net, self.variable("va")
        top, lines, buses = net.topology, net.branches, net.buses
        across = angle[top.branch_from] - angle[top.branch_to]
        on, susceptance, shift = top.branch_on, np.zeros(len(lines)), np.zeros(len(lines))
        if by_reactance:
            susceptance[on] = 1 / (lines.x_pu * lines.ratio)[on]
            shift = np.radians(lines.shift_deg)
        else:
            susceptance[on] = lines.x_pu[on] / (lines.r_pu**2 + lines.x_pu**2)[on]
        flow = susceptance * net.base_mva / self.base_mva * (across - shift)
        self.states |= {
            ("branches", "angle_deg"): across,
            ("branches", "p_from_mw"): flow,
            ("branches", "p_to_mw"): -1 * flow,
        }
        load = (buses.p_load_mw + buses.g_shunt_mw) / self.base_mva
        left = self._surplus(self.variable("p_gen"), flow, -1 * flow) - load
        self._require("p_balance", Equations, "buses", top.bus_on, left)
        turned = angle - np.radians(buses.va_deg)
        self._require("reference", Equations, "buses", top.reference, turned)

    def _relaxed_flows(self) -> None:
        net, rebase = self.net, self.base_mva / self.net.base_mva
        top, lines, on = net.topology, net.branches, net.topology.branch_on
        w, p, q, ell = map(self.variable, ("w", "p", "q", "squared_current"))
        z = (lines.r_pu + 1j * lines.x_pu) * rebase
        charging = np.where(on, 0.5j * lines.b_pu / rebase, 0)
        u, w_to, series = lines.ratio**-2 * w[top.branch_from], w[top.branch_to], p + 1j * q
        drop = z.conj() * series
        self.mutual = lines.ratio * np.exp(1j * np.radians(lines.shift_deg)) * (u - drop)
        unexplained = w_to - u + 2 * drop.real - abs(z) ** 2 * ell
        self._require("drop", Equations, "branches", on, unexplained)
        self._require("cone", SecondOrderCones, "branches", on, u + ell, 2 * p, 2 * q, u - ell)
        self._pairs()
        self._relaxed_balances(series - charging * u, z * ell - series - charging * w_to)

    def _pairs(self) -> None:
        """Each has the W of its first branch, which those in parallel share, or is a chord."""
        top, pairs = self.net.topology, self.pairs
        first = np.arange(len(top.branch_on))
        first[top.branch_on] = pairs.branch[pairs.of_branch]
        is_later = first != np.arange(len(first))
        way = np.where(top.branch_from < top.branch_to, 1, -1)
        entries = [self.variable("w")]
        for part, own in (("real", self.mutual.real), ("imag", way * self.mutual.imag)):
            self._require(f"parallel_{part}", Equations, "branches", is_later, own - own[first])
            entries += [own[pairs.branch], self.variable(f"chord_{part}")]
        self.entries = stacked(entries)

    def _relaxed_balances(self, into_from: Affine, into_to: Affine) -> None:
        top, buses = self.net.topology, self.net.buses
        w, q_gen, q_from, q_to = map(self.variable, ("w", "q_gen", "q_dc_from", "q_dc_to"))
        self.states |= {
            ("generators", "q_mvar"): q_gen,
            ("dc_lines", "q_from_mvar"): q_from,
            ("dc_lines", "q_to_mvar"): q_to,
            ("branches", "p_from_mw"): into_from.real,
            ("branches", "q_from_mvar"): into_from.imag,
            ("branches", "p_to_mw"): into_to.real,
            ("branches", "q_to_mvar"): into_to.imag,
        }
        left = self._surplus(self.variable("p_gen") + 1j * q_gen, into_from, into_to)
        left += 1j * stacked([q_from, q_to]).mapped(
            adder(np.r_[top.dc_from, top.dc_to], len(buses))
        )
        left -= (buses.g_shunt_mw - 1j * buses.b_shunt_mvar) / self.base_mva * w
        left -= (buses.p_load_mw + 1j * buses.q_load_mvar) / self.base_mva
        self._require("p_balance", Equations, "buses", top.bus_on, left.real)
        self._require("q_balance", Equations, "buses", top.bus_on, left.imag)

    def _cliques(self) -> None:
        pairs, buses = self.pairs, len(self.net.buses)
        i = np.concatenate([np.repeat(clique, len(clique)) for clique in pairs.cliques])
        k = np.concatenate([np.tile(clique, len(clique)) for clique in pairs.cliques])
        ends = np.sort([i, k], axis=0).T.tolist()
        pair = buses + np.array([pairs.position.get(tuple(each), 0) for each in ends])
        real, imag = self.entries[np.where(i == k, i, pair)], self.entries[pair + len(pairs)]
        firsts, sizes = np.transpose([(clique[0], len(clique)) for clique in pairs.cliques])
        body = real + np.sign(k - i) * imag
        self.families["cliques"] = SemidefiniteBlocks(body, "buses", firsts, sizes)

    def _state_limit(self, limit: Limit) -> None:
        if limit.formula is None and (limit.table, limit.reads[0]) in self.states:
            self._linear_limit(limit)
        elif limit.name in ("s_from", "s_to"):
            self._rating(limit)
        elif limit.name == "vm" and not self.is_dc:
            for side, vm in zip(SIDES, limit.bounds(self.net), strict=True):
                self._bound(limit, side, self.variable("w"), vm.clip(min=0) ** 2)
        elif limit.name == "angle":
            self._wedges(limit)
        else:
            self.left_out[limit.name] = limit.applies(self.net)

    def _bound(self, limit: Limit, side: str, value: Affine, bound: Floats) -> None:
        room = -OUTWARD[side] * (value - bound)
        self._require(f"{limit.name}_{side}", NonNegative, limit.table, np.isfinite(bound), room)

    def _linear_limit(self, limit: Limit) -> None:
        unit = one_per_unit(self.net, "deg") if limit.unit == "deg" else self.base_mva
        for index, (side, bound) in enumerate(zip(SIDES, limit.bounds(self.net), strict=True)):
            value = self.states[limit.table, limit.reads[0]]
            if limit.slopes:
                value -= limit.slopes(self.net)[index] * self.states[limit.table, "p_mw"]
            self._bound(limit, side, value, bound / unit)

    def _rating(self, limit: Limit) -> None:
        rating = limit.bounds(self.net)[1] / self.base_mva
        p = self.states["branches", limit.reads[0]]
        if self.is_dc:  # the rating of the other end bounds −p
            self._bound(limit, "max", p, rating)
            return
        parts = 0 * p + rating, p, self.states["branches", limit.reads[1]]
        self._require(
            f"{limit.name}_max", SecondOrderCones, "branches", np.isfinite(rating), *parts
        )

    def _wedges(self, limit: Limit) -> None:
        """The angle of W lies between its limits, which is convex if they span under 180°."""
        low, high = np.radians(limit.bounds(self.net))
        is_wedge = high - low < np.pi
        if (omitted := limit.applies(self.net) & ~is_wedge).any():
            self.left_out[limit.name] = omitted
        low, high = np.where(is_wedge, [low, high], 0)
        for side, angle in (("min", low), ("max", high)):
            beyond = (np.exp(-1j * angle) * self.mutual).imag
            self._require(
                f"angle_{side}", NonNegative, "branches", is_wedge, -OUTWARD[side] * beyond
            )
        self._cuts(is_wedge, (high + low) / 2, np.cos((high - low) / 2))

    def _cuts(self, is_wedge: Bools, middle: Floats, cos: Floats) -> None:
        """Along the middle of its wedge, W is at least |V_from|·|V_to|·cos(half the span).

        That product is concave in the two w, so within the voltage limits it lies above its least
        value, and above the planes through three corners of their box.
        """
        top, w = self.net.topology, self.variable("w")
        f, t = top.branch_from, top.branch_to
        least, most = LIMITS["vm"].bounds(self.net)
        has_cuts = is_wedge & np.isfinite(most[f]) & np.isfinite(most[t])
        least, most = least.clip(min=0), np.nan_to_num(most, posinf=0)
        along = (np.exp(-1j * middle) * self.mutual).real
        self._require("chord", NonNegative, "branches", has_cuts, along - cos * least[f] * least[t])
        sum_f, sum_t = least[f] + most[f], least[t] + most[t]
        for side, v in (("min", least), ("max", most)):
            plane = v[t] * sum_t * (w[f] - v[f] ** 2) + v[f] * sum_f * (w[t] - v[t] ** 2)
            cut = sum_f * sum_t * along - cos * (plane + sum_f * sum_t * v[f] * v[t])
            self._require(f"cut_{side}", NonNegative, "branches", has_cuts, cut)
