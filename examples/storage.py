"""Several hours, tied together by ramps and a battery: one OPF for each hour."""

from itertools import pairwise

import pyomo.environ as pyo

import gridbound as gb

PROFILE, RAMP_PU = (0.7, 0.9, 1.3, 1.0), 0.35
SITE, POWER_PU, ENERGY_PU_H, EFFICIENCY = 5, 0.4, 0.6, 0.95
net = gb.load("wscc9")


def hour(level):
    def with_battery(m):
        m.charge, m.discharge = (pyo.Var(bounds=(0, POWER_PU), initialize=0) for _ in range(2))
        p, q = (
            {i: level * load[net.position_of(i)] / net.base_mva for i in m.buses}
            for load in (net.buses.p_load_mw, net.buses.q_load_mvar)
        )
        m.p_load = pyo.Expression(m.buses, initialize=p | {SITE: p[SITE] + m.charge - m.discharge})
        m.q_load = pyo.Expression(m.buses, initialize=q)

    return gb.models.opf(net, replace={"loads": with_battery})


day, hours, stored = pyo.ConcreteModel(), [hour(level) for level in PROFILE], 0
day.links = pyo.ConstraintList()
for number, block in enumerate(hours):
    block.objective.deactivate()
    day.add_component(f"hour_{number}", block)
    stored = stored + EFFICIENCY * block.charge - block.discharge / EFFICIENCY
    day.links.add((0, stored, ENERGY_PU_H))
for before, after in pairwise(hours):
    for unit in before.generators:
        day.links.add((-RAMP_PU, after.p_gen[unit] - before.p_gen[unit], RAMP_PU))
day.cost = pyo.Objective(expr=sum(block.objective.expr for block in hours))
pyo.assert_optimal_termination(pyo.SolverFactory("gridbound.ipopt").solve(day))
print([round(net.base_mva * pyo.value(b.discharge - b.charge), 1) for b in hours])
