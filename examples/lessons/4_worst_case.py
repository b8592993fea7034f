# %% [markdown]
# # Worst case against probability
# Sampling shows what is likely. A search shows what is possible.

# %%
import gridbound as gb

net = gb.load("ieee30")
box = gb.Box.percent(net, 80, 120)


def width(**method):
    bound = gb.bounds(net, box, "vm:30", **method).bounds.iloc[0]
    return bound["max"] - bound["min"]


worst = width()
print(worst, width(method="monte-carlo", samples=100))

# %% [markdown]
# ## Exercises
# 1. Do a hundred times more samples reach the worst case?
# 2. Why not?
#
# ## Solutions
# No. The extreme needs some forty inputs near their ends at once, which almost never happens.

# %%
assert (
    width(method="monte-carlo", samples=100)
    < width(method="monte-carlo", samples=10_000)
    < 0.9 * worst
)
