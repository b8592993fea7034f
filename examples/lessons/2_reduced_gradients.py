# %% [markdown]
# # Reduced gradients against interior points
# A reduced-gradient method walks through real operating states. An interior-point method meets the
# equations only at the end, but uses curvature.

# %%
import gridbound as gb

net = gb.load("ieee14")
runs = {
    method: gb.optimal_power_flow(net, method=method)
    for method in ("two-stage", "reduced-gradient", "ipopt")
}
print({method: run.iterations for method, run in runs.items()})
gb.plot_histories(runs)

# %% [markdown]
# ## Exercises
# 1. `two-stage` ends cheaper than Ipopt. How can it?
# 2. Make it end closer to Ipopt.
#
# ## Solutions
# Its voltage limits are a penalty, so it buys a little cost with a little violation. A higher
# penalty shrinks both.

# %%
soft, best = runs["two-stage"], runs["ipopt"].objective
assert soft.objective < best and soft.check.max_violation_pu > 1e-4
stiff = gb.optimal_power_flow(net, method="two-stage", options={"penalty": 1000})
assert stiff.check.max_violation_pu < soft.check.max_violation_pu / 3
