"""Measurements, and the form in which every estimator fits them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools
from gridbound.cases.errors import InputError
from gridbound.cases.formats.table import Source, Table
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names, Quantity

PLAIN, SQUARED, ALONG, ACROSS = "plain", "squared", "along", "across"
MAGNITUDE_OF = {"va": "vm", "ia": "i"}


@dataclass(frozen=True)
class Measurement:
    """In the quantity's unit. `place` is its line or row in the table."""

    quantity: Quantity
    value: float
    sigma: float
    place: str = ""


@dataclass(frozen=True)
class Reading:
    """A measurement as a quadratic function of the voltages, in per unit.

    The function is the quantity itself, its square, or the part of its phasor that lies along or
    across the measured `angle`. To first order its error has the deviation `sigma`.
    """

    quantity: Quantity
    form: str
    target: float
    sigma: float
    angle: float = 0.0


def read_measurements(net: Network, source: Source) -> list[Measurement]:
    table, names, found = Table(source, ("quantity", "value", "sigma")), Names(net), []
    for row in table.rows:
        try:
            quantity = measurable(names, row.text("quantity"))
        except InputError as error:
            raise row.fault(error) from None
        value, sigma = row.number("value"), row.number("sigma")
        if sigma <= 0:
            raise row.fault(f"sigma must be positive, not {sigma:g}")
        found.append(Measurement(quantity, value, sigma, row.place))
    currents = {_place(m.quantity) for m in found if m.quantity.kind == "i"}
    for row, measurement in zip(table.rows, found, strict=True):
        if measurement.quantity.kind == "ia" and _place(measurement.quantity) not in currents:
            raise row.fault(f"{measurement.quantity.name} needs the magnitude of that current too")
    return found


def measurable(names: Names, spelling: str) -> Quantity:
    if ":" not in spelling and spelling.strip().lower() != "loss":
        raise InputError(
            f"unknown quantity {spelling!r}; name one bus or branch, as in vm:14 or p:1-2"
        )
    (quantity,) = names.parse(spelling)
    if quantity.kind.endswith("_gen"):
        raise InputError(
            f"{quantity.name} does not follow from the voltages; use the net injection"
        )
    return quantity


def readings(
    net: Network, measurements: Sequence[Measurement], used: Bools | None = None
) -> list[Reading]:
    """A magnitude and an angle at one place are a phasor, which is linear in the voltages."""
    used = np.ones(len(measurements), dtype=bool) if used is None else used
    magnitudes, angles = {}, {}
    for measurement, is_used in zip(measurements, used, strict=True):
        quantity = measurement.quantity
        if quantity.kind in MAGNITUDE_OF.values():
            magnitudes[quantity.kind, _place(quantity)] = measurement
        elif quantity.kind in MAGNITUDE_OF and is_used:
            angles[MAGNITUDE_OF[quantity.kind], _place(quantity)] = np.radians(measurement.value)

    found = []
    for measurement in measurements:
        quantity, scale = measurement.quantity, measurement.quantity.scale(net)
        value, sigma, place = measurement.value / scale, measurement.sigma / scale, _place(quantity)
        if quantity.kind in MAGNITUDE_OF:
            partner = magnitudes.get((MAGNITUDE_OF[quantity.kind], place))
            size = np.hypot(partner.value, partner.sigma) if partner else 1.0
            found.append(Reading(quantity, ACROSS, 0.0, size * sigma, value))
        elif (quantity.kind, place) in angles:
            found.append(Reading(quantity, ALONG, value, sigma, angles[quantity.kind, place]))
        elif quantity.kind in ("vm", "i", "s"):
            found.append(Reading(quantity, SQUARED, value**2, sigma * np.hypot(2 * value, sigma)))
        else:
            found.append(Reading(quantity, PLAIN, value, sigma))
    return found


def zero_injection_buses(net: Network) -> Bools:
    """With no load, generator or converter. A shunt belongs to the network."""
    has_load = (net.buses.p_load_mw != 0) | (net.buses.q_load_mvar != 0)
    return net.topology.bus_on & ~has_load & ~Names(net).supplied


def angle_references(net: Network, fitted: Sequence[Reading]) -> Bools:
    """One reference for each island, unless a phasor measurement gives its angles a clock."""
    top = net.topology
    clocked = [
        r.quantity.bus
        for r in fitted
        if r.form == ACROSS and (r.quantity.kind == "ia" or r.quantity.branch < 0)
    ]
    references = np.flatnonzero(top.reference & ~np.isin(top.island, top.island[clocked]))
    return np.isin(
        np.arange(len(net.buses)),
        references[np.unique(top.island[references], return_index=True)[1]],
    )


def _place(quantity: Quantity) -> tuple[int, int]:
    return quantity.bus, quantity.branch
