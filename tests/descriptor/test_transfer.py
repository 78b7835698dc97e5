"""Values, gains and fractions of models in physical units, against formulas worked on paper."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import control_singular as cs


def divider(C1=3.3e-9, C2=4.7e-7, R=820.0, coil=2.2e-8):
    """A current into R parallel to a coil, and through C1 and C2 in series. Node 2 floats."""
    E = [[C1, -C1, 0], [-C1, C1 + C2, 0], [0, 0, coil]]
    sys = cs.dss([[-1 / R, 0, -1], [0, 0, 0], [1, 0, 0]], np.eye(3, 2), np.eye(3), 0, E)
    denominator = [coil * C1 * C2 / (C1 + C2), coil / R, 1]
    return sys, ct.tf([coil, 0], denominator), C1 / (C1 + C2)


def solved(sys, s):
    """The value of a StateSpace by a plain solve, which keeps more digits than calling it."""
    return sys.C @ np.linalg.solve(s * np.eye(sys.nstates) - sys.A, sys.B) + sys.D


def test_integrator_makes_only_its_own_gains_infinite():
    sys = divider()[0]
    want = [[0, 0], [0, np.inf], [1, divider()[2]]]
    assert_allclose(sys.dcgain(), want)
    cart = cs.dss([[0, 1], [0, -300]], [0, 1], np.eye(2), 0, np.diag([1, 1200]))
    for model in (cart, cart.sample(0.1)):
        assert_allclose(model.dcgain(), [[np.inf], [1 / 300]])


def test_slow_pole_is_no_integrator():
    sys = cs.dss(np.diag([-1e-15, -1]), [1, 1], [1, 1], 0)
    assert_allclose(sys.dcgain(), 1e15)
    assert_allclose(np.sort(sys.poles()), [-1, -1e-15])


def test_poles_and_zeros_at_the_origin_are_exact(kit):
    given, rng = divider(1, 2, 3, 4)[0], np.random.default_rng(0)
    left, right = kit.mixing(3, rng), kit.mixing(3, rng)
    sys = cs.dss(left @ given.A @ right, left @ given.B, right, 0, left @ given.E @ right)
    assert np.count_nonzero(sys.poles() == 0) == 1
    assert_array_equal(sys[0, 0].zeros(), [0, 0])


def test_fractions_keep_small_coefficients():
    sys, impedance, share = divider()
    G, points = sys.to_tf(), 1j * np.logspace(-2, 12, 8)
    assert_allclose(G(points)[:2, 0], np.outer([1, share], impedance(points)), rtol=1e-9)
    assert len(G.den_array[0, 0]) == 3


def test_floating_capacitor_far_above_its_pole():
    C, R1, R2, s = 6.8e-5, 1e6, 4.7e5, 3e11 + 1e12j
    sys = cs.dss(np.diag([-1 / R1, -1 / R2]), [1, 0], [0, 1], 0, [[C, -C], [-C, C]])
    assert_allclose(sys(s), R1 * R2 / (R1 + R2 + 1 / (s * C)), rtol=1e-10)


def test_slow_pole_survives_beside_a_fast_one():
    big, small = 0.104, 2.08e-12
    E = np.diag([big, big + small, small, 3.15e-6])
    E[0, 1] = E[1, 0] = -big
    E[1, 2] = E[2, 1] = -small
    A = np.zeros((4, 4))
    A[0, 0], A[1, 3], A[3, 1] = -6.88e-6, 1, -1
    sys = cs.dss(A, np.eye(4, 1), np.eye(4), 0, E)
    for s in 1j * np.logspace(-3, 9, 5):
        assert_allclose(solved(sys.to_statespace(), s)[0], sys(s)[0], rtol=1e-5)


def test_singular_pencil_is_named_only_where_it_is_one():
    floating = np.array([[1, -1], [-1, 1]])
    with pytest.raises(cs.NoSolutionError, match="zero for every z"):
        cs.dss(-floating, [1, -1], [1, -1], 0, 1e-6 * floating).zeros()
    with pytest.raises(cs.NoSolutionError, match="pencil is singular"):
        cs.descriptor_kalman(cs.dss(-floating, [1, -1], [1, -1], 0, 1e-6 * floating, 1), 1, 1)
    leaky = cs.dss(-floating - np.diag([1e-8, 0]), [1, -1], [1, -1], 0, floating)
    with pytest.raises(cs.NoSolutionError, match=r"not exactly.*smaller tol"):
        leaky.index(tol=1e-6)
    assert leaky.index() == 1


def test_forces_that_spare_the_drawbar_have_a_filter(kit):
    full, small, readout = kit.train()
    forces = cs.dss(full.A, np.eye(5)[:, 2:4], full.C, 0, full.E)
    L = cs.lqe(forces, np.outer(kit.MASSES, kit.MASSES), 1e-4)[0]
    assert_allclose(L, readout[:, :2] @ ct.lqe(small[:, 1], 1, 1e-4)[0], rtol=1e-7)


def test_advice_leads_to_calls_that_work(kit):
    full = kit.train()[0]
    with pytest.raises(cs.NoSolutionError, match="known ones in control_indices"):
        cs.descriptor_kalman(full, 1, 1)
    with pytest.raises(AttributeError, match=r"cs\.dss\(plant\)\.feedback"):
        ct.feedback(ct.ss(-1, 1, 1, 0), full[0, 0])
    assert full.to_statespace().name != full.to_statespace().name
    improper = cs.dss(ct.tf([1, 2, 3], [1, 1]))
    with pytest.raises(ValueError, match=r"sys\[\[\], :\]\.sample\(dt\)"):
        cs.dlqr(improper, [1, 0, 0], 1)
    with pytest.warns(cs.AccuracyWarning, match="impulse"):
        sampled = improper[[], :].sample(0.1)
    assert abs(cs.dlqr(sampled, [1, 0, 0], 1)[2]).max() < np.exp(-0.1)


def test_faint_response_is_right():
    """Capacitors in a star that only coils and a resistor tie to ground, fed at the third node."""
    star = np.array([[1, -1, 0, 0], [1, 0, -1, 0], [1, 0, 0, -1]])
    resistors = np.array([[0, 0, 0, 1], [0, 1, 0, -1]])
    coils = np.diag([1, -1, 1, 0])[:, :3]
    E = block_diag(star.T * [6.49e-10, 1.11e-11, 2.11e-10] @ star, 4.43e-4, 2.72e-4, 8.11e-5)
    conductance = resistors.T * [1.29e-5, 1.76e-5] @ resistors
    A = np.block([[-conductance, -coils], [coils.T, np.zeros((3, 3))]])
    sys, s = cs.dss(A, np.eye(7)[2], np.eye(7), 0, E), 6e4 + 2e5j
    assert_allclose(solved(sys.to_statespace(), s), np.linalg.solve(s * E - A, sys.B), rtol=1e-6)


def test_equal_sections_have_equal_zeros():
    """Each spring and damper of a chain blocks s = -k / c, which rounding could scatter widely."""
    K = 2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)
    A = np.block([[0 * K, np.eye(12)], [-700 * K, -0.3 * K]])
    chain = cs.dss(A, np.eye(24)[12], np.eye(24)[11], 0, np.diag(np.repeat([1, 0.7], 12)))
    assert_allclose(chain.zeros(), np.full(11, -700 / 0.3), rtol=1e-13)


def test_large_model_goes_by_blocks(kit):
    sys, poles = kit.weierstrass(np.random.default_rng(4), 70, (2, 1), inputs=2)
    assert sys.index() == 2
    assert abs(sys.poles()[:, None] - poles).min(axis=0).max() < 1e-9
    for zero in sys.zeros()[:3]:
        assert np.linalg.cond(sys(zero)) > 1e7


def test_poles_far_apart_keep_their_own_digits():
    mixing, poles = np.array([[1, 1, 0], [1, 2, 1], [2, 3, 2]]), -(2.0 ** np.array([15, 0, -15]))
    A = mixing * poles @ np.linalg.inv(mixing).round()
    assert_allclose(np.sort(cs.dss(A, np.ones(3), np.ones(3), 0).poles()), poles, rtol=1e-13)
    # A large model too, whose poles multiply to det A / det E.
    rng = np.random.default_rng(0)
    E, A = np.diag(10 ** rng.uniform(-14, 0, 70)), rng.normal(size=(70, 70)) - 20 * np.eye(70)
    poles = cs.dss(A, np.ones(70), np.ones(70), 0, E).poles()
    wanted = np.linalg.slogdet(A)[1] - np.linalg.slogdet(E)[1]
    assert_allclose(np.log(abs(poles)).sum(), wanted, rtol=0, atol=1e-7)


def test_results_are_checked_against_the_given_equations(monkeypatch):
    sys, eigenvalues, solve = divider()[0], np.linalg.eigvals, np.linalg.solve
    with monkeypatch.context() as spoilt:
        spoilt.setattr(np.linalg, "eigvals", lambda matrix: 1.001 * eigenvalues(matrix))
        with pytest.warns(cs.AccuracyWarning, match="poles are so sensitive"):
            sys.poles()
    monkeypatch.setattr(np.linalg, "solve", lambda matrix, right: 1.001 * solve(matrix, right))
    with pytest.warns(cs.AccuracyWarning, match="changed its response by about"):
        sys.to_statespace()
