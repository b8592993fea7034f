# %% [markdown]
# # Metaheuristics
# A stability margin has no gradient to follow, but it can be evaluated. LUDE breeds dispatches.

# %%
import gridbound as gb

net = gb.load("wscc9")


def margin(iterations, seed):
    options = {"iterations": iterations, "refine": False}
    return gb.secure_dispatch(net, seed=seed, options=options).margin_mw


print(gb.stability_margins(net).margin_mw, margin(30, 0))

# %% [markdown]
# ## Exercises
# 1. One run says little. Compare 3 iterations with 60, over three seeds each.
# 2. Is the safest dispatch the cheapest?
#
# ## Solutions

# %%
short, long = ([margin(iterations, seed) for seed in range(3)] for iterations in (3, 60))
assert sum(long) > sum(short)

# %% No: the cheapest does not even survive the faults.
assert not gb.stability_margins(gb.optimal_power_flow(net).to_network()).stable
