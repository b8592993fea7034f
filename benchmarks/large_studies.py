"""`gridbound study` on MATPOWER's large cases, as a user runs it."""

import json
import resource
import subprocess
import sys
import tempfile

from common import matpower_case, peak_memory_gb, say, table, timed

import gridbound as gb


def row(case):
    command = [sys.executable, "-m", "gridbound", "study", matpower_case(case), "--json"]
    with tempfile.TemporaryDirectory() as folder:
        seconds, text = timed(lambda: subprocess.check_output(command, cwd=folder))
    data = json.loads(text)
    kinds = [bound["kind"] for bound in data["bounds"]]
    counts = [f"{kinds.count(kind):,}" for kind in ("attained", "certified", "approximate")]
    runs = data["crosscheck"]["runs"]
    agree = f"{sum(run['agree'] for run in runs)} of {len(runs)}"
    memory = peak_memory_gb(resource.RUSAGE_CHILDREN)
    return f"`{case}`", *counts, agree, f"{seconds:.0f} s", f"{memory:.2f} GB"


if __name__ == "__main__":
    gb.study(gb.load("ieee14"))
    say("`gridbound study` with its defaults and its report, on all cores, once compiled.")
    table(
        (
            "Case",
            "Quantities searched",
            "Certified",
            "Linearised",
            "Checks that agree",
            "Time",
            "Peak memory",
        ),
        map(row, ("case1354pegase", "case9241pegase")),
    )
