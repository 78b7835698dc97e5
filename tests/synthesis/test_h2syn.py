"""`h2syn`, against python-control directly and as the limit of regularized problems."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from control.exception import ControlDimension
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular._models.systems import arrays_of
from control_singular._synthesis.generalized import Controller
from control_singular._synthesis.h2_problem import Problem
from control_singular._systems.connections import closed_loop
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


def test_unstable_hidden_modes_are_named():
    B, C = [[1, 1], [0, 0]], [[1, 0], [1, 1]]
    P = ct.ss(np.diag([0.5, 1.5]), B, C, 0, 1, states=["speed", "drift"])
    with pytest.raises(cs.NoSolutionError, match=r"at 1.5 \(in drift\).* reached by no"):
        cs.h2syn(P, 1, 1)
    with pytest.raises(cs.NoSolutionError, match=r"at 1.5 .* seen by no sensor"):
        cs.h2syn(transposed(P), 1, 1)


def speed(P, K):
    return np.abs(P.lft(K, K.noutputs, K.ninputs).poles()).max()


@pytest.mark.parametrize(
    ("P", "sizes"),
    [
        (ct.ss(*MASS), (1, 1)),
        (transposed(ct.ss(*MASS)), (1, 1)),
        (plant(0, (0, 1), (0, 1)), (2, 2)),
        (plant(0, (0, 0), (0, 0), seed=3), (2, 2)),
        # An integrator that no noise drives.
        (ct.ss([[0, 0], [1, -1]], [[0, 0, 1], [1, 0, 0]], [[0, 1], [0, 0], [0, 1]],
               [[0, 0, 0], [0, 0, 1], [0, 1, 0]]), (1, 1)),
    ],
)  # fmt: skip
def test_within_uses_its_allowance_to_slow_the_loop(P, sizes):
    with pytest.raises(cs.NoSolutionError, match=r"within=1\.05") as caught:
        cs.h2syn(P, *sizes)
    least = caught.value.cost
    assert_allclose(least, regularized_cost(P, *sizes, 1e-13), rtol=2e-3)
    near, far = (cs.h2syn(P, *sizes, within=within) for within in (1.02, 1.2))
    assert 1.012 * least < cost(P, near) <= 1.02 * least
    assert 1.12 * least < cost(P, far) <= 1.2 * least
    assert speed(P, far) <= 1.1 * speed(P, near)


@pytest.mark.parametrize(
    "P",
    [
        ct.ss(0, [[1, 1]], [[1], [1]], 0),
        ct.ss(0, [[1, 0]], [[0], [1]], [[1, 1], [1, 0]], 1),
        ct.ss([], [], [], [[1, 1], [1, 1]], 1),
    ],
)
def test_limit_of_zero_needs_a_cost(P):
    with pytest.raises(cs.NoSolutionError, match=r"least cost is 0.*Pass cost="):
        cs.h2syn(P, 1, 1, within=1.05)
    loop = P.lft(cs.h2syn(P, 1, 1, cost=0.01))
    assert 0.005 < (ct.norm(loop, 2) ** 2 if loop.nstates else loop.D.item() ** 2) <= 0.01


def test_goals_that_make_no_sense_are_refused():
    with pytest.raises(cs.NoSolutionError, match=r"cost=1 cannot be reached: the limit is 1\.414"):
        cs.h2syn(ct.ss(*MASS), 1, 1, cost=1)
    with pytest.raises(ValueError, match="within must be a number above 1"):
        cs.h2syn(ct.ss(*MASS), 1, 1, within=0.05)


def test_within_keeps_an_optimal_controller():
    P = plant(1, (0, 1))
    assert_allclose(cs.h2syn(P, 2, 2, within=2)(2j), cs.h2syn(P, 2, 2)(2j))


def test_near_limit_controller_still_cancels_the_feedthrough():
    P = plant(0, (0, 1), (0, 1))
    P.D[3:, 3:] = 0
    P.D[:3, :3] = P.D[:3, 4:] @ P.D[4:, :3]
    with pytest.raises(cs.NoSolutionError) as caught:
        cs.h2syn(P, 2, 2)
    assert cost(P, cs.h2syn(P, 2, 2, within=1.1)) <= 1.1 * caught.value.cost


def loaded(dt, modes, leak, mismatch=0.0):
    """A plant whose input gets a load with these `modes`. z is [y; u + load], y is noisy."""
    s = ct.tf([1, 0], 1, dt)
    G = 0.3 / (s - 0.8) / (s - 0.5) if dt else 2 / (s**2 + 0.4 * s + 1)
    roots = np.exp(0.4 * np.array(modes) - leak) if dt else np.array(modes) - leak
    G, W = ct.ss(G), ct.ss(ct.tf(1, np.poly(roots).real, dt))
    A = np.block([[G.A, G.B @ W.C], [0 * W.B @ G.C, W.A]])
    B = scipy.linalg.block_diag(G.B, W.B)[:, [1, 1, 0]] * [1, 0, 1]
    C = scipy.linalg.block_diag(G.C, (0.5 + mismatch) * W.C)[[0, 1, 0]]
    return ct.ss(A, B, C, [[0, 0, 0], [0, 0, 0.5], [0, 0.1, 0]], dt)


@pytest.mark.parametrize("form", [lambda P: P, transposed, rotated])
@pytest.mark.parametrize("modes", [[0], [0, 0], [1.5j, -1.5j]], ids=["step", "ramp", "tone"])
def test_weight_on_the_boundary_gives_the_limit_of_leaky_ones(timebase, modes, form):
    K = cs.h2syn(form(loaded(timebase, modes, 0)), 1, 1)
    leaky = form(loaded(timebase, modes, 1e-5))
    reference = cs.h2syn(leaky, 1, 1) if timebase else ct.h2syn(leaky, 1, 1)
    assert_allclose(K(0.7 + 2j), reference(0.7 + 2j), rtol=1e-3)
    pole = np.exp(0.4 * modes[0]) if timebase else modes[0]
    assert np.abs(K.poles() - pole).min() < 1e-6
    assert K.nstates == leaky.nstates


def test_integrators_on_both_sides():
    # A drifting load, and the integral of the measured error; u + load is weighed.
    def P(leak):
        A = [[-1, 1, 0], [0, -leak, 0], [1, 0, -leak]]
        B, C = [[0, 0, 1], [1, 0, 0], [0, 0.1, 0]], [[0, 0, 1], [0, 0.3, 0], [1, 0, 0]]
        return ct.ss(A, B, C, [[0, 0, 0], [0, 0, 0.3], [0, 0.1, 0]])

    assert_allclose(cs.h2syn(P(0), 1, 1)(2j), ct.h2syn(P(1e-6), 1, 1)(2j), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:the limit of the cost is in doubt")
@pytest.mark.parametrize("rate", [12, 25])
def test_sinusoidal_load_on_a_plant_that_is_sampled_fast(rate):
    p, dt = ct.tf([1 / rate, 0], 1), 1e-3 / rate
    G, load = (ct.ss(x).sample(dt) for x in ((3 - p) / (p + 1) ** 2, 1 / (p**2 + 0.25)))
    A = np.block([[G.A, G.B @ load.C], [np.zeros((2, 2)), load.A]])
    B = np.block([[0 * G.B, G.B], [load.B, 0 * load.B]])
    P = ct.ss(A, B, np.pad(G.C, ((0, 0), (0, 2)))[[0, 0]], 0, dt)
    with pytest.raises(cs.NoSolutionError, match="zero -1 from w to y") as refusal:
        cs.h2syn(P, 1, 1)
    assert "from u to z" not in str(refusal.value)
    K = cs.h2syn(P, 1, 1, within=1.05)
    assert np.abs(K.poles() - np.exp(0.5e-3j)).min() < 1e-9


def test_limit_with_a_weight_on_the_boundary():
    P, leaky = loaded(0, [0], 0), loaded(0, [0], 1e-5)
    for G in P, leaky:
        G.B[:2, 1], G.D[2, 1] = G.B[:2, 2], 0
    K, wanted = cs.h2syn(P, 1, 1, within=1.1), regularized_cost(leaky, 1, 1, 1e-16)
    assert wanted < cost(leaky, K) < 1.101 * wanted


def test_infinite_cost_of_a_weight_on_the_boundary_names_the_remedy(timebase):
    P = loaded(timebase, [0], 0, mismatch=-0.5)
    with pytest.raises(
        cs.NoSolutionError, match=r"infinite.*\(in x\[2\]\).* sum of u and the load"
    ):
        cs.h2syn(P, 1, 1)
    with pytest.raises(cs.NoSolutionError, match=r"infinite.* error as measured"):
        cs.h2syn(transposed(P), 1, 1)


def test_mode_on_the_boundary_that_nothing_moves_is_ignored_with_a_warning():
    P = loaded(0, [0], 0)
    P.B[:, 0] = P.B[:, 2]
    with pytest.warns(cs.AccuracyWarning, match=r"\(in x\[2\]\).* neither by u nor by w"):
        K = cs.h2syn(P, 1, 1)
    assert_allclose(K(1j), ct.h2syn(ct.ss(P.A[:2, :2], P.B[:2], P.C[:, :2], P.D), 1, 1)(1j))


@pytest.mark.parametrize("noise", [(1, 1), (0, 1), (0, 0)])
@pytest.mark.parametrize("weight", [(1, 1), (0, 0)])
def test_delay_is_optimal_for_the_delayed_measurement(noise, weight):
    P = plant(1, noise, weight)
    K = cs.h2syn(P, 2, 2, delay=1)
    late = ct.append(
        ct.ss([], [], [], np.eye(3), 1), ct.ss(np.zeros((2, 2)), *[np.eye(2)] * 2, 0, 1)
    )
    assert not K.D.any()
    assert K.nstates == 4
    assert_allclose(cost(P, K), regularized_cost(late * P, 2, 2, 1e-12), rtol=1e-7)


def test_delay_needs_samples():
    with pytest.raises(ValueError, match="P must be discrete"):
        cs.h2syn(plant(0), 2, 2, delay=1)
    with pytest.raises(ValueError, match="delay must be 0 or 1"):
        cs.h2syn(plant(1), 2, 2, delay=2)


def test_anti_windup_uses_the_observer():
    P = plant(1)
    filtering = cs.solve_riccati(P[3:, :3])
    poles = cs.anti_windup(cs.h2syn(P, 2, 2)).poles()
    assert_allclose(np.poly(poles), np.poly(filtering.poles), atol=1e-10)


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


def spoil(monkeypatch, change, nearby_too=False):
    build = Problem.controller

    def spoilt(problem, tol):
        K = build(problem, tol).system
        exact = problem.filter.added is None and problem.regulator.added is None
        return Controller(change(K) if exact or nearby_too else K, None)

    monkeypatch.setattr(Problem, "controller", spoilt)


@pytest.mark.parametrize("factor", [1.05, -1.0], ids=["costlier", "unstable"])
def test_spoilt_controller_is_replaced_with_a_warning(monkeypatch, factor):
    P = plant(1, (0, 1))
    least = cost(P, cs.h2syn(P, 2, 2))
    spoil(monkeypatch, lambda K: K.replace(D=factor * K.D))
    with pytest.warns(cs.AccuracyWarning, match=f"added to the .* least cost of {least:.7g}"):
        K = cs.h2syn(P, 2, 2)
    assert_allclose(cost(P, K), least, rtol=1e-4)


@pytest.mark.parametrize(
    ("dt", "change"),
    [(0, lambda K: K.replace(D=1e-7 * np.eye(2))), (1, lambda K: K.replace(C=0 * K.C, D=0 * K.D))],
    ids=["feedthrough", "unstable"],
)
def test_loop_of_infinite_cost_is_never_returned(monkeypatch, dt, change):
    spoil(monkeypatch, change, nearby_too=True)
    with pytest.raises(cs.NoSolutionError, match="no controller was found"):
        cs.h2syn(plant(dt), 2, 2)


def test_variance_with_an_oscillation_that_no_noise_excites():
    A, first = np.array([[0, 0, 0], [0, 0, -0.2], [0, 0.4, 0]]), np.eye(3, 1)
    assert_allclose(output_variance(System(A, first, first.T, np.array([[2.0]]), True)), 5)


def test_fallback_for_exact_sensors_sampled_fast_beats_plain_designs():
    stiffness = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
    A = np.block([[0 * stiffness, np.eye(4)], [-stiffness, -0.1 * stiffness]])
    G = ct.ss(A, np.eye(8)[:, [4, 7]], np.eye(8)[[0, 1, 4]], 0).sample(0.003)

    def P(noise):
        D = np.zeros((8, 7))
        D[3:5, 5:], D[5:, 2:5] = 0.1 * np.eye(2), noise * np.eye(3)
        B, C = np.hstack([G.B, np.zeros((8, 3)), G.B]), np.vstack([G.C, np.zeros((2, 8)), G.C])
        return ct.ss(G.A, B, C, D, G.dt)

    def variance(K):
        return output_variance(closed_loop(arrays_of(P(0)), arrays_of(K)))

    with pytest.warns(cs.AccuracyWarning, match="rounding spoils"):
        K = cs.h2syn(P(0), 3, 2)
    assert variance(K) <= min(variance(cs.h2syn(P(noise), 3, 2)) for noise in (1e-4, 1e-6))
