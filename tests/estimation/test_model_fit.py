"""Named parameters by maximum likelihood."""

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import control_singular as cs

RNG = np.random.default_rng(2)
TIME = np.cumsum(RNG.uniform(0.3, 1.5, 70))
HEAT = np.repeat(RNG.standard_normal(14), 5)


def room(tau, gain, draught, error):
    sys = ct.ss(-1 / tau, [[gain / tau, 1]], 1, 0, inputs=["heat", "w"], outputs="probe")
    return sys, draught, error**2


def moments(tau, gain, draught, error):
    """The mean and covariance of the room's readings, in closed form."""
    mean = np.zeros(70)
    for k, decay in enumerate(np.exp(-np.diff(TIME) / tau)):
        mean[k + 1] = decay * mean[k] + (1 - decay) * gain * HEAT[k]
    kernel = np.exp(-np.abs(TIME - TIME[:, None]) / tau)
    return mean, draught * tau / 2 * kernel + error**2 * np.eye(70)


TRUTH = {"tau": 3.0, "gain": 4.0, "draught": 0.2, "error": 0.3}
PROBE = RNG.multivariate_normal(*moments(**TRUTH), method="cholesky")
PROBE[[7, 40]] = np.nan
LOG = pd.DataFrame({"time": TIME, "heat": HEAT, "probe": PROBE})


def cost(values):
    (mean, covariance), seen = moments(*values), ~np.isnan(PROBE)
    return -multivariate_normal.logpdf(PROBE[seen], mean[seen], covariance[np.ix_(seen, seen)])


def fit_room(build=room, start=TRUTH, outputs=LOG, **options):
    return cs.fit_model(build, outputs, start=start, control_indices="heat", **options)


@pytest.fixture(scope="module")
def best():
    return minimize(cost, list(TRUTH.values()), bounds=[(0.01, 20)] * 4, tol=1e-12)


@pytest.mark.parametrize("start", [(15, 0.3, 1e3, 1e-3), (0.5, -1, 1e-5, 20), (1, 0, 1, 1)])
def test_the_maximum_of_the_joint_density(start, best):
    fit = fit_room(start=dict(zip(TRUTH, start, strict=True)))
    assert fit.converged
    assert_allclose(list(fit.parameters.values()), best.x, rtol=1e-3)
    assert fit.loglikelihood == pytest.approx(-best.fun, abs=1e-6)
    run = cs.kalman_filter(fit.sys, LOG, QN=fit.QN, RN=fit.RN, control_indices="heat")
    assert run.loglikelihood == fit.loglikelihood


def test_errors_and_correlations_are_those_of_the_curvature(best):
    steps, x, fit = np.diag(1e-3 * best.x), best.x, fit_room()
    second = [
        [cost(x + a + b) - cost(x + a - b) - cost(x - a + b) + cost(x - a - b) for a in steps]
        for b in steps
    ]
    covariance = steps @ np.linalg.inv(np.array(second) / 4) @ steps
    errors = np.sqrt(covariance.diagonal())
    assert_allclose(list(fit.stderr.values()), errors, rtol=0.02)
    assert_allclose(fit.correlations, covariance / errors / errors[:, None], atol=0.02)


def test_bounds_hold_and_limit():
    seen = []

    def watched(**parameters):
        seen.append(parameters)
        return room(**parameters)

    bounds = {"tau": (None, 2), "gain": (4, 4), "error": (0.01, 1)}
    with pytest.warns(cs.AccuracyWarning, match="bound of tau,"):
        fit = fit_room(watched, TRUTH | {"tau": 1}, bounds=bounds)
    wanted = minimize(cost, [2, 4, 1, 1], bounds=[(2, 2), (4, 4), (0.01, 9), (0.01, 9)], tol=1e-12)
    assert_allclose(list(fit.parameters.values()), wanted.x, rtol=1e-3)
    assert all(p["tau"] <= 2 and p["gain"] == 4 and 0.01 <= p["error"] <= 1 for p in seen)
    assert fit.stderr["gain"] == 0
    assert "4, held" in repr(fit)


def test_parameters_that_the_data_do_not_determine(best):
    def split(resistance, capacity, colour, **others):
        return room(resistance * capacity, **others)

    start = {"resistance": 1, "capacity": 1, "colour": 7, "gain": 1, "draught": 1, "error": 1}
    with pytest.warns(cs.AccuracyWarning) as said:
        fit = fit_room(split, start)
    assert "not determine colour" in str(said[0].message)
    assert "not determine resistance, capacity" in str(said[1].message)
    assert fit.parameters["resistance"] * fit.parameters["capacity"] == pytest.approx(
        best.x[0], rel=1e-3
    )
    assert np.isinf(list(fit.stderr.values())).tolist() == [True] * 3 + [False] * 3


def test_a_parameter_that_the_data_hardly_determine():
    def leaky(leak):
        return room(**TRUTH | {"gain": 4.1 + 0.01 * leak})

    with pytest.warns(cs.AccuracyWarning, match="hardly determine leak"):
        fit_room(leaky, {"leak": 1}, bounds={"leak": (-99, 99)}, outputs=LOG[:12])


def test_a_scale_that_only_the_diffuse_start_feels_is_not_determined():
    def walk(scale, drift):
        return ct.ss(1, 1, scale, 0, 1), drift, 0

    y = np.random.default_rng(0).choice([-2, 2], 200).cumsum()
    with pytest.warns(cs.AccuracyWarning, match="not determine scale, drift"):
        fit = cs.fit_model(walk, y, start={"scale": 1, "drift": 1})
    # The diffuse start's constant counts for one reading among the 200.
    assert fit.parameters["scale"] ** 2 * fit.parameters["drift"] == pytest.approx(4, rel=1 / 200)


@pytest.mark.parametrize(("pole", "start"), [(0.6, 1.0), (1.05, 0.5)])
def test_a_pole_may_cross_the_stability_boundary(pole, start):
    y = lfilter([1], [1, -pole], np.random.default_rng(0).standard_normal(80))
    fit = cs.fit_model(lambda a, q: (ct.ss(a, 1, 1, 0, 1), q, 0), y, start={"a": start, "q": 1})
    assert fit.converged
    assert fit.parameters["a"] == pytest.approx(y[1:] @ y[:-1] / (y[:-1] @ y[:-1]), abs=0.02)


@pytest.mark.parametrize("kind", ["deviations", "logarithms", "descriptor", "not quite linear"])
def test_noise_levels_in_any_form_agree_with_fit_noise(kind):
    lag, y = ct.ss(0.8, 1, 1, 0, 1), PROBE[:40] + np.resize([2, 0, -2], 40)
    algebraic = cs.dss([[0.8, 0], [2, -1]], [[1], [0]], [[0, 0.5]], 0, np.diag([1, 0]), 1)
    build = {
        "deviations": lambda q, r: (ct.ss(0.8, q, 1, 0, 1), 1, r**2),
        "logarithms": lambda q, r: (lag, np.exp(q), np.exp(r)),
        "descriptor": lambda q, r: (algebraic, q, r),
        "not quite linear": lambda q, r: (lag, q * r, r),
    }[kind]
    fit, wanted = cs.fit_model(build, y, start={"q": 5, "r": 3}), cs.fit_noise(lag, y, QN=1, RN=1)
    assert fit.loglikelihood == pytest.approx(wanted.loglikelihood, abs=1e-6)


def test_a_sign_for_which_there_is_no_model_is_a_bound():
    def walk(level):
        return ct.ss(1, 1, 1, 0, 1), level + level**2, 1

    with pytest.warns(cs.AccuracyWarning, match="bound of level"):
        fit = cs.fit_model(walk, np.resize([1.0, -1.0], 12), start={"level": 1})
    assert fit.converged
    assert 0 <= fit.parameters["level"] < 1e-6


def test_several_records_with_their_own_inputs_times_and_starts():
    parts = [LOG[:30], LOG[30:]]
    y, u, times = ([part[name].to_numpy() for part in parts] for name in ("probe", "heat", "time"))
    options = {"P0": 0.1, "initial_state": [[PROBE[0]], {"x[0]": PROBE[30]}]}
    fit = fit_room(outputs=y, inputs=u, timepts=times, **options)
    assert fit.parameters == fit_room(outputs=parts, **options).parameters
    noise = {"QN": fit.QN, "RN": fit.RN, "P0": 0.1, "control_indices": "heat"}
    runs = [cs.kalman_filter(fit.sys, p, initial_state=p["probe"].iloc[0], **noise) for p in parts]
    assert fit.loglikelihood == pytest.approx(sum(run.loglikelihood for run in runs))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"build": room(**TRUTH)}, TypeError, "build must be a function"),
        ({"build": lambda **p: room(**p)[0]}, TypeError, "must return sys, QN, RN"),
        ({"start": [3, 4, 1, 1]}, TypeError, "start must be a dictionary"),
        ({"start": TRUTH | {"tau": [1, 2]}}, ValueError, r"start\['tau'\] must be one"),
        ({"start": TRUTH | {"error": 0}}, ValueError, "error is a noise level"),
        ({"start": TRUTH | {"draught": -1}}, ValueError, "QN must be positive"),
        ({"bounds": {"Tau": (0, 9)}}, ValueError, "bounds names Tau"),
        ({"bounds": {"tau": 0}}, ValueError, "must be a pair"),
        ({"bounds": {"tau": (4, 9)}}, ValueError, "not within"),
        ({"bounds": {k: (v, v) for k, v in TRUTH.items()}}, ValueError, "nothing to fit"),
        ({"outputs": [LOG, LOG], "inputs": HEAT}, ValueError, "list with an entry for each"),
    ],
)
def test_refusals(options, error, words):
    with pytest.raises(error, match=words):
        fit_room(**options)


def test_the_sampling_time_is_no_parameter():
    with pytest.raises(TypeError, match="keep the sampling time"):
        cs.fit_model(lambda dt: (ct.ss(0.5, 1, 1, 0, dt), 1, 1), PROBE, start={"dt": 1})


def test_a_simulation_without_noise():
    def lag(a, b, r):
        return ct.ss(a, [[b, 0]], 1, 0, 1), 0, r

    y, start = lfilter([0, 2], [1, -0.8], HEAT[:20]), {"a": 0.5, "b": 1, "r": 1}
    with pytest.warns(cs.AccuracyWarning, match="gives the readings exactly"):
        fit = cs.fit_model(lag, y, HEAT[:20], start=start, control_indices=[0])
    assert fit.parameters == pytest.approx({"a": 0.8, "b": 2, "r": 0})


@pytest.mark.parametrize(
    ("pole", "held", "words"),
    [(0.9, 0, r"correlation 0.\d+ at lag 1"), (0, 9, "times the variance")],
)
def test_a_model_that_cannot_explain_the_data(pole, held, words):
    def offset(mean, r=held):
        return ct.ss(0, [[0, 0]], 0, [[mean, 0]], 1), 0, r

    y = 5 + lfilter([1], [1, -pole], np.random.default_rng(0).standard_normal(150))
    start = {"mean": 1} if held else {"mean": 1, "r": 1}
    with pytest.warns(cs.AccuracyWarning, match=f"misses the data.*{words}"):
        fit = cs.fit_model(offset, y, 1, start=start, control_indices=[0])
    assert fit.parameters["mean"] == pytest.approx(y.mean(), rel=1e-4)


def test_the_variances_of_a_short_record_take_few_models():
    calls, plant = [], ct.ss([[1, 2], [0, 0.5]], [[0, 1], [1, 1]], [3, 1], [[1, 0]], 1)
    w, v = np.random.default_rng(0).standard_normal((2, 70))
    y = ct.forced_response(plant, U=[HEAT, w]).y[0] + 5 * v

    def counting(q, r):
        calls.append((q, r))
        return plant, q, r

    cs.fit_model(counting, y, HEAT, start={"q": 1e3, "r": 1}, control_indices=[0])
    assert len(calls) < 20
