"""Theorem 5.2 of Nikoukhah, Campbell and Delebecque (1998), and their recursion (5.5)."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs


def posed(A, B, C, D, **prior):
    """x[k+1] = A x + B w and y = C x + D w."""
    A, B, C, D = map(np.atleast_2d, (A, B, C, D))
    n, p = len(A), len(C)
    G = np.eye(n + p, p, -n)
    return cs.EstimationProblem(
        np.eye(n + p, n), np.vstack([A, -C]), G, np.vstack([-B, D]), **prior
    )


def disguised(problem, seed):
    """The same problem with its equations mixed, its states rotated, and both in odd units."""
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.standard_normal((k, k)))[0] for k in problem.E.shape)
    U, V = (U * 10 ** rng.uniform(-4, 4, len(U))).T, V * 10 ** rng.uniform(-4, 4, len(V))
    return cs.EstimationProblem(U @ problem.E @ V, U @ problem.F @ V, U @ problem.G, U @ problem.H)


def irregular(seed):
    """Five equations in three states, of which one holds neither x[k+1] nor y."""
    rng = np.random.default_rng(seed)
    E, F, G, H = (rng.standard_normal((5, k)) for k in (3, 3, 2, 5))
    E[-1], G[-1] = 0, 0
    units = np.array([1e-3, 1, 1e4])
    K, M = rng.standard_normal((4, 3)) * units, rng.standard_normal((4, 4))
    return cs.EstimationProblem(E * units, F * units, G * [1, 1e3], H, K=K, M=M), units


@pytest.mark.parametrize(
    ("plant", "detectable", "stabilizable"),
    [
        ((2, [1, 0], 1, [0, 1]), True, True),
        ((1, 0, 1, 1), True, False),
        ((2, 0, 1, 1), True, False),
        ((0.999, 0, 1, 1), True, True),
        ((2, [1, 0], 0, [0, 1]), False, True),
        ((-1, [1, 0], 0, [0, 1]), False, True),
        ((0.999, [1, 0], 0, [0, 1]), True, True),
        ((0, -2, 1, 1), True, False),  # one noise, with a zero at 2
        ((2, 1.5, 1, 1), True, True),  # and at 0.5
        ((0.5, 1, 1, 0), True, False),  # an exact sensor is a zero at infinity
        ((0.5, [1, 0], [[1], [1]], [[0, 1], [0, 1]]), True, True),  # a sensor logged twice
        (([[1, 1], [0, 1]], [[0, 0], [1, 0]], [1, 0], [0, 1]), True, True),
        (([[1, 1], [0, 1]], [[0, 0], [1, 0]], [0, 1], [0, 1]), False, True),
        (([[1, 1], [0, 1]], [[1, 0], [0, 0]], [1, 0], [0, 1]), True, False),
        (([[0, 1], [-1, 0]], [[0], [0]], [0, 0], 1), False, False),
    ],
)
def test_the_two_conditions_in_any_coordinates(plant, detectable, stabilizable):
    problem = posed(*plant)
    for form in (problem, *(disguised(problem, seed) for seed in range(3))):
        assert (form.is_detectable(), form.is_stabilizable()) == (detectable, stabilizable)


def test_a_faint_noise_is_still_noise():
    assert posed(2, [1, 0], 1, [0, 1e-13]).is_stabilizable()


def test_example_5_1_meets_5_8_but_not_5_12():
    E = H = np.array([[1], [0]])
    problem = cs.EstimationProblem(E, 0 * E, [[0], [1]], H, L=[[1], [-1]], K=1, M=1)
    assert np.linalg.matrix_rank(np.hstack([E, H])) < 2
    assert problem.is_stabilizable()
    assert problem.is_detectable()
    assert_allclose(cs.riccati_iteration(problem).iterates, 1)


def test_the_conditions_apply_after_the_shuffle():
    # Section 6: E has rank 1, and only the later equations determine the first state.
    E, F, H = [[0, -1], [0, 0], [0, 1]], [[-1, 0], [0, -1], [0, 0]], [[0, 0], [2, 0], [0, 1]]
    problem = cs.EstimationProblem(E, F, [[0], [0], [1]], H, [[0], [-1], [0]], K=[[0, 1]], M=1)
    assert problem.is_detectable()
    assert problem.is_stabilizable()
    for P in cs.riccati_iteration(problem).iterates:
        assert_allclose(P, np.diag([4, 0.8]), atol=1e-12)


def test_a_problem_without_estimates_is_not_detectable():
    ill_posed = cs.EstimationProblem([[0]], [[0]], H=[[1]])
    assert not ill_posed.is_detectable()
    assert not ill_posed.is_stabilizable()
    arbitrary = cs.EstimationProblem([[1, 0]], [[0.5, 1]], H=[[1]], states=["level", "inflow"])
    assert not arbitrary.is_detectable()
    with pytest.raises(cs.NoSolutionError, match=r"^inflow cannot be estimated"):
        cs.riccati_iteration(arbitrary)
    with pytest.raises(ValueError, match="only form"):
        cs.riccati_iteration(arbitrary, form="control")


@pytest.mark.parametrize("seed", range(4))
def test_recursion_is_the_filter_and_converges_from_any_prior(seed):
    problem, units = irregular(seed)
    assert (problem.is_regular(), problem.is_detectable(), problem.is_stabilizable()) == (0, 1, 1)
    kf, run, sizes = (
        cs.descriptor_kalman(problem),
        cs.riccati_iteration(problem),
        np.outer(units, units),
    )
    filtered = cs.kalman_filter(problem, np.zeros((2, len(run.iterates)))).P_predicted
    assert_allclose(run.iterates * sizes, np.moveaxis(filtered, 2, 0) * sizes, atol=1e-9)
    assert_allclose(run.gain, kf.L, rtol=1e-7)
    assert run.stabilizing
    assert "the problem's prior" in str(run)
    rate = np.abs(run.poles).max()
    assert rate == pytest.approx(np.abs(kf.poles()).max())
    for initial in (0, 100 / units**2):
        iterates = cs.riccati_iteration(problem, initial=initial).iterates
        assert_allclose(iterates[0], np.eye(3) * initial)
        errors = np.abs((iterates - kf.P) * sizes).max(axis=(1, 2))
        assert (errors <= 1e3 * errors[0] * rate ** (2 * np.arange(len(errors))) + 1e-11).all()


def test_without_a_whole_prior_the_limit_is_dlqe():
    A, C = np.array([[1.2, 1], [0, 0.5]]), [[1, 0]]
    run = cs.riccati_iteration(posed(A, [[0, 0], [1, 0]], C, [0, 2], K=[[0, 1]], M=1))
    assert np.linalg.det(run.iterates[0]) > 0
    L, P, _ = ct.dlqe(A, [[0], [1]], C, 1, 4)
    assert_allclose(run.solution, P)
    assert_allclose(run.gain, L)


def test_what_happens_where_a_condition_fails():
    with pytest.warns(cs.AccuracyWarning, match="not converged"):
        constant = cs.riccati_iteration(posed(1, 0, 1, 1, K=1, M=1), max_iterations=50)
    assert_allclose(constant.iterates.ravel(), 1 / np.arange(1, 52))
    limits = [cs.riccati_iteration(posed(2, 0, 1, 1, K=1, M=M)).solution.item() for M in (0, 1)]
    assert_allclose(limits, [0, 3])
    with pytest.warns(cs.AccuracyWarning, match="grow without bound"):
        cs.riccati_iteration(posed(2, [1, 0], 0, [0, 1], K=1, M=1))
