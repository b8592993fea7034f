"""One Gauss-Seidel sweep, compiled because each bus needs the one before."""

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
