# %% [markdown]
# # Least squares
# With more measurements than unknowns, the state is the one that fits them best. What is left over
# shows whether a meter is lying.

# %%
import gridbound as gb

net = gb.load("ieee14")
truth = gb.power_flow(net)
measured = gb.synthetic_measurements(truth)
estimate = gb.estimate(net, measured)
print(abs(estimate.buses.vm_pu - truth.buses.vm_pu).max())

# %% [markdown]
# ## Exercises
# 1. Spoil one measurement by 20 deviations. Is it found?
# 2. Double every `sigma`. Does the estimate move?
#
# ## Solutions

# %%
spoiled = measured.copy()
spoiled.loc[30, "value"] += 20 * spoiled.sigma[30]
assert gb.estimate(net, spoiled).bad_data.quantity.iloc[0] == spoiled.quantity[30]

# %% Only the ratios of the weights matter.
first, second = (
    gb.estimate(net, measured.assign(sigma=k * measured.sigma), remove_bad_data=False)
    for k in (1, 2)
)
assert abs(first.buses.vm_pu - second.buses.vm_pu).max() < 1e-5
