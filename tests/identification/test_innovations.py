import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import control_singular as cs
from control_singular._identification import innovations

SHAPES = [(4, 2, 5), (4, 3, 3), (5, 4, 2), (3, 3, 1)]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("direct", [0, 1])
@pytest.mark.parametrize("shape", SHAPES)
def test_same_spectrum_from_the_fewest_noises(shape, direct, dt, random_plant, spectrum):
    plant = random_plant(0, *shape, dt=dt, direct=direct)
    model = cs.innovations_model(plant)
    assert (model.ninputs, model.dt) == (min(shape[1:]), dt)
    assert_allclose(spectrum(model), spectrum(plant), atol=1e-8)
    if model.issiso() or model.ninputs == model.noutputs:
        zeros = model.zeros()
        assert (np.abs(zeros) < 1).all() if dt else (zeros.real < 0).all()


@pytest.mark.parametrize(("dt", "direct"), [(True, 0), (True, 1), (0, 1)])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_filter_is_a_stable_left_inverse(shape, dt, direct, random_plant, spectrum):
    plant = random_plant(1, *shape, dt=dt, direct=direct)
    model, inverse = cs.innovations_model(plant), cs.residual_filter(plant)
    identity, poles = np.eye(model.ninputs), inverse.poles()
    assert (np.abs(poles) < 1).all() if dt else (poles.real < 0).all()
    assert_allclose((inverse * model)(0.3 + 1j, squeeze=False), identity, atol=1e-8)
    assert_allclose(spectrum(inverse * plant) - identity, 0, atol=1e-8)


def test_regular_noise_gives_the_gain_of_python_control(random_plant):
    plant = random_plant(2, 4, 2, 2, direct=0)
    L, P, _ = ct.dlqe(plant.A, plant.B, plant.C, np.eye(2), 0.3 * np.eye(2))
    model = cs.innovations_model(plant, 1, 0.3)
    assert_allclose(model.B, L @ model.D, atol=1e-10)
    assert_allclose(model.D @ model.D.T, plant.C @ P @ plant.C.T + 0.3 * np.eye(2))
    assert_allclose(cs.residual_filter(plant, 1, 0.3).B, L, atol=1e-10)


def test_example_10(example_10):
    model = cs.innovations_model(example_10)
    assert_allclose(model.B, [[1], [0]], atol=1e-12)
    assert_allclose(model.D, [[1], [0]], atol=1e-12)
    noise = np.random.default_rng(0).standard_normal((2, 1000))
    y = ct.forced_response(example_10, inputs=noise, initial_state=[5, -3]).outputs
    residuals = ct.forced_response(cs.residual_filter(example_10), inputs=y, squeeze=False)
    assert_allclose(residuals.outputs[0, 60:], noise[0, 60:], atol=1e-10)
    assert cs.whiteness_test(residuals)
    assert not cs.whiteness_test(y)


def test_the_free_gain_stabilizes_where_the_pseudo_inverse_does_not():
    model = ct.ss(0.5, -2, [[1], [1]], [[1], [0]], True)
    assert abs(model.A - model.B @ np.linalg.pinv(model.D) @ model.C) > 1
    inverse = cs.residual_filter(model)
    assert abs(inverse.A) < 1
    assert_allclose((inverse * model)(2.0), 1)


def test_known_inputs_pass_through_and_leave_no_residual(random_plant):
    plant = random_plant(3, 4, 3, 3, dt=0.5)
    plant.update_names(inputs=["w1", "valve", "w2"], outputs=["a", "b", "c"])
    model = cs.innovations_model(plant, control_indices="valve", name="model")
    inverse = cs.residual_filter(plant, disturbance_indices=["w1", "w2"])
    assert (model.name, model.input_labels) == ("model", ["valve", "e[0]", "e[1]"])
    assert (inverse.dt, inverse.input_labels) == (0.5, ["a", "b", "c", "valve"])
    assert_allclose(model(2.0)[:, 0], plant(2.0)[:, 1])
    assert_allclose(inverse(2.0) @ np.append(plant(2.0)[:, 1], 1), 0, atol=1e-10)


def test_an_all_pass_part_needs_no_state():
    model = cs.innovations_model(ct.tf([0.5, -1], [1, -0.5], True) * ct.tf([1, 0], [1, -0.8], True))
    assert_allclose(model.poles(), [0.8])


def test_a_hidden_unstable_mode_leaves_a_model_but_no_filter():
    plant = ct.ss(block_diag(0.5, 2), np.eye(2), [[1, 0]], 0, True, states=["seen", "hidden"])
    assert cs.innovations_model(plant, RN=1).nstates == 1
    with pytest.raises(cs.NoSolutionError, match="hidden"):
        cs.residual_filter(plant, RN=1)


def test_units_do_not_matter(random_plant, spectrum):
    plant = random_plant(4, 4, 3, 2)
    T, U = np.logspace(-5, 5, 4)[:, None], np.logspace(7, -7, 3)[:, None]
    odd = ct.ss(T * plant.A / T.T, T * plant.B, U * plant.C / T.T, U * plant.D, True)
    model = cs.innovations_model(odd)
    assert_allclose(spectrum(model) / U / U.T, spectrum(plant), atol=1e-8)
    # python-control's own evaluation loses digits in these units.
    inverse, model = (
        ct.ss(s.A / T * T.T, s.B / T, s.C * T.T, s.D, True)
        for s in (cs.residual_filter(odd), model)
    )
    assert_allclose(inverse(2.0) @ model(2.0), np.eye(2), atol=1e-10)


def test_noise_names_avoid_those_of_the_plant():
    assert cs.innovations_model(ct.ss(0.5, 1, 1, 1, True, outputs="e[0]")).input_labels == ["e_[0]"]


def test_no_noise_at_all():
    plant = ct.ss(0.5, 1, 1, 0, True)
    assert cs.innovations_model(plant, QN=0).ninputs == 0
    assert cs.residual_filter(plant, QN=0).noutputs == 0


def test_a_zero_on_the_boundary_is_flagged():
    with pytest.warns(cs.AccuracyWarning, match="pole at -1, on the stability boundary"):
        cs.residual_filter(ct.tf([1, 1], [1, 0], True))


def test_residuals_that_need_a_derivative_are_refused():
    with pytest.raises(cs.NoSolutionError, match="derivative"):
        cs.residual_filter(ct.tf(1, [1, 1]))


@pytest.mark.parametrize(
    "allpass", [ct.tf([0.3, -1.1, 1], [1, -1.1, 0.3], 1), ct.tf(*ct.pade(2, 4))]
)
def test_white_noise_through_an_allpass_filter_needs_no_state(allpass):
    model = cs.innovations_model(3 * allpass)
    assert model.nstates == 0
    assert_allclose(model.D, 3)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_proper_descriptor_system_is_taken(dt, spectrum):
    # The second equation says x[1] = 2 x[0] + w.
    system = cs.dss([[-0.5, 0.1], [2, -1]], [[1], [1]], [[1, 1]], 0, np.diag([1, 0]), dt)
    plain = ct.ss(-0.3, 1.1, 3, 1, dt)
    assert_allclose(spectrum(cs.innovations_model(system)), spectrum(plain))
    assert_allclose(spectrum(cs.residual_filter(system) * plain), 1)


def test_a_wrong_factor_or_filter_is_caught(monkeypatch):
    plant = ct.ss(0.5, 1, 1, 1, 1)
    monkeypatch.setattr(innovations, "_oriented", lambda outer, _: outer.replace(D=1.01 * outer.D))
    with pytest.warns(cs.AccuracyWarning, match="reproduces the spectrum only to"):
        cs.innovations_model(plant)
    with pytest.warns(cs.AccuracyWarning, match="white spectrum only to"):
        cs.residual_filter(plant)


def test_repeated_zeros_on_the_circle_keep_the_innovation_variance():
    taps = np.convolve(np.poly([-1] * 10), [1, -2])
    model = cs.innovations_model(ct.tf(taps, np.eye(1, 12)[0], 1), QN=9)
    assert_allclose(model.D, 6)
