"""Changes of which variables are dependent: section V, "the handling of constraints on x"."""

from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.solvers.reduced_gradient.history import History
from gridbound.solvers.reduced_gradient.space import NoFlowError, State, room

WITHIN_PU = 1e-8
MAX_ROUNDS = 60


class Switchboard:
    def __init__(self, state: State, history: History) -> None:
        self.model, self.history = state.model, history
        model = state.model
        self.is_p, self.is_q, self.is_voltage = np.zeros((3, model.size), dtype=bool)
        self.is_p[model.pieces] = model.sources.is_p
        self.is_q[model.pieces] = model.sources.is_q
        self.is_voltage[model.log_vm] = True
        self.bus = np.zeros(model.size, dtype=int)
        self.bus[model.pieces] = model.sources.at
        self.bus[model.log_vm] = np.arange(len(model.log_vm))

    def note(self, variables: Ints, what: str) -> None:
        self.history.switches += [
            f"bus {number} {what}" for number in self.model.net.buses.number[self.bus[variables]]
        ]

    def beyond(self, state: State, kind: Bools) -> Ints:
        """The dependent variables of a kind that are outside their limits, the worst first."""
        excess = -room(self.model, state.z) * (state.dependent & kind)
        return np.argsort(-excess)[: (excess > WITHIN_PU).sum()]

    def to_pq(self, state: State, sources: Ints, what: str = "to PQ") -> State:
        """Q becomes a control within its limits, and the bus's voltage dependent: equation (12)."""
        dependent = state.dependent.copy()
        dependent[sources], dependent[self.model.log_vm[self.bus[sources]]] = False, True
        moved = self._to_limits(state, dependent, sources)
        self.note(sources, what)
        return moved

    def to_new_slack(self, state: State, slack: int) -> State | None:
        """Of the island's units, the one that has the most room on both sides takes over."""
        island = self.model.net.topology.island[self.bus]
        spare = np.where(
            self.is_p & ~state.dependent & (island == island[slack]),
            room(self.model, state.z),
            -np.inf,
        )
        own = room(self.model, state.z)[slack]
        if spare.max() <= max(own, WITHIN_PU):
            # No unit is further inside; take one that can at least move the way that is needed.
            high = state.z[slack] > (self.model.low[slack] + self.model.high[slack]) / 2
            one_way = self.model.high - state.z if high else state.z - self.model.low
            spare = np.where(np.isfinite(spare), np.minimum(one_way, 10), -np.inf)
            if own > WITHIN_PU or spare.max() <= WITHIN_PU:
                return None
        dependent = state.dependent.copy()
        dependent[[slack, int(spare.argmax())]] = False, True
        moved = self._to_limits(state, dependent, np.array([slack]))
        self.note(np.array([spare.argmax()]), "becomes the slack")
        return moved

    def _to_limits(self, state: State, dependent: Bools, controls: Ints) -> State:
        """Bring new controls within their limits, in as many strides as the power flow needs."""
        state, stride = State(self.model, state.z, dependent), 1.0
        goal = state.z[controls].clip(self.model.low[controls], self.model.high[controls])
        for _ in range(MAX_ROUNDS):
            if (goal == state.z[controls]).all():
                return state
            z = state.z.copy()
            z[controls] = goal if stride == 1 else z[controls] + stride * (goal - z[controls])
            try:
                state, stride = self.history.counted(state.flow_at(z)), min(1.0, 2 * stride)
            except NoFlowError:
                if (stride := stride / 4) < 1e-3:
                    break
        raise NoFlowError("no power flow was found with the units at their limits", state.z)

    def within_limits(
        self, state: State, exempt: Bools | None = None, what: str = "to PQ"
    ) -> State:
        """Switch until no unit's Q and no slack's P is beyond a limit."""
        limited = self.is_q if exempt is None else self.is_q & ~exempt
        for _ in range(MAX_ROUNDS):
            if len(sources := self.beyond(state, limited)):
                try:
                    state = self.to_pq(state, sources, what)
                except NoFlowError:
                    state = self.to_pq(state, sources[: 1 + len(sources) // 4], what)
            elif len(slacks := self.beyond(state, self.is_p)) and (
                moved := self.to_new_slack(state, int(slacks[0]))
            ):
                state = moved
            else:
                break
        return state

    def interstage(self, state: State) -> State:
        """Section IV: meet the Q limits by temporary PQ buses and by the slack's voltage."""
        model, was_dependent = self.model, state.dependent
        at_slack = np.isin(self.bus, self.bus[was_dependent & self.is_p])
        state = self.within_limits(state, at_slack, "to PQ for now")
        for source in self.beyond(state, self.is_q & at_slack):
            voltage, move = model.log_vm[self.bus[source]], np.zeros(model.size)
            move[voltage] = 1
            wanted = state.z[source].clip(model.low[source], model.high[source]) - state.z[source]
            z = state.z.copy()
            z[voltage] = (z[voltage] + wanted / state.tangent(move)[source]).clip(
                model.low[voltage], model.high[voltage]
            )  # (A7)
            with suppress(NoFlowError):
                state = self.history.counted(state.flow_at(z))
        # A bus goes back to PV at its new voltage, if that is one that it may be set to.
        back = np.flatnonzero(self.is_q & was_dependent & ~state.dependent)
        back = back[room(model, state.z)[model.log_vm[self.bus[back]]] >= 0]
        dependent = state.dependent.copy()
        dependent[back], dependent[model.log_vm[self.bus[back]]] = True, False
        return State(model, state.z, dependent)

    def gradient_with_voltages_held(self, state: State, gradient: Floats, voltages: Ints) -> Floats:
        """The reduced gradient as if these PQ buses were PV: their Q balances are left out."""
        live = np.cumsum(self.model.net.topology.bus_on) - 1
        rows = np.setdiff1d(np.arange(len(state.x)), len(state.x) // 2 + live[self.bus[voltages]])
        jacobian, x = state.jacobian[rows], np.setdiff1d(state.x, voltages)
        self.note(voltages, "to PV for now")
        reduced = np.zeros(len(gradient))
        with suppress(RuntimeError):
            reduced[state.u] = (
                gradient - splu(jacobian[:, x]).solve(gradient[x], trans="T") @ jacobian
            )[state.u]
        return reduced
