"""Ferrante, Picci and Pinzoni (2002): their examples to the printed digits, and Theorem 5.1."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, solve_discrete_are

import control_singular as cs

EXAMPLE_A = ct.ss(
    [[-0.5, 1], [-1, 1.5]], [[1, 4, 2], [0.5, 3, 1]], [[1, 2], [1, 1]], [[1, 0, 0], [0, 0, 0]], 1
)
EXAMPLE_B = ct.ss(
    [[-0.5, 1], [0, 0.5]], [[0.5, 2.5, 1], [0.5, 1, 0]], [[2, 3], [1, 2]], [[1, 0, 0], [1, 1, 0]], 1
)


def test_example_a():
    steps = cs.order_reduction(EXAMPLE_A)
    assert_array_equal(steps.P0.round(4), [[3.1111, 2.4444], [2.4444, 2.7778]])
    assert_array_equal(steps.Gamma.round(4), [[-0.1935, 0.2742], [-0.7742, 1.0968]])
    assert_array_equal(steps.Delta.round(4), [[0.0505, 0.2022], [0.2022, 0.8088]])
    assert_array_equal(steps.P_minus.round(4), [[3.0606, 2.2423], [2.2423, 1.9690]])
    assert_array_equal(np.abs(steps.flipped.B[:, 2]).round(3), [0.127, 0.508])
    assert (steps.nu, steps.riccati_order) == (1, 1)


def test_example_a_has_a_larger_error_than_its_flipped_model():
    kf, advanced = cs.reduced_kalman(EXAMPLE_A), EXAMPLE_A.B[:, 1:]
    assert_array_equal(kf.P.round(4), [[20.0505, 14.2022], [14.2022, 10.8088]])
    assert_allclose(kf.P, cs.order_reduction(EXAMPLE_A).Delta + advanced @ advanced.T)
    assert kf.riccati_order == 1


def test_example_b():
    steps = cs.order_reduction(EXAMPLE_B)
    assert_allclose(steps.Gamma, [[1, 2], [0, 0]], atol=1e-14)
    assert_array_equal(steps.Delta.round(4), [[1.1708, 0], [0, 0]])
    assert_array_equal(steps.P_minus.round(4), [[7.2292, 2.8667], [2.8667, 1.6667]])
    assert (steps.nu, steps.riccati_order, cs.reduced_kalman(EXAMPLE_B).riccati_order) == (1, 1, 1)
    assert_array_equal(steps.flipped.B, EXAMPLE_B.B)


@pytest.mark.parametrize("example", [EXAMPLE_A, EXAMPLE_B])
def test_examples_agree_with_python_control(example, regularized_covariance):
    assert_allclose(cs.reduced_kalman(example).P, regularized_covariance(example, 0), atol=1e-10)
    assert not cs.is_regular(example)
    assert cs.order_reduction(example).strictly_proper_model is None


@pytest.mark.parametrize(
    ("example", "printed"), [(EXAMPLE_A, [0.9032, 0.5236, 0.8593]), (EXAMPLE_B, [1, 1, 1.1708])]
)
def test_the_reduced_equations_of_the_examples(example, printed):
    steps = cs.order_reduction(example)
    assert_array_equal(np.ravel([steps.Gamma1, abs(steps.B21), steps.Delta1]).round(4), printed)


def test_equation_6_5():
    assert_array_equal(abs(cs.order_reduction(EXAMPLE_A).T).round(4)[0], [0.2425, 0.9701])


def delayed(seed, delays, noises):
    """Two outputs with these delays, of which the first also has zeros at 0, 0.4 and 2."""
    rng = np.random.default_rng(seed)
    A = 0.8 * np.linalg.qr(rng.standard_normal((3, 3)))[0]
    W = ct.ss(A, *(rng.standard_normal(shape) for shape in [(3, noises), (2, 3), (2, noises)]), 1)
    lines = [ct.tf(1, np.poly([-0.2] * k), 1) for k in delays]
    lines[0] *= ct.tf(np.poly([0, 0.4, 2]), np.poly([0.3, -0.5, 0.6]), 1)
    W = ct.append(*map(ct.ss, lines)) * W
    T = np.linalg.qr(rng.standard_normal(W.A.shape))[0] * 2.0 ** rng.integers(-5, 5, (W.nstates, 1))
    return ct.similarity_transform(W, T)


@pytest.mark.parametrize("noises", [2, 3])
@pytest.mark.parametrize("delays", [(0, 0), (0, 1), (1, 1), (3, 2)])
def test_theorem_5_1(delays, noises):
    W = delayed(sum(delays), delays, noises)
    steps = cs.order_reduction(W)
    T, nu, n = steps.T, steps.nu, W.nstates
    assert nu == sum(delays) + 1 >= 2 - np.linalg.matrix_rank(W.D)  # (5.39)
    assert_allclose(T @ T.T, np.eye(n), atol=1e-14)
    Gamma, B2 = T @ steps.Gamma @ T.T, T @ steps.flipped.B[:, 2:]
    assert_allclose(np.tril(Gamma)[-nu:], 0, atol=1e-9)
    assert_allclose(B2[3:], 0, atol=1e-9)
    assert_allclose(Gamma[3 * (noises - 2) :, : 3 * (noises - 2)], 0, atol=1e-8)
    assert_allclose(steps.Gamma1, Gamma[:-nu, :-nu], atol=1e-10)
    assert np.linalg.matrix_rank(np.hstack([steps.Gamma1, steps.B21]), 1e-6) == n - nu  # (5.18)
    Q, R = steps.B21 @ steps.B21.T, steps.D1 @ steps.D1.T
    Delta1 = solve_discrete_are(steps.Gamma1.T, steps.C1.T, Q, R, balanced=False)
    size = np.abs(Delta1).max()
    assert_allclose(steps.Delta1, Delta1, atol=1e-7 * size)
    assert_allclose(steps.Delta, T.T @ block_diag(Delta1, np.zeros((nu, nu))) @ T, atol=1e-7 * size)


def test_the_reduced_equation_holds_for_any_rank(family, singular_plant):
    steps = cs.order_reduction(singular_plant(family, 1, 0))
    kept = steps.T[: 5 - steps.nu]
    assert_allclose(kept.T @ steps.Delta1 @ kept, steps.Delta, atol=1e-9)
    if len(kept):
        Q, R = steps.B21 @ steps.B21.T, steps.D1 @ steps.D1.T
        assert_allclose(cs.dare(steps.Gamma1.T, steps.C1.T, Q, R)[0], steps.Delta1, atol=1e-8)
