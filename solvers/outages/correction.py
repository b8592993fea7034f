"""Set points that mend an outage, without moving any unit too far.

Where none do, the least excess φ after a redispatch is a function of the units' P before the
outage. The multipliers of the limits on their moves are its slope, which makes a Benders cut.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.devices import devices_in
from gridbound.cases.network.limits import OUTWARD
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.point import OperatingPoint
from gridbound.models.elastic import elastic_correction
from gridbound.models.readback import point_of
from gridbound.solvers.ipopt_opf.opf import run_on_model
from gridbound.solvers.kronecker import opf as kronecker
from gridbound.solvers.outages.cuts import Breach, Cut, set_points
from gridbound.solvers.outages.problem import Assessments, SecurityProblem

# If it takes longer, there is hardly a correction, and the nearest one is sought instead.
OPTIONS = {"max_iterations": 60}
IPOPT_OPTIONS = {"max_iter": 200}
ALL_LIMITS = Breach("all", 0)  # φ adds up their excesses
LEAST_SLOPE = 1e-6  # less is what the barrier leaves of a limit that does not bind


class NearestCorrection(NamedTuple):
    """The point of least excess, that `excess`, and its `slope` by the set points."""

    point: OperatingPoint
    excess: float
    slope: Floats


def corrected_point(net: Network, redispatch_mw: float) -> OperatingPoint | None:
    """Any point within the limits will do, so it is that of least losses; None if none is found."""
    if devices_in(net):  # the Kronecker solver's own program lacks them
        return None
    units = net.generators
    low = (units.p_mw - redispatch_mw).clip(units.p_min_mw, units.p_max_mw)
    high = (units.p_mw + redispatch_mw).clip(units.p_min_mw, units.p_max_mw)
    # With other P limits, a dispatchable load would have another power factor.
    q_min, q_max = units.q_min_mvar.copy(), units.q_max_mvar.copy()
    is_load = units.is_dispatchable_load
    low[is_load] = high[is_load] = units.p_mw[is_load]
    q_min[is_load] = q_max[is_load] = units.q_mvar[is_load]
    near = net.edit(
        generators={"p_min_mw": low, "p_max_mw": high, "q_min_mvar": q_min, "q_max_mvar": q_max}
    )
    answer = kronecker.solve(kronecker.build(near, OpfOptions("losses")), OPTIONS, lambda _: None)
    return None if answer.failure else answer.point


def nearest_correction(net: Network, redispatch_mw: float) -> NearestCorrection | None:
    model = elastic_correction(net, redispatch_mw)
    run = run_on_model(model, IPOPT_OPTIONS)
    if not run.converged:
        return None
    run.solution.load(model)
    duals, slope = run.solution.duals_by_id(), np.zeros(len(set_points(net)))
    for (unit, side), row in model.near.items():
        slope[unit - 1] += OUTWARD[side] * duals[id(row)]
    slope[abs(slope) < LEAST_SLOPE] = 0
    return NearestCorrection(point_of(model), run.solution.objective, slope)


def corrective_cuts(
    _problem: SecurityProblem,
    dispatch: Network,
    assessments: Assessments,
    old: Iterable[Cut],
    _foreseen: Mapping[Outage, float],
) -> Iterator[Cut]:
    """A cut for each outage that no redispatch mends, and the `old` that do not overstate φ."""
    at = set_points(dispatch)
    for outage, assessment in assessments.items():
        if assessment.slope is not None:
            yield Cut.through(outage, ALL_LIMITS, at, assessment.excess_pu, assessment.slope)
    for cut in old:
        if cut.slope.any():
            yield from cut.lowered_to(assessments[cut.outage].excess_pu, at)
