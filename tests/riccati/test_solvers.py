"""Each solver of the regular equation on its own, so that no later step can repair it."""

import control as ct
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

from control_singular._linalg import slicot
from control_singular._riccati import doubling, everyday, regular
from control_singular._riccati.equation import Equation
from control_singular._systems.system import System


@pytest.fixture
def system(timebase):
    """An unstable plant with correlated noise."""
    rng = np.random.default_rng(1)
    A, B, C, D = (rng.standard_normal(shape) for shape in [(6, 6), (6, 5), (2, 6), (2, 5)])
    return System(0.6 * A, B, C, D, bool(timebase))


def python_control(system):
    """P and L."""
    A, B, C, D, discrete = system
    Q, R = B @ B.T, D @ D.T
    solve = ct.dare if discrete else ct.care
    P, _, K = solve(A.T, C.T, (Q + Q.T) / 2, (R + R.T) / 2, B @ D.T, np.eye(len(A)))
    return P, K.T


@pytest.mark.parametrize("factored", [True, False])
@pytest.mark.parametrize("sensor", [1, 1e-4], ids=["Schur form", "pencil"])
def test_slicot_alone(system, sensor, factored):
    system = system.replace(D=system.D * [[1], [sensor]])
    equation = Equation.of(system)
    P = regular.slicot_solution(equation if factored else equation._replace(factor=None), True)
    wanted = python_control(system)[0]
    assert norm(P - wanted) < 1e-6 * norm(wanted)


@pytest.mark.parametrize("start", [doubling.riccati_doubling, doubling.cyclic_reduction])
@pytest.mark.parametrize("order", [6, 70])
def test_doubling_alone(timebase, start, order):
    rng, m = np.random.default_rng(1), order // 3
    shapes = (order, order), (order, 2 * order), (m, order), (m, 2 * order)
    A, B, C, D = (rng.standard_normal(shape) for shape in shapes)
    system = System(1.2 * A / order**0.5, B, C, D, bool(timebase))
    P, wanted = start(Equation.of(system)), python_control(system)[0]
    assert norm(P - wanted) < 1e-8 * norm(wanted)


@pytest.mark.parametrize("faint", [0, 1e-9])
def test_cyclic_reduction_refuses_noise_that_misses_a_direction(system, faint):
    weights = np.diag([faint, *np.ones(7)])
    with pytest.raises(np.linalg.LinAlgError, match=r"definite|too faint"):
        doubling.cyclic_reduction(Equation(system.A, system.C, weights, system.discrete))


def test_steps_that_are_all_rounding_do_not_settle_on_a_small_residual():
    rng, errors = np.random.default_rng(0), []
    for _ in range(40):
        A, C = rng.standard_normal((12, 12)) / 12**0.5, rng.standard_normal((1, 12))
        equation = Equation(A, C, np.eye(13), False)
        if found := regular.solve_by_doubling(equation, "doubling"):
            errors.append(norm(found.P - regular.refine(equation, found.P).P) / norm(found.P))
    assert len(errors) > 10
    assert max(errors) < regular.TRUSTED_ERROR


def test_powers_of_a_loop_give_three_digits_or_refuse(timebase):
    rng, discrete, n = np.random.default_rng(0), bool(timebase), 60
    A, B = 1.2 * rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((n, 12))
    F = A - B @ (ct.dlqr if discrete else ct.lqr)(A, B, np.eye(n), np.eye(12))[0]
    wanted = (ct.dlyap if discrete else ct.lyap)(F.copy(), np.eye(n))
    found = doubling.LoopPowers(F, discrete).solve(np.eye(n))
    assert norm(found - wanted) < 1e-3 * norm(wanted)
    with (
        pytest.raises(np.linalg.LinAlgError, match="not clearly stable"),
        np.errstate(all="ignore"),
    ):
        doubling.LoopPowers(A, discrete)


def test_square_root_newton_alone(system):
    found, (P, L) = regular.square_root_newton(system), python_control(system)
    assert_allclose(found.factor @ found.factor.T, P, atol=1e-10 * norm(P))
    assert_allclose(found.L, L, atol=1e-10 * norm(L))


def test_settling_removes_a_small_error_and_refuses_a_large_one(system):
    equation = Equation.of(system)
    P = regular.refine(equation, python_control(system)[0]).P
    assert norm(regular.settle(equation, (1 + 1e-5) * P).P - P) < 1e-12 * norm(P)
    for wrong in 1e3 * P, regular.slicot_solution(equation, False):
        with pytest.raises(np.linalg.LinAlgError), np.errstate(all="ignore"):
            regular.settle(equation, wrong)


@pytest.mark.parametrize("error", [1e-11, 1e-8, 1e-2])
def test_everyday_check_removes_a_small_error_and_refuses_a_large_one(monkeypatch, system, error):
    def faulty(*arguments):
        P, *rest = slicot.riccati_schur(*arguments)
        return (1 + error) * P, *rest

    equation = Equation.of(system)
    P = regular.refine(equation, python_control(system)[0]).P
    for module in everyday, regular:
        monkeypatch.setattr(module, "riccati_schur", faulty)
    found = everyday.solve_everyday(equation, None)
    assert found is None if error > 1e-3 else norm(found.P - P) < 1e-12 * norm(P)


def test_refinement_converges_from_afar_and_refuses_the_wrong_root(system):
    equation, P = Equation.of(system), python_control(system)[0]
    found = regular.refine(equation, 1.5 * P)
    assert norm(found.P - P) < 1e-11 * norm(P)
    assert found.error < 2e-14
    wrong = regular.slicot_solution(equation, False)
    with pytest.raises(np.linalg.LinAlgError):
        regular.refine(equation, wrong)


def test_everyday_equation_needs_one_checking_step_and_no_more(system):
    found = everyday.solve_everyday(Equation.of(system), None)
    P, L = python_control(system)
    assert_allclose(found.P, P, atol=1e-11 * norm(P))
    assert_allclose(np.poly(found.poles), np.poly(system.A - L @ system.C), atol=1e-8)


@pytest.mark.parametrize("order", [5, 9])
@pytest.mark.parametrize("extended", [True, False])
def test_high_gains_do_not_fool_the_everyday_check(monkeypatch, order, extended):
    if not extended:  # as on processors whose long double is a double
        monkeypatch.setattr(everyday, "EXTENDED", float)
        monkeypatch.setattr(everyday, "LEFT_BY_STEPS", (1.0, 1.0))
    rng, errors = np.random.default_rng(3), []
    for _ in range(60):
        A, C = rng.standard_normal((order, order)) / order**0.5, rng.standard_normal((1, order))
        equation = Equation(A, C, np.eye(order + 1), False)
        if found := everyday.solve_everyday(equation, None):
            P = regular.refine(equation, found.P).P
            errors.append(norm(found.P - P) / norm(P))
    precise = everyday.LEFT_BY_STEPS[0] < 1
    assert len(errors) > (55 if precise else 20)
    assert max(errors) < (2e-13 if precise else 1e-11)


@pytest.mark.skipif(everyday.LEFT_BY_STEPS[0] == 1, reason="needs extended precision")
def test_very_high_gain_stays_on_the_everyday_route():
    A, C = np.diag(np.linspace(0.2, 1, 5)), np.ones((1, 5))
    equation = Equation(A, C, np.eye(6), False)
    found = everyday.solve_everyday(equation, None)
    assert norm(found.P) > 1e6
    assert norm(found.P - regular.refine(equation, found.P).P) < 5e-13 * norm(found.P)


def test_huge_cross_weight_leaves_the_everyday_route_without_overflow(timebase):
    weights = np.array([[1, 1e300], [1e300, 1]])
    equation = Equation(np.eye(1), np.eye(1), weights, bool(timebase))
    assert everyday.solve_everyday(equation, None) is None


def test_schur_form_of_the_hamiltonian_is_not_taken_on_trust(monkeypatch):
    def faulty(*arguments):
        P, U, T, poles = slicot.riccati_schur(*arguments)
        return P, U, T - 1e-4 * np.eye(len(T)), poles - 1e-4

    rng = np.random.default_rng(0)
    equation = Equation(rng.standard_normal((4, 4)), rng.standard_normal((2, 4)), np.eye(6), False)
    assert everyday.solve_everyday(equation, None)
    monkeypatch.setattr(everyday, "riccati_schur", faulty)
    assert everyday.solve_everyday(equation, None) is None


@pytest.mark.parametrize("spread", [4, 7, 20])
def test_everyday_answer_is_accurate_in_every_entry_whatever_the_units(timebase, spread):
    rng, discrete = np.random.default_rng(spread), bool(timebase)
    for _ in range(20):
        A, C = 0.5 * rng.standard_normal((4, 4)), rng.standard_normal((2, 4))
        P = (ct.dlqr if discrete else ct.lqr)(A.T, C.T, np.eye(4), np.eye(2))[1]
        units = 2.0 ** rng.integers(spread + 1, size=(4, 1))
        weights = np.diag(np.r_[units[:, 0] ** 2, 1, 1])
        equation = Equation(A * units / units.T, C / units.T, weights, discrete)
        found = everyday.solve_everyday(equation, None)
        assert norm(found.P / units / units.T - P) < 1e-11 * norm(P)


@pytest.mark.parametrize("order", [8, 40])
def test_everyday_check_does_not_vouch_for_a_pole_next_to_the_boundary(timebase, order):
    rng, discrete = np.random.default_rng(0), bool(timebase)
    rotation = np.linalg.qr(rng.standard_normal((order, order)))[0]
    A = rotation * np.r_[discrete, rng.uniform(-0.9, -0.1, order - 1)] @ rotation.T
    for coupling, sure in (0.1, True), (1e-4, False):
        C = (rotation * np.r_[coupling, np.ones(order - 1)]).T
        equation = Equation(A, C, np.eye(2 * order), discrete)
        assert (everyday.solve_everyday(equation, None) is not None) == sure


@pytest.mark.parametrize("factor", [1 + 1e-9, 1.5, -1])
def test_doubling_does_not_depend_on_its_guess(system, factor):
    P = python_control(system)[0]
    found = regular.solve_by_doubling(Equation.of(system), "doubling", factor * P)
    assert norm(found.P - P) < 1e-11 * norm(P)


def test_first_gain_leaves_stable_modes_alone(system):
    K = regular.stabilizing_gain(system.A, system.C, system.discrete, 1e-11)
    before, after = np.linalg.eigvals(system.A), np.linalg.eigvals(system.A - K @ system.C)

    def stable(poles):
        return np.abs(poles) < 1 if system.discrete else poles.real < 0

    assert stable(after).all()
    assert not stable(before).all()
    assert np.abs(before[stable(before), None] - after).min(axis=1).max() < 1e-9


def test_solution_on_a_factor_is_refined_where_P_holds_as_much(monkeypatch):
    rng = np.random.default_rng(5)
    A, B, C = (rng.standard_normal(shape) for shape in [(6, 6), (6, 2), (2, 6)])
    system = System(A, np.pad(B, ((0, 0), (0, 2))), C, 1e-7 * np.eye(2, 4, 2), False)
    monkeypatch.setattr(regular, "TRUSTED_ERROR", -1.0)  # so that SLICOT's start is passed over
    assert regular.solve_detectable(system, None).error < 1e-11
    assert regular.square_root_newton(system).error > 1e-11
