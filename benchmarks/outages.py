"""The contingency analysis against lightsim2grid's, in one run."""

import os

# One thread each, also inside NumPy's linear algebra.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
import warnings

import numpy as np
from common import matpower_case, peak_memory_gb, say, table, timed
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower

import gridbound as gb

TOLERANCE_PU, PEER_ITERATIONS, REPEATS, LEAST_RATIO = 1e-8, 10, 5, 3
TARGET, LARGE = "case1354pegase", "case9241pegase"


def ours(net: gb.Network, **response):
    """With the base case, every check, and the ranked table."""
    result = gb.outage_analysis(net, workers=1, **response)
    return result, result.outages


def theirs(grid, start: np.ndarray, with_splits: bool = False) -> np.ndarray:
    """The voltages after each outage, with 0 where it found none. Its limits are not checked."""
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm(AlgorithmType.NRSing_KLU)
    analysis.handle_disconnected_grid = with_splits
    analysis.add_all_n1()
    analysis.compute(start.copy(), PEER_ITERATIONS, TOLERANCE_PU)
    analysis.compute_flows()
    return abs(analysis.get_voltages())


def compare(case: str) -> tuple[float, tuple]:
    net = gb.load(matpower_case(case))
    with warnings.catch_warnings(action="ignore"):  # of how it reads phase shifters
        grid = init_from_matpower(str(matpower_case(case)))
    grid.change_algorithm(AlgorithmType.NRSing_KLU)
    start = grid.ac_pf(np.ones(len(net.buses), dtype=complex), 20, TOLERANCE_PU)
    same = {"regulation": "ideal", "distributed_slack": False}
    runs = [
        (
            timed(lambda: ours(net, **same)),
            timed(lambda: theirs(grid, start)),
            timed(lambda: theirs(grid, start, with_splits=True)),
            timed(lambda: ours(net)),
        )
        for _ in range(REPEATS)
    ]
    best = (min(seconds for seconds, _ in each) for each in zip(*runs, strict=True))
    ideal, peer, peer_with_splits, limited = best
    (_, (result, outages)), (_, vm), *_ = runs[0]

    # It lists the lines before the transformers, so the two are compared as sorted lists.
    whole = outages[(outages.lost_buses == 0) & outages.vm_min_pu.notna()]
    lowest = np.sort(vm.min(axis=1)[vm.min(axis=1) > 0])
    assert len(lowest) == len(whole), f"{case}: {len(lowest)} against {len(whole)} flows"
    difference = abs(lowest - np.sort(whole.vm_min_pu)).max()
    assert difference < 1e-6
    return peer / ideal, (
        f"`{case}`",
        f"{len(outages):,}",
        f"{result.check.flows:,} ({len(lowest):,})",
        f"{ideal:.2f} s",
        f"{peer / ideal:.1f} ({peer_with_splits / ideal:.1f})",
        f"{difference:.0e} pu",
        f"{limited:.2f} s",
    )


def main() -> None:
    ours(gb.load("ieee14"))  # loads the compiled kernels
    large = gb.load(matpower_case(LARGE))
    seconds, (_, outages) = timed(lambda: ours(large))
    memory = peak_memory_gb()
    ratio, row = compare(TARGET)
    say(
        "Every branch outage through `outage_analysis`, with the base case, the checks and the "
        "ranked table; one thread, and the best of five. As in lightsim2grid's contingency "
        "analysis with KLU, the units are ideal and the slack is single. That one starts from the "
        "solved base case, checks no limits, and by default skips outages that split the network."
    )
    header = (
        *("MATPOWER case", "Outages", "Solved (by lightsim2grid)", "Time"),
        *(
            "Times faster than lightsim2grid (when it solves splits too)",
            "Largest difference of the lowest voltage",
        ),
        "Time with `limited` units that share the slack",
    )
    table(header, [row])
    say(
        f"With `limited` units, the {len(outages):,} outages of `{LARGE}` take {seconds:.0f} s and "
        f"{memory:.2f} GB."
    )
    if ratio < LEAST_RATIO:
        sys.exit(f"{TARGET} is not {LEAST_RATIO} times faster")


if __name__ == "__main__":
    main()
