"""Innovations against their own covariance: the warnings, the gate, and what a run reports."""

import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import control_singular as cs
from control_singular._recursion import loops

PLANT = ct.ss(
    [[1, 0.2], [0, 0.9]], [[0.02], [0.2]], np.eye(2), 0, 1,
    states=["angle", "rate"], outputs=["compass", "gyro"],
)  # fmt: skip
RN = np.array([0.25, 0.04])


def record(length=300, seed=0, start=0.0):
    rng = np.random.default_rng(seed)
    x = ct.forced_response(PLANT, U=rng.standard_normal(length), X0=[start, 0]).outputs
    return np.array(x) + np.sqrt(RN)[:, None] * rng.standard_normal((2, length))


def batch(y, sys=PLANT, **options):
    return cs.kalman_filter(sys, y, **{"RN": RN, **options})


def online(y, sys=PLANT, **options):
    kf = cs.OnlineKalmanFilter(sys, **{"RN": RN, **options})
    for reading in y.T:
        kf.update(reading)
        kf.predict()
    return kf


def only_warning(function, y, **options):
    with pytest.warns(cs.AccuracyWarning) as caught:
        function(y, **options)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    return str(caught[0].message)


@pytest.mark.parametrize("function", [batch, online])
@pytest.mark.parametrize("scale", [1, 0.1, 100])
def test_a_mistuned_model_draws_no_warning(function, scale):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(record(), QN=scale, RN=scale * RN)
    assert not caught


@pytest.mark.parametrize("function", [batch, online])
@pytest.mark.parametrize(("sensor", "sample"), [(0, 120), (1, 299), (0, 285)])
def test_an_outlier_is_named(function, sensor, sample):
    y = record()
    y[sensor, sample] = -9999
    message = only_warning(function, y)
    assert f"At sample {sample}, {PLANT.output_labels[sensor]} is" in message
    assert "gate=" in message


def test_a_forgotten_sensor_noise_is_named():
    message = only_warning(batch, record()[:1], sys=PLANT[0, :], RN=None)
    assert "takes compass as exact" in message


def test_noise_that_is_far_too_small_is_no_outlier():
    assert "QN or RN is far too small" in only_warning(batch, record(), QN=1e-4, RN=1e-4 * RN)


@pytest.mark.parametrize("function", [batch, online])
def test_a_refuted_prior_is_named(function):
    message = only_warning(function, record(start=80), P0=1)
    assert "At sample 0, compass" in message
    assert "refute the prior" in message


def test_a_filter_that_falls_behind_has_diverged():
    y = record()
    y[0, 150:] += 0.02 * np.arange(150) ** 2
    assert "has diverged" in only_warning(batch, y)


@pytest.mark.parametrize("function", [batch, online])
def test_lost_digits_are_not_called_divergence(function):
    # Two exact sensors of a huge signal give a small one as their difference.
    plant = ct.ss(np.diag([1, 0.5]), np.eye(2), [[1, 0], [1, 1e-4]], 0, 1)
    w = np.random.default_rng(0).standard_normal((2, 40))
    y = np.array(ct.forced_response(plant, U=w, X0=[1e8, 0]).outputs)
    y[0, 5::9] = np.nan
    message = only_warning(function, y, sys=plant, RN=None, initial_state=[1e8, 0], P0=1)
    assert "digit" in message
    assert "diverged" not in message


@pytest.mark.parametrize("function", [batch, online])
def test_a_discarded_initial_state_is_reported(function):
    assert "discarded for angle:" in only_warning(function, record(9), initial_state=[3, 0])
    function(record(9), initial_state=[0, 0.1])
    function(record(9), initial_state=[3, 0], P0=4)


def test_a_sequence_of_models_warns_once():
    systems = [ct.ss(0.5 + k / 200, 1, 1, 0, 1) for k in range(50)]
    options = {"inputs": np.ones(50), "QN": 1, "RN": 1, "control_indices": [0]}
    assert "disturbance_indices" in only_warning(batch, np.ones(50), sys=systems, **options)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("noise", ["regular", "exact", "duplicate", "few"])
def test_rejected_readings_count_as_missing(draw_case, distance, monkeypatch, noise, compiled):
    if compiled:
        pytest.importorskip("numba")
    monkeypatch.setattr(loops, "wants_compiled", lambda *_: compiled)
    case = draw_case(9, noise, "full", length=160, gaps=0, radius=0.7)
    (sys, options), y = case.arguments(), case.simulate().round(6)
    bad = np.zeros(y.shape, bool)
    bad[0, [2, 130]] = bad[-1, 131] = True
    gated = cs.kalman_smoother(sys, np.where(bad, 1e4, y), case.u, gate=7, **options)
    clean = cs.kalman_smoother(sys, np.where(bad, np.nan, y), case.u, **options)
    assert_array_equal(gated.rejected, bad)
    assert distance(gated, clean) < 1e-6
    assert_array_equal(np.isnan(gated.innovations), bad)
    assert gated.loglikelihood == pytest.approx(clean.loglikelihood, rel=1e-7)

    kf = cs.OnlineKalmanFilter(sys, gate=7, **options)
    for k in range(6):
        estimate = kf.update(np.where(bad, 1e4, y)[:, k], case.u[:, k])
        assert_array_equal(kf.rejected, bad[:, k])
        assert_allclose(estimate, clean.filtered[:, k], atol=1e-6)
        kf.predict()


@pytest.mark.parametrize("function", [batch, online])
def test_a_gate_that_shuts_a_sensor_out_is_reported(function):
    y = record()
    y[0, 200:] += 500
    assert "From sample 200 on, the gate rejects" in only_warning(function, y, gate=5)


@pytest.mark.parametrize("start", ["full", "diffuse"])
def test_innovations_have_their_covariance_and_density(draw_case, start):
    case = draw_case(4, "regular", start, length=12, varying=True)
    run = case.smooth(case.simulate())
    assert len(run.output_labels) > 1
    assert np.isinf(run.P_innovations[:, :, 0]).any() == (start == "diffuse")
    for k in range(0 if start == "full" else 6, 12):
        V = case.C[k] @ run.P_predicted[:, :, k] @ case.C[k].T + case.D[k] @ case.D[k].T
        assert_allclose(run.P_innovations[:, :, k], V, atol=1e-10)
        seen = ~case.missing[:, k]
        if seen.any():
            V, v = V[seen][:, seen], run.innovations[seen, k]
            assert run.loglikelihoods[k] == pytest.approx(multivariate_normal.logpdf(v, cov=V))
            assert_allclose(run._standardized[seen, k], np.linalg.solve(np.linalg.cholesky(V), v))


def test_innovations_that_grow_evenly_from_the_start():
    y = 0.5 * np.arange(200) + np.random.default_rng(0).standard_normal(200)
    with pytest.warns(cs.AccuracyWarning, match="has diverged"):
        cs.kalman_filter(ct.ss(1, 0, 1, 0, 1), y, RN=1)
