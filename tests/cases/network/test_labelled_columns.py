import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import networks

import gridbound as gb

TABLES = ("buses", "generators", "branches")


def frames(net):
    return {name: pd.DataFrame(getattr(net, name).columns()) for name in TABLES}


def labels_of(net, table):
    rows = getattr(net, table)
    return rows.number.tolist() if table == "buses" else list(range(1, len(rows) + 1))


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_one_load_is_changed_by_its_bus_number(ieee14, form):
    loads = ieee14.edit(buses={"p_load_mw": form({14: 20.0})}).buses.p_load_mw
    assert loads.tolist() == [0, 21.7, 94.2, 47.8, 7.6, 11.2, 0, 0, 29.5, 9, 3.5, 6.1, 13.5, 20]


def test_other_tables_go_by_row_from_one(every_convention):
    cost = gb.PolynomialCost((0, 7))
    net = every_convention.edit(
        generators={"p_cost": {2: cost}},
        branches={"rate_mva": pd.Series({3: 55.0})},
        dc_lines={"in_service": {1: False}},
    )
    assert net.generators.p_cost[1] == cost
    assert net.generators.p_cost[0] == every_convention.generators.p_cost[0]
    assert np.flatnonzero(net.branches.rate_mva != every_convention.branches.rate_mva) == [2]
    assert every_convention.dc_lines.in_service[0] and not net.dc_lines.in_service[0]


@given(
    networks,
    st.sampled_from([("buses", "p_load_mw"), ("generators", "p_mw"), ("branches", "rate_mva")]),
    st.sampled_from([dict, pd.Series, lambda values: pd.Series(values).to_frame("x").x]),
    st.data(),
)
def test_any_rows_in_any_order_reach_their_places(net, place, form, data):
    table, column = place
    labels = labels_of(net, table)
    values = data.draw(st.dictionaries(st.sampled_from(labels), st.floats(1, 99), min_size=1))
    before = getattr(getattr(net, table), column)
    expected = [values.get(label, old) for label, old in zip(labels, before, strict=True)]
    assert net.edit(**{table: {column: form(values)}}) == net.edit(**{table: {column: expected}})


@given(networks, st.integers(0, 99), st.booleans())
def test_a_network_is_built_from_columns_in_any_order(net, seed, first_is_labelled):
    tables = {}
    for table in TABLES:
        whole = frames(net)[table].set_axis(labels_of(net, table))
        tables[table] = {
            name: whole[name].sample(frac=1, random_state=seed + k) for k, name in enumerate(whole)
        }
        first = whole.columns[0]
        if table == "buses" or not first_is_labelled:
            tables[table][first] = whole[first] if first_is_labelled else whole[first].tolist()
    assert gb.Network(**tables) == net


def test_sorted_columns_of_one_frame_are_matched_by_its_index(ieee14):
    tables = frames(ieee14)
    tables["buses"] = dict(tables["buses"]) | {"p_load_mw": tables["buses"].p_load_mw.sort_values()}
    tables["generators"] = tables["generators"].to_dict()
    assert gb.Network(**tables) == ieee14


def test_a_new_network_has_defaults_where_no_label_is_given():
    net = gb.Network(
        buses={"number": [7, 3], "type": {7: 3}, "p_load_mw": pd.Series({3: 80.0})},
        generators={"bus": [7]},
        branches={"from_bus": [7], "to_bus": [3], "x_pu": 0.1},
    )
    assert net.buses.type.tolist() == [3, 1] and net.buses.p_load_mw.tolist() == [0, 80]


def test_a_required_column_needs_every_row(ieee14):
    tables = frames(ieee14) | {"branches": {"from_bus": [1, 2], "to_bus": {1: 2}}}
    with pytest.raises(gb.InputError, match="to_bus: it has 1 values, and needs one for each of 2"):
        gb.Network(**tables)


def test_the_tables_of_a_result_go_back_in_any_order(ieee14):
    flow = gb.power_flow(ieee14)
    net = ieee14.edit(
        buses=flow.buses[["vm_pu", "va_deg"]].sort_values("vm_pu"),
        generators={"p_mw": flow.generators.p_mw[::-1]},
    )
    assert net.buses.va_deg.tolist() == flow.buses.va_deg.tolist()
    assert net.generators.p_mw.tolist() == flow.generators.p_mw.tolist()


def test_a_default_index_or_the_tables_own_column_means_file_order(ieee14):
    tables, outputs = frames(ieee14), [5.0, 4, 3, 2, 1]
    ends = pd.MultiIndex.from_frame(tables["branches"][["from_bus", "to_bus"]])
    net = ieee14.edit(
        buses=tables["buses"][["number", "p_load_mw"]] * [1, 2],
        generators={
            "p_mw": pd.Series(outputs),
            "q_mvar": pd.Series(outputs, pd.Index([1, 2, 3, 6, 8], name="bus")),
        },
        branches={"rate_mva": pd.Series(range(20), ends)},
    )
    assert net.buses.p_load_mw.tolist() == (2 * ieee14.buses.p_load_mw).tolist()
    assert net.generators.p_mw.tolist() == net.generators.q_mvar.tolist() == outputs
    assert net.branches.rate_mva.tolist() == list(range(20))


def test_a_whole_table_replaces_the_old_one(ieee14):
    lines = frames(ieee14)["branches"].drop([0, 4])
    net = ieee14.edit(branches=lines)
    assert net.branches.x_pu.tolist() == np.delete(ieee14.branches.x_pu, [0, 4]).tolist()


def test_one_labelled_column_among_all_the_others_keeps_its_other_rows(ieee14):
    changed = {"p_load_mw": pd.Series({14: 20.0})}
    assert ieee14.edit(buses=ieee14.buses.columns() | changed) == ieee14.edit(buses=changed)


@pytest.mark.parametrize(
    ("table", "changes", "cause"),
    [
        ("buses", {"p_load_mw": {15: 1}}, "buses: p_load_mw: there is no bus 15"),
        ("buses", {"p_load_mw": {"14": 1}}, "there is no bus '14'"),
        ("buses", {"p_load_mw": pd.Series([1, 2], [9, 9])}, "the label 9 appears twice"),
        ("buses", {"p_load_mw": pd.Series(1.0, range(13, -1, -1))}, "there is no bus 0"),
        ("buses", {"p_load_mw": {14: "much"}}, "p_load_mw needs one value"),
        ("buses", {"p_load_mw": pd.Series({14: np.nan})}, "row 14: p_load_mw is NaN"),
        ("buses", {"p_load_mw": pd.Series({14: None}, dtype="Float64")}, "p_load_mw is NaN"),
        ("buses", {"p_load_mw": pd.DataFrame({"a": [1]})}, "this is a table"),
        ("buses", pd.DataFrame({"number": range(14, 0, -1), "p_load_mw": 1}), "be reordered"),
        ("buses", pd.DataFrame([[1, 2]], [14], ["vm_pu"] * 2), "'vm_pu' appears twice"),
        ("buses", [1, 2], "buses must be a dict or DataFrame of columns, not list"),
        ("generators", {"p_mw": pd.Series([40.0])}, "no generator 0; .* counted from 1"),
        ("generators", {"p_mw": {6: 1}}, "there is no generator 6"),
        ("generators", {"p_mw": {True: 1}}, "there is no generator True"),
        ("generators", {"p_mw": pd.Series({3: 1}).rename_axis("bus")}, "an index of bus must"),
        ("generators", {"bus": [8, 6, 3, 2, 1], "p_mw": [0] * 5}, "bus would be reordered"),
        ("dc_lines", {"p_from_mw": {1: 5}}, "there is no DC line 1"),
    ],
)
def test_bad_labels_are_refused(ieee14, table, changes, cause):
    with pytest.raises(gb.InputError, match=cause):
        ieee14.edit(**{table: changes})


def test_a_default_index_that_is_also_the_bus_numbers_in_another_order_is_refused():
    net = gb.Network(
        buses={"number": [1, 0], "type": [3, 1]},
        generators={"bus": [1]},
        branches={"from_bus": [1], "to_bus": [0], "x_pu": 0.1},
    )
    loads = pd.Series([30.0, 0.0])
    with pytest.raises(gb.InputError, match="may be labels or positions"):
        net.edit(buses={"p_load_mw": loads})
    for clear in (loads.to_dict(), loads.rename_axis("bus"), [0, 30]):
        assert net.edit(buses={"p_load_mw": clear}).buses.p_load_mw.tolist() == [0, 30]
