"""A quick redispatch on the reduced network, for the estimate of a margin.

One unit makes `extra` more, and the others give way by their inertia M. Newton's method solves

    Re(E·conj I) = P₀ + extra               for that unit
    Re(E·conj I) = P₀ + M·Δ                 for each other one
    |E − j·x·I| = |E₀ − j·x·I₀|             for all, with I = Y·E and x just short of x̄

for ln |E| and the angles of E. The imbalance Δ takes the place of the moved unit's own angle.
"""

import math
from typing import Any

import numpy as np

from gridbound.cases.arrays import Bools, Complexes
from gridbound.solvers.linalg.lanes import kernel

# Units that share a bus cannot each hold its voltage, so each holds one just behind the terminal.
HELD_AT = 0.98
MAX_ITERATIONS = 8
TOLERANCE_PU = 1e-3  # an estimate needs no more


@kernel
def currents(y: Complexes, source: Complexes) -> Complexes:
    current = np.zeros_like(source)
    for i in range(len(source)):
        for k in range(len(source)):
            current[i] += y[i, k] * source[k]
    return current


@kernel
def redispatched_sources(
    machines: Any, y: Complexes, on: Bools, start: Complexes, unit: int, extra: float
) -> Complexes:
    """E after the redispatch; empty if none is found."""
    n, source, imbalance, first = len(on), start.copy(), 0.0, currents(y, start)
    jacobian, error = np.zeros((2 * n, 2 * n)), np.zeros(2 * n)
    for _ in range(MAX_ITERATIONS):
        current, worst = currents(y, source), 0.0
        for i in range(n):
            drop, share = HELD_AT * 1j * machines[i].reactance, machines[i].inertia
            held, power = source[i] - drop * current[i], source[i] * current[i].conjugate()
            wanted = (start[i] * first[i].conjugate()).real
            if i == unit:
                wanted, share = wanted + extra, 0.0
            error[i] = power.real - wanted - share * imbalance
            error[n + i] = abs(held) - abs(start[i] - drop * first[i])
            for k in range(n):
                term = source[i] * (y[i, k] * source[k]).conjugate()
                own_power, own_source = (power, 1.0) if i == k else (0j, 0.0)
                pull = (own_source - drop * y[i, k]) * source[k] * held.conjugate() / abs(held)
                jacobian[i, k], jacobian[i, n + k] = (
                    (term - own_power).imag,
                    (term + own_power).real,
                )
                jacobian[n + i, k], jacobian[n + i, n + k] = -pull.imag, pull.real
            if not on[i]:  # it keeps its angle
                error[i], jacobian[i, i], share = 0.0, 1.0, 0.0
            jacobian[i, unit], jacobian[n + i, unit] = -share, 0.0
            worst = max(worst, abs(error[i]) + abs(error[n + i]))
        if worst < TOLERANCE_PU:
            return source
        step = np.linalg.solve(jacobian, error)
        imbalance, step[unit] = imbalance - step[unit], 0.0
        for i in range(n):
            if not abs(step[i]) + abs(step[n + i]) < math.pi:  # it has diverged
                return source[:0]
            source[i] *= np.exp(-complex(step[n + i], step[i]))
    return source[:0]
