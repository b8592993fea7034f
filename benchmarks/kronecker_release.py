"""The Kronecker OPF against release 23c40b1, and a warm start against a cold one.

python benchmarks/kronecker_release.py [CASE ...]   # PGLib's names, such as case118_ieee
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from common import SAME_AS_PUBLISHED, log, pglib_baselines, say, table, timed

import gridbound as gb

RELEASE = "23c40b1"
ROOT = Path(__file__).resolve().parent.parent
CASES = (
    *("case14_ieee", "case118_ieee", "case300_ieee"),
    *("case9241_pegase", "case19402_goc", "case78484_epigrids"),
)
# By the most buses: how many processes each side gets, and how many calls each process makes.
REPEATS = {1000: (5, 15), 10_000: (3, 2), np.inf: (1, 1)}
MOST_BUSES_SOLVED_AGAIN = 10_000
SAME_OPTIMUM = 1e-6  # relative, between a warm and a cold start

ONE_PROCESS = """
import json, resource, sys, time
import gridbound as gb

net, seconds, cpu = gb.load(sys.argv[1]), [], []
for _ in range(int(sys.argv[2])):
    result = None  # so that the peak is that of one solve
    began, used = time.perf_counter(), time.process_time()
    result = gb.optimal_power_flow(net, method="kronecker")
    seconds.append(time.perf_counter() - began)
    cpu.append(time.process_time() - used)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps({
    "source": sys.modules["gridbound.solvers.kronecker.opf"].__file__,
    "objective": result.objective, "iterations": result.iterations,
    "seconds": seconds, "cpu": cpu, "gb": peak / (1e9 if sys.platform == "darwin" else 1e6),
}))
"""


def check_out(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"this needs a clone whose history has the release {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def in_a_process(source: Path, case: str, calls: int) -> dict:
    env = os.environ | {"PYTHONPATH": str(source)}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [sys.executable, "-c", ONE_PROCESS, f"pglib:{case}", str(calls)]
    run = json.loads(subprocess.check_output(command, cwd=source, env=env))
    assert Path(run["source"]).is_relative_to(source), run["source"]
    assert abs(run["objective"] / pglib_baselines()[case].ac_objective - 1) < SAME_AS_PUBLISHED
    log(case, source.name, "wall", min(run["seconds"]), "CPU", run["cpu"][0], min(run["cpu"]))
    return run


def shown(seconds: float) -> str:
    return f"{seconds * 1e3:.1f} ms" if seconds < 0.1 else f"{seconds:.2f} s"


def compared(ours: list[dict], theirs: list[dict], calls: slice) -> tuple[str, str]:
    """Our best time among these calls of any process, and how many times faster that is."""
    now, before = ([t for run in runs for t in run["seconds"][calls]] for runs in (ours, theirs))
    return (shown(min(now)), f"{min(before) / min(now):.2f}") if now else ("", "")


def against_release(case: str, release: Path) -> tuple:
    buses = pglib_baselines()[case].buses
    processes, calls = next(counts for most, counts in REPEATS.items() if buses <= most)
    ours, theirs = [], []
    for _ in range(processes):  # in turns, so that a slow spell of the machine meets both
        ours.append(in_a_process(ROOT, case, calls))
        theirs.append(in_a_process(release, case, calls))
    return (
        f"`{case}`",
        *compared(ours, theirs, slice(1)),
        *compared(ours, theirs, slice(1, None)),
        f"{ours[0]['iterations']} ({theirs[0]['iterations']})",
        f"{ours[0]['gb']:.2f} ({theirs[0]['gb']:.2f}) GB",
    )


def solved_again(case: str) -> list[str]:
    net = gb.load(f"pglib:{case}")
    previous = gb.optimal_power_flow(net, method="kronecker")
    # Loads only fall, since several of these cases have no solution if they rise.
    scatter = np.random.default_rng(0).random(len(net.buses))
    row = [f"`{case}`"]
    for factor in (1 - 0.01 * scatter, 0.99, 1 - 0.1 * scatter, 0.9):
        loads = {name: factor * getattr(net.buses, name) for name in ("p_load_mw", "q_load_mvar")}
        changed = net.edit(buses=loads)
        (slow, cold), (fast, warm) = (best_solve(changed, start) for start in (None, previous))
        assert warm.solved == cold.solved
        if not cold.solved:
            row.append("neither is solved")
            continue
        saving = 1 - warm.objective / cold.objective
        assert saving > -SAME_OPTIMUM, f"{case}: the warm start's optimum is dearer"
        note = f", at a local optimum {saving:.1e} cheaper" if saving > SAME_OPTIMUM else ""
        row.append(f"{slow / fast:.1f} ({warm.iterations}, {cold.iterations}){note}")
    return row


def best_solve(net: gb.Network, start: gb.OpfResult | None) -> tuple[float, gb.OpfResult]:
    runs = (
        timed(lambda: gb.optimal_power_flow(net, method="kronecker", warm_start=start))
        for _ in range(5 if len(net.buses) < min(REPEATS) else 1)
    )
    return min(runs, key=lambda run: run[0])


def main(cases: list[str]) -> None:
    buses = {case: pglib_baselines()[case].buses for case in cases}
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder).resolve()
        check_out(release)
        # Bytecode and compiled kernels are made once for an installation, so they are not timed.
        in_a_process(release, CASES[0], 1)
        in_a_process(ROOT, "case9241_pegase" if max(buses.values()) > min(REPEATS) else CASES[0], 1)
        rows = [against_release(case, release) for case in cases]
    say(
        'The whole call of `optimal_power_flow(net, method="kronecker")`, with its check, against '
        f"release {RELEASE}, whose figures are in brackets. A first call in a fresh process "
        "includes loading the solver. The peak memory is that of the whole process."
    )
    header = ("PGLib case", "First call", "Times faster", "Later calls", "Times faster")
    table((*header, "Iterations", "Peak memory"), rows)
    say(
        "With `warm_start` after the loads have fallen, each at random or all alike: how many "
        "times faster the whole call is than a cold one, and the iterations of each."
    )
    table(
        ("PGLib case", "By up to 1%", "All by 1%", "By up to 10%", "All by 10%"),
        [solved_again(case) for case in cases if buses[case] <= MOST_BUSES_SOLVED_AGAIN],
    )


if __name__ == "__main__":
    main(sys.argv[1:] or list(CASES))
