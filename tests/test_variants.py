import runpy
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from support import networks

import gridbound as gb
from gridbound.cases.check import check_point

RATINGS = [250, 200, 200, 300, 132, 132, 250, 200, 200]


def example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


def without(net, branch):
    return net.edit(branches={"in_service": np.arange(1, len(net.branches) + 1) != branch})


def is_within(net):
    flow = gb.power_flow(net, distributed_slack=True)
    return flow.solved and not flow.check.violations


@pytest.fixture(scope="module")
def wscc9():
    return gb.load("wscc9")


def test_the_example_of_outages():
    found = example("n_minus_1")
    ordinary = gb.optimal_power_flow(found["net"]).to_network()
    for lost in (2, 8):
        assert is_within(without(found["result"].to_network(), lost))
    assert not is_within(without(ordinary, 8))


def test_the_example_of_shedding():
    found = example("load_shedding")
    assert pyo.value(found["shed_mw"]) == pytest.approx(
        315 + found["result"].loss_mw - 270, abs=1e-3
    )


def test_the_example_of_an_emission_cap():
    found = example("emission_cap")
    taxed = gb.models.opf(found["net"])
    taxed.objective.expr += 100 * found["carbon_price"] * (0.4 * taxed.p_gen[1] + taxed.p_gen[2])
    assert gb.solve(taxed).generators.p_mw @ [0.4, 1, 0] == pytest.approx(140, abs=1e-3)


def test_the_example_of_loadability_finds_the_nose():
    net = gb.Network(
        buses={
            "number": [1, 2],
            "type": [3, 1],
            "p_load_mw": [0, 100],
            "vm_min_pu": 0.1,
            "vm_max_pu": 1,
        },
        generators={"bus": [1]},
        branches={"from_bus": [1], "to_bus": [2], "x_pu": [0.2]},
    )
    assert example("loadability")["loadability"](net).objective == pytest.approx(1 / (2 * 0.2))


def test_the_example_of_hosting_capacity():
    found = example("hosting_capacity")
    net = found["net"].edit(buses={"p_load_mw": [0, 1, 1 - found["result"].objective]})
    assert gb.power_flow(net).buses.vm_pu[3] == pytest.approx(1.05, abs=1e-6)


def test_the_example_of_storage():
    from gridbound.models.readback import network_of, point_of

    hours = example("storage")["hours"]
    given, taken = (sum(getattr(b, name).value for b in hours) for name in ("discharge", "charge"))
    assert given == pytest.approx(0.95**2 * taken) and hours[2].discharge.value > 0.3
    assert max(abs(b.p_gen[2].value - a.p_gen[2].value) for a, b in pairwise(hours)) <= 0.35 + 1e-6
    assert all(check_point(network_of(b), point_of(b)).balanced for b in hours)


def test_n_minus_1_passes_a_power_flow_for_every_outage(wscc9):
    net = wscc9.edit(branches={"rate_mva": RATINGS})
    preventive, corrective = (gb.n_minus_1_dispatch(net, redispatch_mw=mw) for mw in (None, 30))
    verdicts = preventive.outages.verdict
    assert verdicts[verdicts != "secure"].to_dict() == dict.fromkeys(
        (1, 4, 7), "splits the network"
    )
    assert all(is_within(without(preventive.to_network(), k)) for k in (2, 3, 5, 6, 8, 9))
    assert 0 <= corrective.premium < preventive.premium
    assert "corrected" in set(corrective.outages.verdict)


def test_an_outage_that_nothing_survives_is_named(wscc9):
    result = gb.n_minus_1_dispatch(
        wscc9.edit(branches={"rate_mva": [*RATINGS[:7], 100, 200]}), branches=[9]
    )
    assert result.status == "not_converged" and "without branch 9 (5-4), s_" in result.message


def sampled_violations(net, vary, samples=10_000):
    """The largest excess over a limit on voltages and outputs, for random points and vertices."""
    from gridbound.api.ranges.limits import case_limits
    from gridbound.api.ranges.problem import RangeProblem

    limits, rng = case_limits(net), np.random.default_rng(0)
    box = gb.Box.percent(net, *vary, only="loads")
    problem = RangeProblem(net, box, [limit.name for limit in limits], "", True, 1, None)
    positions = rng.random((samples, problem.box.size))
    positions[::2], positions[0], positions[2] = positions[::2].round(), 0, 1
    values = problem.land.table(positions, problem.land.solve(positions))
    low, high = np.array([[limit.low, limit.high] for limit in limits]).T / problem.scale
    return max((low - values).max(), (values - high).max())


@pytest.mark.parametrize(
    ("case", "vary"), [("ieee14", (95, 105)), ("ieee57", (95.625, 104.375)), ("ieee118", (95, 105))]
)
def test_the_robust_dispatch_holds_where_the_ordinary_one_does_not(case, vary):
    net = gb.load(case)
    result = gb.robust_dispatch(net, vary)
    assert result.solved and result.premium > 0
    assert sampled_violations(result.to_network(), result.vary) < 1e-6
    assert sampled_violations(gb.optimal_power_flow(net).to_network(), result.vary) > 1e-3


def test_too_wide_a_box_gives_the_largest_that_works(wscc9):
    result = gb.robust_dispatch(wscc9.edit(generators={"p_max_mw": 125}), (60, 140))
    # 375 MW serve 315 MW and the losses of some 4 MW up to 117.7%.
    assert not result.solved and result.largest_vary == (82.5, 117.5)


def test_a_dc_model_has_the_closed_form():
    net = gb.Network(
        buses={"number": [1, 2], "type": [3, 2], "p_load_mw": [0, 100]},
        generators={"bus": [1, 2], "p_cost": [gb.PolynomialCost((0, c)) for c in (10, 30)]},
        branches={
            "from_bus": [1],
            "to_bus": [2],
            "x_pu": [0.2],
            "r_pu": [0.1],
            "tap": [1.1],
            "shift_deg": [5],
            "rate_mva": [60],
        },
    )
    for formulation, radians in (("dc", 0.6 * 0.25), ("dc-reactance", 0.6 * 0.22 + np.radians(5))):
        result = gb.optimal_power_flow(net, formulation=formulation)
        assert result.objective == pytest.approx(1800) and result.ac_mismatch_pu > 0.01
        assert result.buses.lmp.tolist() == pytest.approx([10, 30], abs=1e-4)
        assert result.buses.va_deg[2] == pytest.approx(-np.degrees(radians), abs=1e-4)


@settings(max_examples=10)
@given(networks)
def test_relaxations_are_ordered_lower_bounds(net):
    optimum = gb.optimal_power_flow(net)
    soc, sdp = (gb.optimal_power_flow(net, formulation=f) for f in ("soc", "sdp"))
    assert soc.objective <= optimum.objective * (1 + 1e-6)
    assert not sdp.solved or soc.objective * (1 - 1e-6) <= sdp.objective <= optimum.objective * (
        1 + 1e-6
    )


def test_the_sdp_closes_the_gap_of_ieee14(ieee14, every_convention):
    # Lavaei and Low 2012: no duality gap on the IEEE 14-bus case.
    soc, sdp = (gb.optimality_gap(ieee14, relaxation=kind) for kind in ("soc", "sdp"))
    assert soc.gap_percent > 0.05 and abs(sdp.gap_percent) < 1e-3 and sdp.rank_one
    assert gb.optimality_gap(every_convention, objective="losses").gap_percent > -1e-4


@pytest.mark.parametrize(
    ("table", "column", "row", "value", "limit", "element"),
    [
        ("branches", "rate_mva", 0, 5, "rating", "branch 1 (1-4)"),
        ("buses", "vm_min_pu", 4, 1.099, "vm_min", "bus 5"),
    ],
)
def test_the_diagnosis_puts_the_tightened_limit_first(
    wscc9, table, column, row, value, limit, element
):
    values = np.array(getattr(getattr(wscc9, table), column))
    values[row] = value
    result = gb.optimal_power_flow(wscc9.edit(**{table: {column: values}}))
    first = result.diagnosis.iloc[0]
    assert not result.solved and (first.limit, first.element) == (limit, element)
    assert element in result.message
    values[row] = first.needed + (1e-3 if limit == "rating" else -1e-4)
    assert gb.optimal_power_flow(wscc9.edit(**{table: {column: values}})).solved


def test_infeasible_needs_a_proof_and_other_methods_ask_ipopt_only_if_told(wscc9):
    net = wscc9.edit(branches={"rate_mva": 50})
    assert "SOC relaxation" in gb.optimal_power_flow(net).message
    alone, helped = (
        gb.optimal_power_flow(net, method="kronecker", diagnose=d) for d in (None, True)
    )
    assert (alone.status, helped.status) == (
        "not_converged",
        "infeasible",
    ) and alone.diagnosis.empty
    stopped = gb.optimal_power_flow(wscc9, options={"max_iter": 1}, diagnose=True)
    assert (
        stopped.status == "not_converged"
        and "a point within all limits exists" in stopped.warnings[0]
    )


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        (("opf", "--formulation", "dc"), "ac_mismatch_pu"),
        (("opf", "--formulation", "soc"), "formulation"),
        (("opf", "--n-1", "--redispatch", 20), "outages"),
        (("opf", "--robust", "95:105"), "premium"),
        (("gap", "--starts", 2), "gap_percent"),
        (("crosscheck", "ieee14", "--problem", "pf"), "agree"),
    ],
)
def test_the_commands(cli, tmp_path, arguments, key):
    done = cli(arguments[0], "wscc9", *arguments[1:], "--json", "--out", "o")
    assert done.code == 0 and done.json[key] and (tmp_path / "o/report.html").exists()
