"""A power flow with limited regulation that shares no code with the package, and tight networks."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from support import random_network

import gridbound as gb


@dataclass
class ReferenceFlow:
    voltage: np.ndarray
    p_mw: np.ndarray  # by generator
    from_mva: np.ndarray
    to_mva: np.ndarray


def reference_flow(net, distributed=True, start=None):
    """For one island without DC lines. Newton on differences of the clipped equations, or None."""
    buses, units, lines, base = net.buses, net.generators, net.branches, net.base_mva
    n, position = len(buses), {number: k for k, number in enumerate(buses.number)}
    at, i, k = ([position[b] for b in c] for c in (units.bus, lines.from_bus, lines.to_bus))
    on = units.in_service
    y = lines.in_service / (lines.r_pu + 1j * lines.x_pu)
    t = np.where(lines.tap == 0, 1, lines.tap) * np.exp(1j * np.radians(lines.shift_deg))
    own = y + 0.5j * lines.b_pu * lines.in_service
    y_ff, y_ft, y_tf, y_tt = own / abs(t) ** 2, -y / np.conj(t), -y / t, own
    admittance = np.diag(buses.g_shunt_mw + 1j * buses.b_shunt_mvar) / base
    for rows, columns, entries in ((i, i, y_ff), (i, k, y_ft), (k, i, y_tf), (k, k, y_tt)):
        np.add.at(admittance, (rows, columns), entries)
    feeds = np.eye(n)[at] * on[:, None]
    regulates, reference = feeds.any(axis=0) & (buses.type > 1), np.argmax(buses.type == 3)
    set_point = np.ones(n)
    set_point[np.array(at)[on]] = units.vm_pu[on]
    weight = units.participation * on
    if not weight.any():
        weight = units.p_max_mw.clip(min=0) * (units.p_max_mw > units.p_min_mw) * on
    p_min, p_max = units.p_min_mw, units.p_max_mw
    if not distributed:
        weight, p_min, p_max = np.arange(len(on)) == feeds[:, reference].argmax(), -np.inf, np.inf

    def outputs(delta):
        return np.clip(units.p_mw + base * delta * weight / weight.sum(), p_min, p_max) * on

    def on_curve(p, q1, q2, absent):
        width = units.curve_p2_mw - units.curve_p1_mw
        line = q1 + (q2 - q1) * (p - units.curve_p1_mw) / np.where(width, width, 1)
        return np.where(width, line, absent)

    def total(mvar):
        return np.clip(mvar, -1e9, 1e9) @ feeds / base

    def residual(x):
        vm, va, p = x[..., :n], x[..., n : 2 * n], outputs(x[..., -1:])
        voltage = vm * np.exp(1j * va)
        wanted = voltage * np.conj(voltage @ admittance.T)
        wanted += (buses.p_load_mw + 1j * buses.q_load_mvar) / base
        high = on_curve(p, units.curve_q1_max_mvar, units.curve_q2_max_mvar, np.inf)
        low = on_curve(p, units.curve_q1_min_mvar, units.curve_q2_min_mvar, -np.inf)
        high, low = np.minimum(high, units.q_max_mvar), np.maximum(low, units.q_min_mvar)
        asked = wanted.imag + 10 * (set_point - vm)
        q = np.where(regulates, np.clip(asked, total(low), total(high)), total(units.q_mvar))
        angle = va[..., [reference]] - np.radians(buses.va_deg[reference])
        return np.concatenate([wanted.real - p @ feeds / base, wanted.imag - q, angle], axis=-1)

    if start is None:
        start = gb.power_flow(net, distributed_slack=distributed).point.voltage_pu
    turn = np.radians(buses.va_deg[reference])
    angles = np.angle(start * np.exp(-1j * turn)) + turn
    shortfall = (buses.p_load_mw.sum() - units.p_mw @ on) / base
    x, step = np.r_[abs(start), angles, shortfall], 1e-8
    for iteration in range(120):
        error = residual(x)
        if abs(error).max() < 1e-11:
            voltage = x[:n] * np.exp(1j * x[n:-1])
            near, far = voltage[i], voltage[k]
            flows = (
                near * np.conj(y_ff * near + y_ft * far),
                far * np.conj(y_tf * near + y_tt * far),
            )
            return ReferenceFlow(voltage, outputs(x[-1]), *(base * flow for flow in flows))
        jacobian = (residual(x + step * np.eye(len(x))) - error).T / step
        change = np.linalg.lstsq(jacobian, error, rcond=None)[0]
        x -= change * min(1 if iteration < 15 else 0.5, 0.5 / abs(change).max())
    return None


def tight_network(seed, size):
    """Its units are at or near their P and Q limits, and some have curves or a fixed Q."""
    net, rng = random_network(seed, size), np.random.default_rng(seed)
    net = gb.power_flow(net, distributed_slack=True).to_network()
    units = net.generators
    count, p, q = len(units), units.p_mw, units.q_mvar

    def room(*choices, roomy=0):
        """One unit has plenty, so that the network stays solvable."""
        return np.roll(np.r_[60, rng.choice(choices, count - 1)], roomy)

    curved = np.r_[False, rng.random(count - 1) < 0.3]
    # The reference may reach its Q limits too, if another unit without a curve stands in.
    stand_in = np.flatnonzero(~curved)[seed % (~curved).sum()]
    return net.edit(
        generators={
            "p_min_mw": p - room(0, 0.3, 20),
            "p_max_mw": p + room(0, 0.3, 20),
            "participation": rng.uniform(0.5, 2, count),
            "q_min_mvar": q - room(0, 0.3, 20, roomy=stand_in),
            "q_max_mvar": q + room(0, 0.3, 20, roomy=stand_in),
            "curve_p1_mw": p,
            "curve_p2_mw": np.where(curved, p + 10, p),
            "curve_q1_max_mvar": q + 0.1,
            "curve_q2_max_mvar": q + 0.1 - rng.uniform(0, 0.04, count),
            "curve_q1_min_mvar": q - 10,
            "curve_q2_min_mvar": q - 8,
        }
    )


tight_networks = st.builds(tight_network, st.integers(0, 10**6), st.integers(2, 10))
