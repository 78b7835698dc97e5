import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import control_singular as cs

POINT = 0.3 + 0.9j


def random_system(seed, order, outputs, inputs, dt=0):
    rng = np.random.default_rng(seed)
    shapes = [(order, order), (order, inputs), (outputs, order), (outputs, inputs)]
    return ct.ss(*(rng.standard_normal(shape) for shape in shapes), dt)


def value(N, D):
    return np.linalg.solve(np.polyval(D, POINT), np.polyval(N, POINT))


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 2, 3), (7, 3, 1), (2, 4, 2), (3, 3, 3)])
def test_fraction_is_coprime_and_row_reduced(shape, dt, poly):
    sys = random_system(0, *shape, dt)
    N, D = cs.left_mfd(sys)
    assert_allclose(value(N, D), sys(POINT, squeeze=False), atol=1e-10)
    assert poly.row_degrees(D).sum() == sys.nstates
    assert_allclose(poly.leading(D).diagonal(), 1)
    assert np.linalg.cond(poly.leading(D)) < 1e6
    for pole in sys.poles():
        both = np.hstack([np.polyval(D, pole), np.polyval(N, pole)])
        assert np.linalg.matrix_rank(both, 1e-6) == sys.noutputs


def test_hidden_modes_are_removed(poly):
    sys = random_system(1, 3, 2, 2)
    A = block_diag(sys.A, 4, -5)
    B, C = np.vstack([sys.B, [1, 1], [0, 0]]), np.hstack([sys.C, [[0, 1], [0, 1]]])
    N, D = cs.left_mfd(ct.ss(A, B, C, sys.D))
    assert poly.row_degrees(D).sum() == 3
    assert_allclose(value(N, D), sys(POINT), atol=1e-10)


def test_row_degrees_are_the_observability_indices(poly):
    _, D = cs.left_mfd(ct.tf([[[1]], [[1]]], [[[1, 3, 3, 1]], [[1, 2]]]))
    assert list(poly.row_degrees(D)) == [3, 1]


def test_units_do_not_matter():
    sys = random_system(2, 5, 2, 2)
    T, U = np.logspace(-6, 6, 5)[:, None], np.array([[1e-7], [1e5]])
    N, D = cs.left_mfd(ct.ss(T * sys.A / T.T, T * sys.B, U * sys.C / T.T, U * sys.D))
    assert_allclose(value(N / U, D / U * U.T), sys(POINT), atol=1e-9)


def test_coefficients_that_should_vanish_are_exactly_zero():
    sys = ct.ss(ct.tf([1, 3, 0], np.poly([-1, -2, -4, -5])))
    rotation = np.linalg.qr(np.random.default_rng(3).standard_normal((4, 4)))[0]
    N, _ = cs.left_mfd(ct.similarity_transform(sys, rotation))
    assert_allclose(N[:, 0, 0], [0, 0, 1, 3, 0], rtol=1e-10)


def test_a_duplicate_output_gives_a_row_of_zeros():
    sys = random_system(4, 4, 1, 2)
    N, D = cs.left_mfd(np.array([[1], [0.3]]) * sys)
    assert not N[:, 1].any()
    assert_allclose(D[-1, 1], [-0.3, 1])


def test_static_gain():
    N, D = cs.left_mfd(ct.ss([], [], [], [[1, 2], [3, 4]]))
    assert_array_equal(N, [[[1, 2], [3, 4]]])
    assert_array_equal(D, [np.eye(2)])


def test_a_degree_too_high_for_polynomials_is_flagged():
    poles = np.linspace(0.9, 0.99, 14)
    with pytest.warns(cs.AccuracyWarning, match="state-space form"):
        cs.left_mfd(ct.ss(np.diag(poles), np.ones((14, 1)), np.ones((1, 14)), 0, True))


def test_bad_input():
    with pytest.raises(ValueError, match="improper"):
        cs.left_mfd(ct.tf([1, 1], 1))
    with pytest.raises(TypeError, match="StateSpace or a TransferFunction"):
        cs.left_mfd(np.eye(2))


@pytest.mark.parametrize("dt", [0, True])
def test_a_chain_of_integrators_is_not_flagged(dt):
    chain = ct.ss(np.eye(4, k=1) + dt * np.eye(4), np.eye(4, 1, -3), np.eye(1, 4), 0, dt)
    rotation = np.linalg.qr(np.random.default_rng(5).standard_normal((4, 4)))[0]
    _, D = cs.left_mfd(ct.similarity_transform(chain, rotation))
    assert_allclose(D[:, 0, 0], np.poly([float(dt)] * 4), atol=1e-12)


@pytest.mark.parametrize("poles", [[3e-5, 5e-5, 2e6], [1e-4, 4e-4, 0.3, 12, 3e5]])
@pytest.mark.parametrize("form", ["sum", "product", "modes"])
def test_stiff_system_keeps_every_pole(poles, form):
    poles = np.array(poles)
    sys = {
        "sum": sum(ct.tf(pole, [1, pole]) for pole in poles),
        "product": ct.tf(1, np.poly(-poles)),
        "modes": ct.ss(np.diag(-poles), poles[:, None], np.ones(len(poles)), 0),
    }[form]
    assert_allclose(cs.left_mfd(sys)[1][:, 0, 0], np.poly(-poles), rtol=1e-8)


@pytest.mark.parametrize("zeros", [[116, 2, 1.4e-3], [3, 0.02, 1e-4]])
def test_zeros_far_below_the_poles_keep_their_digits(zeros):
    top, bottom = np.poly(-np.array(zeros)), np.poly([-735, -9478, -26934, -1.8e6, -4.3e6])
    assert_allclose(cs.left_mfd(ct.tf(top, bottom))[0][2:, 0, 0], top, rtol=1e-8)


@pytest.mark.parametrize("poles", [[0.19, 1e-2, 2e-3], [0.05, 3e-4, 2e-5], [0.7, 0.03, 1e-4]])
def test_zero_far_above_the_poles_keeps_its_digits(poles):
    N, _ = cs.left_mfd(ct.tf([1, 9.1e6], np.poly(-np.array(poles))))
    assert_allclose(N[:, 0, 0], [0, 0, 1, 9.1e6], rtol=1e-9)
