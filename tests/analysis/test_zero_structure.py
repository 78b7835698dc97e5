from unittest.mock import Mock

import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular._systems import zeros as kernel


def known_structure(dt):
    """Blocks with zeros at 0 (orders 1, 2), -0.4, 3 and infinity (1, 3), and null spaces."""
    blocks = [
        ct.ss(ct.tf(np.poly([0, -0.4]), np.poly([0.5, 0.2, -0.7]))),
        ct.ss(ct.tf(np.poly([0, 0, 3]), np.poly([0.5, 0.1, -0.3, 0.6, 0.9, -0.8]))),
        ct.ss([[0.3, 1], [0, 0.2]], [[0], [1]], [[0, 0], [1, 0]], [[1], [0]]),
        ct.ss(0.4, [[1, 0, 0]], 1, [[0, 1, 0]]),
    ]
    return ct.ss(*(scipy.linalg.block_diag(*(getattr(b, k) for b in blocks)) for k in "ABCD"), dt)


@pytest.mark.parametrize("change", ["none", "rotation", "units"])
@pytest.mark.parametrize("seed", range(4))
def test_structure_is_found_in_any_coordinates(change, seed, timebase):
    plant, rng = known_structure(timebase), np.random.default_rng(seed)
    T, U, V = (
        {
            "none": np.eye(k),
            "rotation": np.linalg.qr(rng.standard_normal((k, k)))[0],
            "units": np.diag(10 ** rng.uniform(-7, 7, k)),
        }[change]
        for k in (plant.nstates, plant.noutputs, plant.ninputs)
    )
    back = np.linalg.inv(T)
    changed = ct.ss(
        T @ plant.A @ back, T @ plant.B @ V, U @ plant.C @ back, U @ plant.D @ V, timebase
    )
    found = cs.zero_structure(changed)
    assert found.normal_rank == 4
    assert_allclose(found.zeros, [0, 0, 0, -0.4, 3], atol=1e-9)
    assert (found.origin_orders, found.infinite_orders) == ((1, 2), (1, 3))
    assert (found.left_indices, found.right_indices) == ((2,), (0, 1))
    assert found.silverman_indices == (2, 3, 3, 4)


def test_indices_add_up_to_the_order(family, timebase, singular_plant):
    found = cs.zero_structure(singular_plant(family, timebase, 0))
    counts = found.infinite_orders + found.left_indices + found.right_indices
    assert len(found.zeros) + sum(counts) == 5


@pytest.mark.parametrize("seed", range(5))
def test_zeros_of_a_square_system_match_python_control(seed):
    rng = np.random.default_rng(seed)
    plant = ct.ss(*(rng.standard_normal(shape) for shape in [(6, 6), (6, 2), (2, 6)]), 0)
    assert_allclose(np.poly(cs.zero_structure(plant).zeros), np.poly(plant.zeros()), rtol=1e-8)


def test_static_and_zero_systems():
    static = cs.zero_structure(ct.ss([], [], [], [[1, 2], [2, 4]]))
    assert (static.normal_rank, static.left_indices, static.right_indices) == (1, (0,), (0,))
    hidden = cs.zero_structure(ct.ss(0.5, 0, 0, 0))
    assert (hidden.normal_rank, list(hidden.zeros)) == (0, [0.5])


def test_close_decision_is_announced():
    with pytest.warns(cs.AccuracyWarning, match="taken for zero"):
        cs.zero_structure(ct.ss([], [], [], [[1, 1], [1, 1 + 2e-12]]))


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("zeros", [[3.0], [2 + 2j, 2 - 2j]], ids=["real", "pair"])
def test_zero_at_the_end_of_a_long_staircase_is_found(zeros, wide):
    rng, n = np.random.default_rng(0), 50
    A, B, C, D = (rng.standard_normal(shape) for shape in [(n, n), (n, 1), (2, n), (2, 1)])
    common = ct.tf(np.poly(zeros).real, np.poly([0.3, -0.2][: len(zeros)]), 1)
    plant = ct.ss(A / 8, B, C, D, 1) * ct.ss(common)
    T = np.linalg.qr(rng.standard_normal(plant.A.shape))[0]
    A, B, C, D = T @ plant.A @ T.T, T @ plant.B, plant.C @ T.T, plant.D
    found = cs.zero_structure(ct.ss(A.T, C.T, B.T, D.T, 1) if wide else ct.ss(A, B, C, D, 1))
    assert_allclose(found.zeros, np.sort_complex(zeros))
    assert found.left_indices + found.right_indices == (n,)


def test_slicot_and_the_staircase_agree(monkeypatch, timebase):
    module, plant = kernel, known_structure(timebase)
    with monkeypatch.context() as patch:
        patch.setattr(module, "checked_deflation", None)
        first = cs.zero_structure(plant)
    monkeypatch.setattr(module, "CLEAR_STRUCTURE", (1, 1e11))
    monkeypatch.setattr(module, "checked_deflation", spy := Mock(wraps=module.checked_deflation))
    assert str(cs.zero_structure(plant)) == str(first)
    assert spy.called


def test_descriptor_form_has_the_same_structure(timebase):
    plant, rng = known_structure(timebase), np.random.default_rng(0)
    n, m = plant.B.shape
    # The inputs pass through algebraic states, and all equations and states are mixed.
    E, A = scipy.linalg.block_diag(np.eye(n), np.zeros((m, m))), np.diag(-np.ones(n + m))
    A[:n] = np.hstack([plant.A, plant.B])
    S, T = np.linalg.qr(rng.standard_normal((2, n + m, n + m)))[0]
    B, C = S @ np.eye(n + m, m, -n), np.hstack([plant.C, plant.D]) @ T
    found = cs.zero_structure(cs.dss(S @ A @ T, B, C, 0, S @ E @ T, timebase))
    assert str(found) == str(cs.zero_structure(plant))


@pytest.mark.parametrize("rate", [1, 1e6])
def test_improper_matrix_has_zeros_at_infinity_too(rate):
    s = ct.tf("s") / rate
    # Its determinant is (s - 2) / (s + 1), so the double pole at infinity has a double zero there.
    found = cs.zero_structure(ct.combine_tf([[s * (s - 2), 1 + 0 * s], [0 * s, 1 / s / (s + 1)]]))
    assert (found.normal_rank, found.infinite_orders) == (2, (2,))
    assert_allclose(found.zeros, [0, 2 * rate])


def test_polynomial_matrix_of_deficient_rank():
    found = cs.zero_structure(
        ct.tf([[[1, -3], [1, -3, 0]], [[0.3, -0.9], [0.3, -0.9, 0]]], [[[1], [1]]] * 2)
    )
    assert (found.normal_rank, found.left_indices, found.right_indices) == (1, (0,), (1,))
    assert_allclose(found.zeros, [3])


def test_plot_shows_zeros_before_and_after():
    W = ct.tf([1, 0.6], [1, 0, 0, -0.5], True)
    before, after = cs.zero_structure(W).plot(cs.silverman_flip(W)).lines[0, 0]
    assert_allclose(before.get_xdata(), [-0.6, 1.5, 1.5])
    assert_allclose(after.get_xdata(), [0, 0, -0.6])
    with pytest.raises(ValueError, match="same time domain"):
        cs.zero_structure(W).plot(ct.tf(1, [1, 1]))
