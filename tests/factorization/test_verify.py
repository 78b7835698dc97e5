import control as ct
import numpy as np
import pytest

from control_singular._factorization import verify
from control_singular._factorization.phase import misplaced_zeros
from control_singular._models.systems import arrays_of, as_statespace
from control_singular._systems.response import SchurResponse


def spectrum(sys):
    return verify.spectrum_of(SchurResponse(arrays_of(sys)))


def test_right_factor_passes(kit):
    W = kit.rotated(kit.outer(3, 2, [kit.point([0]), kit.point([0]), kit.point([2j, -2j])]))
    assert verify.check_factor(arrays_of(W), spectrum(W * kit.inner(2, 3, []))) == []


def test_misfit_is_the_one_measured(kit):
    W = kit.outer(2, 2)
    (doubt,) = verify.check_factor(arrays_of(W * (1 + 1e-6)), spectrum(W))
    assert "2.0e-06 of its peak" in doubt


def test_misfit_far_below_the_peak_is_found():
    W = ct.ss(ct.tf(1, np.poly([-1.0] * 6)))
    (doubt,) = verify.check_factor(arrays_of(W + 1e-9), spectrum(W), phase=None)
    assert "of the local value at frequency" in doubt


@pytest.mark.parametrize("outputs", [2, 3])
def test_wrong_phase_is_found_although_the_spectra_agree(kit, outputs):
    W, pole = kit.outer(outputs, 2), kit.stable_points(1)
    mixed = arrays_of(kit.rotated(W * kit.inner(2, 2, [pole])))
    (doubt,) = verify.check_factor(mixed, spectrum(W))
    assert "not of minimum phase" in doubt
    assert misplaced_zeros(mixed, "minimum") == pytest.approx(kit.mirror(pole))
    assert kit.is_stable(misplaced_zeros(arrays_of(W), "maximum"))


def test_poles_on_the_boundary_raise_no_false_alarm(kit):
    W = kit.scalar(kit.point([-1.0, -2.0, -3.0]), kit.point([0.0, 0.0, -0.5]))
    assert verify.check_factor(arrays_of(kit.rotated(W)), spectrum(W)) == []


def test_delay_is_a_zero_at_infinity():
    assert list(misplaced_zeros(arrays_of(ct.ss(0.5, 1, 1, 0, 1)), "minimum")) == [np.inf]


@pytest.mark.parametrize("phase", ["minimum", "maximum"])
def test_scattered_boundary_zero_is_on_neither_side(phase):
    binomial = as_statespace(ct.tf(np.poly([-1.0] * 10), np.eye(11)[0], 1))
    assert not len(misplaced_zeros(arrays_of(binomial), phase))


def test_misfit_at_a_sharp_resonance_alone_is_found():
    def resonance(gain):
        return 1 + ct.ss([[-1e-7, 2.3], [-2.3, -1e-7]], [[0], [1e-7]], [[0, gain]], 0)

    (doubt,) = verify.check_factor(arrays_of(resonance(1.001)), spectrum(resonance(1)))
    assert f"{(1.5005 / 1.5) ** 2 - 1:.1e} of its peak" in doubt


def test_inner_factor_that_changes_the_energy_is_found(kit):
    outer, inner = kit.outer(2, 2), kit.inner(2, 2, [kit.stable_points(1)])
    factors = arrays_of(outer * 0.999), np.zeros((0, 2, 2)), arrays_of(inner * (1 / 0.999))
    (doubt,) = verify.check_product(*factors, arrays_of(outer * inner))
    assert "keeps the energy of signals only to 2.0e-03" in doubt


def test_delay_that_a_tall_factor_holds_only_roughly_is_found(discrete):
    delayed = discrete.outer(3, 2, [[]])
    delayed.D += 1e-11 * discrete.rng.standard_normal((3, 2))
    (zero,) = misplaced_zeros(arrays_of(delayed), "minimum", 1e-9)
    assert abs(zero) > 1e8
