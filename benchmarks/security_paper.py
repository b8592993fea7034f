"""The margins' accuracy, the searches against a grid, and the tables of the dynamic security paper.

python benchmarks/security_paper.py [accuracy] [grid] [wscc9] [ieee14]   # all unless named
"""

import sys

import numpy as np

import gridbound as gb
from gridbound.api.stability.simulation import simulator_of
from gridbound.cases.contingencies import read_contingencies
from gridbound.cases.machines import read_machines
from gridbound.solvers.stability import margins
from gridbound.solvers.stability.dispatches import Dispatches

SEEDS = range(5)
VARIANTS = ("RF-CS-SU", "UF-RS-SU", "UF-CS-GU")
STEPS_MW = (10, 30, 50)
# Section 5, with the paper's plain local search.
TABLES = {
    "wscc9": {
        "5.1.1.1": ("lude", [{"iterations": n} for n in (50, 100, 300, 500, 800, 1000)]),
        "5.1.1.2": ("lude", [{"population": n} for n in (30, 50, 100)]),
        "5.1.1.3": ("lude", [{"variant": variant} for variant in VARIANTS]),
        "5.2.1.1": ("grasp", [{"step_mw": mw} for mw in range(5, 55, 5)]),
        "5.2.1.2": ("grasp", [{"step_mw": mw, "iterations": 30} for mw in range(5, 55, 5)]),
        "5.2.1.3": ("grasp", [{"step_mw": mw, "elite": 10} for mw in STEPS_MW]),
    },
    "ieee14": {
        "5.1.2.1": ("lude", [{"population": 20, "iterations": n} for n in (300, 500, 800, 1000)]),
        "5.1.2.2": ("lude", [{"population": 50}]),
        "5.1.2.3": ("lude", [{"population": 20, "variant": variant} for variant in VARIANTS]),
        "5.2.2.1": ("grasp", [{"step_mw": mw} for mw in STEPS_MW]),
        "5.2.2.2": ("grasp", [{"step_mw": mw, "candidates": 6} for mw in STEPS_MW]),
        "5.2.2.3": ("grasp", [{"step_mw": mw, "elite": 10} for mw in STEPS_MW]),
    },
}


def problem_of(name, model=None):
    net = gb.load(name)
    machines, events = read_machines(net, None, model, 60), read_contingencies(net, None)
    return Dispatches(simulator_of(net, machines, events, 3.0, None, None))


def accuracy(name, model=None):
    problem = problem_of(name, model)
    points = problem.points(
        np.random.default_rng(0).uniform(0, problem.high, (260, len(problem.high)))
    )
    points = points[np.flatnonzero(points.solved)[:200]]
    estimated, confirmed = (
        margins.smallest(measure(problem.simulator, points, np.full(len(points), -np.inf)))
        for measure in (margins.by_energy, margins.by_bisection)
    )
    within = abs(confirmed) < 0.999 * problem.grid.reach
    error = abs(estimated / confirmed - 1)[within]
    print(
        f"{name} {model or 'classical'}: {len(points)} dispatches, {np.mean(confirmed > 0):.0%} "
        "stable; right "
        f"sign {np.mean((estimated > 0) == (confirmed > 0)):.1%}; of {within.sum()} within reach, "
        f"median error {np.median(error):.1%}, 90th centile {np.quantile(error, 0.9):.1%}",
        flush=True,
    )


def over_seeds(name, method, options):
    net = gb.load(name)
    runs = (gb.secure_dispatch(net, method=method, seed=seed, options=options) for seed in SEEDS)
    found = np.array([run.margin_mw or np.nan for run in runs])
    return f"min {found.min():.1f}, max {found.max():.1f}, mean {found.mean():.1f} MW"


def against_grid(step_pu=0.02):
    problem = problem_of("wscc9")
    outputs = np.meshgrid(*(np.arange(0, high + 1e-9, step_pu) for high in problem.high[1:]))
    x = np.column_stack([problem.demand - sum(outputs).ravel(), *(o.ravel() for o in outputs)])
    x = x[(x[:, 0] > -step_pu) & (x[:, 0] <= problem.high[0])]
    best = max(problem.confirmed(part).max() for part in np.array_split(x, 20))
    print(f"grid of {len(x)} dispatches: {100 * best:.1f} MW", flush=True)
    for method in ("lude", "grasp"):
        print(method, over_seeds("wscc9", method, {}), flush=True)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["accuracy", "grid", *TABLES]
    if "accuracy" in parts:
        for case in ("wscc9", "ieee14", "ieee39"):
            accuracy(case)
        accuracy("wscc9", "two-axis")
    if "grid" in parts:
        against_grid()
    for case in (name for name in TABLES if name in parts):
        for table, (method, columns) in TABLES[case].items():
            for options in columns:
                as_published = {"refine": False} | ({"halvings": 0} if method == "grasp" else {})
                found = over_seeds(case, method, as_published | options)
                print(f"{case} {table} {method} {options}: {found}", flush=True)
