"""`gap --target` on PGLib's typical cases: which close to 0.01%, and what is left of the others.

python benchmarks/closing.py [--seconds 600] [--most-buses 500] [--at-once 2]

The defaults take about two minutes. Each case has one worker, in a process of its own.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed

from common import SAME_AS_PUBLISHED, log, pglib_baselines, pglib_names, say, table

import gridbound as gb

TARGET_PERCENT = 0.01
MUST_CLOSE = ("case3_lmbd", "case5_pjm")
HEADER = (
    *("Case", "Gap at the root (%)", "Gap at the end (%)", "Closed"),
    *("Relaxations", "Nodes", "Seconds", "CPU seconds"),
)


def close(name: str, seconds: float) -> tuple[tuple, bool, bool]:
    """Its row of the table, whether it closed, and whether it agrees with PGLib's optimum."""
    net, began = gb.load(f"pglib:{name}"), time.process_time()
    result = gb.optimality_gap(net, target_percent=TARGET_PERCENT, time_limit_s=seconds)
    history, published = result.bound_history, pglib_baselines()[name].ac_objective
    row = (
        f"`{name}`",
        f"{history.gap_percent[history.relaxations == 0].iloc[-1]:.4f}",
        f"{history.gap_percent.iloc[-1]:.4f}",
        "yes" if result.target_met else "no",
        history.relaxations.iloc[-1],
        result.nodes,
        f"{result.seconds.build + result.seconds.solve:.0f}",
        f"{time.process_time() - began:.0f}",
    )
    log(*row, *result.warnings)
    is_sound = result.solved and result.objective <= published * (1 + SAME_AS_PUBLISHED)
    return row, result.target_met, is_sound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--most-buses", type=int, default=118)
    parser.add_argument("--at-once", type=int, default=1)
    given = parser.parse_args()
    names = [name for name in pglib_names(given.most_buses) if "__" not in name]
    with ProcessPoolExecutor(given.at_once, max_tasks_per_child=1) as pool:
        running = {pool.submit(close, name, given.seconds): name for name in names}
        runs = {running[future]: future.result() for future in as_completed(running)}
    closed = [name for name in names if runs[name][1]]
    say(
        f"Of PGLib's {len(names)} typical cases up to {given.most_buses} buses, {len(closed)} "
        f"close to {TARGET_PERCENT}% within {given.seconds:g} seconds each, with one worker "
        f"(`{' '.join(['closing.py', *sys.argv[1:]])}`). The relaxations are those after the root. "
        "Where the CPU seconds are fewer than the seconds, other work shared the machine."
    )
    table(HEADER, [runs[name][0] for name in names])
    faults = [name for name in names if not runs[name][2]]
    faults += [name for name in MUST_CLOSE if name in names and name not in closed]
    sys.exit(f"failed on {', '.join(faults)}" if faults else 0)


if __name__ == "__main__":
    main()
