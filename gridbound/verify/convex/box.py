"""The verifier's own statement of what a box of voltage and angle ranges says of W.

Each family has a row for every bus or pair, which is 1 ≥ 0 where it does not apply. The `entries`
are those of `ConvexLaws`.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.bus_pairs import BusPairs, NodeBox
from gridbound.verify.convex.cones import Affine, Family, NonNegative


def voltage_families(box: NodeBox, bus_on: Bools, entries: Affine) -> dict[str, Family]:
    buses, families = np.arange(len(bus_on)), dict[str, Family]()
    for name, sign, vm in (("vm_min", 1.0, box.vm_min), ("vm_max", -1.0, box.vm_max)):
        body = _rows(entries, bus_on & np.isfinite(vm), [(sign, buses)], -sign * vm**2)
        families[name] = NonNegative(body, "buses", buses)
    return families


def pair_families(box: NodeBox, pairs: BusPairs, entries: Affine) -> dict[str, Family]:
    """W lies in its wedge, and along the middle of it is at least |V_i|·|V_k|·cos(half the span).

    That product is concave in the two w, so within the voltage limits it lies above its least
    value, and above the planes through three corners of their box.
    """
    if not box.is_wedge.any():
        return {}
    i, k, real = pairs.start, pairs.end, len(box.vm_min) + np.arange(len(pairs))
    low, high = np.where(box.is_wedge, [box.angle_min, box.angle_max], 0)

    def towards(angle: Floats) -> list[tuple[Floats, Ints]]:
        return [(np.cos(angle), real), (np.sin(angle), real + len(pairs))]

    has_cuts = box.is_wedge & np.isfinite(box.vm_max[i]) & np.isfinite(box.vm_max[k])
    least, most = box.vm_min, np.nan_to_num(box.vm_max, posinf=1)
    along, cos = towards((high + low) / 2), np.cos((high - low) / 2)
    bodies = {
        "angle_min": _rows(entries, box.is_wedge, towards(low + np.pi / 2), 0.0),
        "angle_max": _rows(entries, box.is_wedge, towards(high - np.pi / 2), 0.0),
        "chord": _rows(entries, has_cuts, along, -cos * least[i] * least[k]),
    }
    for name, v in (("cut_min", least), ("cut_max", most)):
        slope_i, slope_k = v[k] / (least + most)[i], v[i] / (least + most)[k]
        at_zero = v[i] * v[k] - slope_i * v[i] ** 2 - slope_k * v[k] ** 2
        plane = [(-cos * slope_i, i), (-cos * slope_k, k)]
        bodies[name] = _rows(entries, has_cuts, along + plane, -cos * at_zero)
    return {name: NonNegative(body, "branches", pairs.branch) for name, body in bodies.items()}


def _rows(
    entries: Affine,
    applies: Bools,
    terms: Sequence[tuple[Floats | float, Ints]],
    offset: Floats | float,
) -> Affine:
    """Σ weight·entries[place] + offset, for the weights and places of the terms."""
    weights = np.column_stack([np.where(applies, weight, 0) for weight, _ in terms])
    places = np.column_stack([place for _, place in terms])
    starts = len(terms) * np.arange(len(applies) + 1)
    shape = len(applies), len(entries.offset)
    matrix = sparse.csr_array((weights.ravel(), places.ravel(), starts), shape=shape)
    return entries.mapped(matrix) + np.where(applies, offset, 1)
