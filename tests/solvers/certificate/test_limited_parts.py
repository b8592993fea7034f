"""Each lemma of the proof under limited regulation, against brute force."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from limited_reference import tight_network
from scipy.optimize import linprog

from gridbound.cases.network.regulation import reactive_range
from gridbound.solvers.certificate.faces import Faces, ReactiveLaw, reactive_limits
from gridbound.solvers.certificate.intervals import Interval, exactly
from gridbound.solvers.certificate.sharing import Bend, Sharing, enclose_splits
from gridbound.solvers.certificate.ties import Ties
from gridbound.solvers.powerflow.equations import FlowEquations

generators = st.integers(0, 999).map(np.random.default_rng)
ROUNDING = 1e-13


def holds(interval, values):
    return interval.widened(ROUNDING).contains(exactly(values))


@pytest.fixture(scope="module")
def plants_and_units():
    return FlowEquations.of(tight_network(152, 9), True, "limited").plants_and_units


@given(generators)
def test_the_units_outputs_are_a_share_a_rest_and_a_part_of_their_set_points(plants_and_units, rng):
    plants, units = plants_and_units
    w, p_set = rng.choice([0, 1e-3, 4e-3], (2, len(units.row))) + [[0], [1]] * (units.p_set - 1e-3)
    sharing = Sharing(plants, units, p_set, w, np.zeros(1), exactly(np.zeros(1)).widened(0.03))
    (bend,) = sharing.bends
    for delta in rng.uniform(-0.025, 0.025, 20):
        dp = w * rng.choice([-1, 1], len(w))
        asked = p_set + units.share * delta
        unmoved, p = np.clip([asked, asked + dp], units.p_min, units.p_max)
        total = (unmoved - sharing.centre).sum()
        rest = [np.interp(total, bend.total, column) for column in bend.rest.T]
        linear = sharing.centre + sharing.k * total + rest + sharing.alpha * dp
        assert holds(exactly(linear).widened(sharing.epsilon), p)
        assert holds(sharing.outputs_over(exactly(np.array([total]))), p)


@given(generators, st.integers(1, 2))
def test_the_splits_enclose_a_function_at_every_vertex_and_within(rng, groups):
    slope, tau, mu = rng.normal(size=(4, 6)), rng.random((groups, 4)), rng.normal(size=(3, 6))
    e = Interval(np.float64(-0.1), np.float64(0.3))
    bends = [
        Bend(k, np.arange(3), np.linspace(-5, 5, 6), rng.normal(size=(6, 3))) for k in range(groups)
    ]
    splits = [bend.split(slope, mu, tau[bend.group]) for bend in bends]
    found = enclose_splits(abs(slope).sum(axis=0), splits, [e] * groups, 1.0)
    for xi, error in product([*product([-1, 1], repeat=4), *rng.uniform(-1, 1, (10, 4))], e.ends):
        rests = [
            [np.interp(tau[b.group] @ xi + error, b.total, c) for c in b.rest.T] for b in bends
        ]
        assert holds(found, xi @ slope + np.sum(rests, axis=0) @ mu)


def test_a_split_at_one_knot_loses_nothing():
    """ξ₁ + |ξ₁ − ξ₂| is at most 3, and ξ₁ + ξ₂ + |ξ₁ − ξ₂| at most 2; intervals give 3 and 4."""
    bend = Bend(0, np.arange(1), np.array([-2.0, 0, 2]), np.array([[2.0], [0], [2]]))
    slope = np.array([[1.0, 1], [0, 1]])
    split = bend.split(slope, np.ones((1, 2)), np.array([1.0, -1]))
    assert split.enclose(exactly(np.float64(0)), 1.0).high == pytest.approx([3, 2])


@given(generators)
def test_the_reactive_limits_hold_over_the_outputs(plants_and_units, rng):
    plants, units = plants_and_units
    outputs = exactly(units.p_set).widened(rng.uniform(0, 2, len(units.row)))
    least, most = reactive_limits(plants, units, outputs)
    for p in (*outputs.ends, *rng.uniform(*outputs.ends, (5, len(units.row)))):
        low, high = reactive_range(units, p)
        assert holds(least, low + plants.other_min) and holds(most, high + plants.other_max)


@given(generators)
def test_the_faces_enclose_every_lawful_state(rng):
    """The states come from relaxing the law itself, for gains of either sign."""
    K, u_set = np.eye(3) + rng.uniform(-0.3, 0.3, (3, 3)), rng.choice([0, -0.5, 0.5], 3)
    q_min, q_max, holds_u = -rng.random(3), rng.choice([0, 0.4], 3), rng.random(3) < 0.7
    faces = Faces(ReactiveLaw(u_set, exactly(q_min), exactly(q_max), holds_u), K)
    base = exactly(np.zeros(3)).widened(rng.random(3))
    v = faces.solve(base.widened(1e-9), exactly(np.zeros(3)))
    assert faces.hold(base, v)

    corners = np.array(list(product(*base.ends.T)))
    controls = np.zeros(corners.shape)
    for _ in range(400):
        responses = corners + controls @ K.T
        u, q = np.where(holds_u, [controls, responses], [responses, controls])
        controls += (np.clip(q + u_set - u, q_min, q_max) - q) / 2
    assert holds(v, controls) and holds(faces.lawful_q(base, v), q)


@given(generators)
def test_ties_narrow_a_bound_but_never_below_the_linear_programme(rng):
    K = np.eye(4) + 100 * np.kron(np.eye(2), [[1, -1], [-1, 1]])
    v, y = (Interval(-rng.uniform(0.5, 1, 4), rng.uniform(0.5, 1, 4)) for _ in range(2))
    gain = rng.normal(size=4) + np.array([20, -20, 0, 0])
    plain = exactly(v.centre @ gain[:, None]).widened(v.radius @ abs(gain))
    found = Ties(K, v, y).narrowed(plain, gain[None])
    for sign in (-1, 1):
        best = linprog(sign * gain, np.vstack([K, -K]), np.r_[y.high, -y.low], bounds=v.ends.T)
        assert found.widened(1e-7).contains(exactly(sign * best.fun))
    assert found.radius < plain.radius / 3
