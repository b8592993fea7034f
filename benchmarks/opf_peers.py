"""The Kronecker OPF against Ipopt in CasADi and MATPOWER's runopf under Octave, in one run."""

import os
import subprocess
import time

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from common import MATPOWER, peak_memory_gb, say, table

import gridbound as gb
from gridbound.cases.formats.catalog import locate
from gridbound.solvers.powerflow.admittance import pi_model

CASES = ["case1354_pegase", "case2869_pegase", "case9241_pegase"]


def casadi_seconds(net: gb.Network, repeats: int) -> tuple[float, float]:
    """The solve call alone, on the polar form without flow variables."""
    import casadi as ca

    top, buses, units = net.topology, net.buses, net.generators
    lines, base = net.branches, net.base_mva
    count, i, k = len(buses), top.branch_from.tolist(), top.branch_to.tolist()
    vm, va = ca.SX.sym("vm", count), ca.SX.sym("va", count)
    p, q = ca.SX.sym("p", len(units)), ca.SX.sym("q", len(units))

    def at(rows, values):
        return ca.mtimes(
            ca.DM(ca.Sparsity.triplet(count, len(rows), rows, list(range(len(rows)))), 1), values
        )

    places = top.generator_at.tolist()
    p_left = at(places, p) - (buses.p_load_mw + buses.g_shunt_mw * vm**2) / base
    q_left = at(places, q) - (buses.q_load_mvar - buses.b_shunt_mvar * vm**2) / base
    (ff, ft), (tf, tt) = pi_model(net, lines.ratio * np.exp(1j * np.radians(lines.shift_deg)))
    squares = []
    for near, far, own, mutual in ((i, k, ff, ft), (k, i, tt, tf)):
        cos, sin = (vm[near] * vm[far] * f(va[near] - va[far]) for f in (ca.cos, ca.sin))
        p_flow = own.real * vm[near] ** 2 + mutual.real * cos + mutual.imag * sin
        q_flow = -own.imag * vm[near] ** 2 + mutual.real * sin - mutual.imag * cos
        p_left, q_left = p_left - at(near, p_flow), q_left - at(near, q_flow)
        squares.append(p_flow**2 + q_flow**2)
    terms = np.array([cost.coefficients for cost in units.p_cost]).T
    cost = ca.sum1(terms[0] + terms[1] * base * p + terms[2] * (base * p) ** 2)
    problem = {
        "x": ca.vertcat(vm, va, p, q),
        "f": cost,
        "g": ca.vertcat(p_left, q_left, *squares, va[i] - va[k]),
    }
    solver = ca.nlpsol(
        "opf", "ipopt", problem, {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
    )
    free = np.where(top.reference, 0, np.inf)
    rating = np.tile((lines.flow_limit_mva / base) ** 2, 2)
    least, most = np.radians(lines.angle_limits_deg)
    limits = {
        "x0": np.r_[buses.vm_pu, 0 * buses.vm_pu, units.p_mw / base, units.q_mvar / base],
        "lbx": np.r_[buses.vm_min_pu, -free, units.p_min_mw / base, units.q_min_mvar / base],
        "ubx": np.r_[buses.vm_max_pu, free, units.p_max_mw / base, units.q_max_mvar / base],
        "lbg": np.r_[np.zeros(2 * count), np.full(len(rating), -np.inf), least],
        "ubg": np.r_[np.zeros(2 * count), rating, most],
    }
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        objective = float(solver(**limits)["f"])
        times.append(time.perf_counter() - began)
    return min(times), objective


def matpower_seconds(case: str) -> tuple[float, bool]:
    folders = ", ".join(
        f"'{MATPOWER / part}'"
        for part in ("lib", "mips/lib", "mp-opt-model/lib", "mptest/lib", "data")
    )
    script = (
        f"addpath({folders}); o = mpoption('verbose', 0, 'out.all', 0); runopf('case9', o); "
        f"m = loadcase('{locate('pglib:' + case)}'); tic; r = runopf(m, o); printf('%f %d', toc, "
        "r.success)"
    )
    seconds, success = subprocess.run(
        ["octave", "--no-gui", "-q", "--eval", script], capture_output=True, text=True
    ).stdout.split()[-2:]
    return float(seconds), success == "1"


def main() -> None:
    nets, memory = {case: gb.load(f"pglib:{case}") for case in CASES}, {}
    rows = []
    for case, net in nets.items():
        gb.optimal_power_flow(net, method="kronecker")
        memory[case] = peak_memory_gb()
    for case, net in nets.items():
        results = [gb.optimal_power_flow(net, method="kronecker") for _ in range(3)]
        ours = min(result.seconds.build + result.seconds.solve for result in results)
        casadi, objective = casadi_seconds(net, 3 if len(net.buses) < 5000 else 1)
        matpower, success = matpower_seconds(case)
        assert abs(results[0].objective / objective - 1) < 1e-4
        each = ours / results[0].iterations / len(net.buses) * 1e6
        rows.append(
            (
                f"`{case}`",
                f"{ours:.2f} s",
                results[0].iterations,
                f"{each:.1f} µs",
                f"{memory[case]:.2f} GB",
                f"{casadi / ours:.1f}",
                f"{matpower / ours:.0f}{'' if success else ', and it fails'}",
            )
        )
    say(
        "Ours is timed from the loaded network to the checked result, CasADi's Ipopt by its solve "
        "call alone, and MATPOWER by `runopf` under Octave. One thread each."
    )
    header = ("PGLib case", "Ours", "Iterations", "For each bus and iteration", "Memory")
    table((*header, "Times faster than CasADi", "than MATPOWER"), rows)


if __name__ == "__main__":
    main()
