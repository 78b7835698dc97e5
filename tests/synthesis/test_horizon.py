"""`finite_horizon_lqr`, against one least-squares problem for all the inputs at once."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from control.exception import ControlDimension
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import control_singular as cs
from control_singular._synthesis import horizon

MASS = ct.ss([[1, 1], [0, 1]], [[0.5], [1]], [[1, 0]], 0, 1)


def least_cost(plants, C, D, last):
    """The matrix of the least sum of |C x + D u|^2 and |last x|^2."""
    (n, m), steps = plants[0].B.shape, len(plants)
    x, rows = np.eye(n, n + m * steps), []
    for k, plant in enumerate(plants):
        u = np.eye(m, n + m * steps, n + m * k)
        rows.append(C[k] @ x + D[k] @ u)
        x = plant.A @ x + plant.B @ u
    start, inputs = np.split(np.vstack([*rows, last @ x]), [n], axis=1)
    left = scipy.linalg.null_space(inputs.T, 1e-10).T @ start
    return left.T @ left


@pytest.mark.parametrize("kind", ["regular", "one free", "all free", "repeated", "delayed"])
def test_time_varying_problem(kind):
    rng = np.random.default_rng(3)
    A, B, C, D = (rng.standard_normal((5, *shape)) for shape in [(4, 4), (4, 2), (3, 4), (3, 2)])
    last = rng.standard_normal((2, 4))
    D *= {"regular": 1, "one free": [0, 1], "repeated": 1}.get(kind, 0)
    if kind == "repeated":
        B[..., 1], D[..., 1] = 2 * B[..., 0], 2 * D[..., 0]
    if kind == "delayed":
        B[:, :2], C[..., 2:] = 0, 0
    plants = [ct.ss(a, b, np.eye(4), 0, 1) for a, b in zip(A, B, strict=True)]
    K, X = cs.finite_horizon_lqr(plants, C.mT @ C, D.mT @ D, C.mT @ D, terminal=last.T @ last)
    assert (K.shape, X.shape) == ((2, 4, 5), (4, 4, 6))
    attained = last.T @ last
    assert_allclose(X[..., -1], attained)
    for k in reversed(range(5)):
        closed, z = A[k] - B[k] @ K[..., k], C[k] - D[k] @ K[..., k]
        attained = z.T @ z + closed.T @ attained @ closed
        for found in (X[..., k], attained):
            assert_allclose(found, least_cost(plants[k:], C[k:], D[k:], last), atol=1e-8)


def test_gains_approach_those_of_dlqr():
    Q, N = np.diag([1.0, 2]), [[0.3], [-0.2]]
    K, X = cs.finite_horizon_lqr(MASS, Q, 1, N, horizon=60)
    steady = ct.dlqr(MASS, Q, 1, N)
    assert_allclose(K[..., 0], steady[0])
    assert_allclose(X[..., 0], steady[1])
    K = cs.finite_horizon_lqr(MASS, Q, 0, horizon=60)[0]
    assert_allclose(K[..., 0], ct.dlqr(MASS, Q, 1e-11)[0], rtol=1e-8)


def test_ways_to_give_a_sequence():
    matrices = [np.diag([k, 1.0]) for k in (1, 2, 3)]
    K = cs.finite_horizon_lqr([MASS] * 3, matrices, [[[4]], [[5]], [[6]]])[0]
    for Q, options in (
        (np.dstack(matrices), {}),
        (np.array(matrices), {"horizon": 3}),
        ([1, [2, 1], matrices[2]], {}),
    ):
        assert_allclose(cs.finite_horizon_lqr(MASS, Q, [4, 5, 6], **options)[0], K)


def test_control_indices_pick_the_inputs():
    both = ct.ss(MASS.A, np.hstack([[[1], [7]], MASS.B]), MASS.C, 0, 1, inputs=["w", "u"])
    K = cs.finite_horizon_lqr(both, 1, 2, horizon=3, control_indices="u")[0]
    assert_allclose(K, cs.finite_horizon_lqr(MASS, 1, 2, horizon=3)[0])


def test_plant_need_not_be_stabilizable():
    stuck = ct.ss(2, 0, 1, 0, 1)
    assert_allclose(cs.finite_horizon_lqr(stuck, 1, 1, horizon=3)[1][0, 0], [21, 5, 1, 0])
    with pytest.raises(cs.NoSolutionError, match="overflows within 2000 steps"):
        cs.finite_horizon_lqr(stuck, 1, 1, horizon=2000)


def test_gains_that_miss_their_cost_are_warned_of(monkeypatch):
    recursion = horizon.predictor_gains

    def spoilt(*args):
        gains, factors, _ = recursion(*args)
        gains[2] *= 1.01
        return gains, factors, None

    monkeypatch.setattr(horizon, "predictor_gains", spoilt)
    with pytest.warns(cs.AccuracyWarning, match="up to step 7, the gains cost more"):
        cs.finite_horizon_lqr(MASS, 1, 1, horizon=10)


def test_doubt_of_the_recursion_is_passed_on(monkeypatch):
    recursion = horizon.predictor_gains
    monkeypatch.setattr(horizon, "predictor_gains", lambda *args: (*recursion(*args)[:2], 2))
    with pytest.warns(cs.AccuracyWarning, match="up to step 7, K and X are sensitive"):
        cs.finite_horizon_lqr(MASS, 1, 1, horizon=10)


def test_cancelling_an_unstable_zero_for_long_is_warned_of():
    # z = c x + u can be held at 0, but the loop that does so has a pole at 3.
    plant, c = ct.ss([[0.3, 0.1], [0.2, 0.7]], [[1], [0.3]], [[1, 0]], 0, 1), np.array([-2.6, -0.4])
    assert_allclose(
        cs.finite_horizon_lqr(plant, np.outer(c, c), 1, c[:, None], horizon=5)[1], 0, atol=1e-20
    )
    with pytest.warns(cs.AccuracyWarning, match="rounding"):
        cs.finite_horizon_lqr(plant, np.outer(c, c), 1, c[:, None], horizon=100)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        ((MASS, 1, 1), {}, ValueError, "give the number of steps"),
        ((MASS, 1, 1), {"horizon": 0}, ValueError, "horizon must be at least 1"),
        (([], 1, 1), {}, ValueError, "empty sequence"),
        (([MASS] * 3, [np.eye(2)] * 4, 1), {}, ControlDimension, "3 for sys, 4 for Q"),
        ((MASS, 1, [1, 2]), {"horizon": 3}, ControlDimension, "3 for horizon, 2 for R"),
        ((MASS, np.eye(3), 1), {"horizon": 4}, ControlDimension, "Q must be"),
        ((MASS, None, 1), {"horizon": 4}, TypeError, "Q and R"),
        (([MASS, ct.ss(1, 1, 1, 0, 1)], 1, 1), {}, ControlDimension, r"sys\[1\] has 1 state"),
        (([MASS, ct.ss(MASS.A, MASS.B, MASS.C, 0)], 1, 1), {}, ValueError, r"sys\[1\] is contin"),
        ((MASS, 1, [1, -1, 1]), {}, ValueError, "At step 1: R must be positive semidefinite"),
        ((MASS, 1, 1, [[5], [0]]), {"horizon": 2}, ValueError, "N is too large"),
        ((MASS, 1, 1), {"horizon": 2, "terminal": -1}, ValueError, "terminal must be positive"),
    ],
)
def test_bad_input(arguments, options, error, words):
    with pytest.raises(error, match=words):
        cs.finite_horizon_lqr(*arguments, **options)


def test_neglected_effect_of_a_free_input_is_warned_of():
    # A gain of 1e15 would clear the position in one step, so the least X[0, 0] is 1.
    weak = ct.ss(MASS.A, [[1e-15], [1]], MASS.C, 0, 1)
    with pytest.warns(cs.AccuracyWarning, match="up to step 0, X is the cost of K but not the"):
        X = cs.finite_horizon_lqr(weak, [1, 0], 0, horizon=2)[1]
    assert_allclose(X[0, 0, 0], 2)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_is_not_taken_for_a_neglected_effect(seed):
    U = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 3)))[0]
    B, C = np.outer(U[:, 2], [1, 0.3]), U[:, :1].T
    delay = ct.ss(U @ (np.eye(3, k=1) + 0.5 * np.eye(3)) @ U.T, B, C, 0, 1)
    X = cs.finite_horizon_lqr(delay, C.T @ C, 0, horizon=8)[1]
    assert_allclose(X[..., 0], least_cost([delay] * 8, [C] * 8, np.zeros((8, 1, 2)), 0 * C))


@pytest.mark.parametrize("seed", range(6))
def test_input_that_only_rounding_reaches_is_not_warned_of(seed):
    # The last input acts through the state that the first one sets, so it adds nothing.
    A = np.tril(np.random.default_rng(seed).uniform(-1, 1, (4, 4)), 1).round(1)
    chain, C = ct.ss(A, np.eye(4)[:, 2:], np.eye(4), 0, 1), np.eye(1, 4)
    X = cs.finite_horizon_lqr(chain, C.T @ C, 0, horizon=10)[1]
    least = least_cost([chain] * 10, [C] * 10, np.zeros((10, 1, 2)), 0 * C)
    assert_allclose(X[..., 0], least, atol=1e-12)


def test_continuous_plant_follows_the_differential_equation():
    rng = np.random.default_rng(3)
    plants = [
        ct.ss(rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), np.eye(3), 0) for _ in range(2)
    ]
    Q, R, N, times = (
        np.diag([2, 1, 3]),
        np.array([[1, 0.3], [0.3, 4]]),
        0.4 * np.eye(3, 2),
        [0, 0.7, 2],
    )
    K, X = cs.finite_horizon_lqr(plants, Q, R, N, horizon=times, terminal=[1, 0, 5])
    wanted = np.diag([1.0, 0, 5])
    for k in (1, 0):
        A, B = plants[k].A, plants[k].B

        def slope(_, X, A=A, B=B):
            X = X.reshape(3, 3)
            return ((X @ B + N) @ np.linalg.solve(R, (X @ B + N).T) - A.T @ X - X @ A - Q).ravel()

        run = solve_ivp(slope, times[k : k + 2][::-1], wanted.ravel(), rtol=1e-11, atol=1e-12)
        wanted = run.y[:, -1].reshape(3, 3)
        np.testing.assert_allclose(X[:, :, k], wanted, rtol=1e-8)
        np.testing.assert_allclose(K[:, :, k], np.linalg.solve(R, (wanted @ B + N).T), rtol=1e-8)


@pytest.mark.parametrize(("Q", "terminal"), [(np.diag([1e4, 1, 0]), 0), (np.zeros((3, 3)), 1)])
def test_long_continuous_horizon_gives_lqr(Q, terminal):
    A, B = np.array([[0.5, 1, 0], [0, -2, 30], [0, 0, -1e5]]), np.array([[0], [0], [1e5]])
    mass = np.diag([1, 40, 0.2])
    for plant in (ct.ss(A, B, np.eye(3), 0), cs.dss(mass @ A, mass @ B, np.eye(3), 0, mass)):
        K, X = cs.finite_horizon_lqr(plant, Q, 0.1, horizon=5000.0, terminal=terminal)
        assert K.shape == (1, 3, 101)
        for got, wanted in zip((K, X), ct.lqr(A, B, Q, 0.1), strict=False):
            np.testing.assert_allclose(got[:, :, 0], wanted, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"R": 0}, cs.NoSolutionError, "would be an impulse"),
        ({"horizon": [0, 2, 1]}, ValueError, "increasing"),
        ({"horizon": None}, ValueError, "final time"),
        ({"sys": ct.ss(1, 0, 1, 0), "horizon": 1e3}, cs.NoSolutionError, "overflows"),
        ({"sys": [ct.ss(1, 1, 1, 0), ct.ss(1, 1, 1, 0, 1)]}, ValueError, "is discrete, but"),
        ({"sys": ct.ss(1, 1, 1, 0, 1), "horizon": 10**14}, MemoryError, r"would need \S+ PB"),
    ],
)
def test_horizon_that_cannot_be_met_is_named(change, error, words):
    with pytest.raises(error, match=words):
        cs.finite_horizon_lqr(**{"sys": ct.ss(1, 1, 1, 0), "Q": 1, "R": 1, "horizon": 2} | change)


def test_inputs_that_differ_in_their_last_digits_are_warned_of():
    def solve(second):
        plant = ct.ss([[0.5, 1], [0.3, 0.9]], [[1, 2], [3, second]], np.eye(2), 0, 1)
        return cs.finite_horizon_lqr(plant, 1, 0, horizon=4)[1]

    exact = solve(6)
    with pytest.warns(cs.AccuracyWarning, match="not the least"):
        assert_allclose(solve(6 + 1e-15), exact)


def test_continuous_solution_that_rounding_decides_comes_with_a_warning():
    # With R = 1e-14, the rounding of B inv(R) B' acts as a second input.
    plant = ct.ss([[0.3, -1.1], [0.7, 0.2]], [[0.37], [1.21]], np.eye(2), 0)
    with pytest.warns(cs.AccuracyWarning, match="fewer than six correct digits"):
        cs.finite_horizon_lqr(plant, 1, 1e-14, horizon=100.0)
    K, _ = cs.finite_horizon_lqr(plant, 1, 1e-6, horizon=100.0)
    assert_allclose(K[:, :, 0], ct.lqr(plant, np.eye(2), 1e-6)[0], rtol=1e-6)


def test_continuous_cost_may_decay_to_nothing():
    K, X = cs.finite_horizon_lqr(ct.ss(-1, 1, 1, 0), 0, 1, horizon=400.0, terminal=1)
    decay = np.exp(-2 * np.linspace(400, 0, 101))
    assert_allclose([K[0, 0], X[0, 0]], [2 * decay / (3 - decay)] * 2, rtol=1e-9, atol=1e-300)
