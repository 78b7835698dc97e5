"""The family of optimal gains: Johansson and Robertsson (2000), Theorem 2."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs


def test_every_stable_member_has_the_same_covariance(family, timebase, singular_plant):
    plant = singular_plant(family, timebase, 0)
    (A, B, C, D), kf = ct.ssdata(plant), cs.reduced_kalman(plant)
    V = kf.free_directions
    if kf.L is None:
        assert V is None
        return
    S = D @ D.T + timebase * C @ kf.P @ C.T
    assert V.shape == (3, 3 - np.linalg.matrix_rank(S, 1e-9))
    assert_allclose(V.T @ V, np.eye(V.shape[1]), atol=1e-14)
    assert_allclose(S @ V, 0, atol=1e-10)
    L = kf.L + 0.003 * np.random.default_rng(1).standard_normal((5, V.shape[1])) @ V.T
    noise = (B - L @ D) @ (B - L @ D).T
    achieved = (ct.dlyap if timebase else ct.lyap)(A - L @ C, (noise + noise.T) / 2)
    assert_allclose(achieved, kf.P, atol=1e-8 * max(1, np.abs(kf.P).max()))


@pytest.mark.parametrize("kind", ["ordinary", "descriptor", "unknown input"])
def test_a_copy_in_other_units(kind):
    units = np.array([[1e-9], [1e3], [1e7]])
    C, D = units * [[1, 0], [0, 1], [0, 1]], units * [[0, 1, 0], [0, 0, 1], [0, 0, 1]]
    plant = ct.ss([[0.5, 1], [0, 0.8]], [[0, 0, 0], [1, 0, 0]], C, D, 1)
    if kind == "unknown input":
        kf = cs.unknown_input_kalman(plant, unknown_indices=[1])
    else:
        kf = cs.reduced_kalman(cs.dss(plant) if kind == "descriptor" else plant)
    assert_allclose(kf.free_directions[:, 0], np.array([0, 1, -1e-4]) / np.hypot(1, 1e-4))
    assert_allclose(cs.KalmanFilter(kf).free_directions, kf.free_directions)
