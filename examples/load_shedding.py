"""Load shedding: each load may go unserved, at its power factor and the value of lost load."""

import pyomo.environ as pyo

import gridbound as gb

LOST_LOAD_PER_MWH = 1000
net = gb.load("wscc9").edit(generators={"p_max_mw": 90})
demand = dict(
    zip(net.buses.number.tolist(), net.buses.p_load_mw + 1j * net.buses.q_load_mvar, strict=True)
)


def sheddable(model):
    model.served = pyo.Var(model.buses, bounds=(0, 1), initialize=1)
    model.p_load = pyo.Expression(
        model.buses, rule=lambda m, i: m.served[i] * demand[i].real / net.base_mva
    )
    model.q_load = pyo.Expression(
        model.buses, rule=lambda m, i: m.served[i] * demand[i].imag / net.base_mva
    )


model = gb.models.opf(net, replace={"loads": sheddable})
shed_mw = sum((1 - model.served[i]) * demand[i].real for i in model.buses)
model.objective.expr += LOST_LOAD_PER_MWH * shed_mw
result = gb.solve(model)
print(f"{pyo.value(shed_mw):.2f} MW are shed")
