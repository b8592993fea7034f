"""Power flow and OPF on MATPOWER's own files, against the figures that MATPOWER gives."""

import sys
from pathlib import Path

import pandas as pd
from common import matpower_case

import gridbound as gb

REFERENCE = Path(__file__).parent.parent / "tests" / "data" / "matpower.csv"


def main() -> int:
    rows = {}
    for known in pd.read_csv(REFERENCE, comment="#").itertuples():
        try:
            net = gb.load(matpower_case(known.case))
        except gb.InputError:
            print(f"{known.case}: refused")
            continue
        flow = gb.power_flow(net)
        vm = flow.buses.vm_pu
        rows[known.case] = {
            "loss_pu": abs(flow.loss_mw - known.loss_mw) / net.base_mva,
            "vm_pu": max(abs(vm.min() - known.vm_min), abs(vm.max() - known.vm_max)),
        }
        if pd.notna(known.opf_objective):
            objective = gb.optimal_power_flow(net).objective or float("inf")
            rows[known.case]["objective"] = abs(objective / known.opf_objective - 1)
    table = pd.DataFrame(rows).T
    table.loc["largest"] = table.max()
    print(table.to_string(float_format="{:.1e}".format))
    return int((table.loc["largest"] > [1e-6, 1e-6, 1e-5]).any())


if __name__ == "__main__":
    sys.exit(main())
