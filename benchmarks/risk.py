"""Dispatches at a 5% risk, each tried on samples and flows that owe nothing to gridbound."""

import time

import numpy as np
from common import log, matpower_case, peak_memory_gb, say, table
from pypower.api import case57, case118, dSbus_dV, ppoption
from pypower.ext2int import ext2int
from pypower.idx_bus import PD, QD, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, PMAX, PMIN, QMAX, QMIN
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from scipy import sparse
from scipy.sparse.linalg import splu

import gridbound as gb

RISK, WORST_RATES = 0.05, (0.03, 0.07)
SAMPLES, CONFIRMED, MOST_STEPS = 10_000, 20, 50
RECORDS, LARGE = 2000, "case1354pegase"
TOLERANCE_PU, BALANCED_PU = 1e-6, 1e-8
QUIET = ppoption(VERBOSE=0)
WIND_MW, WIND_CHANCES = np.array([0.0, 10, 20, 35, 60]), np.array([0.2, 0.35, 0.27, 0.15, 0.03])


def loads(net):
    """The names and values of each load's P and Q."""
    buses = net.buses
    columns = {"p_load": buses.p_load_mw, "q_load": buses.q_load_mvar}
    named = {
        f"{kind}:{bus}": value
        for kind, values in columns.items()
        for bus, value in zip(buses.number, values, strict=True)
        if value
    }
    return list(named), np.array(list(named.values()))


# Each gives what gridbound is told, the inputs' names, and a function that draws rows of them.
def normal(net, sigma, correlation=0.0):
    names, mean = loads(net)
    matrix = correlation + (1 - correlation) * np.eye(len(mean))
    covariance = np.outer(mean, mean) * sigma**2 * matrix
    stated = gb.Distribution.normal(net, names, mean, covariance)
    return stated, names, lambda rng, count: rng.multivariate_normal(mean, covariance, count)


def uniform(net, reach):
    """Stated as twenty equally likely values, but drawn from the whole interval."""
    names, mean = loads(net)
    levels = 1 + reach * (np.arange(20) - 9.5) / 10
    columns = {"quantity": np.repeat(names, 20), "value": np.outer(mean, levels).ravel()}
    stated = gb.Distribution.from_table(net, columns | {"probability": [0.05] * 20 * len(mean)})

    def draw(rng, count):
        return mean * rng.uniform(1 - reach, 1 + reach, (count, len(mean)))

    return stated, names, draw


def wind(net, bus):
    """A skewed output at one unit, beside normal loads of 2%."""
    names, mean = loads(net)
    farm, empty = f"p_gen:{bus}", [""] * len(names)
    columns = {
        "quantity": [*names, *[farm] * len(WIND_MW)],
        "sigma": ["2%"] * len(names) + [""] * len(WIND_MW),
        "value": [*empty, *WIND_MW],
        "probability": [*empty, *WIND_CHANCES],
    }

    def draw(rng, count):
        output = rng.choice(WIND_MW, count, p=WIND_CHANCES)
        return np.c_[mean * rng.normal(1, 0.02, (count, len(mean))), output]

    return gb.Distribution.from_table(net, columns), [*names, farm], draw


def recorded(net):
    """Lognormal loads: 4% of their own, and 1% in common."""
    names, mean = loads(net)

    def draw(rng, count):
        return (
            mean * rng.lognormal(0, 0.04, (count, len(mean))) * rng.lognormal(0, 0.01, (count, 1))
        )

    return dict(zip(names, draw(np.random.default_rng(1), RECORDS).T, strict=True)), names, draw


def shared_flows(admittance, injections, shares, start, held):
    """Voltages (columns), by the chord method with PYPOWER's Jacobian at `start`."""
    every = np.arange(len(start))
    angles, free = np.setdiff1d(every, held[:1]), np.setdiff1d(every, held)
    by_vm, by_va = (sparse.csr_array(part) for part in dSbus_dV(admittance, start))
    columns = sparse.hstack([by_va[:, angles], by_vm[:, free], -shares[:, None]], format="csr")
    factors = splu(sparse.vstack([columns.real, columns.imag[free]], format="csc"))
    count = injections.shape[1]
    vm, va = (np.tile(part[:, None], count) for part in (abs(start), np.angle(start)))
    imbalance = np.zeros(count)
    for _ in range(MOST_STEPS):
        voltage = vm * np.exp(1j * va)
        error = voltage * np.conj(admittance @ voltage) - injections - np.outer(shares, imbalance)
        error = np.vstack([error.real, error.imag[free]])
        if abs(error).max() < BALANCED_PU:
            break
        step = factors.solve(error)
        va[angles] -= step[: len(angles)]
        vm[free] -= step[len(angles) : -1]
        imbalance -= step[-1]
    assert abs(error).max() < BALANCED_PU
    # PYPOWER's own solver is too slow for them all, and knows no shared slack.
    for k in range(CONFIRMED):
        shared = injections[:, k] + shares * imbalance[k]
        theirs = newtonpf(admittance, shared, start, held[:1], held[1:], free, QUIET)[0]
        assert abs(theirs - voltage[:, k]).max() < TOLERANCE_PU
    return voltage


def peer_rates(case, result, names, rows):
    """The worst and the joint rate. These two cases have one unit at a bus, and no ratings."""
    case = ext2int(case)
    bus, gen, base = case["bus"], case["gen"], case["baseMVA"]
    admittance = makeYbus(base, bus, case["branch"])[0]
    position, at = case["order"]["bus"]["e2i"].astype(int), gen[:, GEN_BUS].astype(int)
    set_mw, shares = np.zeros((2, len(bus)))
    places = position[result.generators.bus]
    set_mw[places], shares[places] = result.generators.p_mw, result.generators.participation
    forecast = {"p_load": bus[:, PD], "q_load": bus[:, QD], "p_gen": set_mw}
    given = {kind: np.tile(mw[:, None] / base, len(rows)) for kind, mw in forecast.items()}
    for name, values in zip(names, rows.T, strict=True):
        kind, number = name.split(":")
        given[kind][position[int(number)]] = values / base
    load = given["p_load"] + 1j * given["q_load"]
    start = (result.buses.vm_pu * np.exp(1j * np.radians(result.buses.va_deg))).to_numpy()
    voltage = shared_flows(admittance, given["p_gen"] - load, shares, start, at)
    output = (voltage * np.conj(admittance @ voltage) + load)[at]
    values = np.vstack([abs(voltage), output.real, output.imag]).T
    low = np.r_[bus[:, VMIN], gen[:, PMIN] / base, gen[:, QMIN] / base]
    high = np.r_[bus[:, VMAX], gen[:, PMAX] / base, gen[:, QMAX] / base]
    broken = np.c_[values < low - TOLERANCE_PU, values > high + TOLERANCE_PU]
    return broken.mean(axis=0).max(), broken.any(axis=1).mean()


def large_case():
    net = gb.load(matpower_case(LARGE))
    names, _ = loads(net)
    stated = gb.Distribution.from_table(net, {"quantity": names, "sigma": ["1%"] * len(names)})
    began = time.process_time()
    result = gb.chance_constrained_dispatch(net, stated, RISK, workers=1)
    assert result.solved, result.message
    return (
        f"`{LARGE}` with normal loads of 1% takes {time.process_time() - began:.0f} CPU seconds "
        f"and {peak_memory_gb():.1f} GB. Its worst rate is {result.limits.rate[0]:.1%}."
    )


def main():
    rows, large = [], large_case()  # first, so that the peak memory is its own
    for name, case, farm in (("ieee57", case57, 6), ("ieee118", case118, 54)):
        net = gb.load(name)
        for title, (stated, names, draw), is_free in (
            ("normal, 2%", normal(net, 0.02), False),
            ("normal, 8%", normal(net, 0.08), False),
            ("normal, 8%, shares optimised", normal(net, 0.08), True),
            ("normal, 3%, correlation 0.5", normal(net, 0.03, 0.5), False),
            ("uniform, ±10%", uniform(net, 0.1), False),
            ("wind", wind(net, farm), False),
            (f"{RECORDS:,} records", recorded(net), False),
        ):
            began = time.process_time()
            result = gb.chance_constrained_dispatch(
                net, stated, RISK, optimise_participation=is_free, workers=1
            )
            seconds = time.process_time() - began
            assert result.solved, result.message
            ours = result.limits.rate[0], result.joint_rate
            theirs = peer_rates(case(), result, names, draw(np.random.default_rng(2), SAMPLES))
            assert all(WORST_RATES[0] <= rate <= WORST_RATES[1] for rate in (ours[0], theirs[0]))
            rates = (f"{rate:.1%}" for rate in (ours[0], theirs[0], ours[1], theirs[1]))
            rows.append([name, title, f"{result.premium:.2f}", *rates, f"{seconds:.1f}"])
            log(*rows[-1])
    say(
        f"Dispatches at a risk of {RISK:.0%}. The peer tries each on {SAMPLES:,} samples of its "
        "own, with PYPOWER's copy of the case, admittances and Jacobian. PYPOWER's Newton solver "
        f"confirms the first {CONFIRMED} flows of each."
    )
    header = ["Case", "Uncertainty", "Premium", "Worst rate", "The peer's", "Joint rate"]
    table([*header, "The peer's", "CPU seconds"], rows)
    say(large)


if __name__ == "__main__":
    main()
