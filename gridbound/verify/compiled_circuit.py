"""The branch equations of `circuit`, compiled, for many states that each lack other branches."""

from numba import njit

from gridbound.cases.arrays import Bools, Complexes, Ints


@njit(cache=True, nogil=True)
def add_branch_flows(
    start: Ints,
    end: Ints,
    series: Complexes,
    charging: Complexes,
    step_down: Complexes,
    is_lost: Bools,
    voltage: Complexes,
    into_from: Complexes,
    into_to: Complexes,
    drawn: Complexes,
) -> None:
    """Fill in the powers into each end, and add them to what is `drawn` from its bus.

    The last five have a column for each state. The powers are in the unit of the admittances.
    """
    for row in range(len(start)):
        i, k, y, half_b, step = start[row], end[row], series[row], charging[row], step_down[row]
        for state in range(voltage.shape[1]):
            near, far = voltage[i, state] * step, voltage[k, state]
            if is_lost[row, state]:
                near = far = 0j
            current = (near - far) * y
            into_from[row, state] = near * (current + half_b * near).conjugate()
            into_to[row, state] = far * (half_b * far - current).conjugate()
            drawn[i, state] += into_from[row, state]
            drawn[k, state] += into_to[row, state]
