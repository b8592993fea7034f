"""How long the commands take from a cold interpreter, against imports and against pandapower."""

import os
import subprocess
import sys
import tempfile
import time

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
        print(f"first study, compiling: {seconds(*study, folder=empty, repeats=1):.0f} s")
        imports = seconds("-c", "import pyomo.environ, cvxpy", folder=empty)
        print(f"later study ÷ the imports: {seconds(*study, folder=empty) / imports:.2f}")
        print(
            "--help ÷ the imports: "
            f"{seconds('-m', 'gridbound', '--help', folder=empty) / imports:.2f}"
        )
        flow = seconds("-m", "gridbound", "pf", "ieee14", folder=empty)
        print(f"pf ÷ pandapower: {flow / seconds('-c', PEER, folder=empty):.2f}")
