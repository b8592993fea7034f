"""Labelled data outside the network's own tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridbound as gb
from gridbound.cases.dynamics.machines import read_machines

INPUTS = ["p_load:14", "p_load:9", "q_load:4"]
CENTRE = np.array([15.0, 30.0, -4.0])
SHAPE = np.array([[4.0, 1.0, 0.5], [1.0, 9.0, -2.0], [0.5, -2.0, 1.0]])
orders = st.permutations(range(3))


@given(
    st.sampled_from([INPUTS, [name.upper() for name in INPUTS], [14, 9, 4]]), orders, orders, orders
)
def test_an_ellipsoid_and_a_normal_law_go_by_input(ieee14, labels, first, rows, columns):
    centre = pd.Series(CENTRE, labels).iloc[first]
    shape = pd.DataFrame(SHAPE, labels, labels).iloc[rows, columns]
    ellipsoid = gb.Ellipsoid(ieee14, INPUTS, centre, shape)
    assert ellipsoid.centre.tolist() == CENTRE.tolist() and ellipsoid.shape == pytest.approx(SHAPE)
    law = gb.Distribution.normal(ieee14, INPUTS, centre.to_dict(), shape)
    assert law.mean.tolist() == CENTRE.tolist()
    assert (law.loadings @ law.loadings.T).toarray() == pytest.approx(SHAPE)


@pytest.mark.parametrize(
    ("centre", "shape"),
    [
        (pd.Series(CENTRE), pd.DataFrame(SHAPE)),
        (CENTRE, pd.DataFrame(SHAPE[::-1, ::-1], columns=INPUTS[::-1])),
        (pd.Series(CENTRE, list("abc")), pd.DataFrame(SHAPE, *[list("abc")] * 2).iloc[::-1, ::-1]),
    ],
)
def test_labels_that_name_no_input_keep_the_order_of_the_first(ieee14, centre, shape):
    ellipsoid = gb.Ellipsoid(ieee14, INPUTS, centre, shape)
    assert ellipsoid.centre.tolist() == CENTRE.tolist() and ellipsoid.shape == pytest.approx(SHAPE)


def test_data_that_share_the_labels_of_the_inputs_are_matched_by_those(ieee14):
    rows = pd.DataFrame({"quantity": INPUTS, "mean": CENTRE}, [9, 2, 5])
    ellipsoid = gb.Ellipsoid(ieee14, rows.quantity, rows["mean"].sort_values(), SHAPE)
    assert ellipsoid.centre.tolist() == CENTRE.tolist()


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["p_load:14", "p_load:9", "p_load:4"], "mean: the label 'p_load:4' matches nothing"),
        (["p:14", "p:9", "q:4"], "the label 'p:14' matches nothing"),
        ([14, 9, 5], "the label 5 matches nothing"),
        (["p_load:14", "p_load:9", "p_load:9"], "the label 'p_load:9' appears twice"),
        (["p_load:14", "p_load:9"], "there is no value for 'q_load:4'"),
    ],
)
def test_wrong_inputs_are_refused(ieee14, labels, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.Distribution.normal(ieee14, INPUTS, pd.Series(1.0, labels), SHAPE)


def test_inequalities_go_by_input_and_by_row(ieee14):
    matrix = pd.DataFrame({"p_load:9": [0, -1, 1], "p_load:14": [-1, 0, 2]}, list("abc"))
    limits = pd.Series({"c": 40, "a": -5, "b": -10})
    polytope = gb.Polytope.from_inequalities(ieee14, INPUTS[:2], matrix, limits)
    assert sorted(polytope.points.round(9).tolist()) == [[5, 10], [5, 30], [15, 10]]


def test_samples_are_matched_by_their_times(ieee14):
    times = pd.date_range("2024-01-01", periods=3)
    first, second = pd.Series([1.0, 2, 3], times), pd.Series([10.0, 20, 30], times)
    polytope = gb.Polytope.from_samples(ieee14, {"p_load:14": first, "p_load:9": second[::-1]})
    assert polytope.points.tolist() == [[1, 10], [2, 20], [3, 30]]
    with pytest.raises(gb.InputError, match=r"p_load:9: the label Timestamp.* matches nothing"):
        gb.Polytope.from_samples(ieee14, {"p_load:14": first, "p_load:9": second.shift(1, "D")})


TABLE = pd.DataFrame({"quantity": INPUTS, "min": [10, 20, -5], "max": [16, 33, -1]})


@pytest.mark.parametrize(
    "columns",
    [
        dict(TABLE) | {"max": TABLE["max"].sort_values()},
        TABLE.to_dict(),
        dict(TABLE) | {"max": TABLE.set_index("quantity")["max"][::-1]},
        {"quantity": INPUTS, "min": {4: -5, 14: 10, 9: 20}, "max": TABLE["max"]},
        {"quantity": INPUTS, "min": TABLE["min"], "max": TABLE["max"][::-1]},
        {"quantity": INPUTS, **TABLE[["min", "max"]].set_axis([5, 7, 8])},
    ],
)
def test_the_columns_of_a_table_are_matched_by_label(ieee14, columns):
    box = gb.Box.from_table(ieee14, columns)
    assert list(box.varied.labels) == INPUTS
    assert (box.first.tolist(), box.last.tolist()) == ([10, 20, -5], [16, 33, -1])


def test_outcomes_and_measurements_are_matched_by_label(ieee14):
    outcomes = pd.DataFrame({"quantity": "p_load:14", "value": [10, 20], "probability": [0.9, 0.1]})
    law = gb.Distribution.from_table(ieee14, dict(outcomes) | {"value": outcomes.value[::-1]})
    assert law.mean == pytest.approx([11])

    flow = gb.power_flow(ieee14)
    exact = gb.synthetic_measurements(flow, noise=0)
    estimate = gb.estimate(ieee14, dict(exact) | {"value": exact.value.sort_values()})
    assert estimate.buses.vm_pu.tolist() == pytest.approx(flow.buses.vm_pu.tolist(), abs=1e-6)


def test_machines_go_by_bus():
    def inertias(given):
        table = {"bus": [1, 2, 3], "h_s": given, "xd_prime_pu": [0.06, 0.12, 0.18]}
        return read_machines(gb.load("wscc9"), table, None, 60).data["inertia"].tolist()

    assert inertias(pd.Series({3: 3, 1: 24, 2: 6})) == [48, 12, 6]
    with pytest.raises(gb.InputError, match="h_s: the label 4 matches nothing"):
        inertias(pd.Series({4: 3, 1: 24, 2: 6}))


def test_weights_and_specified_quantities_may_be_series(ieee14):
    specified = pd.Series({"vm:14": 1.05})
    flow = gb.power_flow(ieee14, method="kronecker", specify=specified, release="q:14")
    assert flow.buses.vm_pu[14] == pytest.approx(1.05)

    box = gb.Box.from_table(ieee14, TABLE)
    direction = {"p_load:9": 1.0, "p_load:14": -2.0}
    tight = gb.enclosing_ellipsoid(box, pd.Series(direction))
    assert tight.shape == pytest.approx(gb.enclosing_ellipsoid(box, direction).shape)

    twice = pd.Series([1, -1], ["vm:14", "VM:14"])
    with pytest.raises(gb.InputError, match="the label 'VM:14' appears twice"):
        gb.ellipsoid_bounds(ieee14, box, limits={"gap": (twice, 0, 1)})
