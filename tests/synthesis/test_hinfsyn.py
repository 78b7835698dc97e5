"""`hinfsyn` and `mixsyn`, against python-control, known least norms and `h2syn`."""

import control as ct
import numpy as np
import pytest
from control.exception import ControlDimension
from numpy.testing import assert_allclose

import control_singular as cs

s = ct.tf("s")


def plant(seed, dt=0, exact=False):
    """An unstable plant with inputs [3 w, 2 u] and outputs [3 z, 2 y], and no zero block in D."""
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in [(4, 4), (4, 5), (5, 4), (5, 5)])
    D[3:, 3:] *= 0.2
    D[4, :3] *= not exact
    P = ct.ss(A + (0.3 - np.linalg.eigvals(A).real.max()) * np.eye(4), B, C, D)
    return P.sample(dt, "tustin") if dt else P


def peak(system):
    omega = np.r_[0, np.geomspace(1e-4, 1e7, 500), np.geomspace(0.05, 5, 2000)]
    points = (1 + 1j * omega) / (1 - 1j * omega) if system.dt else 1j * omega
    shifted = points[:, None, None] * np.eye(system.nstates) - system.A
    values = system.D + system.C @ np.linalg.solve(shifted, system.B[None])
    return np.linalg.svd(values, compute_uv=False).max()


def checked(P, p, m, **options):
    K, CL, gamma, rcond = cs.hinfsyn(P, p, m, **options)
    loop = P.lft(K, m, p)
    assert (np.abs(loop.poles()) - 1 if P.dt else loop.poles().real).max(initial=-1) < 0
    assert_allclose([peak(loop), peak(CL)], gamma, rtol=1e-3, atol=1e-9)
    assert rcond.shape == (4,)
    assert ((rcond > 0) & (rcond <= 1)).all()
    return K, gamma


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_regular_plant_agrees_with_python_control(seed, dt):
    # Tustin's rule keeps every norm, so the continuous plant is the reference for both.
    least = ct.hinfsyn(plant(seed), 2, 2)[2]
    assert 0.9999 * least <= checked(plant(seed, dt), 2, 2)[1] <= 1.01 * least


@pytest.mark.parametrize("dt", [0, 0.3])
def test_singular_plant_is_the_limit_of_regular_ones(dt):
    P = plant(5, exact=True)
    noisy = ct.ss(P.A, np.pad(P.B, ((0, 0), (1, 0))), P.C, np.c_[1e-4 * np.eye(5)[4], P.D])
    least = ct.hinfsyn(noisy, 2, 2)[2]
    assert 0.999 * least <= checked(plant(5, dt, exact=True), 2, 2)[1] <= 1.01 * least


def test_large_gamma_gives_the_h2_controller(timebase):
    P = plant(1, 0.3 * timebase)
    P.D[4, :3] *= 1 - timebase
    P.D[:3, :3] *= timebase
    assert_allclose(checked(P, 2, 2, gamma=1e7)[0](2j), cs.h2syn(P, 2, 2)(2j), rtol=1e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_given_gamma_is_met_or_refused(exact):
    P = plant(5, exact=exact)
    least = checked(P, 2, 2)[1]
    for factor in (1.002, 100):
        assert checked(P, 2, 2, gamma=factor * least)[1] < factor * least
    with pytest.raises(cs.NoSolutionError, match=r"no controller exists .* least norm is about"):
        cs.hinfsyn(P, 2, 2, gamma=0.97 * least)


def sensitivity(zero, pole):
    """From r to the error, with an exact sensor and a free input."""
    G = ct.ss((s - zero) / (s - pole) / (s + 3))
    return ct.ss(G.A, np.c_[0 * G.B, G.B], -G.C[[0, 0]], [[1, 0], [1, 0]])


def test_unstable_pole_and_zero_bound_the_sensitivity():
    least, speeds = (7 + 2) / (7 - 2), []
    for within in (1.002, 1.01, 1.2):
        K, gamma = checked(sensitivity(7, 2), 1, 1, within=within)
        assert least <= gamma <= within * least
        speeds.append(np.abs(K.poles()).max())
    assert speeds[2] < speeds[1] / 3 < speeds[0] / 6
    assert speeds[1] < 2e4


def test_repeated_sensors_and_actuators_change_nothing(timebase):
    single = plant(2, 0.3 * timebase)[[0, 1, 2, 4], [0, 1, 2, 4]]
    twice = np.vstack([np.eye(4), [0, 0, 0, -3]])
    P = ct.ss(single.A, single.B @ twice.T, twice @ single.C, twice @ single.D @ twice.T, single.dt)
    assert_allclose(checked(P, 2, 2)[1], checked(single, 1, 1)[1], rtol=0.01)


def test_units_do_not_matter():
    P, x, y, u = plant(5, exact=True), np.logspace(-4, 4, 4), [1e-5, 1e4], [1e5, 1e-3]
    rows, columns = np.r_[1e3 * x, [1e-6] * 3, y][:, None], np.r_[1 / x, 1, 1, 1, u]
    M = rows * np.block([[P.A, P.B], [P.C, P.D]]) * columns
    gamma = cs.hinfsyn(ct.ss(M[:4, :4], M[:4, 4:], M[4:, :4], M[4:, 4:]), 2, 2)[2]
    assert_allclose(gamma, 1e-6 * cs.hinfsyn(P, 2, 2)[2], rtol=0.01)


def test_static_plant_has_the_norm_of_parrott():
    P = ct.ss([], [], [], [[1, 2, 0], [3, 4, 1], [0, 1, 0]])
    assert np.sqrt(10) <= checked(P, 1, 1)[1] <= 1.01 * np.sqrt(10)


def test_disturbance_that_can_be_cancelled_is():
    P = ct.ss(-1, [[1, 1]], [[1], [0]], [[2, 1], [1, 0]])
    P.B[0, 0] = 2
    assert checked(P, 1, 1)[1] < 1e-9


def test_least_norm_of_zero_that_is_only_a_limit_warns():
    with pytest.warns(cs.AccuracyWarning, match=r"may be as low as .* pass the gamma"):
        K, _, (gamma, _) = cs.mixsyn(1 / (s + 1), 1 / (s + 0.1))
    assert gamma < 0.01
    assert np.abs(K.poles()).max() < 1e5
    K, _, (gamma, _) = cs.mixsyn(1 / (s + 1) ** 2, 1 / (s + 0.1), gamma=1)
    assert gamma < 1
    assert np.abs(K.poles()).max() < 100


def test_names_progress_and_other_kinds_of_plant(capsys):
    named = ct.ss(plant(0), inputs=[*"abc", "flap", "slat"], outputs=[*"def", "pitch", "rate"])
    K, CL, gamma, _ = cs.hinfsyn(named, 2, 2, progress=True)
    assert f"achieves {gamma:.6g}" in capsys.readouterr().err
    assert (K.input_labels, K.output_labels) == (["pitch", "rate"], ["flap", "slat"])
    assert (CL.input_labels, CL.output_labels) == ([*"abc"], [*"def"])
    E = np.diag([2.0, 3, 5, 7])
    for P in ct.tf(named), cs.dss(E @ named.A, E @ named.B, named.C, named.D, E):
        assert_allclose(cs.hinfsyn(P, 2, 2)[2], gamma, rtol=2e-3)


def test_anti_windup_uses_the_observer_also_around_a_feedthrough():
    P = plant(1, 0.3)
    assert P.D[3:, 3:].all()
    poles = cs.anti_windup(cs.hinfsyn(P, 2, 2, gamma=1e7)[0]).poles()
    _, B, C, D = ct.ssdata(P[3:, :3])
    gain = ct.dare(P.A.T, C.T, B @ B.T, D @ D.T, B @ D.T)[2].T
    assert_allclose(np.poly(poles), np.poly(P.A - gain @ C), atol=1e-6)


def test_mixsyn_keeps_the_name_of_the_control():
    assert cs.mixsyn(ct.tf(1, [1, 1], inputs="valve"), 1 / s, 1)[0].output_labels == ["valve"]


def test_constant_load_at_the_input_is_the_limit_of_leaky_ones():
    def loaded(leak):
        """The load is an integrated w. It adds to u, and z weighs the output and that sum."""
        A, B = [[-1, 1], [0, -leak]], [[0, 0, 1], [1, 0, 0]]
        return ct.ss(A, B, [[1, 0], [0, 0.5], [1, 0]], [[0, 0, 0], [0, 0, 0.5], [0, 0.2, 0]])

    K, CL, gamma, _ = cs.hinfsyn(loaded(0), 1, 1)
    assert_allclose(gamma, ct.hinfsyn(loaded(1e-4), 1, 1)[2], rtol=0.01)
    assert_allclose(CL(0.3j), loaded(0).lft(K, 1, 1)(0.3j), rtol=1e-6)
    assert CL.poles().real.max() < -0.01


def test_unstable_hidden_mode_is_named():
    P = ct.ss(np.diag([-1, 2]), [[1, 1], [1, 0]], [[1, 1], [1, 1]], 0, states=["speed", "tilt"])
    with pytest.raises(cs.NoSolutionError, match=r"at 2 \(in tilt\) is unstable and reached by no"):
        cs.hinfsyn(P, 1, 1)


@pytest.mark.filterwarnings("ignore:connect")
def test_mixsyn_agrees_with_python_control():
    G = ct.ss([[-1, 2], [0, -3]], [[1, 0], [1, 1]], [[1, 0], [0, 2]], 0)
    weights = (0.5 * s + 1) / (s + 0.01), ct.tf(0.2, 1), (s + 2) / (0.1 * s + 4)
    K, CL, (gamma, _) = cs.mixsyn(G, weights[0], 0.2, weights[2])
    assert 0.9999 <= gamma / ct.mixsyn(G, *weights)[2][0] <= 1.01
    assert_allclose(CL(1j), ct.augw(G, *weights).lft(K, 2, 2)(1j), atol=1e-9)


@pytest.mark.parametrize("G", [(3 - s) / (s + 1) ** 2, (3 - s) / s / (s + 1), (3 - s) / s**2])
@pytest.mark.parametrize("dt", [0, 0.05])
def test_integrator_in_the_weight_has_the_norm_of_zames(G, dt):
    w1 = 0.4 + 2 / s
    least = w1(3).real
    G, w1 = (ct.ss(x).sample(dt, "tustin") if dt else ct.ss(x) for x in (G, w1))
    K, CL, (gamma, _) = cs.mixsyn(G, w1)
    assert least * 0.9999 <= gamma <= 1.01 * least
    poles = np.r_[ct.feedback(G * K).poles(), CL.poles()]
    assert (np.abs(poles) - 1 if dt else poles.real).max() < 0
    point = np.exp(0.1j) if dt else 0.1j
    assert_allclose(CL(point), w1(point) / (1 + G(point) * K(point)), rtol=1e-6)


def test_double_integrator_in_the_weight_is_the_limit_of_leaky_ones():
    G, weight = 5 / (s + 1) / (s + 2), lambda leak: 0.5 * (s + 1) ** 2 / (s + leak) ** 2
    K, _, (gamma, _) = cs.mixsyn(G, weight(0), None, (s + 3) / (0.01 * s + 6))
    assert_allclose(gamma, cs.mixsyn(G, weight(1e-4), None, (s + 3) / (0.01 * s + 6))[2][0], 0.01)
    assert np.sort(np.abs(K.poles()))[1] < 1e-5


def test_improper_weight_on_T():
    G, w1 = 4 / (s**2 + s + 1), 0.5 + 1 / s
    gamma = cs.mixsyn(G, w1, None, s**2 / 50)[2][0]
    assert_allclose(gamma, cs.mixsyn(G, w1, None, s**2 / 50 / (s / 1e4 + 1) ** 2)[2][0], rtol=0.01)
    with pytest.raises(ValueError, match="must be proper"):
        cs.mixsyn(G, w1, None, s**3)


@pytest.mark.parametrize("G", [1 / (s + 1) ** 2, 1 / s / (s + 1)])
def test_weight_on_T_with_very_fast_poles_is_nearly_the_improper_one(G):
    w1, w3 = 0.5 + 1 / s, (s / 4 + 1) ** 2 / 2
    K, CL, (gamma, _) = cs.mixsyn(G, w1, None, w3 / (s / 1e5 + 1) ** 2)
    assert_allclose(gamma, cs.mixsyn(G, w1, None, w3)[2][0], rtol=0.01)
    L = G(2j) * K(2j)
    assert_allclose(CL(2j).ravel(), np.array([w1(2j), w3(2j) * L]) / (1 + L), rtol=1e-3)


def test_weight_on_the_control_with_very_fast_poles():
    G, w1, w2 = 1 / (s + 1) ** 2, 0.5 + 1 / s, (s / 4 + 1) ** 2 / 10
    fast, slow = (cs.mixsyn(G, w1, w2 / (s / pole + 1) ** 2)[2][0] for pole in (1e5, 2e3))
    assert_allclose(fast, slow, rtol=0.01)


def test_plant_whose_feedthrough_the_central_controller_would_invert():
    G, w1 = (s - 4) / (s + 1), 0.5 + 1 / s
    K, _, (gamma, _) = cs.mixsyn(G, w1)
    assert w1(4).real <= gamma <= 1.01 * w1(4).real
    assert ct.feedback(ct.ss(G) * K).poles().real.max() < 0


def test_transfer_function_sampled_fast_is_nearly_the_continuous_one():
    G, w1 = 1 / s / (s + 1), 0.5 + 2 / s
    gamma = cs.mixsyn(G.sample(1e-3), w1.sample(1e-3, "tustin"), 0.1)[2][0]
    assert_allclose(gamma, cs.mixsyn(G, w1, 0.1)[2][0], rtol=0.01)


def test_gamma_just_above_the_least_norm_is_met():
    gamma = 1.00005 * ct.hinfsyn(plant(0), 2, 2)[2]
    assert checked(plant(0), 2, 2, gamma=gamma)[1] < gamma


def test_margin_finer_than_rounding_gives_the_best_and_says_so():
    with pytest.warns(cs.AccuracyWarning, match=r"achieves the norm 1\.800\d"):
        assert cs.hinfsyn(sensitivity(7, 2), 1, 1, within=1 + 1e-12)[2] < 1.001 * 9 / 5


def test_mixsyn_refusals():
    with pytest.raises(ValueError, match=r"w1 has dt=0, but g .* dt=0\.1"):
        cs.mixsyn((1 / s).sample(0.1), 1 / s)
    with pytest.raises(cs.NoSolutionError, match=r"w1_x\[0\]\) is unstable .* mirror"):
        cs.mixsyn(1 / s, 1 / (s - 1))
    with pytest.raises(ValueError, match="at least one of the weights"):
        cs.mixsyn(1 / s)
    with pytest.raises(ControlDimension, match="w2 has 2 inputs, but must weigh 1 signal"):
        cs.mixsyn(1 / s, 1, np.eye(2))
    with pytest.raises(cs.NoSolutionError, match=r"w1_x\[0\]\).* reached by no"):
        cs.mixsyn(s / (s + 1), 1 / s, 1)
