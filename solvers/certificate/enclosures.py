"""Step 5: enclose each kind of quantity, in per unit and radians, by the functions of step 4.

The change of an angle is linear in δ, and |V| = |V₀|·exp(u). Powers and currents follow from
N = S·exp(−2u), whose change ΔN = N − S₀ is linear in δ and ρ by (1) of step 1. For a constant turn
t and an exponent m, and with z₀ = Re(t·S₀),

    Re(t·N·exp(m·u)) = z₀ + [Re(t·ΔN) + z₀·m·u]
                          + [z₀·(exp(m·u) − 1 − m·u) + Re(t·ΔN)·(exp(m·u) − 1)]         (1)

The first bracket is one linear function. The second is of second order, and intervals bound it.

    P, Q        (1) with m = 2, and t = 1 or −j
    generation  the same, less the change of the bus's own load, which is linear in ξ. But ideal
                units give their set points and their shares of λ, so their P needs no (1)
    |S|         from a rectangle round S: (1) with m = 2, along S₀ and across it
    |I|         |N·exp(u)|/|V₀|, from the rectangle with m = 1
    arg I       θ − arg N, from the corners of the rectangle with m = 0
    loss        the sum of all active injections, less the shunts' g·|V₀|²·exp(2u)

Generation and the loss also have the term E of any loads that follow their voltage (`zip_loads`).

`ENCLOSURES` has one statement for each kind in `KINDS`.

A sum is one linear function too, so that the effects of an input on its terms can cancel. `FORMS`
gives each term as a linear function plus an interval of second order. Those not yet given are

    |V|         |V₀|·[1 + u] + |V₀|·[exp(u) − 1 − u]
    |S|, |I|    x + [√(x² + y²) − x], for the parts x along S₀ and y across it. The bracket is not
                negative, falls with x, and rises with |y|
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.quantities import SUM
from gridbound.cases.network.topology import wrap
from gridbound.cases.uncertainty.unit_box import Spread
from gridbound.solvers.certificate.expansion import ones_at
from gridbound.solvers.certificate.functionals import Bounder, Functionals
from gridbound.solvers.certificate.intervals import Interval, exactly
from gridbound.solvers.certificate.limited_expansion import LimitedExpansion
from gridbound.solvers.powerflow.measures import Measures, by_kind

ACTIVE, REACTIVE = 0, 1  # a bus's two rows among the injections
TURNS = {ACTIVE: 1 + 0j, REACTIVE: -1j}


class Form(NamedTuple):
    """Each of some quantities is its `linear` function, plus a value in its `rest`."""

    linear: Functionals
    rest: Interval

    def shifted(self, offset: Floats) -> "Form":
        return Form(self.linear, self.rest.shifted(offset))

    def through(self, matrix: sparse.csr_array) -> "Form":
        """That of matrix·quantities."""
        return Form(self.linear.through(matrix), self.rest.through(matrix))


class Enclosures:
    """Each method takes the positions `which` of quantities, among the measures, of one kind."""

    def __init__(self, bounder: Bounder, measures: Measures, loads: Spread) -> None:
        self._bounder, self._measures, self._loads = bounder, measures, loads
        self._expansion = expansion = bounder.expansion
        self._at_centre = measures.table(expansion.voltage[None])[0]
        self._u = expansion.u_by_bus(bounder.states)

    def of(self, which: Ints) -> tuple[Floats, Floats]:
        """The lower and the upper bounds of quantities of any kinds."""
        low, high = np.empty((2, len(which)))
        for kind, rows in by_kind(self._measures.kind[which]):
            found = ENCLOSURES[kind](self, which[rows])
            low[rows], high[rows] = found.low, found.high
        return low, high

    def voltage_magnitude(self, which: Ints) -> Interval:
        u = self._bounder.enclose(Functionals(self._expansion.u[self._measures.bus[which]]))
        return u.exp() * exactly(self._at_centre[which])

    def voltage_angle(self, which: Ints) -> Interval:
        return self.enclosed(self.angle_form(which))

    def power(self, which: Ints, part: int) -> Interval:
        return self._component(which, np.full(len(which), TURNS[part]), 2)

    def apparent_power(self, which: Ints) -> Interval:
        return self._modulus(which, 2)

    def current_magnitude(self, which: Ints) -> Interval:
        modulus, vm = (
            self._modulus(which, 1),
            abs(self._expansion.voltage[self._measures.bus[which]]),
        )
        return Interval(modulus.low / vm, modulus.high / vm)

    def current_angle(self, which: Ints) -> Interval:
        """Any angle is possible if the rectangle reaches behind zero."""
        along, across = self._rectangle(which, 0)
        corners = [
            -np.arctan2(y, x) for x in (along.low, along.high) for y in (across.low, across.high)
        ]
        theta = self._bounder.enclose(Functionals(self._expansion.theta[self._measures.bus[which]]))
        change = theta + Interval(np.min(corners, axis=0), np.max(corners, axis=0))
        origin = self._measures.origin_angle[which]
        from_origin = change.shifted(wrap(self._at_centre[which] - origin))
        is_known = (along.low > 0) & (from_origin.magnitude < np.pi)
        low = np.where(is_known, from_origin.low, -np.pi)
        high = np.where(is_known, from_origin.high, np.pi)
        return Interval(low, high).shifted(origin)

    def sum(self, which: Ints) -> Interval:
        terms, weights = self._measures.terms, self._measures.weights[which]
        assert terms is not None
        of_terms, used = type(self)(self._bounder, terms, self._loads), np.unique(weights.indices)
        first, *others = (
            FORMS[kind](of_terms, used[rows]).through(weights[:, used[rows]])
            for kind, rows in by_kind(terms.kind[used])
        )
        linear, rest = first
        for other in others:
            linear, rest = linear + other.linear, rest + other.rest
        return self.enclosed(Form(linear, rest))

    def enclosed(self, form: Form) -> Interval:
        return self._bounder.enclose(form.linear) + form.rest

    def magnitude_form(self, which: Ints) -> Form:
        bus, vm = self._measures.bus[which], self._at_centre[which]
        rest = _beyond_tangent(self._u[bus]) * exactly(vm)
        return Form(Functionals(_scaled(vm, self._expansion.u[bus])), rest.shifted(vm))

    def angle_form(self, which: Ints) -> Form:
        """At a bus, or on a branch less that of the far end."""
        theta, far = self._expansion.theta, self._measures.far[which]
        at_far_end = _scaled(np.where(far >= 0, 1.0, 0.0), theta[far])
        change = Functionals(theta[self._measures.bus[which]] - at_far_end)
        return Form(change, exactly(self._at_centre[which]))

    def power_form(self, which: Ints, part: int) -> Form:
        return self._component_form(which, np.full(len(which), TURNS[part]), 2)

    def generation_form(self, which: Ints, part: int) -> Form:
        if part == ACTIVE and not isinstance(self._expansion, LimitedExpansion):
            return self._ideal_output_form(which)
        t, rows = np.full(len(which), TURNS[part]), 2 * self._measures.bus[which] + part
        # The load injects offset + matrix·(1 + ξ)/2 more, and generation gives that much less.
        b = sparse.csr_array(-self._loads.matrix[rows] / 2)
        demand = self._at_centre[which] - (t * self._power_at_centre(which)).real
        demand += b.sum(axis=1) - self._loads.offset[rows]
        linear, rest = self.power_form(which, part)
        form = Form(linear + Functionals(0 * linear.c, b=b), rest).shifted(demand)
        if (loads := self._expansion.zip_loads) is None:
            return form
        own = ones_at(np.arange(len(rows)), rows, (len(rows), len(loads.growth)))
        return self._with_zip_loads(form.shifted(loads.growth[rows]), own)

    def modulus_form(self, which: Ints, m: float) -> Form:
        """|N·exp(m·u)|."""
        t = np.exp(-1j * np.angle(self._power_at_centre(which)))
        along = self._component_form(which, t, m)
        x, y = self.enclosed(along).low, self._component(which, -1j * t, m).magnitude
        return Form(along.linear, along.rest + Interval(np.zeros(len(x)), np.hypot(x, y) - x))

    def current_form(self, which: Ints) -> Form:
        vm = abs(self._expansion.voltage[self._measures.bus[which]])
        return self.modulus_form(which, 1).through(sparse.diags_array(1 / vm, format="csr"))

    def loss_form(self, which: Ints) -> Form:
        expansion, equations = self._expansion, self._expansion.equations
        imbalances = _as_row(expansion.C[expansion.state_rows.imbalance].sum(axis=0))
        scheduled = _as_row(expansion.half_widths[ACTIVE::2].sum(axis=0))
        residual = expansion.r[: len(equations.live)].sum()
        shunt_draw = equations.admittance.shunt.real * abs(expansion.voltage) ** 2
        less_shunts = (self._u + self._u).exp().shifted(-1).through(_as_row(-shunt_draw))
        injected = Functionals(imbalances, b=scheduled)
        form = Form(injected, less_shunts.shifted(self._at_centre[which] + residual))
        return self._with_zip_loads(form, _as_row(np.tile([-1.0, 0.0], expansion.buses)))

    def _ideal_output_form(self, which: Ints) -> Form:
        """The set points, their change, and the shares of the imbalance Δ₀ + λ: no remainder."""
        expansion, equations = self._expansion, self._expansion.equations
        net, bus = equations.net, self._measures.bus[which]
        on, rows = net.topology.generator_on, 2 * bus + ACTIVE
        set_mw = np.bincount(net.topology.generator_at[on], net.generators.p_mw[on], len(net.buses))
        b = sparse.csr_array((expansion.spread.matrix - self._loads.matrix)[rows] / 2)
        moved = (expansion.spread.offset - self._loads.offset)[rows] + b.sum(axis=1)
        shares = equations.slack.by_bus(net).tocsr()[bus]
        at_centre = set_mw[bus] / net.base_mva + moved + shares @ expansion.imbalance
        linear = Functionals(shares @ expansion.C[expansion.state_rows.imbalance], b=b)
        return Form(linear, exactly(at_centre))

    def _with_zip_loads(self, form: Form, weights: sparse.csr_array) -> Form:
        """Plus weights·E, with a column for each bus's P and Q."""
        if (loads := self._expansion.zip_loads) is None:
            return form
        u = self._expansion.u[np.arange(len(loads.slope)) // 2]
        E = Form(Functionals(_scaled(loads.slope, u)), loads.beyond_slope(self._u)).through(weights)
        return Form(form.linear + E.linear, form.rest + E.rest)

    def _power_at_centre(self, which: Ints) -> Complexes:
        """S₀."""
        voltage, measures = self._expansion.voltage, self._measures
        return voltage[measures.bus[which]] * np.conj(measures.currents[which] @ voltage)

    def _component(self, which: Ints, t: Complexes, m: float) -> Interval:
        return self.enclosed(self._component_form(which, t, m))

    def _component_form(self, which: Ints, t: Complexes, m: float) -> Form:
        return self._form_of(self._measures.currents[which], self._measures.bus[which], t, m)

    def _form_of(self, currents: sparse.csr_array, bus: Ints, t: Complexes, m: float) -> Form:
        """Equation (1), for the power of each of these currents at its bus."""
        expansion, bounder = self._expansion, self._bounder
        by_delta, by_rho = expansion.flow_terms(currents, bus)
        c, h = _scaled(t, by_delta).real, _scaled(t, by_rho).real
        z0 = (t * (expansion.voltage[bus] * np.conj(currents @ expansion.voltage))).real
        first_order = Functionals(c + _scaled(m * z0, expansion.u[bus]), h)

        x = self._u[bus] * exactly(np.full(len(bus), m))
        curvature = _beyond_tangent(x) * exactly(z0)
        cross_term = bounder.enclose(Functionals(c, h), tighten=False) * x.exp().shifted(-1)
        return Form(first_order, (curvature + cross_term).shifted(z0))

    def _rectangle(self, which: Ints, m: float) -> tuple[Interval, Interval]:
        """The parts of N·exp(m·u) along S₀ and across it."""
        t = np.exp(-1j * np.angle(self._power_at_centre(which)))
        return self._component(which, t, m), self._component(which, -1j * t, m)

    def _modulus(self, which: Ints, m: float) -> Interval:
        """|N·exp(m·u)|."""
        along, across = self._rectangle(which, m)
        square = along.square() + across.square()
        return Interval(np.sqrt(square.low), np.sqrt(square.high))


FORMS: dict[str, Callable[[Enclosures, Ints], Form]] = {
    "vm": Enclosures.magnitude_form,
    "va": Enclosures.angle_form,
    "p": lambda enclosures, which: enclosures.power_form(which, ACTIVE),
    "q": lambda enclosures, which: enclosures.power_form(which, REACTIVE),
    "p_gen": lambda enclosures, which: enclosures.generation_form(which, ACTIVE),
    "q_gen": lambda enclosures, which: enclosures.generation_form(which, REACTIVE),
    "s": lambda enclosures, which: enclosures.modulus_form(which, 2),
    "i": Enclosures.current_form,
    "loss": Enclosures.loss_form,
}


def _by_form(kind: str) -> Callable[[Enclosures, Ints], Interval]:
    return lambda enclosures, which: enclosures.enclosed(FORMS[kind](enclosures, which))


ENCLOSURES: dict[str, Callable[[Enclosures, Ints], Interval]] = {
    "vm": lambda enclosures, which: enclosures.voltage_magnitude(which),
    "va": lambda enclosures, which: enclosures.voltage_angle(which),
    "p": lambda enclosures, which: enclosures.power(which, ACTIVE),
    "q": lambda enclosures, which: enclosures.power(which, REACTIVE),
    "p_gen": _by_form("p_gen"),
    "q_gen": _by_form("q_gen"),
    "s": Enclosures.apparent_power,
    "i": Enclosures.current_magnitude,
    "ia": lambda enclosures, which: enclosures.current_angle(which),
    "loss": _by_form("loss"),
    SUM: Enclosures.sum,
}


def _beyond_tangent(x: Interval) -> Interval:
    """eˣ − 1 − x is convex and never negative, so it is largest at an end."""
    largest = np.maximum(np.expm1(x.low) - x.low, np.expm1(x.high) - x.high)
    return Interval(np.zeros(len(largest)), largest)


def _scaled(factors: Complexes, rows: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors) @ rows)


def _as_row(values: Floats) -> sparse.csr_array:
    return sparse.csr_array(values[None])
