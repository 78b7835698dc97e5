import math

import control as ct
import numpy as np
import pytest
import scipy.signal

import control_singular as cs
from control_singular._riccati import lifting

# outputs, normal rank, inputs
SHAPES = {
    "scalar": (1, 1, 1),
    "square": (3, 3, 3),
    "tall": (4, 2, 2),
    "fat": (2, 2, 4),
    "deficient": (4, 2, 3),
}


def assert_factors(kit, sys, outer, inner, tol=1e-9):
    kit.assert_close(kit.response(outer) @ kit.response(inner), kit.response(sys), tol)
    identity = np.tile(np.eye(inner.noutputs), (len(kit.boundary), 1, 1))
    kit.assert_close(kit.spectrum(inner), identity, tol)
    assert kit.is_stable(inner.poles())


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES)
def test_recovers_the_factors_of_a_product(kit, shape, seed):
    outputs, rank, inputs = SHAPES[shape]
    poles = [kit.stable_points(1), kit.stable_points(2)]
    wanted = kit.outer(outputs, rank)
    sys = kit.rotated(wanted * kit.inner(rank, inputs, poles))

    outer, inner = cs.outer_inner(sys)
    assert_factors(kit, sys, outer, inner)
    kit.assert_same_factor(outer, wanted)
    kit.assert_same_points(inner.poles(), np.concatenate(poles))
    assert np.array_equal(outer.A, sys.A)
    assert np.array_equal(outer.C, sys.C)

    inner, outer = map(kit.transposed, cs.inner_outer(kit.transposed(sys)))
    assert_factors(kit, sys, outer, inner)
    kit.assert_same_factor(outer, wanted)
    assert inner.nstates == 3


@pytest.mark.parametrize("shape", ["scalar", "deficient"])
@pytest.mark.parametrize("zeros", [[[0]], [[0], [0]], [[2j, -2j]], [[0], [1j, -1j]]], ids=str)
def test_boundary_zeros_stay_in_the_outer_factor(kit, shape, zeros):
    outputs, rank, inputs = SHAPES[shape]
    wanted = kit.outer(outputs, rank, [kit.point(group) for group in zeros])
    sys = kit.rotated(wanted * kit.inner(rank, inputs, [kit.stable_points(1)]))
    outer, inner = cs.outer_inner(sys)
    assert_factors(kit, sys, outer, inner, 1e-8)
    kit.assert_same_factor(outer, wanted, 1e-8)
    assert inner.nstates == 1


@pytest.mark.parametrize("shape", SHAPES)
def test_zeros_at_infinity_are_outer_in_s_and_inner_in_z(kit, shape):
    outputs, rank, inputs = SHAPES[shape]
    if kit.dt:
        wanted, allpass = kit.outer(outputs, rank), kit.inner(rank, inputs, [[0.0]] * 3)
    else:
        wanted, allpass = kit.outer(outputs, rank, [[]] * 3), kit.inner(rank, inputs, [])
    sys = wanted * allpass
    outer, inner = cs.outer_inner(sys)
    assert_factors(kit, sys, outer, inner)
    kit.assert_same_factor(outer, wanted)
    assert inner.nstates == (3 if kit.dt else 0)


@pytest.mark.parametrize("seed", range(3))
def test_outer_factor_is_the_innovations_model_of_python_control(kit, seed):
    plant = kit.stable(5, 2, 3)
    A, G, C = plant.A, plant.B, plant.C
    L, P, _ = (ct.dlqe if kit.dt else ct.lqe)(A, np.eye(5), C, G @ G.T, np.eye(2))
    sys = ct.ss(A, np.hstack([G, np.zeros((5, 2))]), C, np.eye(2, 5, 3), kit.dt)
    outer, _ = cs.outer_inner(sys)
    root = np.linalg.cholesky(np.eye(2) + bool(kit.dt) * C @ P @ C.T)
    kit.assert_close(outer.D, root)
    kit.assert_close(outer.B, L @ root)


@pytest.mark.parametrize("seed", range(3))
def test_outer_factor_holds_the_gain_of_python_control(kit, seed):
    sys = kit.stable(5, 4, 2)
    A, B, C, D = sys.A, sys.B, sys.C, sys.D
    _, _, K = (ct.dare if kit.dt else ct.care)(A, B, C.T @ C, D.T @ D, C.T @ D, np.eye(5))
    _, outer = cs.inner_outer(sys)
    kit.assert_close(np.linalg.solve(outer.D, outer.C), K)


def test_singular_feedthrough_is_the_limit_of_dare(discrete):
    sys = discrete.stable(4, 3, 2)
    A, B, C = sys.A, sys.B, sys.C
    _, outer = cs.inner_outer(ct.ss(A, B, C, 0, True))
    X, _, K = ct.dare(A, B, C.T @ C, 1e-9 * np.eye(2))
    discrete.assert_close(outer.D.T @ outer.D, B.T @ X @ B, 1e-7)
    discrete.assert_close(np.linalg.solve(outer.D, outer.C), K, 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_units_and_basis_do_not_matter(kit, seed):
    sys = kit.outer(4, 2) * kit.inner(2, 3, [kit.stable_points(2)])
    outer, inner = cs.outer_inner(sys)
    units = 1e-7 * kit.units(4)
    changed = kit.in_basis(kit.static(units) * kit.rotated(sys), kit.units(sys.nstates))
    new_outer, new_inner = cs.outer_inner(changed)
    kit.assert_close(np.linalg.solve(units, kit.response(new_outer)), kit.response(outer))
    kit.assert_close(kit.response(new_inner), kit.response(inner))
    assert new_inner.nstates == 2


@pytest.mark.parametrize("rate", [1e-6, 1e6])
def test_unit_of_time_does_not_matter(continuous, rate):
    kit = continuous
    sys = kit.outer(3, 2, [[]]) * kit.inner(2, 3, [kit.stable_points(2)])
    factors = cs.outer_inner(ct.ss(rate * sys.A, rate * sys.B, sys.C, sys.D))
    for got, wanted in zip(factors, cs.outer_inner(sys), strict=True):
        slowed = ct.ss(got.A / rate, got.B / rate, got.C, got.D)
        kit.assert_close(kit.response(slowed), kit.response(wanted))


@pytest.mark.parametrize("hidden", [(-1.0, -2.0), (0.5, 0.0)], ids=["stable", "unstable"])
def test_hidden_modes_do_no_harm(kit, hidden):
    wanted = kit.outer(3, 2)
    sys = wanted * kit.inner(2, 3, [kit.stable_points(1)])
    outer, inner = cs.outer_inner(kit.rotated(kit.padded(sys, *kit.point(hidden))))
    assert_factors(kit, sys, outer, inner)
    kit.assert_same_factor(outer, wanted)
    assert inner.nstates == 1


@pytest.mark.parametrize("delay", [4, 12, 30])
def test_long_delay_given_as_a_transfer_function(discrete, delay):
    outer, inner = cs.outer_inner(ct.tf([1, -2], np.r_[1, -0.5, np.zeros(delay)], True))
    assert inner.nstates == delay + 1
    wanted = ct.ss(ct.tf([2, -1], [1, -0.5], True))
    discrete.assert_close(discrete.response(outer), discrete.response(wanted))


def test_transfer_function_with_a_tiny_numerator():
    sys = ct.tf([-1e-15, 1e-18], np.poly(-1e-3 * np.arange(1, 7)))
    outer, inner = cs.outer_inner(sys)
    assert inner.poles() == pytest.approx([-1e-3])
    assert outer(0) == pytest.approx(1 / 720)


def test_boundary_zeros_that_carry_rounding():
    zeros = [1 - 3e-13, -1 + 3e-13, 2.0]
    sys = ct.tf(np.poly(zeros), np.poly([0.3, 0.4, 0.5]), True)
    _, inner = cs.outer_inner(sys)
    assert inner.poles() == pytest.approx([0.5])


def test_static_gain(kit):
    sys = kit.static(np.outer([1, 2, 2], [3, 4]))
    outer, inner = cs.outer_inner(sys)
    kit.assert_close(outer.D, np.array([[5], [10], [10]]))
    kit.assert_close(inner.D, np.array([[0.6, 0.8]]))
    assert outer.nstates == inner.nstates == 0


@pytest.mark.parametrize(("outputs", "inputs"), [(2, 3), (1, 1), (0, 2), (2, 0)])
def test_rank_zero(kit, outputs, inputs):
    A, B, C = np.diag(kit.point([-1.0, -2.0])), np.zeros((2, inputs)), np.ones((outputs, 2))
    sys = ct.ss(A, B, C, np.zeros((outputs, inputs)), kit.dt)
    outer, inner = cs.outer_inner(sys)
    assert (outer.D.shape, inner.D.shape) == ((outputs, 0), (0, inputs))
    inner, outer = cs.inner_outer(sys)
    assert (inner.D.shape, outer.D.shape) == ((outputs, 0), (0, inputs))


def test_names_and_timebase_carry_over_and_the_argument_is_kept(kit):
    given = kit.stable(2, 2, 1)
    sys = ct.ss(given, inputs="force", outputs=["left", "right"], states=["p", "v"])
    before = sys.copy()
    outer, inner = cs.outer_inner(sys)
    assert (outer.output_labels, inner.input_labels) == (["left", "right"], ["force"])
    assert (outer.state_labels, outer.input_labels) == (["p", "v"], inner.output_labels)
    assert outer.dt == inner.dt == kit.dt
    outer.A[:] = 0
    inner, outer = cs.inner_outer(sys)
    assert (inner.output_labels, outer.input_labels) == (["left", "right"], ["force"])
    assert all(np.array_equal(getattr(sys, name), getattr(before, name)) for name in "ABCD")


@pytest.mark.parametrize("function", [cs.inner_outer, cs.outer_inner])
def test_malformed_arguments(function):
    with pytest.raises(ValueError, match=r"sys\.B contains NaN"):
        function(ct.ss(-1, np.nan, 1, 0))
    with pytest.raises(TypeError, match="must be a StateSpace"):
        function(np.eye(2))
    with pytest.raises(ValueError, match="tol must be"):
        function(ct.tf(1, [1, 1]), tol=-1)
    with pytest.raises(cs.NoSolutionError, match="singular"):
        function(cs.dss(np.diag([1, 0]), [[1], [1]], [[1, 1]], 0, np.diag([1, 0])))


def test_wrong_factor_is_announced_with_its_misfit(discrete, monkeypatch):
    right = lifting.outer_factor

    def wrong(*arguments):
        factor = right(*arguments)
        return factor.replace(B=1.001 * factor.B, D=1.001 * factor.D)

    monkeypatch.setattr(lifting, "outer_factor", wrong)
    with pytest.warns(cs.AccuracyWarning, match=r"reproduces sys only to 1\.0e-03 of its peak"):
        cs.outer_inner(ct.tf([1, -2], [1, -0.5], True))


@pytest.mark.parametrize("seed", range(3))
def test_tall_plant_sampled_fast(seed):
    rng = np.random.default_rng(seed)
    lags = [ct.ss(ct.tf(1, np.poly(-rng.uniform(0.5, 3, 3)))) for _ in range(3)]
    sys = (rng.standard_normal((3, 3)) * ct.append(*lags) * rng.standard_normal((3, 2))).sample(
        3e-3
    )
    outer, inner = cs.outer_inner(sys)
    for z in np.exp([1e-3j, 0.02j]):
        np.testing.assert_allclose(outer(z) @ inner(z), sys(z), atol=1e-8 * abs(sys(z)).max())
    for z in np.exp([1e-3j, 3j]):
        np.testing.assert_allclose(inner(z) @ inner(z).conj().T, np.eye(2), atol=1e-12)


@pytest.mark.parametrize("zeros", [[6.0], [5 + 4j, 5 - 4j]], ids=["real", "pair"])
def test_zero_at_the_end_of_a_long_staircase_is_mirrored(kit, zeros):
    zeros = np.array(zeros)
    common = kit.scalar(zeros, kit.stable_points(len(zeros)))
    sys = kit.rotated(kit.stable(45, 2, 1) * common)
    outer, inner = cs.outer_inner(sys)
    assert_factors(kit, sys, outer, inner)
    kit.assert_same_points(inner.poles(), kit.mirror(zeros))


def daubechies(moments):
    """The minimum-phase scaling filter, with `moments` zeros at -1."""
    y = np.roots([math.comb(moments - 1 + k, k) for k in range(moments)][::-1])
    zeros = [min(np.roots([1, 4 * root - 2, 1]), key=abs) for root in y]
    return np.convolve(np.poly(zeros).real, np.poly([-1.0] * moments))


OUTER_TAPS = {
    "binomial": np.poly([-1.0] * 18),
    "boxcars": np.polynomial.polynomial.polypow(np.ones(6), 5),
    "daubechies": daubechies(9),
}


@pytest.mark.parametrize("form", ["coefficients", "shift register"])
@pytest.mark.parametrize("name", OUTER_TAPS)
def test_multiple_boundary_zeros_stay_and_the_unstable_one_goes(name, form):
    h = np.convolve(OUTER_TAPS[name], [1, -3])
    n = len(h) - 1
    sys = ct.tf(h, np.eye(n + 1)[0], 1)
    if form == "shift register":
        sys = ct.ss(np.eye(n, k=-1), np.eye(n, 1), [h[1:]], h[0], 1)
    for inner, outer in (cs.inner_outer(sys), cs.outer_inner(sys)[::-1]):
        assert inner.poles() == pytest.approx([1 / 3])
        assert outer.D[0, 0] == pytest.approx(3 * h[0])


def test_maximum_phase_wavelet_is_reversed():
    h = daubechies(16)
    inner, outer = cs.inner_outer(ct.tf(h[::-1], np.eye(33)[0], 1))
    assert inner.nstates == 16
    taps = ct.impulse_response(outer, np.arange(32)).outputs
    np.testing.assert_allclose(taps, h, atol=1e-7 * abs(h).max())


@pytest.mark.parametrize(
    "design", [(8, 0.02, "low"), (14, 0.8, "low"), (6, [0.1, 0.3], "stop")], ids=str
)
def test_butterworth_filter_is_outer(design):
    b, a = scipy.signal.butter(*design)
    inner, outer = cs.inner_outer(ct.tf(b, a, 1))
    assert inner.nstates == 0
    assert outer.D[0, 0] == pytest.approx(b[0], rel=1e-12)


def test_zero_that_rounding_may_have_scattered_is_announced():
    h = np.poly([-1.0] * 12 + [-1.3])
    with pytest.warns(cs.AccuracyWarning, match="zero at -1.* was taken as unstable"):
        cs.outer_inner(ct.ss(np.eye(13, k=-1), np.eye(13, 1), [h[1:]], 1, 1))


POLES = {"unstable": [0.7], "pair": [1 + 2j, 1 - 2j], "double": [0, 0], "undamped": [2.2j, -2.2j]}


@pytest.mark.parametrize("shape", ["scalar", "fat", "deficient"])
@pytest.mark.parametrize("poles", POLES)
def test_outer_factor_keeps_poles_that_are_not_stable(kit, shape, poles):
    (outputs, rank, inputs), poles = SHAPES[shape], kit.point(POLES[poles])
    moved = kit.section(rank, kit.scalar(kit.stable_points(len(poles)), poles))
    wanted, mirrored = kit.outer(outputs, rank) * moved, kit.stable_points(2)
    sys = kit.rotated(wanted * kit.inner(rank, inputs, [mirrored]))
    outer, inner = cs.outer_inner(sys)
    assert_factors(kit, sys, outer, inner, 1e-8)
    assert np.array_equal(outer.A, sys.A)
    kit.assert_close(*(kit.at(W, 2.9) @ kit.at(W, 2.9).T for W in (outer, wanted)), 1e-8)
    kit.assert_same_points(inner.poles(), mirrored)


def test_unstable_outer_factor_holds_the_gain_of_python_control(kit):
    A, B, C, D = ct.ssdata(kit.stable(4, 3, 2))
    A = A + 2 * np.eye(4)
    _, _, K = (ct.dare if kit.dt else ct.care)(A, B, C.T @ C, D.T @ D, C.T @ D, np.eye(4))
    _, outer = cs.inner_outer(ct.ss(A, B, C, D, kit.dt))
    kit.assert_close(np.linalg.solve(outer.D, outer.C), K)


@pytest.mark.parametrize("form", ["fractions", "descriptor"])
@pytest.mark.parametrize("seed", range(3))
def test_improper_system_has_an_improper_outer_factor(kit, form, seed):
    x, bad = ct.tf([1, 0], 1, kit.dt), kit.point(0.8 + seed)
    good = [x - kit.point(-s) for s in (0.5, 1.0, 2.0)]
    mix, spread = kit.rng.standard_normal((2, 2)), kit.rng.standard_normal((3, 2))
    first, second = good[0] * (x - bad), good[1] * good[2] / (x - kit.point(0.3))
    sys = ct.combine_tf(
        [[u[0] * v[0] * first + u[1] * v[1] * second for v in mix.T] for u in spread]
    )
    given = cs.dss(sys) if form == "descriptor" else sys
    for dual in (False, True):
        right, left = cs.inner_outer(given)[::-1] if dual else cs.outer_inner(given)[::-1]
        inner, outer = (left, right) if dual else (right, left)
        assert isinstance(outer, cs.DescriptorSystem)
        assert kit.is_stable(inner.poles())
        assert kit.is_stable(cs.zero_structure(outer).zeros)
        assert np.abs(inner.poles() - kit.mirror(bad)).min() < 1e-8
        for point in kit.boundary:
            kit.assert_close(left(point) @ right(point), sys(point))
            np.testing.assert_allclose(np.linalg.svd(inner(point), compute_uv=False), 1)


def test_proper_descriptor_system_gives_state_space_factors():
    # A capacitor behind a resistor, with the current as an algebraic state.
    E, A = np.diag([1, 0]), [[0, 1], [-1, -0.5]]
    sys = cs.dss(A, [[0], [1]], [[1, -0.5]], 0, E, states=["voltage", "current"])
    inner, outer = cs.inner_outer(sys)
    assert (type(outer), outer.state_labels) == (ct.StateSpace, ["voltage"])
    assert inner.poles() == pytest.approx([-2])
    assert inner(1j) * outer(1j) == pytest.approx(sys(1j))


def test_slow_resonances_sampled_fast_count_as_stable():
    sections = [ct.ss([[0, w], [-w, -0.2 * w]], [[0], [w]], [[1, 0]], 0) for w in (1, 2, 5, 9)]
    sys = ct.series(*sections).sample(1e-3)
    spectrum = cs.SpectralDensity.from_factor(sys)
    assert spectrum(np.exp(2e-3j)).real == pytest.approx(abs(sys(np.exp(2e-3j))) ** 2)
