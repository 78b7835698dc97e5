"""H = G~ S G with an identity feedthrough in G, and a middle term that may be indefinite."""

from typing import Any

import control as ct
import numpy as np

from ..._errors import NoSolutionError, warn
from ..._linalg.arrays import Array, instability, largest, symmetric
from ..._linalg.rank import covariance_factor
from ..._linalg.tolerances import FACTOR_MISFIT, ROUNDING, USELESS_MISFIT
from ..._models.systems import arrays_of, numbered, statespace
from ..._riccati.regular import Equation, solve_regular
from ..._systems.algebra import subtract
from ..._systems.minimal import minimal
from ..._systems.response import SchurResponse
from ..._systems.scaling import choose_units
from ..._systems.system import System
from ..verify import misfit_of, points_for
from .boundary import NegativeSpectrumError, Spectrum, scale_causal
from .density import SpectralDensity
from .spectral import as_spectrum, spectral_factor


def monic_factor(H: Any, tol: float) -> tuple[ct.StateSpace, Array]:
    """G and S for a para-Hermitian system or a `SpectralDensity`."""
    try:
        return _with_unit_feedthrough(spectral_factor(H, side="right", tol=tol), tol)
    except NegativeSpectrumError:
        return _indefinite(as_spectrum(H, tol), H.output_labels, tol)


def weighted_monic_factor(F: ct.StateSpace, R: Array, tol: float) -> tuple[ct.StateSpace, Array]:
    """G and S for H = F~ R F."""
    units = choose_units(arrays_of(F)).outputs
    R = units[:, None] * R * units
    for sign in (1.0, -1.0):
        root = covariance_factor(sign * R, tol, negative=ROUNDING)
        if root is not None:
            W = spectral_factor(_weighted(F, root.T / units, tol), side="right")
            G, S = _with_unit_feedthrough(W, tol)
            return G, sign * S
    # An indefinite H is the difference of two spectra.
    values, vectors = np.linalg.eigh(R)
    rows = np.sqrt(np.abs(values))[:, None] * vectors.T / units
    plus, minus = (_weighted(F, rows[chosen], tol) for chosen in (values > 0, values < 0))
    causal = _difference(arrays_of(plus.causal), arrays_of(minus.causal))
    return _indefinite(Spectrum(causal, F.dt), F.input_labels, tol)


def _weighted(F: ct.StateSpace, rows: Array, tol: float) -> SpectralDensity:
    """The spectrum (rows F)~ (rows F)."""
    system = arrays_of(F)
    system = system.replace(C=rows @ system.C, D=rows @ system.D)
    W = statespace(system, F.dt, inputs=F.input_labels, states=F.state_labels)
    return SpectralDensity.from_factor(W, side="right", tol=tol)


def _difference(first: System, second: System) -> System:
    if np.array_equal(first.A, second.A) and np.array_equal(first.B, second.B):
        return first.replace(C=first.C - second.C, D=first.D - second.D)
    return subtract(first, second).replace(E=None)


def _indefinite(H: Spectrum, signals: list[str], tol: float) -> tuple[ct.StateSpace, Array]:
    """G and S for an H of any inertia, which must be invertible all along the boundary."""
    scaled = scale_causal(minimal(H.causal.T, tol))
    A, G, C, D, discrete = scaled.causal
    equation = Equation(A, C, np.block([[np.zeros_like(A), G], [G.T, D + D.T]]), discrete)
    try:
        found = solve_regular(equation)
    except np.linalg.LinAlgError:
        raise _no_factor() from None
    S = symmetric(equation.dissipation(found.P)[2])
    singular = np.abs(np.linalg.eigvalsh(S)).min() <= tol / 100 * max(1.0, largest(S))
    if singular or (instability(found.poles, discrete) > -tol / 10).any():
        raise _no_factor()
    W = scaled.factor(System(A, found.L, C, np.eye(len(C)), discrete))
    W = W.replace(B=W.B / scaled.signals, D=np.eye(len(C)))
    S = S * np.outer(scaled.signals, scaled.signals)
    _check(W, S, H.T, scaled.signals, found.error, tol)
    return statespace(W.T, H.dt, inputs=signals, outputs=numbered("e", len(S))), S


def _check(W: System, S: Array, H: Spectrum, units: Array, error: float, tol: float) -> None:
    """Warn, or raise, unless W S W~ = H. `error` is that of the Riccati equation's solution."""
    response = SchurResponse(W)
    points = points_for(W, response)
    values, (wanted, errors) = response(points)[0], H.response(tol)(points)
    got = values @ S @ values.conj().mT
    misfit = misfit_of(got / units, wanted / units, errors / units, points, W.discrete)
    if not misfit.of_peak <= USELESS_MISFIT:
        raise _no_factor()
    if doubts := misfit.doubts("G~ S G reproduces H", H.dt):
        warn(doubts[0])
    elif error > FACTOR_MISFIT:
        warn(f"H is so close to singular that G may be off by {error:.0e} of its size")


def _no_factor() -> NoSolutionError:
    return NoSolutionError(
        "the spectrum is not positive semidefinite, and has no factor with a constant indefinite "
        "middle term either. That needs it to be invertible at every frequency, infinity "
        "included, so that no eigenvalue changes sign; and even then it need not exist."
    )


def _with_unit_feedthrough(W: ct.StateSpace, tol: float) -> tuple[ct.StateSpace, Array]:
    """G and S from a right factor W = D G."""
    system = arrays_of(W)
    scaled = choose_units(system.T).apply(system.T)
    strengths = np.linalg.svd(scaled.D, compute_uv=False)
    if np.count_nonzero(strengths > tol * largest(scaled.B, scaled.D)) < W.ninputs:
        where = "every frequency" if W.noutputs < W.ninputs else "infinite frequency"
        raise NoSolutionError(
            f"the spectrum is singular at {where}, so no factor has an identity feedthrough. "
            'cs.spectral_factor(H, side="right") and spectralfact(F, []) factor it as G~ G.'
        )
    monic = system.replace(C=np.linalg.solve(system.D, system.C), D=np.eye(W.ninputs))
    names = {"inputs": W.input_labels, "outputs": W.output_labels, "states": W.state_labels}
    return statespace(monic, W.dt, **names), symmetric(system.D.T @ system.D)
