"""A day of 24 hours with ramps and a battery, whose wear has a cost."""

import math

import gridbound as gb

WEAR_PER_MWH = 1.0
net = gb.load("wscc9")
levels = [0.95 - 0.3 * math.cos(2 * math.pi * (hour - 5) / 24) for hour in range(24)]
battery = {"bus": 5, "power_mw": 40, "energy_mwh": 150, "initial_mwh": 50}
battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}

model = gb.models.opf_series(net, {"hours": 1, "loads": levels}, storage=battery, ramps=10)
given_mwh = net.base_mva * sum(model.hours[t] * model.discharge[t, 1] for t in model.times)
model.objective.expr += WEAR_PER_MWH * given_mwh

check = gb.crosscheck(model)
print(check.runs[["method", "verdict", "objective"]])
