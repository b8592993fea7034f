# %% [markdown]
# # Modelling and duality
# The price at a bus is the multiplier of its power balance: what one more MW of load there costs.

# %%
import pyomo.environ as pyo

import gridbound as gb

net = gb.load("wscc9")
model = gb.models.opf(net)
optimum = gb.solve(model)
print(optimum.buses.lmp)

# %% [markdown]
# ## Exercises
# 1. Check the price at bus 5 by adding 0.1 MW of load there.
# 2. Cap generator 2 at 100 MW. What is the cap's shadow price, in terms of the price at its bus and
#    its marginal cost, 1.2 + 0.17·P?
#
# ## Solutions

# %%
model.p_load[5] += 0.1 / net.base_mva
slope = (gb.solve(model).objective - optimum.objective) / 0.1
assert abs(slope - optimum.buses.lmp[5]) < 0.01

# %%
model.cap = pyo.Constraint(expr=net.base_mva * model.p_gen[2] <= 100)
capped = gb.solve(model)
shadow_price = capped.binding.set_index("element").shadow_price["cap"]
assert abs(shadow_price - (capped.buses.lmp[2] - (1.2 + 0.17 * 100))) < 1e-3
