"""Covariances as users give them: rounded, indefinite, or with no input to act on."""

import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular._models.checks import check_sampling_time
from control_singular._models.plant import read_plant

A, C = np.array([[0.6, 0.3], [-0.2, -0.5]]), np.array([[1.0, 0.4], [0, 1]])
PLANT = ct.ss(A, np.eye(2), C, 0, 1)
EXACT = np.outer([1 / 3, 200 / 7], [1 / 3, 200 / 7])
TYPED = np.array([[0.1111, 9.524], [9.524, 816.3]])
Y = np.random.default_rng(0).standard_normal((2, 6))


@pytest.mark.parametrize(
    "result",
    [
        lambda M: cs.dlqe(PLANT, M, 1)[0],
        lambda M: cs.lqe(A - np.eye(2), np.eye(2), C, M, 1)[0],
        lambda M: cs.reduced_kalman(PLANT, 1, M).P,
        lambda M: cs.solve_riccati(PLANT, Q=M, R=1).P,
        lambda M: cs.kalman_smoother(PLANT, Y, QN=M, RN=1).filtered,
        lambda M: cs.kalman_filter(PLANT, Y, RN=1, P0=M).filtered,
        lambda M: cs.descriptor_kalman(cs.dss(PLANT), M, 1).P,
    ],
)
def test_typed_covariance_is_repaired_with_one_warning(result):
    with pytest.warns(cs.AccuracyWarning, match="nearest positive semidefinite") as caught:
        got = result(TYPED)
    assert len(caught) == 1
    assert_allclose(got, result(EXACT), atol=2e-3 * np.abs(got).max())


def test_rounded_joint_covariance_warns_once():
    root = np.array([[1 / 3], [200 / 7], [2 / 3], [1 / 7]])
    typed = np.vectorize(lambda entry: float(f"{entry:.3e}"))(root @ root.T)
    with pytest.warns(cs.AccuracyWarning, match="joint matrix") as caught:
        P = cs.reduced_kalman(
            PLANT, typed[:2, :2], typed[2:, 2:] + np.diag([0, 1]), typed[:2, 2:]
        ).P
    assert len(caught) == 1
    W = root @ root.T + np.diag([0, 0, 0, 1])
    assert_allclose(P, ct.dare(A.T, C.T, W[:2, :2], W[2:, 2:], W[:2, 2:])[0], rtol=1e-2)


def test_product_formed_in_single_precision_counts_as_symmetric():
    Q = np.array([[2, 0.3], [0.3, 1]], "f4")
    Q[0, 1] = np.nextafter(Q[0, 1], np.float32(1))
    wanted = ct.dlqe(PLANT, [[2, 0.3], [0.3, 1]], np.eye(2))[0]
    assert_allclose(cs.dlqe(PLANT, Q, 1)[0], wanted, rtol=1e-5)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (([[1, 1.01], [1.01, 1]], 1), "QN must be positive semidefinite.*eigenvalue is -0.01,"),
        ((1, [1, -1e-3]), r"RN must be positive semidefinite.*\[1, 1\] is -0.001"),
        (([[0, 0.01], [0.01, 1]], 1), r"\[0, 0\] is 0, but entry \[0, 1\] is 0.01"),
        ((1, 1, 1.01), "NN is too large for QN and RN"),
    ],
)
def test_filters_refuse_an_indefinite_covariance(noise, message):
    with pytest.raises(ValueError, match=message):
        cs.reduced_kalman(PLANT, *noise)


@pytest.mark.parametrize(("name", "solver", "shift"), [("dlqe", ct.dare, 0), ("lqe", ct.care, 1)])
@pytest.mark.parametrize(("QN", "RN"), [([1, 2], [1, -40]), ([1, -0.02], [1, 1]), ([1, 0], [2, 2])])
def test_gain_for_indefinite_noise(name, solver, shift, QN, RN):
    F, G = A - shift * np.eye(2), np.array([[1, 0.5], [0, 1]])
    QN, RN, NN = np.diag(QN), np.diag(RN), np.array([[0.1, 0], [0.05, 0.02]])
    for cross in (0 * NN, NN):
        with warnings.catch_warnings(record=True, action="always") as caught:
            L, P, poles = getattr(cs, name)(F, G, C, QN, RN, cross)
        X, _, K = solver(F.T, C.T, G @ QN @ G.T, RN, G @ cross)
        assert len(caught) == (np.linalg.eigvalsh(X)[0] < 0)
        assert_allclose(P, X, atol=1e-11)
        assert_allclose(L, K.T, atol=1e-11)
        assert_allclose(np.poly(poles), np.poly(F - L @ C), atol=1e-11)


def test_covariance_that_reaches_no_input():
    with pytest.warns(cs.AccuracyWarning, match="QN has no effect.*disturbance_indices"):
        cs.reduced_kalman(PLANT, 3, 1, control_indices=2)
    with pytest.raises(ct.ControlDimension, match="disturbance_indices"):
        cs.reduced_kalman(PLANT, np.eye(2), 1, control_indices=2)
    for QN in (None, 0):
        assert not cs.reduced_kalman(PLANT, QN, 1, control_indices=2).P.any()


def test_many_models_in_one_call_give_each_warning_once():
    said = set()
    with pytest.warns(cs.AccuracyWarning) as caught:
        [read_plant(PLANT, k, k * TYPED, None, 2, None, 1e-11, said) for k in range(1, 9)]
    assert sorted(str(warning.message)[:9] for warning in caught) == ["QN has no", "RN is sli"]


@pytest.mark.parametrize("dt", [np.int64(2), np.float32(0.5), np.True_, np.array(0.25)])
def test_numpy_scalar_as_sampling_time(dt):
    got = ct.ss(0.5, 1, 1, 0, check_sampling_time(dt)).dt
    assert got == dt
    assert (got is True) == (dt is np.True_)
