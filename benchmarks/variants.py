"""Convex models against PGLib, the robust dispatch, and the diagnosis of infeasibility.

python benchmarks/variants.py [convex] [robust] [diagnosis]   # all unless named
"""

import sys

import numpy as np
from common import pglib_baselines

import gridbound as gb


def convex():
    worst_gap = worst_dc = count = 0
    for name, known in pglib_baselines().items():
        if known.buses <= 300 and "__" not in name:
            net = gb.load(f"pglib:{name}")
            soc, dc = (
                gb.optimal_power_flow(net, formulation=f).objective or np.nan for f in ("soc", "dc")
            )
            gap = 100 * (1 - soc / known.ac_objective) - known.soc_gap_percent
            error = dc / known.dc_objective - 1
            print(f"{name}: SOC gap {gap:+.3f} points, DC {error:+.1e}", flush=True)
            worst_gap = np.maximum(worst_gap, abs(gap))
            worst_dc = np.maximum(worst_dc, abs(error))
            count = count + 1
    print(f"{count} cases: SOC within {worst_gap:.3f} points, DC within {worst_dc:.1e}")


def robust(name):
    net = gb.load(name)
    times = [gb.optimal_power_flow(net).seconds for _ in range(3)]
    result = gb.robust_dispatch(net)
    if result.largest_vary:
        result = gb.robust_dispatch(net, result.largest_vary)
    ratio = (result.seconds.build + result.seconds.solve) / min(s.build + s.solve for s in times)
    print(
        f"{name} {result.vary} {result.status}: premium {result.premium}, {result.scenarios} "
        "worst cases in "
        f"{result.iterations} rounds, {ratio:.0f} ordinary solves, certified {result.certified}",
        flush=True,
    )


def tightened(net, rng):
    """Pairs of an element and ever tighter networks."""
    optimum = gb.optimal_power_flow(net)
    for row in rng.choice(len(net.branches), 8, replace=False):
        flow = abs(optimum.branches.p_from_mw.iloc[row]) + abs(
            optimum.branches.q_from_mvar.iloc[row]
        )
        is_it = np.arange(len(net.branches)) == row
        rates = (
            np.where(is_it, part * flow, net.branches.rate_mva) for part in (0.5, 0.25, 0.1, 0.02)
        )
        yield f"branch {row + 1} ", (net.edit(branches={"rate_mva": rate}) for rate in rates)
    for row in rng.choice(len(net.buses), 8, replace=False):
        is_it = np.arange(len(net.buses)) == row
        low = net.buses.vm_min_pu
        high = net.buses.vm_max_pu
        floors = (np.where(is_it, low + part * (high - low), low) for part in (0.7, 0.85, 0.99))
        yield (
            f"bus {net.buses.number[row]} ",
            (net.edit(buses={"vm_min_pu": floor}) for floor in floors),
        )


def diagnosis(name):
    hits = []
    for element, steps in tightened(gb.load(name), np.random.default_rng(0)):
        if failed := next((r for r in map(gb.optimal_power_flow, steps) if not r.solved), None):
            hits.append(
                len(failed.diagnosis) > 0 and f"{failed.diagnosis.element[0]} ".startswith(element)
            )
            print(*(() if hits[-1] else (element, failed.message[-200:], "\n")), end="")
    print(f"{name}: first in {sum(hits)} of {len(hits)}", flush=True)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["convex", "robust", "diagnosis"]
    if "convex" in parts:
        convex()
    for case in ("ieee14", "ieee57", "ieee118") * ("robust" in parts):
        robust(case)
    for case in ("ieee14", "pglib:case30_ieee", "ieee39", "ieee57") * ("diagnosis" in parts):
        diagnosis(case)
