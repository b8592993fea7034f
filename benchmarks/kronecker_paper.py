"""The experiments of Oh 2019, rerun: sections 3.6, 4.1, 4.3 and 4.4; and estimation at scale."""

import time

import numpy as np
from common import matpower_case, peak_memory_gb

import gridbound as gb
from gridbound.api.flow import METHODS
from gridbound.solvers.kronecker import least_squares
from gridbound.solvers.kronecker.power_flow import KroneckerFlow
from gridbound.solvers.powerflow.equations import FlowEquations


def cubic() -> None:
    for method in ("direct", "line-search", "als", "modified-als"):
        result = gb.solve_polynomials([{(3,): 1, (1,): -5}], [1], method=method)
        print(
            f"x^3 - 5x by {method}: solved {result.solved}, x = {result.x[0]:.3g}, "
            f"{len(result.residuals) - 1} steps"
        )


def starts(net: gb.Network) -> None:
    """Every bus but the reference starts at 1 + j*beta; a held bus keeps its magnitude."""
    equations, solution = FlowEquations.of(net), gb.power_flow(net)._point.voltage_pu
    methods = METHODS | {
        "kronecker, direct": KroneckerFlow(least_squares.direct),
        "als": KroneckerFlow(least_squares.alternating),
        "modified-als": KroneckerFlow(least_squares.modified_alternating),
    }
    for name, method in methods.items():
        counts = []
        for beta in np.linspace(-0.3, 0.3, 13):
            start = np.where(net.topology.reference, 1, 1 + 1j * beta)
            start *= np.where(equations.holds_voltage, net.start_vm_pu / abs(start), 1)
            flow = method(equations, start, equations.injection)
            counts += [flow.iterations] if abs(flow.voltage - solution).max() < 1e-6 else []
        print(
            f"{name}: {len(counts)} of 13 starts, {min(counts, default=0)} to "
            f"{max(counts, default=0)} iterations"
        )


def wind(net: gb.Network) -> None:
    """Five sites, each 10 MW with a deviation of 4 MW, cut into five blocks."""
    blocks, chances = 10 + 4 * np.arange(-2, 3), [0.0668, 0.2417, 0.383, 0.2417, 0.0668]
    sites = [4, 7, 16, 20, 24]
    loads = net.buses.p_load_mw[[net.position_of(bus) for bus in sites]]
    table = {
        "quantity": np.repeat([f"p:{bus}" for bus in sites], 5),
        "value": (blocks - loads[:, None]).ravel(),
        "probability": chances * 5,
    }
    distribution = gb.Distribution.from_table(net, table)
    exact = gb.probabilistic_power_flow(net, distribution, "vm", method="enumerate").statistics
    for method, options in (
        ("enumerate", {}),
        ("kronecker", {}),
        ("monte-carlo", {"samples": 100}),
        ("point-estimate", {}),
    ):
        result = gb.probabilistic_power_flow(net, distribution, "vm", method=method, **options)
        errors = {
            column: abs(result.statistics[column] - exact[column]).max()
            for column in ("mean", "std")
        }
        if method == "kronecker":
            errors["least_squares"] = abs(result.statistics.least_squares - exact["mean"]).max()
        print(
            f"{method}: {result.iterations} flows in {result.seconds.solve:.3f} s;",
            {k: f"{e:.1e}" for k, e in errors.items()},
        )


def noise(net: gb.Network) -> None:
    flow = gb.power_flow(net)
    for level in (0.1, 1, 10):
        errors = {method: [] for method in ("kronecker", "gauss-newton", "pmu-first")}
        for seed in range(30):
            measured = gb.synthetic_measurements(
                flow, pmu_buses=[2, 10, 27], noise=level, seed=seed
            )
            for method, own in errors.items():
                found = gb.estimate(
                    net,
                    measured.assign(sigma=measured.sigma * level),
                    method=method,
                    remove_bad_data=False,
                )
                own.append(np.mean(abs(found._point.voltage_pu - flow._point.voltage_pu) ** 2))
        print(
            f"noise {level}:",
            {method: f"{np.sqrt(np.mean(own)):.2e}" for method, own in errors.items()},
        )


def at_scale() -> None:
    net = gb.load(matpower_case("case9241pegase"))
    flow = gb.power_flow(net)
    measured = gb.synthetic_measurements(flow, pmu_buses=net.buses.number[::100].tolist())
    measured.loc[40_000, "value"] += 20 * measured.sigma[40_000]
    began = time.perf_counter()
    result = gb.estimate(net, measured)
    error = abs(result._point.voltage_pu - flow._point.voltage_pu).max()
    print(
        f"9,241 buses, {len(measured)} measurements: {time.perf_counter() - began:.0f} s, "
        f"{peak_memory_gb():.2f} GB, error {error:.1e} pu; planted {measured.quantity[40_000]}, "
        f"found {result.bad_data.quantity.tolist()}"
    )


if __name__ == "__main__":
    cubic()
    for experiment in (starts, wind, noise):
        experiment(gb.load("ieee30"))
    at_scale()
