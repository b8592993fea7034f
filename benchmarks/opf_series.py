"""The CPU time and the memory of one optimal dispatch over time, with its checks.

python benchmarks/opf_series.py CASE HOURS METHOD independent|together|windows
"""

import resource
import sys
import time

import numpy as np
import pandas as pd

import gridbound as gb


def profiles(hours: int) -> pd.DataFrame:
    """A daily cycle, and a slow wave so that no two days are alike."""
    hour = np.arange(hours)
    levels = 0.8 - 0.2 * np.cos(2 * np.pi * (hour - 5) / 24) + 0.03 * np.sin(hour / 17)
    return pd.DataFrame({"loads": levels}, pd.date_range("2025-01-01", periods=hours, freq="h"))


def batteries(net: gb.Network) -> list[dict[str, float]]:
    """One at each of the two largest loads."""
    loads = net.buses.p_load_mw
    size = {"power_mw": loads.sum() / 30, "energy_mwh": loads.sum() / 8}
    losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    return [{"bus": bus} | size | losses for bus in net.buses.number[np.argsort(-loads)[:2]]]


def main(case: str, hours: str, method: str, way: str) -> None:
    net, table = gb.load(case), profiles(int(hours))
    links = {"storage": batteries(net), "ramps": "4%"}
    arguments = {"independent": {}, "together": links, "windows": links | {"window_h": 24}}[way]
    began = time.process_time()
    result = gb.optimal_power_flow_series(net, table, method=method, **arguments)
    seconds = time.process_time() - began
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{result.status}: {result.objective}, in {seconds:.1f} s and {peak_mb:.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
