import warnings
from fractions import Fraction

import control as ct
import numpy as np
import pytest
import scipy.signal

import control_singular as cs
from control_singular._models.transfer import realize


def exactly(numerator, denominator, point):
    """The value of a fraction with these very coefficients, in rational arithmetic."""

    def horner(coefficients):
        x, y, real, imaginary = Fraction(point.real), Fraction(point.imag), 0, 0
        for c in coefficients:
            real, imaginary = real * x - imaginary * y + Fraction(c), real * y + imaginary * x
        return complex(real, imaginary)

    return horner(numerator) / horner(denominator)


@pytest.mark.parametrize(
    "sys",
    [
        ct.tf([1, 2, 7], [2, 3, 5, 400]),
        ct.tf([1, 1], [1, 3, 2]),
        ct.tf([1, 0.5, 0], [1, -0.3, 0.02], 0.1),
        ct.tf(1, [1, -2, 1], 0.1),
        ct.tf(1, [1, 0, 1, 0, 0]),
        ct.tf([[[1], [2, 1]], [[0], [3]]], [[[1, 1], [1, 2]], [[1], [1, 3, 2]]]),
        ct.tf([[[1], [2]]], [[[1, 1], [1, 1]]]),
        ct.tf(3, 2),
        ct.tf(0, 1),
    ],
)
def test_state_is_that_of_python_control(sys):
    got, wanted = realize(sys), ct.ss(sys)
    assert got.order == wanted.nstates
    for letter in "ABCD"[0 if got.order else 3 :]:
        np.testing.assert_allclose(getattr(got, letter), getattr(wanted, letter), atol=1e-12)


@pytest.mark.parametrize(("taps", "cutoff"), [(9, 0.3), (81, 0.5), (91, 0.17)])
def test_moving_average_keeps_its_taps_and_its_delays(taps, cutoff):
    h = scipy.signal.firwin(taps, cutoff)
    with warnings.catch_warnings(action="error"):
        A, B, C, D, _ = realize(ct.tf(h, np.eye(taps)[0], 1))
    impulse = [D[0, 0], *((C @ np.linalg.matrix_power(A, k) @ B)[0, 0] for k in range(taps - 1))]
    np.testing.assert_allclose(impulse, h, rtol=1e-12)
    assert not np.linalg.matrix_power(A, taps - 1).any()


@pytest.mark.parametrize(
    "design",
    [
        scipy.signal.butter(8, 0.02),
        scipy.signal.butter(7, 0.97, "high"),
        scipy.signal.cheby1(10, 1, 0.1),
        scipy.signal.butter(5, [0.2, 0.22], "band"),
    ],
)
def test_steep_filter_keeps_the_values_of_its_coefficients(design):
    system = realize(ct.tf(*design, 1))
    for point in np.exp(1j * np.abs(np.angle(np.roots(design[1])))):
        assert system.at(point)[0, 0] == pytest.approx(exactly(*design, point), rel=1e-11)


def test_stiff_fraction_keeps_its_slow_part():
    numerator, denominator = [1, 5e7, -2], [1, 1e7, 1]
    system = realize(ct.tf(numerator, denominator))
    for point in (0j, 1e-7j, 1j, 1e7j):
        assert system.at(point)[0, 0] == pytest.approx(exactly(numerator, denominator, point))


@pytest.mark.parametrize("order", [15, 24])
def test_autoregression_keeps_its_zeros_at_the_origin(order):
    sys = ct.tf(np.eye(order + 1)[0], np.poly(np.linspace(-0.85, 0.9, order)), 1)
    assert cs.zero_structure(sys).origin_orders == (order,)


def test_matrix_of_slow_fractions_is_minimal():
    slow, top = np.poly(-1e-4 * np.arange(1, 5)), np.array([1e-17, 7e-21])
    sys = ct.tf([[top, 2 * top], [3 * top, 6 * top]], [[slow, slow], [slow, slow]])
    system = realize(sys)
    assert system.order == 4
    np.testing.assert_allclose(system.at(2e-4j), sys(2e-4j), rtol=1e-10)


def test_oversized_degree_is_refused_before_any_root_is_sought(monkeypatch):
    monkeypatch.setattr(np, "roots", None)
    with pytest.raises(ValueError, match="sys has 10,001 states"):
        realize(ct.tf(1, np.r_[1, np.zeros(10_000), 0.5], 1))


def sensitivity_problem(poles, dt):
    """The transfer matrix of a mixed-sensitivity design, and the number of states that it needs."""
    shift = (lambda s: np.exp(dt * np.array(s))) if dt else np.array
    g = ct.tf(np.poly(shift([-2.0])), np.poly(shift(poles)).real, dt)
    w, one = ct.tf(np.poly(shift([-3.0])), np.poly(shift([-0.01])), dt), ct.tf(1, 1, dt)
    return ct.combine_tf([[w, -w * g], [0 * one, 0.3 * g], [one, -g]]), len(poles) + 1


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize(
    "poles", [[0, 0], [4, -4, 0, 0], [3j, -3j, 0], [1.5, 1.5, -30], [0.2 + 5j, 0.2 - 5j, 0, -1]]
)
def test_entries_share_their_poles(poles, dt):
    sys, order = sensitivity_problem(poles, dt)
    system = realize(sys)
    assert system.order == order
    for s in (0.1 + 0.3j, 2j, 20j):
        point = np.exp(s * dt) if dt else s
        np.testing.assert_allclose(system.at(point), sys(point), rtol=1e-7, atol=1e-9)


def test_unstable_transfer_matrix_has_the_filter_of_its_state_space():
    A = [[0, 1, 0, 0], [0, 0, -3, 0], [0, 0, 0, 1], [0, 0, 16, 0]]
    plant = ct.ss(A, np.outer([0, 1, 0, -2], [1, 0.5]), np.eye(4)[[0, 2]], 0)
    travel, tilt = ct.tf([1, 0, -10], [1, 0, -16, 0, 0]), ct.tf(-2, [1, 0, -16])
    poles = cs.lqe(ct.combine_tf([[travel, travel / 2], [tilt, tilt / 2]]), 1, 1)[2]
    np.testing.assert_allclose(
        np.poly(poles), np.poly(ct.lqe(plant, np.eye(2), np.eye(2))[2]), 1e-6
    )


def test_poles_that_differ_are_not_merged():
    bottoms = [1, -1], [1, -1 - 1e-6]
    assert realize(ct.tf([[[1]], [[1]]], [[bottom] for bottom in bottoms])).order == 2


def test_rounding_that_scatters_an_integrator_is_dropped_with_a_warning():
    bottoms = [[[1, 3, 2e-16, -4e-15]], [[1, 3, -5e-16, 1e-15]]]
    with pytest.warns(cs.AccuracyWarning, match="share their integrators"):
        system = realize(ct.tf([[[1, 2]], [[1, -1, 5]]], bottoms))
    np.testing.assert_array_equal(np.sort(np.linalg.eigvals(system.A)), [-3, 0, 0])
