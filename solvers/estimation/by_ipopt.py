"""State estimation by Ipopt on the Pyomo model."""

import numpy as np

from gridbound.models.readback import start_at, voltages_of
from gridbound.models.state_estimation import estimation_of
from gridbound.solvers.estimation.system import Estimation
from gridbound.solvers.ipopt.options import IPOPT_OPTIONS
from gridbound.solvers.ipopt.run import run_ipopt
from gridbound.solvers.kronecker.least_squares import Fit
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.solve import operating_point


def by_ipopt(problem: Estimation) -> Fit:
    """The answer in the other estimators' form, so that the same tests of the data apply to it."""
    net, start = problem.rows.net, problem.rows.start
    stated = problem.readings, problem.used, problem.zero_injection
    model = estimation_of(net, *stated)
    start_at(model, operating_point(FlowEquations.of(net), start))
    run = run_ipopt(model, IPOPT_OPTIONS)
    run.solution.load(model)
    vm, va = voltages_of(model)
    voltage = np.where(net.topology.bus_on, vm * np.exp(1j * va), start)
    x = Estimation.of(net, *stated, voltage).start  # with the lifted flows at these voltages
    norms = tuple(float(np.sqrt(step.objective)) for step in run.history)
    return Fit(x, norms, norms, is_root=False, is_stationary=run.converged)
