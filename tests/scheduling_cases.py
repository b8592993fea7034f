"""Two buses without losses, whose schedules can be worked out by hand."""

import gridbound as gb

SOLVERS = ["ipopt", "kronecker", "reduced-gradient"]


def two_buses(*units, base_mva=100):
    """Each unit is its cost's coefficients, Pmin and Pmax. The first is at bus 1, others at 2."""
    costs, least, most = zip(*units, strict=True)
    return gb.Network(
        buses={"number": [1, 2], "type": [3, 2], "p_load_mw": [0, 100]},
        generators={
            "bus": [1] + [2] * (len(units) - 1),
            "p_mw": 50,
            "p_min_mw": list(least),
            "p_max_mw": list(most),
            "q_min_mvar": -500,
            "q_max_mvar": 500,
            "p_cost": [gb.PolynomialCost(cost) for cost in costs],
        },
        branches={"from_bus": [1], "to_bus": [2], "x_pu": [0.05]},
        base_mva=base_mva,
    )


QUADRATIC = two_buses(((0, 10, 0.1), 0, 400))
CHEAP_AND_DEAR = two_buses(((0, 10), 0, 200), ((0, 50), 0, 300))
PAID_TO_RUN = two_buses(((0, -10), 0, 400))


def battery(**figures):
    return {"bus": 2, "power_mw": 100, "energy_mwh": 500} | figures
