"""Ipopt through the bridge on PGLib-OPF: the objective, and our time as a share of Ipopt's own.

python benchmarks/pglib_ipopt.py [CASE ...]    (default: up to 3,000 buses, and case9241_pegase)
"""

import sys
import time

from common import peak_memory_gb, pglib_baselines

import gridbound as gb
from gridbound.api.optimum import of_model


def main() -> int:
    baselines = pglib_baselines()
    names = sys.argv[1:] or [
        *(name for name, baseline in baselines.items() if baseline.buses <= 3000),
        "case9241_pegase",
    ]
    runs, run_ipopt = [], of_model.run_ipopt

    def recording(*arguments, **options):
        runs.append(run_ipopt(*arguments, **options))
        return runs[-1]

    of_model.run_ipopt = recording
    missed, shares = [], []
    print("case status iterations objective/baseline-1 violation_pu ipopt_s ours/ipopt peak_gb")
    for name in names:
        net = gb.load(f"pglib:{name}")
        began = time.perf_counter()
        result = gb.optimal_power_flow(net)
        ipopt = runs.pop().seconds["solve"]
        share = (time.perf_counter() - began - ipopt) / ipopt
        error = (result.objective or float("nan")) / baselines[name].ac_objective - 1
        violation = max(result.check.max_mismatch_pu, result.check.max_violation_pu)
        print(
            f"{name} {result.status} {result.iterations} {error:.1e} {violation:.0e} {ipopt:.2f} "
            f"{share:.2f} {peak_memory_gb():.2f}",
            flush=True,
        )
        missed += [] if error <= 1e-4 else [name]
        shares += [share] if baselines[name].buses >= 1354 else []
    print(f"{len(names) - len(missed)} of {len(names)} within 1e-4; missed: {missed}")
    if shares:
        print(f"from 1,354 buses, ours/ipopt is {min(shares):.2f} to {max(shares):.2f}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
