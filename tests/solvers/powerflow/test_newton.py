import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve
from support import MATPOWER, networks

import gridbound as gb
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import newton
from gridbound.solvers.powerflow.starts import flat_start


@given(networks, st.booleans())
def test_the_jacobian_matches_finite_differences(net, distributed):
    equations = FlowEquations.of(net, distributed)
    voltage = gb.power_flow(net).point.voltage_pu
    jacobian = equations.jacobian(voltage).toarray()
    for column in range(len(equations.free_angle) + len(equations.free_voltage)):
        step = 1e-6 * np.eye(jacobian.shape[1])[column]
        ahead, behind = (equations.power(equations.stepped(voltage, s)) for s in (step, -step))
        slope = (ahead - behind) / 2e-6
        expected = np.r_[slope.real, slope.imag[equations.free_voltage]]
        assert jacobian[:, column] == pytest.approx(expected, abs=1e-6)


def test_step_halving_finds_the_operating_point_where_full_steps_miss_it(ieee14):
    equations = FlowEquations.of(ieee14)
    start = unhalved = flat_start(equations) * np.exp(1.3j * (np.arange(14) > 0))
    for _ in range(30):
        error = equations.mismatch(unhalved, equations.injection)
        unhalved = equations.stepped(unhalved, -spsolve(equations.jacobian(unhalved), error))
    halved = newton(equations, start, equations.injection).voltage
    assert abs(unhalved).min() < 0.7
    assert abs(halved).min() == pytest.approx(MATPOWER.vm_min["case14"])
