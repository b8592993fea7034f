import pytest
from format_samples import CDF, load

import gridbound as gb


def test_cdf(tmp_path):
    net = load(tmp_path, "a.txt", CDF)
    assert net.buses.name.tolist() == ["North", "South end"] and net.buses.b_shunt_mvar[1] == 19
    assert (net.branches.tap[0], net.branches.shift_deg[0], net.branches.rate_mva[0]) == (
        0.978,
        -3,
        50,
    )
    with pytest.raises(gb.InputError, match="cut off"):
        load(tmp_path, "a.txt", CDF[:-6])
