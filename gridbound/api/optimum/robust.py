"""The robust dispatch: the optimal power flow and the boundary search in turns."""

from dataclasses import replace

import numpy as np

from gridbound.api.optimum.of_model import solve
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.api.ranges.limits import SAFE, VIOLATED, case_limits, judge, shrunk
from gridbound.api.ranges.problem import RangeProblem, Unsolvable
from gridbound.api.study.second_opinions import certify
from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.uncertainty.boxes import Box
from gridbound.models import add_scenario, opf
from gridbound.results.optima import RobustResult
from gridbound.results.points import OpfResult
from gridbound.results.result import NOT_CONVERGED, Record, Stopwatch, extended
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.solvers.powerflow.response import CollapseError

MAX_ROUNDS = 20
ADDED_AT_ONCE = 24
IPOPT_OPTIONS = {"max_iter": 150, "mu_strategy": "adaptive"}
# Worst cases keep this far inside their limits, so that one which has shifted a little still holds.
INSET_PU = 2e-4
SHRINKS = 4


def robust_dispatch(
    net: Network,
    vary: tuple[float, float] = (95, 105),
    *,
    objective: str = "cost",
    workers: Workers = None,
    progress: Progress | None = None,
) -> RobustResult:
    """The best set points that keep every limit while each load ranges over these percentages.

    Units hold their voltages and share the imbalance as with a distributed slack. If none is found,
    `largest_vary` is the largest smaller box that has one, to a sixteenth.
    """
    require_network(net)
    Box.percent(net, *vary)
    watch, report = Stopwatch(), progress or no_progress
    ordinary = optimal_power_flow(net, objective=objective, progress=progress)
    if not ordinary.solved:
        return extended(ordinary, RobustResult, vary=vary)
    result = _hedge(ordinary, vary, objective, workers, report, True)
    low, high, largest = 0.0, 1.0, None
    for _ in range(0 if result.solved else SHRINKS):
        part = (low + high) / 2
        smaller = shrunk(vary, part)
        if _hedge(ordinary, smaller, objective, workers, report, False).solved:
            low, largest = part, smaller
        else:
            high = part
    if largest:
        note = f". The largest box found to have one is {largest[0]:.10g}:{largest[1]:.10g}"
        result = replace(result, message=result.message + note, largest_vary=largest)
    return replace(result, seconds=watch.read())


def _hedge(
    ordinary: OpfResult,
    vary: tuple[float, float],
    objective: str,
    workers: Workers,
    report: Progress,
    with_certificate: bool,
) -> RobustResult:
    result, limits = ordinary, case_limits(ordinary.network)
    names, dispatch = [limit.name for limit in limits], ordinary.to_network()
    model, count = opf(dispatch, objective=objective), 0
    load = dispatch.buses.p_load_mw + 1j * dispatch.buses.q_load_mvar
    worst, cause = [load * percent / 100 for percent in vary], "worst cases were still appearing"
    for rounds in range(1, MAX_ROUNDS + 1):
        report("Rounds of worst cases", rounds, None)
        for demand in worst:
            add_scenario(model, _scenario(dispatch, demand))
        count += len(worst)
        if not (found := solve(model, options=IPOPT_OPTIONS)).solved:
            cause = f"Ipopt found no set points for {count} worst cases"
            break
        result, dispatch = found, found.to_network()
        box = Box.percent(dispatch, *vary, only="loads")
        problem = RangeProblem(dispatch, box, names, "boundary", True, workers, None)
        try:
            problem.search()
            ranges = problem.attained()
        except (CollapseError, Unsolvable):
            cause = "part of the box has no power flow"
            break
        judged = judge(limits, ranges._rows)
        if not any(row["verdict"] == VIOLATED for row in judged):
            unjudged = _unjudged(dispatch)
            notes = [*result.warnings, *unjudged]
            proof = certify(problem, box, notes).get("_certified", ()) if with_certificate else ()
            rows: list[Record] = judge(limits, ranges._rows, proof)
            return extended(
                result,
                RobustResult,
                vary=vary,
                premium=(result.objective or 0) - (ordinary.objective or 0),
                scenarios=count,
                iterations=rounds,
                proven_safe=not unjudged and all(row["verdict"] == SAFE for row in rows),
                warnings=tuple(notes),
                _limits=tuple(rows),
            )
        targets = [
            problem.target_of(row["quantity"], row["side"])
            for row in judged
            if row["verdict"] == VIOLATED or (rounds == 1 and _is_next(row))
        ]
        added = problem.land.injections(
            problem.extremes.positions(np.array(targets[:ADDED_AT_ONCE]))
        )
        worst = list(
            load - np.unique(added - problem.equations.injection, axis=0) * dispatch.base_mva
        )
    message = f"no robust dispatch was found, which does not prove that there is none: {cause}"
    return extended(
        result,
        RobustResult,
        vary=vary,
        scenarios=count,
        status=NOT_CONVERGED,
        message=message,
        objective=None,
    )


def _is_next(row: Record) -> bool:
    """Nearly violated, so that adding it now may save a round. The corners already bound each P."""
    moves = abs(row["attained"] - row["base"]) > 1e-6
    return moves and row["margin_percent"] < 2 and not row["quantity"].startswith("p_gen")


def _unjudged(net: Network) -> list[str]:
    has_curves = (net.generators.has_curve & net.topology.generator_on).any()
    return ["capability curves hold in the worst cases, but were not searched"] * bool(has_curves)


def _scenario(net: Network, load: Complexes) -> Network:
    def inside(low: Floats, high: Floats, inset: Floats | float) -> tuple[Floats, Floats]:
        step = np.minimum(inset, (high - low) / 8)
        return low + step, high - step

    buses = net.buses
    units = net.generators
    rating = net.branches.rate_mva
    inset = INSET_PU * net.base_mva
    vm_min, vm_max = inside(
        buses.vm_min_pu, buses.vm_max_pu, INSET_PU / 10 * ~net.topology.regulated
    )
    p_min, p_max = inside(units.p_min_mw, units.p_max_mw, inset / 10)
    q_min, q_max = inside(units.q_min_mvar, units.q_max_mvar, inset)
    return net.edit(
        buses={
            "p_load_mw": load.real,
            "q_load_mvar": load.imag,
            "vm_min_pu": vm_min,
            "vm_max_pu": vm_max,
        },
        generators={"p_min_mw": p_min, "p_max_mw": p_max, "q_min_mvar": q_min, "q_max_mvar": q_max},
        branches={"rate_mva": np.maximum(rating - inset, 0.99 * rating)},
    )
