import control as ct
import numpy as np
import pytest
import scipy.linalg

from control_singular._models.systems import arrays_of
from control_singular._systems.minimal import minimal
from control_singular._systems.scaling import in_state_units, state_units
from control_singular._systems.system import System

POINTS = [1.7, 0.3 + 1.1j, -2.0 + 3.0j]


def random_system(rng, states, outputs, inputs, discrete=True):
    shapes = (states, states), (states, inputs), (outputs, states), (outputs, inputs)
    A, B, C, D = map(rng.standard_normal, shapes)
    return System(A / np.sqrt(2 * max(states, 1)), B, C, D, discrete)


def with_hidden_modes(rng, system, unreached, unseen):
    """The same transfer matrix, with these two blocks hidden in a random basis."""
    A, B, C, D, discrete = system
    n, k = len(A), len(A) + len(unreached)
    A = scipy.linalg.block_diag(A, unreached, unseen)
    A[:n, n:k], A[k:, :n] = rng.normal(0, 0.2, (n, k - n)), rng.normal(0, 0.2, (len(unseen), n))
    B = np.vstack([B, np.zeros((k - n, B.shape[1])), rng.normal(size=(len(unseen), B.shape[1]))])
    C = np.hstack([C, rng.normal(size=(len(C), k - n)), np.zeros((len(C), len(unseen)))])
    return System(A, B, C, D, discrete).project(np.linalg.qr(rng.normal(size=A.shape))[0])


def assert_same_response(got, wanted, points=POINTS):
    for point in points:
        np.testing.assert_allclose(got.at(point), wanted.at(point), rtol=1e-8)


@pytest.mark.parametrize("discrete", [False, True])
def test_minimal_system_is_returned_as_it_is(discrete):
    system = random_system(np.random.default_rng(0), 6, 2, 1, discrete)
    assert minimal(system) is system


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    "block",
    [np.diag([0.3, -1.5]), np.array([[0.0, 1.0], [-1.0, 0.0]]), np.eye(3, k=1), 0.5 * np.eye(2)],
    ids=["real", "oscillator", "chain", "repeated"],
)
def test_hidden_modes_go(block, discrete):
    rng = np.random.default_rng(1)
    system = random_system(rng, 4, 2, 2, discrete)
    reduced = minimal(with_hidden_modes(rng, system, block, block))
    assert reduced.order == 4
    assert_same_response(reduced, system)


@pytest.mark.parametrize("seed", range(3))
def test_hidden_modes_at_the_end_of_a_long_staircase_go(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 40, 1, 1)
    reduced = minimal(with_hidden_modes(rng, system, np.array([[1.2]]), np.array([[-1.3]])))
    assert reduced.order == 40
    assert_same_response(reduced, system)


@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 4, 2, 2, discrete=False)
    padded = with_hidden_modes(rng, system, np.array([[-1.0]]), np.array([[-2.0]]))
    A, B, C, D, _ = in_state_units(padded, 10 ** rng.uniform(-5, 5, 6))
    inputs, outputs, rate = np.array([1e-9, 1e4]), np.array([[1e7], [1e-6]]), 1e5
    A, B, C, *_ = minimal(System(rate * A, rate * B * inputs, outputs * C, D, False))
    assert len(A) == 4
    assert_same_response(System(A / rate, B / rate / inputs, C / outputs, D, False), system)


def test_slow_modes_of_a_stiff_system_stay():
    A, B, C, D, _ = arrays_of(ct.ss(ct.tf([1, -3], np.poly([-1, -1e8]))))
    spectrum = arrays_of(ct.ss(A, B, C, D) * ct.ss(-A.T, -C.T, B.T, D.T))
    assert minimal(spectrum).order == 4


def test_zero_near_the_origin_does_not_cancel_a_delay():
    taps = np.polymul([1, -0.1], np.ones(20))
    system = System(np.eye(20, k=1), taps[1:, None], np.eye(1, 20), np.ones((1, 1)), True)
    assert minimal(system) is system


def test_trailing_zero_taps_go():
    taps = np.r_[np.polymul([1, -0.1], np.ones(20)), 0, 0]
    system = System(np.eye(22, k=1), taps[1:, None], np.eye(1, 22), np.ones((1, 1)), True)
    assert minimal(system).order == 20


def test_states_that_remain_keep_their_meaning():
    A, B, C = np.diag([-1.0, -2.0, -3.0]), np.array([[1.0], [0.0], [1.0]]), np.ones((1, 3))
    reduced = minimal(System(A, B, C, np.zeros((1, 1)), False))
    np.testing.assert_allclose(reduced.A, np.diag([-1.0, -3.0]), atol=1e-14)


def test_tol_decides_about_a_near_cancellation():
    system = arrays_of(ct.ss(ct.tf([1, 1 + 1e-7], [1, 3, 2])))
    assert (minimal(system).order, minimal(system, 1e-5).order) == (2, 1)


def test_rounding_is_judged_by_the_system_it_came_from():
    source = random_system(np.random.default_rng(0), 3, 1, 1)
    dusty = source.replace(B=1e-16 * source.B)
    assert (minimal(dusty).order, minimal(dusty, like=source).order) == (3, 0)


@pytest.mark.parametrize("shape", [(0, 2, 2), (3, 0, 2), (3, 2, 0), (0, 0, 0)])
def test_empty_dimensions(shape):
    reduced = minimal(random_system(np.random.default_rng(0), *shape))
    assert (reduced.order, reduced.D.shape) == (0, shape[1:])


def test_state_units_undo_a_change_of_units():
    rng = np.random.default_rng(0)
    system, units = random_system(rng, 5, 2, 2), 10 ** rng.uniform(-8, 8, 5)
    left_over = units * state_units(in_state_units(system, units))
    assert left_over.max() < 16 * left_over.min()


def test_state_units_ignore_rounding_that_outnumbers_the_data():
    A = np.eye(12, k=-1) + 1e-16 * np.triu(np.random.default_rng(0).standard_normal((12, 12)))
    units = state_units(System(A, np.eye(12, 1), np.ones((1, 12)), np.ones((1, 1)), True))
    assert units.max() <= 4 * units.min()
