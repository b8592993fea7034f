"""The largest factor by which all loads can grow within the limits."""

import pyomo.environ as pyo

import gridbound as gb


def loadability(net):
    def growing(model):
        model.factor = pyo.Var(initialize=1)
        for name, load in (("p_load", net.buses.p_load_mw), ("q_load", net.buses.q_load_mvar)):
            grown = {i: model.factor * load[net.position_of(i)] / net.base_mva for i in model.buses}
            model.add_component(name, pyo.Expression(model.buses, initialize=grown))

    model = gb.models.opf(net, replace={"loads": growing}, omit=["objective"])
    model.objective = pyo.Objective(expr=model.factor, sense=pyo.maximize)
    return gb.solve(model)


print(loadability(gb.load("ieee14")).objective)
