"""Designs for a descriptor system, against those for the same plant written explicitly."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular.matlab import estim, kalman, kalmd, lqg, lqgreg, lqi, lqry

# The explicit plant has the state s and the inputs [u, w]. The user's is x = T s + U [u; w].
A, B = np.array([[0.9, 0.4], [-0.3, 0.2]]), np.array([[1, 0.5], [0.2, -1]])
C = np.array([[1.0, 0.3]])
T = np.array([[1.0, 0], [0, 1], [2, -1]])
MIXING = np.array([[2.0, 1, 0], [0, 1, 3], [1, 0, 1]])


def pair(dt, direct=(0.5, 0)):
    E = MIXING @ np.diag([1, 1, 0])
    F = MIXING @ np.block([[A, np.zeros((2, 1))], [T[2], -1]])
    implicit = cs.dss(F, MIXING @ np.vstack([B, direct]), np.pad(C, ((0, 0), (0, 1))), 0, E, dt)
    return implicit, ct.ss(A, B, C, 0, dt), np.outer([0, 0, 1], direct)


def assert_estimates_x(found, explicit, U):
    s = explicit(2j)
    assert_allclose(found(2j), np.vstack([s[:1], T @ s[1:] + U[:, :1] * [1, 0]]), atol=1e-12)


@pytest.mark.parametrize("R", [0.5, 0])
def test_kalman(timebase, R):
    implicit, explicit, U = pair(timebase)
    (kest, L, P, *more), wanted = kalman(implicit, 2, R), kalman(explicit, 2, R)
    assert_estimates_x(kest, wanted[0], U)
    assert_allclose(P, T @ wanted[2] @ T.T, atol=1e-12)
    if L is not None:
        assert_allclose(L, T @ wanted[1])
        assert_estimates_x(estim(implicit, L, [], [0]), estim(explicit, wanted[1], [], [0]), U)
    if more:
        assert_allclose(more[0], T @ wanted[3])
        assert_allclose(more[1], T @ wanted[4] @ T.T, atol=1e-12)


def test_noise_in_an_algebraic_equation():
    implicit, explicit, U = pair(1, (0.5, 3))
    _, _, P, Mx, Z, _ = kalman(implicit, 2, 0.5, 0.4)
    shared = 0.4 * U[:, 1:] + T @ (Ps := kalman(explicit, 2, 0.5, 0.4)[2]) @ C.T
    assert_allclose(P, T @ Ps @ T.T + 2 * U[:, 1:] @ U[:, 1:].T)
    assert_allclose(Mx, shared / (C @ Ps @ C.T + 0.5))
    assert_allclose(Z, P - Mx @ shared.T)
    for design in (lambda sys: kalman(sys, 2, 1), lambda sys: kalmd(sys, 2, 1, 0.1)):
        with pytest.raises(cs.NoSolutionError, match=r"white noise reaches x\[2\]"):
            design(pair(0, (0.5, 3))[0])


def test_kalmd():
    implicit, explicit, U = pair(0)
    assert_estimates_x(kalmd(implicit, 2, 1, 0.1)[0], kalmd(explicit, 2, 1, 0.1)[0], U)


def on_explicit_states(U):
    """Q, R and N for the weight I on [x; u]."""
    return T.T @ T, 1 + U[:, :1].T @ U[:, :1], T.T @ U[:, :1]


def test_gains(timebase):
    implicit, explicit, U = pair(timebase)
    (Q, R, N), implicit, explicit = on_explicit_states(U), implicit[:, 0], explicit[:, 0]
    assert_allclose(lqry(implicit, 2, 1)[0] @ T, lqry(explicit, 2, 1)[0])
    wanted = lqi(explicit, np.pad(Q, (0, 1)) + np.diag([0, 0, 1]), R, np.vstack([N, 0]))[0]
    K = lqi(implicit, 1, 1)[0]
    assert_allclose(np.hstack([K[:, :3] @ T, K[:, 3:]]), wanted)


def test_controllers(timebase):
    implicit, explicit, U = pair(timebase)
    Q, R, N = on_explicit_states(U)
    wanted = lqgreg(kalman(explicit, 1, 1)[0], ct.lqr(explicit[:, 0], Q, R, N)[0])(2j)
    assert_allclose(lqgreg(kalman(implicit, 1, 1)[0], cs.lqr(implicit[:, 0], 1, 1)[0])(2j), wanted)
    noise = np.block([[implicit.B[:, 1:], np.zeros((3, 1))], [0, 1]])
    reg, info = lqg(implicit[:, 0], 1, noise @ noise.T, "current")
    assert_allclose(reg(2j), wanted)
    assert_allclose(info.L, kalman(implicit, 1, 1)[1])
    assert_allclose(info.Kx, cs.lqr(implicit[:, 0], 1, 1)[0], atol=1e-12)
    if timebase:
        X = ct.dlqr(A, B[:, :1], Q, R, N)[1]
        assert_allclose(info.Kw @ T, B[:, :1].T @ X / (R + B[:, :1].T @ X @ B[:, :1]))


def test_solve_riccati_counts_the_noise_in_an_algebraic_state():
    implicit, _, U = pair(1, (0.5, 3))
    P = ct.dlqe(A, B, C, np.diag([2, 4]), 1)[1]
    found = cs.solve_riccati(implicit, Q=[2, 4], R=1).P
    assert_allclose(found, T @ P @ T.T + U @ np.diag([2, 4]) @ U.T)


def test_noise_that_cancels_in_an_algebraic_equation_is_not_refused():
    shared = np.array([[0.7], [0.3]])
    implicit = cs.dss(-np.eye(2), [[1, 0], [0.3, -0.7]], [[1, 0]], 0, np.diag([1, 0]))
    for size in np.linspace(1, 2, 8):
        P = cs.lqe(implicit, size * shared @ shared.T, 1)[1]
        assert_allclose(P, np.diag([ct.lqe(-1, 0.7, 1, size, 1)[1].item(), 0]), atol=1e-12)


def test_h2syn():
    implicit, _, U = pair(1, (0.5, 3))
    B_, C_ = implicit.B[:, ::-1], np.vstack([np.eye(3), implicit.C])
    P = ct.ss(A, B[:, ::-1], C_ @ T, C_ @ U[:, ::-1], 1)
    K = cs.h2syn(cs.dss(implicit.A, B_, C_, 0, implicit.E, 1), 1, 1)
    assert_allclose(K(2j), cs.h2syn(P, 1, 1)(2j))


def test_finite_horizon():
    implicit, explicit, U = pair(1)
    options = {"horizon": 4, "control_indices": [0]}
    K, X = cs.finite_horizon_lqr(implicit, 1, 1, terminal=1, **options)
    wanted = cs.finite_horizon_lqr(explicit, *on_explicit_states(U), terminal=T.T @ T, **options)
    assert_allclose(np.einsum("ijk,jl->ilk", K, T), wanted[0])
    assert_allclose(np.einsum("ia,ijk,jb->abk", T, X, T), wanted[1])
    with pytest.raises(TypeError, match="a sequence may not hold any"):
        cs.finite_horizon_lqr([implicit] * 2, 1, 1)


def with_rate(dt):
    """The explicit plant and two more states: its first input, and the derivative of that."""
    E, F = np.diag([1.0, 1, 0, 0]), np.eye(4)
    E[2, 3], F[:2, :2] = 1, A
    inputs, states = np.vstack([B, [0, 0], [-1, 0]]), ["a", "b", "rate", "value"]
    return cs.dss(F, inputs, np.pad(C, ((0, 0), (0, 2))), 0, E, dt, states=states)


def test_state_that_follows_a_derivative_is_estimated_for_a_constant_input(timebase):
    with pytest.warns(cs.AccuracyWarning, match="of the input reaches rate"):
        kest = kalman(with_rate(timebase), 2, 1)[0]
    assert_allclose(kest(2j)[:3], kalman(pair(timebase)[1], 2, 1)[0](2j), atol=1e-12)
    assert_allclose(kest(2j)[3:], [[timebase, 0], [1, 0]], atol=1e-12)
    with pytest.raises(cs.NoSolutionError, match="white noise reaches rate"):
        kalman(with_rate(timebase), np.eye(2), 1)


def test_state_that_follows_a_derivative_may_have_no_weight():
    implicit, explicit = with_rate(1)[:, 0], pair(1)[1][:, 0]
    K = cs.finite_horizon_lqr(implicit, [1, 1, 0, 2], 1, horizon=3)[0]
    assert_allclose(K[:, :2], cs.finite_horizon_lqr(explicit, 1, 3, horizon=3)[0])
    reg = lqg(implicit, [1, 1, 0, 2, 1], [1, 1, 0, 0, 1])
    assert_allclose(reg(2j), lqg(explicit, [1, 1, 3], 1)(2j))
    with pytest.raises(cs.NoSolutionError, match="A future sample of the input reaches rate,"):
        cs.finite_horizon_lqr(implicit, 1, 1, horizon=3)


def test_kalmd_warns_of_a_state_that_follows_a_derivative():
    with pytest.warns(cs.AccuracyWarning, match="A derivative of the input reaches rate"):
        kalmd(with_rate(0), 2, 1, 0.1)


def test_improper_outputs_play_no_part_in_a_gain():
    sys = with_rate(0)[:, 0]
    K = cs.lqr(cs.dss(sys.A, sys.B, np.eye(4), 0, sys.E), [1, 1, 0, 0], 1)[0]
    assert_allclose(K[:, :2], ct.lqr(A, B[:, :1], np.eye(2), 1)[0])
