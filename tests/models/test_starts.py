import pyomo.environ as pyo
import pytest
from hypothesis import given
from support import networks

import gridbound as gb


@given(networks)
def test_flows_start_at_those_of_the_starting_voltages(net):
    for formulation in ("polar", "rectangular"):
        model = gb.models.opf(net, formulation=formulation)
        for name in ("p_from_law", "q_from_law", "p_to_law", "q_to_law"):
            assert max(abs(pyo.value(law.body)) for law in model.component(name).values()) < 1e-12


def test_a_heavy_flow_starts_well_inside_its_rating(ieee14):
    model = gb.models.opf(ieee14.edit(branches={"rate_mva": {1: 160}}))  # it carries 158 MVA
    sizes = [
        abs(complex(p[1].value, q[1].value))
        for p, q in ((model.p_from, model.q_from), (model.p_to, model.q_to))
    ]
    assert max(sizes) == pytest.approx(0.8)


def test_ratings_stated_with_a_square_root():
    net = gb.load("ieee39")
    model = gb.models.opf(net, omit=["flow_limits"])
    model.ratings = pyo.ConstraintList()
    for row in model.branches:
        for p, q in ((model.p_from, model.q_from), (model.p_to, model.q_to)):
            size = pyo.sqrt(p[row] ** 2 + q[row] ** 2)
            model.ratings.add(size <= net.branches.rate_mva[row - 1] / net.base_mva)
    assert gb.solve(model).objective == pytest.approx(41864.18, abs=0.005)  # MATPOWER's runopf
