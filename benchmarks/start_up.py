"""How long the commands take from a cold interpreter, against imports and against pandapower."""

import os
import subprocess
import sys
import tempfile
import time

from common import say, table

IMPORTS = "import pyomo.environ, cvxpy"
PEER = "import pandapower, pandapower.networks as n; pandapower.runpp(n.case14())"


def seconds(*commands, folder, repeats=5):
    """The commands take turns, so that a slow spell of the machine meets them all."""
    times, env = [[] for _ in commands], os.environ | {"NUMBA_CACHE_DIR": folder}
    for _ in range(repeats):
        for arguments, own in zip(commands, times, strict=True):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, *arguments], cwd=folder, env=env, check=True, capture_output=True
            )
            own.append(time.perf_counter() - began)
    return [min(own) for own in times]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        ours = ("-m", "gridbound")
        study = (*ours, "study", "ieee14")
        (first,) = seconds(study, folder=empty, repeats=1)
        imports, later, usage = seconds(("-c", IMPORTS), study, (*ours, "--help"), folder=empty)
        flow, peer = seconds((*ours, "pf", "ieee14"), ("-c", PEER), folder=empty)
    say(
        f"The first `gridbound study ieee14` takes {first:.0f} s, most of it compiling. The rest "
        "are the best of five, taken in turns."
    )
    table(
        ("Command", "Against", "Our time ÷ its time"),
        [
            ("A later study", "Importing Pyomo and cvxpy", f"{later / imports:.2f}"),
            ("`--help`", "The same", f"{usage / imports:.2f}"),
            ("`pf ieee14`", "A script that does it with pandapower", f"{flow / peer:.2f}"),
        ],
    )
