"""One Gauss-Seidel sweep, compiled because each bus needs the one before.

    V_i ← V_i + (conj(S_i/V_i) − I_i)/Y_ii        with I = Y·V at the latest voltages

A bus that holds its voltage takes its present Q for S_i, and is scaled back to its magnitude.
"""

from gridbound.cases.arrays import Bools, Complexes, Ints
from gridbound.solvers.linalg.lanes import kernel


@kernel
def relax(
    starts: Ints,
    columns: Ints,
    admittance: Complexes,
    own: Complexes,
    buses: Ints,
    held: Bools,
    injection: Complexes,
    voltage: Complexes,
) -> Complexes:
    """Update these buses in place. `own` is the diagonal of Y, which is given by rows."""
    for i in buses:
        current = 0j
        for entry in range(starts[i], starts[i + 1]):
            current += admittance[entry] * voltage[columns[entry]]
        power = injection[i]
        if held[i]:
            power = complex(power.real, (voltage[i] * current.conjugate()).imag)
        # Written without a complex division, which would raise on a zero.
        wanted = power.conjugate() * voltage[i] * (1 / abs(voltage[i]) ** 2)
        moved = voltage[i] + (wanted - current) * own[i].conjugate() * (1 / abs(own[i]) ** 2)
        voltage[i] = moved * (abs(voltage[i]) / abs(moved)) if held[i] else moved
    return voltage
