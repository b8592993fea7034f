"""A hand-written OPF method on PGLib-OPF, against the published objectives.

python benchmarks/pglib_sweep.py METHOD MOST_BUSES
"""

import sys

from common import peak_memory_gb, pglib_baselines

import gridbound as gb

if __name__ == "__main__":
    method, most = sys.argv[1], int(sys.argv[2])
    cases = {name: known for name, known in pglib_baselines().items() if known.buses <= most}
    missed, worst_error, worst_violation = [], 0.0, 0.0
    for name, known in cases.items():
        result = gb.optimal_power_flow(gb.load(f"pglib:{name}"), method=method)
        error = (result.objective or float("nan")) / known.ac_objective - 1
        print(
            f"{name} {result.status} {result.iterations} {error:.1e} {result.seconds.solve:.2f} s",
            flush=True,
        )
        if error <= 1e-4:
            worst_error = max(worst_error, abs(error))
            worst_violation = max(
                worst_violation, result.check.max_mismatch_pu, result.check.max_violation_pu
            )
        else:
            missed.append(f"{name} ({result.status})")
    print(f"{len(cases) - len(missed)} of {len(cases)} within 1e-4; missed: {missed}")
    print(
        f"largest difference {worst_error:.1e}, violation {worst_violation:.1e} pu, "
        f"{peak_memory_gb():.2f} GB"
    )
