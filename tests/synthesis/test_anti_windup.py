"""`anti_windup`: it is the controller below the limits, and recovers from beyond them."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_singular as cs
from control_singular import matlab as ml

s = ct.tf("s")
PID = 10 + 8 / s + 5 * s / (s / 40 + 1)
CONTROLLERS = {
    "PID": PID,
    "double integrator": (s + 1) ** 2 / s**2,
    "pure integrator": 5 / s,
    "unstable": (s + 1) / (s - 30) / (s + 100),
    "harmonics": 1 + 100 / s + 50 * s / (s**2 + 300**2) + 20 * s / (s**2 + 900**2),
    "two speeds": ct.append(ct.ss(1e5 * PID), ct.ss(1e-3 * (2 + 2e3 / s))),
    "integrator twice": ct.ss(np.zeros((2, 2)), np.eye(2), [[3, -3]], [[1, -2]]),
    "cancelled integrator": ct.ss(1 / s) * ct.ss(s / (s + 1)),
    "static": ct.ss([], [], [], [[1, 2]], 0),
}


def assert_is_form_of(form, K):
    m, dt = K.ninputs, K.dt
    assert (form.dt, form.noutputs, form.ninputs) == (dt, K.noutputs, m + K.noutputs)
    assert (np.abs(form.poles()) < 1 if dt else form.poles().real < 0).all()
    assert not form.D[:, m:].any()
    for omega in (0.3, 7, 200):
        point = np.exp(1j * omega * dt) if dt else 1j * omega
        values, wanted = form(point, squeeze=False), K(point, squeeze=False)
        closed = np.linalg.solve(np.eye(K.noutputs) - values[:, m:], values[:, :m])
        assert_allclose(closed, wanted, rtol=1e-6, atol=1e-9 * np.abs(wanted).max())


def final_error(plant, form, setpoint, limit, seconds):
    """Of the loop with a limited input, for a controller that reads [r; y; applied]."""
    x, z = np.zeros(plant.nstates), np.zeros(form.nstates)
    for _ in range(round(seconds / plant.dt)):
        read = np.r_[setpoint, plant.C @ x, 0.0]
        read[2:] = (form.C @ z + form.D @ read).clip(-limit, limit)
        x, z = plant.A @ x + plant.B[:, 0] * read[2], form.A @ z + form.B @ read
    return abs(read[0] - read[1])


def flexible_servo(dt, weight):
    A = [[0, 1, 0, 0], [-400, -1, 400, 1], [0, 0, 0, 1], [900, 2, -900, -2]]
    names = {"inputs": ["amps", "load"], "outputs": "angle"}
    drive = ct.ss(A, [[0, 0], [80, 0], [0, 0], [0, 40]], [[1, 0, 0, 0]], 0, **names)
    plant = cs.sample_with_noise(drive, dt, 1, control_indices="amps")
    kest = ml.kalman(plant, np.eye(4), 0)[0]
    gain = ml.lqi(plant, [0, 0, 1, 0, 50], weight, control_indices="amps")[0]
    return plant, kest, ml.lqgtrack(kest, gain)


@pytest.mark.parametrize("dt", [0, 1e-4])
@pytest.mark.parametrize("name", CONTROLLERS)
def test_it_is_stable_and_closes_to_the_controller(name, dt):
    K = ct.ss(CONTROLLERS[name]).sample(dt) if dt else CONTROLLERS[name]
    assert_is_form_of(cs.anti_windup(K), K)


def test_descriptor_controllers_and_names():
    K = cs.dss([[0, 0], [1, -1]], [[1], [2]], [[0, 1]], 0, np.diag([1, 0]), outputs="valve[0]")
    assert_is_form_of(cs.anti_windup(K), K)
    assert cs.anti_windup(K).input_labels == ["u[0]", "valve_applied[0]"]
    twice = cs.anti_windup(cs.anti_windup(K))
    assert len({*twice.input_labels}) == 3
    with pytest.raises(ValueError, match="improper"):
        cs.anti_windup(1 + s)


@pytest.mark.parametrize(("gain", "Ti"), [(2, 1), (1e7, 1e4), (1e-6, 1e-4)])
@pytest.mark.parametrize("leak", [0, 1e-3])
def test_an_integrator_tracks_in_a_third_of_its_own_time(gain, Ti, leak):
    K = gain * (Ti * s + 1) / (Ti * s + leak) * (1 + Ti * s / 10) / (1 + Ti * s / 100)
    assert_allclose(np.sort(cs.anti_windup(K).poles().real) * Ti, [-100, -3], rtol=0.15)


def test_each_loop_and_input_keeps_its_own_scale():
    poles = np.sort(cs.anti_windup(CONTROLLERS["two speeds"]).poles().real)
    assert_allclose(poles, [-3000, -40, -3], rtol=0.15)
    uneven = ct.ss([[0, 0], [0, -50]], np.eye(2), [[1e-6, -1e5]], [[1e-6, 3e3]])
    assert_allclose(np.sort(cs.anti_windup(uneven).poles().real), [-50, -2], rtol=0.15)


def test_the_weak_direction_of_a_controller_tracks_as_fast_as_the_strong_one():
    mixing = np.array([[1, 1], [1, 1.02]])
    K = ct.ss(np.zeros((2, 2)), np.eye(2), mixing, mixing)
    assert_allclose(cs.anti_windup(K).poles(), -3, rtol=0.15)


def test_resonators_far_apart_are_each_damped():
    K = (
        ct.ss(1 + s / (s**2 + 1))
        * ct.ss(1e4 * (s + 10) / (s + 1e5))
        * ct.ss(1 + 1e4 * s / (s**2 + 1e8))
    )
    poles = cs.anti_windup(K).poles()
    assert (-poles.real > 0.4 * np.abs(poles)).all()


def test_close_slow_poles_are_moved_together():
    # For some of these, the speed below which a pole counts as slow lies between the two.
    for corner in np.geomspace(6, 14, 12):
        K = ct.ss(1 + corner / s) * ct.ss((s + 5.5) ** 2 / (s + 4.999) / (s + 5.001))
        assert np.abs(cs.anti_windup(K).poles()).max() < 5 * corner


def test_rounding_makes_no_knee():
    K, T = ct.ss(1 / s**2 / (s + 3)), np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    rotated = cs.anti_windup(ct.similarity_transform(K, T))
    assert_allclose(np.sort(rotated.poles()), np.sort(cs.anti_windup(K).poles()), rtol=1e-3)


def test_a_slow_observer_is_kept_as_it_is():
    plant = ct.ss(np.diag([-0.1, -5]), [[1], [1]], [[1, 1]], 0)
    kest = ml.estim(plant, [[0.1], [50]], [], [0])
    servo = ml.lqgtrack(kest, [[9, 9, -30]])
    assert_allclose(cs.anti_windup(servo).A[:2], np.c_[kest.A, [0, 0]], atol=1e-12)


def test_a_controller_that_cannot_wind_up_is_left_alone():
    lead = ct.ss(40 * (s + 1) / (s + 12) / (s / 90 + 1))
    for K in (lead, lead.sample(1e-3)):
        assert_array_equal(cs.anti_windup(K).A, K.A)


@pytest.mark.parametrize("own_observer", [True, False])
def test_an_unstable_servo_recovers_from_saturation(own_observer):
    plant, _, servo = flexible_servo(0.01, 1e-2)
    assert np.abs(servo.poles()).max() > 1.01
    bare = ct.ss(servo.A, np.pad(servo.B, ((0, 0), (0, 1))), servo.C, np.c_[servo.D, 0], servo.dt)
    assert final_error(plant, bare, 3, 0.3, 6) > 1
    form = cs.anti_windup(servo if own_observer else ct.ss(servo))
    assert final_error(plant, form, 3, 0.3, 6) < 1e-3


@pytest.mark.parametrize("own_observer", [True, False])
def test_huge_gains_at_ten_kilohertz_do_not_leave_the_integrator_slow(own_observer):
    servo = flexible_servo(1e-4, 1e-6)[2]
    poles = cs.anti_windup(servo if own_observer else ct.ss(servo)).poles()
    assert np.abs(servo.D).max() > 1e8
    assert np.abs(poles).max() < 1
    assert np.abs(1 - poles).min() > 10 * servo.dt


@pytest.mark.parametrize("options", [(), ("current",), (3,), (3, "1dof", "current")])
def test_the_observer_of_lqg_gets_the_applied_control(options, timebase):
    plant = ct.ss([[1.2, 1], [0, 0.7]], [[0], [1]], [[1, 0]], 0.3, timebase)
    K = ml.lqg(plant, 1, 1, *options)
    form, L = cs.anti_windup(K), ct.lqe(plant.A, np.eye(2), plant.C, np.eye(2), 1)[0]
    L = ct.dlqe(plant.A, np.eye(2), plant.C, np.eye(2), 1)[0] if timebase else L
    assert_is_form_of(form, K)
    assert_allclose(form.A[:2, :2], plant.A - L @ plant.C)
    assert_allclose(form.B[:2, -1:], plant.B - L @ plant.D)
    assert_allclose(form.A[:2, 2:], 0, atol=1e-12)


def test_the_observer_survives_a_copy_and_not_a_change():
    _, kest, servo = flexible_servo(0.01, 1e-2)
    copied = servo.copy(name="other")
    copied.update_names(inputs=["r", "y"])
    assert_allclose(cs.anti_windup(copied).B[:4, 2], kest.B[:, 0], atol=1e-9)
    copied.C *= 0.9
    assert_array_equal(cs.anti_windup(copied).B, cs.anti_windup(ct.ss(copied)).B)


def test_an_almost_hidden_unstable_mode_is_not_passed_over():
    with pytest.warns(cs.AccuracyWarning, match="differs from K"):
        cs.anti_windup(ct.ss((s - 1 + 3e-7) / (s - 1) / (s + 2)))
