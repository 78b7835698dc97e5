"""Sampling a continuous plant with its noise."""

from math import factorial

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_lyapunov

import control_singular as cs
from control_singular._systems.sampling import Sampler


def covariance(sampled, known=0):
    return sampled.B[:, known:] @ sampled.B[:, known:].T


def built_up(A, G, h):
    """The covariance of a stable plant after the time h, from its stationary one."""
    X, F = solve_continuous_lyapunov(A, -G @ G.T), expm(A * h)
    return X - F @ X @ F.T


def test_inputs_are_held_and_the_stationary_covariance_is_kept():
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((3, 3)) - 3 * np.eye(3), rng.standard_normal((3, 3))
    names = {"inputs": ["gust", "motor", "bump"], "outputs": ["gps"], "states": list("abc")}
    plant = ct.ss(A, B, [[1, 2, 3]], [[0, 5, 0]], **names)
    QN = np.array([[2.0, 1], [1, 3]])
    sampled, held = cs.sample_with_noise(plant, 0.7, QN, control_indices="motor"), plant.sample(0.7)
    assert sampled.input_labels == ["motor", "e[0]", "e[1]", "e[2]"]
    assert (sampled.dt, sampled.state_labels, sampled.output_labels) == (0.7, list("abc"), ["gps"])
    assert_allclose(sampled.A, held.A, atol=1e-14)
    assert_allclose(sampled.B[:, 0], held.B[:, 1], atol=1e-14)
    assert_allclose(sampled.D, [[5, 0, 0, 0]])
    G = B[:, [0, 2]] @ np.linalg.cholesky(QN)
    assert_allclose(covariance(sampled, 1), built_up(A, G, 0.7), atol=1e-13)


def test_the_filter_tends_to_that_of_lqe():
    plant = ct.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], 0)
    P = cs.reduced_kalman(cs.sample_with_noise(plant, 1e-5, 3), RN=0.1 / 1e-5).P
    assert_allclose(P, ct.lqe(plant, 3, 0.1)[1], rtol=1e-4)


@pytest.mark.parametrize(("n", "h"), [(2, 1e-9), (6, 1e-4), (16, 1e-3), (5, 300.0)])
def test_a_chain_of_integrators_is_accurate_state_by_state(n, h):
    sampled = cs.sample_with_noise(ct.ss(np.eye(n, k=-1), np.eye(n, 1), np.eye(n), 0), h)
    k = np.arange(n)
    sizes = np.array([h**j / factorial(j) for j in k])
    assert sampled.ninputs == n
    assert_allclose(covariance(sampled), np.outer(sizes, sizes) * h / (k + k[:, None] + 1), 1e-12)


def test_a_stiff_plant_keeps_its_slow_and_its_decayed_modes():
    rates = np.array([1e-3, 40.0, 1e12])
    sampled = cs.sample_with_noise(ct.ss(-np.diag(rates), np.ones((3, 1)), np.eye(3), 0), 2.0)
    sums = rates + rates[:, None]
    assert_allclose(sampled.A.diagonal(), np.exp(-2 * rates), rtol=1e-13)
    assert_allclose(covariance(sampled), -np.expm1(-2 * sums) / sums, rtol=1e-8)
    assert_allclose(covariance(sampled).diagonal(), -np.expm1(-4 * rates) / (2 * rates), 1e-13)


def test_noise_stays_out_of_a_bias_and_of_a_conserved_total():
    flows = np.array([[-1e5, 2, 0], [1e5, -5, 1], [0, 3, -1]])
    A = np.block([[np.zeros((1, 4))], [np.ones((3, 1)), flows]])
    sampled = cs.sample_with_noise(ct.ss(A, [[0], [0], [1], [-1]], np.eye(4), 0), 1.5)
    assert sampled.ninputs == 2
    assert not sampled.B[0].any()
    assert np.abs(sampled.B.sum(axis=0)).max() < 1e-15
    V = np.array([[1.0, 0], [0, 1], [-1, -1]])
    wanted = V @ built_up(flows[:2] @ V, np.array([[0.0], [1]]), 1.5) @ V.T
    assert_allclose(covariance(sampled)[1:, 1:], wanted, rtol=1e-9, atol=1e-16)


def test_a_state_that_noise_barely_tells_from_another_keeps_its_noise():
    # The third state is the difference of two nearly equal ones, in very small units.
    A = np.array([[-1, 0, 0], [0, -1 - 1e-12, 0], [1, -1, -1]])
    sampled = cs.sample_with_noise(ct.ss(A, [[1], [1], [0]], np.eye(3), 0), 1.0)
    limit = built_up(np.eye(3, k=-1) - np.eye(3), np.eye(3, 1), 1.0)[2, 2]
    assert_allclose(covariance(sampled)[2, 2], limit * (A[0, 0] - A[1, 1]) ** 2, rtol=1e-2)


def test_many_steps_at_once():
    rng = np.random.default_rng(1)
    A, Bu, G = rng.standard_normal((3, 3)) - 3 * np.eye(3), np.ones((3, 1)), np.eye(3, 2)
    steps = np.r_[0.0, 0.5, 0.5, 30.0, rng.uniform(0, 3, 6000)]
    F, Bd, L = Sampler(A, Bu, G).at(steps)
    assert np.array_equal(F[0], np.eye(3))
    assert not Bd[0].any()
    assert not L[0].any()
    for k in (1, 2, 3, *range(4, len(steps), 500)):
        assert_allclose(F[k], expm(A * steps[k]), atol=1e-14)
        assert_allclose(Bd[k], np.linalg.solve(A, (F[k] - np.eye(3)) @ Bu), atol=1e-14)
        assert_allclose(L[k] @ L[k].T, built_up(A, G, steps[k]), atol=1e-14)


def test_empty_dimensions():
    assert cs.sample_with_noise(ct.tf(1, [1, 1]), 0.1, 0).ninputs == 0
    assert cs.sample_with_noise(ct.ss([], [], [], 2, 0), 1, control_indices=[0]).D == 2
    assert Sampler(-np.eye(2), np.ones((2, 1)), np.eye(2)).at([]).A.shape == (0, 2, 2)


@pytest.mark.parametrize(
    ("plant", "dt", "error", "words"),
    [
        (ct.ss(-1, 1, 1, 1, outputs="gps"), 0.1, ValueError, "through to gps.*RN"),
        (ct.ss(0.5, 1, 1, 0, 0.1), 0.1, ValueError, "continuous-time"),
        (ct.ss(-1, 1, 1, 0), True, ValueError, "dt must be"),
        (ct.ss(-1, 1, 1, 0), 0, ValueError, "dt must be"),
        (ct.ss(1, 1, 1, 0), 1e3, cs.NoSolutionError, "overflows within a step of 1000"),
    ],
)
def test_refusals(plant, dt, error, words):
    with pytest.raises(error, match=words):
        cs.sample_with_noise(plant, dt)


def test_a_descriptor_system_keeps_its_states():
    # dx/dt = -x + z + w with 0 = -z - x + 2 u, so dx/dt = -2 x + 2 u + w.
    A, B, E = [[-1, 1], [-1, -1]], [[0, 1], [2, 0]], np.diag([1, 0])
    model = cs.dss(A, B, [[0, 1]], 0, E, states=["x", "z"])
    plain = ct.ss(-2, [[2, 1]], -1, [[2, 0]])
    sampled, wanted = (cs.sample_with_noise(s, 0.3, 5, control_indices=[0]) for s in (model, plain))
    assert sampled.state_labels == ["x", "z"]
    y, u = np.random.default_rng(2).standard_normal((2, 8))
    run, x = (cs.kalman_filter(s, y, u, RN=1, control_indices=[0]) for s in (sampled, wanted))
    assert_allclose(run.filtered, [x.filtered[0], 2 * u - x.filtered[0]], atol=1e-12)
