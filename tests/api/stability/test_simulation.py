import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import gridbound as gb
from gridbound.cases.formats.catalog import bundled_table
from gridbound.solvers.stability import stack

CLASSICAL = {"bus": [1, 2, 3], "h_s": [23.64, 6.4, 3.01], "xd_prime_pu": [0.0608, 0.1198, 0.1813]}
FAULT = {"fault": 7, "trip": "5-7", "clear_s": 0.1}


@pytest.fixture(scope="module")
def wscc9():
    return gb.load("wscc9")


def one_machine(p_mw=80.0):
    """Generator 2 against an infinite bus, over two lines of 0.4 pu."""
    return gb.Network(
        buses={"number": [1, 2], "type": [3, 2]},
        generators={"bus": [1, 2], "p_mw": [0, p_mw], "vm_pu": [1.0, 1.0], "p_max_mw": 300},
        branches={"from_bus": [1, 1], "to_bus": [2, 2], "x_pu": [0.4, 0.4]},
    )


def with_infinite_bus(**columns):
    table = {"bus": [1, 2], "h_s": ["inf", 5.0], "xd_prime_pu": [1e-6, 0.3]}
    return table | {name: [None, value] for name, value in columns.items()}


def terminal(p):
    voltage = np.exp(1j * math.asin(0.2 * p))
    return voltage, (voltage - 1) / 0.2j


def equal_area_clearing(p, hz, x_after):
    voltage, current = terminal(p)
    emf = voltage + 0.3j * current
    start, peak = np.angle(emf), abs(emf) / (0.3 + x_after)
    barrier = math.pi - math.asin(p / peak)
    critical = math.acos(p * (barrier - start) / peak + math.cos(barrier))
    return math.sqrt(4 * 5.0 * (critical - start) / (2 * math.pi * hz * p))


def angles(result):
    table = result.curves.pivot(index="time_s", columns="generator", values="angle_deg")
    return table.sub(table.iloc[:, 0], axis=0)


# From an integration by SciPy's solve_ivp, with bisection.
@pytest.mark.parametrize(
    ("bus", "trip", "seconds"), [(7, "5-7", 0.162), (9, "6-9", 0.2142), (4, "4-6", 0.3098)]
)
def test_clearing_times_of_wscc9(wscc9, bus, trip, seconds):
    result = gb.simulate(wscc9, fault=bus, trip=trip, critical=True)
    assert result.critical_clearing_s == pytest.approx(seconds, abs=2e-3)
    assert result.stable and result.clear_s == result.critical_clearing_s
    late = gb.simulate(wscc9, fault=bus, trip=trip, clear_s=seconds + 0.01)
    assert late.solved and not late.stable and late.margin_mw < 0 and late.estimated_margin_mw < 0


@settings(max_examples=10)
@given(st.floats(0.4, 1.1), st.sampled_from([50, 60]), st.booleans())
def test_clearing_time_is_that_of_equal_areas(p, hz, trips):
    result = gb.simulate(
        one_machine(100 * p),
        fault=2,
        trip="1-2#2" * trips,
        critical=True,
        machines=with_infinite_bus(),
        frequency_hz=hz,
    )
    expected = equal_area_clearing(p, hz, 0.4 if trips else 0.2)
    assert result.critical_clearing_s == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("critical_mw", [60, 110])
def test_the_margin_is_that_of_equal_areas(critical_mw):
    clear_s = equal_area_clearing(critical_mw / 100, 60, 0.4)
    result = gb.simulate(
        one_machine(80), fault=2, trip="1-2", clear_s=clear_s, machines=with_infinite_bus()
    )
    assert result.margin_mw == pytest.approx(critical_mw - 80, abs=0.05)
    assert result.estimated_margin_mw == pytest.approx(critical_mw - 80, rel=0.05)


def test_a_two_axis_machine_with_controls_follows_its_equations():
    xd = 1.8
    xq = 1.7
    xdp = 0.3
    xqp = 0.55
    td = 6
    tq = 0.5
    gain = 30
    ta = 0.1
    droop = 0.05
    tg = 0.4
    damping = 2
    voltage, current = terminal(0.8)
    angle = np.angle(voltage + 1j * xq * current)
    v, i = (z * np.exp(-1j * (angle - math.pi / 2)) for z in (voltage, current))
    eq = v.imag + xdp * i.real
    field = eq + (xd - xdp) * i.real

    def rates(_, x, infinite, line):
        delta, speed, eq, ed, efd, power = x
        i_d = (eq - infinite * math.cos(delta)) / (xdp + line)
        i_q = (infinite * math.sin(delta) - ed) / (xqp + line)
        v_d, v_q = ed + xqp * i_q, eq - xdp * i_d
        return [
            120 * math.pi * speed,
            (power - v_d * i_d - v_q * i_q - damping * speed) / 10,
            (efd - eq - (xd - xdp) * i_d) / td,
            ((xq - xqp) * i_q - ed) / tq,
            (gain * (1 - math.hypot(v_d, v_q)) + field - efd) / ta,
            (0.8 - speed / droop - power) / tg,
        ]

    exact = {"rtol": 1e-10, "atol": 1e-10}
    start = [angle, 0, eq, (xq - xqp) * i.imag, field, 0.8]
    # Thevenin's equivalent of the infinite bus behind 0.2 pu and a fault of 0.05 pu.
    during = solve_ivp(rates, (0, 0.1), start, args=(0.2, 0.04), **exact)
    after = solve_ivp(rates, (0.1, 3), during.y[:, -1], args=(1, 0.4), dense_output=True, **exact)
    machines = with_infinite_bus(
        xd_pu=xd,
        xq_pu=xq,
        xq_prime_pu=xqp,
        td0_prime_s=td,
        tq0_prime_s=tq,
        exciter_gain=gain,
        exciter_s=ta,
        droop_pu=droop,
        governor_s=tg,
        damping_pu=damping,
    )
    ours = angles(
        gb.simulate(
            one_machine(),
            fault=2,
            trip="1-2",
            clear_s=0.1,
            fault_impedance_pu=0.05j,
            machines=machines,
        )
    )
    ours = ours.loc[0.1:, 2]
    assert np.ptp(ours) > 10
    assert ours.to_numpy() == pytest.approx(np.degrees(after.sol(ours.index)[0]), abs=5e-3)


def test_internal_angles_are_those_of_the_book(wscc9):
    start = angles(gb.simulate(wscc9, **FAULT)).iloc[0]
    assert start.tolist() == pytest.approx([0, 19.732 - 2.272, 13.166 - 2.272], abs=2e-3)


@pytest.mark.parametrize("model", ["classical", "two-axis"])
@pytest.mark.parametrize("case", ["wscc9", "ieee14"])
def test_an_undisturbed_system_stays_at_rest(case, model):
    result = gb.simulate(gb.load(case), model=model)
    assert np.ptp(angles(result).to_numpy(), axis=0).max() < 1e-5
    assert abs(result.curves.speed_pu - 1).max() < 1e-8 and result.curves.time_s.max() == 3


def test_after_a_generator_trip_the_governor_settles_at_its_droop():
    net = gb.Network(
        buses={"number": [1, 2], "type": [3, 2], "p_load_mw": [100, 0]},
        generators={"bus": [1, 2], "p_mw": [70, 30], "vm_pu": [1.0, 1.0]},
        branches={"from_bus": [1], "to_bus": [2], "x_pu": [0.1]},
    )
    machines = {
        "bus": [1, 2],
        "h_s": [4, 4],
        "xd_prime_pu": [1e-3, 0.2],
        "droop_pu": [0.05, None],
        "governor_s": [0.2, None],
    }
    curves = gb.simulate(net, trip="gen:2", clear_s=0.5, machines=machines, duration_s=8).curves
    assert curves[curves.generator == 2].time_s.max() < 0.5
    assert curves.speed_pu.iloc[-1] == pytest.approx(1 - 0.05 * 0.3, abs=1e-5)


def test_the_margin_is_where_a_real_redispatch_turns_unstable(wscc9):
    margin = gb.simulate(wscc9, **FAULT).margins.set_index("generator").margin_mw[2]
    for extra, stable in ((margin - 0.1, True), (margin + 0.1, False)):
        moved = wscc9.edit(generators={"p_mw": [71.641, 163 + extra, 85]})
        flow = gb.power_flow(moved, distributed_slack={1: 23.64, 3: 3.01})
        assert gb.simulate(flow.to_network(), **FAULT).stable is stable


def test_a_machines_own_base_and_sparse_solves_change_nothing(wscc9, monkeypatch):
    usual = gb.simulate(wscc9, **FAULT)
    table = pd.DataFrame(CLASSICAL)
    table = table.assign(base_mva=250, h_s=table.h_s / 2.5, xd_prime_pu=table.xd_prime_pu * 2.5)
    monkeypatch.setattr(stack, "LARGEST_DENSE", 0)
    other = gb.simulate(wscc9, machines=table, **FAULT)
    assert angles(other).to_numpy() == pytest.approx(angles(usual).to_numpy(), abs=1e-7)
    assert other.margin_mw == pytest.approx(usual.margin_mw, abs=0.02)


def test_two_halves_of_a_unit_swing_as_the_whole(wscc9):
    units = pd.DataFrame(wscc9.generators.columns()).iloc[[0, 1, 1, 2]].reset_index(drop=True)
    units.loc[[1, 2], "p_mw"] /= 2
    net = gb.Network(buses=wscc9.buses, branches=wscc9.branches, generators=units)
    machines = {
        "bus": [1, 2, 2, 3],
        "h_s": [23.64, 3.2, 3.2, 3.01],
        "xd_prime_pu": [0.0608, 0.2396, 0.2396, 0.1813],
    }
    with pytest.raises(gb.InputError, match="row 2: bus 2 has the generators 2, 3; name one"):
        gb.simulate(net, machines=machines, **FAULT)
    halves = gb.simulate(net, machines=machines | {"generator": [1, 2, 3, 4]}, **FAULT)
    whole = angles(gb.simulate(wscc9, **FAULT))
    assert angles(halves)[3].to_numpy() == pytest.approx(whole[2].to_numpy(), abs=1e-6)
    assert halves.estimated_margin_mw == pytest.approx(halves.margin_mw, rel=0.15)


def test_field_limits_weaken_the_exciter(wscc9):
    table = pd.read_csv(bundled_table(wscc9, "machines"), comment="#").assign(exciter_gain=100)
    free, held, beyond = (
        gb.simulate(wscc9, machines=table.assign(field_max_pu=most), duration_s=0.9, **FAULT)
        for most in (99, 2, 1.5)
    )
    assert free.margin_mw > held.margin_mw + 1 and not held.warnings
    assert "generator 2 (bus 2) starts beyond its field limits" in beyond.warnings[0]


def test_a_margin_that_ends_at_the_transfer_limit_says_so():
    net = one_machine(150).edit(branches={"x_pu": 1.0})
    result = gb.simulate(
        net, machines=with_infinite_bus() | {"xd_prime_pu": [1e-3, 0.1]}, duration_s=0.2
    )
    assert result.margin_mw == pytest.approx(100 / 0.5 - 150, abs=0.01)  # V₁·V₂/X
    assert "the margin ends where no power flow was found" in result.warnings[-1]


def test_no_critical_time_is_said(wscc9):
    result = gb.simulate(wscc9, fault=5, critical=True, fault_impedance_pu=5j)
    assert result.critical_clearing_s is None and "stable up to 1.5 s" in result.warnings[0]
    result = gb.simulate(
        one_machine(200), fault=2, trip="1-2", critical=True, machines=with_infinite_bus()
    )
    assert result.critical_clearing_s is None and "unstable even at 0 s" in result.warnings[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fault": 77}, "unknown fault bus: wscc9 has no bus 77"),
        ({"trip": "2-7"}, "trip 2-7 splits the network: it cuts off bus 2"),
        ({"trip": "5-9"}, "trip 5-9: wscc9 has no branch between buses 5 and 9"),
        ({"trip": "gen:4"}, "no generator 4 in service"),
        ({"trip": "seven"}, "neither a branch"),
        ({"clear_s": None}, "needs a clearing time"),
        ({"clear_s": -1}, "0 s or more"),
        ({"clear_s": 4}, "must exceed every clearing time"),
        ({"duration_s": 1e9}, "would take over"),
        ({"machines": pd.DataFrame(CLASSICAL)[:2]}, r"no machine data for generator 3 \(bus 3\)"),
        ({"machines": CLASSICAL | {"bus": [1, 2, 4]}}, "row 3: wscc9 has no generator at bus 4"),
        ({"machines": CLASSICAL | {"bus": [1, 2, 2]}}, "row 3: generator 2 has a second row"),
        ({"machines": CLASSICAL | {"h_s": [1, 0, 1]}}, "row 2: h_s is 0, but must be positive"),
        ({"machines": CLASSICAL, "model": "two-axis"}, "row 1: xd_pu is empty"),
    ],
)
def test_bad_input(wscc9, arguments, message):
    with pytest.raises(gb.InputError, match=message):
        gb.simulate(wscc9, **FAULT | arguments)


def test_the_command(cli, tmp_path):
    done = cli(
        "simulate", "wscc9", "--fault", 9, "--trip", "6-9", "--critical", "--json", "--out", "o"
    )
    assert done.code == 0 and done.json["stable"] and done.json["margin_mw"] > 0
    assert done.json["critical_clearing_s"] == pytest.approx(0.2142, abs=2e-3)
    assert "Swing curves: fault at 9, trip 6-9" in (tmp_path / "o/report.html").read_text()
    assert "Synchronism is lost" in cli("simulate", "wscc9", "--fault", 7, "--clear", 0.5).out
    refused = cli("simulate", "ieee30", "--fault", 2, "--clear", 0.1)
    assert refused.code == 2 and "ieee30 brings no machines" in refused.err
