import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbound.solvers.boundary.shrinking import largest_fraction, shrunk, until_solvable
from gridbound.solvers.powerflow.response import CollapseError


def test_percentages_shrink_towards_a_hundred():
    assert shrunk((80, 110), 0.25) == (95, 102.5)


@given(st.floats(0, 0.999))
def test_bisection_ends_just_below_the_edge(edge):
    assert largest_fraction(lambda part: part <= edge, absolute=1 / 16) == int(16 * edge) / 16
    found = largest_fraction(lambda part: part <= edge, relative=0.02, smallest=1e-4)
    assert 0.98 * edge - 1e-4 <= found <= edge


@pytest.mark.parametrize(("reach", "sizes"), [(0.5, [8, 4, 2, 1]), (0.0, [8])])
def test_a_box_is_searched_smaller_until_it_is_solvable_or_nothing_of_it_is(reach, sizes):
    tried = []

    def search(size):
        tried.append(size)
        if size > 1:
            raise CollapseError(np.zeros(1), np.zeros(1), reach)
        return "solved"

    try:
        ending = until_solvable(search, 8, lambda size, error: size * error.reach)
    except CollapseError:
        ending = "collapsed"
    assert (tried, ending) == (sizes, "solved" if reach else "collapsed")
