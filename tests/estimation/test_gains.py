"""The gains over time: Ferrante, Picci and Pinzoni (2002), (2.8) to (2.10)."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs

SEEDS = range(24)


def applied(gains, vectors):
    return np.einsum("ijt,jt->it", gains, np.nan_to_num(vectors))


@pytest.mark.parametrize("seed", SEEDS)
def test_identities(draw_case, seed):
    case = draw_case(seed, length=60, gaps=0.15 * (seed % 2), varying=seed % 3 == 0, radius=0.8)
    run = case.smooth(case.simulate())
    for gains in run.L, run.L_filtered:
        assert gains.shape == (len(run.filtered), *run.innovations.shape)
        assert not gains[:, case.missing].any()
    known = np.isfinite(run.P_predicted).all(axis=(0, 1))
    step = applied(run.L_filtered, run.innovations)
    assert_allclose((run.filtered - run.predicted)[:, known], step[:, known], atol=1e-8)
    ahead = np.einsum("tij,jt->it", case.A, run.predicted) + case.Bu[..., 0].T * case.u
    ahead += applied(run.L, run.innovations)
    assert_allclose(ahead[:, :-1][:, known[:-1]], run.predicted[:, 1:][:, known[:-1]], atol=1e-8)
    for k in np.flatnonzero(known):
        read, P, S = ~case.missing[:, k], run.P_predicted[:, :, k], run.P_innovations[:, :, k]
        A, B, C, D = case.A[k], case.B[k], case.C[k, read], case.D[k, read]
        assert_allclose(run.L[:, :, k] @ S[:, read], A @ P @ C.T + B @ D.T, atol=1e-8)
        assert_allclose(run.L_filtered[:, :, k] @ S[:, read], P @ C.T, atol=1e-8)


@pytest.mark.parametrize("in_one_piece", [False, True])
def test_a_diffuse_start_has_the_limit_of_the_gains(monkeypatch, in_one_piece):
    if not in_one_piece:
        monkeypatch.setattr("control_singular._recursion.forward.solve_start", lambda *_: None)
    A = np.eye(4) + np.eye(4, k=1) / 2
    plant = ct.ss(A, np.eye(4), [[1, 0, 0, 0], [2, 0, 0, 0]], 0, 1)
    y = np.random.default_rng(0).standard_normal((2, 8))
    y[0, 1] = np.nan
    run, wide = (cs.kalman_filter(plant, y, RN=[1, 3], P0=P0) for P0 in ("diffuse", 1e12))
    assert_allclose(run.L, wide.L, atol=1e-7)
    assert_allclose(run.L_filtered, wide.L_filtered, atol=1e-7)
    assert_allclose(
        run.filtered - run.predicted, applied(run.L_filtered, run.innovations), atol=1e-12
    )


def test_the_gain_tends_to_that_of_dlqe():
    rng = np.random.default_rng(0)
    A, G, C = rng.standard_normal((3, 3)) / 2, rng.standard_normal((3, 2)), np.eye(2, 3)
    plant, y = ct.ss(A, G, C, 0, 1), rng.standard_normal((2, 200))
    L, P, _ = ct.dlqe(A, G, C, np.eye(2), np.eye(2))
    run, kf = cs.kalman_filter(plant, y, RN=1), cs.OnlineKalmanFilter(plant, RN=1)
    assert not kf.L.any()
    for reading in y.T:
        kf.update(reading)
        kf.predict()
    for found, present in (run.L[..., -1], run.L_filtered[..., -1]), (kf.L, kf.L_filtered):
        assert_allclose(found, L, atol=1e-10)
        assert_allclose(present @ (C @ P @ C.T + np.eye(2)), P @ C.T, atol=1e-10)


@pytest.mark.parametrize("noise", ["regular", "exact", "duplicate", "correlated"])
def test_the_online_gains_are_those_of_the_record(draw_case, noise):
    case = draw_case(11, noise, "full", length=8, gaps=0.3)
    (plant, options), y = case.arguments(), case.simulate()
    run, kf = case.smooth(y), cs.OnlineKalmanFilter(plant, **options)
    for k in range(8):
        kf.update(y[:, k], case.u[:, k])
        assert_allclose(kf.L_filtered, run.L_filtered[..., k], atol=1e-9)
        kf.predict()
        assert_allclose(kf.L, run.L[..., k], atol=1e-9)


def test_a_continuous_plant_has_the_gain_of_its_step_and_none_for_a_rejected_reading():
    plant, y = ct.ss(-1, 1, [[1], [1]], 0), [[0.5, 1], [99, 1]]
    run = cs.kalman_filter(plant, y, timepts=[0, 0.3], QN=2, RN=1, gate=5)
    kf = cs.OnlineKalmanFilter(plant, QN=2, RN=1, gate=5)
    kf.update([0.5, 99])
    assert_allclose(kf.L, [[0.5, 0]])
    kf.predict(dt=0.3)
    assert_allclose([kf.L, run.L[..., 0]], [[[0.5 * np.exp(-0.3), 0]]] * 2)


def test_a_sensor_that_is_wired_twice_shares_its_gain():
    run = cs.kalman_filter(ct.ss(0.5, 1, [[1], [1]], 0, 1), [[1, 2, 3], [1, np.nan, 3]])
    assert_allclose(run.L_filtered[0], [[0.5, 1, 0.5], [0.5, 0, 0.5]])
