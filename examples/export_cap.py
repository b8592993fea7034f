"""What a cap on two generators' output costs: a variant of the OPF, solved for several caps."""

import pyomo.environ as pyo

import gridbound as gb

net = gb.load("ieee14")
model = gb.models.opf(net)
model.cap = pyo.Param(mutable=True, initialize=0)
model.export_cap = pyo.Constraint(expr=model.p_gen[1] + model.p_gen[2] <= model.cap)

for cap_mw in (220, 180, 140):
    model.cap = cap_mw / net.base_mva
    result = gb.solve(model, warm_start=True)
    price = result.binding.set_index("element").shadow_price["export_cap"] / net.base_mva
    print(f"cap {cap_mw} MW: cost {result.objective:.2f}, and one more MW would save {price:.2f}")
