"""MATLAB's names for block diagrams and analysis, and wiring by name."""

import copy
import pickle

import control as ct
import control.matlab
import matplotlib.pyplot as plt
import numpy as np
import pytest
from control.exception import ControlDimension
from numpy.testing import assert_allclose, assert_array_equal

import control_singular as cs
from control_singular import matlab as ml

POINT = 0.3 + 0.8j
LAG = ct.tf(2, [1, 3])
# The second state is twice the input, through an algebraic equation.
IMPLICIT = cs.dss([[-2, 0], [0, -1]], [[4], [2]], [[1, 0]], 0, np.diag([2, 0]), states=["v", "i"])


@pytest.fixture
def motor():
    names = {"inputs": ["volts", "torque"], "outputs": "angle", "states": ["angle", "speed"]}
    return ct.ss([[0, 1], [0, -2]], [[0, 0], [10, 1]], [[1, 0]], 0, **names)


@pytest.fixture
def sampled(motor):
    return cs.sample_with_noise(motor, 0.02, 1.0, control_indices="volts")


@pytest.mark.parametrize("first", [LAG, ct.ss(LAG), IMPLICIT], ids=["tf", "ss", "dss"])
def test_blkdiag_of_systems_and_matrices(first):
    joined = ml.blkdiag(5, first, [], [1, 2], ct.ss(LAG))
    assert not isinstance(ml.blkdiag(first, ct.ss(LAG)), ct.TransferFunction)
    assert_allclose(joined(POINT), np.array(ml.blkdiag(5, first(POINT), [1, 2], LAG(POINT))))


def test_lft_closes_the_lower_or_the_upper_channels():
    rng = np.random.default_rng(0)
    shapes = (2, 2), (2, 3), (3, 2), (3, 3)
    P = ct.ss(*map(rng.standard_normal, shapes), inputs=[*"abc"], outputs=[*"xyz"])
    M, k = P(POINT), LAG(POINT)
    lower, upper = ml.lft(P, LAG), ml.lft(LAG, P)
    assert_allclose(lower(POINT), M[:2, :2] + M[:2, 2:] * k / (1 - M[2, 2] * k) @ M[2:, :2])
    assert_allclose(upper(POINT), M[1:, 1:] + M[1:, :1] * k / (1 - M[0, 0] * k) @ M[:1, 1:])
    assert (lower.input_labels, upper.output_labels) == (["a", "b"], ["y", "z"])
    assert_allclose(ml.lft(P, P, 1, 2)(POINT), P.lft(P, 1, 2)(POINT))
    assert ml.lft(ct.ss(0, [[1, 1]], [[1], [1]], 0), -1e12).A == -1e12
    with pytest.raises(ControlDimension, match="at most"):
        ml.lft(P, LAG, 2, 1)


@pytest.mark.parametrize("size", [None, 2])
def test_connect_by_name(size, timebase):
    count = size or 1
    names = {"inputs": "e", "outputs": "y"}
    names = {key: [f"{x}[{i}]" for i in range(count)] if size else x for key, x in names.items()}
    G = ct.ss(-0.5, np.ones((1, count)), np.arange(1, count + 1)[:, None], 0, timebase, **names)
    loop = ml.connect(G, ml.sumblk("e = -y+r", size), "r", ["y"])
    assert_allclose(loop(POINT), ct.feedback(G, np.eye(count))(POINT))


@pytest.mark.filterwarnings("ignore:connect.. is deprecated")
def test_connect_by_index_is_python_controls():
    arguments = ct.append(ct.ss(LAG), ct.ss(LAG)), np.array([[1, -2], [2, 1]]), [1], [2]
    assert ml.connect(*arguments)(POINT) == control.matlab.connect(*arguments)(POINT)


@pytest.mark.parametrize("formula", ["r - y", "e = 2*r", "e = r y", "e = r - r", "e = e + r", 3])
def test_sumblk_refuses_what_is_no_sum(formula):
    with pytest.raises(ValueError, match="formula"):
        ml.sumblk(formula)


def test_augstate(motor):
    assert ml.augstate(motor).output_labels == ["angle", "angle_state", "speed"]
    assert_array_equal(ml.augstate(motor).C, [[1, 0], [1, 0], [0, 1]])
    assert_allclose(ml.augstate(IMPLICIT)(1j).ravel(), [2 / (1 + 1j), 2 / (1 + 1j), 2])


def test_sigma_returns_and_draws(motor):
    plt.close("all")
    sv, w = ml.sigma(motor, [1, 4], plot=False)
    assert_allclose(sv, [np.linalg.norm(motor(1j * w)[0], axis=0)])
    assert not plt.get_fignums()
    (_, implicit), (_, w) = ml.sigma(LAG, "r--", IMPLICIT, {10, 0.1})
    assert_allclose([w[0], w[-1]], [0.1, 10])
    assert_allclose(implicit[0], abs(IMPLICIT(1j * w)))
    assert [line.get_linestyle() for line in plt.gca().lines] == ["--", "-"]
    plt.close("all")


def test_covar_agrees_with_python_control(timebase):
    A, B, W = np.array([[-0.5, 1], [0, -0.2]]), np.array([[1.0, 2], [0, 1]]), np.ones((2, 2))
    C, D = np.array([[1.0, 1], [0, 3]]), np.array([[0, 0], [2.0, 0]])
    P, Q = ml.covar(ct.ss(A, B, C, D, timebase), W)
    assert_allclose(Q, (ct.dlyap if timebase else ct.lyap)(A, B @ W @ B.T))
    assert_allclose(P, C @ Q @ C.T + np.diag([0, 4 if timebase else np.inf]))
    assert np.isinf(ml.covar(ct.ss(1, 1, 1, 0, timebase), 1)).all()


def test_covar_in_the_states_of_a_descriptor_system():
    assert_allclose(ml.covar(IMPLICIT, 3)[1], [[6, 0], [0, np.inf]], atol=1e-12)


def test_reg_with_a_further_known_input(motor):
    K, L = np.array([[3, 0.5]]), np.array([[20], [90]])
    regulator = ml.reg(motor, K, L, [], "torque")
    assert (regulator.input_labels, regulator.output_labels) == (["torque", "angle"], ["volts"])
    assert_allclose(regulator.A, motor.A - motor.B[:, :1] @ K - L @ motor.C)
    assert_allclose(regulator.B, np.hstack([motor.B[:, 1:], L]))


def test_lqi_picks_its_controls(sampled):
    picked = ml.lqi(sampled, [1, 0, 9], 2, control_indices="volts")
    assert_allclose(picked[0], ml.lqi(sampled[:, "volts"], [1, 0, 9], 2)[0])


@pytest.mark.parametrize("design", ["lqgtrack", "lqg", "innovations", "named by the user"])
def test_the_tracking_error_does_not_drive_the_noise(sampled, design):
    if design == "innovations":
        sampled = cs.innovations_model(sampled, RN=1e-4, control_indices="volts")
    elif design == "named by the user":
        sampled = ct.ss(sampled, inputs=["volts", "e[0]", "gust"])
    G = sampled[:, "volts"]
    if design in ("lqg", "innovations"):
        servo = ml.lqg(G, 1, 1, 9, "1dof")
    else:
        servo = ml.lqgtrack(ml.kalman(sampled, np.eye(2), 1)[0], ml.lqi(G, 1, 1)[0], "1dof")
    error = ml.sumblk(f"{servo.input_labels[0]} = setpoint - angle")
    loop = ml.connect(sampled, servo, error, ["setpoint", *sampled.input_labels[1:]], "angle")
    assert_allclose(loop(POINT)[0, 0], ct.feedback(G * servo)(POINT))


def test_the_names_of_noises_and_errors_are_unchanged_elsewhere(motor, sampled):
    assert pickle.loads(pickle.dumps(sampled.input_labels)) == ["volts", "e[0]", "e[1]"]
    assert ml.lqg(motor[:, "volts"].sample(0.02), 1, 1, 9, "1dof").input_labels == ["e[0]"]


def test_a_scalar_covariance_that_misses_a_noise_warns(sampled):
    with pytest.warns(cs.AccuracyWarning, match=r"noise e\[0\] counts as a known input"):
        ml.kalman(sampled, 1, 1)
    assert_allclose(ml.kalman(sampled, 2, 1, known="volts")[2], ml.kalman(sampled, [2, 2], 1)[2])


def test_the_controller_of_lqg_is_one_system_to_python_control(motor):
    regulator = ml.lqg(ct.ss(motor[:, "volts"], states=motor.state_labels), 1, 1)
    assert_allclose(ct.margin(regulator), ct.margin(ct.ss(regulator)))
    assert ct.bandwidth(regulator) == ct.bandwidth(ct.ss(regulator))
    assert regulator.state_labels == ["angle_hat", "speed_hat"]


def test_estimates_are_picked_by_the_names_of_their_states(sampled):
    kf, kest = cs.reduced_kalman(sampled, control_indices="volts"), ml.kalman(sampled, [1, 1], 1)[0]
    for estimator in (kf, cs.KalmanFilter(kf), pickle.loads(pickle.dumps(kf)), copy.copy(kest)):
        picked = estimator[["speed", "angle_hat"], :]
        assert picked.output_labels == ["speed_hat", "angle_hat"]
        assert_allclose(picked(POINT), estimator[["xhat[1]", "xhat[0]"], :](POINT))
    assert kest.state_labels == ["angle_hat", "speed_hat"]
    assert cs.descriptor_kalman(IMPLICIT, control_indices=[0], RN=1)["i", :].D.max() == 2
