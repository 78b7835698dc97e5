"""Each wrapper's raw answer, before any refinement could repair it."""

import warnings

import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from control_singular._linalg import slicot
from control_singular._linalg.lyapunov import ClosedLoop
from control_singular._systems.response import simulate
from control_singular._systems.system import System


@pytest.fixture
def problem():
    """A, E, C, Q, R and S, with nothing symmetric or zero that need not be."""
    rng = np.random.default_rng(3)
    A, C, root = (rng.standard_normal(shape) for shape in [(4, 4), (2, 4), (6, 6)])
    W = root @ root.T + np.eye(6)
    return A, np.eye(4) + 0.3 * rng.standard_normal((4, 4)), C, W[:4, :4], W[4:, 4:], W[:4, 4:]


def scipy_solution(discrete, A, C, Q, R, S=None):
    solve = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    return solve(A.T, C.T, Q, R, s=S)


@pytest.mark.parametrize(
    "signature",
    [
        "a,q,rcond,wr,wi,s,u,info = sb02md(dico,n,a,g,q,[hinv,uplo,scal,sort,ldwork,",
        "rcond,x,alfar,alfai,beta,s,t,info = sb02od_n(dico,n,m,a,b,q,r,l,[uplo,jobl,sort,tol,",
        "rcondu,x,alfar,alfai,beta,s,t,u,iwarn,info = "
        "sg02ad_bn(dico,uplo,jobl,scal,sort,acc,n,m,a,e,b,q,r,l,[tol,ldwork",
        "a,u,c,scale,sep,ferr,wr,wi,info = sb03md(dico,n,a,u,c,[job,fact,trana,ldwork,",
        "a,e,q,z,x,scale,sep,ferr,alphar,alphai,beta,info = "
        "sg03ad(dico,job,fact,trans,uplo,n,a,e,q,z,x,[",
        "b,scale,wr,wi,info = sb03od(dico,n,m,a,q,b,[fact,trans,ldwork,",
    ],
    ids=lambda signature: signature.split()[2].partition("(")[0],
)
def test_private_routines_of_slycot_have_the_assumed_signatures(signature):
    name = signature.split()[2].partition("(")[0]
    found = getattr(slicot._wrapper, name).__doc__.splitlines()[0]
    assert found.startswith(signature), f"slycot has changed {name}; update _linalg/slicot.py"


def test_schur_form(problem, timebase):
    A, _, C, Q, R, _ = problem
    P = slicot.riccati_schur(A, C.T @ np.linalg.solve(R, C), Q, bool(timebase), True)[0]
    assert_allclose(P, scipy_solution(timebase, A, C, Q, R), rtol=1e-9)


def test_extended_pencil(problem, timebase):
    A, _, C, Q, R, S = problem
    P = slicot.riccati_pencil(A, C, Q, R, S, bool(timebase), True)
    assert_allclose(P, scipy_solution(timebase, A, C, Q, R, S), rtol=1e-9)


def test_generalized_pencil(problem, timebase):
    A, E, C, Q, R, S = problem
    P, doubted = slicot.generalized_riccati(A, E, C, Q, R, S, bool(timebase), True)
    assert not doubted
    inverse = np.linalg.inv(E)
    assert_allclose(E @ P @ E.T, scipy_solution(timebase, A @ inverse, C @ inverse, Q, R, S), 1e-8)


def test_antistabilizing_root_of_a_scalar_equation(timebase):
    a, one, zero, discrete = np.array([[2.0]]), np.eye(1), np.zeros((1, 1)), bool(timebase)
    # P^2 - 4 P - 1 = 0 in both time domains.
    for P in (
        slicot.riccati_schur(a, one, one, discrete, False)[0],
        slicot.riccati_pencil(a, one, one, one, zero, discrete, False),
        slicot.generalized_riccati(a, one, one, one, one, zero, discrete, False)[0],
    ):
        assert_allclose(P, [[2 - np.sqrt(5)]])


def test_lyapunov_agrees_with_python_control_and_spares_its_arguments(timebase):
    A, Q = np.asfortranarray([[-0.5, 1], [-0.2, -0.3]]), np.asfortranarray([[2.0, 1], [1, 3]])
    before, wanted = A.copy(), (ct.dlyap if timebase else ct.lyap)(A.copy(), Q.copy())
    assert_allclose(slicot.lyapunov(A, Q, bool(timebase)), wanted)
    assert_array_equal(A, before)


def test_generalized_lyapunov(problem, timebase):
    A, E, _, Q, _, _ = problem
    X = slicot.generalized_lyapunov(A, E, Q, bool(timebase))
    assert_allclose(A @ X @ A.T - E @ X @ E.T if timebase else A @ X @ E.T + E @ X @ A.T, -Q)


def test_failures_are_errors_and_never_warnings(timebase):
    with warnings.catch_warnings(action="error"):
        with pytest.raises(np.linalg.LinAlgError, match="sb03md"):
            slicot.lyapunov(timebase * np.eye(2), np.eye(2), bool(timebase))
        with pytest.raises(np.linalg.LinAlgError, match="overflowed"):
            slicot.lyapunov(np.full((1, 1), np.inf), np.eye(1), bool(timebase))


@pytest.mark.parametrize("noises", [1, 7])
def test_closed_loop_in_uneven_units(noises, timebase):
    rng, units = np.random.default_rng(0), np.array([[1e-4], [1], [1e3], [1]])
    F, N = 0.3 * rng.standard_normal((4, 4)), rng.standard_normal((4, noises))
    F -= (1 - timebase) * np.eye(4)
    wanted = (ct.dlyap if timebase else ct.lyap)(F.copy(), (N @ N.T + (N @ N.T).T) / 2)
    loop = ClosedLoop(units * F / units.T, bool(timebase))
    S = loop.factor(units * N) / units
    assert_allclose(S @ S.T, wanted, atol=1e-12)
    assert_allclose(loop.solve(units * N @ N.T * units.T) / units / units.T, wanted, atol=1e-12)
    assert_allclose(np.poly(loop.poles), np.poly(F), atol=1e-12)


def test_closed_loop_factor_where_a_complex_pair_gets_no_noise():
    S = ClosedLoop(np.array([[0, 0, 0], [0, 0, -0.2], [0, 0.4, 0]]), True).factor(np.eye(3, 1))
    assert_allclose(S @ S.T, np.diag([1, 0, 0]), atol=1e-15)


def test_closed_loop_sets_expected_boundary_poles_aside():
    loop = ClosedLoop(np.array([[0.5, 1], [0, 1]]), True, np.array([1.0]))
    assert (loop.margin, loop.marginal) == (0.5, 1)
    assert_allclose(loop.solve(np.diag([3.0, 0])), np.diag([4, 0]))
    with pytest.raises(np.linalg.LinAlgError, match="not stable"):
        ClosedLoop(np.array([[0.5, 1], [0, 1]]), True).factor(np.eye(2))


def test_simulation_agrees_with_python_control(problem):
    A, _, C, _, D, B = problem
    u, x0 = np.random.default_rng(0).standard_normal((2, 6)), np.arange(4.0)
    wanted = ct.forced_response(ct.ss(A, B, C, D, 1), inputs=u, initial_state=x0)
    outputs, final = simulate(System(A, B, C, D, True), u, x0)
    assert_allclose(outputs, wanted.outputs)
    assert_allclose(final, A @ wanted.states[:, -1] + B @ u[:, -1])


@pytest.mark.parametrize("outputs", [2, 5])
def test_left_fraction(outputs, problem):
    A, C = problem[0], np.random.default_rng(0).standard_normal((outputs, 4))
    N, D, degrees = slicot.left_fraction(A, C, 1e-11)
    N, D = (np.polynomial.polynomial.polyval(0.7, part) for part in (N, D))
    assert_allclose(np.linalg.solve(D, N), C @ np.linalg.inv(0.7 * np.eye(4) - A), atol=1e-10)
    assert degrees.sum() == 4


def test_reachable_basis_spans_the_reachable_states():
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((6, 6)), rng.standard_normal((6, 1))
    A[4:, :4], B[4:] = 0, 0
    T = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    basis, reached = slicot.reachable_basis(T @ A @ T.T, T @ B, 1e-11)
    assert reached == 4
    assert_allclose(T[:, 4:].T @ basis[:, :4], 0, atol=1e-12)
