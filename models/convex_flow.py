"""Convex versions of the optimal power flow, in cvxpy and per unit: DC, SOC and SDP."""

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.limits import element_name
from gridbound.cases.network.costs import PiecewiseLinearCost
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.network import Network

MOST_BUSES_SDP = 40


@dataclass
class ConvexFlow:
    """`parts` are expressions over all rows of their table, zero for what is out of service."""

    net: Network
    parts: dict[str, Any] = field(default_factory=dict)
    constraints: list[Any] = field(default_factory=list)
    balances: list[Any] = field(default_factory=list)

    def bound(self, values: Any, low: Floats, high: Floats, chosen: Bools) -> None:
        for sign, end in ((-1, low), (1, high)):
            if len(rows := np.flatnonzero(chosen & np.isfinite(end))):
                self.constraints.append(sign * values[rows] <= sign * end[rows])

    def power(self, name: str, on: Bools, low_mw: Floats, high_mw: Floats) -> Any:
        base = self.net.base_mva
        values = cp.multiply(1.0 * on, cp.Variable(len(on))) if len(on) else np.zeros(0)
        self.bound(values, low_mw / base, high_mw / base, on)
        self.parts[name] = values
        return values

    def into(self, at: Ints, values: Any) -> Any:
        entries = np.ones(len(at)), (at, np.arange(len(at)))
        return sparse.csr_array(entries, shape=(len(self.net.buses), len(at))) @ values

    def balance(self, supply: Any, into_from: Any, into_to: Any, load_mw: Floats) -> None:
        top = self.net.topology
        left = supply - self.into(top.branch_from, into_from) - self.into(top.branch_to, into_to)
        self.balances.append(left[top.bus_on] == load_mw[top.bus_on] / self.net.base_mva)

    def active_supply(self) -> Any:
        top, units, dc = self.net.topology, self.net.generators, self.net.dc_lines
        made = self.power("p_gen", top.generator_on, units.p_min_mw, units.p_max_mw)
        sent = self.power("p_dc", top.dc_on, dc.p_min_mw, dc.p_max_mw)
        fixed_loss = top.dc_on * dc.loss_mw / self.net.base_mva
        lost = fixed_loss + cp.multiply(dc.loss_fraction, sent) if len(dc) else sent
        self.parts["dc_loss"] = lost
        through = self.into(top.dc_to, sent - lost) - self.into(top.dc_from, sent)
        return self.into(top.generator_at, made) + through

    def objective(self, kind: str) -> Any:
        net, base = self.net, self.net.base_mva
        if kind == "losses":
            in_dc_lines = cp.sum(self.parts["dc_loss"]) if len(net.dc_lines) else 0
            return base * (cp.sum(self.parts["p_from"] + self.parts["p_to"]) + in_dc_lines)
        terms, curves = [], cost_curves(net)
        for name in sorted({name for name, _ in curves} & self.parts.keys()):
            output = self.parts[name]
            c = np.zeros((output.size, 3))
            for row, curve in ((row - 1, c) for (of, row), c in curves.items() if of == name):
                if isinstance(curve, PiecewiseLinearCost):
                    slopes, intercepts = np.transpose(curve.segments())
                    terms.append(cp.max(slopes * base * output[row] + intercepts))
                    continue
                c[row, : len(curve.coefficients)] = curve.coefficients[:3]
                if any(curve.coefficients[3:]) or c[row, 2] < 0:
                    element = element_name(net, "dc_lines" if name == "p_dc" else "generators", row)
                    raise InputError(f"{net.name}: the cost of {element} is no convex quadratic")
            terms.append(c[:, 0].sum() + base * c[:, 1] @ output)
            if len(curved := np.flatnonzero(c[:, 2])):
                terms.append(base**2 * c[curved, 2] @ cp.square(output[curved]))
        return cp.sum(terms)


def dc_flow(net: Network, by_reactance: bool) -> ConvexFlow:
    """PGLib's model, from the series susceptance alone; or MATPOWER's, from x, taps and shifts."""
    model, top, lines = ConvexFlow(net), net.topology, net.branches
    angle, on = cp.Variable(len(net.buses)), top.branch_on
    across = angle[top.branch_from] - angle[top.branch_to]
    if by_reactance and len(rows := np.flatnonzero(on & (lines.x_pu == 0))):
        raise InputError(
            f"{net.name}: {element_name(net, 'branches', int(rows[0]))} has no reactance"
        )
    z = np.where(
        on, 1j * lines.x_pu * lines.ratio if by_reactance else lines.r_pu + 1j * lines.x_pu, 1
    )
    flow = cp.multiply(-(on / z).imag, across - by_reactance * np.radians(lines.shift_deg))
    model.parts |= {"va": angle, "p_from": flow, "p_to": -flow}
    model.balance(model.active_supply(), flow, -flow, net.buses.p_load_mw + net.buses.g_shunt_mw)
    rating = lines.flow_limit_mva / net.base_mva
    model.bound(flow, -rating, rating, on)
    low, high = np.radians(lines.angle_limits_deg)
    model.bound(across, low, high, on)
    model.constraints.append(angle[top.reference] == np.radians(net.buses.va_deg)[top.reference])
    return model


def relaxed_flow(net: Network, semidefinite: bool) -> ConvexFlow:
    """In W = V·Vᴴ every equation is linear.

    Of its rank, only W ⪰ 0 is kept, or that of each pair.
    """
    model, top, buses, lines = ConvexFlow(net), net.topology, net.buses, net.branches
    n, on, f, t = len(buses), top.branch_on, top.branch_from, top.branch_to
    pairs, pair = np.unique(np.minimum(f, t) * n + np.maximum(f, t), return_inverse=True)
    i, k = np.divmod(pairs, n)
    if not semidefinite:
        w, real, imag = cp.Variable(n), cp.Variable(len(i)), cp.Variable(len(i))
        sides = cp.vstack([2 * real, 2 * imag, w[i] - w[k]])
        model.constraints.append(cp.SOC(w[i] + w[k], sides, axis=0))
    elif n <= MOST_BUSES_SDP:
        x = model.parts["matrix"] = cp.Variable((2 * n, 2 * n), PSD=True)  # [vr; vi]·[vr; vi]ᵀ
        w = cp.diag(x)[:n] + cp.diag(x)[n:]
        real, imag = x[i, k] + x[i + n, k + n], x[i + n, k] - x[i, k + n]
    else:
        raise InputError(f"the SDP relaxation is for at most {MOST_BUSES_SDP} buses; use 'soc'")
    real, imag = real[pair], cp.multiply(np.sign(t - f), imag[pair])
    model.bound(w, buses.vm_min_pu.clip(min=0) ** 2, buses.vm_max_pu**2, top.bus_on)
    _angle_cuts(model, w, real, imag)

    series = on / np.where(on, lines.r_pu + 1j * lines.x_pu, 1)
    own = series + 0.5j * lines.b_pu * on
    ratio = lines.ratio * np.exp(1j * np.radians(lines.shift_deg))
    rating = lines.flow_limit_mva / net.base_mva
    for end, near, y_own, y_far, turned in (
        ("from", f, own / abs(ratio) ** 2, -series / ratio.conj(), imag),
        ("to", t, own, -series / ratio, -imag),
    ):
        p, q = cp.Variable(len(on)), cp.Variable(len(on))
        model.constraints += [
            p == _sum((y_own.real, w[near]), (y_far.real, real), (y_far.imag, turned)),
            q == _sum((-y_own.imag, w[near]), (-y_far.imag, real), (y_far.real, turned)),
        ]
        model.parts |= {f"p_{end}": p, f"q_{end}": q}
        if len(rated := np.flatnonzero(on & np.isfinite(rating))):
            model.constraints.append(cp.SOC(rating[rated], cp.vstack([p[rated], q[rated]]), axis=0))
    parts = model.parts
    parts |= {"w": w, "real": real, "imag": imag}
    active = model.active_supply() - cp.multiply(buses.g_shunt_mw / net.base_mva, w)
    reactive = _reactive_supply(model) + cp.multiply(buses.b_shunt_mvar / net.base_mva, w)
    model.balance(active, parts["p_from"], parts["p_to"], buses.p_load_mw)
    model.balance(reactive, parts["q_from"], parts["q_to"], buses.q_load_mvar)
    return model


def _sum(*terms: tuple[Floats, Any]) -> Any:
    return cp.sum([cp.multiply(weights, values) for weights, values in terms])


def _reactive_supply(model: ConvexFlow) -> Any:
    net = model.net
    top, units, dc, p = net.topology, net.generators, net.dc_lines, model.parts["p_gen"]
    q = model.power("q_gen", top.generator_on, units.q_min_mvar, units.q_max_mvar)
    curved = np.flatnonzero(top.generator_on & units.has_curve)
    for sign, side in ((-1, "min"), (1, "max")) if len(curved) else ():
        slope, intercept = (part[curved] for part in units.curve(side))
        line = cp.multiply(slope, p[curved]) + intercept / net.base_mva
        model.constraints.append(sign * q[curved] <= sign * line)
    if len(tied := np.flatnonzero(top.generator_on & (units.q_per_p != 0))):
        model.constraints.append(q[tied] == cp.multiply(units.q_per_p[tied], p[tied]))
    sending = model.power("q_dc_from", top.dc_on, dc.q_from_min_mvar, dc.q_from_max_mvar)
    receiving = model.power("q_dc_to", top.dc_on, dc.q_to_min_mvar, dc.q_to_max_mvar)
    converters = model.into(top.dc_from, sending) + model.into(top.dc_to, receiving)
    return model.into(top.generator_at, q) + converters


def _angle_cuts(model: ConvexFlow, w: Any, real: Any, imag: Any) -> None:
    """Angle limits that span under 180°, with the lifted cuts of Coffrin et al."""
    net, top = model.net, model.net.topology
    low, high = np.radians(net.branches.angle_limits_deg)
    least, most = net.buses.vm_min_pu.clip(min=0), net.buses.vm_max_pu
    is_bounded = np.isfinite(most[top.branch_from] + most[top.branch_to])
    if not len(rows := np.flatnonzero(top.branch_on & is_bounded & (high - low < np.pi))):
        return
    low, high, real, imag = low[rows], high[rows], real[rows], imag[rows]
    f = top.branch_from[rows]
    t = top.branch_to[rows]
    middle = (low + high) / 2
    cos = np.cos((high - low) / 2)
    along = _sum((np.cos(middle), real), (np.sin(middle), imag))
    sum_f = least[f] + most[f]
    sum_t = least[t] + most[t]
    gap = least[f] * least[t] - most[f] * most[t]
    model.constraints += [
        _sum((np.cos(low), imag), (-np.sin(low), real)) >= 0,
        _sum((np.cos(high), imag), (-np.sin(high), real)) <= 0,
        along >= least[f] * least[t] * cos,
        *(
            _sum((sum_f * sum_t, along), (-v[t] * cos * sum_t, w[f]), (-v[f] * cos * sum_f, w[t]))
            >= sign * v[f] * v[t] * cos * gap
            for sign, v in ((1, most), (-1, least))
        ),
    ]
