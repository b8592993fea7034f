"""The energy margin against bisection, and the searches against a grid."""

import numpy as np
from common import say, table

import gridbound as gb
from gridbound.cases.dynamics.contingencies import read_contingencies
from gridbound.cases.dynamics.machines import read_machines
from gridbound.cases.dynamics.problem import SwingProblem
from gridbound.solvers.stability import margins
from gridbound.solvers.stability.dispatches import Dispatches
from gridbound.solvers.stability.simulator import Simulator


def problem_of(name, model=None):
    net = gb.load(name)
    machines, events = read_machines(net, None, model, 60), read_contingencies(net, None)
    return Dispatches(Simulator(SwingProblem(net, machines, events, 3.0)))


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
    within = abs(confirmed) < 0.999 * problem.reach
    error = abs(estimated / confirmed - 1)[within]
    right = np.mean((estimated > 0) == (confirmed > 0))
    shares = f"{np.mean(confirmed > 0):.0%}", f"{right:.0%}"
    errors = f"{np.median(error):.1%}", f"{np.quantile(error, 0.9):.1%}"
    label = f"`{name}`, {model}" if model else f"`{name}`"
    return label, len(points), *shares, *errors


def best_of_grid(step_pu=0.02):
    problem = problem_of("wscc9")
    outputs = np.meshgrid(*(np.arange(0, high + 1e-9, step_pu) for high in problem.high[1:]))
    x = np.column_stack([problem.demand - sum(outputs).ravel(), *(o.ravel() for o in outputs)])
    x = x[(x[:, 0] > -step_pu) & (x[:, 0] <= problem.high[0])]
    best = max(problem.confirmed(part).max() for part in np.array_split(x, 20))
    return f"The best of {len(x):,} dispatches, 2 MW apart", f"{100 * best:.1f} MW"


def over_seeds(method):
    net = gb.load("wscc9")
    found = [gb.secure_dispatch(net, method=method, seed=seed).margin_mw for seed in range(5)]
    return f"`{method}`, five seeds", f"{min(found):.1f} to {max(found):.1f} MW"


if __name__ == "__main__":
    say(
        "The energy margin against bisection, over random dispatches. The sign comes from the same "
        "simulation in both, at twice the step; the errors are of margins within reach."
    )
    table(
        ("Case", "Dispatches", "Stable", "Right sign", "Median error", "90th centile"),
        [accuracy("wscc9"), accuracy("wscc9", "two-axis"), accuracy("ieee14"), accuracy("ieee39")],
    )
    table(
        ("On `wscc9`", "Confirmed margin"),
        [best_of_grid(), over_seeds("lude"), over_seeds("grasp")],
    )
