"""How much generation at unity power factor a feeder can take at one bus."""

import pyomo.environ as pyo

import gridbound as gb

SITE = 3
net = gb.Network(
    buses={
        "number": [1, 2, 3],
        "type": [3, 1, 1],
        "p_load_mw": [0, 1, 1],
        "vm_min_pu": [1, 0.95, 0.95],
        "vm_max_pu": [1, 1.05, 1.05],
    },
    generators={"bus": [1], "p_min_mw": [-100]},
    branches={"from_bus": [1, 2], "to_bus": [2, 3], "r_pu": [0.05, 0.05], "x_pu": [0.03, 0.03]},
    base_mva=10,
)


def with_new_unit(model):
    model.hosted = pyo.Var(bounds=(0, None), initialize=0)
    p, q = (
        {i: load[net.position_of(i)] / net.base_mva for i in model.buses}
        for load in (net.buses.p_load_mw, net.buses.q_load_mvar)
    )
    model.p_load = pyo.Expression(model.buses, initialize=p | {SITE: p[SITE] - model.hosted})
    model.q_load = pyo.Expression(model.buses, initialize=q)


model = gb.models.opf(net, replace={"loads": with_new_unit}, omit=["objective"])
model.objective = pyo.Objective(expr=net.base_mva * model.hosted, sense=pyo.maximize)
result = gb.solve(model)
print(f"{result.objective:.2f} MW, limited by", result.binding.element.tolist())
