import numpy as np
import pandas as pd
import pytest

import gridbound as gb


@pytest.mark.parametrize("weights", [pd.Series({3: 3, 2: 1}), pd.Series([0, 1, 3, 0, 0])])
def test_slack_weights_may_be_a_series(ieee14, weights):
    net = ieee14.edit(generators={"p_mw": {1: 200}})
    taken = gb.power_flow(net, distributed_slack=weights).generators.p_mw - net.generators.p_mw
    assert (taken / taken.sum()).tolist() == pytest.approx([0, 0.25, 0.75, 0, 0])


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([0, 1, 3, 0, 0], "must be True, False, or a dict or Series"),
        (pd.Series([1, 1], [2, 2]), "the label 2 appears twice"),
        (pd.DataFrame({"weight": [1, 1]}, [1, 2]), "this is a table; give one column"),
        ({6: 1}, "there is no generator 6"),
        ({2: "all"}, "generator 2 has the weight all"),
        ({2: 0}, "no generator has a positive weight"),
    ],
)
def test_bad_slack_weights_are_refused(ieee14, weights, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.power_flow(ieee14, distributed_slack=weights)


@pytest.mark.parametrize("no", [np.False_, 0, None])
def test_any_way_to_say_no_leaves_a_single_slack(ieee14, no):
    net = ieee14.edit(generators={"p_mw": {1: 200}})
    assert gb.power_flow(net, distributed_slack=no).generators.p_mw[2] == 40
