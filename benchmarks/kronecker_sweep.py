"""The Kronecker OPF on PGLib-OPF, against the published objectives."""

from functools import partial

from common import pglib_names, pglib_sweep, say, table

import gridbound as gb

if __name__ == "__main__":
    say("Every typical, API and SAD case up to 10,000 buses, from the default start.")
    table(
        ("", ""),
        pglib_sweep(pglib_names(10_000), partial(gb.optimal_power_flow, method="kronecker")),
    )
