"""A year of power flows against lightsim2grid's time series and power-grid-model, in one run."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import power_grid_model as pgm
from common import log, matpower_case, say, table
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.lightsim2grid_cpp import TimeSeriesCPP
from lightsim2grid.network import init_from_matpower

import gridbound as gb

STEPS, TOLERANCE_PU, SAME_PU = 8760, 1e-8, 1e-6
OWN_SPREAD = 0.1  # each load's P and Q stray this far from the common course
PGM_METHODS = ("iterative_current", "newton_raphson")  # its others are linear approximations
STIFF_SOURCE_VA = 1e40  # power-grid-model's source has an impedance, which a reference has not


def year(net: gb.Network, is_independent: bool, steps: int = STEPS):
    """Our table; and for the peers each load's P + jQ and each unit's P, by step."""
    hour = np.arange(steps)
    course = 0.85 + 0.1 * np.sin(2 * np.pi * hour / 24) + 0.05 * np.cos(2 * np.pi * hour / 8760)
    at = np.flatnonzero((net.buses.p_load_mw != 0) | (net.buses.q_load_mvar != 0))
    p, q = (np.outer(course, own[at]) for own in (net.buses.p_load_mw, net.buses.q_load_mvar))
    columns = {"generators": course}
    if not net.generators.p_mw.any():
        columns = {}
    if is_independent:
        random = np.random.default_rng(0)
        for kind, values in (("p_load", p), ("q_load", q)):
            values *= random.uniform(1 - OWN_SPREAD, 1 + OWN_SPREAD, values.shape)
            columns |= {f"{kind}:{bus}": values[:, k] for k, bus in enumerate(net.buses.number[at])}
    else:
        columns["loads"] = course
    profiles = pd.DataFrame(columns, index=pd.date_range("2025-01-01", periods=steps, freq="h"))
    return profiles, at, p, q, np.outer(course, net.generators.p_mw)


def best(function, repeats: int):
    """The least CPU time, and the last outcome."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        outcome = function()
        times.append(time.process_time() - began)
    return min(times), outcome


def ours(net: gb.Network, profiles: pd.DataFrame, repeats: int):
    gb.power_flow_series(net, profiles[:16], "vm", workers=1)
    seconds, result = best(lambda: gb.power_flow_series(net, profiles, "vm", workers=1), repeats)
    assert result.solved
    return seconds, result.values.to_numpy()


def lightsim2grid(case: str, at, p, q, generation):
    grid = init_from_matpower(str(matpower_case(case)))
    assert [load.bus_id for load in grid.get_loads()] == at.tolist()
    start = grid.ac_pf(np.ones(grid.total_bus(), dtype=complex), 20, TOLERANCE_PU)
    series = TimeSeriesCPP(grid)
    series.change_algorithm(AlgorithmType.NRSing_KLU)
    tolerance_mva = TOLERANCE_PU * grid.get_sn_mva()
    inputs = generation, np.zeros((len(p), 0)), p, q
    seconds, _ = best(lambda: series.compute_Vs(*inputs, start, 20, tolerance_mva), 1)
    assert series.nb_converged() == len(p)
    return seconds, abs(series.get_voltages())


def power_grid_model(net: gb.Network, at, p, q):
    """Its fastest method, with only the voltages as output."""
    top, lines, buses = net.topology, net.branches, len(net.buses)
    volts = net.buses.base_kv[0] * 1e3
    ohms = volts**2 / (net.base_mva * 1e6)

    def component(kind: str, first: int, count: int, **columns):
        rows = pgm.initialize_array("input", kind, count)
        for name, values in {"id": first + np.arange(count), **columns}.items():
            rows[name] = values
        return rows

    ends = {"from_node": top.branch_from, "to_node": top.branch_to}
    ends |= {"from_status": 1, "to_status": 1}
    impedance = {"r1": lines.r_pu * ohms, "x1": lines.x_pu * ohms, "c1": 0, "tan1": 0}
    source = {"node": top.reference.argmax(), "u_ref": net.generators.vm_pu[0]}
    loads = {"node": at, "status": 1, "type": pgm.LoadGenType.const_power}
    model = pgm.PowerGridModel(
        {
            "node": component("node", 0, buses, u_rated=volts),
            "line": component("line", buses, len(lines), **ends, **impedance),
            "sym_load": component("sym_load", 3 * buses, len(at), **loads),
            "source": component("source", 4 * buses, 1, **source, status=1, sk=STIFF_SOURCE_VA),
        }
    )
    solve = partial(
        model.calculate_power_flow,
        update_data={"sym_load": {"p_specified": p * 1e6, "q_specified": q * 1e6}},
        error_tolerance=TOLERANCE_PU,
        threading=-1,
        output_component_types={"node": ["u_pu"]},
    )
    runs = {name: best(partial(solve, calculation_method=name), 5) for name in PGM_METHODS}
    log({name: seconds for name, (seconds, _) in runs.items()})
    seconds, output = min(runs.values(), key=lambda run: run[0])
    return seconds, output["node"]["u_pu"]


def memory_beyond_result_mb(net: gb.Network, steps: int) -> float:
    profiles = year(net, True, steps)[0]
    tracemalloc.start()
    result = gb.power_flow_series(net, profiles, "vm", workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.values.to_numpy().nbytes) / 1e6


def main() -> None:
    rows = []
    for case, peer in (("case141", "power-grid-model"), ("case1354pegase", "lightsim2grid")):
        net = gb.load(matpower_case(case))
        for is_independent in (False, True):
            profiles, at, p, q, generation = year(net, is_independent)
            if peer == "lightsim2grid":
                seconds, vm = ours(net, profiles, 3)
                theirs, their_vm = lightsim2grid(case, at, p, q, generation)
            else:
                seconds, vm = ours(net, profiles, 5)
                theirs, their_vm = power_grid_model(net, at, p, q)
            apart = abs(vm - their_vm).max()
            assert apart < SAME_PU
            loads = "each on its own" if is_independent else "together"
            figures = (
                f"{seconds:.3g} s",
                f"{theirs:.3g} s",
                f"{theirs / seconds:.1f}",
                f"{apart:.0e}",
            )
            rows.append((f"`{case}`", loads, peer, *figures))
            log(*rows[-1])
    say(
        f"{STEPS:,} hourly steps on one thread, with a tolerance of 1e-8 pu and all voltages "
        "as output. Ours is the whole of `gb.power_flow_series`, with the check of every step and "
        "limit; of a peer only the solving call is timed. lightsim2grid uses Newton's method with "
        "KLU and runs once. power-grid-model uses the faster of its two exact methods, and like "
        "ours is the best of several runs."
    )
    header = "Case", "Loads vary", "Peer", "Ours", "Theirs", "Times faster", "Voltages differ, pu"
    table(header, rows)
    short, long = (memory_beyond_result_mb(net, steps) for steps in (STEPS // 10, STEPS))
    say(
        f"On `{case}`, the peak memory beyond the result's values is {short:.0f} MB for "
        f"{STEPS // 10:,} steps and {long:.0f} MB for {STEPS:,}."
    )


if __name__ == "__main__":
    main()
