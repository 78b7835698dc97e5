"""Agreement with statsmodels, python-control and the steady-state design."""

import control as ct
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import control_singular as cs


def assert_agrees(run, peer, first=0):
    """States and covariances to 1e-8 of their size; the forward ones from sample `first`."""
    length = len(run.time)
    for name, start in (("predicted", first), ("filtered", first), ("smoothed", 0)):
        for ours, theirs in ((name, f"{name}_state"), (f"P_{name}", f"{name}_state_cov")):
            wanted = getattr(peer, theirs)[..., start:length]
            got = getattr(run, ours)[..., start:]
            assert_allclose(got, wanted, rtol=0, atol=1e-8 * np.abs(wanted).max())
    assert run.loglikelihood == pytest.approx(peer.llf_obs.sum(), rel=0, abs=1e-8)


def counterpart(model):
    """The plant and the covariances of a statsmodels model."""
    plant = ct.ss(model["transition"], model["selection"], model["design"], 0, 1)
    return plant, {"QN": model["state_cov"], "RN": model["obs_cov"]}


@pytest.mark.parametrize(
    ("trend", "variances"), [("llevel", [15099, 1469.1]), ("lltrend", [15099, 1469.1, 3])]
)
def test_nile_with_an_exact_diffuse_start(trend, variances):
    flow = sm.datasets.nile.load_pandas().data["volume"]
    model = sm.tsa.UnobservedComponents(flow, trend, use_exact_diffuse=True)
    model.ssm.tolerance = 0  # or it stops updating its covariances early
    peer = model.smooth(variances, return_ssm=True)
    plant, noise = counterpart(model)
    run = cs.kalman_smoother(plant, flow, P0="diffuse", **noise)
    assert_agrees(run, peer, first=plant.nstates)


@pytest.mark.parametrize("diffuse", [False, True])
def test_co2_with_missing_values(diffuse):
    co2 = sm.datasets.co2.load_pandas().data["co2"]
    assert co2.isna().any()
    # With slow harmonics, statsmodels never ends its diffuse phase, so that case has none.
    seasons = None if diffuse else [{"period": 52.18, "harmonics": 2}]
    model = sm.tsa.UnobservedComponents(
        co2, "lltrend", freq_seasonal=seasons, use_exact_diffuse=diffuse
    )
    model.ssm.tolerance = 0
    mean = np.eye(model.k_states)[0] * 315
    if not diffuse:
        model.ssm.initialize_known(mean, np.eye(model.k_states))
    peer = model.smooth([0.08, 0.02, 1e-4, 1e-3][: model.k_params], return_ssm=True)
    plant, noise = counterpart(model)
    run = cs.kalman_smoother(
        plant, co2, initial_state=mean, P0="diffuse" if diffuse else 1, **noise
    )
    assert_agrees(run, peer, first=2 * diffuse)


@pytest.mark.parametrize("exact", [0, 1, 2])
def test_converges_to_dlqe(exact):
    rng = np.random.default_rng(exact)
    A, G, C = 0.5 * rng.standard_normal((5, 5)), np.eye(5), rng.standard_normal((3, 5))
    RN = np.diag([0.0] * exact + [1.0] * (3 - exact))
    run = cs.kalman_filter(ct.ss(A, G, C, 0, 1), rng.standard_normal((3, 300)), RN=RN)
    L, P, _ = ct.dlqe(A, G, C, np.eye(5), RN + 1e-11 * np.eye(3))
    assert_allclose(run.P_predicted[:, :, -1], P, atol=1e-7)
    ahead = A @ run.predicted[:, -2] + L @ run.innovations[:, -2]
    assert_allclose(run.predicted[:, -1], ahead, atol=1e-7)


def steady_problem(exact):
    """A plant with so many exact sensors, a record, and dlqe's gain and covariance for it."""
    rng = np.random.default_rng(10 + exact)
    A, G, C = 0.4 * rng.standard_normal((4, 4)), np.eye(4), rng.standard_normal((3, 4))
    QN, RN = np.diag([1.0, 2.0, 0.5, 3.0]), np.diag([0.0] * exact + [0.7] * (3 - exact))
    L, P, _ = ct.dlqe(A, G, C, QN, RN + 1e-12 * np.eye(3))
    return ct.ss(A, G, C, 0, 1), {"QN": QN, "RN": RN}, rng.standard_normal((3, 300)), L, P


@pytest.mark.parametrize("exact", [0, 1, 2])
def test_online_filter_is_the_predictor_of_dlqe(exact):
    plant, noise, y, L, P = steady_problem(exact)
    kf, x = cs.OnlineKalmanFilter(plant, P0=P, **noise), np.zeros(4)
    for reading in y.T[:100]:
        kf.update(reading)
        x = plant.A @ x + L @ (reading - plant.C @ x)
        assert_allclose(kf.predict(), x, atol=1e-7)
    assert_allclose(kf.P, P, atol=1e-8)


@pytest.mark.parametrize("exact", [0, 1, 2])
def test_smoother_is_the_adjoint_of_the_predictor_of_dlqe(exact):
    # The smoother of Bryson and Frazier, with the constant gain that a start at P keeps.
    plant, noise, y, L, P = steady_problem(exact)
    C, F = plant.C, plant.A - L @ plant.C
    weight = C.T @ np.linalg.inv(C @ P @ C.T + noise["RN"])
    x = ct.forced_response(ct.ss(F, L, np.eye(4), 0, 1), U=y).outputs
    adjoint = np.zeros(4)
    for k in reversed(range(y.shape[1])):
        adjoint = F.T @ adjoint + weight @ (y[:, k] - C @ x[:, k])
        x[:, k] += P @ adjoint
    run = cs.kalman_smoother(plant, y, P0=P, **noise)
    assert_allclose(run.smoothed, x, atol=1e-7)
    information = solve_discrete_lyapunov(F.T, weight @ C)
    assert_allclose(run.P_smoothed[:, :, 100], P - P @ information @ P, atol=1e-8)


@pytest.mark.parametrize("noise", ["regular", "exact", "duplicate", "few", "correlated"])
@pytest.mark.parametrize("seed", range(3))
def test_converges_to_reduced_kalman(draw_case, noise, seed):
    case = draw_case(seed, noise, "full", length=1500, gaps=0, radius=0.9)
    plant, options = case.arguments()
    y = case.simulate()
    run = cs.kalman_filter(plant, y, case.u, **options)
    for estimate in ("predicted", "filtered"):
        steady = cs.reduced_kalman(plant, control_indices=[0], estimate=estimate)
        wanted = ct.forced_response(steady, U=np.vstack([y, case.u]), squeeze=False).outputs
        assert_allclose(getattr(run, estimate)[:, -50:], wanted[:, -50:], atol=1e-8)
    assert_allclose(run.P_predicted[:, :, -1], steady.P, atol=1e-9)
    assert_allclose(run.P_filtered[:, :, -1], steady.P_filtered, atol=1e-9)
