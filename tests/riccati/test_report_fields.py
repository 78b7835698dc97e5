"""Every field of the report, on a plant whose structure is known by construction."""

import warnings

import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import control_singular as cs


@pytest.mark.parametrize("rate", [1, 1000])
def test_continuous_plant_in_any_unit_of_time(rate):
    # A revealed state seen twice; an undriven constant and an undriven lag; a regular state.
    A = rate * np.diag([-2.0, 0, -5, -3])
    C = [[1, 0, 0, 0], [2, 0, 0, 0], [0, 1, 1, 1]]
    plant = ct.ss(A, rate * np.eye(4)[:, [0, 3]], C, 0)
    with pytest.warns(cs.AccuracyWarning, match="no noise drives it") as caught:
        solution = cs.solve_riccati(plant, Q=[1, 16], R=[0, 0, 1])
    report = solution.report
    assert (report.nstates, report.noutputs, report.normal_rank) == (4, 3, 2)
    assert (report.exact_outputs, report.revealed_states, report.riccati_order) == (1, 1, 1)
    assert_allclose(np.sort(report.removed_zeros), [-5 * rate, 0], atol=1e-12 * rate)
    assert_allclose(report.boundary_zeros, [0], atol=1e-12 * rate)
    assert_allclose(np.sort(solution.poles), [-5 * rate, -5 * rate, 0], atol=1e-12 * rate)
    assert report.stability_margin == pytest.approx(0, abs=1e-12 * rate)
    assert (report.solver, report.warnings) == ("SLICOT", (str(caught[0].message),))
    assert report.residual < 1e-14
    assert 0 < report.error_estimate < 1e-13
    assert report.rank_gap > 1e3
    assert_allclose(report.added_noise, np.zeros(3))


@pytest.mark.parametrize("kind", ["regular", "few_noises"])
def test_poles_and_margin_are_those_of_the_loop(kind, timebase, singular_plant):
    plant, rate = singular_plant(kind, timebase, 0), 1 if timebase else 300
    plant = ct.ss(rate * plant.A, rate * plant.B, plant.C, plant.D, timebase)
    solution = cs.solve_riccati(plant)
    poles = np.linalg.eigvals(plant.A - solution.gain @ plant.C)
    assert_allclose(np.poly(solution.poles / rate), np.poly(poles / rate), atol=1e-8)
    margin = 1 - np.abs(poles).max() if timebase else -poles.real.max()
    assert solution.report.stability_margin == pytest.approx(margin)


def test_poles_of_lqr_are_in_the_given_unit_of_time():
    A, B = 500 * np.array([[0, 1], [-1, 0.2]]), np.array([[0], [500.0]])
    K, _, poles = cs.lqr(A, B, 1, 1)
    assert_allclose(np.sort_complex(poles), np.sort_complex(np.linalg.eigvals(A - B @ K)))


def test_rank_gap_is_the_distance_to_the_closest_decision():
    plant = ct.ss(-1, [[1, 0]], 1, [[0, 1e-9]])
    assert cs.solve_riccati(plant).report.rank_gap == pytest.approx(100)


def test_residual_shows_a_term_that_a_large_tol_dropped():
    report = cs.solve_riccati(ct.ss(-1, [[1, 0]], 1, [[0, 1e-4]]), tol=1e-3).report
    assert report.residual == pytest.approx(1e-8, rel=0.5)


def test_error_estimate_follows_the_true_error():
    # Two integrators share one weak noise, and the error lies along it.
    g = np.array([[2.0], [-1.0]])
    plant = ct.ss(np.eye(2), np.hstack([np.eye(2), 3e-10 * g]), np.eye(2), np.eye(2, 3))
    with pytest.warns(cs.AccuracyWarning, match="may be off") as caught:
        kf = cs.reduced_kalman(plant)
    exact = 3e-10 * g @ g.T / np.sqrt(5)
    error = np.abs(kf.P - exact).max() / np.abs(exact).max()
    assert error / 10 <= kf.report.error_estimate < 1e-5
    assert kf.report.warnings == (str(caught[0].message),)


@pytest.mark.parametrize("solver", [cs.dare, cs.care])
def test_ill_conditioned_E(solver):
    # Scalar equations side by side, mixed by orthogonal matrices, have a closed form.
    e, a = np.logspace(0, -6, 4), np.array([0.5, -2, 1, 3])
    U, V = (scipy.linalg.qr(np.random.default_rng(k).standard_normal((4, 4)))[0] for k in (0, 1))
    if solver is cs.care:
        x = (a + np.hypot(a, 1)) / e
    else:
        x = (a * a + 1 - e * e + np.hypot(a * a + 1 - e * e, 2 * e)) / (2 * e * e)
    with warnings.catch_warnings(action="ignore", category=cs.AccuracyWarning):
        X, poles, G = solver(U * a @ V.T, U, 1, 1, E=U * e @ V.T)
    assert_allclose(X, U * x @ U.T, atol=1e-7 * x.max())
    assert (np.abs(poles) < 1 if solver is cs.dare else poles.real < 0).all()
    assert G.shape == (4, 4)


def test_singular_weights_with_E():
    A, B, E = (
        np.array([[1.1, 1], [0, 0.5]]),
        np.array([[0, 0], [1, 2]]),
        np.array([[2, 0.4], [0, 3]]),
    )
    X, _, G = cs.dare(A, B, [1, 0], 0, E=E)
    standard = np.linalg.solve(E, A), np.linalg.solve(E, B)
    nearby = ct.dare(*standard, np.diag([1, 0]), 1e-7 * np.eye(2), method="scipy")[0]
    assert_allclose(E.T @ X @ E, nearby, atol=1e-6)
    assert np.abs(scipy.linalg.eigvals(A - B @ G, E)).max() < 1
