import copy
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs

CHAINS = [(), (1,), (1, 1), (2,), (3, 1), (2, 2), (5,)]


def transfer(sys, point):
    return sys.C @ np.linalg.solve(point * sys.E - sys.A, sys.B) + sys.D


@pytest.mark.parametrize("chains", CHAINS)
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("decades", [0, 6])
def test_poles_index_and_values_in_any_units(kit, chains, dt, decades):
    rng = np.random.default_rng(len(chains) + sum(chains))
    sys, poles = kit.weierstrass(rng, 3, chains, dt=dt)
    rows, states = 10 ** rng.uniform(-decades, decades, (2, sys.nstates))
    rows, speed = rows[:, None], 1 if dt else 10.0 ** (2 * decades)
    E = rows * sys.E * states / speed
    scaled = cs.dss(rows * sys.A * states, rows * sys.B, sys.C * states, sys.D, E, dt)
    assert scaled.index() == max(chains, default=0)
    assert_allclose(np.poly(scaled.poles() / speed), np.poly(poles), atol=1e-9)
    assert_allclose(scaled(speed * (0.3 + 1j)), transfer(sys, 0.3 + 1j), atol=1e-9)
    assert scaled.is_proper() == (scaled.index() < 2)
    if scaled.is_proper():
        converted = scaled.to_statespace()
        assert (converted.nstates, converted.dt) == (3, dt)
        assert_allclose(converted(speed * 1.7j), transfer(sys, 1.7j), atol=1e-9)


def test_high_index_can_be_proper(kit):
    rng = np.random.default_rng(0)
    left, right = kit.mixing(3, rng), kit.mixing(3, rng)
    E, A = np.array([[1, 0, 0], [0, 0, 1], [0, 0, 0]]), np.diag([0.5, 1, 1])
    sys = cs.dss(left @ A @ right, left @ [1, 2, 3], [1, 0, 1] @ right, 0, left @ E @ right, 1)
    assert sys.index() == 2
    assert_allclose(sys.to_statespace()(2.0), 1 / 1.5 - 3)


def test_improper_system_names_its_signals():
    sys = cs.dss(np.eye(2), [0, -1], [1, 0], 0, np.eye(2, k=1), inputs="volts", outputs="amps")
    with pytest.raises(ValueError, match="amps depends on a derivative of volts"):
        sys.to_statespace()


def test_rounding_dust_in_E_is_not_a_pole(kit):
    sys, poles = kit.weierstrass(np.random.default_rng(1), 3, (1, 1))
    U, _, Vt = np.linalg.svd(sys.E)
    dusty = cs.dss(U.T @ sys.A @ Vt.T, U.T @ sys.B, sys.C @ Vt.T, 0, U.T @ sys.E @ Vt.T, 1)
    assert dusty.index() == 1
    assert_allclose(np.poly(dusty.poles()), np.poly(poles), atol=1e-10)


def test_close_rank_decision_warns():
    sys = cs.dss(np.eye(2), [1, 1], [1, 1], 0, [[1, 1], [1, 1 + 1e-11]], 1)
    with pytest.warns(cs.AccuracyWarning, match="close call"):
        sys.index()
    assert (sys.index(tol=1e-7), sys.index(tol=1e-14)) == (1, 0)


def test_round_trip_keeps_states_names_and_timebase():
    plant = ct.ss(
        [[0.5, 1e3], [0, 0.2]], [[0], [1]], [[1, 0]], 2, 0.1, inputs="f", states=["a", "b"]
    )
    back = cs.dss(plant).to_statespace()
    for letter in "ABCD":
        assert_allclose(getattr(back, letter), getattr(plant, letter))
    assert (back.dt, back.input_labels, back.state_labels) == (0.1, ["f"], ["a", "b"])
    assert_allclose(cs.dss(ct.tf([1, 2], [1, 3, 1]))([1j, 2j]), ct.tf([1, 2], [1, 3, 1])([1j, 2j]))


def test_empty_dimensions():
    gain = cs.dss(ct.ss([], [], [], [[2.0, 3.0]], 1))
    assert (gain.index(), gain.poles().size) == (0, 0)
    assert_allclose(gain(0.5), [[2, 3]])
    assert_allclose(gain.to_statespace().D, [[2, 3]])
    assert_allclose(cs.dss(0.5, [], [], 0, 2, 1).poles(), [0.25])


def test_value_at_a_pole_is_infinite():
    assert np.isinf(cs.dss(1, 1, 1, 0, 2, 1)(0.5))


def test_prints_copies_and_owns_its_matrices():
    A = np.eye(2, 3)
    sys = cs.dss(A, [1, 0], [1, 0, 0], 0, A, 0.5, states=["<a>", "b", "c"], name="wide")
    A[0, 0] = 7
    assert sys.A[0, 0] == sys.E[0, 0] == 1
    for twin in (sys, copy.deepcopy(sys), pickle.loads(pickle.dumps(sys))):
        assert all(part in repr(twin) for part in ("wide", "dt = 0.5", "<a>, b, c", "E = [[1."))
    assert "<a>" not in sys._repr_html_()


@pytest.mark.parametrize(
    ("E", "A", "cause"),
    [
        (np.eye(1, 2), np.eye(1, 2), "1 equation for 2 states"),
        (np.eye(2, 1), np.ones((2, 1)), "2 equations for 1 state"),
        (np.ones((2, 2)), np.ones((2, 2)), "zero for every z"),
        ([[1, 0, 0], [0, 0, 1], [0, 0, 0]], [[0, 1, 0], [0, 0, 0], [0, 0, 1]], "zero for every z"),
    ],
)
def test_singular_pencil_has_no_poles(E, A, cause):
    rows, n = np.shape(A)
    sys = cs.dss(A, np.ones((rows, 1)), np.ones((1, n)), 0, E, 1)
    for call in (sys.poles, sys.index, sys.to_statespace, lambda: sys(2.0)):
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"E": np.eye(3)}, ct.ControlDimension, "E must have shape"),
        ({"B": np.ones((3, 1))}, ct.ControlDimension, "B must have shape"),
        ({"C": np.ones((1, 3))}, ct.ControlDimension, "C must have shape"),
        ({"D": np.ones((2, 2))}, ct.ControlDimension, "D must have shape"),
        ({"A": np.ones((2, 3)), "E": None}, ct.ControlDimension, "needs an E"),
        ({"E": [[1, np.nan], [0, 0]]}, ValueError, "E contains NaN"),
        ({"A": 1j * np.eye(2)}, ValueError, "A is complex"),
        ({"states": ["a", "a"]}, ct.ControlDimension, "2 distinct names"),
        ({"inputs": ["a", "b"]}, ct.ControlDimension, "1 distinct name"),
        ({"dt": -1}, ValueError, "timebase"),
        ({"B": None}, TypeError, "matrices"),
        ({"A": ct.ss(1, 1, 1, 0)}, TypeError, "give no others"),
    ],
)
def test_bad_input(change, error, words):
    good = {"A": np.eye(2), "B": [1, 0], "C": [0, 1], "D": 0, "E": np.eye(2), "dt": 1}
    with pytest.raises(error, match=words):
        cs.dss(**good | change)
