"""`loop_margins`, against python-control on easy loops and by perturbing the loop on hard ones."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from control.exception import ControlDimension
from numpy.testing import assert_allclose

import control_singular as cs

s, z = ct.tf("s"), ct.tf("z")
UNSTABLE = 300 / (s - 1) / (s + 10) ** 2
FLEXIBLE = (4 + 2 / s + 60 * s / (s + 20)) * (s**2 + 25) / (s**2 + 36) / s**2 / (s / 100 + 1)


def rotated(sys):
    sys, rng = ct.ss(sys), np.random.default_rng(0)
    return ct.similarity_transform(sys, np.linalg.qr(rng.standard_normal(sys.A.shape))[0])


def holds(L, gain):
    poles = ct.feedback(L * gain, np.eye(L.ninputs)).poles()
    return bool((np.abs(poles) < 1 if L.dt else poles.real < 0).all())


def figures(margins):
    return *margins.gain_range, margins.phase_margin, margins.delay_margin, margins.peak_sensitivity


@pytest.mark.parametrize("L", [FLEXIBLE, UNSTABLE, 2 / s / (s + 1) / (s + 3)])
def test_agrees_with_python_control(L):
    found = cs.loop_margins(L)
    gains, phases, _, _, crossovers, _ = ct.stability_margins(L, returnall=True)
    wanted = max(gains[gains < 1], default=0), gains[gains > 1].min(), np.abs(phases).min()
    wanted += (np.radians(phases % 360) / crossovers).min(), ct.linfnorm(ct.feedback(1, L))[0]
    assert found.stable
    assert_allclose(figures(found), wanted, rtol=1e-6)
    assert_allclose(found.crossover, crossovers[np.abs(phases).argmin()])
    for form in (rotated(L), cs.dss(L)):
        assert_allclose(figures(cs.loop_margins(form)), wanted, rtol=1e-6)


@pytest.mark.parametrize("L", [FLEXIBLE, UNSTABLE, (4 * s + 4) / s**2 / (s / 50 + 1)])
def test_fast_sampling_costs_half_a_sample_of_delay(L):
    sampled = rotated(L).sample(1e-4)
    found, exact = cs.loop_margins(sampled), cs.loop_margins(L)
    assert_allclose(exact.delay_margin - found.delay_margin, 5e-5, rtol=0.01)
    assert_allclose(found.gain_range[0], exact.gain_range[0], rtol=1e-3)
    assert holds(sampled, 0.9999 * found.gain_range[1])
    assert not holds(sampled, 1.0001 * found.gain_range[1])


def test_a_margin_of_lead_is_no_margin_of_delay():
    L = 0.6 * s**2 / (s**2 + 0.2 * s + 1)
    found = cs.loop_margins(L)
    _, phases, _, _, crossovers, _ = ct.stability_margins(L, returnall=True)
    assert phases.min() < 0
    assert_allclose(found.delay_margin, (np.radians(phases % 360) / crossovers).min())


@pytest.mark.parametrize("L", [(s + 1) / s**2, (s**2 + 0.3) / (s**2 + 1.7) / s, 9 / s / (s + 9)])
def test_poles_and_zeros_on_the_axis_and_rounding_set_no_gain_limit(L):
    sys = ct.ss(L)
    traced = ct.ss(sys.A, sys.B, sys.C - 1e-16 * sys.B.T, 0)
    for form in (L, rotated(L), traced):
        assert cs.loop_margins(form).gain_range == (0, np.inf)


def test_a_realization_with_traces_of_rounding_sets_no_gain_limit():
    unstable = 20 * (s + 1) / (s - 1) / (s + 8) / (s / 50 + 1)
    rows = [[3 / s / (s / 9 + 1), 1 / (s + 1)], [0.5 / (s + 2), unstable]]
    traced = ct.ss([[0, 1], [0, -9]], [[-1e-15], [9]], [[1, 0]], 0)
    for L in (traced, ct.ss(ct.combine_tf(rows))):
        assert cs.loop_margins(L).gain_range[1] == np.inf


def test_two_crossings_between_the_points_of_any_grid():
    # The gain exceeds 1 by a millionth, and the phase passes -180 degrees by about as little.
    bump = 1.000001 * 0.37 * s / (s**2 + 0.37 * s + 1.7)
    assert_allclose(cs.loop_margins(bump).phase_margin, 180 - np.degrees(np.arccos(1 / 1.000001)))
    lag = (3 + 8**0.5) * 1.00001
    dip = 0.02 * (s / lag + 1) ** 2 / s / (s + 1) ** 2
    assert_allclose(cs.loop_margins(dip).gain_range[1], ct.stability_margins(dip, True)[0].min())


@pytest.mark.parametrize(
    ("L", "wanted"),
    [
        (1 / s, (0, np.inf, 90, np.pi / 2, 1)),
        (-0.5 / (s + 1), (0, 2, np.inf, np.inf, 2)),
        (2 * (s + 3) / (s + 1), (0, np.inf, np.inf, 0, 1 / 3)),
        (ct.tf(-0.5, 1), (0, 2, np.inf, np.inf, 2)),
        (1 / (z - 1), (0, 2, 60, 1, 2)),
        (2 * z / (z - 0.5), (0, np.inf, np.inf, 1, 3 / 7)),
        (0.5 / z**20, (0, 2, np.inf, np.inf, 2)),
    ],
)
def test_limits_at_the_ends_of_the_frequency_range(L, wanted):
    assert_allclose(figures(cs.loop_margins(L)), wanted, rtol=1e-7)


@pytest.mark.parametrize(
    ("L", "words"),
    [
        (10 * UNSTABLE, "not stable, with a pole at 1.26"),
        (1 / s**2, "on the boundary"),
        (ct.ss((s - 1) / (s + 1)) * ct.ss(3 / (s - 1)), "pole at 1"),
        (ct.tf(-1, 1), "not well posed"),
    ],
)
def test_a_loop_that_is_not_stable_has_no_margins(L, words):
    found = cs.loop_margins(L)
    assert not found.stable
    assert figures(found) == (1, 1, 0, 0, np.inf)
    assert words in str(found)


def test_hidden_poles_are_named_and_the_rest_has_its_margins():
    loaded = ct.ss([[-1, 1], [0, 0]], [[1], [0]], [[3, 0]], 0, states=["speed", "load"])
    for L, words in ((loaded, "(load)"), (3 * (s - 1) / (s + 1) / (s - 1), "cancels")):
        found = cs.loop_margins(L)
        assert not found.stable
        assert words in str(found)
        assert_allclose(figures(found), figures(cs.loop_margins(3 / (s + 1))))


def test_several_loops_are_opened_one_at_a_time():
    rows = [[3 / s / (s / 9 + 1) ** 2, 1 / (s + 1)], [0.5 / (s + 2), UNSTABLE]]
    L = ct.ss(ct.combine_tf(rows), inputs=["left", "right"])
    found = cs.loop_margins(L)
    for i, name in enumerate(L.input_labels):
        alone = ct.feedback(L, np.diag([i, 1 - i]))[i, i]
        assert_allclose(figures(found.loops[name]), figures(cs.loop_margins(alone)), rtol=1e-6)
        assert f"Loop {name}:" in str(found)
    each = np.array([figures(loop) for loop in found.loops.values()])
    assert figures(found) == tuple(np.where([1, 0, 0, 0, 1], each.max(axis=0), each.min(axis=0)))
    assert found.plot().axes.shape == (2, 2)
    plt.close("all")
    with pytest.raises(ControlDimension, match="as many outputs as inputs"):
        cs.loop_margins(L[0, :])


def test_polynomials_that_fast_sampling_has_spoilt_warn():
    poles = np.exp(-1e-4 * np.arange(1, 7))
    with pytest.warns(cs.AccuracyWarning, match="ct.ss before sampling"):
        cs.loop_margins(ct.tf(1e-21, np.poly(poles), 1e-4))


def test_a_response_that_rounding_decides_warns():
    # A slow resonance, whose coefficients keep two digits of its frequency at this rate.
    poles = np.exp(4e-8 * np.array([-3 + 1j, -3 - 1j]))
    with pytest.warns(cs.AccuracyWarning, match="response by"):
        cs.loop_margins(ct.tf(1e-14, np.poly(poles).real, 4e-8))


def test_the_plot_shows_the_loop_and_its_margins():
    found = cs.loop_margins(FLEXIBLE)
    (gain, _, low, high), (phase, margin) = found.plot().lines[:, 0]
    omega, decibels = gain.get_data()
    shown = np.isfinite(decibels) & (np.abs(decibels) < 100)
    assert_allclose(10 ** (decibels[shown] / 20), abs(FLEXIBLE(1j * omega[shown])), rtol=1e-6)
    assert_allclose([10 ** (-bar.get_ydata()[1] / 20) for bar in (low, high)], found.gain_range)
    assert_allclose(margin.get_ydata(), [-180, found.phase_margin - 180])
    assert -270 < phase.get_ydata()[-1] < -250
    plt.close("all")
