import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA, lossless_line, lossless_line_voltage, networks

import gridbound as gb
from gridbound.cases.network.quantities import KINDS
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.certificate import enclosures
from gridbound.solvers.certificate.intervals import exactly
from gridbound.solvers.certificate.prove import Prover

any_network = networks | st.just(gb.load(DATA / "every_convention.m"))
selections = st.sampled_from(
    [{}, {"only": "loads"}, {"correlated": True}, {"power_factor": (-0.98, 0.85)}]
)


@pytest.mark.filterwarnings("ignore:.*if these are fractions")
@settings(max_examples=60)
@given(any_network, st.floats(0, 120), st.floats(0, 300), selections, st.booleans())
def test_no_sample_or_extreme_lies_outside_a_certificate(net, low, width, selection, distributed):
    box, lines = gb.Box.percent(net, low, low + width, **selection), net.branches
    quantities = [
        *KINDS,
        f"va:{lines.to_bus[0]}-{lines.from_bus[0]}",
        f"p:{lines.to_bus[0]}",
        f"q:{lines.to_bus[0]}",
    ]
    options = {"distributed_slack": distributed}
    proof = gb.bounds(net, box, quantities, method="certified", **options)
    if not proof.solved:
        box = box.scaled(proof.certified_fraction)
        proof = gb.bounds(net, box, quantities, method="certified", **options)
    outer = proof.bounds
    for method in ({}, {"method": "monte-carlo", "samples": 300}):
        inner = gb.bounds(net, box, quantities, **method, **options).bounds
        # The flows themselves are solved only to 1e-8 pu.
        assert (inner["min"] >= outer["min"] - 1e-5).all() and (
            inner["max"] <= outer["max"] + 1e-5
        ).all()


@given(any_network, st.booleans(), st.integers(0, 99))
def test_the_expansion_is_exact_and_its_remainders_are_enclosed(net, distributed, seed):
    problem = RangeProblem(net, gb.Box.percent(net, 20, 180), "vm", distributed, 1)
    mapping = Prover(problem.flows, problem.box, problem.batches).fixed_point
    expansion, equations = mapping.expansion, problem.equations
    position = np.random.default_rng(seed).random((1, problem.box.size))
    voltage, centre = problem.objectives.solve(position)[0], expansion.voltage
    moved, free = np.log(voltage / centre), equations.free_voltage
    change = equations.power(voltage) - equations.power(centre)
    imbalance = equations.imbalance(change - problem.box.spread.change(position)[0])
    unknowns = np.r_[moved.imag[equations.free_angle], moved.real[free], imbalance]

    states = expansion.C @ unknowns
    w = states[expansion.state_rows.a] - 1j * states[expansion.state_rows.d]
    u = moved.real[free]
    own = (expansion.power + change)[free] * np.expm1(-2 * u) + 2 * u * expansion.power[free]
    rho = np.concatenate(
        [part(z) for z in (np.cosh(w) - 1, np.sinh(w) - w, own) for part in (np.real, np.imag)]
    )
    right = expansion.B @ (2 * position[0] - 1) + expansion.r + expansion.G @ rho
    assert expansion.J @ unknowns == pytest.approx(right, abs=1e-7)

    remainders = mapping.remainders
    factors = np.r_[states, change.real[free], change.imag[free]]
    enclosure = remainders.enclose(exactly(factors))
    assert (enclosure.low <= rho + 1e-14).all() and (rho <= enclosure.high + 1e-14).all()


@pytest.mark.parametrize(("case", "spread", "most"), [("ieee14", 20, 1.05), ("ieee118", 10, 1.15)])
def test_voltage_certificates_are_tight(case, spread, most):
    net = gb.load(case)
    box = gb.Box.percent(net, 100 - spread, 100 + spread)
    inner, outer = (gb.bounds(net, box, "vm", method=m).bounds for m in ("boundary", "certified"))
    width = inner["max"] - inner["min"]
    assert 1 <= ((outer["max"] - outer["min"]) / width)[width > 1e-6].median() <= most
    assert set(outer.kind) == {"certified"}


def test_two_buses_enclose_the_closed_form():
    net = lossless_line(200, 50)
    low, high = gb.bounds(
        net, gb.Box.percent(net, 80, 120), "vm:2", method="certified"
    ).bounds.iloc[0][["min", "max"]]
    assert low <= lossless_line_voltage(2.4, 0.6) <= low + 2e-3
    assert high - 2e-3 <= lossless_line_voltage(1.6, 0.4) <= high


@pytest.mark.parametrize("vary", [(50, 150), (100, 200)])
def test_a_box_past_collapse_has_no_certificate_but_a_fraction_of_it_has(vary):
    net = lossless_line(350)
    box = gb.Box.percent(net, *vary)
    result = gb.bounds(net, box, method="certified")
    fraction = result.certified_fraction
    assert result.status == "not_converged" and f"{fraction:g}" in result.message
    assert 0 < 350 * (vary[1] / 100 - 1) * fraction < 150
    assert gb.bounds(net, box.scaled(fraction), method="certified").solved
    assert not gb.bounds(net, box.scaled(1.03 * fraction), method="certified").solved


def test_a_kind_without_an_enclosure_is_refused_by_name(ieee14, monkeypatch):
    monkeypatch.delitem(enclosures.ENCLOSURES, "s")
    with pytest.raises(gb.InputError, match=r"cannot enclose the quantity 's' \(apparent power\)"):
        gb.bounds(ieee14, gb.Box.percent(ieee14, 90, 110), ["vm", "s"], method="certified")


def test_a_study_decides_each_limit_on_evidence():
    """With the source at 1 pu, ±20% of load takes bus 2 down to exactly this voltage."""
    lowest = lossless_line_voltage(2.4, 0.6)

    def study(floor):
        net = lossless_line(200, 50).edit(buses={"vm_min_pu": [1, floor], "vm_max_pu": [1, 1.1]})
        return (
            gb.study(net, (80, 120)).limits.set_index(["quantity", "side"]).verdict["vm:2", "min"]
        )

    assert [study(lowest + step) for step in (1e-5, -1e-5, -5e-3)] == [
        "violated",
        "undecided",
        "safe",
    ]


@pytest.mark.parametrize("x_pu", [0, 0.1])
def test_a_unit_without_a_share_is_enclosed_exactly_where_no_voltage_is_held(ieee14, x_pu):
    net = ieee14.add(
        buses={"number": 15},
        branches={"from_bus": 14, "to_bus": 15, "x_pu": x_pu},
        generators={"bus": 15, "p_mw": 20, "p_cost": gb.PolynomialCost((0,))},
    )
    box = gb.Box.percent(net, 70, 130)
    found = gb.bounds(net, box, "p_gen:15", method="certified").bounds.iloc[0]
    assert [found["min"], found["max"]] == pytest.approx([14, 26], abs=1e-6)
