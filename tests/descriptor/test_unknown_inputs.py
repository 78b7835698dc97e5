import decimal
import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs

POINT = 0.3 + 1.1j


def random_plant(seed, feedthrough):
    """The inputs are u, two unknown ones, and two noises."""
    rng = np.random.default_rng(seed)
    A, B, C = (rng.standard_normal(shape) for shape in ((4, 4), (4, 5), (3, 4)))
    D = np.zeros((3, 5))
    D[:, 1:3] = rng.standard_normal((3, feedthrough)) @ np.eye(feedthrough, 2)
    return ct.ss(0.4 * A, B, C, D, 0.1, inputs=["u", "fault", "load", "w1", "w2"])


def design(plant, RN=1, **options):
    roles = {"unknown_indices": ["fault", "load"], "control_indices": "u"}
    return cs.unknown_input_kalman(plant, 1, RN, **roles, **options)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("RN", [1, [0, 1, 2]])
@pytest.mark.parametrize("feedthrough", [0, 1, 2])
def test_unbiased_and_of_least_variance(kit, feedthrough, RN, delay):
    plant = random_plant(0, feedthrough)
    kf = design(plant, RN, delay=delay)
    late = [delay + (not delay and i >= feedthrough) for i in range(2)]
    assert kf.estimated_inputs == list(zip(["fault", "load"], late, strict=True))

    x = np.linalg.solve(POINT * np.eye(4) - plant.A, plant.B[:, :3])
    got = kf(POINT) @ np.vstack([plant.C @ x + plant.D[:, :3], np.eye(1, 3)])
    assert_allclose(got[:4], x / POINT**delay, atol=1e-9)
    assert_allclose(got[4:], np.eye(2, 3, 1) / POINT ** np.c_[late], atol=1e-9)

    problem = kit.general_form(plant, RN, [0], [1, 2])
    best = kit.stacked_estimate(problem, np.zeros((3, 40)), np.zeros((1, 40)), 40)[1]
    assert_allclose(kf.P_filtered, best[:4, :4, -1 - delay], rtol=1e-6, atol=1e-8)
    want = [best[4 + i, 4 + i, -1 - late[i]] for i in range(2)]
    assert_allclose(kf.P_inputs.diagonal(), want, rtol=1e-6, atol=1e-8)


def test_predicted_inputs_are_the_filtered_ones_a_sample_later():
    plant = random_plant(0, 2)
    predicted = design(plant, estimate="predicted", delay=1)
    assert_allclose(predicted.P_inputs, design(plant).P_inputs, rtol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_limit_of_dlqe_as_the_inputs_grow(seed):
    plant = random_plant(seed, 0)
    Q = plant.B @ np.diag([0, 1e7, 1e7, 1, 1]) @ plant.B.T
    P = ct.dlqe(plant.A, np.eye(4), plant.C, (Q + Q.T) / 2, np.eye(3))[1]
    want = np.linalg.inv(np.linalg.inv(P) + plant.C.T @ plant.C)
    assert_allclose(design(plant).P_filtered, want, atol=1e-4 * want.max())


@pytest.mark.parametrize("feedthrough", [0, 1, 2])
def test_units_change_nothing(feedthrough):
    plant, rng = random_plant(1, feedthrough), np.random.default_rng(0)
    x, y, d = (10 ** rng.uniform(-6, 6, (size, 1)) for size in (4, 3, 2))
    u = np.r_[1, d[:, 0], 1, 1]
    matrices = x * plant.A / x.T, x * plant.B / u, y * plant.C / x.T, y * plant.D / u
    kf = design(ct.ss(*matrices, 0.1, inputs=plant.input_labels), y[:, 0] ** 2)
    assert_allclose(kf(POINT) / np.vstack([x, d]) * np.r_[y[:, 0], 1], design(plant)(POINT), 1e-8)


def test_error_says_which_delay_will_do():
    chain = ct.ss(np.eye(3, k=1), [[0], [0], [1]], [[1, 0, 0]], 0, 1, inputs="force")
    with pytest.raises(cs.NoSolutionError, match="delay=2") as caught:
        cs.unknown_input_kalman(chain, RN=1, unknown_indices="force")
    assert caught.value.states == ("x[1]", "x[2]")
    kf = cs.unknown_input_kalman(chain, RN=1, unknown_indices="force", delay=2)
    assert kf.output_labels[2:] == ["xhat_delay2[2]", "force_hat_delay3"]
    assert_allclose(kf(POINT)[:, 0], POINT ** np.array([-2, -1, 0, 0]))


def test_stable_zero_becomes_a_pole():
    kf = cs.unknown_input_kalman(ct.tf([1, 0.5], [1, -0.5, 0.1], 1), RN=1, unknown_indices=[0])
    assert np.abs(kf.poles() + 0.5).min() < 1e-12


@pytest.mark.parametrize(
    ("zero", "words"), [(2, "unstable zero at 2"), (-1, "zero on the unit circle at -1")]
)
def test_hidden_zero_is_named(zero, words):
    with pytest.raises(cs.NoSolutionError, match=words) as caught:
        cs.unknown_input_kalman(ct.tf([1, -zero], [1, -0.5, 0.1], 1), RN=1, unknown_indices=[0])
    assert caught.value.eigenvalue == pytest.approx(zero)


def test_inputs_that_act_alike_are_left_out():
    plant = ct.ss(0.5, [[1, 2, 0]], [[1], [0]], [[0, 0, 0], [0, 0, 1]], 1, inputs=list("abc"))
    kf = cs.unknown_input_kalman(plant, RN=1, unknown_indices=slice(None))
    assert kf.estimated_inputs == [("c", 0)]
    assert_allclose(kf.P_filtered, 1)


def test_state_that_no_sensor_shows_is_named():
    plant = ct.ss(np.eye(2) / 2, np.eye(2), [[1, 0]], 0, 1, states=["near", "far"])
    with pytest.raises(cs.NoSolutionError, match=r"^far cannot be estimated: .* never show"):
        cs.unknown_input_kalman(plant, RN=1, unknown_indices=[1])


def test_descriptor_plant(kit):
    plant, _ = kit.weierstrass(np.random.default_rng(0), 3, [1], outputs=3)
    kf = cs.unknown_input_kalman(plant, RN=1, unknown_indices=[0])
    x = np.linalg.solve(POINT * plant.E - plant.A, plant.B[:, 0])
    assert_allclose(kf(POINT) @ plant(POINT)[:, 0], np.r_[x, 1], atol=1e-10)


def faint(size, rank=1):
    plant = random_plant(0, rank)
    return ct.ss(plant.A, plant.B, plant.C, size * plant.D, 0.1, inputs=plant.input_labels)


def test_faint_feedthrough(kit):
    problem = kit.general_form(faint(1e-5), 1, [0], [1, 2])
    best = kit.stacked_estimate(problem, np.zeros((3, 40)), np.zeros((1, 40)), 40)[1]
    assert_allclose(design(faint(1e-5), delay=2).P_filtered, best[:4, :4, -3], rtol=1e-6)


def test_very_faint_feedthrough_warns_and_tol_settles_it():
    with pytest.warns(cs.AccuracyWarning) as caught, np.errstate(all="ignore"):
        cs.kalman_filter(faint(1e-8), np.zeros((3, 2)), RN=1, unknown_indices=[1, 2])
    assert "barely shows" in str(caught[0].message)
    assert_allclose(design(faint(1e-8), tol=1e-6).P_filtered, design(faint(0)).P_filtered, 1e-4)


def chain(springs, sensors, step):
    """Masses in a row, sampled. An unknown force pushes the first, and noise pushes each."""
    count = len(springs)
    stretch = np.eye(count) - np.eye(count, k=-1)
    K = stretch.T @ np.diag(springs) @ stretch
    A, states = np.block([[0 * K, np.eye(count)], [-K, -K / 100]]), np.eye(2 * count)
    return ct.ss(A, states[:, np.r_[count, count : 2 * count]], states[sensors], 0).sample(step)


def precise_variances(plant, QN, RN):
    """Filtered variances as the unknown input grows without bound, by doubling in 150 digits."""

    def solved(matrix, right):
        both = np.hstack([matrix, right])
        for i in range(len(both)):
            pivot = i + np.abs(both[i:, i]).argmax()
            both[[i, pivot]] = both[[pivot, i]]
            row = both[i] / both[i, i]
            both -= np.outer(both[:, i], row)
            both[i] = row
        return both[:, len(both) :]

    with decimal.localcontext(prec=150):
        exact = np.vectorize(decimal.Decimal, otypes=[object])
        A, B, C, identity = map(exact, (plant.A.T, plant.B, plant.C, np.eye(plant.nstates)))
        H = B * exact(np.r_[1e60, [QN] * (plant.ninputs - 1)]) @ B.T
        G = information = C.T @ C / decimal.Decimal(RN)
        for _ in range(30):
            W = solved(identity + G @ H, identity)
            A, G, H = A @ W @ A, G + A @ W @ G @ A.T, H + A.T @ H @ W @ A
        return solved(identity + H @ information, H).diagonal().astype(float)


@pytest.mark.parametrize("step", [1e-1, 1e-2, 1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize(
    ("springs", "sensors"), [([90, 45], [0, 1]), ([140, 35, 60], [1, 4]), ([70, 50, 110], [1, 2])]
)
def test_fast_sampling_is_right_or_says_that_it_is_not(springs, sensors, step):
    # The force reaches the sensors of the far masses through terms of order step^4 and step^6.
    plant, said = chain(springs, sensors, step), ""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            kf = cs.unknown_input_kalman(plant, 1 / step, 1e-6, unknown_indices=[0])
        except cs.NoSolutionError as error:
            said = str(error)
    if said:
        assert step < 1e-3
        assert "double precision" in said  # the plant has no zero to blame
    elif caught:
        assert step < 1e-2
        assert any("may be off" in str(item.message) for item in caught)
    else:
        assert_allclose(kf.P_filtered.diagonal(), precise_variances(plant, 1 / step, 1e-6), 2e-6)


def test_unstable_sampling_zero_is_named():
    plant = ct.ss(ct.tf(1, [1, 0, 0, 0])).sample(1e-3)
    with pytest.raises(cs.NoSolutionError, match=r"unstable zero at -3\.73205"):
        cs.unknown_input_kalman(plant, RN=1, unknown_indices=[0])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"unknown_indices": None}, TypeError, "unknown_indices must hold"),
        ({"unknown_indices": "leak"}, ValueError, "no signal is named 'leak'"),
        ({"control_indices": "fault"}, ValueError, "in both unknown_indices and control_indices"),
        ({"delay": -1}, ValueError, "delay must be at least 0"),
        ({"delay": 0.5}, TypeError, "delay must be an integer"),
        ({"delay": 10**6}, ValueError, "with this delay"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        cs.unknown_input_kalman(random_plant(0, 0), **{"unknown_indices": "fault", **options})


def continuous_plant(feedthrough):
    rng = np.random.default_rng(5)
    A, B, C = (rng.standard_normal(shape) for shape in ((4, 4), (4, 4), (3, 4)))
    D = np.zeros((3, 4))
    D[:, 0], D[:, 1] = [0.3, 0, 1], feedthrough
    return ct.ss(A, B, C, D, inputs=["u", "d", "w1", "w2"])


@pytest.mark.parametrize(
    ("feedthrough", "RN"),
    [([1, 0.5, 0], [1, 2, 0.5]), ([0, 0, 0], [0, 2, 0.5]), ([1, 1, 0], [0, 0, 1])],
)
def test_continuous_filter_is_the_limit_of_lqe_and_ignores_the_input(feedthrough, RN):
    plant = continuous_plant(feedthrough)
    kf = cs.unknown_input_kalman(plant, 1, RN, unknown_indices="d", control_indices="u")
    G, H = (M[:, 1:] * [1e3, 1, 1] for M in (plant.B, plant.D))
    if 0 in RN:
        P = cs.reduced_kalman(ct.ss(plant.A, G, plant.C, H), 1, RN).P
    else:
        R = H @ H.T + np.diag(RN)
        P, _, gain = ct.care(plant.A.T, plant.C.T, G @ G.T, R, G @ H.T, np.eye(4))
        assert_allclose(kf.L, gain.T, atol=1e-4 * abs(gain).max())
    assert_allclose(kf.P, P, atol=1e-4 * abs(P).max())
    assert kf.poles().real.max() < 0
    assert not kf.extra_inputs
    # Without noise, the estimates are the truth, whatever u and d are.
    s = 0.3 + 2j
    x = np.linalg.solve(s * np.eye(4) - plant.A, plant.B[:, :2])
    data = np.vstack([plant(s)[:, :2], [1, 0]])
    assert kf.estimated_inputs == [("d", 0)] * any(feedthrough)
    assert_allclose(kf(s) @ data, np.vstack([x, [0, 1]])[: kf.noutputs], atol=1e-9)


def test_continuous_mass_needs_an_exact_sensor():
    mass = ct.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], 0, states=["place", "speed"])
    kf = cs.unknown_input_kalman(mass, unknown_indices=[0])
    assert kf.extra_inputs == [("y[0]", 1)]
    assert_allclose(kf(1j) @ [1, 1j], [1, 1j])
    with pytest.raises(cs.NoSolutionError, match=r"speed cannot be estimated.*sample_with_noise"):
        cs.unknown_input_kalman(mass, RN=1, unknown_indices=[0])
    with pytest.raises(cs.NoSolutionError, match="hide an unstable zero at 3"):
        cs.unknown_input_kalman(ct.tf([1, -3], [1, 1]), RN=1, unknown_indices=[0])


def test_record_warns_where_rounding_moves_the_estimates():
    options = {"QN": 1e4, "RN": 1e-6, "P0": 1, "unknown_indices": [0]}
    springs, readings = [70, 140, 60, 120], np.zeros((2, 10))
    cs.kalman_filter(chain(springs, [1, 3], 1e-2), readings, **options)
    with pytest.warns(cs.AccuracyWarning, match="barely shows"):
        cs.kalman_filter(chain(springs, [1, 3], 1e-4), readings, **options)
