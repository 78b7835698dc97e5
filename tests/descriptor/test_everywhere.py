"""Every public function takes a descriptor system, and answers in its states.

The system has index 2. It mixes a known ordinary system, with the state s, and two algebraic
states: x = basis s + direct u, and s = coordinates x.
"""

from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import control_singular as cs
from control_singular import matlab

KNOWN = {"control_indices": [0]}


@pytest.fixture(params=[0, 1], ids=["continuous", "discrete"])
def case(request, kit):
    dt, rng = request.param, np.random.default_rng(0)
    A = np.array([[0.5, 0.2, 0], [0, 0.3, 0.1], [0.1, 0, -0.2]]) - (not dt) * np.eye(3)
    B, C = rng.standard_normal((3, 2)), rng.standard_normal((2, 5))
    left, right = kit.mixing(5, rng), kit.mixing(5, rng)
    E, F = block_diag(np.eye(3), np.eye(2, k=1)), block_diag(A, np.eye(2))
    inputs, D = np.vstack([B, [[-1, 0], [0, 0]]]), np.array([[20, 0], [0, 0.0]])
    inverse = np.linalg.inv(right)
    return SimpleNamespace(
        full=cs.dss(left @ F @ right, left @ inputs, C @ right, D, left @ E @ right, dt),
        small=ct.ss(A, B, C[:, :3], D + np.outer(C[:, 3], [1, 0]), dt),
        basis=inverse[:, :3],
        direct=inverse[:, [3]],
        coordinates=right[:3],
        data=(rng.standard_normal((2, 12)), rng.standard_normal(12)),
        times={} if dt else {"timepts": np.arange(12) / 2},
    )


def same(got, want):
    assert_allclose(got, want, rtol=1e-7, atol=1e-9)


def passive(sys):
    """The system with so much feedthrough that it is positive real."""
    if isinstance(sys, cs.DescriptorSystem):
        return cs.dss(sys.A, sys.B, sys.C, sys.D + 20 * np.eye(2), sys.E, sys.dt)
    return sys + 20 * np.eye(2)


def gram(sys):
    """What a factor has in common with those that differ by a rotation of the inputs."""
    value = sys(0.3 + 2j, squeeze=False)
    return value @ value.conj().T


@pytest.mark.parametrize(
    "result",
    [
        lambda sys: gram(cs.outer_inner(sys)[0]),
        lambda sys: gram(cs.inner_outer(sys)[0]),
        lambda sys: gram(cs.flip_zeros(passive(sys), [])),
        lambda sys: gram(cs.spectral_factor(cs.SpectralDensity.from_factor(sys))),
        lambda sys: gram(cs.spectral_factor(cs.SpectralDensity(passive(sys)))),
        lambda sys: gram(cs.innovations_model(sys, 1, 1, **KNOWN)),
        lambda sys: cs.residual_filter(sys, 1, 1, **KNOWN).poles().prod(),
        lambda sys: np.poly(cs.zero_structure(sys).zeros),
        lambda sys: [cs.is_regular(sys), cs.is_positive_real(passive(sys))],
        lambda sys: cs.kalman_polynomial(sys, 1, 1, **KNOWN)[1],
        lambda sys: np.linalg.solve(*(M.sum(axis=0) for M in cs.left_mfd(sys))),
        lambda sys: matlab.spectralfact(passive(sys), np.eye(2))[1],
        lambda sys: gram(cs.silverman_flip(sys if sys.dt else sys.sample(0.5))),
        lambda sys: cs.h2syn(sys if sys.dt else sys.sample(0.5), 1, 1)(2j),
    ],
)
def test_functions_of_the_transfer_matrix(case, result):
    same(result(case.full), result(case.small))


@pytest.mark.parametrize(
    "design",
    [
        lambda sys: cs.lqe(sys[:, 1], 1, 1)[:2],
        lambda sys: ((kf := cs.reduced_kalman(sys, 1, 1, **KNOWN)).L, kf.P),
        lambda sys: ((found := cs.solve_riccati(sys[:, 1], R=1)).gain, found.P),
        lambda sys: matlab.kalman(sys, 1, np.eye(2))[1:3],
        lambda sys: matlab.lqe(sys[:, 1], 1, np.eye(2))[:2],
    ],
)
def test_estimators(case, design):
    got, (L, P) = design(case.full), design(case.small)
    same(got[0], case.basis @ L)
    same(got[1], case.basis @ P @ case.basis.T)


@pytest.mark.parametrize(
    "design",
    [
        lambda sys: matlab.lqry(sys, np.eye(2), np.eye(2))[:2],
        lambda sys: ((found := cs.solve_riccati(sys, form="control", R=1)).gain, found.P),
        lambda sys: (None, cs.kyp_solution(passive(sys))),
    ],
)
def test_regulators(case, design):
    got, (K, X) = design(case.full), design(case.small)
    same(got[1], case.coordinates.T @ X @ case.coordinates)
    if K is not None:
        same(got[0], K @ case.coordinates)


def test_recursions_end_at_the_steady_state(case):
    full = case.full if case.full.dt else case.full.sample(0.5)
    K, X, _ = cs.dlqr(full, 1, 1)
    gains, costs = cs.finite_horizon_lqr(full, 1, 1, horizon=60)
    same(gains[..., 0], K)
    same(costs[..., 0], X)
    last = cs.riccati_iteration(full[:, 0], form="control").iterates[-1]
    same(last, cs.solve_riccati(full[:, 0], form="control").P)


def test_records(case):
    options = {"RN": 1, **KNOWN, **case.times}
    y, u = case.data
    y = y + case.small.D[:, :1] * u
    got, want = (cs.kalman_smoother(sys, y, u, **options) for sys in (case.full, case.small))
    same(got.smoothed, case.basis @ want.smoothed + case.direct * u)
    same(got.P_filtered[..., -1], case.basis @ want.P_filtered[..., -1] @ case.basis.T)
    same(got.loglikelihood, want.loglikelihood)

    online = cs.OnlineKalmanFilter(case.full, RN=1, **KNOWN)
    online.update(y[:, 0], u[:1])
    same(online.state, got.filtered[:, 0])
    same(online.P, got.P_filtered[..., 0])


def looking_ahead():
    """An ordinary state, now = -u[k], ahead = -u[k+1], and a copy of that."""
    E, A = np.diag([1.0, 0, 0, 0]), np.diag([0.5, 1, 1, 1])
    E[2, 1], A[3, 2] = 1, -1
    return cs.dss(A, [1, 1, 0, 0], [[1, 0, 0, 0]], 0, E, 1, states=["s", "now", "ahead", "copy"])


def test_covariance_holds_future_samples_of_the_noise():
    P = cs.dlqe(looking_ahead(), 3, 1)[1]
    assert_allclose(P.diagonal(), [ct.dlqe(0.5, 1, 1, 3, 1)[1].item(), 3, 3, 3])


def test_future_samples_of_a_constant_input_count():
    at_rest = [2, -1, -1, -1]
    assert_allclose(looking_ahead().step_response(np.arange(60)).x[:, 0, -1], at_rest)
    with pytest.warns(cs.AccuracyWarning, match="future sample"):
        estimator = matlab.estim(looking_ahead(), np.zeros((4, 1)), known=[0])
    assert_allclose(estimator.dcgain()[1:, 0], at_rest)


def test_only_the_weighted_states_are_blamed_for_looking_ahead():
    with pytest.raises(cs.NoSolutionError, match="future sample") as caught:
        cs.dlqr(looking_ahead(), np.diag([1, 1, 1, 0]), 1)
    assert caught.value.states == ("ahead",)
