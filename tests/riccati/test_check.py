"""The check of a design, its fallback, and what an error blames. Long integers give the truth."""

import contextlib
import re
import threading
import warnings
from fractions import Fraction

import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import norm
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular._linalg.perturbation import movement
from control_singular._models.systems import arrays_of
from control_singular._riccati import fallback, solve, verify
from control_singular._riccati.diagnosis import Terms, explain_failure
from control_singular._riccati.equation import Equation
from control_singular._riccati.observer import observer
from control_singular._systems.system import System

TERMS = Terms("filter", [f"x{i}" for i in range(20)])


def achieved(plant, L, update=None):
    """The covariance of a discrete gain in 400 bits, after `update` if given; None if unstable."""
    one = 2**400
    A, B, C, D, L, update, identity = (
        np.vectorize(lambda x: int(Fraction(x) * one), otypes=[object])(M)
        for M in (
            plant.A,
            plant.B,
            plant.C,
            plant.D,
            L,
            0 * L if update is None else update,
            np.eye(len(L)),
        )
    )
    F, N = A - L @ C // one, B - L @ D // one
    X = N @ N.T // one
    for _ in range(40):
        X, F = X + F @ X @ F.T // one**2, F @ F // one
        if np.abs(F).max() > one * 10**60:
            return None
        if np.abs(F).max() < one // 10**20:
            kept, noise = identity - update @ C // one, update @ D // one
            return ((kept @ X @ kept.T // one + noise @ noise.T) / one**2).astype(float)
    return None


def spring_chain(masses, dt):
    """A force on each end, and exact sensors of two positions and a speed at one end."""
    stiffness = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[0 * stiffness, np.eye(masses)], [-stiffness, -0.1 * stiffness]])
    states = np.eye(2 * masses)
    return ct.ss(A, states[:, [masses, -1]], states[[0, 1, masses]], 0).sample(dt)


@pytest.mark.parametrize("dt", [0.5, 0.03, 1e-3])
@pytest.mark.parametrize("masses", [2, 3, 4])
def test_every_filter_is_stable_and_achieves_its_covariance(masses, dt):
    plant = spring_chain(masses, dt)
    with warnings.catch_warnings(record=True, action="always") as caught:
        kf = cs.reduced_kalman(plant)
    X = achieved(plant, kf.L)
    assert X is not None
    assert np.abs(kf.poles()).max(initial=0) < 1
    assert np.abs(X - kf.P).max() <= (1e-5 if caught else 1e-8) * np.abs(X).max()


def test_fallback_says_what_it_added_and_adds_little():
    # No rounding of this exact gain is stable. Which kind of noise wins depends on the processor.
    plant = spring_chain(5, 0.03)
    with pytest.warns(cs.AccuracyWarning, match="added to the") as caught:
        kf = cs.reduced_kalman(plant)
    added, process = kf.report.added_noise, kf.report.added_process_noise
    shown = re.search(r"\[(.*?),", str(caught[0].message))[1]
    assert_allclose(float(shown), (added if added.any() else process)[0], rtol=0.05)
    states = scipy.linalg.solve_discrete_lyapunov(plant.A, plant.B @ plant.B.T)
    signal = np.diag(plant.C @ states @ plant.C.T)
    assert (added < 1e-12 * signal).all()
    assert (process < 1e-12 * states.diagonal()).all()
    assert_allclose(achieved(plant, kf.L), kf.P, atol=1e-7 * norm(kf.P))
    assert_allclose(achieved(plant, kf.L, kf.L_filtered), kf.P_filtered, atol=1e-7 * norm(kf.P))
    assert kf.report.error_estimate >= 1
    assert np.trace(kf.P) <= np.trace(cs.dlqe(plant, 1, 1e-10 * signal)[1])


@pytest.mark.parametrize(("masses", "dt"), [(5, 0.1), (6, 0.3), (4, 0.003)])
def test_fallback_beats_a_plain_sweep_and_knows_its_gap(masses, dt):
    plant = spring_chain(masses, dt)
    (A, C), Q = (plant.A, plant.C), plant.B @ plant.B.T
    with pytest.warns(cs.AccuracyWarning, match="too sensitive") as caught:
        kf = cs.reduced_kalman(plant)
    ours, plain = np.trace(achieved(plant, kf.L)), []
    for small in 10.0 ** -np.arange(4, 32, 3):
        for process, sensor in (small, 0), (0, small), (small, small):
            with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                R = sensor * np.eye(3)
                P = scipy.linalg.solve_discrete_are(A.T, C.T, Q + process * np.eye(len(A)), R)
                X = achieved(plant, np.linalg.solve(C @ P @ C.T + R, C @ P @ A.T).T)
                plain += [] if X is None else [np.trace(X)]
    least = float(re.search(r"least cost of (\S+)\. ", str(caught[0].message) + " ")[1])
    assert least * (1 - 1e-6) <= ours <= min(plain) * (1 + 1e-4)
    assert_allclose(np.trace(kf.P), ours, rtol=1e-5)


@pytest.mark.parametrize("fast", [1e5, 1e9, 1e11, 1e13])
def test_fast_pole_that_nothing_drives_changes_nothing(fast):
    slow = ct.ss(ct.tf([1, -4], [1, 3, 5, 2]))
    A, B = scipy.linalg.block_diag(slow.A, -fast), np.vstack([slow.B, 0])
    with warnings.catch_warnings(record=True, action="always") as caught:
        P = cs.solve_riccati(ct.ss(A, B, np.c_[slow.C, 1], 0)).P[:3, :3]
    want = ct.lqe(slow.A, slow.B, slow.C, 1, 1e-12, method="scipy")[1]
    assert_allclose(P, want, atol=2e-2 * want.max())  # that limit is neared as a fourth root
    assert_allclose(P, cs.solve_riccati(slow).P, atol=(1e-5 if caught else 1e-9) * want.max())


@pytest.mark.parametrize("QN", [[[1, 3], [3, 1]], [2, -0.1]])
def test_negative_variance_is_not_silent(QN, timebase):
    A = np.diag([0.6, 0.3]) - (1 - timebase) * np.eye(2)
    with pytest.warns(cs.AccuracyWarning, match="P is no covariance.* negative variance"):
        cs.lqe(ct.ss(A, np.eye(2), [[1, 0]], 0, timebase), QN, 1)


def test_regulator_has_the_same_fallback_in_its_own_words():
    plant = spring_chain(5, 0.03)
    with pytest.warns(cs.AccuracyWarning, match=r"added to the diagonal of [QR]\. The cost"):
        # As a factor, since at these gains the cost feels the rounding of a product B B'.
        found = cs.solve_riccati(ct.ss(plant.A.T, plant.C.T, plant.B.T, 0, 1), form="control")
    assert_allclose(achieved(plant, found.gain.T), found.P, atol=1e-6 * norm(found.P))
    assert np.abs(found.poles).max() < 1


@pytest.fixture
def solution(timebase, singular_plant):
    kind = "exact_sensor" if timebase else "regular"
    return solve.solve_quietly(arrays_of(singular_plant(kind, timebase, 0)), TERMS, 1e-11, None)


def test_fallback_gives_the_filtered_covariance_with_a_noisy_sensor_too():
    plant = spring_chain(5, 0.1)
    C, D = np.vstack([plant.C, np.eye(10)[4]]), np.outer([0, 0, 0, 0.01], [0, 0, 1])
    plant = ct.ss(plant.A, np.pad(plant.B, ((0, 0), (0, 1))), C, D, 0.1)
    family = fallback.nearby_gains(arrays_of(plant), False, True, 1e-11, None, verify.gain_misfit)
    design = family.best(np.inf).design
    want = achieved(plant, design.L, design.L_filtered)
    assert_allclose(design.P_filtered, want, atol=1e-7 * norm(want))


def spoil_gain(solution):
    """Make the gain 1% too large. Returns it, and its misfit according to python-control."""
    (A, B, C, D, discrete), L = solution.scaled, 1.01 * solution.scaled_gains[0]
    solution.scaled_gains = L, L
    noise = (B - L @ D) @ (B - L @ D).T
    X = (ct.dlyap if discrete else ct.lyap)(A - L @ C, (noise + noise.T) / 2)
    return L, solution.relative(X - solution.scaled_P)


def test_check_measures_what_a_wrong_gain_loses(solution):
    assert verify.gain_misfit(solution) < 1e-13
    L, wanted = spoil_gain(solution)
    assert verify.gain_misfit(solution) == pytest.approx(wanted, rel=1e-3)
    solution.scaled_gains = -9 * L, L
    with pytest.raises(np.linalg.LinAlgError, match="not stable"):
        verify.gain_misfit(solution)


@pytest.mark.parametrize("matrix", "ABCD")
def test_check_finds_a_fault_in_each_matrix_of_a_filter(solution, matrix):
    built = observer(solution, np.zeros((5, 0)), np.zeros((3, 0)), False, 1e-11)
    assert verify.filter_misfit(solution, built) < 1e-13
    faulty = built.scaled.replace(**{matrix: getattr(built.scaled, matrix) + 1e-4})
    assert verify.filter_misfit(solution, built._replace(scaled=faulty)) > 1e-6


@pytest.mark.parametrize("predicted", [False, True])
def test_filter_for_huge_gains_is_the_same_filter_in_other_states(solution, predicted):
    Bu, Du = np.arange(10.0).reshape(5, 2), np.ones((3, 2))
    predicted = predicted and solution.scaled.discrete
    usual = observer(solution, Bu, Du, predicted, 1e-11).system
    delicate = fallback.delicate_observer(solution, Bu, Du, predicted).system
    assert_allclose(delicate.at(2j), usual.at(2j), atol=1e-9)


def test_optimum_in_long_arithmetic(timebase, singular_plant, regularized_covariance):
    plant = singular_plant("correlated" if timebase else "regular", timebase, 1)
    plant.D[:, 0] += 0.3
    want = regularized_covariance(plant, 0).diagonal()
    assert_allclose(fallback.least_variances(arrays_of(plant)), want, rtol=1e-9)


def test_fallback_names_a_state_that_is_far_worse_than_the_trace():
    with pytest.warns(cs.AccuracyWarning, match=r"The entry for x\[\d+\] is \S+ times its least"):
        cs.reduced_kalman(spring_chain(5, 0.03))


def test_poles_too_far_apart_for_double_precision_are_declared():
    slow = ct.ss(ct.tf([1, -4], [1, 3, 5, 2]))
    A, B = scipy.linalg.block_diag(slow.A, -1e15), np.vstack([slow.B, 0])
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            cs.solve_riccati(ct.ss(A, B, np.c_[slow.C, 1], 0))
            said = " ".join(str(item.message) for item in caught)
        except cs.NoSolutionError as error:
            said = str(error)
    assert re.search("cannot resolve together|very fast poles", said)


@pytest.mark.parametrize(("unit", "least"), [(1e-9, 1e-10), (1e9, 1e-2)])
def test_check_finds_a_bias_in_scaled_and_in_given_units(unit, least):
    # An exact sensor passes no noise on, so only the bias shows a wrong weight on it.
    plant = System(np.diag([0.5, 0.4]), np.diag([1, unit]), np.eye(1, 2), np.zeros((1, 2)), True)
    solution = solve.solve(plant, Terms("filter", ["a", "b"]))
    built = observer(solution, np.zeros((2, 0)), np.zeros((1, 0)), False, 1e-11)
    faulty = built.scaled.replace(D=built.scaled.D + np.array([[0], [1e-9]]))
    assert verify.filter_misfit(solution, built) < 1e-13
    assert verify.filter_misfit(solution, built._replace(scaled=faulty)) > least


def test_check_of_a_large_design_measures_a_wrong_gain_and_refuses_an_unstable_one(timebase):
    rng, n, discrete = np.random.default_rng(0), 100, bool(timebase)
    A, C = rng.standard_normal((n, n)) / 10, rng.standard_normal((30, n))
    B, D = np.eye(n, n + 30), np.eye(30, n + 30, n)
    solution = solve.solve(System(A, B, C, D, discrete), Terms("filter", ["x"] * n))
    assert solution.report.solver == "doubling"
    L, wanted = spoil_gain(solution)
    assert verify.gain_misfit(solution) == pytest.approx(wanted, rel=1e-3)
    solution.scaled_gains = -9 * L, L
    with pytest.raises(np.linalg.LinAlgError, match="not stable"), np.errstate(all="ignore"):
        verify.gain_misfit(solution)


def test_check_refuses_a_boundary_pole_that_has_crossed():
    bias = System(np.diag([0.5, 1]), np.diag([1.0, 0]), np.ones((1, 2)), np.eye(1, 2, 1), True)
    solution = solve.solve_quietly(bias, TERMS, 1e-11, None)
    assert verify.gain_misfit(solution) < 1e-13
    solution.scaled_gains = (solution.scaled_gains[0] - [[0], [1e-6]],) * 2
    with pytest.raises(np.linalg.LinAlgError, match="crossed"):
        verify.gain_misfit(solution)


def test_newton_step_restores_a_term_that_the_staircase_neglected():
    plant = ct.ss([[0.5, 1], [0, 0.3]], np.diag([1e-3, 1]), [[1, 0]], 0, 1)
    kf = cs.reduced_kalman(plant, tol=1e-2)
    assert_allclose(kf.P, ct.dlqe(plant, np.eye(2), 0)[1], atol=1e-11)


@pytest.mark.parametrize("a", [1e3, 3e6, 1e8, 7e10])
def test_very_unstable_mode(a):
    X, _, G = cs.dare(a, 1, 1, 1)
    assert_allclose(X, [[(a * a + np.sqrt(a**4 + 4)) / 2]], rtol=1e-9)
    assert abs(a - G[0, 0]) < 1


@pytest.mark.parametrize("level", [1e-6, 1e-9])
def test_small_noise_beside_correlated_noise_does_not_cancel(level):
    # The error obeys e' = level w - P (e + v), whatever the noise that the sensor shares.
    kf = cs.reduced_kalman(ct.ss(3, [[3, level]], 1, [[1, 0]]))
    assert kf.P[0, 0] == pytest.approx(level, rel=1e-12)


@pytest.mark.parametrize("RN", [0, 1])
@pytest.mark.parametrize("offset", [0, 0.2])
def test_hidden_mode_in_mixed_coordinates_is_not_stabilized_by_rounding(offset, RN, timebase):
    T = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    A = np.diag([timebase - 0.5, timebase - 0.8, timebase + offset])
    with pytest.raises(cs.NoSolutionError, match="seen by no sensor") as caught:
        cs.reduced_kalman(ct.ss(T @ A @ T.T, T, [[1, 1, 0]] @ T.T, 0, timebase), 1, RN)
    assert caught.value.eigenvalue == pytest.approx(timebase + offset, abs=1e-12)


def test_no_mode_is_blamed_that_is_stable_or_seen():
    A, C = np.diag([1 - 1e-7, 1 - 2e-7, 1 + 1e-7]), np.array([[0, 1, 1e-6]])
    error = explain_failure(System(A, np.eye(3), C, np.zeros((1, 3)), True), TERMS, 1e-11)
    assert "double precision does not suffice" in str(error)
    assert (error.eigenvalue, error.states) == (None, ())


@pytest.mark.parametrize(("solver", "gap"), [(cs.dare, 1e-6), (cs.care, 2e-7)])
def test_stable_design_that_no_added_weight_improves_comes_with_its_misfit(solver, gap):
    A, B = np.diag([1.5, 1.5 + gap]), np.ones((2, 1))
    with pytest.warns(cs.AccuracyWarning):
        _, _, G = solver(A, B, 1, 1)
    poles = np.linalg.eigvals(A - B @ G)
    assert (np.abs(poles) < 1 if solver is cs.dare else poles.real < 0).all()


def test_problem_beyond_double_precision_is_refused_as_such():
    with pytest.raises(cs.NoSolutionError, match="double precision does not suffice"):
        cs.dlqe(np.diag(np.arange(2.0, 32)), np.eye(30), np.ones((1, 30)), 1, 1)


def test_faint_noise_survives_the_removal_of_a_cross_term():
    system = System(np.eye(1), np.array([[0.7, 1e-10]]), np.eye(1), np.array([[0.3, 0]]), True)
    assert_allclose(Equation.of(system).without_cross_term()[2], 1e-20)


def test_data_whose_neighbours_have_no_answer_are_not_steady():
    def inverse(matrix):
        return np.linalg.cholesky(-np.abs(matrix - 1))

    assert np.isinf(movement(inverse, [np.ones((1, 1))], np.ones((1, 1)))).all()


def test_threads_leave_the_warning_filters_alone():
    plant, before = ct.tf([1, 3], [1, 0.2, 0.1], 1), list(warnings.filters)
    threads = [
        threading.Thread(target=lambda: [cs.reduced_kalman(plant, 1, 1) for _ in range(10)])
        for _ in range(4)
    ]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert warnings.filters == before
