"""Both reduced-gradient methods against Ipopt."""

from functools import partial

from common import log, matpower_case, peak_memory_gb, pglib_names, pglib_sweep, say, table

import gridbound as gb

BUNDLED = ("ieee14", "ieee30", "ieee57", "ieee118", "ieee300")
KNOWN_MISSES = ("case179_goc__api",)


def time_at_1354():
    net, seconds = gb.load("pglib:case1354_pegase"), {"reduced-gradient": [], "ipopt": []}
    for _ in range(3):
        for method, times in seconds.items():
            result = gb.optimal_power_flow(net, method=method)
            assert result.solved
            times.append((result.seconds.build + result.seconds.solve, result.seconds.solve))
    (ours, _), (whole, solve) = min(seconds["reduced-gradient"]), min(seconds["ipopt"])
    return (
        f"On PGLib's `case1354_pegase`, `reduced-gradient` takes {ours / whole:.2f} of Ipopt's "
        f"time ({ours / solve:.2f} of its solve alone; best of three), in {peak_memory_gb():.2f} "
        "GB."
    )


def against_ipopt(case):
    net, cells = gb.load(case if case in BUNDLED else matpower_case(case)), [f"`{case}`"]
    for taps in (False, True):
        solve = partial(gb.optimal_power_flow, net, taps=taps, branch_limits=False)
        best, result = solve().objective, solve(method="two-stage")
        cost = f"{result.objective / best - 1:+.3%}" if result.solved else result.status
        cells += [cost, f"{result.iterations:,}", f"{result.check.max_violation_pu:.4f}"]
    log(*cells)
    return cells


if __name__ == "__main__":
    solve = partial(gb.optimal_power_flow, method="reduced-gradient")
    sweep = pglib_sweep(pglib_names(300), solve, KNOWN_MISSES)
    say("`reduced-gradient` on every typical, API and SAD case of PGLib-OPF up to 300 buses.")
    table(("", ""), sweep.rows)
    say(time_at_1354())
    say(
        "The cost of `two-stage` against Ipopt's, both without branch limits. It can be lower, "
        "because voltages stay outside their limits by the excess, in pu."
    )
    columns = ("Iterations", "Excess")
    table(
        ("Case", "Cost", *columns, "With taps", *columns),
        map(against_ipopt, (*BUNDLED, "case1354pegase")),
    )
    sweep.exit()
