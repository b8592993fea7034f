"""What any method of optimal power flow hands back, before the physics check has judged it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.limits import BindingLimit, Limits, element_name, operating_limits
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.network.point import OperatingPoint

BINDING_TOLERANCE_PU = 1e-5


@dataclass(frozen=True)
class OpfAnswer:
    """`net` has the controls' final settings. `prices` are per MW, and as imaginary parts per MVAr.

    `is_rough` means that the method met only a looser tolerance for optimality.
    """

    net: Network
    point: OperatingPoint
    objective: float
    prices: Complexes
    binding: tuple[BindingLimit, ...]
    history: tuple[dict[str, Any], ...]
    failure: str = ""
    is_rough: bool = False


def binding_limits(
    given: Network,
    options: OpfOptions,
    net: Network,
    point: OperatingPoint,
    gains: Mapping[str, Floats],
) -> tuple[BindingLimit, ...]:
    """`gains` has, by the name of a limit, what relaxing it by 1 pu would gain in each row."""
    limits = operating_limits(net, point)
    for stem, control, value, unit, scale in (
        ("tap", options.tap_control(given), net.branches.ratio, "pu", 1.0),
        ("shift", options.shift_control(given), net.branches.shift_deg, "deg", np.pi / 180),
    ):
        for side, bound in (("min", control.low), ("max", control.high)):
            limits.append(
                Limits(
                    f"{stem}_{side}", "branches", unit, value, bound / scale, control.free, scale
                )
            )
    found = []
    for kind in limits:
        if kind.name in gains:
            slack, gain = -kind.excess_pu, gains[kind.name][: len(kind.value)]
            # A barrier leaves slack × gain ≈ γ at every bound; it binds if the gain is the larger.
            rows = np.flatnonzero(
                (slack <= BINDING_TOLERANCE_PU) & (gain > np.maximum(slack, 1e-7))
            )
            prices = (gain[rows] * kind.per_unit).tolist()
            found += [
                BindingLimit(kind.name, element_name(net, kind.table, row), bound, kind.unit, price)
                for row, bound, price in zip(
                    rows.tolist(), kind.bound[rows].tolist(), prices, strict=True
                )
            ]
    return tuple(sorted(found, key=lambda limit: -limit.shadow_price))
