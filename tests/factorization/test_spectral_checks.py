"""Spectra that strain double precision, and what the warnings say of them."""

import re

import control as ct
import numpy as np
import pytest
import scipy.linalg

import control_singular as cs
from control_singular._factorization.spectra import extremal, spectral


def structure(kit, modes, damping, outputs, inputs):
    """Lightly damped modes over two decades, with large gains."""
    speeds = np.geomspace(1, 100, modes)
    A = scipy.linalg.block_diag(*([[-damping * w, w], [-w, -damping * w]] for w in speeds))
    B, C = (kit.rng.standard_normal(size) for size in ((2 * modes, inputs), (outputs, 2 * modes)))
    return ct.ss(A, 1e4 * B, C, 0)


@pytest.mark.parametrize("damping", [1e-2, 1e-6])
def test_lightly_damped_poles_are_told_from_their_mirror_images(continuous, damping):
    G = structure(continuous, 6, damping, 2, 2)
    W = cs.spectral_factor(G * continuous.conjugate(G))
    continuous.assert_same_factor(W, cs.outer_inner(G)[0], 1e-6)


def test_para_hermitian_system_in_a_basis_that_hides_its_two_halves(kit):
    wanted = kit.outer(2, 2)
    kit.assert_same_factor(cs.spectral_factor(kit.rotated(wanted * kit.conjugate(wanted))), wanted)


def test_fast_sampling_does_not_raise_the_rank(continuous, discrete):
    G = continuous.stable(4, 4, 2)
    G = ct.ss(G.A, G.B, G.C, 0).sample(1e-3)
    W = cs.spectral_factor(G * discrete.conjugate(G))
    assert W.ninputs == 2
    discrete.assert_close(discrete.spectrum(W), discrete.spectrum(G), 1e-6)


def refuse(*_):
    raise np.linalg.LinAlgError


@pytest.mark.parametrize("broken", ["solve_popov", "shifted_factor"])
@pytest.mark.parametrize("rank", [2, 3])
def test_route_and_fallback_each_work_alone(kit, monkeypatch, broken, rank):
    monkeypatch.setattr(extremal, broken, refuse)
    wanted = kit.outer(3, rank)
    kit.assert_same_factor(cs.spectral_factor(cs.SpectralDensity(kit.causal(wanted))), wanted, 1e-7)


@pytest.mark.parametrize("route", ["factor", "causal", "system"])
def test_warning_states_the_misfit_that_the_factor_has(kit, monkeypatch, route):
    rotation = spectral.normalizing_rotation
    monkeypatch.setattr(spectral, "normalizing_rotation", lambda W: 1.001 * rotation(W))
    W = kit.outer(1, 1)
    phi = {
        "factor": cs.SpectralDensity.from_factor(W),
        "causal": cs.SpectralDensity(kit.causal(W)),
        "system": W * kit.conjugate(W),
    }[route]
    with pytest.warns(cs.AccuracyWarning, match="reproduces the spectrum only") as caught:
        cs.spectral_factor(phi)
    stated = float(re.search(r"only to (\S+)", str(caught[0].message))[1])
    assert stated == pytest.approx(1.001**2 - 1, rel=0.05)


def test_regularity_needs_no_factor(discrete, monkeypatch):
    monkeypatch.setattr(spectral, "minimal_solution", refuse)
    for rank, regular in (1, False), (2, True):
        phi = cs.SpectralDensity(discrete.causal(discrete.stable(12, 2, rank)))
        assert cs.is_regular(phi) is regular


def test_descriptor_system_with_future_samples_as_a_spectrum():
    z = ct.tf("z")
    W = cs.spectral_factor(cs.dss((1 + 2 / z) * (1 + 2 * z)))
    assert W(3.0) == pytest.approx(2 + 1 / 3)


def test_numpy_scalar_as_sampling_time():
    phi = cs.SpectralDensity.from_covariances([5, 2], dt=np.float32(0.5))
    assert cs.spectral_factor(phi).dt == 0.5


def test_oversized_polynomial_is_refused_before_any_work():
    with pytest.raises(ValueError, match="the limit is 10,000"):
        cs.polynomial_spectral_factor(np.ones(30_001), dt=True)


def test_singular_spectrum_has_the_innovations_of_the_limit_of_dlqe(discrete):
    A, B, C, _ = ct.ssdata(discrete.stable(4, 2, 2))
    L, P, _ = ct.dlqe(A, np.eye(4), C, B @ B.T, 1e-11 * np.eye(2))
    model = ct.ss(A, B, C, 0, True)
    for phi in cs.SpectralDensity.from_factor(model), cs.SpectralDensity(discrete.causal(model)):
        W = cs.spectral_factor(phi)
        discrete.assert_close(W.D @ W.D.T, C @ P @ C.T, 1e-7)
        discrete.assert_close(W.B @ np.linalg.inv(W.D), L, 1e-6)
