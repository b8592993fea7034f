import pandas as pd
import pytest

import gridbound as gb


def test_var_prices_may_be_a_series(ieee14):
    found = gb.allocate_var(ieee14, pd.Series({14: 1e3, 5: 1e-3}), method="kronecker").allocation
    assert found.index.tolist() == [5]
    assert found.cost[5] == pytest.approx(1e-3 * abs(found.q_mvar[5]))
    with pytest.raises(gb.InputError, match="price: the label 5 appears twice"):
        gb.allocate_var(ieee14, pd.Series([1, 2], [5, 5]))
