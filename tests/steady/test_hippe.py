"""The filter, its regular problem and its polynomial matrix against Hippe (2011)."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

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


def problem(seed, general):
    """A plant with two exact sensors, QN, RN, NN, and the mask of those sensors.

    A `general` one has them in the middle, and correlated noise that reaches the others directly.
    """
    rng = np.random.default_rng(seed)
    A, G, C, H, root = (rng.standard_normal(s) for s in [(5, 5), (5, 3), (4, 5), (4, 3), (7, 7)])
    exact = np.array([0, 1, 1, 0] if general else [0, 0, 1, 1], bool)
    root[3:][exact], H[exact] = 0, 0
    joint = root @ root.T
    plant = ct.ss(A, G, C, H * general)
    return plant, joint[:3, :3], joint[3:, 3:], joint[:3, 3:] * general, exact


@pytest.mark.parametrize("seed", range(3))
def test_the_regular_problem_is_that_of_equations_16_to_30(seed):
    plant, Q, R, *_ = problem(seed, False)
    r = cs.regular_problem(plant, Q, R)
    A, G, C, _ = ct.ssdata(ct.similarity_transform(plant, r.T))
    G1, G2, A21 = G[:3], G[3:], A[3:, :3]
    Phi, inverse = G2 @ Q @ G2.T, np.linalg.inv(G2 @ Q @ G2.T)
    assert np.abs(G1 @ Q @ G2.T).max() > 1
    assert_allclose(C[2:], np.eye(5)[3:], atol=1e-12)
    assert_allclose(r.RN, block_diag(R[:2, :2], Phi), atol=1e-10)
    assert_allclose(r.QN, Q - Q @ G2.T @ inverse @ G2 @ Q, atol=1e-10)
    assert_allclose(r.sys.A, A[:3, :3] - G1 @ Q @ G2.T @ inverse @ A21)
    assert_allclose(r.sys.B, G1)
    assert_allclose(r.sys.C, np.vstack([C[:2, :3], A21]))
    assert_allclose(r.T @ r.L1, np.vstack([r.L[:, :2], np.zeros((2, 2))]), atol=1e-10)  # (49)
    assert_allclose((r.T @ r.Psi2)[:3], (r.P @ A21.T + G1 @ Q @ G2.T) @ inverse)  # (50)


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_lqe_solves_the_regular_problem(seed, general):
    plant, *noise, exact = problem(seed, general)
    r, kf = cs.regular_problem(plant, *noise), cs.reduced_kalman(plant, *noise)
    Q = r.sys.B @ r.QN @ r.sys.B.T
    L, P, poles = ct.lqe(r.sys.A, np.eye(3), r.sys.C, (Q + Q.T) / 2, r.RN)
    assert_allclose(np.poly(poles), np.poly(kf.poles()), rtol=1e-5)
    assert_allclose(r.L, L, rtol=1e-7)
    assert_allclose(r.P, P, rtol=1e-7)
    assert_allclose(r.T @ kf.P @ r.T.T, block_diag(P, np.zeros((2, 2))), atol=1e-7)
    assert_allclose(r.Psi2, kf.D[:, exact], atol=1e-9)
    assert_allclose(r.L1, kf.C @ kf.B[:, ~exact], atol=1e-9)
    assert_allclose(plant.C[exact] @ r.Psi2, np.eye(2), atol=1e-10)


def test_lemma_1_the_modes_without_noise_are_the_zeros():
    exact = ct.ss(ct.tf([[[1, 0, 4], [1, 0, 4]]], [[np.poly([-1, -2, -3]), np.poly([-1, -2, -4])]]))
    r = cs.regular_problem(exact)
    noise = r.sys.B @ r.QN
    modes = [
        s
        for s in np.linalg.eigvals(r.sys.A)
        if np.linalg.matrix_rank(np.hstack([s * np.eye(3) - r.sys.A, noise]), 1e-9) < 3
    ]
    assert_allclose(np.poly(modes), [1, 0, 4], atol=1e-9)
    assert_allclose(np.poly(exact.zeros()), [1, 0, 4], atol=1e-9)


def test_units_and_known_inputs_do_not_change_the_regular_problem():
    plant, Q, R, *_ = problem(0, False)
    x, y = 10.0 ** np.array([[-6], [3], [0], [5], [-2]]), 10.0 ** np.array([[4], [-5], [6], [-4]])
    B = x * np.insert(plant.B, 1, 1.0, axis=1)
    other = ct.ss(x * plant.A / x.T, B, y * plant.C / x.T, 0, outputs=list("abcd"))
    r, want = (
        cs.regular_problem(other, Q, y * R * y.T, control_indices=[1]),
        cs.regular_problem(plant, Q, R),
    )
    assert_allclose(np.hstack([r.L1, r.Psi2]) * y.T / x, np.hstack([want.L1, want.Psi2]), rtol=1e-8)
    assert_allclose(r.QN, want.QN, rtol=1e-8)
    assert r.sys.input_labels == ["u[0]", "u[2]", "u[3]"]
    assert r.sys.output_labels == ["a", "b", "c_dot", "d_dot"]


def test_no_exact_sensor_and_no_state_left():
    plant = ct.ss(-1, 2, 3, 0)
    assert_allclose(cs.regular_problem(plant, 1, 4).L1, ct.lqe(plant, 1, 4)[0])
    r = cs.regular_problem(plant)
    assert (r.sys.nstates, r.QN, r.RN, r.Psi2) == (0, 0, 36, pytest.approx(1 / 3))


@pytest.mark.parametrize(
    ("C", "RN", "dt", "message"),
    [
        ([[1, 0]], 0, 0, r"\(y\[0\]\).*Phi"),
        ([[0, 1], [1, 1]], 0, 0, "Phi"),
        ([[0, 1], [0, 0]], [1, 0], 0, "Phi"),
        ([[0, 1], [1, 0]], np.ones((2, 2)), 0, "combination of the noisy sensors"),
        ([[0, 1]], 0, 1, "continuous-time"),
    ],
)
def test_plants_outside_his_assumptions(C, RN, dt, message):
    with pytest.raises(ValueError, match=message):
        cs.regular_problem(ct.ss([[0, 1], [-1, -1]], [[0], [1]], C, 0, dt), 1, RN)


@pytest.mark.parametrize("general", [False, True])
def test_theorem_1_and_equation_48(general):
    plant, Q, R, S, exact = problem(1, general)
    r, (N, D) = cs.regular_problem(plant, Q, R, S), cs.left_mfd(plant)
    Dk, Rk = cs.kalman_polynomial(plant, Q, R, S)
    estimator, K = cs.polynomial_filter(plant, Dk)
    assert_allclose(Rk, r.RN, atol=1e-9)
    assert_allclose(np.hstack([K[:, ~exact], K[:, exact]]), np.hstack([r.L1, r.Psi2]), atol=1e-8)
    assert estimator.nstates == 3
    for s in (0.3j, 2j):
        n, d, dk, nr, dr = (np.polyval(M, s) for M in (N, D, Dk, r.Nwr, r.Dr))
        assert_allclose(np.linalg.solve(dr, nr), r.sys(s), atol=1e-9)  # (52)
        singular = np.hstack([n, d]) @ np.block([[Q, S], [S.T, R]]) @ np.hstack([n, d]).conj().T
        assert_allclose(dr @ r.RN @ dr.conj().T + nr @ r.QN @ nr.conj().T, singular)  # (45), (54)
        states = np.linalg.solve(s * np.eye(5) - plant.A, K)
        assert_allclose(np.linalg.solve(d, dk), plant.C @ states + np.diag(1.0 * ~exact))
        response = states @ np.linalg.solve(dk, d)
        assert_allclose(response, cs.reduced_kalman(plant, Q, R, S)(s), atol=1e-8)
        assert_allclose(response, estimator(s), atol=1e-8)


@pytest.mark.parametrize(
    "family", ["regular", "no_sensor_noise", "high_relative_degree", "unstable", "correlated"]
)
def test_the_polynomial_filter_is_the_kalman_filter(family, timebase, singular_plant):
    A, B, C, D = ct.ssdata(singular_plant(family, timebase, 0))
    plant = ct.ss(A, np.insert(B, 1, 1.0, axis=1), C, np.insert(D, 1, 2.0, axis=1), timebase)
    kf = cs.reduced_kalman(plant, control_indices=[1], estimate=["filtered", "predicted"][timebase])
    Dk = cs.kalman_polynomial(plant, control_indices=[1])[0]
    estimator, K = cs.polynomial_filter(plant, Dk, control_indices=[1], name="observer")
    assert (estimator.input_labels, estimator.name) == (kf.input_labels, "observer")
    assert_allclose(estimator(0.4 + 1j), kf(0.4 + 1j), atol=1e-7)
    if kf.L is not None:
        assert_allclose(K, kf.L, atol=1e-8)
    mixed = cs.polynomial_filter(plant, Dk @ (np.eye(3) + 1), control_indices=[1])[0]
    assert_allclose(mixed(0.4 + 1j), kf(0.4 + 1j), atol=1e-7)


def test_any_stable_polynomial_places_the_poles():
    A, C, poles = np.eye(3, k=1) - 1e3 * np.eye(3), [[1e-4, 0, 0]], [-2e3, -3e3, -5e3]
    K = cs.polynomial_filter(ct.ss(A, np.eye(3)[:, 2:], C, 0), np.poly(poles))[1]
    assert_allclose(K.T, ct.place_acker(A.T, np.transpose(C), poles).reshape(1, 3), rtol=1e-7)


@pytest.mark.parametrize(
    ("Dk", "dt", "message"),
    [
        ([1, 1, 1, 1], 0, "row 0 of Dk has a higher degree.*degree 2"),
        ([1, -3], 0, "zero at 3, which would be an unstable pole"),
        ([1, 2, 0], 1, "zero at -2"),
        ([1, 0.5], 1, "future samples"),
        ([0, 0], 0, "no inverse"),
        (np.ones((2, 2, 2)), 0, r"shape \(terms, 1, 1\)"),
    ],
)
def test_matrices_that_describe_no_estimator(Dk, dt, message):
    with pytest.raises(ValueError, match=message):
        cs.polynomial_filter(ct.tf(1, [1, 1, 0.5], dt), Dk)


def test_polynomials_say_nothing_about_hidden_states():
    plant = ct.ss(np.diag([-1, -2]), [[1], [1]], [[1, 0]], 0)
    with pytest.raises(ValueError, match=r"1 state that no input reaches.*minreal"):
        cs.polynomial_filter(plant, [1, 3])
    with pytest.raises(ValueError, match="Dr and Nwr do not exist"):
        _ = cs.regular_problem(plant).Dr


def test_clustered_poles_leave_the_gain_in_doubt():
    plant = ct.ss(np.diag(np.linspace(0.7, 0.95, 10)), np.ones((10, 1)), np.ones(10), 0, 1)
    with pytest.warns(cs.AccuracyWarning) as caught:
        cs.polynomial_filter(plant, np.poly(plant.poles().real - 0.01))
    assert any("determine the gain only to" in str(w.message) for w in caught)
