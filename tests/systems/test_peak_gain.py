"""The L-infinity norm, against python-control where that is accurate and else closed forms."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

from control_singular._models.systems import arrays_of
from control_singular._systems.frequencies import BoundaryResponse
from control_singular._systems.norms import peak_gain
from control_singular._systems.system import System


def random_system(seed, dt):
    rng = np.random.default_rng(seed)
    shapes = (5, 5), (5, 1 + seed % 3), (2, 5), (2, 1 + seed % 3)
    A, B, C, D = (rng.standard_normal(shape) for shape in shapes)
    return ct.ss(A / (1 + dt), B, C, D * (seed % 2), dt)


@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_python_control_in_any_units(seed, timebase):
    sys, units = random_system(seed, timebase), 10.0 ** np.array([-6, 0, 5, 2, -3])
    uneven = arrays_of(sys).replace(
        A=sys.A * units / units[:, None], B=sys.B / units[:, None], C=sys.C * units
    )
    gain, frequency = peak_gain(uneven)
    assert_allclose(gain, ct.linfnorm(sys, 1e-12)[0], rtol=1e-7)
    at = sys(np.exp(1j * frequency) if timebase else 1j * frequency, squeeze=False)
    assert_allclose(np.linalg.norm(at, 2), gain, rtol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_level_roots_on_the_axis_are_crossings(seed, timebase):
    sys = random_system(seed, timebase)
    response, level = BoundaryResponse(arrays_of(sys)), 0.9 * ct.linfnorm(sys)[0]
    roots = response.level_roots(level)
    crossings = np.abs(roots.imag[np.abs(roots.real) < 1e-9])
    assert len(crossings)
    misses = np.abs(np.linalg.svd(response(crossings), compute_uv=False) - level)
    assert misses.min(axis=1).max() < 1e-9 * level


@pytest.mark.parametrize("dt", [0, 1e-5])
def test_sharp_slow_resonance_beside_a_fast_pole(dt):
    damping, slow = 1e-4, 0.01
    A = [[0, 1, 0], [-(slow**2), -2 * damping * slow, slow**2], [0, 0, -1e7]]
    sys = ct.ss(A, [[0], [0], [1e7]], [[1, 0, 0]], 0)
    gain, frequency = peak_gain(arrays_of(sys.sample(dt) if dt else sys))
    assert_allclose([gain, frequency / (dt or 1)], [0.5 / damping, slow], rtol=1e-4)


def test_a_narrow_peak_on_the_flank_of_a_broad_one():
    s = ct.tf("s")
    sys = ct.ss(1 / (s + 1)) + ct.ss(2e-6 * s / (s**2 + 2e-6 * s + 3.3))
    assert_allclose(peak_gain(arrays_of(sys))[0], ct.linfnorm(sys, 1e-10)[0], rtol=1e-6)


def test_peaks_at_the_ends_and_on_the_boundary():
    assert peak_gain(arrays_of(ct.ss(-1, 1, -1, 2))) == (2, np.inf)
    assert_allclose(peak_gain(arrays_of(ct.ss(-0.5, 1, 1, 0, 1))), (2, np.pi))
    assert peak_gain(arrays_of(ct.ss(0, 1, 1, 0))) == (np.inf, 0)
    assert_allclose(peak_gain(arrays_of(ct.ss(-1, 1, -2, 1)))[0], 1)  # all-pass
    assert peak_gain(arrays_of(ct.ss([], [], [], [[3, 4]]))) == (5, 0)
    apart = System(-np.eye(2), np.eye(2, 1), np.eye(1, 2, 1), np.zeros((1, 1)), False)
    assert peak_gain(apart)[0] == 0
