"""The three feeders of Chen, Jiang and Domínguez-García. docs/cases.md explains the choices."""

from pathlib import Path

import numpy as np
import pandas as pd

from gridbound.cases.network.costs import PolynomialCost
from gridbound.cases.network.network import Network

BASE_MVA = 0.1
DATA = Path(__file__).parent / "data"
RENEWABLE_PLACES = [3, 7, 10, 15, 18, 23, 27, 29, 30, 34]
REGULATORS = {(814, 850): 7, (852, 832): 7}  # in steps
REGULATOR_STEP = 0.00625
CAPACITORS_MVAR = {844: 0.3, 848: 0.45}
# From bus 832 to 888, with the impedance on its own base.
TRANSFORMER_MVA, TRANSFORMER_R_PU, TRANSFORMER_X_PU = 0.5, 0.019, 0.0408


def feeder(
    buses: dict, branches: dict, source_pu: float, forecasts_pu: dict[int, float]
) -> Network:
    """The first bus is the source. A renewable unit is free, rated at 1.5 times its forecast."""
    count, forecast = len(buses["number"]), np.array(list(forecasts_pu.values())) * BASE_MVA
    others, units = np.ones(count - 1), np.ones(len(forecast))
    limits = {
        "vm_min_pu": np.r_[source_pu, 0.95 * others],
        "vm_max_pu": np.r_[source_pu, 1.05 * others],
    }
    return Network(
        base_mva=BASE_MVA,
        buses={"type": np.r_[3, others], "base_kv": 4.16} | limits | buses,
        generators={
            "bus": [buses["number"][0], *forecasts_pu],
            "p_mw": np.r_[0, forecast].round(9),
            "vm_pu": source_pu,
            "base_mva": BASE_MVA,
            "p_min_mw": np.r_[-10, 0 * units],
            "p_max_mw": np.r_[10, 1.5 * forecast].round(9),
            "q_min_mvar": np.r_[-10, 0 * units],
            "q_max_mvar": np.r_[10, 0 * units],
            "participation": np.r_[1, 0 * units],
            "p_cost": [PolynomialCost((0, price)) for price in np.r_[40, 0 * units]],
        },
        branches=branches,
    )


def two_bus() -> Network:
    buses = {"number": [1, 2], "p_load_mw": [0, 0.08], "q_load_mvar": [0, 0.05]}
    return feeder(
        buses, {"from_bus": [1], "to_bus": [2], "r_pu": 0.01, "x_pu": 0.02}, 0.97, {2: 0.3}
    )


def four_bus() -> Network:
    buses = {
        "number": [1, 2, 3, 4],
        "p_load_mw": [0, 0.08, 0.05, 0.09],
        "q_load_mvar": [0, 0.025, 0.01, 0.05],
    }
    branches = {
        "from_bus": [1, 2, 3],
        "to_bus": [2, 3, 4],
        "r_pu": [0.003470, 0.010000, 0.006011],
        "x_pu": [0.005074, 0.014160, 0.008701],
    }
    return feeder(buses, branches, 0.995, {2: 0.4, 3: 0.3, 4: 0.5})


def ieee34() -> Network:
    lines = pd.read_csv(DATA / "ieee34_lines.csv", comment="#")
    numbers = np.union1d(lines.from_bus, lines.to_bus)
    loads = pd.read_csv(DATA / "ieee34_loads.csv", comment="#", index_col="bus").reindex(
        numbers, fill_value=0
    )
    # One phase carries all of a lateral's load, and so drops three times the voltage.
    ohms_per_pu = lines.kv**2 / BASE_MVA * lines.phases / 3
    to_our_base = BASE_MVA / TRANSFORMER_MVA
    steps = [REGULATORS.get(ends, 0) for ends in zip(lines.from_bus, lines.to_bus, strict=True)]
    branches = {
        "from_bus": [*lines.from_bus, 832],
        "to_bus": [*lines.to_bus, 888],
        "r_pu": np.r_[lines.r_ohm / ohms_per_pu, TRANSFORMER_R_PU * to_our_base].round(12),
        "x_pu": np.r_[lines.x_ohm / ohms_per_pu, TRANSFORMER_X_PU * to_our_base].round(12),
        "b_pu": np.r_[lines.b_microsiemens * 1e-6 * ohms_per_pu, 0].round(9),
        "tap": [round(1 / (1 + REGULATOR_STEP * step), 9) if step else 0 for step in steps] + [1],
    }
    buses = {
        "number": numbers,
        "p_load_mw": loads.p_kw / 1000,
        "q_load_mvar": loads.q_kvar / 1000,
        "b_shunt_mvar": [CAPACITORS_MVAR.get(number, 0.0) for number in numbers],
        "base_kv": np.where(numbers >= 888, 4.16, 24.9),
        "vm_min_pu": np.select([numbers == 800, numbers == 890], [1.05, 0.85], 0.95),
    }
    return feeder(buses, branches, 1.05, {int(numbers[k - 1]): 0.4 for k in RENEWABLE_PLACES})


FEEDERS = {"two_bus": two_bus, "four_bus": four_bus, "ieee34": ieee34}
