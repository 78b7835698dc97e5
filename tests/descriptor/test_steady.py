import copy
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs

POINT = 0.3 + 1.1j
ALPHAS = [0, 1e-3, 0.5, 1, 7, 1e4]


def at(kf, point):
    return kf(point, squeeze=False)


def error_map(kf, plant, RN, point):
    """From [u, w, v] to x - xhat, for a plant whose first input is u."""
    n, p = plant.nstates, plant.noutputs
    x = np.linalg.solve(point * plant.E - plant.A, np.hstack([plant.B, np.zeros((n, p))]))
    y = plant.C @ x + np.hstack([plant.D, np.diag(np.sqrt(RN))])
    u = np.eye(1, x.shape[1])
    return x - at(kf, point) @ np.vstack([y, u, *(u * point**k for _, k in kf.extra_inputs)])


@pytest.mark.parametrize("alpha", ALPHAS)
def test_example_1_1(alpha):
    plant = cs.dss(np.eye(2), [[0], [alpha]], [[0, 1]], 0, [[0, 1], [0, 0]], 1)
    kf, share = cs.descriptor_kalman(plant, 1, 1), alpha**2 / (1 + alpha**2)
    assert_allclose(at(kf, POINT), [[0], [share]], atol=1e-12)  # (1.4), (1.5)
    assert_allclose(kf.P_filtered, np.diag([alpha**2, share]), rtol=1e-10, atol=1e-12)  # (1.6)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_section_6(kit, alpha):
    share = alpha**2 / (1 + alpha**2)
    P = np.diag([alpha**2, share])
    kf = cs.descriptor_kalman(kit.lead(alpha), 1, 1, control_indices=["u"])
    assert kf.input_labels == ["y", "u", "u_ahead1"]
    assert kf.extra_inputs == [("u", 1)]
    want = np.array([[0, -POINT], [share, share - 1]])  # (6.5) and (6.6)
    assert_allclose(at(kf, POINT) @ [[1, 0], [0, 1], [0, POINT]], want, atol=1e-10)
    assert_allclose(kf.P_filtered, P, rtol=1e-10, atol=1e-12)

    # In the paper's own form, the measurement of step k is y[k+1].
    kf = cs.descriptor_kalman(kit.section_6(alpha))
    assert_allclose(at(kf, POINT) @ [[POINT, 0], [0, 1], [0, POINT]], want, atol=1e-10)
    assert_allclose(kf.P, P, rtol=0, atol=1e-14 * max(1, alpha**2))


def test_example_4_1():
    # x[k+1] = x[k] + y[k] - u[k] holds exactly, so the error dies out, if only slowly.
    problem = cs.EstimationProblem([[1], [0]], [[0], [-1]], [1, 0], [1, 1], [0, 1], K=1, M=1)
    kf = cs.descriptor_kalman(problem)
    assert_allclose(kf.P, 0, atol=1e-12)
    assert_allclose(kf.poles(), 1)


def test_example_5_1():
    problem = cs.EstimationProblem([[1], [0]], [[0], [0]], G=[0, 1], H=[1, 0], L=[1, -1], K=1, M=1)
    assert problem.is_regular()
    assert problem.is_causally_estimable()
    kf = cs.descriptor_kalman(problem)
    assert_allclose(kf.P, 1)  # (5.39)
    assert_allclose(at(kf, POINT).sum(), 1 / POINT)  # (5.38), where y = u


@pytest.mark.parametrize("seed", range(6))
def test_invertible_E_agrees_with_dlqe(kit, seed):
    rng = np.random.default_rng(seed)
    A, B, C = (rng.standard_normal(shape) for shape in ((4, 4), (4, 2), (2, 4)))
    E, QN, RN = kit.mixing(4, rng), np.diag([2.0, 0.5]), np.array([[1, 0.3], [0.3, 2]])
    kf = cs.descriptor_kalman(cs.dss(E @ A, E @ B, C, 0, E, 0.1), QN, RN, estimate="predicted")
    Q = B @ QN @ B.T
    L, P, poles = ct.dlqe(A, np.eye(4), C, (Q + Q.T) / 2, RN)
    assert_allclose(kf.L, L, rtol=1e-8)
    assert_allclose(kf.P, P, rtol=1e-8)
    assert_allclose(at(kf, POINT), np.linalg.solve(POINT * np.eye(4) - A + L @ C, L), rtol=1e-8)
    assert_allclose(np.poly(kf.poles()), np.poly(poles), atol=1e-5)


@pytest.mark.parametrize("estimate", ["filtered", "predicted"])
@pytest.mark.parametrize("RN", [[1, 2], [0, 2], [0, 0]])
def test_identity_E_is_reduced_kalman(estimate, RN):
    rng = np.random.default_rng(1)
    A, B, C = (rng.standard_normal(shape) for shape in ((4, 4), (4, 4), (2, 4)))
    plant = ct.ss(A, B, C, np.eye(2, 4), 0.5, inputs=list("uabc"), outputs=list("pq"))
    options = {"NN": np.outer([0.3, 0, 0], RN), "control_indices": "u", "estimate": estimate}
    got = cs.descriptor_kalman(cs.dss(plant), 1, RN, **options)
    want = cs.reduced_kalman(plant, 1, RN, **options)
    for name in ("nstates", "dt", "input_labels", "output_labels", "riccati_order"):
        assert getattr(got, name) == getattr(want, name)
    for name in ("L", "P", "L_filtered", "P_filtered"):
        assert_allclose(getattr(got, name), getattr(want, name), atol=1e-9)
    assert_allclose(at(got, POINT), at(want, POINT), atol=1e-9)
    assert_allclose(got.C @ got.state_map, want.C @ want.state_map, atol=1e-9)


@pytest.mark.parametrize("estimate", ["filtered", "predicted"])
@pytest.mark.parametrize("RN", [[1, 1], [0, 1]])
@pytest.mark.parametrize("chains", [[1], [2, 1], [3, 3], [6]])
def test_any_index_is_optimal_and_as_good_as_it_says(kit, chains, RN, estimate):
    plant, _ = kit.weierstrass(np.random.default_rng(0), 2, chains)
    kf = cs.descriptor_kalman(plant, 1, RN, control_indices=[0], estimate=estimate)
    P = kf.P if estimate == "predicted" else kf.P_filtered
    assert kf.extra_inputs == [("u[0]", k) for k in range(1, max(chains))]
    points = np.exp(2j * np.pi * np.arange(256) / 256)
    errors = np.array([error_map(kf, plant, RN, point) for point in points])
    assert_allclose(errors[:, :, 0], 0, atol=1e-9)
    assert_allclose(np.einsum("tik,tjk->ij", errors, errors.conj()) / 256, P, atol=1e-7)

    run = cs.kalman_filter(plant, np.zeros((2, 300)), 0, RN=RN, control_indices=[0])
    assert_allclose(P, getattr(run, f"P_{estimate}")[:, :, -1], atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_units_and_mixed_equations_change_nothing(kit, seed):
    rng = np.random.default_rng(seed)
    problem = kit.general_form(kit.weierstrass(rng, 3, [3, 1])[0], [seed % 2, 1], controls=[0])
    scaled, x, y, u = kit.in_units(problem, rng)
    got, want = cs.descriptor_kalman(scaled), cs.descriptor_kalman(problem)
    assert got.extra_inputs == want.extra_inputs
    assert_allclose(got.P / x / x.T, want.P, atol=1e-8)
    assert_allclose(at(got, POINT) / x * np.vstack([y, u, u, u]).T, at(want, POINT), atol=1e-8)


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("step", [1e-2, 1e-4, 1e-6])
def test_rigid_link_at_any_sampling_rate(kit, step, implicit):
    full, small = kit.linked_masses(step, implicit)
    noise = {"QN": 1 / step, "RN": 1e-6 / step, "control_indices": [0]}
    got = cs.descriptor_kalman(full, **noise).P_filtered[np.ix_([0, 2, 3, 5], [0, 2, 3, 5])]
    want = cs.reduced_kalman(small, **noise).P_filtered
    sizes = np.sqrt(np.outer(want.diagonal(), want.diagonal()))
    assert_allclose(got / sizes, want / sizes, atol=1e-6)


def stiff(kit, small, mixed):
    rng = np.random.default_rng(1)
    left, right = kit.mixing(3, rng), kit.mixing(3, rng)
    if not mixed:
        left = right = np.eye(3)
    A, E = np.array([[0.5, 0.2, 0.1], [0, 0.7, 0.3], [0.2, 0.1, 1]]), np.diag([1, 1, small])
    B, C = rng.standard_normal((3, 2)), rng.standard_normal((2, 3))
    return cs.dss(left @ A @ right, left @ B, C @ right, 0, left @ E @ right, 1), right


# At 1e-6 about nine digits are right, so rounding decides whether the solver warns.
@pytest.mark.filterwarnings(r"ignore:the solution may be off by \de-09")
@pytest.mark.parametrize("small", [1e-3, 1e-6])
def test_nearly_singular_E_in_any_basis(kit, small):
    plant, basis = stiff(kit, small, mixed=True)
    want = cs.descriptor_kalman(stiff(kit, small, mixed=False)[0], 1, 1).P_filtered
    assert_allclose(basis @ cs.descriptor_kalman(plant, 1, 1).P_filtered @ basis.T, want, atol=1e-7)


def test_very_nearly_singular_E_warns_and_tol_settles_it(kit):
    plant, _ = stiff(kit, 3e-8, mixed=True)
    with pytest.warns(cs.AccuracyWarning) as caught:
        cs.descriptor_kalman(plant, 1, 1)
    assert "E is nearly singular" in str(caught[0].message)
    want = cs.descriptor_kalman(stiff(kit, 0, mixed=True)[0], 1, 1).P_filtered
    assert_allclose(cs.descriptor_kalman(plant, 1, 1, tol=1e-5).P_filtered, want, atol=1e-4)


@pytest.mark.parametrize("small", [[1e-8], [1e-8, 1e-8]])
@pytest.mark.parametrize("seed", range(5))
def test_very_fast_modes_with_more_sensors_than_modes(seed, small):
    """The mirror images of the fast poles are near 0, so the filter hardly depends on `small`."""
    rng = np.random.default_rng(seed)
    U, V = np.linalg.qr(rng.standard_normal((2, 5, 5)))[0]
    A, B, C = (rng.standard_normal(shape) for shape in [(5, 5), (5, 2), (3, 5)])

    def plant(factor):
        E = U * np.r_[np.ones(5 - len(small)), factor * np.array(small)] @ V
        return cs.dss(A / 2, B, C, 0, E, 1)

    with pytest.warns(cs.AccuracyWarning):
        got = cs.descriptor_kalman(plant(1), 1, 1).P_filtered
    want = cs.descriptor_kalman(plant(1e4), 1, 1).P_filtered
    assert_allclose(got, want, atol=1e-2 * want.max())


def test_state_without_an_equation_is_filtered_but_not_predicted():
    plant = cs.dss([[0.5, 1]], 1, np.eye(2), 0, [[1, 0]], 1, states=["level", "inflow"])
    kf = cs.descriptor_kalman(plant, 1, [1, 2])
    assert kf.L is None
    assert kf.P[1, 1] == np.inf
    assert_allclose(kf.P[0, 0], ct.dlqe(0.5, 1, 1, 3, 1)[1][0, 0])
    assert_allclose(kf.P_filtered[1, 1], 2)
    with pytest.raises(
        cs.NoSolutionError, match=r'inflow cannot be estimated.*estimate="filtered"'
    ):
        cs.descriptor_kalman(plant, 1, [1, 2], estimate="predicted")


def test_empty_dimensions():
    shift = [[0, 1], [0, 0]]
    blind = cs.descriptor_kalman(cs.dss(np.eye(2), [[0], [1]], [], 0, shift, 1))
    assert_allclose(blind.P, np.eye(2))
    quiet = cs.descriptor_kalman(cs.dss(np.eye(2), [], [[1, 1]], 0, shift, 1), RN=1)
    assert_allclose(quiet.P, 0)
    assert cs.descriptor_kalman(ct.ss([], [], [], 1, 1), RN=1).noutputs == 0


def test_filter_is_an_ordinary_system_and_the_plant_is_unchanged(kit):
    plant = kit.lead(2)
    before = copy.deepcopy(plant)
    kf = cs.descriptor_kalman(plant, 1, 1, control_indices="u", name="observer")
    for letter in "EABCD":
        np.testing.assert_array_equal(getattr(plant, letter), getattr(before, letter))
    kf = pickle.loads(pickle.dumps(kf))
    assert kf.name == "observer"
    assert "u_ahead1" in str(kf)
    y, u = np.random.default_rng(0).standard_normal((2, 9))
    response = ct.forced_response(kf, inputs=[y[:-1], u[:-1], u[1:]])
    run = cs.kalman_filter(plant, y[:-1], u, RN=1, control_indices="u")
    assert_allclose(response.outputs, run.filtered, atol=1e-12)


@pytest.mark.parametrize("function", [cs.descriptor_kalman, cs.kalman_filter, cs.kalman_smoother])
@pytest.mark.parametrize(
    ("parts", "error", "words"),
    [
        ({"A": [[0.5, 0], [0, 0]]}, cs.NoSolutionError, "not well-posed"),
        ({"A": [[0.5, 0]], "B": 1, "E": [[1, 0]]}, cs.NoSolutionError, "^flow cannot be estimated"),
    ],
)
def test_bad_models(function, parts, error, words):
    tank = {"A": [[0.5, 0], [1, 1]], "B": [[1], [1]], "C": [[1, 0]], "E": [[1, 0], [0, 0]], "dt": 1}
    plant = cs.dss(**{**tank, **parts}, states=["level", "flow"])
    data = () if function is cs.descriptor_kalman else ([1.0, 2.0],)
    with pytest.raises(error, match=words):
        function(plant, *data, RN=1)


def test_unseen_unstable_mode_is_named():
    A, E = [[2, 0, 0], [0, 0.5, 0], [1, 0, -1]], np.diag([1, 1, 0])
    plant = cs.dss(A, np.ones((3, 1)), [[0, 1, 0]], 0, E, 1, states=["heat", "seen", "glow"])
    with pytest.raises(cs.NoSolutionError, match="seen by no sensor") as caught:
        cs.descriptor_kalman(plant, 1, 1)
    assert caught.value.eigenvalue == pytest.approx(2)
    assert caught.value.states == ("heat", "glow")


def test_bad_arguments(kit):
    with pytest.raises(TypeError, match="DescriptorSystem"):
        cs.descriptor_kalman(np.eye(2))
    with pytest.raises(ValueError, match="estimate must be one of"):
        cs.descriptor_kalman(kit.lead(1), estimate="smoothed")
    with pytest.raises(ValueError, match="RN must be positive semidefinite"):
        cs.descriptor_kalman(kit.lead(1), 1, -1)
    with pytest.raises(TypeError, match="RN does not apply"):
        cs.descriptor_kalman(kit.section_6(1), RN=1)
