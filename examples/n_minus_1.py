"""Security against chosen outages: a copy of the OPF for each, tied to one dispatch."""

import numpy as np

import gridbound as gb

net = gb.load("wscc9").edit(branches={"rate_mva": [250, 200, 200, 300, 132, 132, 250, 200, 200]})
model = gb.models.opf(net)
for lost in (2, 8):
    outage = net.edit(branches={"in_service": np.arange(1, 10) != lost})
    gb.models.add_scenario(model, outage)
result = gb.solve(model)
print(result.objective, result.generators.p_mw.tolist())
