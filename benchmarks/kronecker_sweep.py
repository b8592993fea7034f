"""The Kronecker OPF on PGLib-OPF, against the published objectives.

python benchmarks/kronecker_sweep.py [MOST_BUSES]
"""

import sys
from functools import partial

from common import pglib_names, pglib_sweep, say, table

import gridbound as gb

LARGEST = 78_484

if __name__ == "__main__":
    most_buses = int(sys.argv[1]) if sys.argv[1:] else LARGEST
    say(f"Every typical, API and SAD case up to {most_buses:,} buses, from the default start.")
    solve = partial(gb.optimal_power_flow, method="kronecker")
    sweep = pglib_sweep(pglib_names(most_buses), solve)
    table(("", ""), sweep.rows)
    sweep.exit()
