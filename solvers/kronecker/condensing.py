"""Which unknowns of the linear system of `kkt.py` are eliminated, and which stay.

A network has some 22 for each bus, and most belong to the end of a branch: the lifted flows
u = (P, Q), their laws g(V) − u = 0, and the rating |u|² ≤ 1. With the rating's slope a and weight
σ, and the laws' Jacobian G, eliminating these five adds to the Hessian of the two buses' voltages

    Gᵀ·(∇²ᵤL + σ·a·aᵀ)·G

which is what a rating stated in the voltages alone would add. Likewise a unit's output adds
−1 ÷ (∇²L + Σ) to the diagonal of its bus's balance. What stays is the program's `blocks`: each
bus's voltage, and the multipliers of its two balances. A free tap or shift adds a block for the
voltage behind it, which has no curvature of its own to be a pivot.
"""

import numpy as np

from gridbound.cases.arrays import Ints
from gridbound.solvers.kronecker.program import OBJECTIVE, SmoothProgram
from gridbound.solvers.linalg.symmetric import Partition


def partition(program: SmoothProgram, free: Ints, inequalities: Ints) -> Partition:
    """The unknowns are the `free` variables, and then the rows other than the objective.

    The inequalities go first, then the variables, then the equations. So each has its pivot from
    those before it: a flow from its rating, and a law from its flow.
    """
    of_variable = np.full(len(program.start), -1)
    of_variable[free] = np.arange(len(free))
    of_row = len(free) - 1 + np.arange(len(program.row_low))
    variables, rows = np.split(program.blocks, 2, axis=1)
    blocks = np.c_[of_variable[variables], of_row[rows]]
    blocks = blocks[(blocks >= 0).all(axis=1)]  # a bus out of service has no free voltage
    equations = np.delete(of_row, np.r_[OBJECTIVE, inequalities])
    order = np.r_[of_row[inequalities], of_variable[free], equations]
    return Partition(order[~np.isin(order, blocks)], blocks)
