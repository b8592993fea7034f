import numpy as np
import pytest
from hypothesis import given, settings
from support import networks

import gridbound as gb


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
