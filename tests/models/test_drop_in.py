"""Changing ``ct.`` to ``cs.`` keeps every answer, and adds the singular ones."""

import inspect
import pickle

import control as ct
import numpy as np
import pytest
from numpy.linalg import eigvals, norm
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular import matlab


@pytest.fixture(params=range(4))
def data(request):
    rng = np.random.default_rng(request.param)
    A, B, C = rng.standard_normal((4, 4)), rng.standard_normal((4, 2)), rng.standard_normal((2, 4))
    root = rng.standard_normal((6, 6))
    W = root @ root.T + np.eye(6)
    return A, B, C, W[:4, :4], W[4:, 4:], W[:4, 4:], np.eye(4) + 0.2 * rng.standard_normal((4, 4))


def same_as_python_control(name, *args, **options):
    ours, theirs = getattr(cs, name)(*args, **options), getattr(ct, name)(*args, **options)
    poles = 1 if name in ("dare", "care") else 2
    for position, (got, wanted) in enumerate(zip(ours, theirs, strict=True)):
        assert got.shape == wanted.shape
        if position == poles:  # slycot returns them in single precision
            assert_allclose(np.poly(got), np.poly(wanted), rtol=1e-4, atol=1e-5)
        else:
            assert norm(got - wanted) < 1e-8 * norm(wanted)


@pytest.mark.parametrize("name", ["dare", "care"])
def test_riccati_call_forms(name, data):
    A, B, _, Q, R, S, E = data
    same_as_python_control(name, A, B, Q, R)
    same_as_python_control(name, A, B, Q, R, S=S)
    same_as_python_control(name, A, B, Q, R, S, E)
    same_as_python_control(name, A, B, Q, R, method="scipy")
    same_as_python_control(name, A, B, Q, R, S, E, stabilizing=False)


def test_a_stable_plant_without_inputs_has_no_antistabilizing_solution():
    with pytest.raises(cs.NoSolutionError, match="reached by no input"):
        cs.care(-1, np.zeros((1, 0)), 1, np.zeros((0, 0)), stabilizing=False)


@pytest.mark.parametrize(("name", "dt"), [("dlqr", 1), ("lqr", 0), ("lqr", 1)])
def test_regulator_call_forms(name, dt, data):
    A, B, C, Q, R, S, _ = data
    plant = ct.ss(A, B, C, 0, dt)
    same_as_python_control(name, A, B, Q, R, S)
    same_as_python_control(name, plant, Q, R)
    same_as_python_control(name, plant, np.eye(6), R, integral_action=C)


@pytest.mark.parametrize(("name", "dt"), [("dlqe", 1), ("lqe", 0), ("lqe", 1)])
def test_estimator_call_forms(name, dt, data):
    A, B, C, _, R, _, _ = data
    same_as_python_control(name, A, B, C, np.eye(2), R)
    same_as_python_control(name, ct.ss(A, B, C, np.ones((2, 2)), dt), np.eye(2), R)


@pytest.mark.parametrize("module", [cs, matlab])
@pytest.mark.parametrize("name", ["dlqr", "lqr", "dlqe", "lqe"])
def test_signature_names_the_arguments(module, name, data):
    A, B, C, Q, R, _, _ = data
    plant, weights = ((A, B), (Q, R)) if name.endswith("r") else ((A, B, C), (np.eye(2), R))
    function, wanted = getattr(module, name), getattr(ct, name)(*plant, *weights)[0]
    named = inspect.signature(function).bind(*plant, *weights).arguments
    assert_allclose(function(**named)[0], wanted)
    sys, (*_, first, second) = ct.ss(A, B, C, 0, name.startswith("d")), named
    assert_allclose(function(sys, weights[0], **{second: weights[1]})[0], wanted)
    for twice in (first, list(named)[1]):
        with pytest.raises(ct.ControlArgument, match=f"{twice} was given twice"):
            function(sys, weights[1], **{twice: weights[0]})


@pytest.mark.parametrize(("estimator", "solver"), [(cs.dlqe, ct.dare), (cs.lqe, ct.care)])
def test_cross_covariance(estimator, solver, data):
    A, _, C, Q, R, S, _ = data
    L, P, _ = estimator(A, np.eye(4), C, Q, R, NN=S)
    X, _, K = solver(A.T, C.T, Q, R, S, np.eye(4))
    assert_allclose(P, X, atol=1e-9 * norm(X))
    assert_allclose(L, K.T, atol=1e-9 * norm(K))


@pytest.mark.parametrize("name", ["dare", "care"])
def test_indefinite_weights_of_an_h_infinity_design(name):
    A, B = np.array([[0.5, 1], [-0.4, -0.2]]), np.array([[0.1, 0], [0.2, 1]])
    same_as_python_control(name, A, B, np.eye(2), np.diag([-9.0, 1]))
    with pytest.raises(cs.NoSolutionError, match="gamma is too small"):
        cs.care(A, B, np.eye(2), np.diag([-1e-3, 1]))


def test_asymmetry_of_rounding_size_is_accepted(data):
    A, B, _, Q, R, _, _ = data
    assert_allclose(cs.dare(A, B, Q + 1e-14 * np.tri(4), R)[0], ct.dare(A, B, Q, R)[0], rtol=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_generalized_lqr_with_more_free_inputs_than_outputs(seed):
    rng = np.random.default_rng(seed)
    A, B = 0.6 * rng.standard_normal((5, 5)), rng.standard_normal((5, 3))
    C, D = rng.standard_normal((2, 5)), np.outer([1, 0], rng.standard_normal(3))
    K, X, poles = cs.dlqr(A, B, C.T @ C, D.T @ D, C.T @ D)
    closed, output = A - B @ K, C - D @ K
    assert np.abs(eigvals(closed)).max() < 1
    assert_allclose(np.poly(poles), np.poly(closed), atol=1e-8)
    assert_allclose(closed.T @ X @ closed + output.T @ output, X, atol=1e-10 * (1 + norm(X)))
    nearby = ct.dlqr(A, B, C.T @ C, D.T @ D + 1e-9 * np.eye(3), C.T @ D)[1]
    assert_allclose(nearby, X, atol=1e-5 * (1 + norm(X)))


def test_singular_continuous_weight_with_a_finite_gain():
    K, X, _ = cs.lqr([[0, 1], [0, 0]], [[0, 0], [1, 1]], [1, 2], [[1, 1], [1, 1]])
    assert_allclose(X, ct.lqr([[0, 1], [0, 0]], [[0], [1]], np.diag([1, 2]), 1)[1])
    assert_allclose(K.sum(axis=0), [1, 2])


def test_no_finite_gain_names_the_function_to_use():
    with pytest.raises(cs.NoSolutionError, match="reduced_kalman"):
        cs.lqe(-1, 1, 1, 1, 0)
    for function in (cs.lqr, cs.care):
        with pytest.raises(cs.NoSolutionError, match="solve_riccati"):
            function(-1, 1, 1, 0)


@pytest.mark.parametrize(("dt", "R"), [(0, [2, 1]), (1, [2, 1]), (1, [2, 0]), (1, [0, 0])])
def test_solve_riccati_against_python_control(dt, R, data):
    # Small whole numbers keep the products as symmetric as python-control demands.
    A, B, C, Q = data[0], np.rint(3 * data[1]), np.rint(3 * data[2]), np.array([[2, 1], [1, 3]])
    estimator, solver = (ct.dlqe, ct.dare) if dt else (ct.lqe, ct.care)
    plant, nearby = ct.ss(A, B, C, 0, dt), np.diag(R) + 1e-13 * np.eye(2)
    S = np.outer([0.1, -0.2], R)
    L, P, _ = estimator(A, B, C, Q, nearby)
    X, _, K = solver(A, B, C.T @ Q @ C, nearby, C.T @ S, np.eye(4))
    for found, matrix, gain in (
        (cs.solve_riccati(plant, Q=Q, R=R), P, L),
        (cs.solve_riccati(plant, form="control", Q=Q, R=R, S=S), X, K),
    ):
        assert norm(found.P - matrix) < 1e-7 * norm(matrix)
        assert norm(found.gain - gain) < 1e-7 * norm(gain)


def test_solve_riccati_control_form_is_the_filter_form_transposed(family, timebase, singular_plant):
    plant = singular_plant(family, timebase, 0)
    dual = ct.ss(plant.A.T, plant.C.T, plant.B.T, plant.D.T, timebase)
    solution, kf = cs.solve_riccati(dual, form="control"), cs.reduced_kalman(plant)
    assert_allclose(solution.P, kf.P, atol=1e-12)
    assert (solution.gain is None) == (kf.L is None) == ("none is finite" in str(solution))
    if kf.L is not None:
        assert_allclose(solution.gain, kf.L.T, atol=1e-12)


A2, B2, I2 = [[0, 1], [-0.2, -0.3]], [[0], [1]], np.eye(2)


@pytest.mark.parametrize(
    ("name", "args", "options", "released"),
    [
        ("lqr", (np.diag([3, 2]), [[1], [0]], I2, 1), {}, np.linalg.LinAlgError),
        ("dlqe", (np.diag([0.5, 2]), I2, [[1, 0]], I2, 1), {}, np.linalg.LinAlgError),
        ("dare", (np.diag([3, 2]), [[1], [0]], I2, 1), {"method": "scipy"}, ValueError),
        ("care", (A2, B2, [[1, 2], [0, 1]]), {}, ValueError),
        ("dare", (A2, B2, I2, 1), {"method": "qz"}, ValueError),
        ("dare", (A2, "B", I2, 1), {}, TypeError),
        ("lqr", ([[0, 1], [2]], B2, I2, 1), {}, ValueError),
        ("lqr", (np.full((2, 2), np.nan), B2, I2, 1), {}, ValueError),
        ("lqr", (A2, B2, np.full((2, 2), np.nan), 1), {}, ValueError),
        ("lqr", (A2, B2, I2), {}, ct.ControlArgument),
        ("lqr", (ct.tf("s"), 1, 1), {}, ValueError),
        ("lqr", (ct.tf(1, [1, 1]), I2, 1), {}, ct.ControlDimension),
        ("lqe", (ct.frd([1, 2], [1, 2]), 1, 1), {}, TypeError),
        ("lqr", (A2, B2, np.eye(3), 1), {"integral_action": "y"}, TypeError),
        ("dlqr", (A2, B2, np.eye(3), 1), {"integral_action": np.eye(3)}, ct.ControlDimension),
    ],
)
def test_except_clauses_for_python_control_and_for_the_last_release(name, args, options, released):
    with pytest.raises((ValueError, TypeError, ArithmeticError, IndexError)) as theirs:
        getattr(ct, name)(*args, **options)
    with pytest.raises(theirs.type) as ours:
        getattr(cs, name)(*args, **options)
    assert isinstance(ours.value, released)
    assert str(pickle.loads(pickle.dumps(ours.value))) == str(ours.value)


@pytest.mark.parametrize(("name", "dt"), [("dlqr", 1), ("lqr", 0), ("lqr", 1)])
def test_control_indices_choose_and_order_the_inputs(name, dt, data):
    A, B, C, Q, R, S, _ = data
    wide = np.column_stack([B[:, 1], np.ones(4), B[:, 0]])
    plant = ct.ss(A, wide, C, 0, dt, inputs=["flap", "gust", "thrust"])
    wanted = getattr(ct, name)(ct.ss(A, B, C, 0, dt), Q, R, S)[0]
    for chosen in (["thrust", "flap"], [2, 0], slice(None, None, -2)):
        assert_allclose(getattr(cs, name)(plant, Q, R, S, control_indices=chosen)[0], wanted)
    K = getattr(cs, name)(A, wide, 1, 1, control_indices=1, integral_action=C[:1])[0]
    assert_allclose(K, getattr(ct, name)(A, B[:, 1:], np.eye(5), 1, integral_action=C[:1])[0])


def test_unspecified_timebase_is_discrete_to_the_discrete_functions(data):
    A, B, C, Q, R, _, _ = data
    plant = ct.ss(A, B, C, 0, None)
    assert_allclose(cs.dlqr(plant, Q, R)[0], ct.dlqr(A, B, Q, R)[0])
    assert_allclose(cs.dlqe(plant, 1, R)[0], ct.dlqe(A, B, C, np.eye(2), R)[0])
