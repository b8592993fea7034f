"""State estimation by Ipopt on the Pyomo model."""

import numpy as np

from gridbound.api.optimum.of_model import IPOPT_OPTIONS
from gridbound.cases.arrays import Bools
from gridbound.models.readback import start_at, voltages_of
from gridbound.models.state_estimation import estimation_of
from gridbound.solvers.estimation.estimators import Estimation
from gridbound.solvers.ipopt.run import run_ipopt
from gridbound.solvers.kronecker.least_squares import Fit
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.solve import operating_point


def by_ipopt(problem: Estimation, zero: Bools) -> tuple[Estimation, Fit]:
    """The answer in the other estimators' form, so that the same tests of the data apply to it."""
    net = problem.rows.net
    model = estimation_of(net, problem.readings, problem.used, zero)
    start_at(model, operating_point(FlowEquations.of(net), problem.rows.start))
    run = run_ipopt(model, IPOPT_OPTIONS)
    run.solution.load(model)
    vm, va = voltages_of(model)
    voltage = np.where(net.topology.bus_on, vm * np.exp(1j * va), problem.rows.start)
    there = Estimation.of(net, problem.readings, problem.used, zero, voltage)
    norms = tuple(float(np.sqrt(step.objective)) for step in run.history)
    return there, Fit(there.start, norms, norms, is_root=False, is_stationary=run.converged)
