"""The readers on other projects' files, and their speed."""

import warnings
from pathlib import Path

import numpy as np
from common import MATPOWER, log, peak_memory_gb, pglib_baselines, table, timed

import gridbound as gb
from gridbound.cases.formats.catalog import locate

EXAMPLES = (
    "example_simple",
    "example_multivoltage",
    "simple_four_bus_system",
    "simple_mv_open_ring_net",
    "mv_oberrhein",
    "create_cigre_network_hv",
    "create_cigre_network_mv",
    "create_cigre_network_lv",
    "create_kerber_dorfnetz",
    "case14",
    "case39",
    "case118",
    "case300",
    "case1354pegase",
)


def speed():
    def seconds(read, path):
        return min(timed(lambda: read(str(path)))[0] for _ in range(2))

    paths = [locate(f"pglib:{name}") for name in ("case10000_goc", "case78484_epigrids")]
    small, large = (seconds(gb.load, path) for path in paths)
    memory, sizes = peak_memory_gb(), [path.stat().st_size for path in paths]
    from matpowercaseframes import CaseFrames

    yield (
        "Reading 78,484 buses ÷ matpowercaseframes' time",
        f"{large / seconds(CaseFrames, paths[1]):.2f}",
    )
    yield "Its peak memory", f"{memory:.2f} GB"
    yield (
        f"Its time ÷ that for 10,000 buses, with {sizes[1] / sizes[0]:.1f} times the bytes",
        f"{large / small:.1f}",
    )


def matpower():
    cases = [*(MATPOWER / "data").glob("case*.m"), *(f"pglib:{name}" for name in pglib_baselines())]
    loaded = sum(len(gb.load(case).buses) > 0 for case in cases)
    yield "Files of MATPOWER and PGLib-OPF that load", f"{loaded} of {len(cases)}"


def pandapower():
    import pandapower.networks

    warnings.simplefilter("ignore")
    worst = 0.0
    for name in EXAMPLES:
        theirs = getattr(pandapower.networks, name)()
        ours = gb.power_flow(gb.load(theirs)).buses
        pandapower.runpp(theirs, numba=False, tolerance_mva=1e-9)
        both = ours.join(theirs.res_bus, how="inner", rsuffix="_peer")
        apart = both.vm_pu * np.exp(1j * np.radians(both.va_deg - both.va_degree)) - both.vm_pu_peer
        worst = max(worst, abs(apart).max())
    yield (
        f"Largest difference from pandapower's voltages on {len(EXAMPLES)} of its networks",
        f"{worst:.0e} pu",
    )


def andes():
    import andes

    apart = []
    for path in sorted(Path(andes.__file__).parent.rglob("*.raw")):
        flow = gb.power_flow(net := gb.load(path))
        apart.append(abs(flow.buses.vm_pu - net.buses.vm_pu).max())
        log(path.name, apart[-1])
    near = f"{sum(difference < 1e-3 for difference in apart)} of {len(apart)}"
    yield (
        "RAW files of ANDES whose flow, without Q limits, is within 1e-3 pu of their stored "
        "voltages",
        near,
    )


if __name__ == "__main__":
    table(("", ""), [*speed(), *matpower(), *pandapower(), *andes()])
