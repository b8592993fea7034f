"""The Kronecker OPF on PGLib-OPF, against the published objectives."""

from functools import partial

from common import pglib_names, pglib_sweep, say, table

import gridbound as gb

# Its iterates creep along the bounds near the optimum, and stop with the verifier's warning.
KNOWN_ROUGH = ("case9241_pegase__api",)

if __name__ == "__main__":
    say("Every typical, API and SAD case up to 10,000 buses, from the default start.")
    solve = partial(gb.optimal_power_flow, method="kronecker")
    sweep = pglib_sweep(pglib_names(10_000), solve, known_rough=KNOWN_ROUGH)
    table(("", ""), sweep.rows)
    sweep.exit()
