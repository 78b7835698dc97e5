"""Factors whose spectrum is right whether or not their phase is."""

import re

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import control_singular as cs

CIRCLE = np.exp(1j * np.linspace(0.01, 3.1, 200))


def assert_same_up_to_sign(got, wanted, tol):
    assert min(abs(got - wanted).max(), abs(got + wanted).max()) <= tol * abs(wanted).max()


@pytest.mark.parametrize(
    "design", [(9, 0.5, 45, 0.25), (10, 1, 40, 0.22), (8, 1, 35, 0.18)], ids=str
)
def test_elliptic_filter_from_its_spectrum_in_companion_form(discrete, design):
    G = ct.ss(ct.tf(*scipy.signal.ellip(*design), True))
    W = cs.spectral_factor(G * discrete.conjugate(G))
    assert_same_up_to_sign(W(CIRCLE), G(CIRCLE), 2e-5)


def reduced_butterworth(order, cutoff, kind):
    sections = scipy.signal.butter(order, cutoff, kind, output="sos")
    whole = ct.series(*(ct.ss(*scipy.signal.tf2ss(row[:3], row[3:]), True) for row in sections))
    return ct.minreal(whole, verbose=False)


@pytest.mark.parametrize(
    ("design", "zero"), [((12, 0.82, "high"), 1), ((12, 0.1, "low"), -1), ((6, 0.1, "low"), -1)]
)
def test_ring_of_scattered_zeros_is_one_zero_for_every_function(design, zero):
    G = reduced_butterworth(*design)
    assert cs.zero_structure(G).zeros == pytest.approx([zero] * design[0], abs=1e-12)
    for inner, outer in cs.inner_outer(G), cs.outer_inner(G)[::-1]:
        assert inner.nstates == 0
        assert_same_up_to_sign(outer(CIRCLE), G(CIRCLE), 1e-12)
    W = cs.spectral_factor(cs.SpectralDensity.from_factor(G))
    assert_same_up_to_sign(W(CIRCLE), G(CIRCLE), 1e-12)


def test_zero_in_the_blur_of_a_ring_is_no_part_of_it():
    taps = np.poly([-1.0] * 12 + [-1.3])
    found = cs.zero_structure(ct.ss(np.eye(13, k=-1), np.eye(13, 1), [taps[1:]], 1, 1))
    assert found.zeros == pytest.approx([-1.3] + [-1] * 12, abs=1e-4)


def test_zero_and_delay_beside_a_ring_are_mirrored():
    G = reduced_butterworth(10, 0.25, "low")
    inner, outer = cs.inner_outer(G * ct.ss(ct.tf([-0.5, 1], [1, -0.5, 0], True)))
    assert np.sort(inner.poles().real) == pytest.approx([0, 0.5], abs=1e-7)
    assert_same_up_to_sign(outer(CIRCLE), G(CIRCLE), 1e-7)


def test_zeros_that_are_apart_are_not_drawn_together(kit):
    zeros = kit.point([-1e-4, 1e-4])
    G = kit.rotated(kit.scalar(zeros, kit.point([-1.0, -2.0])))
    assert np.sort(cs.zero_structure(G).zeros.real) == pytest.approx(zeros, rel=1e-6)
    assert cs.inner_outer(G)[0].nstates == 1


@pytest.mark.parametrize("design", [(16, 0.1, "low"), (20, 0.2, "low")], ids=str)
def test_ring_so_wide_that_it_passes_for_delays_is_announced(discrete, design):
    G = discrete.rotated(reduced_butterworth(*design))
    with pytest.warns(cs.AccuracyWarning) as caught:
        cs.outer_inner(G)
    assert any("phase of the factors" in str(warning.message) for warning in caught)


def blaschke(poles, points, dt):
    return np.prod(
        [(1 - p.conj() * points if dt else points + p.conj()) / (points - p) for p in poles], 0
    )


@pytest.mark.parametrize("form", ["factor", "causal"])
@pytest.mark.parametrize(
    ("side", "phase"), [("left", "maximum"), ("right", "minimum"), ("right", "maximum")]
)
def test_two_sensors_of_one_noise_with_many_states_and_one_zero(kit, form, side, phase):
    zero = kit.point([-1.3])
    G = kit.stable(17, 2, 1) * kit.scalar(zero, kit.point([-2.5]))
    phi = (
        cs.SpectralDensity.from_factor(G) if form == "factor" else cs.SpectralDensity(kit.causal(G))
    )
    wanted = kit.response(G)[:, :, 0].T
    if (side, phase) != ("right", "maximum"):
        wanted = wanted * blaschke(zero, kit.boundary, kit.dt)
    if side == "right":
        wanted = wanted.conj() * blaschke(np.linalg.eigvals(G.A), kit.boundary, kit.dt)
    W = cs.spectral_factor(phi, side=side, phase=phase)
    assert_same_up_to_sign(kit.response(W).reshape(-1, 2).T, wanted, 1e-6)


def test_warning_states_the_misfit_where_rounding_swamps_the_peak():
    z = ct.tf("z")
    phi = 1 / (z - 0.6) ** 12 * (1 / (1 / z - 0.6) ** 12)
    with pytest.warns(cs.AccuracyWarning) as caught:
        W = cs.spectral_factor(phi)
    stated = float(re.search(r"only to (\S+) of its peak", str(caught[0].message))[1])
    values = abs(phi(CIRCLE))
    assert stated >= abs(abs(W(CIRCLE)) ** 2 - values).max() / values.max() / 10 > 1e-3


@pytest.mark.parametrize("outputs", [1, 2])
def test_maximum_phase_with_many_zeros_among_the_poles(kit, outputs):
    speeds = np.linspace(1.05, 3.25, 12)
    sections = [kit.scalar(kit.point([-s]), kit.point([-s - 0.1])) for s in speeds]
    G = (kit.stable(3, 2, 1) if outputs == 2 else 1) * ct.series(*sections)
    W = cs.spectral_factor(cs.SpectralDensity.from_factor(G), phase="maximum")
    wanted = kit.response(G)[:, :, 0].T * blaschke(kit.point(-speeds), kit.boundary, kit.dt)
    assert_same_up_to_sign(kit.response(W)[:, :, 0].T, wanted, 1e-9)


def test_maximum_phase_of_two_noises_with_many_zeros_in_one_direction(kit):
    speeds = np.linspace(1.05, 3.25, 10)
    sections = ct.series(*(kit.scalar(kit.point([-s]), kit.point([-s - 0.1])) for s in speeds))
    G = kit.stable(3, 3, 2) * ct.append(sections, kit.static(1)) * kit.orthogonal(2)
    W = cs.spectral_factor(cs.SpectralDensity.from_factor(G), phase="maximum")
    kit.assert_close(kit.spectrum(W), kit.spectrum(G))
    for mirrored in kit.mirror(kit.point(-speeds)):
        assert np.linalg.svd(kit.at(W, mirrored), compute_uv=False)[1] < 1e-9


def test_uncertainty_beside_a_steep_edge_is_not_understated():
    G = ct.ss(ct.tf(*scipy.signal.ellip(11, 1, 40, 0.5), True))
    with pytest.warns(cs.AccuracyWarning) as caught:
        W = cs.spectral_factor(cs.SpectralDensity(cs.SpectralDensity.from_factor(G).causal))
    stated = float(re.search(r"by about (\S+)\.", str(caught[-1].message))[1])
    points = np.exp(1j * np.linspace(1.5, 1.6, 200))
    assert_same_up_to_sign(W(points), G(points), stated)


def test_fit_that_ends_at_a_delay_is_mirrored(discrete):
    B, C = (discrete.rng.standard_normal(shape) for shape in ((5, 2), (4, 5)))
    G = discrete.rotated(ct.ss(np.diag([1e-5, 0.3, 0.6, 0.75, 0.97]), B, C, 0, True))
    W = cs.spectral_factor(G * discrete.conjugate(G))
    discrete.assert_close(W.D @ W.D.T, C @ B @ B.T @ C.T, 1e-7)


def test_zeros_of_an_inaccurate_tall_factor_leave_its_phase_open(discrete):
    Z = discrete.causal(discrete.stable(8, 2, 1))
    Z.B *= 1 + 1e-7 * discrete.rng.standard_normal(Z.B.shape)
    with pytest.warns(cs.AccuracyWarning) as caught:
        cs.spectral_factor(cs.SpectralDensity(Z, tol=1e-5), phase="maximum")
    assert any("off by an all-pass" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("place", [0.0, 0.5])
def test_zero_of_a_tall_factor_at_a_pole_of_another_direction_is_mirrored(discrete, place):
    def model(numerator):
        first, second = ct.tf(numerator, [1, 0.3], True), ct.tf([1, 0.7], [1, -place], True)
        return mixing * ct.append(ct.ss(first), ct.ss(second))

    mixing = discrete.rng.standard_normal((3, 2))
    W = cs.spectral_factor(cs.SpectralDensity.from_factor(model([1, -place])), phase="maximum")
    wanted = model([-place, 1]) * ct.append(discrete.static(1), ct.ss(ct.tf([0.7, 1], [1, 0.7], 1)))
    discrete.assert_same_factor(W, wanted)
