"""`h2syn`, against python-control directly and as the limit of regularized problems."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from control.exception import ControlDimension
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular._synthesis import h2
from control_singular._systems.norms import output_variance
from control_singular._systems.system import System


def plant(dt, noise=(1, 1), weight=(1, 1), seed=0):
    """An unstable plant with inputs [3 w, 2 u] and outputs [3 z, 2 y], and a nonzero D22."""
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in [(4, 4), (4, 5), (5, 4), (5, 5)])
    poles = np.linalg.eigvals(A)
    A = A * 1.2 / np.abs(poles).max() if dt else A + (0.3 - poles.real.max()) * np.eye(4)
    D[:3, :3] *= bool(dt)
    D[3:, :3] *= np.array(noise)[:, None]
    D[:3, 3:] *= weight
    D[3:, 3:] *= 0.2
    return ct.ss(A, B, C, D, dt)


def rotated(P):
    T = np.linalg.qr(np.random.default_rng(0).standard_normal(P.A.shape))[0]
    return ct.ss(T @ P.A @ T.T, T @ P.B, P.C @ T.T, P.D, P.dt)


def transposed(P):
    return ct.ss(P.A.T, P.C.T, P.B.T, P.D.T, P.dt)


def cost(P, K):
    loop = P.lft(K, K.noutputs, K.ninputs)
    if P.dt:
        assert np.abs(loop.poles()).max() < 1 - 1e-6
        return np.sum(loop.D**2) + np.trace(loop.C @ ct.dlyap(loop.A, loop.B @ loop.B.T) @ loop.C.T)
    assert loop.poles().real.max() < -1e-6
    assert_allclose(loop.D, 0, atol=1e-12)
    return np.trace(loop.C @ ct.lyap(loop.A, loop.B @ loop.B.T) @ loop.C.T)


def regularized_cost(P, p, m, eps):
    """The textbook's least cost, with `eps` added to every weight and covariance."""
    A, B1, B2, C1, C2 = P.A, P.B[:, :-m], P.B[:, -m:], P.C[:-p], P.C[-p:]
    D11, D12, D21, eye = P.D[:-p, :-m], P.D[:-p, -m:], P.D[-p:, :-m], np.eye(P.nstates)
    solve = ct.dare if P.dt else ct.care
    R, V = D12.T @ D12 + eps * np.eye(m), D21 @ D21.T + eps * np.eye(p)
    X, _, F = solve(A, B2, C1.T @ C1 + eps * eye, R, C1.T @ D12, eye, method="scipy")
    Y = solve(A.T, C2.T, B1 @ B1.T + eps * eye, V, B1 @ D21.T, eye, method="scipy")[0]
    if not P.dt:
        return np.trace(B1.T @ X @ B1) + np.trace(R @ F @ Y @ F.T)
    R, V = R + B2.T @ X @ B2, V + C2 @ Y @ C2.T
    M = R @ F @ Y @ C2.T + (B2.T @ X @ B1 + D12.T @ D11) @ D21.T
    saved = np.trace(np.linalg.solve(R, M) @ np.linalg.solve(V, M.T))
    return np.trace(B1.T @ X @ B1) + np.sum(D11**2) + np.trace(R @ F @ Y @ F.T) - saved


def test_regular_continuous_plant_agrees_with_python_control():
    P = plant(0)
    for point in (0.1j, 1j, 30j):
        assert_allclose(cs.h2syn(P, 2, 2)(point), ct.h2syn(P, 2, 2)(point), rtol=1e-8)


def test_discrete_lqg_is_dlqr_on_the_filtered_estimate_of_dlqe():
    A, B, C = np.array([[1.1, 0.3], [0, 0.8]]), np.array([[0], [1.0]]), np.array([[1.0, 0]])
    D = [[0, 0, 0], [0, 0, 2], [0, 0.5, 0]]
    K = cs.h2syn(ct.ss(A, np.hstack([B, 0 * B, B]), np.vstack([C, 0 * C, C]), D, 0.1), 1, 1)
    F, M = ct.dlqr(A, B, C.T @ C, 4)[0], np.linalg.solve(A, ct.dlqe(A, B, C, 1, 0.25)[0])
    closed, kept = A - B @ F, np.eye(2) - M @ C
    assert_allclose(K(2j), ct.ss(closed @ kept, closed @ M, -F @ kept, -F @ M, 0.1)(2j))
    assert K.dt == 0.1


@pytest.mark.parametrize(
    ("dt", "noise", "weight", "order"),
    [
        (1, (1, 1), (1, 1), 4),
        (1, (0, 1), (1, 1), 3),
        (1, (1, 1), (1, 0), 3),
        (1, (0, 0), (0, 1), 2),
        (1, (0, 1), (0, 0), 2),
        (1, (0, 0), (0, 0), 2),
        (0, (0, 1), (1, 1), 3),
        (0, (0, 0), (1, 1), 2),
        (0, (1, 1), (1, 0), 3),
        (0, (1, 1), (0, 0), 2),
    ],
)
def test_exact_sensors_and_free_inputs_lower_the_order(dt, noise, weight, order):
    P = plant(dt, noise, weight)
    K = cs.h2syn(P, 2, 2)
    assert K.nstates == order
    assert_allclose(cost(P, K), regularized_cost(P, 2, 2, 1e-12), rtol=1e-7 if dt else 1e-4)


@pytest.mark.parametrize("level", [0, 1])
def test_repeated_sensors_and_actuators_change_nothing(timebase, level):
    single = plant(timebase, (1, level), seed=1)[[0, 1, 2, 4], [0, 1, 2, 4]]
    twice = np.vstack([np.eye(4), [0, 0, 0, -3]])
    P = ct.ss(single.A, single.B @ twice.T, twice @ single.C, twice @ single.D @ twice.T, timebase)
    assert_allclose(cost(P, cs.h2syn(P, 2, 2)), cost(single, cs.h2syn(single, 1, 1)), rtol=1e-8)


@pytest.mark.parametrize("delay", [1, 2, 4])
def test_minimum_variance_control_leaves_the_first_terms_of_the_noise(delay):
    A = np.eye(delay, k=1)
    A[0, 0] = 1.5
    eye = np.eye(delay)
    P = ct.ss(A, eye[:, [0, -1]], eye[[0, 0]], 0, 1)
    assert_allclose(cost(P, cs.h2syn(P, 1, 1)), sum(1.5 ** (2 * k) for k in range(delay)))


def test_units_do_not_matter(timebase):
    P, x, y, u = plant(timebase, (0, 1)), np.logspace(-5, 5, 4), [1e-6, 1e4], [1e5, 1e-3]
    rows, columns = np.r_[x, 1, 1, 1, y][:, None], np.r_[1 / x, 1, 1, 1, u]
    M = rows * np.block([[P.A, P.B], [P.C, P.D]]) * columns
    K = cs.h2syn(ct.ss(M[:4, :4], M[:4, 4:], M[4:, :4], M[4:, 4:], timebase), 2, 2)
    assert_allclose(np.outer(u, y) * K(2j), cs.h2syn(P, 2, 2)(2j), rtol=1e-8)


def test_continuous_feedthrough_is_cancelled_or_refused():
    P = plant(0)
    P.D[:3, :3] = P.D[:3, 3:] @ [[1, 2], [0, -1]] @ P.D[3:, :3]
    P.D[3:, 3:] = 0
    direct = np.array([[-1.0, -2], [0, 1]])
    wiring = np.pad(direct, ((3, 0), (3, 0)))
    rest = ct.h2syn(P.feedback(wiring, sign=1), 2, 2)
    assert_allclose(cs.h2syn(P, 2, 2)(1j), direct + rest(1j), rtol=1e-8)
    P.D[0, 0] += 1e-3
    with pytest.raises(cs.NoSolutionError, match="infinite for every controller: D11"):
        cs.h2syn(P, 2, 2)


@pytest.mark.parametrize("side", [lambda P: P, transposed], ids=["filter", "regulator"])
def test_derivatives_that_the_control_does_not_need_are_no_obstacle(side):
    # The exact position of a stable mass, which neither costs nor is pushed, beside a noisy plant.
    A = scipy.linalg.block_diag([[0, 1], [-1, -1]], 1)
    B = [[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 1]]
    C = [[0, 0, 1], [0, 0, 0], [1, 0, 0], [0, 0, 1]]
    P = rotated(ct.ss(A, B, C, [[0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 1, 0]]))
    alone = ct.ss(1, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    K = cs.h2syn(side(P), *((2, 1) if side(P) is P else (1, 2)))
    assert_allclose(cost(side(P), K), cost(alone, ct.h2syn(alone, 1, 1)))


def test_free_input_decouples_a_disturbance_from_exact_states():
    A, B = [[0, 1], [0, -1]], [[0, 1], [1, 0]]
    P = ct.ss(A, B, [[1, 0], [1, 0], [0, 1]], 0)
    K = cs.h2syn(P, 2, 1)
    assert K.nstates == 0
    assert_allclose(cost(P, K), 0, atol=1e-20)


@pytest.mark.parametrize("lags", [0, 1, 2])
def test_exact_sensor_of_a_smooth_disturbance_lets_the_control_cancel_it(lags):
    # y is noise after two lags, and z is y + u after so many more.
    A, eye = np.eye(4, k=-1) - np.eye(4), np.eye(4)
    P = rotated(ct.ss(A, eye[:, [0, 2]], eye[[1 + lags, 1]], [[0, lags == 0], [0, 0]]))
    assert_allclose(cs.h2syn(P, 1, 1)(1j), -1)


def test_free_input_cancels_noise_that_the_sensor_shows():
    P = ct.ss([[0, 1], [0, 0]], [[0, 0], [1, 1]], [[1, 0], [1, 1]], [[0, 0], [2, 0]])
    assert_allclose(cost(P, cs.h2syn(P, 1, 1)), 0, atol=1e-12)


def test_zero_on_the_boundary_that_no_noise_excites(timebase):
    # An integrator that costs nothing is driven by a control of its own, and by no noise.
    A = np.diag([0.5, 1.0]) - (1 - timebase) * np.eye(2)
    B, C = [[1, 0, 1, 0], [0, 0, 0, 1]], [[1, 0], [0, 0], [0, 0], [1, 0], [0, 1]]
    D = np.zeros((5, 4))
    D[1, 2] = D[2, 3] = D[3, 1] = 1
    D[1, 1] = 0.5 * timebase
    P = ct.ss(A, B, C, D, timebase)
    alone = ct.ss(A[:1, :1], [[1, 0, 1]], [[1], [0], [1]], D[[0, 1, 3], :3], timebase)
    assert_allclose(cost(P, cs.h2syn(P, 2, 2)), regularized_cost(alone, 1, 1, 0))


MASS = [[0, 1], [0, 0]], [[0, 0], [1, 1]], [[1, 0], [0, 0], [1, 0]], [[0, 0], [0, 1], [0, 0]]


@pytest.mark.parametrize(
    ("P", "words", "least"),
    [
        (ct.ss(*MASS), "derivatives of exact", np.sqrt(2)),
        (transposed(ct.ss(*MASS)), "impulses in free", np.sqrt(2)),
        (ct.ss(0, [[1, 1]], [[1], [1]], 0), "derivatives of exact .*, or impulses", 0),
        (ct.ss(0, [[1, 0, 1]], [[0], [1]], [[0, 0, 1], [0, 1, 0]]), "zero 0 from u to z", 0),
        # The one-step prediction of w[k] + w[k - 1] errs by 1.
        (ct.ss(0, [[1, 0]], [[0], [1]], [[1, 1], [1, 0]], 1), "zero -1 from w to y", 0),
        (ct.ss([], [], [], [[1, 1], [1, 1]], 1), "through D22", 0),
    ],
)
def test_least_cost_that_is_only_a_limit(P, words, least):
    with pytest.raises(cs.NoSolutionError, match=f"{words}.* a cost of {least:.7g} ") as caught:
        cs.h2syn(P, 1, 1)
    assert_allclose(caught.value.cost, least)


def test_limit_is_that_of_the_regularized_problem():
    P = plant(0, (0, 1), (0, 1))
    with pytest.raises(cs.NoSolutionError, match="no controller attains") as caught:
        cs.h2syn(P, 2, 2)
    assert 0 < regularized_cost(P, 2, 2, 1e-12) / caught.value.cost - 1 < 1e-4


@pytest.mark.parametrize("pole", [1, 1.5])
def test_hidden_modes_are_named(pole):
    B, C = [[1, 1], [0, 0]], [[1, 0], [1, 1]]
    P = ct.ss(np.diag([0.5, pole]), B, C, 0, 1, states=["speed", "drift"])
    with pytest.raises(cs.NoSolutionError, match=rf"at {pole} \(in drift\).* reached by no"):
        cs.h2syn(P, 1, 1)
    with pytest.raises(cs.NoSolutionError, match=rf"at {pole} .* seen by no sensor"):
        cs.h2syn(transposed(P), 1, 1)


@pytest.mark.parametrize(
    ("sizes", "error", "words"),
    [
        ((5, 2), ControlDimension, "nmeas=5 does not fit P, which has 5 outputs"),
        ((2, 7), ControlDimension, "ncon=7 does not fit P, which has 5 inputs"),
        ((0, 2), ValueError, "nmeas must be at least 1"),
        ((2, 1.5), TypeError, "ncon must be an integer"),
    ],
)
def test_partition_must_fit(sizes, error, words):
    with pytest.raises(error, match=words):
        cs.h2syn(plant(1), *sizes)


def test_controller_connects_by_name():
    P = ct.ss(0.9, [[1, 1]], [[1], [1]], 0, 0.5, inputs=["gust", "flap"], outputs=["z", "pitch"])
    loop = ct.interconnect([P, cs.h2syn(P, 1, 1)], inputs="gust", outputs="z")
    assert_allclose(loop(2), 1 / 2)


@pytest.mark.parametrize("factor", [1.05, -1.0], ids=["costlier", "unstable"])
def test_spoilt_controller_is_replaced_with_a_warning(monkeypatch, factor):
    P, design = plant(1, (0, 1)), h2._observer_form

    def spoilt(problem, tol):
        K = design(problem, tol)
        return K.replace(D=factor * K.D) if problem.plant.system.B.shape[1] == 5 else K

    least = cost(P, cs.h2syn(P, 2, 2))
    monkeypatch.setattr(h2, "_observer_form", spoilt)
    with pytest.warns(
        cs.AccuracyWarning, match=f"added to the variances of y.* least cost of {least:.7g}"
    ):
        K = cs.h2syn(P, 2, 2)
    assert_allclose(cost(P, K), least)


def test_noise_that_the_riccati_solver_adds_is_allowed_for_and_declared(monkeypatch):
    P, design = plant(1, (0, 1)), h2.design
    least = cost(P, cs.h2syn(P, 2, 2))

    def needing_noise(solution):
        return 0.0 if np.linalg.svd(solution.scaled.D)[1].min() > 5e-9 else np.inf

    monkeypatch.setattr(h2, "design", lambda *args: design(*args, check=needing_noise))
    with pytest.warns(cs.AccuracyWarning, match="added to the diagonal of RN"):
        assert_allclose(cost(P, cs.h2syn(P, 2, 2)), least)


def test_feedthrough_in_a_continuous_loop_is_an_infinite_cost(monkeypatch):
    design = h2._observer_form
    monkeypatch.setattr(h2, "_observer_form", lambda *a: design(*a).replace(D=1e-7 * np.eye(2)))
    with pytest.raises(cs.NoSolutionError, match="no controller was found"):
        cs.h2syn(plant(0), 2, 2)


def test_unstable_loop_is_never_returned(monkeypatch):
    monkeypatch.setattr(h2, "_observer_form", lambda *_: h2.static(np.zeros((2, 2)), True))
    with pytest.raises(cs.NoSolutionError, match="stable in double precision"):
        cs.h2syn(plant(1), 2, 2)


def test_variance_with_an_oscillation_that_no_noise_excites():
    A, first = np.array([[0, 0, 0], [0, 0, -0.2], [0, 0.4, 0]]), np.eye(3, 1)
    assert_allclose(output_variance(System(A, first, first.T, np.array([[2.0]]), True)), 5)


def test_fallback_passes_over_a_loop_that_rounding_can_spoil(monkeypatch):
    P, design = plant(1, (0, 1)), h2._observer_form
    least = cost(P, cs.h2syn(P, 2, 2))

    def fragile(problem, tol):
        # Two further states that cancel exactly, until their last digits change.
        A, B, C, D, _ = design(problem, tol)
        if problem.plant.system.B.shape[1] == 5:
            return h2.System(A, B, C, 1.05 * D, True)
        tried.append(problem)
        huge = 2.0**52 * (len(tried) == 1) * np.array([[1, -1], [1, -1]])
        return h2.System(
            np.pad(A, (0, 2)), np.vstack([B, np.ones((2, 2))]), np.c_[C, huge], D, True
        )

    tried, attained = [], h2._attained_cost

    def exactly(problem, K):
        cancels = K.order > 1 and (K.C[:, -1] == -K.C[:, -2]).all() and tried
        part = h2.System(K.A[:-2, :-2], K.B[:-2], K.C[:, :-2], K.D, True)
        return attained(problem, part if cancels else K)

    monkeypatch.setattr(h2, "_observer_form", fragile)
    monkeypatch.setattr(h2, "_attained_cost", exactly)
    with pytest.warns(cs.AccuracyWarning, match="rounding spoils"):
        K = cs.h2syn(P, 2, 2)
    assert np.abs(K.C).max() < 1e6
    assert_allclose(cost(P, K), least, rtol=1e-6)
