"""The continuous filter against Hippe (2011), section 2."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs


@pytest.mark.parametrize("seed", range(5))
def test_equations_9_to_12(seed):
    rng = np.random.default_rng(seed)
    A, G, C = rng.standard_normal((6, 6)), rng.standard_normal((6, 3)), rng.standard_normal((4, 6))
    C1, C2, Q, R1 = C[:2], C[2:], np.diag([1.0, 2, 3]), np.diag([0.5, 2])
    kf = cs.reduced_kalman(ct.ss(A, G, C, 0), Q, [0.5, 2, 0, 0])
    P, noise = kf.P, G @ Q @ G.T
    Phi = C2 @ noise @ C2.T
    L1 = P @ C1.T @ np.linalg.inv(R1)
    Psi2 = (P @ A.T + noise) @ C2.T @ np.linalg.inv(Phi)
    residual = A @ P + P @ A.T - L1 @ R1 @ L1.T - Psi2 @ Phi @ Psi2.T + noise
    assert_allclose(residual, 0, atol=1e-10 * np.abs(P).max() ** 2)
    assert (kf.nstates, kf.riccati_order, kf.extra_inputs) == (4, 4, [])
    assert_allclose(C2 @ P, 0, atol=1e-12 * np.abs(P).max())
    # By his (7) and (8), y2 reaches the estimate through Psi2 at once, and y1 through L1.
    assert_allclose(kf.D, np.hstack([0 * L1, Psi2]), atol=1e-9 * np.abs(Psi2).max())
    assert_allclose(kf.C @ kf.B[:, :2], L1, atol=1e-9 * np.abs(L1).max())


@pytest.mark.parametrize(("damping", "on_axis"), [(0.0, True), (1.0, False), (-1.0, False)])
def test_lemma_1_poles_reach_the_axis_only_with_zeros_there(damping, on_axis):
    exact = ct.ss(ct.tf([1, damping, 4], np.poly([-1, -2, -3])))
    kf = cs.reduced_kalman(ct.ss(exact.A, exact.B, np.vstack([[1, 1, 1], exact.C]), 0), 1, [1, 0])
    assert len(kf.report.boundary_zeros) == 2 * on_axis
    if on_axis:
        assert_allclose(np.sort_complex(kf.poles()), [-2j, 2j], atol=1e-12)
    else:
        assert kf.poles().real.max() < -0.1
