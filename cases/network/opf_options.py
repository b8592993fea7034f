"""What an optimal power flow is asked to do, whichever method solves it."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network.network import Network

Range = tuple[float, float]
OBJECTIVES = ("cost", "losses")
TAP_RANGE = (0.9, 1.1)
SHIFT_RANGE_DEG = (-30.0, 30.0)


@dataclass(frozen=True)
class Control:
    """For every branch: whether the setting is free, its present value, and its range."""

    free: Bools
    present: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class OpfOptions:
    objective: str = "cost"
    taps: bool | Range = False
    phase_shifts: bool | Range = False
    branch_limits: bool = True

    def __post_init__(self) -> None:
        require_choice("objective", self.objective, OBJECTIVES)
        for name, floor in (("taps", 0), ("phase_shifts", -360)):
            asked = getattr(self, name)
            if not isinstance(asked, bool) and not (
                np.shape(asked) == (2,) and floor < asked[0] <= asked[1]
            ):
                raise InputError(
                    f"{name} must be True, False or a range (low, high), not {asked!r}"
                )

    def tap_control(self, net: Network) -> Control:
        lines = net.branches
        return _control(
            net.topology.branch_on & (lines.tap != 0), lines.ratio, self.taps, TAP_RANGE, 1
        )

    def shift_control(self, net: Network) -> Control:
        """In radians."""
        shift = np.radians(net.branches.shift_deg)
        return _control(
            net.topology.branch_on & (shift != 0),
            shift,
            self.phase_shifts,
            SHIFT_RANGE_DEG,
            np.pi / 180,
        )

    def enforced(self, net: Network) -> Network:
        """The network with only the limits that the problem has."""
        if self.branch_limits:
            return net
        return net.edit(branches={"rate_mva": 0, "angle_min_deg": 0, "angle_max_deg": 0})


def _control(
    has_one: Bools, present: Floats, asked: bool | Range, default: Range, scale: float
) -> Control:
    free = has_one & (asked is not False)
    low, high = scale * np.array(default if isinstance(asked, bool) else asked)
    # The range always takes in the present setting, so that freeing a control never costs more.
    return Control(
        free,
        present,
        np.where(free, np.minimum(low, present), present),
        np.where(free, np.maximum(high, present), present),
    )
