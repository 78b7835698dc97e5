"""Coordinates, units, sensor order and the choice of solver leave the estimate unchanged."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import norm
from numpy.testing import assert_allclose

import control_singular as cs


def value(sys, point):
    """The transfer matrix; python-control's own evaluation loses digits in uneven units."""
    return sys.D + sys.C @ np.linalg.solve(point * np.eye(sys.nstates) - sys.A, sys.B)


def estimate_response(plant, kf, point=0.4 + 1.3j):
    """From the noise to the estimate. Unlike the filter itself, this is unique."""
    y = value(plant, point)
    extra = [point**order * y[plant.output_index[name]] for name, order in kf.extra_inputs]
    return value(kf, point) @ np.vstack([y, *extra])


@pytest.mark.parametrize("change", ["basis", "units", "sensor order"])
@pytest.mark.parametrize("seed", range(2))
def test_estimate_is_unchanged(change, seed, family, timebase, singular_plant):
    plant, rng = singular_plant(family, timebase, seed), np.random.default_rng(seed)
    T, U, level = np.eye(5), np.eye(3), 1.0
    if change == "basis":
        T = np.linalg.qr(rng.standard_normal((5, 5)))[0] * rng.uniform(0.5, 2, 5)
    elif change == "units":
        T, U = np.diag(10 ** rng.uniform(-6, 6, 5)), np.diag(10 ** rng.uniform(-6, 6, 3))
        level = 10 ** rng.uniform(-9, 9)
    else:
        U = U[[2, 0, 1]]
    back = np.linalg.inv(T)
    B, D = level * T @ plant.B, level * U @ plant.D
    changed = ct.ss(T @ plant.A @ back, B, U @ plant.C @ back, D, timebase)
    kf, other = cs.reduced_kalman(plant), cs.reduced_kalman(changed)
    assert_allclose(back @ other.P @ back.T / level**2, kf.P, atol=1e-10 * (1 + norm(kf.P)))
    got = back @ estimate_response(changed, other) / level
    assert_allclose(got, estimate_response(plant, kf), atol=1e-8)


@pytest.mark.parametrize("rate", [1e-9, 1e9])
def test_unit_of_time_does_not_matter(rate, family, singular_plant):
    plant = singular_plant(family, 0, 0)
    P = cs.reduced_kalman(ct.ss(rate * plant.A, rate * plant.B, plant.C, plant.D)).P
    assert_allclose(P / rate, cs.reduced_kalman(plant).P, atol=1e-9)


def test_doubling_agrees_with_slicot(family, timebase, singular_plant):
    plant = singular_plant(family, timebase, 0)
    fast, slow = (cs.reduced_kalman(plant, method=method) for method in ("doubling", "slycot"))
    assert_allclose(fast.P, slow.P, atol=1e-12 * norm(slow.P))
    # With no noise left in the equation, doubling stays at P = 0 and has to hand over.
    if slow.riccati_order and family != "no_sensor_noise":
        assert (fast.report.solver, slow.report.solver) == ("doubling", "SLICOT")


@pytest.mark.filterwarnings("ignore:.*no noise drives it")
@pytest.mark.parametrize("bias", [False, True])
def test_large_plant_equals_its_parts(bias, timebase, singular_plant, side_by_side):
    kinds = ["regular", "exact_sensor", "duplicate_sensor", "unstable", "correlated", "few_noises"]
    parts = [singular_plant(kind, timebase, seed) for kind in kinds for seed in range(5)]
    if bias:
        A = [[timebase, 1, 0], [0, timebase, 0], [0, 0, timebase - 0.01]]
        parts.append(ct.ss(A, [[0, 0], [0, 0], [1, 0]], [[1, 0, 1]], [[0, 1]], timebase))
    plant, T = side_by_side(parts, seed=0)
    wanted = T @ scipy.linalg.block_diag(*(cs.reduced_kalman(part).P for part in parts)) @ T.T
    kf = cs.reduced_kalman(plant)
    assert norm(kf.P - wanted) < 1e-10 * norm(wanted)
    assert len(kf.report.boundary_zeros) == 2 * bias
    if not bias:
        assert kf.report.solver == "doubling"
