"""What an outage leaves, the limits after it, and the user's list."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import networks

import gridbound as gb
from gridbound.cases.formats.outage_lists import outage_list
from gridbound.cases.network.aftermath import Aftermath, Service
from gridbound.cases.network.bridges import buses_beyond_bridges
from gridbound.cases.network.outages import Outage, OutageLimits, after_outage


@pytest.fixture(scope="module")
def ieee39():
    return gb.load("ieee39")


def chain(**generators):
    """1 - 2 - 3 - 4, with 10, 20, 30 and 40 MW of load."""
    return gb.Network(
        buses={"number": [1, 2, 3, 4], "type": [3, 2, 2, 2], "p_load_mw": [10, 20, 30, 40]},
        generators=generators,
        branches={"from_bus": [1, 2, 3], "to_bus": [2, 3, 4], "x_pu": 0.01},
    )


@pytest.mark.parametrize(
    ("units", "branch", "lost_buses", "lost_load_mw"),
    [
        ({"bus": [1]}, 1, [2, 3, 4], 90),  # the larger part has no unit
        ({"bus": [1, 4]}, 1, [1], 10),
        ({"bus": [1, 4]}, 2, [1, 2], 30),  # as many buses, and less load
        ({"bus": [1, 4], "p_max_mw": [200, 0]}, 1, [2, 3, 4], 90),  # a condenser feeds nothing
    ],
)
def test_the_part_that_remains(units, branch, lost_buses, lost_load_mw):
    net = chain(**units)
    left = after_outage(net, Outage(branches=(branch - 1,)))
    assert net.buses.number[left.cut_off].tolist() == lost_buses
    assert net.buses.number[~left.net.topology.bus_on].tolist() == lost_buses
    assert left.lost_load_mw == lost_load_mw


def test_the_largest_unit_replaces_a_lost_reference():
    net = chain(bus=[1, 2, 3], p_mw=[50, 20, 30], p_max_mw=[500, 100, 200])
    left = after_outage(net, Outage(generators=(0,)))
    assert net.buses.number[left.net.topology.reference].tolist() == [3]
    assert (left.lost_load_mw, left.lost_generation_mw, left.net.warnings) == (0, 50, ())


def test_all_is_lost_with_the_only_unit_and_a_dispatchable_load_counts_as_load():
    net = chain(bus=[1, 4], p_mw=[105, -5], p_min_mw=[0, -9], p_max_mw=[200, 0])
    left = after_outage(net, Outage(generators=(0,)))
    assert (left.net, left.lost_load_mw, left.lost_generation_mw) == (None, 105, 105)


@given(networks)
def test_bridges_are_the_branches_whose_loss_parts_their_ends(net):
    top = net.topology
    found = buses_beyond_bridges(top, np.flatnonzero(top.reference))
    for row in range(len(net.branches)):
        part = top.groups_joined_by(top.branches_without(row))
        assert sorted(found.get(row, [])) == np.flatnonzero(part != part[0]).tolist()


@given(networks, st.booleans())
def test_the_arrays_of_many_outages_say_what_the_networks_do(net, is_distributed):
    net = net.add(generators={"bus": net.generators.bus[-1], "vm_pu": 1.04, "p_max_mw": 50})
    outages = [*outage_list(net, generators=True), Outage((0,), (0,))]
    service, losses = Aftermath(net, "limited", is_distributed).of(outages)
    for row, outage in enumerate(outages):
        left = after_outage(net, outage)
        np.testing.assert_equal(losses[row], left.loss)
        if left.net is None:
            assert not service.bus_on[row].any()
            continue
        found, wanted = (
            Service(*(each[row] for each in service)),
            Service.of(left.net, is_distributed),
        )
        np.testing.assert_equal(found[:3], wanted[:3])
        np.testing.assert_allclose(found.share, wanted.share)
        np.testing.assert_equal(found.vm_set[found.injector_on], wanted.vm_set[found.injector_on])


def test_a_rating_of_zero_falls_back_and_a_current_limit_takes_the_higher_rating():
    net = chain(bus=[1]).edit(
        branches={
            "rate_mva": [100, 100, 0],
            "rate_current_mva": [0, 90, 80],
            "rate_short_term_mva": [0, 110, 85],
            "rate_emergency_mva": [0, 0, 95],
        }
    )
    short, emergency = (OutageLimits(kind).on(net).branches for kind in ("short-term", "emergency"))
    assert short.rate_mva.tolist() == emergency.rate_mva.tolist() == [100, 110, 0]
    assert short.rate_current_mva.tolist() == [0, 90, 85]
    assert emergency.rate_current_mva.tolist() == [0, 90, 95]


def test_a_band_only_widens_and_a_choice_without_effect_is_warned_of():
    net = chain(bus=[1])
    buses = OutageLimits(voltage_band=(0.85, 1.05)).on(net).buses
    assert (set(buses.vm_min_pu), set(buses.vm_max_pu)) == ({0.85}, {1.1})
    ratings, band = OutageLimits("emergency", (0.95, 1.05)).warnings(net)
    assert "no emergency ratings" in ratings
    assert "widens no bus's limits" in band


@pytest.mark.parametrize("band", [(90, 110), (1.1, 0.9), 0.9, "0.9:1.1", (0.9, np.nan)])
def test_a_bad_band_is_refused(band):
    with pytest.raises(gb.InputError, match="a low and a high voltage in pu"):
        OutageLimits(voltage_band=band)


def test_all_branches_are_the_default_until_others_are_named(ieee39):
    assert len(outage_list(ieee39)) == 46
    assert len(outage_list(ieee39, generators=True)) == 56
    assert len(outage_list(ieee39, False, True)) == 10
    assert outage_list(ieee39, generators=[2]) == [Outage(generators=(1,))]
    assert outage_list(ieee39, np.array([3, 3, 1])) == [Outage((0,)), Outage((2,))]


@pytest.mark.parametrize(
    "text",
    [
        "name,branches,generators\ntower,1 2,\nboth,16-19,3\n",
        "My outages\nName;Branches;Generators;Note\ntower;1+2;;x\nboth;19-16;3;y\n",
        'name,branches,generators\ntower,"1, 2",\nboth,27,3\n',
        "name,branch,generator\ntower,2,\nboth,27,\nboth,,3\ntower,1,\n",
    ],
)
def test_a_table_of_outages_however_it_is_written(ieee39, tmp_path, text):
    (path := tmp_path / "own.csv").write_text(text)
    assert outage_list(ieee39, outages=path) == [
        Outage((0, 1), (), "tower"),
        Outage((26,), (2,), "both"),
    ]


def test_a_dataframe_may_hold_lists_and_gaps(ieee39):
    table = pd.DataFrame({"branches": [[1, 2], None], "generators": [None, 3]})
    assert outage_list(ieee39, outages=table) == [Outage((0, 1)), Outage((), (2,))]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("branches\n1\n47\n", "line 3: ieee39 has no branch 47 in service; the rows are counted"),
        ("generators\nG2\n", "line 2: 'G2' names no generator"),
        ("branches\n1-5\n", "line 2: branch 1-5: "),
        ("name,branches\nempty,\n", "line 2: it has neither a branch nor a generator"),
        ("branches,buses\n1,2\n", "unknown column 'buses'"),
        ("lines\n1\n", "no header with a column branches or generators"),
    ],
)
def test_a_fault_in_a_table_is_placed(ieee39, tmp_path, text, cause):
    (path := tmp_path / "own.csv").write_text(text)
    with pytest.raises(gb.InputError, match=f"own.csv: {cause}"):
        outage_list(ieee39, outages=path)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"branches": [0]}, "no branch 0 in service"),
        ({"branches": [1.5]}, "1.5 names no branch"),
        ({"outages": [(1, 2)]}, "outage 1 of the list: write a dict"),
        ({"outages": [{"lines": [1]}]}, "outage 1 of the list: write a dict"),
        ({"outages": {"branches": [1, 2]}}, "a file, a DataFrame or a list"),
    ],
)
def test_a_bad_choice_is_refused(ieee39, given, cause):
    with pytest.raises(gb.InputError, match=cause):
        outage_list(ieee39, **given)
