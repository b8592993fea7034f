"""An emission cap, whose shadow price is the carbon price that would have the same effect."""

import pyomo.environ as pyo

import gridbound as gb

TONNES_PER_MWH, CAP = {1: 0.4, 2: 1.0, 3: 0.0}, 140
net = gb.load("wscc9")
model = gb.models.opf(net)
tonnes = net.base_mva * sum(rate * model.p_gen[unit] for unit, rate in TONNES_PER_MWH.items())
model.emissions = pyo.Constraint(expr=tonnes <= CAP)
result = gb.solve(model)
carbon_price = result.binding.set_index("element").shadow_price["emissions"]
print(f"{carbon_price:.2f} per tonne")
