"""A spectrum on the stability boundary: its values, its rank, and where it is negative."""

from typing import Any, NamedTuple

import numpy as np

from ..._errors import NoSolutionError
from ..._linalg.arrays import EPS, Array, largest, power_of_two
from ..._linalg.tolerances import DEFAULT_TOL, ROUNDING
from ..._systems.response import (
    Response,
    SchurResponse,
    on_boundary,
    telling_frequencies,
)
from ..._systems.scaling import in_state_units, state_units
from ..._systems.system import System
from .popov import sign_changes


class Spectrum(NamedTuple):
    """A spectrum by its stable causal part, and as the user gave it if that was in another form.

    Working out the causal part costs digits, so results are checked against what was `given`.
    """

    causal: System
    dt: Any
    given: Response | None = None

    @property
    def T(self) -> "Spectrum":
        """The transposed spectrum, whose left factors are the right factors of this one."""
        return Spectrum(self.causal.T, self.dt, self.given and transposed(self.given))

    def response(self, tol: float | None = None) -> Response:
        """The values on the boundary, from the most accurate form.

        With `tol`, the errors are those that a check should forgive, in units of `ROUNDING`.
        """
        values = (
            hermitian_part(self.given, 1 / 2) if self.given else sum_with_conjugate(self.causal)
        )
        return values if tol is None else to_accuracy(values, tol)


def data_accuracy(tol: float) -> float:
    """The relative error that a spectrum is taken to have.

    A spectrum is a square, so what lies between rounding and the default `tol` still matters to
    its factor. A larger `tol` says that the data are no better than that.
    """
    return tol if tol > DEFAULT_TOL else tol / 200


def to_accuracy(spectrum: Response, tol: float) -> Response:
    """`spectrum`, with errors such that `ROUNDING` times them is what a check should forgive."""

    def rescaled(points: Array) -> tuple[Array, Array]:
        values, errors = spectrum(points)
        return values, errors * ((tol if tol > DEFAULT_TOL else ROUNDING / 4) / ROUNDING)

    return rescaled


def transposed(function: Response) -> Response:
    """F', which has the conjugate values if F is a spectrum."""

    def values(points: Array) -> tuple[Array, Array]:
        here, errors = function(points)
        return here.mT, errors.mT

    return values


def hermitian_part(function: Response, weight: float) -> Response:
    """``weight (F + F*)``, on the boundary."""

    def both(points: Array) -> tuple[Array, Array]:
        values, errors = function(points)
        with np.errstate(all="ignore"):
            return weight * (values + values.conj().mT), weight * (errors + errors.mT)

    return both


def sum_with_conjugate(system: System) -> Response:
    """Z + Z~, on the boundary."""
    return hermitian_part(SchurResponse(system), 1.0)


class NegativeSpectrumError(NoSolutionError, ValueError):
    """The spectrum is negative at `frequency`, in radians per unit of time."""

    def __init__(self, message: str, frequency: float = np.nan) -> None:
        super().__init__(message)
        self.frequency = frequency


class Scaled(NamedTuple):
    """A causal part in units that make it of size 1; inputs and outputs share theirs."""

    causal: System
    states: Array
    signals: Array
    rate: float

    def factor(self, scaled: System) -> System:
        """A left spectral factor of the scaled spectrum, in the user's units."""
        A, B, C, D, discrete = in_state_units(scaled, 1 / self.states)
        # A signal whose spectrum is zero stays exactly zero.
        alive = self.causal.C.any(axis=1) | self.causal.D.any(axis=1)
        signals = (self.signals * alive)[:, None]
        return System(self.rate * A, self.rate * B, signals * C, signals * D, discrete)

    def covariance(self, scaled: Array) -> Array:
        """A solution of the scaled positive-real lemma, in the user's units."""
        return self.rate * scaled * self.states * self.states[:, None]


def scale_causal(causal: System) -> Scaled:
    """Choose units for a square system, such that its spectrum stays Hermitian."""
    states = state_units(causal)
    A, G, C, D, discrete = in_state_units(causal, states)
    rate = 1.0 if discrete else float(power_of_two(largest(A)))
    into, out_of = (np.abs(part).max(axis=1, initial=0.0) for part in (G.T / rate, C))
    both = (into > 0) & (out_of > 0)
    level = 1.0
    if both.any():
        # A median, because a channel whose spectrum is zero may hold rounding on one side.
        level = float(np.exp2(np.rint(np.median(np.log2(into[both] / out_of[both])) / 2)))
    sizes = [into / level, out_of * level, np.sqrt(np.abs(D.diagonal()))]
    signals = power_of_two(np.max(sizes, axis=0))
    rows = signals[:, None]
    scaled = System(
        A / rate, G / (rate * level * signals), C * level / rows, D / rows / signals, discrete
    )
    return Scaled(scaled, states * level, signals, rate)


def normal_rank(spectrum: Spectrum, tol: float) -> int:
    """The largest rank on the boundary."""
    causal, _, _, rate = scale_causal(spectrum.causal)
    frequencies = telling_frequencies(np.linalg.eigvals(causal.A), causal.discrete)
    values, errors = normwise_spectrum(causal, on_boundary(frequencies, causal.discrete))
    rank = _largest_rank(values, tol * (errors + EPS))
    if spectrum.given:
        # The two halves of a para-Hermitian system differ by rounding, which can raise the rank
        # of the causal part. The given form shows that it is rounding.
        values, errors = spectrum.response()(on_boundary(rate * frequencies, causal.discrete))
        rank = min(rank, _largest_rank(values, tol / 100 * errors))
    return rank


def _largest_rank(values: Array, errors: Array) -> int:
    eigenvalues = np.linalg.eigvalsh(in_units_of(errors, values))
    return int(np.count_nonzero(np.abs(eigenvalues) > 1, axis=1).max(initial=0))


def diagonals(matrices: Array) -> Array:
    """The diagonal of each matrix in a stack."""
    return matrices.diagonal(axis1=1, axis2=2)


def in_units_of(sizes: Array, values: Array) -> Array:
    """Hermitian `values` in units where the diagonal of `sizes` is 1; zero at a pole."""
    # Beside a zero on the diagonal, any entry at all is large.
    own = diagonals(sizes)
    roots = np.sqrt(np.where(own > 0, own, EPS * sizes.max(axis=2, initial=0.0)))
    roots = np.where(roots > 0, roots, np.inf)
    with np.errstate(all="ignore"):
        relative = values / roots[:, :, None] / roots[:, None, :]
    return np.where(np.isfinite(relative).all(axis=(1, 2), keepdims=True), relative, 0.0)


def normwise_spectrum(causal: System, points: Array) -> tuple[Array, Array]:
    """Z + Z* of a scaled Z, and its change if even the entries that are zero are in error."""
    return hermitian_part(SchurResponse(causal).normwise, 1.0)(points)


def require_nonnegative(
    scaled: Scaled,
    dt: Any,
    tol: float,
    what: str,
    *,
    floor: float = 0.0,
    given: Response | None = None,
) -> None:
    """Raise `NegativeSpectrumError` with a frequency at which the spectrum is negative.

    The sign can change only at a zero of the spectrum, so one test between each two zeros
    misses no dip, however narrow. `floor` is an absolute error of the scaled data, over `tol`.
    The error in a causal part is not blamed on the spectrum that was `given` for it.
    """
    causal, discrete = scaled.causal, scaled.causal.discrete
    if not causal.D.size:
        return
    poles = np.linalg.eigvals(causal.A)
    crossings = np.unique(np.r_[0.0, sign_changes(causal, 2 * tol)])
    between = (crossings + np.r_[crossings[1:], np.pi if discrete else 3 * crossings[-1]]) / 2
    frequencies = np.r_[telling_frequencies(poles, discrete), between, 2 * crossings[1:][-4:]]
    values, errors = normwise_spectrum(causal, on_boundary(frequencies, discrete))
    negative = is_negative(values, tol * errors + (tol * floor + 16 * EPS) * np.eye(len(causal.D)))
    frequencies, values = (
        scaled.rate * frequencies,
        values * np.outer(scaled.signals, scaled.signals),
    )
    if given:
        values, errors = hermitian_part(given, 1 / 2)(on_boundary(frequencies, discrete))
        negative &= is_negative(values, tol / 100 * errors)
    refuse_negative(values[negative], frequencies[negative], dt, what)


def require_spectrum(spectrum: Spectrum, tol: float) -> None:
    """`require_nonnegative`, for the argument of `spectral_factor`."""
    scaled = scale_causal(spectrum.causal)
    require_nonnegative(scaled, spectrum.dt, tol, "phi has no factor: it", given=spectrum.given)


def is_negative(values: Array, errors: Array) -> Array:
    """For each of the Hermitian `values`, whether it is indefinite by more than its `errors`."""
    eigenvalues, vectors = np.linalg.eigh(in_units_of(errors, values))
    direction = np.abs(vectors[:, :, :1])
    return eigenvalues[:, 0] < -(direction.mT @ in_units_of(errors, errors) @ direction)[:, 0, 0]


def refuse_negative(values: Array, frequencies: Array, dt: Any, what: str) -> None:
    """Raise for the lowest of these negative `values`, if there are any."""
    if len(values):
        lowest = np.linalg.eigvalsh(values)[:, 0]
        frequency = frequencies[lowest.argmin()]
        frequency = float(abs(np.angle(np.exp(1j * frequency))) / dt if dt else frequency)
        quantity = "value" if values.shape[1] == 1 else "least eigenvalue"
        raise NegativeSpectrumError(
            f"{what} is negative at frequency {frequency:.6g}, where its {quantity} is "
            f"{lowest.min():.3g}. If that is only rounding in the data, raise tol.",
            frequency,
        )
