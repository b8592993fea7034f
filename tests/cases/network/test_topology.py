import numpy as np
import pytest

import gridbound as gb


def test_a_reference_without_a_unit_hands_over_to_the_first_pv_bus(ieee14):
    net = ieee14.edit(generators={"in_service": [0, 1, 1, 1, 1]})
    flow = gb.power_flow(net)
    assert "bus 2 is the reference instead" in flow.warnings[0]
    assert flow.buses.va_deg[2] == ieee14.buses.va_deg[1]
    assert flow.generators.p_mw[2] == pytest.approx(259 + flow.loss_mw)


def test_a_bus_with_nothing_on_it_and_no_path_is_left_out(ieee14):
    net = ieee14.edit(
        generators={"in_service": [1, 1, 1, 1, 0]}, branches={"in_service": np.arange(20) != 13}
    )
    flow = gb.power_flow(net)
    assert flow.warnings[0].endswith("bus 8")
    assert flow.buses.loc[8, ["vm_pu", "in_service"]].tolist() == [0, False]
