"""Every limit of the OPF as a row of h(z) ≥ 0."""

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.solvers.reduced_gradient.model import Model

# Bounds are moved out by this much, so that limits that touch still leave an interior.
RELAXATION = 1e-9


class Limits:
    """Linear rows (bounds, angles, capability curves), then 1 − |S|²/rating² at each rated end."""

    def __init__(self, model: Model, dependent: Ints) -> None:
        self.model, net = model, model.net
        top, units, lines = net.topology, net.generators, model.options.enforced(net).branches
        self._names: list[tuple[str, Ints]] = []
        matrices, offsets = [], []

        def add(name: str, matrix: sparse.csr_array, bound: Floats, applies: Ints | bool) -> None:
            rows = np.flatnonzero(np.isfinite(bound) & applies)
            sign = 1 if name.endswith("min") else -1
            self._names.append((name, rows))
            matrices.append(sign * matrix[rows])
            offsets.append(RELAXATION - sign * bound[rows])

        p, q = model.outputs[: len(units)], model.outputs[len(units) : 2 * len(units)]
        for side, bound, angle in zip(
            ("min", "max"), (model.low, model.high), lines.angle_limits_deg, strict=True
        ):
            add(
                f"z_{side}",
                model.pick(np.arange(model.size)),
                bound,
                (model.low < model.high) | dependent,
            )
            add(f"angle_{side}", model.across, np.radians(angle), top.branch_on)
            slope, intercept = units.curve(side)
            add(
                f"capability_{side}",
                sparse.csr_array(q - sparse.diags_array(slope) @ p),
                intercept / net.base_mva,
                top.generator_on,
            )
        self._matrix, self._offset = sparse.vstack(matrices, format="csr"), np.concatenate(offsets)
        rating = np.tile(np.where(top.branch_on, lines.flow_limit_mva, np.inf), 2) / net.base_mva
        self._rated = np.flatnonzero(np.isfinite(rating))
        self._rating = rating[self._rated]
        self._loading = sparse.diags_array(1 / self._rating) @ model.into_ends[self._rated]
        self.linear = len(self._offset)

    def values(self, z: Floats) -> Floats:
        return np.r_[
            self._matrix @ z + self._offset, 1 - abs(self._loading @ self.model.terms(z)) ** 2
        ]

    def excess_pu(self, values: Floats) -> Floats:
        """How far each limit is exceeded; negative if it is kept."""
        return np.r_[
            -values[: self.linear], (np.sqrt(1 - values[self.linear :]) - 1) * self._rating
        ]

    def derivatives(
        self, z: Floats, multipliers: Floats
    ) -> tuple[sparse.csr_array, Complexes, sparse.csr_array]:
        """The Jacobian; and the Hessian of −multipliers·h, as weights on the terms and a rest."""
        flow = self._loading @ self.model.terms(z)
        slope = self._loading @ self.model.term_derivatives(z)
        weights = 2 * multipliers[self.linear :]
        jacobian = sparse.vstack(
            [self._matrix, (sparse.diags_array(-2 * np.conj(flow)) @ slope).real], format="csr"
        )
        return (
            jacobian,
            (weights * np.conj(flow)) @ self._loading,
            (slope.conj().T @ sparse.diags_array(weights) @ slope).real,
        )

    def gains(self, multipliers: Floats, on_fixed: Floats) -> dict[str, Floats]:
        """The gain per unit of relaxing each limit, by its name. `on_fixed` is ∂L/∂z."""
        model, net = self.model, self.model.net
        size = max(model.size, len(net.branches), len(net.generators))
        gains, start = {}, 0
        for name, rows in self._names:
            gains[name] = np.bincount(rows, multipliers[start : start + len(rows)], size)
            start += len(rows)
        by_end = np.bincount(
            self._rated, 2 * multipliers[start:] / self._rating, 2 * len(net.branches)
        )
        gains["s_from_max"], gains["s_to_max"] = np.split(by_end, 2)
        for side, sign in (("min", 1), ("max", -1)):
            own = gains.pop(f"z_{side}")[: model.size] + (sign * on_fixed).clip(min=0) * (
                model.low == model.high
            )
            gains |= bound_gains(model, side, own)
        return gains


def bound_gains(model: Model, side: str, by_variable: Floats) -> dict[str, Floats]:
    """From the gains of relaxing one side of the variables' own bounds."""
    net, sources = model.net, model.sources
    bound = model.low if side == "min" else model.high
    tap, shift = np.zeros((2, len(net.branches)))
    tap[model.taps.free] = by_variable[model.log_tap] / np.exp(bound[model.log_tap])
    shift[model.shifts.free] = by_variable[model.shift]
    # An output's lower limit is that of its first piece, and its upper limit that of its last.
    by_output = np.zeros(sources.outputs.shape[0])
    order = slice(None, None, -1 if side == "min" else 1)
    by_output[sources.output[order]] = by_variable[model.pieces][order]
    powers = dict(
        zip(
            ("p", "q", "dc_p", "dc_q_from", "dc_q_to"),
            np.split(by_output, list(sources.first.values())[1:]),
            strict=True,
        )
    )
    vm = by_variable[model.log_vm] / np.exp(bound[model.log_vm].clip(-9, 9))
    return {
        f"{stem}_{side}": gain
        for stem, gain in {"vm": vm, "tap": tap, "shift": shift, **powers}.items()
    }
