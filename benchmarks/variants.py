"""Convex models against PGLib, the robust dispatch, and the diagnosis of infeasibility."""

import numpy as np
from common import pglib_baselines, say, table, timed

import gridbound as gb
from gridbound.solvers.parallel.progress import no_progress
from gridbound.solvers.robust.model import RobustModel
from gridbound.solvers.robust.worst_cases import harden

ROBUST = ("ieee14", "ieee24", "ieee39", "ieee57", "ieee118")
WITHOUT_FREE_SHARES = ("ieee57", "ieee118")  # they would double the time of this script
DIAGNOSED = ("ieee14", "pglib:case30_ieee", "ieee39", "ieee57")


def convex():
    gaps, errors = [], []
    for name, known in pglib_baselines().items():
        if known.buses <= 300 and "__" not in name:
            net = gb.load(f"pglib:{name}")
            soc, dc = (gb.optimal_power_flow(net, formulation=f).objective for f in ("soc", "dc"))
            assert soc and dc, f"a convex model of {name} is not solved"
            gaps.append(100 * (1 - soc / known.ac_objective) - known.soc_gap_percent)
            errors.append(dc / known.dc_objective - 1)
    return (
        f"On PGLib's {len(gaps)} typical cases up to 300 buses, the SOC gap is within "
        f"{np.abs(gaps).max():.3f} points of the published one, and the DC cost within "
        f"{np.abs(errors).max():.1e}."
    )


def without_room(net, hedge):
    """The objective of the dispatch that is only searched."""
    model = RobustModel(hedge, net, gb.optimal_power_flow(net).point, "cost", False)
    assert harden(model, False, None, no_progress).search
    return model.run.solution.objective


def robust(name):
    net = gb.load(name)
    ordinary = min(timed(lambda: gb.optimal_power_flow(net))[0] for _ in range(3))
    seconds, result = timed(lambda: gb.robust_dispatch(net))
    if vary := result.largest_vary:
        seconds, result = timed(lambda: gb.robust_dispatch(net, vary))
    free = ""
    if name not in WITHOUT_FREE_SHARES:
        free = f"{gb.robust_dispatch(net, optimise_participation=True).premium:,.3f}"
    return (
        f"`{name}`",
        ":".join(f"{end:g}" for end in result.vary),
        "yes" if result.proven_safe else "no",
        f"{result.premium:,.3f}",
        f"{result.objective - without_room(net, result.hedge):,.3f}" if result.proven_safe else "",
        free,
        result.scenarios,
        f"{seconds / ordinary:.0f}",
    )


def tightened(net, rng):
    """Pairs of an element and ever tighter networks."""
    optimum = gb.optimal_power_flow(net)
    for row in rng.choice(len(net.branches), 8, replace=False):
        flow = abs(optimum.branches.p_from_mw.iloc[row]) + abs(
            optimum.branches.q_from_mvar.iloc[row]
        )
        is_it = np.arange(len(net.branches)) == row
        rates = (
            np.where(is_it, part * flow, net.branches.rate_mva) for part in (0.5, 0.25, 0.1, 0.02)
        )
        yield f"branch {row + 1} ", (net.edit(branches={"rate_mva": rate}) for rate in rates)
    for row in rng.choice(len(net.buses), 8, replace=False):
        is_it = np.arange(len(net.buses)) == row
        low = net.buses.vm_min_pu
        high = net.buses.vm_max_pu
        floors = (np.where(is_it, low + part * (high - low), low) for part in (0.7, 0.85, 0.99))
        yield (
            f"bus {net.buses.number[row]} ",
            (net.edit(buses={"vm_min_pu": floor}) for floor in floors),
        )


def diagnosis(name):
    """For each failure, whether the tightened element is named first."""
    for element, steps in tightened(gb.load(name), np.random.default_rng(1)):
        if failed := next((r for r in map(gb.optimal_power_flow, steps) if not r.solved), None):
            named = failed.diagnosis.element
            yield len(named) > 0 and f"{named[0]} ".startswith(element)


if __name__ == "__main__":
    say(convex())
    say("The robust dispatch, with loads at 95:105 or in the largest box that has one:")
    table(
        (
            "Case",
            "Box",
            "Proven safe",
            "Premium",
            "Of it, for the proof",
            "Premium with optimised shares",
            "Worst cases",
            "Time ÷ an ordinary Ipopt solve",
        ),
        map(robust, ROBUST),
    )
    hits = [hit for case in DIAGNOSED for hit in diagnosis(case)]
    say(
        "With one random rating or voltage floor tightened until the OPF fails, the diagnosis puts "
        f"it first in {sum(hits)} of {len(hits)} failures on "
        f"{', '.join(f'`{c}`' for c in DIAGNOSED)}. "
        "Its prices were chosen on the same cases with another seed."
    )
