import numpy as np
import pandas as pd
import pytest
from scheduling_cases import battery, two_buses

import gridbound as gb
from gridbound.cases.scheduling.horizon import Horizon

NET = two_buses(((0, 10), 0, 200), ((0,), 10, 30), ((0,), 0, 90))
STEPS = {"hours": 1, "loads": [1, 1]}


def test_storage_is_the_same_however_it_is_given(tmp_path):
    path = tmp_path / "storage.csv"
    path.write_text("Name;Bus;Power MW;Energy MWh;Initial MWh;Charge efficiency\nA;2;2,5;8;50%;90%")
    unit = battery(power_mw=2.5, energy_mwh=8, initial_mwh=4, charge_efficiency=0.9)
    columns = {name: [value] for name, value in unit.items()}
    for source in (path, str(path), unit, [unit], columns, pd.DataFrame([unit])):
        figures = vars(Horizon.of(NET, STEPS, source).storage).values()
        assert np.concatenate(list(figures)).tolist() == [2, 2.5, 8, 0.9, 1, 4, 4]


@pytest.mark.parametrize(
    ("figures", "cause"),
    [
        ({"bus": 7}, "has no bus 7"),
        ({"bus": 1.5}, "no bus number"),
        ({"power_mw": -1}, "power_mw is -1, and must be positive"),
        ({"energy_mwh": "big"}, "not a number"),
        ({"charge_efficiency": 95}, "write 0.95 or 95%"),
        ({"initial_mwh": 600}, "between 0 and energy_mwh"),
        ({"final_mwh": 300}, "reaches only 200 MWh"),
    ],
)
def test_a_fault_in_the_storage_has_its_file_line_and_cause(tmp_path, figures, cause):
    pd.DataFrame([battery(), battery(**figures)]).to_csv(tmp_path / "s.csv", index=False)
    with pytest.raises(gb.InputError, match=rf"s\.csv: line 3: .*{cause}"):
        Horizon.of(NET, STEPS, tmp_path / "s.csv")


@pytest.mark.parametrize(
    ("ramps", "up"),
    [
        (15, [15, 15, 15]),
        ("15", [15, 15, 15]),
        ("10%", [20, 3, 9]),
        ({3: 4, 1: "5%"}, [10, np.inf, 4]),
        (pd.Series({2: 7.0}), [np.inf, 7, np.inf]),
    ],
)
def test_ramps_are_rates_or_parts_of_pmax(ramps, up):
    rates = Horizon.of(NET, STEPS, ramps=ramps).ramps
    assert rates.up.tolist() == rates.down.tolist() == pytest.approx(up)


@pytest.mark.parametrize(
    ("ramps", "cause"),
    [
        (-1, "cannot be -1"),
        ("fast", "neither a file nor a rate"),
        ([5, 6, 7], "by generator row"),
        ({0: 5}, "no generator 0"),
        ({1: -5}, "positive in both directions"),
        ({"generator": [1, 1], "ramp_mw_per_h": [5, 6]}, "row 2: generator 1 is listed twice"),
    ],
)
def test_wrong_ramps_are_refused(ramps, cause):
    with pytest.raises(gb.InputError, match=cause):
        Horizon.of(NET, STEPS, ramps=ramps)


def test_a_bus_shares_its_profile_by_pmax_and_has_no_ramp():
    horizon = Horizon.of(NET, {"hours": 1, "p_gen:2": [20, 100]}, ramps=5)
    units = horizon.network_at(0).generators
    assert (units.p_max_mw.tolist(), units.p_min_mw.tolist()) == ([200, 5, 15], [0, 5, 0])
    assert horizon.ramps.is_limited.tolist() == [True, False, False] and not horizon.doubts


@pytest.mark.parametrize(
    ("net", "profiles", "doubt"),
    [
        (NET, {"hours": 1, "p_gen:2": [20, 130]}, "exceeds the case's: generator 2"),
        (
            NET.edit(generators={"p_mw": 20}),
            {"hours": 1, "generators": [1, 1]},
            "every running unit",
        ),
        (NET.edit(buses={"type": [3, 1]}), {"hours": 1, "q_gen:2": [5, 6]}, "q_gen are not used"),
        (NET.edit(generators={"p_max_mw": {1: np.inf}}), STEPS, "no Pmax: generator 1"),
    ],
)
def test_what_may_not_be_meant_is_warned_of(net, profiles, doubt):
    with pytest.warns(UserWarning, match=doubt):
        gb.models.opf_series(net, profiles, ramps="10%")


def test_a_dispatchable_load_has_no_available_output():
    net = NET.edit(generators={"p_min_mw": {2: -9}, "p_max_mw": {2: 0}, "q_max_mvar": {2: 0}})
    with pytest.raises(gb.InputError, match=r"dispatchable load.*generator 2"):
        Horizon.of(net, {"hours": 1, "p_gen:2": [20, 30]})
