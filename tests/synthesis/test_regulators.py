"""Regulators with constant loads, and finite gains where the optimal one is impulsive."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular import matlab


def motor(dt, leak=0.0):
    A = [[0, 1, 0], [-1, -2, -5], [0, 0, -leak]]
    G = ct.ss(A, [[0], [3], [0]], [[1, 0, 0]], 0, states=["angle", "speed", "load"])
    return G.sample(0.1) if dt else G


@pytest.mark.parametrize("mixed", [False, True])
def test_load_gets_the_feedforward_gain_of_the_leaky_limit(timebase, mixed):
    T = np.eye(3) + mixed * np.random.default_rng(0).standard_normal((3, 3))
    Q, N = np.diag([4.0, 1, 0]), np.array([[0.3], [0], [0]])
    inverse = np.linalg.inv(T)
    plant = ct.similarity_transform(motor(timebase), T)
    with pytest.warns(cs.AccuracyWarning, match="feedforward"):
        K, S, poles = cs.lqr(plant, inverse.T @ Q @ inverse, 2, inverse.T @ N)
    want = ct.lqr(motor(timebase, 1e-7), Q, 2, N)
    assert_allclose(K @ T, want[0], rtol=1e-5)
    assert_allclose((T.T @ S @ T)[:2], want[1][:2], rtol=1e-5)
    assert_allclose(np.poly(poles), np.poly(want[2]), atol=1e-5)


def test_cost_with_a_load_is_that_beyond_the_steady_rate():
    G, Q = motor(1), np.diag([4.0, 1, 0])
    with pytest.warns(cs.AccuracyWarning, match="no input moves load"):
        K, S, _ = cs.dlqr(G, Q, 2)
    x = ct.initial_response(ct.ss(G.A - G.B @ K, G.B, np.eye(3), 0, 1), 900, [1, -2, 0.7]).states
    rates = np.einsum("ik,ij,jk->k", x, Q + 2 * K.T @ K, x)
    assert_allclose(x[:, 0] @ S @ x[:, 0], np.sum(rates - rates[-1]), rtol=1e-8)


def test_weighted_load_is_refused(timebase):
    with pytest.raises(cs.NoSolutionError, match=r"load\) lies on .* felt in the cost"):
        cs.lqr(motor(timebase), np.eye(3), 1)


def test_lqi_and_lqg_take_a_load(timebase):
    Q = np.diag([1.0, 0, 0, 9])
    with pytest.warns(cs.AccuracyWarning, match="feedforward"):
        K = matlab.lqi(motor(timebase), Q, 1)[0]
    assert_allclose(K, matlab.lqi(motor(timebase, 1e-7), Q, 1)[0], rtol=1e-4)
    weights = np.diag([1.0, 0, 0, 0.1]), np.diag([0, 1, 1, 0.01])
    exact, leaky = (matlab.lqg(motor(timebase, leak), *weights)[0] for leak in (0, 1e-7))
    assert_allclose(exact(2j), leaky(2j), rtol=1e-4)


def test_free_input_gets_a_finite_gain_within_its_allowance():
    plant = ct.ss(ct.tf([1, -2], [1, 1, 3, 1]))
    A, B, Q = plant.A, plant.B, plant.C.T @ plant.C
    with pytest.raises(cs.NoSolutionError, match=r"within=1\.05"):
        cs.lqr(plant, Q, 0)
    least = np.trace(ct.lqr(plant, Q, 1e-16, method="scipy")[1])
    K, S, poles = cs.lqr(plant, Q, 0, within=1.05)
    assert_allclose(S, ct.lyap((A - B @ K).T, Q), atol=1e-9)
    assert 1.035 * least < np.trace(S) <= 1.05 * least
    assert_allclose(np.poly(poles), np.poly(A - B @ K))


def test_free_input_whose_limit_is_zero_needs_a_cost():
    call = [[0, 1], [0, 0]], [[0], [1]], [1, 0], 0
    with pytest.raises(cs.NoSolutionError, match="Pass cost="):
        cs.lqr(*call, within=1.05)
    assert 0.008 < np.trace(cs.lqr(*call, cost=0.01)[1]) <= 0.01


def test_noise_counts_beside_a_rounded_integrator():
    assert_allclose(cs.reduced_kalman(ct.ss(1e-17, 1, 1, 0), 4, 1).L, ct.lqe(0, 1, 1, 4, 1)[0])
