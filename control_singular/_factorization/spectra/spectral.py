"""Spectral factorization of any normal rank, by the route that suits the form of the data."""

from contextlib import suppress
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._errors import NoSolutionError, warn
from ..._linalg.arrays import Array
from ..._linalg.tolerances import FACTOR_MISFIT
from ..._models.checks import check_choice, symmetric_matrix, tolerance
from ..._models.descriptor import DescriptorSystem
from ..._models.systems import numbered, statespace
from ..._models.transfer import fractions_of
from ..._systems.minimal import minimal
from ..._systems.response import Fractions, Response, on_boundary
from ..._systems.system import System
from ..allpass import normalizing_rotation, rotated, time_reversed
from ..flip import maximum_phase
from ..phase import OPEN_PHASE, phase_doubts
from ..verify import check_factor
from .boundary import (
    NegativeSpectrumError,
    Spectrum,
    normal_rank,
    require_spectrum,
    to_accuracy,
    transposed,
)
from .density import SpectralDensity
from .extremal import (
    FACTOR_UNCERTAINTY,
    ZERO_SENSITIVITY,
    dense_frequencies,
    minimal_solution,
    zero_level,
)
from .lemma import factor_with_covariance, state_misfit
from .parahermitian import spectrum_from
from .scalar import fraction_factor, moving_average

# A tall factor with a larger `state_misfit` may lack an all-pass factor, which takes it near 1.
# To tell its zeros, the misfit must be as small as that of its values.
STATE_MISFIT = 1e-4


class Factor(NamedTuple):
    """A left factor that is yet to be checked against its `spectrum`, with its route's doubts.

    `error` is the relative error in its matrices, where that is known to exceed rounding.
    """

    system: System
    spectrum: Response
    doubts: list[str]
    error: float = 0.0


def spectral_factor(
    phi: Any,
    *,
    side: str = "left",
    phase: str = "minimum",
    P: Any = None,
    tol: float | None = None,
) -> ct.StateSpace:
    """A stable, minimal W with Phi = W W~, that has as many inputs as Phi's normal rank.

    W~ is W(-s)' in continuous time and W(1/z)' in discrete time. White noise of unit variance
    through W has the spectrum Phi.

    Parameters
    ----------
    phi : SpectralDensity, StateSpace, TransferFunction or DescriptorSystem
        The spectrum. A system stands for Phi itself, as in ``G(z) * G(1/z)``: it is
        para-Hermitian, and in discrete time it may be improper. Phi may be singular at some
        frequencies or at all, and its realization need not be minimal.
    side : {"left", "right"}, optional
        With "right", Phi = W~ W, and W has as many outputs as the normal rank.
    phase : {"minimum", "maximum"}, optional
        Whether the zeros of W that are not on the boundary are all stable or all unstable.
    P : array_like, optional
        Choose the factor by its state covariance instead of its phase. `phi` must be a
        `SpectralDensity`, and P a solution of the positive-real lemma for ``phi.causal``, such
        as any mean of the two that `kyp_solution` gives with ``form="filter"``. W then has the A
        and C of ``phi.causal``, and as many inputs as the rank of the lemma's matrix, which may
        be more than the normal rank. For "right", P solves the control form, and W has A and B.
    tol : float, optional
        Relative accuracy of the data, which decides ranks and what counts as negative. The
        default is 1e-11.

    Returns
    -------
    StateSpace
        The factor. Of those that differ by a constant orthogonal matrix, it is the one whose
        impulse response starts lower triangular (upper, for "right") with a positive diagonal.

    Raises
    ------
    ValueError
        If `phi` is not para-Hermitian. The message gives a frequency that shows it.
    NoSolutionError
        If `phi` is negative at some frequency, or has a pole on the boundary; it is named.
        Also if `P` does not solve the lemma.

    Warns
    -----
    AccuracyWarning
        If the factor does not reproduce `phi` well, with the misfit that was measured; or if the
        data barely determine it.

    See Also
    --------
    SpectralDensity, flip_zeros, outer_inner, kyp_solution

    Notes
    -----
    A factor that `phi` was made from is used, as in `outer_inner`. A scalar spectrum that is
    given by coefficients is factored by its roots. Otherwise the positive-real lemma is deflated
    at each boundary zero, and the regular Riccati equation that remains is solved. See Ferrante,
    Picci and Pinzoni (2002), Theorem 3.2, and Gu, Cao and Badr, section 4.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> z = ct.tf("z")
    >>> W = cs.spectral_factor((1 + 2 / z) * (1 + 2 * z))
    >>> print(W.D.round(6), W.zeros().real.round(6))
    [[2.]] [-0.5]

    Between the minimum- and the maximum-phase factor lie those with more noises:

    >>> phi = cs.SpectralDensity.from_covariances([5, 2])
    >>> [cs.spectral_factor(phi, P=P).ninputs for P in (1, 2.5, 4)]
    [1, 2, 1]
    """
    check_choice(side, "side", ("left", "right"))
    check_choice(phase, "phase", ("minimum", "maximum"))
    tol = tolerance_for(phi, tol)
    if P is None:
        factor, doubts = checked_factor(phi, side, phase, tol)
    elif phase == "minimum":
        factor, doubts = _checked(_with_covariance(phi, side, P, tol), None, phi.dt)
    else:
        raise ValueError("give either P or phase: the state covariance fixes the factor's zeros")
    for message in doubts:
        warn(message)
    states = phi._states_of(factor, side) if isinstance(phi, SpectralDensity) else None
    factor = factor.replace(A=factor.A.copy(), C=factor.C.copy())
    signals, noises = phi.output_labels, numbered("e", factor.D.shape[1])
    if side == "left":
        return statespace(factor, phi.dt, inputs=noises, outputs=signals, states=states)
    return statespace(factor.T, phi.dt, inputs=signals, outputs=noises, states=states)


def tolerance_for(phi: Any, tol: float | None) -> float:
    """The rank tolerance to use: a `SpectralDensity` brings its own."""
    return tolerance(phi._tol if tol is None and isinstance(phi, SpectralDensity) else tol)


def checked_factor(phi: Any, side: str, phase: str, tol: float) -> tuple[System, list[str]]:
    """The extremal left factor of Phi, or for "right" of Phi', in normal form, and its doubts."""
    if found := by_roots(phi, phase, tol):
        return _checked(found, phase, phi.dt)
    found, reverse = _minimum_phase(phi, side, phase, tol)
    factor, spectrum, doubts, error = found
    # Reversal in time transposes the spectrum, unless it is a scalar, and mirrors the zeros.
    reverse = reverse and len(factor.D) > 1
    mirror = reverse != (phase == "maximum")
    if error > (FACTOR_MISFIT if mirror else STATE_MISFIT):
        doubts.append(OPEN_PHASE)
    if mirror:
        factor, wrong_side = maximum_phase(factor, tol, zero_level(error, tol))
        doubts += wrong_side
    # Its rounding hides the zeros of a tall factor, and feigns others. So they are checked before.
    if reverse:
        factor, spectrum = time_reversed(factor), transposed(spectrum)
    return _checked(Factor(factor, spectrum, list(dict.fromkeys(doubts))), None, phi.dt)


def _checked(found: Factor, phase: str | None, dt: Any) -> tuple[System, list[str]]:
    factor = rotated(found.system, normalizing_rotation(found.system))
    doubts = check_factor(factor, found.spectrum, phase=phase, points=_dense_points(factor), dt=dt)
    return factor, doubts + found.doubts


def _with_covariance(phi: Any, side: str, P: Any, tol: float) -> Factor:
    if not isinstance(phi, SpectralDensity):
        raise TypeError(
            "P refers to the states of phi.causal, so phi must be a SpectralDensity; got "
            f"{type(phi).__name__}. Pass SpectralDensity.from_factor(spectral_factor(phi))."
        )
    spectrum = as_spectrum(phi, tol) if side == "left" else as_spectrum(phi, tol).T
    P = symmetric_matrix(P, "P", spectrum.causal.order)
    if phi._known is None:
        require_spectrum(spectrum, tol)
        response = spectrum.response(tol)
    else:
        response = phi._known.spectrum()
        response = response if phi._known.side == side else transposed(response)
    return Factor(factor_with_covariance(spectrum.causal, P, tol), response, [])


def as_spectrum(phi: Any, tol: float) -> Spectrum:
    """The causal part of a `SpectralDensity`, or of a para-Hermitian system."""
    if isinstance(phi, SpectralDensity):
        return Spectrum(phi._causal, phi.dt)
    if not isinstance(phi, ct.StateSpace | ct.TransferFunction | DescriptorSystem):
        raise TypeError(
            "phi must be a SpectralDensity, or a para-Hermitian StateSpace, TransferFunction or "
            f"DescriptorSystem; got {type(phi).__name__}"
        )
    return spectrum_from(phi, tol)


def from_causal_part(spectrum: Spectrum, tol: float) -> Factor:
    """The minimal minimum-phase left factor, where no factor is known."""
    response = spectrum.response(tol)
    # The factor shows a weak mode more clearly than the spectrum, so only clear cases go before.
    spectrum = spectrum._replace(causal=minimal(spectrum.causal, tol / 1000))
    require_spectrum(spectrum, tol)
    found = minimal_solution(spectrum, tol)
    return Factor(
        minimal(found.factor, tol), response, undetermined(found.uncertainty), found.error
    )


def undetermined(uncertainty: float) -> list[str]:
    """A warning if the data leave the result open by this relative amount."""
    if uncertainty <= FACTOR_UNCERTAINTY:
        return []
    return [
        "over a band of frequencies the spectrum is close to its own rounding, which leaves the "
        f"factor uncertain by about {uncertainty:.0e}. A known factor of the spectrum keeps twice "
        "the digits: see SpectralDensity.from_factor."
    ]


def by_roots(phi: Any, phase: str, tol: float) -> Factor | None:
    """The factor of a scalar spectrum that has coefficients, unless their roots are in doubt."""
    given: Fractions | None = None
    if isinstance(phi, ct.TransferFunction) and phi.issiso():
        given = fractions_of(phi, "phi")
    elif isinstance(phi, SpectralDensity) and phi._known is None:
        given = moving_average(phi._causal)
    if given is None or (found := fraction_factor(given, phase, tol)) is None:
        return None
    factor, uncertainty = found
    return Factor(factor, to_accuracy(given.__call__, tol), undetermined(uncertainty))


def _dense_points(factor: System) -> Array:
    frequencies = dense_frequencies(np.linalg.eigvals(factor.A), factor.discrete)
    return on_boundary(frequencies, factor.discrete)


def _minimum_phase(phi: Any, side: str, phase: str, tol: float) -> tuple[Factor, bool]:
    """A minimum-phase factor, and whether it is that of the other side.

    A spectrum of deficient rank and many states has well-conditioned factors on one side only:
    that of the model which made it. Those of the other side are nearly all-pass.
    """
    if isinstance(phi, SpectralDensity) and (known := phi._known):
        outer, doubts = known.outer(tol)
        doubts += phase_doubts(outer, "minimum")
        causal = phi._causal if known.side == "left" else phi._causal.T
        error = state_misfit(outer, causal) if outer.order == causal.order else 0.0
        return Factor(outer, known.spectrum(), doubts, error), known.side != side
    spectrum = as_spectrum(phi, tol)
    spectrum = spectrum if side == "left" else spectrum.T
    try:
        found = from_causal_part(spectrum, tol)
    except NoSolutionError as error:
        square = normal_rank(spectrum, tol) == len(spectrum.causal.D)
        if square or isinstance(error, NegativeSpectrumError):
            raise
        return from_causal_part(spectrum.T, tol), True
    # From the other side, the minimum phase needs zeros mirrored, which is a risk of its own.
    if found.error > (FACTOR_MISFIT if phase == "maximum" or found.doubts else STATE_MISFIT):
        with suppress(NoSolutionError):
            other = from_causal_part(spectrum.T, tol)
            if ZERO_SENSITIVITY * other.error < found.error:
                return other, True
    return found, False
