"""The batch engine and the boundary search against lightsim2grid and Ipopt, in one run."""

import os

# One thread each, also inside NumPy's and Ipopt's linear algebra.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from common import matpower_case, peak_memory_gb, say, table, timed
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import init_from_matpower

import gridbound as gb
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.solve import solve_flow

TOLERANCE_PU, SCENARIOS, REPEATS = 1e-8, 128, 5


def flow_seconds(case: str) -> tuple[float, float]:
    """Ours and theirs for one flow: every load within 2%, from the base solution."""
    net = gb.load(matpower_case(case))
    equations = FlowEquations.of(net)
    base = solve_flow(equations).flow.voltage
    flows = BatchFlow(equations, base, TOLERANCE_PU)
    grid = init_from_matpower(str(matpower_case(case)))
    grid.change_algorithm(AlgorithmType.NRSing_KLU)
    grid.deactivate_result_computation()
    grid.ac_pf(base.copy(), 20, TOLERANCE_PU)

    at = np.array([load.bus_id for load in grid.get_loads()])
    loads = (net.buses.p_load_mw + 1j * net.buses.q_load_mvar)[at]
    varied = loads * np.random.default_rng(0).uniform(0.98, 1.02, (SCENARIOS, len(at)))
    injections = np.tile(equations.injection, (SCENARIOS, 1))
    injections[:, at] -= (varied - loads) / net.base_mva

    def theirs() -> tuple[float, np.ndarray]:
        total = 0.0
        for scenario in varied:
            for number, load in enumerate(scenario.tolist()):
                grid.change_p_load(number, load.real)
                grid.change_q_load(number, load.imag)
            seconds, voltage = timed(lambda: grid.ac_pf(base.copy(), 20, TOLERANCE_PU))
            grid.unset_changes()
            total += seconds
        return total, voltage

    ours = [timed(lambda: flows.solve(injections)) for _ in range(REPEATS)]
    peers = [theirs() for _ in range(REPEATS)]
    assert abs(ours[0][1].voltage[-1] - peers[0][1]).max() < 1e-6
    return tuple(min(seconds for seconds, _ in runs) / SCENARIOS for runs in (ours, peers))


def main() -> None:
    net = gb.load(matpower_case("case1354pegase"))
    box = gb.Box.percent(net, 98, 102)
    gb.bounds(net, box, "loss")
    runs = [timed(lambda w=w: gb.bounds(net, box, workers=w)) for w in (1, 2) * 3]
    one, two = (min(seconds for seconds, _ in runs[first::2]) for first in (0, 1))
    result = runs[0][1]
    each, memory = one / (2 * len(result.bounds)), peak_memory_gb()
    moving = result.bounds[result.bounds["max"] - result.bounds["min"] > 1e-6].index
    sample = list(moving[:: len(moving) // 5])
    ipopt = gb.bounds(net, box, sample, method="ipopt").seconds.solve / (2 * len(sample))

    flows = {case: flow_seconds(case) for case in ("case118", "case1354pegase", "case9241pegase")}
    say(
        "One thread, a tolerance of 1e-8 pu, each load within 2%, starting from the base solution; "
        "the best of five. lightsim2grid uses KLU, and only its solve call is timed."
    )
    table(
        ("MATPOWER case", "One flow in a batch", "Times faster than lightsim2grid"),
        [
            (f"`{case}`", f"{ours * 1e3:.2g} ms", f"{peer / ours:.1f}")
            for case, (ours, peer) in flows.items()
        ],
    )
    say(
        f"All {2 * len(result.bounds):,} extremes of `vm`, `p` and `q` on `case1354pegase` at "
        "98:102, with their checks; the best of three."
    )
    rows = {
        "One thread": f"{one:.0f} s",
        "One extreme, in lightsim2grid solves": f"{each / flows['case1354pegase'][1]:.1f}",
        "Ipopt's time for one extreme ÷ ours": f"{ipopt / each:.0f}",
        "Speed of two threads ÷ one": f"{one / two:.2f}",
        "Peak memory": f"{memory:.2f} GB",
    }
    table(("", ""), rows.items())


if __name__ == "__main__":
    main()
