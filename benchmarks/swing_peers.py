"""The simulator against ANDES: swing curves, speed, and the cost of a whole search."""

import subprocess
import sys
import time
from contextlib import redirect_stdout

import andes
import numpy as np
import pandas as pd
from common import say, table

import gridbound as gb
from gridbound.cases.dynamics.contingencies import contingency
from gridbound.cases.dynamics.machines import read_machines
from gridbound.cases.dynamics.problem import SwingProblem
from gridbound.cases.formats.catalog import bundled_table
from gridbound.solvers.stability.simulator import Simulator

FAULT_X = 0.1  # after a deeper fault on ieee14, ANDES stays at a false solution of zero voltage
EVENTS = {"wscc9": (7, "5-7", 0.1), "ieee14": (2, "2-3", 0.1), "ieee39": (16, "16-17", 0.1)}
SEARCH = """
import gridbound as gb, common
seconds = gb.secure_dispatch(gb.load("wscc9"), workers=1).seconds
print(seconds.build + seconds.solve, common.peak_memory_gb())
"""


def add_network(system, net):
    flow, lines, buses = gb.power_flow(net), net.branches, net.buses
    for bus, p, q in zip(buses.number.tolist(), buses.p_load_mw, buses.q_load_mvar, strict=True):
        system.add("Bus", idx=bus)
        system.add("PQ", bus=bus, p0=p / 100, q0=q / 100, vmin=0.01, vmax=2)
    for bus, b in zip(buses.number.tolist(), buses.b_shunt_mvar, strict=True):
        system.add("Shunt", bus=bus, b=b / 100)
    for k, (i, j) in enumerate(zip(lines.from_bus.tolist(), lines.to_bus.tolist(), strict=True)):
        figures = {"r": lines.r_pu[k], "x": lines.x_pu[k], "b": lines.b_pu[k]}
        system.add("Line", idx=k, bus1=i, bus2=j, tap=lines.ratio[k], **figures)
    for unit in flow.generators.itertuples():
        kind = "Slack" if net.topology.reference[net.position_of(unit.bus)] else "PV"
        system.add(
            kind, idx=unit.bus, bus=unit.bus, p0=unit.p_mw / 100, v0=flow.buses.vm_pu[unit.bus]
        )


def add_machine(system, m, model):
    common = {
        "idx": m.bus,
        "bus": m.bus,
        "gen": m.bus,
        "M": 2 * m.h_s,
        "xd1": m.xd_prime_pu,
        "ra": 0,
    }
    if model == "classical":
        system.add("GENCLS", **common)
        return
    # GENROU becomes the two-axis machine as its damper windings become fast.
    inner = 0.9 * min(m.xd_prime_pu, m.xq_prime_pu)
    dampers = {"xd2": inner, "xq2": inner, "xl": inner / 2, "Td20": 1e-5, "Tq20": 1e-5}
    axes = {"xd": m.xd_pu, "xq": m.xq_pu, "xq1": m.xq_prime_pu}
    system.add("GENROU", **common, **dampers, **axes, Td10=m.td0_prime_s, Tq10=m.tq0_prime_s)
    limits = {"EMIN": m.field_min_pu, "EMAX": m.field_max_pu}
    system.add("SEXS", syn=m.bus, TATB=1, TB=1, K=m.exciter_gain, TE=m.exciter_s, **limits)
    system.add("TGOV1", syn=m.bus, R=m.droop_pu, T1=m.governor_s, T2=1, T3=1, VMAX=99, VMIN=-99)


def by_andes(name, model, step_s=None):
    """Times, angles from the first machine's in degrees, and the seconds that the run took."""
    net, system = gb.load(name), andes.System(default_config=True, no_output=True)
    fault, trip, clear_s = EVENTS[name]
    add_network(system, net)
    for machine in pd.read_csv(bundled_table(net, "machines"), comment="#").itertuples():
        add_machine(system, machine, model)
    system.add("Fault", bus=fault, tf=1e-3, tc=1e-3 + clear_s, xf=FAULT_X)
    system.add("Toggle", model="Line", dev=contingency(net, None, trip, 0).branch, t=1e-3 + clear_s)
    system.setup()
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.no_tqdm, config.criteria = 3.001, 1, 0
    if step_s:
        config.tstep, config.tol = step_s, 1e-7
    system.TDS.init()
    began = time.perf_counter()
    assert system.TDS.run()
    seconds = time.perf_counter() - began
    angles = system.dae.ts.x[:, (system.GENCLS if model == "classical" else system.GENROU).delta.a]
    return system.dae.ts.t - 1e-3, np.degrees(angles - angles[:, :1]), seconds


def by_gridbound(name, model):
    fault, trip, clear_s = EVENTS[name]
    curves = gb.simulate(
        gb.load(name),
        fault=fault,
        trip=trip,
        clear_s=clear_s,
        fault_impedance_pu=1j * FAULT_X,
        model=model,
    ).curves.pivot(index="time_s", columns="generator", values="angle_deg")
    return curves.index.to_numpy(), curves.to_numpy() - curves.to_numpy()[:, :1]


def difference(run, fine):
    curves = [np.interp(run[0], fine[0], column) for column in fine[1].T]
    return abs(run[1] - np.transpose(curves)).max()


def seconds_in_batch(rows=2000):
    net = gb.load("wscc9")
    event = contingency(net, *EVENTS["wscc9"], 1j * FAULT_X)
    problem = SwingProblem(net, read_machines(net, None, None, 60), [event], 3.0)
    simulator = Simulator(problem, workers=1)
    first = np.zeros(rows, dtype=int)
    points, began = problem.steady_state(net, gb.power_flow(net).point)[first], time.perf_counter()
    assert simulator.are_stable(points, first).all()
    return (time.perf_counter() - began) / rows


def accuracy(name):
    cells = [f"`{name}`"]
    for model in ("classical", "two-axis"):
        fine = by_andes(name, model, 1e-3)
        ours, usual = (difference(run(name, model), fine) for run in (by_gridbound, by_andes))
        cells.append(f"{ours:.3f}° ({usual:.2f}°)")
    return cells


if __name__ == "__main__":
    andes.config_logger(50)
    with redirect_stdout(sys.stderr):
        rows = [accuracy(name) for name in EVENTS]
        unit = min(by_andes("wscc9", "classical")[2] for _ in range(5))
    faster = unit / min(seconds_in_batch() for _ in range(5))
    output = subprocess.check_output([sys.executable, "-c", SEARCH], cwd=sys.path[0], text=True)
    seconds, memory = map(float, output.split())
    say(
        f"The same models in ANDES, for 3 s after a fault through {FAULT_X} pu. Our largest "
        "difference in rotor angle from ANDES at a step of 1 ms; in brackets, that of ANDES at its "
        "usual step."
    )
    table(("Case", "Classical", "Two-axis, with exciter and governor"), rows)
    say(
        f"On `wscc9` with classical machines, a simulation in a batch is {faster:,.0f} times "
        "faster than ANDES's. LUDE with 300 iterations of 10, confirmation included, takes as "
        "long as "
        f"{seconds / unit:.0f} of those ANDES runs, in {memory:.2f} GB. All are on one thread, "
        "once compiled."
    )
