import pandas as pd
import pytest

import gridbound as gb


def test_a_piecewise_linear_cost_extends_beyond_its_points():
    cost = gb.PiecewiseLinearCost([(10, 100), (20, 300), (30, 600)])
    assert [cost(p) for p in (0, 15, 25, 40)] == [-100, 200, 450, 900]


def test_cost_coefficients_go_by_power():
    assert gb.PolynomialCost({2: 0.5, 0: 7})(4) == 15
    assert gb.PolynomialCost(pd.Series([7, 0, 0.5]))(4) == 15
    with pytest.raises(gb.InputError, match="if the labels are powers"):
        gb.PolynomialCost(pd.Series({2: 0.5, 0: 7}))
    with pytest.raises(gb.InputError, match="power of a cost coefficient must be a whole number"):
        gb.PolynomialCost({-1: 3})
    with pytest.raises(gb.InputError, match=r"needs a list of \(output, cost\)"):
        gb.PiecewiseLinearCost({0: 0, 10: 100})
