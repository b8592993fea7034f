"""Both reduced-gradient methods against Ipopt, and the experiments of the two-stage paper.

python benchmarks/two_stage_paper.py [FOLDER]   # the folder receives Figs. 8 to 12
"""

import sys
from pathlib import Path

from common import matpower_case, peak_memory_gb

import gridbound as gb

PUBLIC = ("ieee14", "ieee30", "ieee57", "ieee118", "ieee300")
SETTINGS = {
    "default": {},
    "no damping": {"damping": False},
    **{f"scaling {value}": {"scaling": value} for value in (0.01, 0.1, 10, 100)},
    **{f"penalty {value}": {"penalty": value} for value in (10, 1000)},
}


def two_stage(net, taps=False, **options):
    return gb.optimal_power_flow(
        net, method="two-stage", taps=taps, branch_limits=False, options=options
    )


def against_ipopt(net, taps):
    best = gb.optimal_power_flow(net, taps=taps, branch_limits=False).objective
    result = two_stage(net, taps)
    last = result.history.iloc[-1]
    print(
        f"{net.name[-16:]} taps={taps} {result.status} {100 * (last.objective / best - 1):+.3f}% "
        f"{result.iterations} iterations, violation {last.infeasibility:.1e} pu",
        flush=True,
    )


def time_at_1354():
    net, seconds = gb.load("pglib:case1354_pegase"), {"reduced-gradient": [], "ipopt": []}
    for _ in range(3):
        for method, times in seconds.items():
            result = gb.optimal_power_flow(net, method=method)
            assert result.solved
            times.append((result.seconds.build + result.seconds.solve, result.seconds.solve))
    (ours, _), (whole, solve) = min(seconds["reduced-gradient"]), min(seconds["ipopt"])
    print(f"÷ Ipopt: {ours / whole:.2f}, ÷ its solve {ours / solve:.2f}; {peak_memory_gb():.2f} GB")


def claims(name):
    """The iterations after which each run stays within 0.1% of Ipopt's cost."""
    net = gb.load(name)
    best = gb.optimal_power_flow(net, taps=True, branch_limits=False).objective
    runs = {label: two_stage(net, True, **options) for label, options in SETTINGS.items()}
    for label, result in runs.items():
        error = result.history.objective / best - 1
        needed = 1 + error.index[abs(error) > 1e-3].max() if abs(error.iloc[-1]) <= 1e-3 else "no"
        print(f"{name} {label}: {needed} of {len(error)}, {100 * error.iloc[-1]:+.3f}%", flush=True)
    return runs


def figures(runs, folder):
    def some(word):
        return {label: run for label, run in runs.items() if word in label or label == "default"}

    folder.mkdir(parents=True, exist_ok=True)
    default = {"default": runs["default"]}
    gb.plot_histories(default).savefig(folder / "stages.svg")
    gb.plot_histories(default, with_penalty=True).savefig(folder / "modified_cost.svg")
    for word in ("damping", "scaling", "penalty"):
        gb.plot_histories(some(word)).savefig(folder / f"{word}.svg")


if __name__ == "__main__":
    time_at_1354()
    for net in (*map(gb.load, PUBLIC), gb.load(matpower_case("case1354pegase"))):
        against_ipopt(net, False)
        against_ipopt(net, True)
    experiments = [claims(name) for name in PUBLIC[1:4]]
    if len(sys.argv) > 1:
        figures(experiments[-1], Path(sys.argv[1]))
