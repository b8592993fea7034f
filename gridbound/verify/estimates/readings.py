"""The readings' values and derivatives at given voltages, from the verifier's own circuit.

A reading is a function of the voltage V at its place, the current I that flows from there into
the branch or the network, and the voltage W at the branch's far end. Its change is

    df = Re(a·dV + b·dI + c·dW)        with        dV = V·(d ln|V| + j·dθ)

The columns of a Jacobian are ln|V| of each bus, and then θ of each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.measurements import ACROSS, ALONG, Reading
from gridbound.verify.circuit import Circuit


class Linearised(NamedTuple):
    """Residuals, and their derivatives by the voltages."""

    residuals: Floats
    jacobian: sparse.csr_array

    def rows(self, chosen: Ints) -> "Linearised":
        return Linearised(self.residuals[chosen], self.jacobian[chosen])


@dataclass(frozen=True)
class _Phasors:
    """V, I and W for some readings. Re(turn·X) is the part of a phasor X that one reads."""

    v: Complexes
    i: Complexes
    w: Complexes
    turn: Complexes


class _Change(NamedTuple):
    value: Floats
    a: Complexes | float = 0.0
    b: Complexes | float = 0.0
    c: Complexes | float = 0.0


def _power(at: _Phasors, weight: Complexes | complex) -> _Change:
    """Re(weight·S)."""
    a = weight * np.conj(at.i)
    return _Change((a * at.v).real, a, np.conj(weight * at.v))


def _squared_power(at: _Phasors) -> _Change:
    power = at.v * np.conj(at.i)
    return _power(at, 2 * np.conj(power))._replace(value=abs(power) ** 2)


def _angle_across(at: _Phasors) -> _Change:
    a = at.turn * np.conj(at.w)
    return _Change((a * at.v).real, a, c=np.conj(at.turn * at.v))


_FUNCTIONS: dict[str, Callable[[_Phasors], _Change]] = {
    "p": lambda at: _power(at, 1),
    "q": lambda at: _power(at, -1j),
    "s": _squared_power,
    "vm": lambda at: _Change(abs(at.v) ** 2, a=2 * np.conj(at.v)),
    "i": lambda at: _Change(abs(at.i) ** 2, b=2 * np.conj(at.i)),
    "voltage phasor": lambda at: _Change((at.turn * at.v).real, a=at.turn),
    "current phasor": lambda at: _Change((at.turn * at.i).real, b=at.turn),
    "angle across": _angle_across,
}


def _function_of(reading: Reading) -> str:
    quantity = reading.quantity
    if reading.form not in (ALONG, ACROSS):
        return quantity.kind
    if quantity.branch < 0:
        return "voltage phasor"
    return "angle across" if quantity.kind == "va" else "current phasor"


class MeteredCircuit:
    """A circuit at given voltages. Its places are the buses, the from ends, then the to ends."""

    def __init__(self, circuit: Circuit, voltage: Complexes) -> None:
        self._buses, self._branches = len(voltage), len(circuit.start)
        self._near = np.r_[np.arange(self._buses), circuit.start, circuit.end]
        self._far = np.r_[np.arange(self._buses), circuit.end, circuit.start]
        self._voltage, currents = voltage, _currents(circuit)
        self._current = currents @ voltage
        by_size = sparse.diags_array(voltage)
        self._voltage_slopes = sparse.hstack([by_size, 1j * by_size], format="csr")
        self._current_slopes = currents @ self._voltage_slopes

    def errors(self, readings: Sequence[Reading]) -> Linearised:
        """(function − target) ÷ σ of each reading."""
        functions = np.array([_function_of(reading) for reading in readings])
        place = np.array([self._place_of(reading) for reading in readings])
        turn = np.exp(-1j * np.array([reading.angle for reading in readings]))
        turn[[reading.form == ACROSS for reading in readings]] *= -1j
        values, jacobian = self._linearised(functions, place, turn)
        for row in np.flatnonzero(functions == "loss"):
            values[row], slopes = self._loss()
            jacobian += sparse.csr_array(([1.0], ([row], [0])), shape=(len(values), 1)) @ slopes
        target, sigma = np.array([(reading.target, reading.sigma) for reading in readings]).T
        return Linearised((values - target) / sigma, sparse.diags_array(1 / sigma) @ jacobian)

    def injections(self, buses: Ints) -> Linearised:
        """P of these buses, then Q."""
        functions = np.repeat(["p", "q"], len(buses))
        return self._linearised(functions, np.tile(buses, 2), np.ones(len(functions)))

    def _loss(self) -> tuple[float, sparse.csr_array]:
        ends = np.arange(self._buses, len(self._near))
        flows, slopes = self._linearised(np.full(len(ends), "p"), ends, np.ones(len(ends)))
        return flows.sum(), sparse.csr_array(slopes.sum(axis=0)[None])

    def _linearised(self, functions: Ints, place: Ints, turn: Complexes) -> Linearised:
        near, far = self._near[place], self._far[place]
        v, i, w = self._voltage[near], self._current[place], self._voltage[far]
        values, (a, b, c) = np.zeros(len(place)), np.zeros((3, len(place)), dtype=complex)
        for name, function in _FUNCTIONS.items():
            own = functions == name
            change = function(_Phasors(v[own], i[own], w[own], turn[own]))
            values[own], a[own], b[own], c[own] = change
        jacobian = (
            sparse.diags_array(a) @ self._voltage_slopes[near]
            + sparse.diags_array(b) @ self._current_slopes[place]
            + sparse.diags_array(c) @ self._voltage_slopes[far]
        )
        return Linearised(values, sparse.csr_array(jacobian.real))

    def _place_of(self, reading: Reading) -> int:
        quantity = reading.quantity
        if quantity.branch < 0:
            return max(quantity.bus, 0)
        first = self._buses + self._branches if quantity.at_to_end else self._buses
        return first + quantity.branch


def _currents(circuit: Circuit) -> sparse.csr_array:
    """The matrix that gives the current at each place, by the laws at the head of `circuit`."""
    near, far = sparse.diags_array(circuit.step_down) @ circuit.leaving.T, circuit.arriving.T
    series = sparse.diags_array(circuit.series) @ (near - far)
    charging = sparse.diags_array(circuit.charging)
    into_from = sparse.diags_array(np.conj(circuit.step_down)) @ (series + charging @ near)
    into_to = charging @ far - series
    into_branches = circuit.leaving @ into_from + circuit.arriving @ into_to
    drawn = into_branches + sparse.diags_array(circuit.shunt)
    return sparse.vstack([drawn, into_from, into_to], format="csr")
