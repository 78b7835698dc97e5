"""The filter is optimal: it attains its P, and P is the limit of python-control's."""

import control as ct
import numpy as np
import pytest
from numpy.linalg import matrix_rank, norm
from numpy.testing import assert_allclose

import control_singular as cs


def growth(A, dt):
    poles = np.linalg.eigvals(A)
    return (np.abs(poles) - 1 if dt else poles.real).max(initial=-np.inf)


@pytest.mark.parametrize("seed", range(3))
def test_covariance_is_the_limit_of_the_regularized_one(
    family, timebase, seed, singular_plant, regularized_covariance
):
    plant = singular_plant(family, timebase, seed)
    P = cs.reduced_kalman(plant).P
    coarse, fine = (regularized_covariance(plant, eps) - P for eps in (1e-3, 1e-9))
    assert np.linalg.eigvalsh(coarse).min() > -1e-9 * norm(P)
    # A third derivative slows the approach to the sixth root of eps; the next test is exact.
    slow = family == "high_relative_degree" and not timebase
    assert norm(fine) < (0.5 if slow else 0.01) * norm(coarse)


@pytest.mark.parametrize("seed", range(3))
def test_third_derivative_gives_the_regular_problem_that_python_control_solves(
    seed, singular_plant, regularized_covariance
):
    plant = singular_plant("high_relative_degree", 0, seed)
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    rest = ct.ss(A[3:, 3:], B[3:], np.vstack([C[1:, 3:], A[2, 3:]]), np.vstack([D[1:], B[2]]))
    wanted = np.pad(regularized_covariance(rest, 0), (3, 0))
    assert_allclose(cs.reduced_kalman(plant).P, wanted, atol=1e-10)


@pytest.mark.parametrize("seed", range(2))
def test_filter_attains_its_covariance_with_few_stable_states(
    family, timebase, seed, singular_plant, achieved_covariance
):
    plant = singular_plant(family, timebase, seed)
    kf = cs.reduced_kalman(plant)
    assert_allclose(achieved_covariance(plant, kf), kf.P_filtered, atol=1e-7 * (1 + norm(kf.P)))
    exact = matrix_rank(np.hstack([plant.C, plant.D])) - matrix_rank(plant.D)
    assert kf.nstates <= plant.nstates - exact
    assert growth(kf.A, timebase) < 0


def test_predictor_attains_its_covariance(family, singular_plant, achieved_covariance):
    plant = singular_plant(family, 1, 0)
    kf = cs.reduced_kalman(plant, estimate="predicted")
    assert not kf.D.any()
    assert_allclose(kf.A, plant.A - kf.L @ plant.C, atol=1e-10)
    assert growth(kf.A, 1) < 0
    assert_allclose(achieved_covariance(plant, kf), kf.P, atol=1e-7 * (1 + norm(kf.P)))


def test_update_gain_gives_the_filtered_covariance(family, singular_plant):
    plant = singular_plant(family, 1, 0)
    kf = cs.reduced_kalman(plant)
    kept, noise = np.eye(5) - kf.L_filtered @ plant.C, kf.L_filtered @ plant.D
    assert_allclose(
        kept @ kf.P @ kept.T + noise @ noise.T, kf.P_filtered, atol=1e-11 * (1 + norm(kf.P))
    )


def test_known_inputs_leave_no_error(family, timebase, singular_plant):
    noisy, rng = singular_plant(family, timebase, 0), np.random.default_rng(0)
    Bu, Du = rng.standard_normal((5, 1)), rng.standard_normal((3, 1))
    plant = ct.ss(noisy.A, np.hstack([Bu, noisy.B]), noisy.C, np.hstack([Du, noisy.D]), timebase)
    kf, point = cs.reduced_kalman(plant, control_indices=[0]), 0.3 + 1.1j
    x = np.linalg.solve(point * np.eye(5) - plant.A, Bu)
    signals = np.vstack([plant.C @ x + Du, 1])
    extra = [point**order * signals[kf.input_index[name]] for name, order in kf.extra_inputs]
    assert_allclose(kf(point) @ np.vstack([signals, *extra]), x, atol=1e-8)


def test_state_map_starts_the_filter_without_error(singular_plant):
    plant, x0, time = singular_plant("exact_sensor", 1, 0), np.arange(5.0), np.arange(8)
    kf, run = cs.reduced_kalman(plant), ct.initial_response(plant, time, x0)
    estimates = ct.forced_response(kf, time, run.outputs, kf.state_map @ x0).outputs
    assert_allclose(estimates, run.states, atol=1e-10)


def test_covariances_and_cross_term_act_as_noise_inputs(timebase, singular_plant):
    plant = singular_plant("correlated", timebase, 1)
    B, D = plant.B, plant.D
    bare = ct.ss(plant.A, np.eye(5), plant.C, 0, timebase)
    kf = cs.reduced_kalman(bare, B @ B.T, D @ D.T, B @ D.T)
    assert_allclose(kf.P, cs.reduced_kalman(plant).P, atol=1e-10)


def test_triple_integrator_needs_two_derivatives_and_no_state():
    plant = ct.ss(np.eye(3, k=1), [[0], [0], [1]], [[1, 0, 0]], 0, outputs="y")
    kf = cs.reduced_kalman(plant)
    assert (kf.nstates, kf.L, kf.extra_inputs) == (0, None, [("y", 1), ("y", 2)])
    assert kf.input_labels == ["y", "y_dot", "y_dot2"]
    assert_allclose(kf.D, np.eye(3), atol=1e-14)


def test_undriven_bias_keeps_its_pole_and_has_no_error(timebase):
    A = np.diag([0.5, 1.0] if timebase else [-1.0, 0.0])
    plant = ct.ss(A, [[1], [0]], [[1, 1]], 0, timebase, states=["level", "bias"])
    words = r"\(in bias\) lies on the stability boundary and no noise drives it.*kalman_filter"
    with pytest.warns(cs.AccuracyWarning, match=words):
        kf = cs.reduced_kalman(plant, 1, 2)
    with pytest.warns(cs.AccuracyWarning, match=words):
        assert_allclose(cs.lqe(plant, 1, 2)[0][1], 0, atol=1e-13)
    alone = (ct.dlqe if timebase else ct.lqe)(A[:1, :1], 1, 1, 1, 2)[1]
    assert_allclose(kf.P, np.diag([alone[0, 0], 0]), atol=1e-13)
    assert kf.riccati_order == 1
    assert_allclose(kf.report.boundary_zeros, [timebase])


@pytest.mark.parametrize("multiplicity", [1, 2, 3])
def test_moving_average_with_zeros_on_the_circle_is_predicted_up_to_its_noise(multiplicity):
    plant = ct.ss(ct.tf(np.poly([1] * multiplicity), np.poly([0] * multiplicity), 1))
    assert norm(cs.reduced_kalman(plant).P) < 1e-13


def test_undriven_oscillation_is_named_by_the_filter():
    A = [[-1, 1, 0], [0, 0, 3], [0, -3, 0]]
    plant = ct.ss(A, [[1], [0], [0]], [[1, 0, 0]], 0, states=["level", "hum", "phase"])
    with pytest.warns(cs.AccuracyWarning, match=r"\(in hum, phase\) lies on"):
        cs.reduced_kalman(plant, 1, 1)


def test_unstable_plant_without_process_noise_gets_its_pole_mirrored(timebase):
    kf = cs.reduced_kalman(ct.ss(2, 0, 1, 0, timebase), 0, 1)
    assert_allclose(2 - kf.L, [[0.5 if timebase else -2]])


@pytest.mark.parametrize("variance", [1e-6, 1e-12, 1e-18, 1e-30])
def test_nearly_exact_sensor_matches_the_scalar_formula(variance):
    kf = cs.reduced_kalman(ct.ss(1, 1, 1, 0, 1), 1, variance)
    assert_allclose(kf.P, [[(1 + np.sqrt(1 + 4 * variance)) / 2]], rtol=1e-13)


def test_no_states_no_sensors_and_no_noise(timebase):
    a = 0.5 if timebase else -0.5
    static = cs.reduced_kalman(ct.ss([], [], [], [[1.0, 2.0]], timebase))
    assert (static.P.shape, static.ninputs, static.noutputs) == ((0, 0), 1, 0)
    blind = cs.reduced_kalman(ct.ss(a, 1, 0, 0, timebase))
    assert_allclose(blind.P, [[4 / 3 if timebase else 1]])
    quiet = cs.reduced_kalman(ct.ss(a, 1, 1, 0, timebase), control_indices=[0])
    assert not quiet.P.any()
    assert_allclose(quiet.D, [[1, 0]])


def test_transfer_function_keeps_its_names_and_timebase():
    kf = cs.reduced_kalman(ct.tf([1], [1, -0.5], 0.1, outputs="level"), 1, 1, name="observer")
    assert (kf.dt, kf.name, kf.input_labels) == (0.1, "observer", ["level"])


def test_inputs_may_be_chosen_by_name_and_may_overlap():
    plant = ct.ss(0.5, [[1, 2]], 1, 0, 1, inputs=["u", "w"], outputs="y")
    by_rest = cs.reduced_kalman(plant, 1, 1, disturbance_indices="w")
    both = cs.reduced_kalman(plant, 4, 1, control_indices=["u"], disturbance_indices=["u"])
    assert by_rest.input_labels == both.input_labels == ["y", "u"]
    assert_allclose(by_rest.P, both.P)


def test_arguments_are_left_unchanged(timebase, singular_plant):
    plant = singular_plant("exact_sensor", timebase, 0)
    QN, RN = np.asfortranarray(np.eye(6)), np.asfortranarray(np.diag([0.0, 1, 1]))
    arrays = plant.A, plant.B, plant.C, plant.D, QN, RN
    before = [array.copy() for array in arrays]
    cs.reduced_kalman(plant, QN, RN)
    assert all(map(np.array_equal, arrays, before))
