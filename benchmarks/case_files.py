"""The readers on other projects' files, and their speed.

python benchmarks/case_files.py [matpower] [pandapower] [andes] [speed]   # all unless named
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from common import MATPOWER, peak_memory_gb, pglib_baselines

import gridbound as gb
from gridbound.cases.catalog import locate

EXAMPLES = (
    *(
        "example_simple",
        "example_multivoltage",
        "simple_four_bus_system",
        "simple_mv_open_ring_net",
    ),
    *(
        "mv_oberrhein",
        "create_cigre_network_hv",
        "create_cigre_network_mv",
        "create_cigre_network_lv",
    ),
    *("create_kerber_dorfnetz", "case14", "case39", "case118", "case300", "case1354pegase"),
)


def matpower():
    cases = [
        *sorted((MATPOWER / "data").glob("case*.m")),
        *(f"pglib:{name}" for name in pglib_baselines()),
    ]
    print(f"{sum(len(gb.load(case).buses) > 0 for case in cases)} of {len(cases)} files load")


def pandapower():
    import pandapower.networks

    warnings.simplefilter("ignore")
    for name in EXAMPLES:
        theirs = getattr(pandapower.networks, name)()
        ours = gb.power_flow(gb.load(theirs)).buses
        pandapower.runpp(theirs, numba=False, tolerance_mva=1e-9)
        both = ours.join(theirs.res_bus, how="inner", rsuffix="_peer")
        apart = both.vm_pu * np.exp(1j * np.radians(both.va_deg - both.va_degree)) - both.vm_pu_peer
        print(
            f"{name}: {abs(apart).max():.1e} pu at {len(both)} of {len(theirs.bus)} buses",
            flush=True,
        )


def andes():
    import andes

    for path in sorted(Path(andes.__file__).parent.rglob("*.raw")):
        flow = gb.power_flow(net := gb.load(path))
        print(
            f"{path.name}: {abs(flow.buses.vm_pu - net.buses.vm_pu).max():.1e} pu from the stored "
            "voltages"
        )
    kundur = Path(andes.__file__).parent / "cases" / "kundur"
    for dyr in sorted(kundur.glob("*.dyr")):
        result = gb.simulate(gb.load(kundur / "kundur.raw"), fault=7, clear_s=0.05, machines=dyr)
        print(dyr.name, result.stable, len(result.warnings), "warnings")


def seconds(read, path):
    began = time.perf_counter()
    read(str(path))
    return time.perf_counter() - began


def speed():
    paths = [locate(f"pglib:{name}") for name in ("case10000_goc", "case78484_epigrids")]
    small, large = (min(seconds(gb.load, path) for _ in range(2)) for path in paths)
    memory, sizes = peak_memory_gb(), [path.stat().st_size for path in paths]
    from matpowercaseframes import CaseFrames

    peer = min(seconds(CaseFrames, paths[1]) for _ in range(2))
    print(
        f"÷ matpowercaseframes {large / peer:.2f}, {memory:.2f} GB; {sizes[1] / sizes[0]:.1f} "
        f"times the bytes take {large / small:.1f} times as long"
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "matpower", "pandapower", "andes"]:
        globals()[part]()
