"""The factor for any solution P of the positive-real lemma (Ferrante et al., Theorem 3.2)."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_singular as cs

EXAMPLE_A = ct.ss(
    [[-0.5, 1], [-1, 1.5]], [[1, 4, 2], [0.5, 3, 1]], [[1, 2], [1, 1]], [[1, 0, 0], [0, 0, 0]], 1
)


def extremes(phi, form="filter"):
    return [cs.kyp_solution(phi.causal, which=end, form=form) for end in ("minimal", "maximal")]


def covariance(W):
    return (ct.dlyap if W.dt else ct.lyap)(W.A, W.B @ W.B.T)


def lemma(Z, P):
    A, G, C, D = Z.A, Z.B, Z.C, Z.D
    if not Z.dt:
        return np.block([[-A @ P - P @ A.T, G - P @ C.T], [G.T - C @ P, D + D.T]])
    cross = G - A @ P @ C.T
    return np.block([[P - A @ P @ A.T, cross], [cross.T, D + D.T - C @ P @ C.T]])


def test_midpoint_of_example_a(discrete):
    phi = cs.SpectralDensity.from_factor(EXAMPLE_A)
    least, greatest = extremes(phi)
    P = (least + greatest) / 2
    W = cs.spectral_factor(phi, P=P)
    assert W.shape == (2, 4) == (2, np.linalg.matrix_rank(lemma(phi.causal, P)))
    discrete.assert_close(discrete.spectrum(W), discrete.spectrum(EXAMPLE_A))
    assert_allclose(covariance(W), P)
    assert_allclose(cs.reduced_kalman(W).P, P - least)
    assert_allclose(ct.dare(W.A.T, W.C.T, W.B @ W.B.T, W.D @ W.D.T, W.B @ W.D.T)[0], P - least)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 2)])
def test_extreme_solutions_give_the_extreme_phases(kit, side, shape):
    phi = cs.SpectralDensity.from_factor(kit.stable(3, *shape))
    solutions = extremes(phi, "filter" if side == "left" else "control")
    for P, phase in zip(solutions, ("minimum", "maximum"), strict=True):
        W, wanted = (
            cs.spectral_factor(phi, side=side, **way) for way in ({"P": P}, {"phase": phase})
        )
        kit.assert_close(kit.response(W), kit.response(wanted), 1e-7)


@pytest.mark.parametrize("feedthrough", [0, 1])
def test_model_comes_back_from_its_own_covariance_in_any_units(kit, feedthrough):
    model = kit.stable(4, 2, 3)
    model.D[1] *= feedthrough
    units = kit.units(4)
    P, Z = units @ covariance(model) @ units, kit.in_basis(kit.causal(model), units)
    W = cs.spectral_factor(cs.SpectralDensity(Z), P=P)
    assert W.ninputs == 3
    assert_array_equal(W.A, Z.A)
    assert_array_equal(W.C, Z.C)
    kit.assert_same_factor(W, model)


def test_matrix_that_solves_no_lemma_is_refused(kit):
    phi = cs.SpectralDensity.from_factor(kit.stable(3, 2, 2))
    least, greatest = extremes(phi)
    for P in 0.999 * least, 1.001 * greatest:
        with pytest.raises(cs.NoSolutionError, match="state covariance of no factor"):
            cs.spectral_factor(phi, P=P)


def test_rounded_solution_needs_a_tolerance_and_is_checked():
    phi = cs.SpectralDensity.from_factor(EXAMPLE_A)
    P = extremes(phi)[0].round(4)
    with pytest.raises(cs.NoSolutionError, match="raise tol"):
        cs.spectral_factor(phi, P=P)
    with pytest.warns(cs.AccuracyWarning, match="reproduces the spectrum only"):
        assert cs.spectral_factor(phi, P=P, tol=1e-4).ninputs == 2


def test_arguments_that_do_not_go_with_a_covariance():
    phi = cs.SpectralDensity.from_covariances([5, 2])
    with pytest.raises(ValueError, match="either P or phase"):
        cs.spectral_factor(phi, P=2, phase="maximum")
    with pytest.raises(TypeError, match="must be a SpectralDensity"):
        cs.spectral_factor(ct.tf(1, [-1, 0, 1]), P=1)
    with pytest.raises(ct.ControlDimension, match="P must be"):
        cs.spectral_factor(phi, P=np.eye(2))
