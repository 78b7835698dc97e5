"""The filter that takes one sample at a time."""

import copy
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from control.exception import ControlDimension
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular._recursion import loops


@pytest.fixture
def tank():
    return ct.ss(1, [[1, 1]], 1, 0, 1, inputs=["pump", "leak"], outputs="level", states="<h>")


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("start", ["full", "known", "diffuse"])
@pytest.mark.parametrize("noise", ["regular", "exact", "duplicate", "few", "correlated"])
def test_equals_the_batch_filter(draw_case, noise, start, varying):
    case = draw_case(11, noise, start, length=12, varying=varying)
    sys, options = case.arguments()
    y = case.simulate()
    run = cs.kalman_filter(sys, y, case.u, **options)
    kf = cs.OnlineKalmanFilter(sys[0] if varying else sys, **options)
    for k in range(12):
        if varying:
            kf.set_model(sys[k])
        assert kf.sample == k
        P_predicted, estimate = kf.P, kf.update(y[:, k], case.u[:, k])
        if np.isfinite(P_predicted).all():
            assert_allclose(P_predicted, run.P_predicted[:, :, k], atol=1e-9)
            assert_allclose(kf.P, run.P_filtered[:, :, k], atol=1e-9)
            assert_allclose(estimate, run.filtered[:, k], atol=1e-9)
            assert_allclose(kf.innovation, run.innovations[:, k], atol=1e-9)
        kf.predict()
    assert np.isfinite(kf.P).all()
    assert kf.loglikelihood == pytest.approx(run.loglikelihood, rel=1e-9)


def test_input_may_depend_on_the_estimate(tank):
    options = {"QN": 0.1, "RN": 1, "control_indices": "pump"}
    kf, rng = cs.OnlineKalmanFilter(tank, **options), np.random.default_rng(0)
    level, log = 10.0, []
    for _ in range(30):
        reading = level + rng.standard_normal()
        (estimate,) = kf.update({"level": reading})
        kf.predict({"pump": -estimate / 2})
        level -= estimate / 2
        log.append((reading, -estimate / 2, estimate))
    y, u, estimates = np.transpose(log)
    assert_allclose(cs.kalman_filter(tank, y, u, **options).filtered[0], estimates, atol=1e-12)


def test_predict_alone_skips_a_sample_and_noise_can_change(tank):
    kf = cs.OnlineKalmanFilter(tank, QN=2, RN=1, P0=1, control_indices="pump")
    assert_allclose([kf.predict(3), kf.P[0]], [[3], [3]])
    kf.set_model(RN=0)
    assert_allclose([kf.update(7), kf.P[0]], [[7], [0]], atol=1e-14)


def test_copies_go_their_own_way(tank):
    kf = cs.OnlineKalmanFilter(tank, RN=1, P0=1)
    kf.update(2)[0] = 99
    for twin in (copy.deepcopy(kf), pickle.loads(pickle.dumps(kf))):
        twin.predict()
        assert_allclose(twin.update(1), 1)
    assert kf.sample == 0
    assert "1 +/- 0.707" in repr(kf)
    assert "&lt;h&gt;" in kf._repr_html_()


def test_misuse_is_refused_and_does_no_harm(tank):
    kf = cs.OnlineKalmanFilter(tank, RN=1, P0=1, control_indices="pump")
    with pytest.raises(ControlDimension, match=r"outputs must have shape \(1,\)"):
        kf.update([1, 2])
    with pytest.raises(ValueError, match="outputs contains inf"):
        kf.update(np.inf)
    with pytest.raises(ValueError, match="no signal named level"):
        kf.update({"depth": 1})
    with pytest.raises(ControlDimension, match="must keep its numbers"):
        kf.set_model(ct.ss(1, 1, 1, 0, 1))
    with pytest.raises(ValueError, match="RN must be positive semidefinite"):
        kf.set_model(RN=-1)
    kf.update(2)
    with pytest.raises(RuntimeError, match="call predict"):
        kf.update(2)
    with pytest.raises(RuntimeError, match="before update"):
        kf.set_model(RN=2)
    with pytest.raises(ValueError, match=r"inputs is missing.*pump"):
        kf.predict()
    assert_allclose(kf.predict(1), 2)


def test_feedthrough_needs_the_input_at_update():
    kf = cs.OnlineKalmanFilter(ct.ss(1, [[1, 1]], 1, [[1, 0]], 1), control_indices=[0])
    with pytest.raises(ValueError, match="reach the outputs directly"):
        kf.update(1)


def feed(kf, y, u=None, steps=None):
    """The filtered states and their covariances, with time last."""
    states, covariances = [], []
    for k, reading in enumerate(y.T):
        states.append(kf.update(reading, None if u is None else u[k]))
        covariances.append(kf.P)
        kf.predict(dt=None if steps is None else steps[k])
    return np.transpose(states), np.moveaxis(covariances, 0, -1)


def assert_same(kf, found, run, first=0):
    assert_allclose(found[0][:, first:], run.filtered[:, first:], rtol=1e-8, atol=1e-9)
    assert_allclose(found[1][..., first:], run.P_filtered[..., first:], rtol=1e-7, atol=1e-10)
    assert kf.loglikelihood == pytest.approx(run.loglikelihood, rel=1e-8)


@pytest.mark.parametrize("noise", ["regular", "duplicate", "correlated"])
def test_sensors_may_come_one_at_a_time(draw_case, noise):
    case = draw_case(4, noise, "partly diffuse", length=15)
    (sys, options), y = case.arguments(), case.simulate()
    run, kf = cs.kalman_filter(sys, y, case.u, **options), cs.OnlineKalmanFilter(sys, **options)
    assert sys.noutputs > 1
    for k in range(15):
        for i in reversed(range(sys.noutputs)):
            estimate = kf.update({sys.output_labels[i]: y[i, k]}, case.u[:, k])
        kf.predict()
    assert_allclose(estimate, run.filtered[:, -1], atol=1e-10)
    assert kf.loglikelihood == pytest.approx(run.loglikelihood, rel=1e-9)


@pytest.mark.parametrize("RN", [[0.1, 0.2], [0, 0.2]])
@pytest.mark.parametrize("unit", [1e-4, 1.0])
def test_continuous_plant_at_uneven_times(RN, unit):
    rng = np.random.default_rng(0)
    A, B = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -2.0]]), [[0, 0], [1, 0], [0, 1]]
    plant = ct.ss(A / unit, np.divide(B, [unit, unit**0.5]), [[1, 0, 0], [0, 0, 1]], 0)
    steps, u = unit * rng.uniform(0.2, 1, 25), 0.1 * rng.standard_normal(25)
    y = np.where(rng.random((2, 25)) < 0.2, np.nan, 0.1 * rng.standard_normal((2, 25)))
    options = {"RN": RN, "control_indices": [0]}
    run = cs.kalman_filter(plant, y, u, timepts=np.cumsum(steps) - steps, **options)
    kf = cs.OnlineKalmanFilter(plant, **options)
    assert_same(kf, feed(kf, y, u, steps), run, first=4)


def test_a_continuous_plant_may_be_read_twice_at_once_and_needs_the_step():
    kf = cs.OnlineKalmanFilter(ct.ss(0, 1, 1, 0), RN=1)
    kf.update(1)
    assert_allclose([kf.update(3), kf.P[0]], [[2], [0.5]])
    for dt in (None, -1, np.nan, "1s"):
        with pytest.raises(ValueError, match="predict needs dt"):
            kf.predict(dt=dt)
    kf.predict(dt=pd.Timedelta("2s"))
    assert_allclose(kf.P, 2.5)
    with pytest.raises(ValueError, match="sys is discrete"):
        cs.OnlineKalmanFilter(ct.ss(1, 1, 1, 0, 0.5)).predict(dt=1)
    with pytest.raises(ValueError, match="must stay continuous"):
        kf.set_model(ct.ss(1, 1, 1, 0, 1))


@pytest.mark.parametrize("P0", [None, [1, np.inf, 2], 3])
@pytest.mark.parametrize("dt", [0, 1])
def test_descriptor_system_in_the_users_states(dt, P0):
    rng = np.random.default_rng(1)
    A = np.array([[0.5, 0.2, 0.1], [1, -1, 0.5], [0, 0.1, 0.4]]) - (not dt) * np.diag([1, 0, 1])
    plant = cs.dss(A, [[1, 0], [0, 1], [0.5, 0]], [[0, 1, 0], [0, 0, 1]], 0, np.diag([1, 0, 1]), dt)
    y, u = rng.standard_normal((2, 12)), rng.standard_normal(12)
    options = {"QN": 2, "RN": 1, "P0": P0, "initial_state": [1, 2, 0], "control_indices": [1]}
    times = {} if dt else {"timepts": 0.5 * np.arange(12)}
    run, kf = (
        cs.kalman_filter(plant, y, u, **times, **options),
        cs.OnlineKalmanFilter(plant, **options),
    )
    kf = pickle.loads(pickle.dumps(kf))
    assert_same(kf, feed(kf, y, u, None if dt else [0.5] * 12), run)
    with pytest.raises(ValueError, match="fix some states directly"):
        kf.update([0, 0])
    with pytest.raises(TypeError, match="but not the system"):
        kf.set_model(plant)
    with pytest.raises(cs.NoSolutionError, match=r"x\[1\]"):
        cs.OnlineKalmanFilter(plant)


def test_arguments_mean_what_they_do_in_a_batch():
    plant = ct.ss(np.diag([0.9, 0.5]), np.eye(2), np.eye(2), 0, 1, outputs=["p", "v"])
    QN, RN = np.eye(2), pd.Series({"v": 50.0, "p": 0.1})
    run = cs.kalman_filter(plant, [[1, np.nan, np.nan], [2, 1, 0]], RN=[0.1, 50])
    listed = cs.kalman_filter(plant, [[1, np.nan, np.nan], [2, 1, 0]], RN=[RN] * 3)
    assert_allclose(listed.P_filtered, run.P_filtered, atol=1e-14)
    kf = cs.OnlineKalmanFilter(plant, QN=QN, RN=RN)
    QN *= 100
    RN[:] = 7
    kf.set_model(ct.ss(plant.A, plant.B, plant.C, plant.D, 1))
    for reading in ([1, 2], np.ma.array([-999, 1], mask=[1, 0]), pd.Series({"v": 0, "p": pd.NA})):
        estimate, P = kf.update(reading), kf.P
        kf.predict()
    assert_allclose(estimate, run.filtered[:, -1])
    assert_allclose(P, run.P_filtered[:, :, -1], atol=1e-14)
    for name in ("RN", "P0", "initial_state"):
        with pytest.raises(ValueError, match=f"{name} contains NaN"):
            cs.OnlineKalmanFilter(plant, **{name: np.ma.array([1.0, 2.0], mask=[0, 1])})


@pytest.fixture(params=[False, True], ids=["numpy", "numba"])
def either_loops(request, monkeypatch):
    if request.param:
        pytest.importorskip("numba")
    monkeypatch.setattr(loops, "wants_compiled", lambda *_: request.param)


@pytest.mark.parametrize(("dt", "RN"), [(1, 1), (1, [0, 1]), (0, 1)])
def test_constant_gains_give_way_to_gaps_outliers_and_new_noise(either_loops, dt, RN):
    rng, A = np.random.default_rng(0), np.array([[0.5, 0.3], [-0.2, 0.4]]) - (dt == 0) * np.eye(2)
    plant = ct.ss(A, np.c_[[1, 2], np.eye(2)], [[1, 0], [1, 1]], [[0, 0, 0], [3, 0, 0]], dt)
    u, y, QN = rng.standard_normal(260) / 9, rng.standard_normal((2, 260)), np.repeat([1, 2], 130)
    y[0, 70], y[:, 100], y[1, 200], y[:, 240] = np.nan, np.nan, 80, [4, -4]
    options = {"RN": RN, "control_indices": [0], "gate": 4.5}
    run = cs.kalman_filter(plant, y, u, QN=QN, timepts=np.arange(260.0), **options)
    kf, found = cs.OnlineKalmanFilter(plant, **options), []
    for k in range(260):
        if k == 130:
            kf.set_model(QN=2)
        found.append([kf.state, kf.update(y[:, k], u[k]), kf.innovation, kf.rejected, kf.P[1]])
        kf.predict(dt=1)
    wanted = [run.predicted, run.filtered, run.innovations, run.rejected, run.P_filtered[1]]
    assert_allclose(np.moveaxis(found, 0, -1), wanted, atol=1e-10)
    assert kf.loglikelihood == pytest.approx(run.loglikelihood, rel=1e-11)
    assert run.rejected[1, 200]


def test_converged_gains_need_no_factorization(monkeypatch, tank):
    kf = cs.OnlineKalmanFilter(tank, RN=1)
    for k in range(100):
        if k == 60:
            monkeypatch.setattr(loops, "chosen", None)
            monkeypatch.setattr(loops.regular, "step", None)
        kf.update(1.0)
        kf.predict()
    assert_allclose(kf.P, ct.dlqe(1, 1, 1, 2, 1)[1])


def fed(kf, outputs):
    """The filtered estimates, with time last."""
    return np.array([(kf.update(reading), kf.predict())[0] for reading in np.transpose(outputs)]).T


@pytest.mark.filterwarnings("ignore::control_singular.AccuracyWarning")
def test_large_gains_keep_their_digits():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    plant = ct.ss(turn.T @ [[0.9, 1e-4], [0, 0.5]] @ turn, turn.T[:, 1:], turn[:1], 0, 1)
    y = ct.forced_response(plant, U=np.random.default_rng(0).standard_normal(100)).outputs
    y = y + 0.9 ** np.arange(100)
    found = fed(cs.OnlineKalmanFilter(plant, P0=1), y)
    assert_allclose(found, cs.kalman_filter(plant, y, P0=1).filtered, rtol=0, atol=3e-10)


@pytest.mark.parametrize(("pole", "excess"), [(0.99, 1), (0.9999, 5e-9)])
def test_gains_are_not_constant_while_an_unseen_variance_drifts(pole, excess):
    plant, steady = ct.ss(np.diag([0.5, pole]), np.eye(2), [1, 0], 0, 1), 1 / (1 - pole**2)
    kf = cs.OnlineKalmanFilter(plant, RN=1, P0=[1, steady * (1 + excess)])
    fed(kf, np.zeros(200))
    assert kf.P[1, 1] == pytest.approx(steady * (1 + excess * pole**400), rel=1e-11)


def test_amplified_rounding_is_noticed(either_loops):
    plant = ct.ss(0, 1, -1.3, 1, 1)  # known at first, so the filter inverts a zero at 1.3
    y = ct.forced_response(plant, U=np.random.default_rng(0).standard_normal(100)).outputs
    with pytest.warns(cs.AccuracyWarning, match="amplified rounding"):
        fed(cs.OnlineKalmanFilter(plant, P0=0), y)


def test_exact_readings_that_outgrow_their_innovations_are_noticed():
    cart = ct.ss([[1, 1], [0, 1]], [[0, 0], [1, 1]], [1, 0], 0, 1)
    kf, x = cs.OnlineKalmanFilter(cart, control_indices=[0]), np.zeros(2)
    with pytest.warns(cs.AccuracyWarning, match="rounding|digit"):  # noqa: PT031
        for k, w in enumerate(np.random.default_rng(0).standard_normal(140)):
            u = 1e15 * (k == 20)
            kf.update(x[0])
            kf.predict(u)
            x = cart.A @ x + cart.B @ [u, w]


def test_a_refused_reading_says_nothing_of_how_the_others_are_rounded():
    kf = cs.OnlineKalmanFilter(ct.ss(0.5, 1, [[1], [1 / 3]], 0, 1))
    y = np.outer([1, 1 / 3], np.random.default_rng(0).standard_normal(20)).round(3)
    fed(kf, y[:, :10])
    with pytest.raises(cs.AccuracyWarning, match="contradict"):
        kf.update([np.pi, np.e])
    assert_allclose(fed(kf, y[:, 10:]), y[:1, 10:], atol=2e-3)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_warning_that_is_raised_leaves_the_filter_as_it_was(dt):
    plant = ct.ss(0.5 * dt, 1, [[1], [1], [1]], 0, dt)
    kf, twin = (cs.OnlineKalmanFilter(plant, RN=[0, 0, 1], lag=2) for _ in range(2))
    for k, x in enumerate(np.random.default_rng(0).standard_normal(70)):
        for each in kf, twin:
            each.update([x, x, x])
            if dt or k % 2:  # a continuous plant may be read again at once
                each.predict(dt=1)
        for bad in ([x, x + 1, x], [x, x, 1e3]) * 2 if k > 66 else ():
            with pytest.raises(cs.AccuracyWarning):
                kf.update(bad)
        if not (dt or k % 2):
            kf.predict(dt=1), twin.predict(dt=1)
    for name in ("sample", "state", "P", "innovation", "loglikelihood", "lagged_state", "L"):
        assert_allclose(getattr(kf, name), getattr(twin, name), rtol=1e-14, atol=1e-14)


def test_an_overflow_leaves_the_filter_as_it_was():
    kf = cs.OnlineKalmanFilter(ct.ss([[1, 0], [0, -1]], np.eye(2), [0, 1], 0), RN=1, P0=1)
    kf.update(1.0)
    kf.predict(dt=1)
    before = kf.state, kf.P, kf.innovation
    with pytest.raises(cs.NoSolutionError):
        kf.predict(dt=1e4)
    for found, wanted in zip((kf.state, kf.P, kf.innovation), before, strict=True):
        assert_allclose(found, wanted)
    kf.set_model(QN=2)
