"""Power flow and OPF on MATPOWER's own files, against the figures that MATPOWER gives."""

from pathlib import Path

import pandas as pd
from common import matpower_case, say, table

import gridbound as gb

REFERENCE = Path(__file__).parent.parent / "tests" / "data" / "matpower.csv"


def differences(known):
    net = gb.load(matpower_case(known.case))
    flow, cost = gb.power_flow(net), 0.0
    if pd.notna(known.opf_objective):
        cost = abs((gb.optimal_power_flow(net).objective or float("inf")) / known.opf_objective - 1)
    vm = flow.buses.vm_pu
    voltage = max(abs(vm.min() - known.vm_min), abs(vm.max() - known.vm_max))
    return abs(flow.loss_mw - known.loss_mw) / net.base_mva, voltage, cost


if __name__ == "__main__":
    rows = [differences(known) for known in pd.read_csv(REFERENCE, comment="#").itertuples()]
    say(f"The largest difference from MATPOWER 8.1's results on {len(rows)} of its files.")
    table(
        ("Losses (pu)", "Lowest and highest voltage (pu)", "OPF objective, relative"),
        [[f"{max(column):.1e}" for column in zip(*rows, strict=True)]],
    )
