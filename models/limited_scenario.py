"""A scenario whose units keep their limits, on one piece of their response.

A scenario's link says that each sharing unit's P, and each held voltage, is what is asked of it.
Under limited regulation that is one of three states, each of which is smooth:

    free                 given = asked        low ≤ output ≤ high
    at its upper limit   given ≤ asked        output = high
    at its lower limit   given ≥ asked        output = low

The output is the unit's P, or the Q of each source at the bus. Where both relations of a state hold
as equations, the point also lies in the neighbouring state, and the optimum may be beyond it.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from gridbound.cases.network.network import Network
from gridbound.cases.network.regulation import shortfall_mw
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.tolerance import DEAD_BAND_PU, TOLERANCE_PU
from gridbound.models.blocks.base import Model, by_bus, by_row

AT_LOWER, FREE, AT_UPPER = -1, 0, 1
SIDE = {AT_LOWER: "min", AT_UPPER: "max"}


class Output:
    """A variable, with the rows of its capability curve by side if it has one."""

    def __init__(self, variable: Any, curve: dict[str, Any] | None = None) -> None:
        self._variable = variable
        self._curve = {side: (row, row.expr) for side, row in (curve or {}).items()}

    def room(self, state: int) -> float:
        return min(self._rooms(state))

    def hold(self, state: int) -> None:
        """At whichever limit on that side is nearer."""
        variable = self._variable
        variable.unfix()
        for row, relation in self._curve.values():
            row.set_value(relation)
        if state == FREE:
            return
        to_bound, to_curve = self._rooms(state)
        if to_bound <= to_curve:
            variable.fix(variable.ub if state == AT_UPPER else variable.lb, skip_validation=True)
        else:
            row, _ = self._curve[SIDE[state]]
            row.set_value(row.body == (row.ub if state == AT_UPPER else row.lb))

    def _rooms(self, state: int) -> tuple[float, float]:
        variable, to_curve = self._variable, float("inf")
        bound = variable.ub if state == AT_UPPER else variable.lb
        if self._curve:
            row, _ = self._curve[SIDE[state]]
            to_curve = row.uslack() if state == AT_UPPER else row.lslack()
        return float("inf") if bound is None else state * (bound - variable.value), to_curve


class Switch:
    """One row of the link, given − asked, with the outputs whose limits release it."""

    def __init__(self, row: Any, outputs: list[Output], gap: float) -> None:
        """It takes the state of a flow at the outputs' values, whose given − asked is `gap`."""
        self._row, self._given_less_asked, self._outputs = row, row.body, outputs
        self.state = FREE
        # Outputs without a range are at both limits, so nothing can be asked of them.
        if self._is_at(AT_LOWER) and self._is_at(AT_UPPER):
            row.deactivate()
        states = (state for state in SIDE if state * gap < -DEAD_BAND_PU and self._is_at(state))
        self.enter(next(states, FREE))

    def cross(self) -> bool:
        """Go to the neighbouring state, if the values in the model lie in that too."""
        state = self.state
        if state == FREE:
            self.enter(next(filter(self._is_at, SIDE), FREE))
        elif abs(pyo.value(self._given_less_asked)) <= TOLERANCE_PU:
            self.enter(FREE)
        return self.state != state

    def _is_at(self, state: int) -> bool:
        return all(output.room(state) <= TOLERANCE_PU for output in self._outputs)

    def enter(self, state: int) -> None:
        if state == self.state or not self._row.active:
            return
        self.state, gap = state, self._given_less_asked
        self._row.set_value({AT_LOWER: gap >= 0, FREE: gap == 0, AT_UPPER: gap <= 0}[state])
        for output in self._outputs:
            output.hold(state)


def limit_units(block: Model, asked: Network) -> list[Switch]:
    """Put a polar scenario on the piece of its start: a limited flow at the `asked` set points."""
    net = block.network
    top, dc, given = net.topology, net.dc_lines, net.generators.p_mw
    link = {id(each): row for row in block.link.values() for each in identify_variables(row.body)}
    slack = Slack.of(net, True)
    gaps = shortfall_mw(slack, given - asked.generators.p_mw) / net.base_mva
    switches, sources = [], defaultdict[int, list[Output]](list)
    for unit, bus, gap in by_row(top.generator_on, net.generators.bus, -gaps):
        if id(output := block.p_gen[unit]) in link:
            switches.append(Switch(link[id(output)], [Output(output)], gap))
        sides = [side for side in SIDE.values() if (unit, side) in block.capability]
        curve = {side: block.capability[unit, side] for side in sides}
        sources[bus].append(Output(block.q_gen[unit], curve))
    for line, start, end in by_row(top.dc_on, dc.from_bus, dc.to_bus):
        sources[start].append(Output(block.q_dc_from[line]))
        sources[end].append(Output(block.q_dc_to[line]))
    for bus, is_held, gap in by_bus(net, top.regulated, net.buses.vm_pu - asked.buses.vm_pu):
        if is_held:
            switches.append(Switch(link[id(block.vm[bus])], sources[bus], gap))
    return switches
