"""Rerun the benchmarks, and write docs/benchmarks.md.

python benchmarks/run_all.py [NAME ...]   # all unless named; the other sections stay as they are

Its exit status is 1 if any of them failed.
"""

import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from gridbound.cases.formats.text import write_text
from gridbound.solvers.parallel.pools import cores

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
SECTIONS = {
    "start_up": "Starting up",
    "large_studies": "Large studies",
    "dask_workers": "Dask",
    "matpower_reference": "Agreement with MATPOWER",
    "case_files": "Case files",
    "pglib_ipopt": "Ipopt on PGLib-OPF",
    "kronecker_sweep": "The Kronecker OPF on PGLib-OPF",
    "kronecker_release": "The Kronecker OPF against the last release, and solving again",
    "opf_peers": "The Kronecker OPF against its peers",
    "kronecker_models": "The Kronecker solver on Pyomo models",
    "reduced_gradients": "Reduced gradients",
    "relaxations": "Proven gaps on PGLib-OPF",
    "closing": "Closing the gap",
    "discrete": "Discrete variables",
    "batch_flows": "Many power flows",
    "series": "A year of power flows",
    "outages": "Outages",
    "n_minus_1": "N-1 dispatch",
    "certificates": "Certificates",
    "estimation": "State estimation",
    "swing_peers": "Transient simulation",
    "stability_margins": "Stability margins",
    "variants": "Variants",
    "risk": "Dispatch at a stated risk",
}
PEERS = (
    "andes",
    "casadi",
    "distributed",
    "lightsim2grid",
    "matpower",
    "matpowercaseframes",
    "pandapower",
    "pounce-solver",
    "power-grid-model",
    "pypower",
)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.machine()


def heading() -> str:
    return (
        "# Benchmarks\n\n"
        "`python benchmarks/run_all.py` writes this page. It needs the extra `bench` and Octave, "
        "and the machine to\nitself. Give it the names of scripts to rerun only their sections. "
        "Timings vary between runs, so speeds are\nratios to a peer in the same run.\n\n"
        f"- Machine: {cores()} cores of {processor()}; {platform.system()}; Python "
        f"{platform.python_version()}.\n"
        f"- Peers: {', '.join(f'{name} {version(name)}' for name in PEERS)}.\n"
    )


def main(names: list[str]) -> int:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    old = PAGE.read_text(encoding="utf-8") if PAGE.exists() else ""
    bodies = dict(re.findall(r"^`benchmarks/(\w+)\.py`\n\n(.*?)(?=^## |\Z)", old, re.M | re.S))
    failed = []
    for name in names or SECTIONS:
        print(f"== {name}", file=sys.stderr, flush=True)
        # A process each, so that peak memory and warm caches do not carry over.
        done = subprocess.run(
            [sys.executable, HERE / f"{name}.py"],
            stdout=subprocess.PIPE,
            encoding="utf-8",
            env=os.environ | {"PYTHONUTF8": "1"},
        )
        bodies[name] = done.stdout
        if done.returncode:
            failed.append(name)
            bodies[name] = f"Its last run failed.\n\n{done.stdout}"
        sections = (
            f"\n## {title}\n\n`benchmarks/{script}.py`\n\n{bodies[script].strip()}\n"
            for script, title in SECTIONS.items()
            if script in bodies
        )
        write_text(PAGE, heading() + "".join(sections))
    print(f"failed: {', '.join(failed) or 'none'}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
