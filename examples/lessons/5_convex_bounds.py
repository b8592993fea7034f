# %% [markdown]
# # Convex bounds
# A relaxation admits more points than physics does, so its optimum is a lower bound that is global.

# %%
import gridbound as gb

net = gb.load("ieee14")
cost = {
    form: gb.optimal_power_flow(net, formulation=form).objective
    for form in ("dc", "soc", "sdp", "polar")
}
print(cost)

# %% [markdown]
# ## Exercises
# 1. Prove that Ipopt's local optimum is the global one here.
# 2. The DC cost is lower still. Is the DC model a relaxation? Try generator 1 held to at least
#    265 MW, which is more than the load.
#
# ## Solutions

# %% The SDP's bound meets the local optimum.
assert cost["soc"] < cost["sdp"] and abs(cost["sdp"] / cost["polar"] - 1) < 1e-5

# %% No: the real network can burn the surplus as losses, and the DC model cannot.
forced = net.edit(generators={"p_min_mw": [265, 0, 0, 0, 0]})
assert gb.optimal_power_flow(forced).solved
assert gb.optimal_power_flow(forced, formulation="dc").status == "infeasible"
