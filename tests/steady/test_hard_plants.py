"""Plants that strain a staircase: the answer is right, or comes with a warning."""

import warnings
from math import factorial

import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import norm
from numpy.testing import assert_allclose

import control_singular as cs


def sampled_chain(n, step):
    """A chain of n integrators behind a hold, from its exact series."""
    series = [step**k / factorial(k) for k in range(n + 1)]
    whole = np.triu(scipy.linalg.toeplitz(series))
    return ct.ss(whole[:n, :n], whole[:n, n:], np.eye(1, n), 0, step)


def recursion_limit(plant, RN, steps):
    """The square-root Riccati recursion, which needs no rank decision with one sensor."""
    F = np.eye(plant.nstates)
    for _ in range(steps):
        top = np.hstack([plant.C @ F, plant.D, [[np.sqrt(RN)]]])
        bottom = np.hstack([plant.A @ F, plant.B, np.zeros((plant.nstates, 1))])
        F = np.linalg.qr(np.vstack([top, bottom]).T, mode="r").T[1:, 1:]
    return F @ F.T


@pytest.mark.parametrize(("noises", "RN"), [(1, 1), (2, 0), (100, 0)])
def test_hundred_states_behind_one_sensor(noises, RN):
    rng = np.random.default_rng(noises)
    A = 0.08 * rng.standard_normal((100, 100))
    plant = ct.ss(A, rng.standard_normal((100, noises)), rng.standard_normal((1, 100)), 0, 1)
    wanted = recursion_limit(plant, RN, 1200 if noises == 1 else 300)
    assert norm(cs.reduced_kalman(plant, 1, RN).P - wanted) < 1e-10 * norm(wanted)


@pytest.mark.parametrize("n", [3, 5, 7])
@pytest.mark.parametrize("step", [0.1, 1e-3, 1e-5])
def test_exact_sensor_on_a_chain_sampled_fast(n, step):
    # The step only changes the units of the states.
    units = step ** np.arange(n, 0, -1)
    P = cs.reduced_kalman(sampled_chain(n, step)).P
    assert_allclose(P / np.outer(units, units), recursion_limit(sampled_chain(n, 1), 0, 200), 1e-8)


@pytest.mark.parametrize(("n", "step"), [(3, 1e-4), (5, 1e-2), (5, 1e-4), (8, 1e-2)])
def test_noisy_sensor_on_a_chain_sampled_fast(n, step):
    plant = sampled_chain(n, step)
    assert_allclose(cs.dlqe(plant, 1, 1)[1], ct.dlqe(plant, 1, 1, method="scipy")[1], rtol=1e-6)


@pytest.mark.parametrize("n", [5, 10, 20])
def test_long_continuous_chain_has_the_butterworth_gain(n):
    L, _, _ = cs.lqe(np.eye(n, k=1), np.eye(n)[:, -1:], np.eye(1, n), 1, 1)
    angles = np.pi / (2 * n) * np.arange(1, n + 1)
    assert_allclose(L[:, 0], np.cumprod(np.cos(angles - angles[0]) / np.sin(angles)), rtol=1e-10)


@pytest.mark.parametrize("step", [1e-3, 1e-5, 1e-7])
def test_lightly_damped_beam_sampled_fast_tends_to_the_continuous_filter(step):
    A = scipy.linalg.block_diag(*[[[0, 1], [-(w**2), -0.002 * w]] for w in (1, 4, 9, 16)])
    beam = ct.ss(A, np.kron([1, -0.7, 0.4, 1], [0, 1]), np.kron([1, 1, -0.5, 0.3], [1, 0]), 0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kf = cs.reduced_kalman(beam.sample(step), 1 / step, 1e-4 / step)
    wanted = ct.lqe(beam, 1, 1e-4)[1]
    assert norm(kf.P - wanted) < (5 * step + kf.report.error_estimate) * norm(wanted)
    assert bool(caught) == (kf.report.error_estimate > 1e-9)


def test_long_exact_delays_leave_the_equation():
    delay = ct.ss(np.eye(60, k=-1), np.eye(60, 1), np.eye(60)[-1:], 0, 1)
    kf = cs.reduced_kalman(delay * ct.ss(0.9, [[1, 0]], 1, [[0, 1]], 1))
    assert kf.riccati_order == 1
    undelayed = ct.dlqe(0.9, 1, 1, 1, 1)[1][0, 0]
    assert kf.P[0, 0] == pytest.approx(0.9**120 * undelayed + (1 - 0.9**120) / (1 - 0.81))


def test_noise_at_the_tolerance_is_announced():
    plant = ct.ss([[-1, 1], [0.5, -2]], [[1, 0], [1, 0]], [[1, 0.5]], [[0, 2e-12]])
    with pytest.warns(cs.AccuracyWarning, match="taken for zero"):
        assert cs.reduced_kalman(plant).nstates == 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.AccuracyWarning)
        assert cs.reduced_kalman(plant, tol=1e-14).nstates == 2


@pytest.mark.parametrize("RN", [1e16, 1e24, 1e32])
def test_very_noisy_sensor_still_sees_an_unstable_mode(RN, timebase):
    plant = ct.ss([[2, 1], [0.3, -0.5]], [[1], [1]], [[1, 0.3]], 0, timebase)
    wanted = (ct.dlqe if timebase else ct.lqe)(plant, 1 / RN, 1)[1]
    assert_allclose(cs.reduced_kalman(plant, 1, RN).P / RN, wanted, rtol=1e-9)
