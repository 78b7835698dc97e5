"""Smoothed outputs and disturbances, draws of whole paths, and the fixed lag."""

import pickle
from dataclasses import replace

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import control_singular as cs

SEEDS = range(14)
CART = ct.ss([[0, 1], [0, -0.3]], [[0, 0], [1, 1]], np.eye(2), [[0, 0], [0.5, 0]])


class Basis(np.random.Generator):
    """Draws rows of the identity, so that a sum of squares over the draws is a covariance."""

    def __init__(self):
        super().__init__(np.random.PCG64(0))
        self.taken = 0

    def standard_normal(self, shape):
        self.taken += shape[0]
        assert self.taken <= shape[1]
        return np.eye(*shape, self.taken - shape[0])


def with_noise_as_states(case):
    """The case with the last sample's w and y as further states, and one more sample."""
    (length, n, q), m = case.B.shape, len(case.missing)

    def longer(*parts, columns=0):
        stack = np.pad(np.concatenate(parts, 1), ((0, 0), (0, 0), (0, columns)))
        return np.concatenate([stack, stack[-1:]])

    return replace(
        case,
        A=longer(case.A, np.zeros((length, q, n)), case.C, columns=q + m),
        B=longer(case.B, np.tile(np.eye(q), (length, 1, 1)), case.D),
        Bu=longer(case.Bu, np.zeros((length, q, 1)), case.Du),
        C=longer(case.C, columns=q + m),
        D=longer(case.D),
        Du=longer(case.Du),
        mean=np.pad(case.mean, (0, q + m)),
        root=np.pad(case.root, ((0, q + m), (0, 0))),
        diffuse=np.pad(case.diffuse, (0, q + m)),
        u=np.pad(case.u, ((0, 0), (0, 1))),
        missing=np.pad(case.missing, ((0, 0), (0, 1)), constant_values=True),
    )


def assert_same_where_determined(x, P, x_true, P_true):
    known = np.isfinite(np.einsum("iit->it", P_true))
    assert_array_equal(np.isfinite(np.einsum("iit->it", P)), known)
    assert_allclose(x[known], x_true[known], rtol=1e-8, atol=1e-8)
    both = known & known[:, None]
    assert_allclose(P[both], P_true[both], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_outputs_and_disturbances_against_conditioning_the_record(draw_case, seed):
    case = draw_case(seed, length=6, gaps=0.3, varying=seed % 3 == 0)
    answer, (_, n, q) = with_noise_as_states(case).solve(), case.B.shape
    run = case.smooth(answer.y[:, :-1])
    for name, rows in (("disturbances", slice(n, n + q)), ("outputs", slice(n + q, None))):
        found = getattr(run, f"smoothed_{name}"), getattr(run, f"P_smoothed_{name}")
        true = answer.smoothed[rows, 1:], answer.P_smoothed[rows, rows, 1:]
        assert_same_where_determined(*found, *true)


def test_outputs_leave_out_the_sensor_noise_and_follow_a_varying_model():
    rng = np.random.default_rng(0)
    C, Du, u = rng.standard_normal((40, 2, 3)), rng.standard_normal((40, 2)), rng.random(40)
    plants = [
        ct.ss(0.9 * np.eye(3), np.eye(3), c, np.outer(d, [1, 0, 0]), 1)
        for c, d in zip(C, Du, strict=True)
    ]
    y = np.where(rng.random((2, 40)) < 0.2, np.nan, rng.standard_normal((2, 40)))
    run = cs.kalman_smoother(plants, y, u, RN=2, control_indices=[0])
    assert_allclose(run.smoothed_outputs, np.einsum("tij,jt->it", C, run.smoothed) + Du.T * u)
    assert_allclose(run.P_smoothed_outputs, np.einsum("tij,jkt,tlk->ilt", C, run.P_smoothed, C))
    assert cs.kalman_filter(plants[0], y, u, RN=2, control_indices=[0]).smoothed_outputs is None


def test_an_output_is_determined_where_the_states_are_not():
    twins = ct.ss(np.eye(2), np.eye(2), [1, 1], 0, 1)
    run = cs.kalman_smoother(twins, [1, np.nan, 3])
    assert np.isinf(run.P_smoothed).all()
    assert_allclose(run.smoothed_outputs, [[1, 2, 3]])
    assert_allclose(run.P_smoothed_outputs[0, 0], [0, 1, 0], atol=1e-14)
    with pytest.warns(cs.AccuracyWarning, match=r"does not determine x\[0\], x\[1\]"):
        total = run.draw(50, Basis()).sum(axis=1)
    assert_allclose(((total - [1, 2, 3]) ** 2).sum(axis=0), [0, 1, 0], atol=1e-14)


def test_correlated_noise_and_dropped_rows():
    level, noise = ct.ss(0.8, 1, 1, 0, 1), {"QN": 2, "RN": 3, "NN": 1.5, "P0": 1}
    y = np.random.default_rng(0).standard_normal(12)
    y[[4, 5]], seen = np.nan, np.delete(np.arange(12), [4, 5])
    # The record in terms of [x0, w, v], and their covariance.
    k = np.arange(12)
    spread = np.hstack([0.8 ** k[:, None], np.tril(0.8 ** (k[:, None] - k - 1.0), -1), np.eye(12)])
    V = block_diag(1, np.kron([[2, 1.5], [1.5, 3]], np.eye(12)))
    gain = np.linalg.solve(spread[seen] @ V @ spread[seen].T, spread[seen] @ V).T
    w, v = np.split((gain @ y[seen])[1:], 2)
    run = cs.kalman_smoother(level, pd.Series(y[seen]), timepts=seen, **noise)
    assert_allclose(run.smoothed_disturbances[0], w[seen])
    assert_allclose(run.smoothed_outputs[0], (y - v)[seen])
    left = (V - gain @ spread[seen] @ V).diagonal()[1:13]
    assert_allclose(run.P_smoothed_disturbances[0, 0], left[seen])
    assert run.draw(3).shape == (3, 1, 10)
    assert run.L.shape == (1, 1, 10)


def test_a_continuous_disturbance_is_its_mean_over_each_step():
    times, y = [0, 0.5, 2.5, 2.5, 3], [1, 2, np.nan, 0, np.nan]
    run = cs.kalman_smoother(ct.ss(0, 2, 1, 0), y, timepts=times, QN=3)
    assert_allclose(run.smoothed_disturbances[0], [1, -0.5, 0, 0, 0], atol=1e-12)
    assert_allclose(run.P_smoothed_disturbances[0, 0], [0, 0, np.inf, 6, np.inf], atol=1e-12)
    assert_allclose(run.smoothed_outputs[0], [1, 2, 0, 0, 0], atol=1e-12)


@pytest.mark.parametrize("dt", [0, 1])
def test_descriptor_system(dt):
    A, B = [[-0.5, 1], [1, -2]], [[1, 1], [1, 0]]
    plant = cs.dss(A, B, [[1, 3]], [[2, 0]], np.diag([1.0, 0]), dt=dt)
    y, u = np.random.default_rng(0).standard_normal((2, 9))
    options = {"RN": 1, "control_indices": [0], "timepts": np.arange(9.0)}
    run = cs.kalman_smoother(plant, y, u, **options)
    assert_allclose(run.smoothed_outputs[0], [1, 3] @ run.smoothed + 2 * u)
    assert_allclose(run.P_smoothed_outputs[0, 0], [1, 3] @ ([1, 3] @ run.P_smoothed))
    errors = run.draw(60, Basis()) - run.smoothed
    assert_allclose(np.einsum("dit,djt->ijt", errors, errors), run.P_smoothed, atol=1e-12)
    assert_allclose(
        run.filtered - run.predicted, run.L_filtered[:, 0] * run.innovations, atol=1e-12
    )
    if dt:
        with pytest.raises(ValueError, match="Make each signal that you want a state"):
            _ = run.smoothed_disturbances


@pytest.mark.parametrize("seed", SEEDS)
def test_draws_have_the_joint_covariance(draw_case, seed):
    start = ["full", "singular", "diffuse"][seed % 3]
    case = draw_case(seed, "any", start, length=70, gaps=0.1 * (seed % 2), radius=0.6)
    run = case.smooth(case.simulate())
    if np.isinf(run.P_smoothed).any():
        with pytest.warns(cs.AccuracyWarning, match="does not determine"):
            run.draw(1)
        return
    errors = run.draw(1500, Basis()) - run.smoothed
    assert_allclose(np.einsum("dit,djt->ijt", errors, errors), run.P_smoothed, atol=1e-8)
    # What ties one sample to the next is the disturbance.
    pushes, B = errors[..., 1:] - case.A[0] @ errors[..., :-1], case.B[0]
    wanted = np.einsum("ij,jkt,lk->ilt", B, run.P_smoothed_disturbances[..., :-1], B)
    assert_allclose(np.einsum("dit,djt->ijt", pushes, pushes), wanted, atol=1e-8)


def test_draws_are_seeded_and_need_no_smoother():
    level, y = ct.ss(1, 1, 1, 0, 1), [1, np.nan, 3, 2]
    smoothed, filtered = cs.kalman_smoother(level, y, RN=1), cs.kalman_filter(level, y, RN=1)
    assert_array_equal(smoothed.draw(4, rng=5), filtered.draw(4, np.random.default_rng(5)))
    assert_array_equal(pickle.loads(pickle.dumps(smoothed)).draw(4, 5), smoothed.draw(4, 5))
    with pytest.raises(ValueError, match="count"):
        smoothed.draw(0)
    with pytest.raises(MemoryError, match="in batches"):
        smoothed.draw(10**14)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fixed_lag_is_the_smoother_of_the_readings_so_far(draw_case, seed):
    case, lag = draw_case(seed, length=7, varying=seed % 3 == 0), seed % 4
    (plants, options), y = case.arguments(), case.simulate()
    varying = isinstance(plants, list)
    kf = cs.OnlineKalmanFilter(plants[0] if varying else plants, lag=lag, **options)

    def compare(k, unread):
        if k < lag:
            assert np.isnan([kf.lagged_state, *kf.P_lagged]).all()
            return
        run = case.smooth(np.where(np.arange(7) < unread, y, np.nan))
        true = run.smoothed[:, [k - lag]], run.P_smoothed[:, :, [k - lag]]
        assert_same_where_determined(kf.lagged_state[:, None], kf.P_lagged[..., None], *true)

    for k in range(7):
        if varying:
            kf.set_model(plants[k])
        compare(k, unread=k)
        kf.update(y[:, k], case.u[:, k])
        compare(k, unread=k + 1)
        kf.predict()


@pytest.mark.parametrize("even", [False, True])
def test_a_fixed_lag_with_timestamps_inputs_and_a_gate(even):
    rng = np.random.default_rng(0)
    times = np.arange(90) / 2 if even else np.cumsum(rng.uniform(0.1, 1, 90))
    y, u = rng.standard_normal((2, 90)), rng.standard_normal(90)
    y[0, 86] = 500
    options = {"RN": 1, "control_indices": [0], "gate": 8}
    run = cs.kalman_smoother(CART, y, u, timepts=times, **options)
    kf = cs.OnlineKalmanFilter(CART, lag=6, **options)
    for k in range(90):
        if k:
            kf.predict(u[k - 1], dt=times[k] - times[k - 1])
        kf.update(y[:, k] - [0, 0.5 * u[k]], 0.0)  # the input is chosen afterwards
    assert_allclose(kf.lagged_state, run.smoothed[:, -7])
    assert_allclose(kf.P_lagged, run.P_smoothed[:, :, -7])
    assert kf.loglikelihood == pytest.approx(run.loglikelihood)


@pytest.mark.parametrize("lag", [-1, 1.5, "2"])
def test_the_lag_is_a_count(lag):
    with pytest.raises((ValueError, TypeError), match="lag"):
        cs.OnlineKalmanFilter(CART, control_indices=[0], lag=lag)


@pytest.mark.parametrize("estimate", ["predicted", "filtered", "smoothed"])
@pytest.mark.parametrize("H", [0, 0.5])
def test_plot_of_the_readings(estimate, H):
    y = np.array([1, 2, np.nan, -9999, 3, 2])
    level = ct.ss(1, 1, 2, H, 1, outputs="gauge", states="level")
    run = cs.kalman_smoother(level, y, RN=1, P0=1, gate=5)
    plot = run.plot("level", outputs=True, estimate=estimate)
    assert [axis.get_ylabel() for axis in plot.axes[:, 0]] == ["gauge", "level"]
    line, readings, rejected = (each.get_ydata() for each in plot.lines[0, 0])
    assert_array_equal(readings, np.where(y < 0, np.nan, y))
    assert rejected[3] == plot.axes[0, 0].get_ylim()[0] > -20
    # At its last sample, the filter knows what the smoother does.
    value, variance = run.smoothed_outputs[0, -1], run.P_smoothed_outputs[0, 0, -1]
    if estimate == "predicted":
        value, variance = 2 * run.predicted[0, -1], run.P_innovations[0, 0, -1]
    band = plot.axes[0, 0].collections[0].get_paths()[0].vertices
    assert line[-1] == pytest.approx(value)
    assert band[band[:, 0] == 5, 1].max() == pytest.approx(value + 1.959964 * variance**0.5)
    assert run.plot(outputs="gauge").axes.shape == (1, 1)


def test_a_hidden_diffuse_mode_does_not_swamp_the_draws():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    plant = ct.ss(turn.T @ [[0.9, 0], [1, 0.1]] @ turn, np.eye(2), turn[:1], 0, 1)
    run = cs.kalman_smoother(plant, np.ones(30), RN=1, P0="diffuse")
    with pytest.warns(cs.AccuracyWarning, match="does not determine"):
        errors = turn[0] @ run.draw(200, Basis()) - run.smoothed_outputs
    assert_allclose((errors**2).sum(axis=0), run.P_smoothed_outputs[0, 0])
