"""A line whose feasible voltages form two separate stretches, and all its points on a fine grid.

It is built like the two-bus case of Bukhsh, Grothey, McKinnon and Trodden (2013).
"""

import numpy as np

import gridbound as gb

Z, LOAD_PU, PRICE = 0.04 + 0.2j, 3.5 - 3.5j, 2.0


def two_stretches(vm_max_pu=1.05, ratio=1.0):
    """Its stored voltages lie in the dearer stretch."""
    return gb.Network(
        buses={
            "number": [1, 2],
            "type": [3, 1],
            "p_load_mw": [0, 100 * LOAD_PU.real],
            "q_load_mvar": [0, 100 * LOAD_PU.imag],
            "vm_pu": [0.952 * ratio, 0.95],
            "va_deg": [0, -68],
            "vm_min_pu": [0.95 * ratio, 0.95],
            "vm_max_pu": [1.05 * ratio, vm_max_pu],
        },
        generators={
            "bus": [1],
            "p_mw": 458,
            "vm_pu": 0.952 * ratio,
            "p_max_mw": 600,
            "q_min_mvar": -400,
            "q_max_mvar": 400,
            "p_cost": [gb.PolynomialCost((0.0, PRICE))],
        },
        branches={"from_bus": [1], "to_bus": [2], "r_pu": Z.real, "x_pu": Z.imag, "tap": ratio},
    )


def feasible_points(net, count=200_001):
    """For each feasible point: both w, the power into the line in MVA, and the cost."""
    v2 = np.linspace(net.buses.vm_min_pu[1], net.buses.vm_max_pu[1], count)
    current = np.conj(LOAD_PU / v2)
    behind_tap = v2 + Z * current
    v1, sent = abs(behind_tap) * net.branches.ratio[0], 100 * behind_tap * np.conj(current)
    ok = (net.buses.vm_min_pu[0] <= v1) & (v1 <= net.buses.vm_max_pu[0])
    return v1[ok] ** 2, v2[ok] ** 2, sent[ok], PRICE * sent.real[ok]


def pjm():
    """Li and Bo's five buses, with the figures of PGLib-OPF v23.07's case5_pjm (CC BY 4.0)."""
    capacity = np.array([40, 170, 520, 200, 600])
    reactance = np.array([0.0281, 0.0304, 0.0064, 0.0108, 0.0297, 0.0297])
    return gb.Network(
        buses={
            "number": [1, 2, 3, 4, 5],
            "type": [2, 1, 2, 3, 2],
            "p_load_mw": [0, 300, 300, 400, 0],
            "q_load_mvar": [0, 98.61, 98.61, 131.47, 0],
            "vm_min_pu": 0.9,
            "vm_max_pu": 1.1,
        },
        generators={
            "bus": [1, 1, 3, 4, 5],
            "p_mw": capacity / 2,
            "p_max_mw": capacity,
            "q_min_mvar": -0.75 * capacity,
            "q_max_mvar": 0.75 * capacity,
            "p_cost": [gb.PolynomialCost((0, price)) for price in (14, 15, 30, 40, 10)],
        },
        branches={
            "from_bus": [1, 1, 1, 2, 3, 4],
            "to_bus": [2, 4, 5, 3, 4, 5],
            "r_pu": reactance / 10,
            "x_pu": reactance,
            "b_pu": [0.00712, 0.00658, 0.03126, 0.01852, 0.00674, 0.00674],
            "rate_mva": [400, 426, 426, 426, 426, 240],
            "angle_min_deg": -30,
            "angle_max_deg": 30,
        },
    )
