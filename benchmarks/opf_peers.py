"""The Kronecker OPF against Ipopt in CasADi, POUNCE, and MATPOWER under Octave, in one run."""

import os
import subprocess

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from common import MATPOWER, peak_memory_gb, say, table

import gridbound as gb
from gridbound.cases.formats.catalog import locate

CASES = ["case1354_pegase", "case2869_pegase", "case9241_pegase"]


def nlp_seconds(net: gb.Network, objective: float) -> list[float]:
    """Ipopt's and POUNCE's best times, each of which must reach our objective."""
    from nlp_peers import by_ipopt, by_pounce, polar_model  # late, so that our memory is ours alone

    model, times = polar_model(net), []
    for solve in (by_ipopt, by_pounce):
        runs = [solve(*model) for _ in range(3 if len(net.buses) < 5000 else 1)]
        assert all(abs(objective / theirs - 1) < 1e-4 for _, theirs in runs), solve.__name__
        times.append(min(seconds for seconds, _ in runs))
    return times


def matpower_seconds(case: str) -> tuple[float, bool]:
    folders = ", ".join(
        f"'{MATPOWER / part}'"
        for part in ("lib", "mips/lib", "mp-opt-model/lib", "mptest/lib", "data")
    )
    script = (
        f"addpath({folders}); o = mpoption('verbose', 0, 'out.all', 0); runopf('case9', o); "
        f"m = loadcase('{locate('pglib:' + case)}'); tic; r = runopf(m, o); printf('%f %d', toc, "
        "r.success)"
    )
    seconds, success = subprocess.run(
        ["octave", "--no-gui", "-q", "--eval", script], capture_output=True, text=True
    ).stdout.split()[-2:]
    return float(seconds), success == "1"


def main() -> None:
    nets, memory = {case: gb.load(f"pglib:{case}") for case in CASES}, {}
    rows = []
    for case, net in nets.items():
        gb.optimal_power_flow(net, method="kronecker")
        memory[case] = peak_memory_gb()
    for case, net in nets.items():
        results = [gb.optimal_power_flow(net, method="kronecker") for _ in range(3)]
        ours = min(result.seconds.build + result.seconds.solve for result in results)
        casadi, pounce = nlp_seconds(net, results[0].objective)
        matpower, success = matpower_seconds(case)
        each = ours / results[0].iterations / len(net.buses) * 1e6
        rows.append(
            (
                f"`{case}`",
                f"{ours:.2f} s",
                results[0].iterations,
                f"{each:.1f} µs",
                f"{memory[case]:.2f} GB",
                f"{casadi / ours:.1f}",
                f"{pounce / ours:.1f}",
                f"{matpower / ours:.0f}{'' if success else ', and it fails'}",
            )
        )
    say(
        "Ours is timed from the loaded network to the checked result, CasADi's Ipopt and POUNCE by "
        "their solve calls alone, and MATPOWER by `runopf` under Octave. POUNCE (`pounce-solver`) "
        "has its defaults, and the model and the derivatives that Ipopt gets. BLAS and "
        "OpenMP have one thread."
    )
    header = ("PGLib case", "Ours", "Iterations", "For each bus and iteration", "Memory")
    table((*header, "Times faster than CasADi", "than POUNCE", "than MATPOWER"), rows)


if __name__ == "__main__":
    main()
