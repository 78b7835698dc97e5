"""Diffuse starts whose first samples say little, against least squares on the stacked record."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import control_singular as cs


def seasonal(period, harmonics):
    """A, and the row of C, of a level with harmonics."""
    angles = 2 * np.pi * np.arange(1, harmonics + 1) / period
    A = block_diag(1, *([[np.cos(w), np.sin(w)], [-np.sin(w), np.cos(w)]] for w in angles))
    return A, np.array([1.0] + [1, 0] * harmonics)


def least_squares(X, V, y):
    """Coefficients, their covariance and the diffuse log-likelihood of y = X b + noise of V."""
    root = np.linalg.cholesky(V)
    X, y = np.linalg.solve(root, X), np.linalg.solve(root, y)
    Q, R = np.linalg.qr(X)
    b, inverse = np.linalg.solve(R, Q.T @ y), np.linalg.inv(R)
    volume = np.log(np.abs(R.diagonal())).sum() + np.log(root.diagonal()).sum()
    return (
        b,
        inverse @ inverse.T,
        -volume - (len(y) * np.log(2 * np.pi) + sum((y - X @ b) ** 2)) / 2,
    )


@pytest.mark.parametrize(
    ("period", "harmonics", "RN"), [(96, 6, 4.0), (200, 10, 1.0), (60, 4, 0.0)]
)
def test_slow_harmonics(period, harmonics, RN):
    (A, c), rng, k = seasonal(period, harmonics), np.random.default_rng(0), np.arange(period + 40)
    X = np.array([c @ np.linalg.matrix_power(A, i) for i in k])
    V = 0.3 * np.minimum.outer(k, k) + RN * np.eye(len(k))
    y = X @ rng.normal(20, 10, len(c)) + np.cumsum(rng.normal(0, 0.3**0.5, len(k)))
    y += RN**0.5 * rng.standard_normal(len(k))
    y[0] = y[5:9] = np.nan
    seen = ~np.isnan(y)
    b, P, loglikelihood = least_squares(X[seen], V[seen][:, seen], y[seen])
    plant = ct.ss(A, np.eye(len(c), 1), [c], 0, 1)
    run = cs.kalman_smoother(plant, y, QN=0.3, RN=RN)
    assert_allclose(run.smoothed[:, 0], b, atol=1e-7)
    assert_allclose(run.P_smoothed[:, :, 0], P, atol=1e-8)
    assert run.loglikelihood == pytest.approx(loglikelihood, abs=1e-7)

    kf = cs.OnlineKalmanFilter(plant, QN=0.3, RN=RN)
    for reading in y:
        estimate = kf.update(reading)
        kf.predict()
    assert_allclose(estimate, run.filtered[:, -1], atol=1e-7)
    assert kf.loglikelihood == pytest.approx(loglikelihood, abs=1e-7)


@pytest.mark.parametrize("spread", [0, 1e-13, 1e-10, 1e-7])
def test_regressors_that_are_collinear_at_first(spread):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 3))
    X[:30] = 1 + spread * X[:30]
    y = X @ [5, -3, 2] + rng.standard_normal(60)
    run = cs.kalman_smoother([ct.ss(np.eye(3), np.zeros((3, 1)), [x], 0, 1) for x in X], y, RN=1)
    b, P, loglikelihood = least_squares(X, np.eye(60), y)
    assert_allclose(run.smoothed.T, np.tile(b, (60, 1)), atol=1e-10)
    assert_allclose(run.P_smoothed[:, :, 10], P, atol=1e-10)
    assert run.loglikelihood == pytest.approx(loglikelihood, abs=1e-9)
    if spread == 1e-7:  # meanwhile, what is reported is the exact limit
        b, P, loglikelihood = least_squares(X[:20], np.eye(20), y[:20])
        assert_allclose(run.filtered[:, 19], b, rtol=1e-6)
        assert_allclose(run.P_predicted[:, :, 20], P, rtol=1e-6)
        assert run.loglikelihoods[:20].sum() == pytest.approx(loglikelihood, abs=1e-6)


@pytest.mark.parametrize("gap", [40, 1200])
def test_leading_gaps_change_the_likelihood_by_the_determinant(gap):
    plant = ct.ss([[1, 0.3], [0, 0.5]], np.eye(2), [1, 1], 0, 1)
    y = np.random.default_rng(0).standard_normal(8)
    late, prompt = (
        cs.kalman_filter(plant, np.append(np.full(count, np.nan), y), RN=1, P0="diffuse")
        for count in (gap, 0)
    )
    assert late.loglikelihood == pytest.approx(prompt.loglikelihood + gap * np.log(2), rel=1e-10)
    assert_allclose(late.filtered[:, -1], prompt.filtered[:, -1], atol=1e-10)


def test_an_unstable_mode_does_not_run_away_while_another_is_barely_seen():
    rng = np.random.default_rng(0)
    A, rows = np.diag([1.5, 1, 1]), rng.standard_normal((130, 2))
    rows[:100] = 1 + 1e-8 * rows[:100]
    systems = [ct.ss(A, [[1, 1], [0, 0], [0, 0]], [[1, 0, 0], [1, *row]], 0, 1) for row in rows]
    x, w = rng.standard_normal((2, 131))
    y = np.array([x[:-1], x[:-1] + rows @ [2, 3]]) + rng.standard_normal((2, 130))
    u = x[1:] - 1.5 * x[:-1] - w[1:]
    exact, wide = (
        cs.kalman_smoother(systems, y, u, RN=1, P0=P0, control_indices=[0]) for P0 in (None, 1e9)
    )
    assert_allclose(exact.smoothed, wide.smoothed, atol=1e-7)


def test_an_integrator_beside_a_slow_pole_starts_diffuse():
    A = np.eye(4) + np.diag([1, 1, 0.05], -1) - np.diag([0.6, 0, 0, 1e-5])
    run = cs.kalman_filter(ct.ss(A, np.eye(4, 1), np.eye(4), 0, 1), np.zeros((4, 2)), RN=1)
    assert np.isinf(run.P_predicted[:, :, 0].diagonal()).tolist() == [False, True, True, True]


@pytest.mark.parametrize("missing", [[], [0], [2, 3, 9]])
@pytest.mark.parametrize("RN", [0.0, 2.0])
def test_a_clear_start_needs_no_rank_decisions(monkeypatch, missing, RN):
    (A, c), rng, k = seasonal(7, 3), np.random.default_rng(1), np.arange(30)
    X = np.array([c @ np.linalg.matrix_power(A, i) for i in k])
    V, y = 0.3 * (1 + np.minimum.outer(k, k)) + RN * np.eye(30), rng.standard_normal(30)
    y[missing] = np.nan
    seen = ~np.isnan(y)
    b, P, loglikelihood = least_squares(X[seen], V[seen][:, seen], y[seen])
    monkeypatch.setattr("control_singular._recursion.forward.singular_step", None)
    run = cs.kalman_smoother(ct.ss(A, np.eye(7, 1), [c], 0, 1), y, QN=0.3, RN=RN)
    assert_allclose(run.smoothed[:, 0], b, atol=1e-12)
    assert_allclose(run.P_smoothed[:, :, 0], P - np.diag(0.3 * np.eye(7)[0]), atol=1e-12)
    assert run.loglikelihood == pytest.approx(loglikelihood, abs=1e-11)


@pytest.mark.parametrize("seed", [2, 26, 32, 83, 285])
def test_a_clear_start_is_the_limit_of_a_wide_prior_in_undetermined_states_too(draw_case, seed):
    start = "partly diffuse" if seed % 2 else "diffuse"
    case = draw_case(seed, "any", start, length=9, varying=seed % 3 == 0, gaps=0.25)
    answer = case.solve()
    run = case.smooth(answer.y)
    assert_allclose(run.predicted, answer.predicted, atol=1e-11)
    assert_allclose(run.filtered, answer.filtered, atol=1e-11)


WAVE = 8 * np.cos(0.3 * np.arange(80)) + np.random.default_rng(0).standard_normal(80)
TYPED = [[0.9553, 0.2955], [-0.2955, 0.9553]]  # a rotation by 0.3, with its poles just inside


def test_an_oscillation_that_nothing_excites_starts_diffuse():
    A = np.block([[np.array(TYPED), np.zeros((2, 1))], [0, 0, 0.5]])
    plant = ct.ss(A, [[0], [0], [1]], [1, 0, 1], 0, 1)
    wanted = cs.kalman_filter(plant, WAVE, QN=0.3, RN=1, P0=[np.inf, np.inf, 0.4])
    assert cs.kalman_filter(plant, WAVE, QN=0.3, RN=1).loglikelihood == pytest.approx(
        wanted.loglikelihood
    )
    known = cs.kalman_filter(plant, WAVE, QN=0.3, RN=1, initial_state=[8, 0, 0])
    assert known.P_predicted[:, :, 0].diagonal() == pytest.approx([0, 0, 0.4])


@pytest.mark.parametrize(
    "options", [{"QN": 1e-6}, {"QN": 0, "P0": 0}, {"QN": 0, "initial_state": 1}]
)
def test_a_prior_that_many_small_innovations_refute(options):
    plant = ct.ss(TYPED, np.eye(2), [1, 0], 0, 1)
    with pytest.warns(cs.AccuracyWarning, match="refute the prior"):
        cs.kalman_filter(plant, WAVE, RN=1, **options)
    # Noise that is merely larger than claimed is not blamed on the prior.
    cs.kalman_filter(plant, WAVE, RN=0.1, **options | {"initial_state": [8, 0]})


@pytest.mark.parametrize("step", [1e-2, 1e-3])
def test_a_slope_against_unix_time(step):
    t = 1.7e9 + step * np.arange(60)
    y = 3 + 0.05 * np.arange(60) + 0.1 * np.random.default_rng(0).standard_normal(60)
    b, P, loglikelihood = least_squares(np.c_[np.ones(60), t - t[0]], 0.01 * np.eye(60), y)
    lines = [ct.ss(np.eye(2), np.eye(2), [1, each], 0, 1) for each in t]
    run, kf = (
        cs.kalman_filter(lines, y, QN=0, RN=0.01),
        cs.OnlineKalmanFilter(lines[0], QN=0, RN=0.01),
    )
    for line, reading in zip(lines, y, strict=True):
        kf.predict()
        kf.set_model(line)
        kf.update(reading)
    # The stamps have four digits beyond the step.
    assert_allclose([run.filtered[1, -1], kf.state[1]], b[1], rtol=1e-3)
    assert_allclose([run.P_filtered[1, 1, -1], kf.P[1, 1]], P[1, 1], rtol=1e-3)
    assert_allclose([run.loglikelihood, kf.loglikelihood], loglikelihood, atol=0.05)


@pytest.mark.parametrize("step", [250, 400])
def test_a_mode_that_overflows_between_readings_is_named_as_the_cause(step):
    plant = ct.ss([[1, 0.3], [0, 0.8]], [[0], [1]], [1, 0], 0)
    with pytest.raises(cs.NoSolutionError, match="grows too much between their readings"):
        cs.kalman_filter(plant, np.ones(5), RN=0.5, timepts=step * np.arange(5.0))


@pytest.mark.parametrize(
    "first", [np.eye(4, k=-1) + np.diag([1, 1e-4, 1e-4, 1e-4]), [[1, 0, 0, 0], [1, 1e-7, 0, 0]]]
)
def test_first_readings_that_are_not_clear(first):
    rng = np.random.default_rng(0)
    X = np.vstack([first, rng.standard_normal((12, 4))]) @ np.linalg.qr(rng.random((4, 4)))[0]
    y = X @ [5e3, -3e3, 2e3, 1e3] + rng.standard_normal(len(X))
    run = cs.kalman_smoother([ct.ss(np.eye(4), np.zeros((4, 1)), [x], 0, 1) for x in X], y, RN=1)
    b, P, loglikelihood = least_squares(X, np.eye(len(X)), y)
    assert_allclose(run.smoothed[:, 0], b, rtol=0, atol=1e-9)
    assert_allclose(run.P_filtered[:, :, -1], P, atol=1e-12)
    assert run.loglikelihood == pytest.approx(loglikelihood, abs=1e-9)


def test_an_exact_prediction_beside_a_diffuse_state():
    plant = ct.ss(np.eye(2), np.eye(2), np.eye(2), 0, 1)
    run = cs.kalman_filter(plant, [[0, 1], [5, 7]], P0=[0, np.inf])
    assert_allclose(run.filtered, [[0, 1], [5, 7]])
    assert run.loglikelihood == pytest.approx(-2.5 - 1.5 * np.log(2 * np.pi))


def test_readings_within_a_start_are_standardized_and_gated():
    plant = ct.ss(np.eye(2), np.eye(2), np.eye(2), 0, 1)
    y = np.array([[0, 2, -1, 50, 1], [np.nan] * 4 + [3]])
    assert np.argwhere(cs.kalman_filter(plant, y, RN=1, gate=5).rejected).tolist() == [[0, 3]]
    y[0, 3] = 0
    run = cs.kalman_filter(plant, y, RN=1)
    assert_allclose(
        run._standardized[0, 1:], (run.innovations[0] / run.P_innovations[0, 0] ** 0.5)[1:]
    )
