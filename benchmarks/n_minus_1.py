"""The N-1 dispatch: outages secured, each confirmed by a separate flow, and its time."""

import sys
import time

import numpy as np
from common import log, matpower_case, peak_memory_gb, say, table
from pypower.dSbus_dV import dSbus_dV
from pypower.makeYbus import makeYbus
from scipy import sparse
from scipy.sparse.linalg import spsolve

import gridbound as gb

CASES = ("ieee14", "ieee24", "ieee30", "ieee39", "ieee57", "ieee118", "case_ACTIVSg500")
LARGE = "case_ACTIVSg2000"
MOST_CONFIRMED = 400  # of more, it takes those that bind and about a quarter as many others
TOLERANCE_PU = 2e-6
KAPPA = 20  # pu of Q for each pu of voltage, in the equation that switches a bus


def admittances(net, lost):
    """PYPOWER's, for the network without one branch."""
    buses, lines, top = net.buses, net.branches, net.topology
    bus, branch = np.zeros((len(buses), 13)), np.zeros((len(lines), 13))
    bus[:, [0, 4, 5]] = np.c_[np.arange(len(buses)), buses.g_shunt_mw, buses.b_shunt_mvar]
    is_on = lines.in_service & (np.arange(len(lines)) != lost)
    branch[:, :5] = np.c_[top.branch_from, top.branch_to, lines.r_pu, lines.x_pu, lines.b_pu]
    branch[:, 8:11] = np.c_[lines.tap, lines.shift_deg, is_on]
    return makeYbus(net.base_mva, bus, branch)


def limited_flow(net, Y):
    """The voltages with clipped P and Q, by a semismooth Newton method; None if it fails."""
    buses, units, base, n = net.buses, net.generators, net.base_mva, len(net.buses)
    at, on = net.topology.generator_at, units.in_service

    def by_bus(values):
        return np.bincount(at[on], values[on], n) / base

    share = units.participation * on
    if not share.any():
        share = units.p_max_mw * (units.p_max_mw > units.p_min_mw) * on
    share = base * share / share.sum()
    regulates = (np.bincount(at[on], minlength=n) > 0) & (buses.type > 1)
    low, high = (
        by_bus(np.where(regulates[at], q, units.q_mvar))
        for q in (units.q_min_mvar, units.q_max_mvar)
    )
    load = (buses.p_load_mw + 1j * buses.q_load_mvar) / base
    vm, va, delta = buses.vm_pu.copy(), np.radians(buses.va_deg), 0.0
    for iteration in range(100):
        voltage = vm * np.exp(1j * va)
        given, asked = voltage * np.conj(Y @ voltage) + load, units.p_mw + share * delta
        wish = given.imag + KAPPA * (buses.vm_pu - vm)
        p_error = given.real - by_bus(asked.clip(units.p_min_mw, units.p_max_mw))
        error = np.r_[p_error, given.imag - wish.clip(low, high)]
        if abs(error).max() < 1e-9:
            return voltage
        by_vm, by_va = dSbus_dV(Y, voltage)
        is_free = (units.p_min_mw - 1e-6 <= asked) & (asked <= units.p_max_mw + 1e-6)
        holds = np.where((low < wish) & (wish < high), 1.0, 0.0)
        limited = sparse.diags(1 - holds)
        blocks = [
            [by_va.real[:, 1:], by_vm.real, -by_bus(share * is_free)[:, None]],
            [limited @ by_va.imag[:, 1:], limited @ by_vm.imag + sparse.diags(KAPPA * holds), None],
        ]
        step = spsolve(sparse.bmat(blocks, format="csc"), error) * (1 if iteration < 12 else 0.5)
        va[1:], vm, delta = va[1:] - step[: n - 1], vm - step[n - 1 : -1], delta - step[-1]
    return None


def is_secure(net, lost):
    Y, Y_from, Y_to = admittances(net, lost)
    if (voltage := limited_flow(net, Y)) is None:
        return False
    top, buses, vm = net.topology, net.buses, abs(voltage)
    flow = np.maximum(
        vm[top.branch_from] * abs(Y_from @ voltage), vm[top.branch_to] * abs(Y_to @ voltage)
    )
    overload = flow - net.branches.flow_limit_mva / net.base_mva
    return max(*overload, *(vm - buses.vm_max_pu), *(buses.vm_min_pu - vm)) < TOLERANCE_PU


def rounds(stage, done, _total):
    if stage == "Rounds of cuts" and done % 10 == 0:
        log(stage, done, f"{time.process_time():.0f} s")


def cpu_timed(function):
    began = time.process_time()
    result = function()
    return time.process_time() - began, result


def row(name):
    net = gb.load(matpower_case(name) if name.startswith("case") else name)
    plain_s, plain = cpu_timed(lambda: gb.optimal_power_flow(net))
    seconds, result = cpu_timed(lambda: gb.n_minus_1_dispatch(net, workers=1, progress=rounds))
    dispatch = result.to_network() if result.solved else result.last_network
    verdicts = result.outages.query("verdict != 'splits the network'").verdict
    secure = verdicts.index[verdicts == "secure"]
    tested = secure
    if len(secure) > MOST_CONFIRMED:
        binding = result.outages.index[result.outages.modelled].intersection(secure)
        tested = binding.union(secure[:: len(secure) * 4 // MOST_CONFIRMED])
    confirmed = sum(is_secure(dispatch, branch - 1) for branch in tested)
    before = gb.outage_analysis(plain.to_network()).verdicts["secure"]
    premium = 100 * (result.premium if result.solved else result.last_premium) / plain.objective
    cells = len(verdicts), before, len(secure), f"{confirmed} of {len(tested)}", f"{premium:.2f}%"
    log(name, cells, seconds, peak_memory_gb(), result.message)
    assert confirmed == len(tested), f"the separate flow finds outages of {name} insecure"
    return f"`{name}`", *cells, f"{seconds:.0f} s", f"{seconds / plain_s:.0f}"


if __name__ == "__main__":
    gb.n_minus_1_dispatch(gb.load("wscc9"))  # loads the compiled kernels
    rows = [row(name) for name in sys.argv[1:] or (*CASES, LARGE)]
    say(
        "Each branch that does not split the network is lost in turn, with normal limits and "
        "limited units. A separate flow, on PYPOWER's admittances and derivatives, confirms "
        f"outages that are called secure. The peak memory is {peak_memory_gb():.1f} GB."
    )
    header = (
        "Case",
        "Outages",
        "Secure at the optimum",
        "Secured",
        "Confirmed",
        "Premium",
        "CPU time",
    )
    table((*header, "÷ an ordinary Ipopt solve"), rows)
