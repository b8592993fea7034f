"""How long the commands take from a cold interpreter, against imports and against pandapower."""

import os
import subprocess
import sys
import tempfile
import time

from common import say, table

PEER = "import pandapower, pandapower.networks as n; pandapower.runpp(n.case14())"


def seconds(*arguments, folder, repeats=3):
    times, env = [], os.environ | {"NUMBA_CACHE_DIR": folder}
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=env, check=True, capture_output=True
        )
        times.append(time.perf_counter() - began)
    return min(times)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        study = ("-m", "gridbound", "study", "ieee14")
        first = seconds(*study, folder=empty, repeats=1)
        imports = seconds("-c", "import pyomo.environ, cvxpy", folder=empty)
        later, usage = seconds(*study, folder=empty), seconds(*study[:2], "--help", folder=empty)
        flow = seconds(*study[:2], "pf", "ieee14", folder=empty) / seconds("-c", PEER, folder=empty)
    say(
        f"The first `gridbound study ieee14` takes {first:.0f} s, most of it compiling. The rest "
        "are the best of three."
    )
    table(
        ("Command", "Against", "Our time ÷ its time"),
        [
            ("A later study", "Importing Pyomo and cvxpy", f"{later / imports:.2f}"),
            ("`--help`", "The same", f"{usage / imports:.2f}"),
            ("`pf ieee14`", "A script that does it with pandapower", f"{flow:.2f}"),
        ],
    )
