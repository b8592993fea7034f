"""What a box of voltage and angle ranges says of a relaxation's variables.

For a pair of buses i, k whose angle lies within m ± δ, with δ under 90°, W is in a wedge, and

    Re(W·exp(−jm)) ≥ |V_i|·|V_k|·cos δ

That product is concave in w_i and w_k. So it is at least its least value (the chord), and above
the two planes through three corners of the voltages' box (the lifted nonlinear cuts of Coffrin et
al.). Each row is a·w_i + b·w_k + c·Re W + d·Im W + e ≥ 0, and one that does not apply is 1 ≥ 0,
so that another box changes only numbers.
"""

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.bus_pairs import BusPairs, NodeBox
from gridbound.cases.network.limits import OUTWARD, SIDES


def voltage_rows(box: NodeBox, bus_on: Bools) -> dict[str, Floats]:
    """By name, the a and e of a·w + e ≥ 0, with a column for each bus."""
    rows = {}
    for side, vm in zip(SIDES, (box.vm_min, box.vm_max), strict=True):
        applies = bus_on & np.isfinite(vm)
        rows[f"vm_{side}"] = _where(applies, -OUTWARD[side], OUTWARD[side] * vm**2)
    return rows


def pair_rows(box: NodeBox, pairs: BusPairs) -> dict[str, Floats]:
    """By name, the a, b, c, d and e, with a column for each pair."""
    rows, is_wedge, i, k = {}, box.is_wedge, pairs.start, pairs.end
    low, high = np.where(is_wedge, [box.angle_min, box.angle_max], 0)
    rows["angle_min"] = _where(is_wedge, 0, 0, -np.sin(low), np.cos(low), 0)
    rows["angle_max"] = _where(is_wedge, 0, 0, np.sin(high), -np.cos(high), 0)

    has_cuts = is_wedge & np.isfinite(box.vm_max[i] + box.vm_max[k])
    least, most = box.vm_min, np.nan_to_num(box.vm_max, posinf=1)
    middle, cos = (high + low) / 2, np.cos((high - low) / 2)
    along = np.cos(middle), np.sin(middle)
    rows["chord"] = _where(has_cuts, 0, 0, *along, -cos * least[i] * least[k])
    sum_i, sum_k = least[i] + most[i], least[k] + most[k]
    spread = (most[i] * most[k] - least[i] * least[k]) / (sum_i * sum_k)
    for side, v in zip(SIDES, (least, most), strict=True):
        slopes = -cos * v[k] / sum_i, -cos * v[i] / sum_k
        offset = OUTWARD[side] * cos * v[i] * v[k] * spread
        rows[f"cut_{side}"] = _where(has_cuts, *slopes, *along, offset)
    return rows


def _where(applies: Bools, *coefficients: Floats | float) -> Floats:
    *slopes, offset = coefficients
    return np.array(
        [*(np.where(applies, each, 0) for each in slopes), np.where(applies, offset, 1)]
    )
