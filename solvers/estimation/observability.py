"""Which buses the measurements determine: those at which every null vector of J is zero.

J is the Jacobian on a lossless copy of the network at a flat profile. That is the classical test:
it leaves out what is known only through losses, or through the size of a flow, whose sign is open.
The null space comes from inverse iteration on a random vector,

    v ← δ·(JᵀJ + δ·I)⁻¹·v

which keeps v's part in the null space, and shrinks a part of eigenvalue λ by δ ÷ (λ + δ).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools
from gridbound.cases.network.measurements import SQUARED, Reading
from gridbound.cases.network.network import Network
from gridbound.solvers.estimation.system import Estimation

SEED = 0  # the null space does not depend on it
REACTANCES_PU = (0.5, 1.5)  # random, so that no two paths cancel, and near 1 for the conditioning
DELTA = 1e-12  # far below any λ that is not zero, and above the rounding of JᵀJ
PASSES = 4  # they shrink even λ = 1e-9, that of a very long chain, by 1e-12
VECTORS = 2  # so that a bus is not missed because one of them is small there by chance
NOT_ZERO = 1e-7  # between what is left of the other parts and an entry of a null vector


def unobservable_buses(net: Network, readings: Sequence[Reading], zero_injection: Bools) -> Bools:
    rng = np.random.default_rng(SEED)
    reactance = rng.uniform(*REACTANCES_PU, len(net.branches))
    lossless = net.edit(
        buses={"g_shunt_mw": 0, "b_shunt_mvar": 0, "va_deg": 0},
        branches={"r_pu": 0, "x_pu": reactance, "b_pu": 0, "tap": 0, "shift_deg": 0},
    )
    is_telling = np.array([r.form != SQUARED or r.quantity.kind == "vm" for r in readings])
    at_flat = [Reading(r.quantity, r.form, r.target, sigma=1.0, angle=0.0) for r in readings]
    flat = np.ones(len(net.buses), complex)
    problem = Estimation.of(lossless, at_flat, is_telling, zero_injection, flat)
    jacobian = problem.system.linearised(problem.start)[1]
    shifted = jacobian.T @ jacobian + DELTA * sparse.eye_array(jacobian.shape[1])
    factors = splu(shifted.tocsc())
    null = rng.normal(size=(jacobian.shape[1], VECTORS))
    for _ in range(PASSES):
        null = DELTA * factors.solve(null)
    return abs(null).max(axis=1)[problem.rows.voltage].max(axis=0) > NOT_ZERO
