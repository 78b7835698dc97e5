"""Stochastic realization with known inputs."""

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import dlsim, lfilter

import control_singular as cs

TIME = np.arange(6000)
U, E = np.random.default_rng(0).standard_normal((2, len(TIME)))
Z = np.exp(1j * np.linspace(0.05, 3, 30))
PLANT = ct.tf([1, 0.4], [1, -1.3, 0.7], True)


def measured(u, noise=0.1):
    return lfilter([0, 1, 0.4], [1, -1.3, 0.7], u) + noise * E


def response_error(model, plant, known=1):
    got, want = (sys(Z, squeeze=False)[:, :known] for sys in (model, plant))
    return np.abs(got - want).max() / np.abs(want).max()


@pytest.mark.parametrize(("outputs", "known", "noises"), [(3, 1, 1), (2, 2, 2), (2, 1, 0)])
def test_plant_and_noise_are_recovered(outputs, known, noises, random_plant):
    plant = random_plant(1, 3, outputs, known + noises)
    drive = np.random.default_rng(1).standard_normal((known + noises, len(TIME)))
    drive[:known] *= 5
    y = dlsim((plant.A, plant.B, plant.C, plant.D, 1), drive.T)[1].T
    model = cs.stochastic_realization(y, inputs=drive[:known])
    assert (model.nstates, model.ninputs) == (3, known + noises)
    assert response_error(model, plant, known) < (0.03 if noises else 1e-10)
    if noises:
        want = cs.innovations_model(plant, control_indices=known).D[:, known:]
        got = model.D[:, known:]
        assert_allclose(got @ got.T, want @ want.T, atol=0.08 * np.abs(want).max() ** 2)


@pytest.mark.parametrize(
    "u",
    [
        np.sin(1.5e-4 * TIME**2),
        sum(np.sin(w * TIME + 50 * w**2) for w in np.linspace(0.1, 3, 10)),
        np.repeat(np.sign(U[:200]), 30),
    ],
    ids=["sweep", "multisine", "steps"],
)
def test_usual_test_signals(u):
    model = cs.stochastic_realization(measured(u), inputs=u)
    assert response_error(model, PLANT) < 0.02
    assert_allclose(model.D[0, 1], 0.1, rtol=0.05)
    exact = cs.stochastic_realization(measured(u, 0), inputs=u)
    assert (exact.nstates, exact.ninputs) == (2, 1)
    assert response_error(exact, PLANT) < 1e-8


def test_means_units_names_and_white_residuals():
    log = pd.DataFrame({"valve": 40 + 1e-3 * U, "flow": 1e4 * (measured(U) + 7)})
    model = cs.stochastic_realization(log["flow"], inputs=log["valve"], dt=0.5)
    assert (model.input_labels, model.output_labels, model.dt) == (["valve", "e[0]"], ["flow"], 0.5)
    assert_allclose([model.report.input_mean[0], model.report.mean[0]], log.mean())
    assert response_error(model, 1e7 * PLANT) < 0.01
    centred = (log - log.mean())[["flow", "valve"]].to_numpy().T
    residuals = ct.forced_response(cs.residual_filter(model, control_indices=1), inputs=centred)
    assert_allclose(residuals.outputs[0, 100:].std(), 1, rtol=0.03)
    assert np.corrcoef(residuals.outputs[0, 100:], E[100:])[0, 1] > 0.98


def closed_loop(reference, delay):
    """An unstable plant with coloured noise, under proportional feedback."""
    u, y = np.zeros((2, len(TIME)))
    for k in TIME[1:]:
        y[k] = 1.2 * y[k - 1] + u[k - 1] + E[k] + 0.5 * E[k - 1]
        u[k] = reference * U[k] - 0.5 * y[k - delay]
    return y, u


@pytest.mark.parametrize("delay", [0, 1])
def test_an_unstable_plant_in_closed_loop(delay):
    y, u = closed_loop(2, delay)
    model = cs.stochastic_realization(y, inputs=u, feedback=not delay)
    assert response_error(model, ct.tf(1, [1, -1.2], True)) < 0.08
    with pytest.warns(cs.AccuracyWarning, match="set feedback=True"):
        cs.stochastic_realization(y, inputs=u)


def test_feedback_of_slow_noise_does_not_spoil_the_state():
    numerator, denominator = np.array([[0, 1, 0.4], [1, -1.3, 0.7]])
    loop, noise = denominator + 0.4 * numerator, lfilter([1], [1, -0.9], E)
    y = lfilter(numerator, loop, 0.5 * U) + lfilter(denominator, loop, noise)
    model = cs.stochastic_realization(y, inputs=0.5 * U - 0.4 * y, feedback=True)
    assert response_error(model, PLANT) < 0.15
    assert model.report.variance_ratio < 1.04


def test_a_loop_without_a_reference_is_flagged():
    y, u = closed_loop(0, 0)
    with pytest.warns(cs.AccuracyWarning, match="plant from the controller"):
        cs.stochastic_realization(y, inputs=u, feedback=True)


def test_one_sinusoid_is_flagged():
    u = np.sin(0.3 * TIME)
    with pytest.warns(cs.AccuracyWarning) as caught:
        cs.stochastic_realization(measured(u), inputs=u)
    assert "too few frequencies" in str(caught[0].message)


def test_a_noisy_plant_sampled_too_fast_is_flagged():
    slow = ct.tf(1, [1, 0.4, 1]).sample(0.01)
    y = lfilter(slow.num[0][0], slow.den[0][0], U) + 0.03 * E
    with pytest.warns(cs.AccuracyWarning, match="Decimate"):
        cs.stochastic_realization(y, inputs=U)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"inputs": [U, 0 * U + 1]}, ValueError, r"u\[1\] is constant"),
        ({"inputs": [U, 2 * U]}, ValueError, r"u\[1\] is a combination of u\[0\]"),
        ({"inputs": U[1:]}, ValueError, "inputs must have shape"),
        ({"inputs": U, "feedback": "yes"}, TypeError, "feedback must be"),
        ({"inputs": U, "outputs": None, "covariances": [1, 0]}, TypeError, "goes with a record"),
    ],
)
def test_bad_inputs(options, kind, message):
    with pytest.raises(kind, match=message):
        cs.stochastic_realization(**{"outputs": E, **options})


def test_dead_time_beyond_the_horizon_is_warned_of():
    y = measured(np.r_[np.zeros(70), U[:-70]])
    y[500] = np.nan
    with pytest.warns(cs.AccuracyWarning, match="71 samples later.*delay that input by 70"):
        cs.stochastic_realization(y, inputs=U)
    assert response_error(cs.stochastic_realization(y[70:], inputs=U[:-70]), PLANT) < 0.03


@pytest.mark.parametrize(("law", "digits"), [(([-0.5, 0.3], [1, -0.8]), 16), (([-0.47], 1), 3)])
def test_inverse_of_a_controller_is_warned_of(law, digits):
    y = lfilter([1], [1, -0.4], E)
    y, u = np.round([y, lfilter(*law, y)], digits)
    with pytest.warns(cs.AccuracyWarning, match="the model is its inverse"):
        cs.stochastic_realization(y, inputs=u)
    model = cs.stochastic_realization(y, inputs=u, feedback=False)
    assert_allclose(model.D[0, 0], 1 / law[0][0], rtol=1e-3)


@pytest.mark.parametrize("seed", [9, 27])
def test_offset_of_a_short_record_is_no_late_response(seed):
    rng = np.random.default_rng(seed)
    e, w = rng.standard_normal((2, 200))
    u, pole = (
        np.repeat(np.sign(w[:8]), 25),
        rng.uniform(0.3, 0.95) * np.exp(rng.uniform(0.1, 2) * 1j),
    )
    plant = ct.tf([1, 0.4], [1, -2 * pole.real, abs(pole) ** 2], True)
    y = lfilter([0, 1, 0.4], plant.den[0][0], u) + 0.01 * e
    assert response_error(cs.stochastic_realization(y, inputs=u), plant) < 0.1


@pytest.mark.parametrize("noise", [0, 0.003, 0.1])
def test_a_record_that_does_not_settle_gives_the_point_of_rest(noise):
    rng = np.random.default_rng(1)
    power = np.repeat(rng.uniform(1, 3, 30), 15)
    tank = ct.ss([[0.99, 0], [0.2, 0.8]], [[0.1], [0]], np.eye(2), 0, 1)
    y = [[15], [-4]] + ct.forced_response(tank, U=power).y + noise * rng.standard_normal((2, 450))
    y[0, 200] = np.nan
    model = cs.stochastic_realization(y, inputs=power, feedback=False, order=2, horizon=12)
    rest = model.report.mean - tank.dcgain()[:, 0] * model.report.input_mean
    assert_allclose(rest, [15, -4], atol=1e-6 + 5 * noise)


def test_several_records_each_from_its_own_state():
    rng, tables = np.random.default_rng(0), []
    for length in rng.integers(80, 120, 8):
        u = rng.standard_normal(length)
        y = ct.forced_response(ct.ss(PLANT), U=u, X0=9 * rng.standard_normal(2)).y[0]
        tables.append(pd.DataFrame({"u": u, "y": y + 0.01 * rng.standard_normal(length)}))
    for y, u in (("y", "u"), (["y"], ["u"])):
        model = cs.stochastic_realization([t[y] for t in tables], inputs=[t[u] for t in tables])
        assert response_error(model, PLANT) < 0.01
    y, u = ([t[name].to_numpy() for t in tables] for name in "yu")
    assert_allclose(cs.stochastic_realization(y, inputs=u).D, model.D)
    both = pd.DataFrame({"u": U, "y": measured(U)})
    straight, swapped = ([both[:999], both[999:][names]] for names in (["u", "y"], ["y", "u"]))
    assert_allclose(cs.stochastic_realization(swapped).D, cs.stochastic_realization(straight).D)
    with pytest.raises(ValueError, match="Record 1: it has the signals y, but the first has u, y"):
        cs.stochastic_realization([tables[0], tables[1][["y"]]])


@pytest.mark.filterwarnings("ignore::control_singular.AccuracyWarning")
@pytest.mark.parametrize("seed", [3, 10])
def test_a_distorted_record_gives_no_wild_model(seed):
    rng = np.random.default_rng(seed)
    angles = np.outer(np.arange(1024), np.arange(1, 100, 2)) * np.pi / 256
    u = np.cos(angles + rng.uniform(0, 6.3, 50)).sum(axis=1) / 5
    y = lfilter([0, 1, 0.5], np.convolve([1, -1.8, 0.96], [1, -1.1, 0.95]), u)
    y = y / y.std() + 0.03 * (y / y.std()) ** 3 + 1e-3 * rng.standard_normal(1024)
    model = cs.stochastic_realization(y[-400:], inputs=u[-400:])
    assert np.abs(np.linalg.matrix_power(model.A, 400)).max() < 1e6


def test_the_point_of_rest_is_exact_where_the_predictor_forgets_at_once():
    u, e = np.random.default_rng(0).standard_normal((2, 600))
    y = 7 + lfilter([1], [1, -0.97], np.r_[0, u[:-1]] + 1e-3 * e, zi=[200])[0]
    model = cs.stochastic_realization(y, inputs=u, feedback=False)
    assert_allclose(model.report.mean - model.report.input_mean / 0.03, 7, atol=0.02)


@pytest.mark.filterwarnings("ignore:the model has a pole")
@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_integrator_rests_where_its_input_balances_the_load(noise):
    u, e = np.random.default_rng(0).standard_normal((2, 600))
    y = np.r_[0, np.cumsum(u[:-1] + 0.3)] + noise * e
    report = cs.stochastic_realization(y, inputs=u, feedback=False).report
    assert_allclose(report.input_mean, -0.3, atol=1e-3)
    assert_allclose(report.mean, y.mean(), rtol=0.01)
