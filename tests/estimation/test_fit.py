"""Noise levels by maximum likelihood."""

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import control_singular as cs

RNG = np.random.default_rng(3)
LAG = ct.ss(0.8, 1, 1, 0, 1, inputs="push", outputs="gauge")
Y = ct.forced_response(LAG, U=2 * RNG.standard_normal(60)).y[0] + 1.5 * RNG.standard_normal(60)
Y[[5, 30, 31]] = np.nan
WALK = ct.ss(1, 1, 1, 0, 1)


def brute_force(kernel, y):
    """The variances and likelihood of y = signal + white noise, from its joint density."""
    seen = np.isfinite(y)

    def cost(logs):
        covariance = np.exp(logs[0]) * kernel + np.exp(logs[1]) * np.eye(len(y))
        return -multivariate_normal.logpdf(y[seen], cov=covariance[np.ix_(seen, seen)])

    best = minimize(cost, [0, 0], tol=1e-7)
    return np.exp(best.x), -best.fun


BEST, LIKELIHOOD = brute_force(0.8 ** np.abs(np.subtract.outer(*[np.arange(60)] * 2)) / 0.36, Y)


def variances(fit):
    return np.r_[fit.QN.diagonal(), fit.RN.diagonal()]


@pytest.mark.parametrize(
    ("start", "unit"), [((1, 1), 1), ((1e-9, 1e6), 1), ((1e8, 1e-8), 1), ((1, 1), 1e-9)]
)
def test_the_maximum_from_any_start_and_in_any_unit(start, unit):
    fit = cs.fit_noise(LAG, unit * Y, QN=start[0], RN=start[1])
    assert fit.converged
    assert_allclose(variances(fit), unit**2 * BEST, rtol=1e-3)
    assert fit.loglikelihood == pytest.approx(LIKELIHOOD - 57 * np.log(unit), abs=1e-6)


def test_a_continuous_plant_at_uneven_times():
    time = np.cumsum(np.random.default_rng(1).uniform(0.2, 2, 60))
    wanted, _ = brute_force(np.exp(-0.3 * np.abs(np.subtract.outer(time, time))) / 0.6, Y)
    fit = cs.fit_noise(ct.ss(-0.3, 1, 1, 0), pd.Series(Y, time), QN=1, RN=1)
    assert_allclose(variances(fit), wanted, rtol=1e-3)


def test_a_descriptor_system():
    model = cs.dss([[0.8, 0], [2, -1]], [[1], [0]], [[0, 0.5]], 0, np.diag([1, 0]), 1)
    assert_allclose(variances(cs.fit_noise(model, Y, QN=1, RN=1)), BEST, rtol=1e-3)


def test_exact_sensors_in_far_apart_units_have_a_closed_form():
    steps = np.random.default_rng(0).standard_normal((2, 30)) * [[1e-7], [1e5]]
    plant = ct.ss(np.eye(2), np.eye(2), [[1, 0], [0, 1], [0, 2]], 0, 1)
    fit = cs.fit_noise(plant, plant.C @ steps.cumsum(axis=1), QN=1, RN=0)
    wanted = np.mean(steps[:, 1:] ** 2, axis=1)
    assert_allclose(fit.QN, np.diag(wanted), rtol=1e-4)
    assert_allclose(fit.QN_stderr, wanted * np.sqrt(2 / 29), rtol=1e-3)
    assert not fit.RN.any()
    assert not fit.RN_stderr.any()


@pytest.mark.parametrize("fixed", ["RN", ["gauge"], "RN[0]"])
def test_a_fixed_variance_stays(fixed):
    fit = cs.fit_noise(LAG, Y, QN=100, RN=BEST[1], fixed=fixed)
    assert fit.RN[0, 0] == BEST[1]
    assert_allclose(fit.QN, BEST[0], rtol=1e-3)
    assert "held" in repr(fit)


def test_correlations_stay():
    y = np.random.default_rng(0).standard_normal((2, 30)) * [[1], [50]]
    RN = cs.fit_noise(ct.ss(0, 1, [[0], [0]], 0, 1), y, QN=0, RN=[[4, 1], [1, 1]]).RN
    assert RN[0, 1] / np.sqrt(RN[0, 0] * RN[1, 1]) == pytest.approx(0.5)
    assert_allclose(np.diag(np.linalg.solve(RN, y @ y.T / 30)), 1, rtol=1e-3)


def test_a_variance_that_goes_to_zero():
    y = np.resize([1.0, -1.0], 30)
    with pytest.warns(cs.AccuracyWarning, match=r"takes QN of u\[0\] to zero"):
        fit = cs.fit_noise(WALK, y, QN=1, RN=1)
    assert fit.converged
    assert_allclose(variances(fit), [0, y.var(ddof=1)], rtol=1e-4)


def test_a_local_maximum_at_zero_is_left():
    y = np.array([8.0, 4, 7, 3, 0, 2, 9, 9])
    fit = cs.fit_noise(WALK, y, QN=1e-6, RN=1)
    edge = cs.kalman_filter(WALK, y, QN=0, RN=y.var(ddof=1)).loglikelihood
    assert cs.kalman_filter(WALK, y, QN=0.01, RN=y.var(ddof=1)).loglikelihood < edge
    assert fit.loglikelihood > edge + 0.1


def test_sensors_that_agree_exactly_become_exact():
    y = np.random.default_rng(0).standard_normal(20).cumsum()
    with pytest.warns(cs.AccuracyWarning, match=r"RN of y\[0\], RN of y\[1\] to zero"):
        fit = cs.fit_noise(ct.ss(1, 1, [[1], [1]], 0, 1), [y, y], QN=1, RN=1)
    assert_allclose(variances(fit), [np.mean(np.diff(y) ** 2), 0, 0], rtol=1e-4)


@pytest.mark.parametrize("slope", [0, 0.1])
def test_a_record_without_any_noise(slope):
    trend = ct.ss([[1, 1], [0, 1]], [[0], [1]], [1, 0], 0, 1)
    with pytest.warns(cs.AccuracyWarning, match="to zero"):
        assert not variances(cs.fit_noise(trend, slope * np.arange(20), QN=1, RN=1)).any()


def test_variances_that_cannot_be_told_apart():
    with pytest.warns(cs.AccuracyWarning, match=r"cannot tell QN of u\[0\], QN of u\[1\] apart"):
        fit = cs.fit_noise(ct.ss(0.8, [[1, 2]], 1, 0, 1), Y, QN=1, RN=1)
    assert fit.QN.diagonal() @ [1, 4] == pytest.approx(BEST[0], rel=1e-3)
    assert np.isinf(fit.QN_stderr).all()
    assert_allclose(fit.RN_stderr, cs.fit_noise(LAG, Y, QN=1, RN=1).RN_stderr, rtol=1e-2)


def test_two_like_sensors_of_an_unknown_input_show_only_their_sum():
    y = np.random.default_rng(0).standard_normal((2, 15))
    plant = ct.ss(0.5, 1, [[1], [1]], 0, 1)
    with pytest.warns(cs.AccuracyWarning, match=r"cannot tell RN of y\[0\], RN of y\[1\] apart"):
        fit = cs.fit_noise(plant, y, QN=0, RN=1, unknown_indices=[0])
    assert np.trace(fit.RN) == pytest.approx(np.mean((y[0] - y[1]) ** 2), rel=1e-3)


def test_a_variance_that_no_sensor_feels():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    plant = ct.ss(turn @ np.diag([0.8, 0.5]) @ turn.T, turn, turn.T[0], 0, 1)
    with pytest.warns(cs.AccuracyWarning, match=r"do not depend on QN of u\[1\]"):
        fit = cs.fit_noise(plant, Y, QN=[1, 7], RN=1)
    assert_allclose(variances(fit), [BEST[0], 7, BEST[1]], rtol=1e-3)


def test_failure_to_converge_and_progress(capsys):
    with pytest.warns(cs.AccuracyWarning, match="did not converge in 1 step"):
        assert not cs.fit_noise(LAG, Y, QN=1e-9, RN=1, max_iterations=1, progress=True).converged
    assert "step 1, log-likelihood" in capsys.readouterr().err
    shares = []
    cs.fit_noise(LAG, Y, QN=1, RN=1, progress=shares.append)
    assert len(shares) > 2
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"QN": 0, "fixed": "RN"}, "nothing to fit"),
        ({"QN": -1}, "QN must be positive"),
        ({"RN": np.ones(60)}, "RN must be a scalar"),
        ({"fixed": "tacho"}, "no signal is named 'tacho'"),
        ({"fixed": [0]}, "fixed must name"),
        ({"outputs": Y * np.nan}, "no reading"),
        ({"outputs": Y[:, None].tolist()}, "transposed"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        cs.fit_noise(**{"sys": LAG, "outputs": Y, "QN": 1, "RN": 1, **options})


def test_more_exact_sensors_than_noises_with_gaps():
    rng = np.random.default_rng(3)
    A, G, C = (rng.standard_normal(shape) for shape in ((3, 3), (3, 2), (3, 3)))
    plant = ct.ss(A / 3, G, C, 0, 1)
    y = np.array(ct.forced_response(plant, U=rng.standard_normal((2, 30))).y)
    y[rng.random(y.shape) < 0.2] = np.nan
    fit = cs.fit_noise(plant, y, QN=[1e3, 1e-3], RN=0)
    for factors in ([1.02, 1], [0.98, 1], [1, 1.02], [1, 0.98]):
        assert cs.kalman_filter(plant, y, QN=fit.QN * factors).loglikelihood < fit.loglikelihood


@pytest.mark.parametrize("length", [60, 700])
def test_a_large_offset_does_not_change_the_fit(length):
    steps, errors = np.random.default_rng(0).standard_normal((2, length))
    y = 1e9 + 1e-2 * (steps.cumsum() + errors)
    fit, wanted = (cs.fit_noise(WALK, record, QN=1, RN=1) for record in (y, y - 1e9))
    assert_allclose(variances(fit), variances(wanted), rtol=1e-2)


def test_an_offset_that_leaves_too_few_digits():
    steps, errors = np.random.default_rng(0).standard_normal((2, 700))
    with pytest.warns(cs.AccuracyWarning, match="Subtract their offset"):
        cs.fit_noise(WALK, 1e13 + steps.cumsum() + errors, QN=1, RN=1)


def test_data_that_start_far_from_the_prior():
    y = Y + 60 * 0.8 ** np.arange(60)
    wanted = cs.fit_noise(LAG, y, QN=1, RN=1, P0="diffuse")
    with pytest.warns(cs.AccuracyWarning, match='has used P0="diffuse"'):
        fit = cs.fit_noise(LAG, y, QN=1, RN=1)
    assert_allclose(variances(fit), variances(wanted), rtol=1e-3)
    assert fit.loglikelihood == pytest.approx(wanted.loglikelihood)
    with pytest.warns(cs.AccuracyWarning, match="bent to explain"):
        bent = cs.fit_noise(LAG, y, QN=1, RN=BEST[1], fixed="RN", P0="stationary")
    assert bent.QN > 3 * wanted.QN
    assert_allclose(variances(cs.fit_noise(LAG, y, QN=1, RN=1, initial_state=60)), BEST, rtol=1e-3)


def test_several_records_are_one_with_a_long_gap_between():
    wanted = cs.fit_noise(LAG, np.r_[Y[:25], np.full(100, np.nan), Y[25:]], QN=1, RN=1)
    tables = [pd.DataFrame({"gauge": part}) for part in (Y[:25], Y[25:])]
    for records in (tables, [Y[:25], Y[25:]], (Y[None, :25], {"gauge": Y[25:]})):
        fit = cs.fit_noise(LAG, records, QN=1, RN=1)
        assert_allclose(variances(fit), variances(wanted), rtol=1e-3)
        assert fit.loglikelihood == pytest.approx(wanted.loglikelihood)
    with pytest.raises(ValueError, match="Record 1: outputs has no signal named gauge"):
        cs.fit_noise(LAG, [tables[0], tables[1].add_suffix("s")], QN=1, RN=1)
    with pytest.raises(TypeError, match="list of records"):
        cs.kalman_filter(LAG, tables, RN=1)


def test_a_known_variance_for_each_row():
    both = ct.ss(0.8, 1, [[1], [1]], 0, 1, outputs=["gauge", "probe"])
    rng = np.random.default_rng(0)
    given = np.where(np.isnan(Y), np.nan, rng.uniform(1, 4, 60))
    y, RN = np.array([Y, Y + 3 * rng.standard_normal(60)]), {"probe": 1, "gauge": given}
    fit = cs.fit_noise(both, y, QN=1, RN=RN, fixed="gauge")
    assert_allclose(fit.RN[~np.isnan(Y), 0, 0], given[~np.isnan(Y)])
    assert cs.kalman_filter(both, y, QN=fit.QN, RN=fit.RN).loglikelihood == fit.loglikelihood
    for q, r in ([1.02, 1], [0.98, 1], [1, 1.02], [1, 0.98]):
        noise = {"QN": q * fit.QN, "RN": RN | {"probe": r * fit.RN[0, 1, 1]}}
        assert cs.kalman_filter(both, y, **noise).loglikelihood < fit.loglikelihood
    parts = cs.fit_noise(LAG, [Y[:25], Y[25:]], QN=1, RN=[given[:25], given[25:]], fixed="RN")
    assert [len(part) for part in parts.RN] == [25, 35]


def test_a_gate_keeps_wild_readings_out_of_the_fit():
    y = Y.copy()
    y[30] = -9999
    fit = cs.fit_noise(LAG, y, QN=1, RN=1, gate=5)
    assert_allclose(variances(fit), BEST, rtol=1e-3)
    assert "1 reading rejected" in repr(fit)


def test_a_seasonal_model_agrees_with_statsmodels():
    from statsmodels.tsa.api import UnobservedComponents

    A = [[1, 0, 0, 0], [0, -1, -1, -1], [0, 1, 0, 0], [0, 0, 1, 0]]
    plant, rng = ct.ss(A, np.eye(4, 2), [1, 1, 0, 0], 0, 1), np.random.default_rng(1)
    y = ct.forced_response(plant, U=rng.standard_normal((2, 80)), X0=9).y[0]
    y = np.where(np.arange(80) % 9 == 1, np.nan, y + 2 * rng.standard_normal(80))
    peer = UnobservedComponents(y, "llevel", seasonal=4, use_exact_diffuse=True)
    wanted, fit = peer.fit(disp=False, pgtol=1e-9, factr=1e3), cs.fit_noise(plant, y, QN=1, RN=1)
    assert_allclose(np.roll(variances(fit), 1), wanted.params, rtol=2e-3)
    assert fit.loglikelihood == pytest.approx(wanted.llf)


def test_a_variance_that_the_filter_takes_for_zero_is_zero():
    rng = np.random.default_rng(0)
    A, G, C = (rng.standard_normal(shape) for shape in ((3, 3), (3, 1), (3, 3)))
    plant, (w, v) = ct.ss(A / 3, G, C * [[100], [1], [0.01]], 0, 1), rng.standard_normal((2, 30))
    y = ct.forced_response(plant, U=w).y + np.outer([0, 1, 0], v)
    with pytest.warns(cs.AccuracyWarning, match=r"RN of y\[0\], RN of y\[2\] to zero"):
        fit = cs.fit_noise(plant, y, QN=1, RN=1)
    assert_allclose(fit.RN.diagonal(), [0, np.mean(v**2), 0], rtol=0.05)
