"""Networks and reference figures that several tests use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import gridbound as gb
from gridbound.cases.formats.matpower_writer import format_matpower

DATA = Path(__file__).parent / "data"
BOUNDARY = pd.read_csv(DATA / "boundary.csv", comment="#")
MATPOWER = pd.read_csv(DATA / "matpower.csv", comment="#", index_col="case")
EVERY_CONVENTION = json.loads((DATA / "every_convention.json").read_text())
# With these, the plain optimum of wscc9 does not survive the loss of branch 8.
WSCC9_RATINGS = [250, 200, 200, 300, 132, 132, 250, 200, 200]
MATPOWER_NAMES = {
    "wscc9": "case9",
    "ieee14": "case14",
    "ieee24": "case24_ieee_rts",
    "ieee30": "case_ieee30",
    "ieee39": "case39",
    "ieee57": "case57",
    "ieee118": "case118",
    "ieee300": "case300",
}


def lossless_line(p_mw=100.0, q_mvar=0.0, x_pu=0.1):
    """A source at 1 pu, a reactance and a load: everything has a closed form."""
    return gb.Network(
        buses={
            "number": [1, 2],
            "type": [3, 1],
            "p_load_mw": [0, p_mw],
            "q_load_mvar": [0, q_mvar],
        },
        generators={"bus": [1], "p_cost": gb.PolynomialCost((0, 10))},
        branches={"from_bus": [1], "to_bus": [2], "x_pu": x_pu},
    )


def lossless_line_voltage(p_pu, q_pu, x_pu=0.1):
    half = 0.5 - q_pu * x_pu
    return np.sqrt(half + np.sqrt(half**2 - x_pu**2 * (p_pu**2 + q_pu**2)))


def spoil(monkeypatch, owner, name, change):
    """Have a function or a method return change(its own answer)."""
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: change(sound(*given, **named)))


def with_loads_times(net, factor):
    return net.edit(
        buses={name: getattr(net.buses, name) * factor for name in ("p_load_mw", "q_load_mvar")}
    )


def without_branch(net, branch):
    return net.edit(branches={"in_service": np.arange(1, len(net.branches) + 1) != branch})


def is_within(net):
    flow = gb.power_flow(net, distributed_slack=True)
    return flow.solved and not flow.check.violations


def saved(net, path):
    path.write_text(format_matpower(net, "saved"), encoding="utf-8")
    return path


def random_network(seed, size):
    """Meshed and lightly loaded, with taps, shifts, shunts and scattered bus numbers."""
    rng = np.random.default_rng(seed)
    numbers = rng.choice(999, size, replace=False) + 1
    pairs = [(rng.integers(k), k) for k in range(1, size)]
    pairs += [rng.choice(size, 2, replace=False) for _ in range(size // 2)]
    start, end = numbers[np.array(pairs).T]
    types = np.r_[3, rng.choice([1, 1, 2], size - 1)]
    at = numbers[types > 1]
    count = len(start)
    return gb.Network(
        buses={
            "number": numbers,
            "type": types,
            "p_load_mw": rng.uniform(2, 25, size),
            "q_load_mvar": rng.uniform(-2, 8, size),
            "g_shunt_mw": rng.choice([0, 1.0], size),
            "b_shunt_mvar": rng.choice([0, 3.0], size),
            "va_deg": rng.uniform(-30, 30),
        },
        generators={
            "bus": at,
            "p_mw": rng.uniform(5, 30, len(at)),
            "vm_pu": rng.uniform(1, 1.03, len(at)),
            "p_max_mw": 30.0 * size,
            "p_cost": [gb.PolynomialCost((0, rng.uniform(10, 30), 0.05)) for _ in at],
        },
        branches={
            "from_bus": start,
            "to_bus": end,
            "r_pu": rng.uniform(0.002, 0.03, count),
            "x_pu": rng.uniform(0.03, 0.12, count),
            "b_pu": rng.uniform(0, 0.03, count),
            "tap": rng.choice([0, 0, 0.98, 1.02], count),
            "shift_deg": rng.choice([0, 0, 0, 2.0], count),
        },
    )


networks = st.builds(random_network, st.integers(0, 10**6), st.integers(2, 10))


def flow_at(net, witness):
    """A separate power flow, by the uncompiled solver, at a table of net injections."""
    flow = gb.power_flow(
        net.edit(
            buses={"p_load_mw": -witness.p_mw, "q_load_mvar": -witness.q_mvar},
            generators={"p_mw": 0, "q_mvar": 0},
            dc_lines={"p_from_mw": 0, "loss_mw": 0},
        )
    )
    assert flow.solved
    return flow


def read_off(flow, quantity):
    """A quantity, worked out from a result's tables alone."""
    kind, _, place = quantity.partition(":")
    if kind == "loss":
        return flow.loss_mw
    net, buses, lines = flow.network, flow.buses, flow.branches
    if "-" not in place:
        bus = int(place)
        if kind in ("vm", "va"):
            return buses.loc[bus, {"vm": "vm_pu", "va": "va_deg"}[kind]]
        units = flow.generators[flow.generators.bus == bus]
        at = net.position_of(bus)
        if kind == "p":
            return units.p_mw.sum() - net.buses.p_load_mw[at]
        return units.q_mvar.sum() - net.buses.q_load_mvar[at]
    ends, _, circuit = place.partition("#")
    near, far = map(int, ends.split("-"))
    if kind == "va":
        return buses.va_deg[near] - buses.va_deg[far]
    between = lines[lines.from_bus.isin([near, far]) & lines.to_bus.isin([near, far])]
    line = between.iloc[int(circuit or 1) - 1]
    end = "from" if line.from_bus == near else "to"
    power = complex(line[f"p_{end}_mw"], line[f"q_{end}_mvar"])
    voltage = buses.vm_pu[near] * np.exp(1j * np.radians(buses.va_deg[near]))
    current = np.conj(power / net.base_mva / voltage)
    return {
        "p": power.real,
        "q": power.imag,
        "s": abs(power),
        "i": abs(current),
        "ia": np.angle(current, deg=True),
    }[kind]
