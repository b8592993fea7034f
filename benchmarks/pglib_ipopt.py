"""Ipopt through the bridge on PGLib-OPF: the objective, and our time as a share of Ipopt's own."""

from common import pglib_names, pglib_sweep, say, table, timed

import gridbound as gb
from gridbound.solvers.ipopt_opf import opf

ipopt_seconds, shares, run_ipopt = [], [], opf.run_ipopt


def recording(*arguments, **options):
    run = run_ipopt(*arguments, **options)
    ipopt_seconds.append(run.seconds["solve"])
    return run


def solve(net):
    seconds, result = timed(lambda: gb.optimal_power_flow(net))
    if len(net.buses) >= 1354:
        shares.append(seconds / ipopt_seconds[-1] - 1)
    return result


if __name__ == "__main__":
    opf.run_ipopt = recording
    sweep = pglib_sweep([*pglib_names(3000), "case9241_pegase"], solve)
    share = "Building, compiling, evaluating and checking ÷ Ipopt's own time, from 1,354 buses"
    say(
        "Every typical, API and SAD case up to 3,000 buses, and `case9241_pegase`, in the polar "
        "form."
    )
    table(("", ""), [*sweep.rows, (share, f"{min(shares):.2f} to {max(shares):.2f}")])
    sweep.exit()
