from support import WSCC9_RATINGS, is_within, without_branch

import gridbound as gb


def test_n_minus_1_passes_a_power_flow_for_every_outage(wscc9):
    net = wscc9.edit(branches={"rate_mva": WSCC9_RATINGS})
    preventive, corrective = (gb.n_minus_1_dispatch(net, redispatch_mw=mw) for mw in (None, 30))
    verdicts = preventive.outages.verdict
    assert verdicts[verdicts != "secure"].to_dict() == dict.fromkeys(
        (1, 4, 7), "splits the network"
    )
    assert all(is_within(without_branch(preventive.to_network(), k)) for k in (2, 3, 5, 6, 8, 9))
    assert 0 <= corrective.premium < preventive.premium
    assert "corrected" in set(corrective.outages.verdict)


def test_an_outage_that_nothing_survives_is_named(wscc9):
    result = gb.n_minus_1_dispatch(
        wscc9.edit(branches={"rate_mva": [*WSCC9_RATINGS[:7], 100, 200]}), branches=[9]
    )
    assert result.status == "not_converged" and "without branch 9 (5-4), s_" in result.message
