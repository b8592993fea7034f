import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from limited_reference import reference_flow, tight_network, tight_networks
from support import DATA, lossless_line, lossless_line_voltage, spoil

import gridbound as gb
from gridbound.cases.network.quantities import KINDS
from gridbound.cases.network.quantity_limits import case_limits
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.certificate import limited
from gridbound.solvers.certificate.faces import Faces
from gridbound.solvers.certificate.intervals import Interval
from gridbound.solvers.certificate.prove import Prover
from gridbound.verify.ranges.limits import UNDECIDED, judge_limits

TOLERANCE_PU = 2e-11  # a fifth of the proof's own margin for rounding
LOADS = {"only": "loads"}
selections = st.sampled_from([LOADS, {}, {"only": "generators"}, {"correlated": True}])


def joined(one, other, tie_pu):
    """Two islands, or with a reactance one network in which that ties the two references."""
    tables = {}
    for name in ("buses", "generators", "branches"):
        first, second = (getattr(net, name).columns() for net in (one, other))
        for column in second.keys() & {"number", "bus", "from_bus", "to_bus"}:
            second[column] = second[column] + 1000
        tables[name] = {column: [*first[column], *second[column]] for column in first}
    if tie_pu is None:
        return gb.Network(**tables)
    tie = {"from_bus": one.buses.number[0], "to_bus": other.buses.number[0] + 1000}
    tie |= {"r_pu": 0, "x_pu": tie_pu, "b_pu": 0, "tap": 1, "shift_deg": 0}
    for column, values in tables["branches"].items():
        values.append(tie.get(column, values[0]))
    tables["buses"]["type"][len(one.buses)] = 2
    tables["generators"]["vm_pu"][len(one.generators)] = one.generators.vm_pu[0]
    net = gb.power_flow(gb.Network(**tables), distributed_slack=True).to_network()
    # Both tied units rest on their upper limits, and every other unit has room to make up for it.
    is_tied = np.isin(net.generators.bus, [tie["from_bus"], tie["to_bus"]])
    q, room = net.generators.q_mvar, np.where(is_tied, 0, 100)
    return net.edit(
        generators={
            "q_min_mvar": q - 2 - room,
            "q_max_mvar": q + room,
            "curve_p1_mw": 0,
            "curve_p2_mw": 0,
        }
    )


islands = st.builds(joined, tight_networks, tight_networks, st.none())


def certified(net, box, quantities="vm", distributed=True):
    problem = RangeProblem(net, box, quantities, distributed, 1, regulation="limited")
    prover = Prover(problem.flows, problem.box, problem.batches)
    return problem, prover, prover.bounds(problem.measures)


def within(net, percent, shift=0, selection=LOADS):
    return gb.Box.percent(net, 100 + shift - percent, 100 + shift + percent, **selection)


def own_vertices(problem):
    """Where each quantity is least and greatest, by its slopes just off the base case's kinks."""
    response, found = problem.objectives, []
    for near in np.outer([0.4, 0.6], np.ones(problem.box.size))[:, None]:
        every = np.arange(len(problem.measures))
        slopes = response.linearise(every, near, response.solve(near))[1]
        found += [slopes > 0, slopes < 0]
    return np.unique(np.vstack(found), axis=0).astype(float)


def flows_in(problem):
    """Vertices and samples, and their voltages to full precision."""
    response, samples = problem.objectives, np.random.default_rng(0).random((30, problem.box.size))
    position = np.vstack([own_vertices(problem), samples.round(), samples, samples[0] * 0 + 0.5])
    voltage = response.solve(position)
    schedule = response.injections(position), response.generation(position)
    for _ in range(2):
        voltage = problem.flows.step(schedule[0], voltage, schedule[1])
    return position, voltage


def check_against_flows(net, box, distributed=True):
    """Whether there is a certificate. If so, it, its rough tier and its states hold every flow."""
    problem, prover, found = certified(net, box, list(KINDS), distributed)
    if found is None:
        return False
    values = problem.objectives.table(*flows_in(problem))
    rough = prover.bounds(problem.measures, lambda *_: np.empty(0, dtype=int))
    for low, high in (found, rough):
        assert np.maximum(low - values, values - high).max() < TOLERANCE_PU
    return True


@settings(max_examples=40)
@given(
    tight_networks | islands,
    st.sampled_from([0.05, 0.5, 3, 15]),
    st.sampled_from([0, 0, -4, 6]),
    selections,
    st.sampled_from([True, True, False]),
)
def test_no_flow_lies_outside_a_certificate(net, percent, shift, selection, distributed):
    assume(check_against_flows(net, within(net, percent, shift, selection), distributed))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_units_that_a_short_line_ties_together_have_a_certificate(seed):
    net = joined(tight_network(seed, 8), tight_network(seed + 10, 8), tie_pu=1e-4)
    assert check_against_flows(net, within(net, 10))


def test_every_convention_of_the_case_format_is_followed():
    net = gb.load(DATA / "every_convention.m")
    assert check_against_flows(net, within(net, 2))


def test_polar_loads_that_take_buses_from_one_limit_to_the_other():
    """Newton's method alone overshoots these faces."""
    net = tight_network(61, 5)
    assert check_against_flows(net, within(net, 3, 3, {"power_factor": (-0.98, 0.85)}))


@settings(max_examples=15)
@given(tight_networks, st.sampled_from([0, 6]), selections)
def test_the_expansion_is_exact_and_its_inputs_are_enclosed(net, shift, selection):
    problem, prover, found = certified(net, within(net, 8, shift, selection))
    assume(found is not None)
    expansion, X = prover.fixed_point.expansion, prover.invariant(1.0)
    rho = prover.fixed_point.remainders.enclose(prover.fixed_point.remainders.factors(X, 1.0))
    rows, (position, voltage) = expansion.state_rows, flows_in(problem)
    moved = np.log(voltage / expansion.voltage)
    change = problem.equations.power(voltage) - expansion.power
    q = (
        change - problem.box.spread.change(position - 0.5) + problem.box.spread.offset.view(complex)
    ).imag
    u, own = moved.real, expansion.power + change
    sigma = own * np.expm1(-2 * u) + 2 * u * expansion.power
    for actual, enclosure in (
        (u, X[rows.u]),
        (q[:, expansion.regulating], X[rows.q]),
        (sigma.real, rho[expansion.remainder_rows.sigma_real]),
        (sigma.imag, rho[expansion.remainder_rows.sigma_imag]),
    ):
        assert np.maximum(enclosure.low - actual, actual - enclosure.high).max() < TOLERANCE_PU


@pytest.fixture(scope="module", params=["ieee14", "ieee39", "ieee118"])
def optimum(request):
    return gb.optimal_power_flow(gb.load(request.param)).to_network()


def test_a_separately_written_flow_stays_within_the_certificate(optimum):
    problem, _, (low, high) = certified(optimum, within(optimum, 5), ["vm", "p", "q"])
    vertices, buses = own_vertices(problem), optimum.buses
    ends = np.outer([0, 1], np.ones(problem.box.size))
    position = np.vstack([ends, vertices[:: len(vertices) // 3]])
    changes = problem.box.spread.change(position) * optimum.base_mva
    for change, start in zip(changes, problem.objectives.solve(position), strict=True):
        loads = {
            "p_load_mw": buses.p_load_mw - change.real,
            "q_load_mvar": buses.q_load_mvar - change.imag,
        }
        flow = reference_flow(optimum.edit(buses=loads), start=start)
        power = flow.from_mva / optimum.base_mva
        values = np.r_[abs(flow.voltage), power.real, power.imag]
        assert np.maximum(low - values, values - high).max() < TOLERANCE_PU


def test_the_limits_round_an_optimum_are_decided(optimum):
    limits, options = case_limits(optimum), {"distributed_slack": True, "regulation": "limited"}
    inner, outer = (
        gb.bounds(
            optimum, within(optimum, 5), [limit.name for limit in limits], method=method, **options
        )
        for method in ("boundary", "certified")
    )
    verdicts = [row["verdict"] for row in judge_limits(limits, inner.bound_rows, outer.bound_rows)]
    assert verdicts.count(UNDECIDED) <= 0.05 * len(verdicts)
    attained, proven = (
        (r.bounds["max"] - r.bounds["min"]).filter(like="vm:") for r in (inner, outer)
    )
    most = 1.2 if len(optimum.buses) == 39 else 1.15
    assert 1 <= (proven / attained)[attained > 1e-6].median() <= most


def line_with_a_condenser(q_min_mvar, q_max_mvar, p_max_mw=np.inf):
    """It holds the load's bus at 1 pu with 70.2 MVAr, of which 50 are the load's."""
    line = lossless_line(200, 50)
    units = {
        "bus": [1, 2],
        "p_mw": [200, 0],
        "p_min_mw": 0,
        "p_max_mw": [p_max_mw, 0],
        "q_min_mvar": [-np.inf, q_min_mvar],
        "q_max_mvar": [np.inf, q_max_mvar],
    }
    return gb.Network(buses=line.buses, generators=units, branches=line.branches).edit(
        buses={"type": [3, 2]}
    )


@pytest.mark.parametrize(
    ("q_min", "q_max", "at_light_load"),
    [
        (0, 72, 1),
        (0, 20, lossless_line_voltage(1.9, 0.275)),
        (20, 20, lossless_line_voltage(1.9, 0.275)),
        (68, 72, lossless_line_voltage(1.9, -0.205)),
    ],
    ids=["reaches its limit", "stays at it", "is fixed", "reaches both"],
)
def test_two_buses_enclose_the_closed_form(q_min, q_max, at_light_load):
    net = line_with_a_condenser(q_min, q_max)
    (low,), (high,) = certified(net, within(net, 5), "vm:2")[2]
    assert low <= lossless_line_voltage(2.1, 0.525 - q_max / 100) <= low + 3e-4
    assert high - 3e-4 <= at_light_load <= high


def test_a_bus_that_never_leaves_its_set_point_is_proven_to_hold_it():
    net = line_with_a_condenser(0, 80)
    assert np.ravel(certified(net, within(net, 5), "vm:2")[2]) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("q_max", "reaches"), [(72, True), (80, False)])
def test_the_proof_tells_which_limits_may_be_reached(q_max, reaches):
    net = line_with_a_condenser(0, q_max)
    may = certified(net, within(net, 5))[1].saturation()
    assert may.q_max.tolist() == [False, reaches] and not may.q_min.any()
    assert may.p_min.tolist() == may.p_max.tolist() == [False, True]


def test_a_box_in_which_the_units_run_out_has_no_certificate_but_a_fraction_of_it_has():
    net = line_with_a_condenser(0, 100, p_max_mw=208)
    options = {"method": "certified", "distributed_slack": True, "regulation": "limited"}
    result = gb.bounds(net, within(net, 5), **options)
    assert result.status == "not_converged" and 0.75 < result.certified_fraction < 0.8
    assert gb.bounds(net, within(net, 5).scaled(result.certified_fraction), **options).solved


@pytest.mark.parametrize(
    "narrow", [lambda v: Interval(0.9 * v.low, v.high), lambda v: Interval(v.low, 0.9 * v.high)]
)
def test_nothing_rests_on_the_search_for_the_faces(monkeypatch, narrow):
    net = line_with_a_condenser(68, 72)
    spoil(monkeypatch, Faces, "solve", narrow)
    assert certified(net, within(net, 5))[2] is None


def test_nothing_rests_on_the_guess_of_the_imbalance(monkeypatch):
    net = tight_network(152, 9)
    spoil(monkeypatch, limited, "_guess", lambda guess: (Interval(*guess[0].ends / 100), guess[1]))
    assert check_against_flows(net, within(net, 3))
    monkeypatch.setattr(limited, "MOST_ATTEMPTS", 1)
    assert certified(net, within(net, 3))[2] is None


@settings(max_examples=10)
@given(tight_networks, st.integers(0, 99))
def test_nothing_rests_on_the_choice_of_the_controls(net, seed):
    holds = np.random.default_rng(seed).random(len(net.generators)) < 0.5
    with pytest.MonkeyPatch.context() as patch:
        spoil(patch, limited, "_guess", lambda guess: (guess[0], np.r_[True, holds[1:]]))
        assume(check_against_flows(net, within(net, 2)))
