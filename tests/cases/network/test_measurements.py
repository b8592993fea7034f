import pytest

import gridbound as gb
from gridbound.cases.formats.measurements import read_measurements
from gridbound.cases.network.quantities import KINDS, Kind


def test_a_kind_of_quantity_without_a_form_is_refused_by_name(ieee14, monkeypatch):
    monkeypatch.setitem(KINDS, "kv", Kind("kv", "line voltage", "kV", at_bus=True, alone="buses"))
    with pytest.raises(gb.InputError, match="row 1: kv:4 cannot be measured"):
        read_measurements(ieee14, {"quantity": ["kv:4"], "value": [11], "sigma": [1]})
