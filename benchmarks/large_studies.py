"""`gridbound study` as a user runs it: how much it decides, and how fast on large cases.

    python benchmarks/large_studies.py [RELEASE]

RELEASE, or else the variable GRIDBOUND_RELEASE, is a checkout of an earlier version. The large
cases are then timed with it too, in turns.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from common import log, matpower_case, say, table

SMALL = ("ieee14", "ieee30", "ieee39", "ieee57", "ieee118", "case_RTS_GMLC")
# The largest case has no certificate at 95:105, so it is also studied in a box that has one.
LARGE = (("case1354pegase", "95:105"), ("case9241pegase", "99:101"), ("case9241pegase", "95:105"))
LEAST_WIDTH_PU = 1e-6  # of a voltage that moves


@dataclass(frozen=True)
class Run:
    data: dict
    seconds: float
    memory_gb: float


def study(case, vary="95:105", checkout=None):
    source = case if case.startswith("ieee") else matpower_case(case)
    command = [sys.executable, "-m", "gridbound", "study", source, "--vary", vary, "--json"]
    paths = {"PYTHONPATH": str(Path(checkout).resolve())} if checkout else {}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        began = time.perf_counter()
        child = subprocess.Popen(command, cwd=folder, stdout=output, env=os.environ | paths)
        usage = os.wait4(child.pid, 0)[2]  # unlike getrusage, it is of this child alone
        seconds = time.perf_counter() - began
        output.seek(0)
        data = json.load(output)
    log(case, checkout or "", f"{seconds:.0f} s")
    return Run(data, seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6))


def figures(case, data):
    verdicts = [limit["verdict"] for limit in data["limits"]]
    runs = data["crosscheck"]["runs"]
    return (
        f"`{case}`",
        "{:g}:{:g}".format(*data["vary"]),
        f"{len(verdicts):,}",
        f"{verdicts.count('violated'):,}",
        f"{1 - verdicts.count('undecided') / len(verdicts):.1%}" if verdicts else data["status"],
        f"{sum(run['agree'] for run in runs)} of {len(runs)}",
    )


def small_row(case):
    data = study(case).data
    inner, outer = (
        {
            bound["quantity"]: bound["max"] - bound["min"]
            for bound in data["bounds"]
            if bound["kind"] == kind and bound["quantity"].startswith("vm:")
        }
        for kind in ("attained", "certified")
    )
    ratios = [outer[name] / inner[name] for name in outer if inner[name] > LEAST_WIDTH_PU]
    return *figures(case, data), f"{statistics.median(ratios):.2f}" if ratios else "none"


def large_row(case, vary, release):
    run = study(case, vary)
    row = *figures(case, run.data), f"{run.seconds:.0f} s", f"{run.memory_gb:.2f} GB"
    if not release:
        return row
    before = study(case, vary, release).seconds
    return *row, f"{before:.0f} s", f"{run.seconds / before:.2f}"


if __name__ == "__main__":
    release = sys.argv[1] if sys.argv[1:] else os.environ.get("GRIDBOUND_RELEASE")
    if release and not Path(release, "gridbound").is_dir():
        sys.exit(f"{release} is not a checkout of gridbound")
    columns = ("Case", "Loads (%)", "Limits", "Violated", "Decided", "Checks that agree")
    say("`gridbound study` with its defaults and its report, on all cores, once compiled.")
    table((*columns, "Median certified ÷ attained voltage width"), map(small_row, SMALL))
    if release:
        study("ieee14", checkout=release)  # which compiles it
        say("The earlier release has ideal regulation, and no certificate above 3,000 buses.")
    table(
        (*columns, "Time", "Peak memory", *(("Earlier release", "Ratio") if release else ())),
        [large_row(case, vary, release) for case, vary in LARGE],
    )
