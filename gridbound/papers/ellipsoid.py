"""Chen, Jiang and Domínguez-García: the two-bus example, Table II, and Figs. 4 and 5.

Only the two-bus system is given whole. On our versions of the two feeders, what the paper says of
its method is compared, and what it says of the feeder is not.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridbound.api.flow import power_flow
from gridbound.api.ranges.ellipsoids import ellipsoid_bounds
from gridbound.cases.formats.catalog import load
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.papers.exhibit import Exhibit, Setting, solved
from gridbound.report.canvas import Plot
from gridbound.report.set_plots import ellipses
from gridbound.results.ellipsoids import EllipsoidResult
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.verify.published import Entry, Reason, claim, figure, other_data

JACOBIAN = {"dP/dθ": 36.925, "dP/dV": 18.5614, "dQ/dθ": -18.7125, "dQ/dV": 37.6467}
ROOT_OF_GAMMA = {"θθ": 0.0022, "θV": 0.0015, "Vθ": 0.0015, "VV": 0.0011}
TABLE_I = {"vm_pu": 0.9564, "va_deg": -0.0618}
EXAMPLE_VM = {"base": 0.9543, "min": 0.9532, "max": 0.9554}
FOURTH_DIGIT, HALF_THIRD_DIGIT = 1e-4, 5e-4
TABLE_II = {2: (0.987, -0.124), 3: (0.972, -0.273), 4: (0.965, -0.302)}
ACCURATE = 0.02  # of a range: our reading of the paper's word


def exhibits(_setting: Setting) -> Iterator[Exhibit]:
    yield _table_i()
    yield _example()
    yield _table_ii()
    yield _figure_4()
    yield _figure_5()


def _table_i() -> Exhibit:
    net = load("two_bus")
    windy = net.edit(generators={"p_mw": [0, 0.5 * net.base_mva]})
    stated, other = (solved(power_flow(each)).buses.loc[2] for each in (net, windy))

    def belongs_to_more_wind() -> bool:
        is_the_texts = abs(stated["vm_pu"] - EXAMPLE_VM["base"]) <= FOURTH_DIGIT
        return is_the_texts and all(abs(other[c] - v) <= FOURTH_DIGIT for c, v in TABLE_I.items())

    entries = []
    for column, published in TABLE_I.items():
        text = f"the table's value belongs to 0.5 pu of wind, where ours is {other[column]:.4f}"
        reason = Reason(text, belongs_to_more_wind)
        entries.append(
            figure(f"{column} of bus 2", published, stated[column], FOURTH_DIGIT, reason)
        )
    return Exhibit("Table I", "the two-bus power flow with 0.3 pu of wind", entries)


def _table_ii() -> Exhibit:
    """The paper's impedances are lost. Ours are fitted, so agreement here confirms nothing."""
    buses, entries = solved(power_flow(load("four_bus"))).buses, []
    why = "our impedances are solved back from this table, so it is no test"
    for bus, values in TABLE_II.items():
        for column, published in zip(("vm_pu", "va_deg"), values, strict=True):
            ours = float(buses[column][bus])
            fits = abs(ours - published) <= HALF_THIRD_DIGIT
            fault = "" if fits else "our impedances, fitted to this table, do not give it"
            entries.append(other_data(f"{column} of bus {bus}", published, ours, why, fault))
    return Exhibit("Table II", "the power flow of the four-bus feeder", entries)


def _example() -> Exhibit:
    net, names = load("two_bus"), ["va:2", "vm:2"]
    voltage = solved(power_flow(net)).point.voltage_pu
    jacobian = FlowEquations.of(net).jacobian(voltage).toarray()[1:, :2] / [1, abs(voltage[1])]
    wind = Ellipsoid(net, ["p_gen:2", "q_gen:2"], [0.03, 0], np.diag([0.01**2, 0]))
    result, to_radians = solved(ellipsoid_bounds(net, wind, names)), np.array([np.pi / 180, 1])
    gamma = result.image(names).to_numpy() * np.outer(to_radians, to_radians)
    entries = [
        figure(name, published, ours, HALF_THIRD_DIGIT)
        for (name, published), ours in zip(JACOBIAN.items(), jacobian.flat, strict=True)
    ]
    entries += [
        figure(f"root of Γ's entry {name}", published, ours, FOURTH_DIGIT / 2)
        for (name, published), ours in zip(ROOT_OF_GAMMA.items(), np.sqrt(gamma).flat, strict=True)
    ]
    entries += [
        figure(f"{column} of vm:2", published, result.bounds[column]["vm:2"], FOURTH_DIGIT)
        for column, published in EXAMPLE_VM.items()
    ]
    return Exhibit("Example 1", "the Jacobian, the image and the range on two buses", entries)


def _accuracy(item: str, published: str, result: EllipsoidResult) -> Entry:
    found = result.bounds
    share = float((found.linearisation_error / (found["max"] - found["min"])).max(skipna=False))
    return claim(item, published, f"an error of {share:.2%} of the range", share < ACCURATE)


def _picture(result: EllipsoidResult, title: str) -> list[Plot]:
    plot = ellipses(result)
    return [replace(plot, title=title)] if plot else []


def _figure_4() -> Exhibit:
    net = load("four_bus")
    narrow, wide = (
        solved(ellipsoid_bounds(net, Box.percent(net, *vary, only="generators"), ["vm:2", "vm:3"]))
        for vary in ((80, 120), (50, 150))
    )
    entries = [
        _accuracy("the linearised bound at ±20%", "accurate", narrow),
        _accuracy("the linearised bound at ±50%", "still valid", wide),
    ]
    return Exhibit(
        "Fig. 4", "bounds on the four-bus feeder", entries, _picture(narrow, "±20% of wind")
    )


def _figure_5() -> Exhibit:
    net, entries, plots = load("ieee34"), [], []
    buses = zip(net.buses.number, net.buses.vm_min_pu, net.buses.vm_max_pu, strict=True)
    limits = {f"vm:{bus}": ({f"vm:{bus}": 1.0}, low, high) for bus, low, high in buses}
    for output, published in ((0.4, "kept"), (1.0, "violated")):
        windy = net.edit(generators={"p_mw": net.generators.p_mw * output / 0.4})
        box = Box.percent(windy, 50, 150, only="generators")
        result = solved(
            ellipsoid_bounds(windy, box, ["vm:802", "vm:848"], tight=False, limits=limits)
        )
        ours = "kept" if result.within_limits else "violated"
        why = "the paper gives neither its balanced feeder nor its regulators' taps"
        entries.append(other_data(f"voltage limits with {output} pu a unit", published, ours, why))
        if published == "kept":  # the paper judges the linearisation only in Fig. 5(a)
            entries.append(
                _accuracy(f"the linearisation with {output} pu", "fairly accurate", result)
            )
        plots += _picture(result, f"{output} pu from each of ten units")
    return Exhibit("Fig. 5", "bounds on our equivalent of the 34-bus feeder", entries, plots)
