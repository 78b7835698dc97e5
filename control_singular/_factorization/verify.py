"""The one check of a factor: its identity on the boundary, and its phase.

Everything here is about left factors, and returns what it finds as data. The function that the
factor is checked against is a `Response`, so it is evaluated in the form that the user gave.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._linalg.arrays import Array, instability, largest
from .._linalg.eigen import BOUNDARY, pole_schur
from .._linalg.tolerances import FACTOR_DEPTH, FACTOR_LOCAL_MISFIT, FACTOR_MISFIT, ROUNDING
from .._systems.response import (
    Response,
    SchurResponse,
    frequency_of,
    improper_at,
    on_boundary,
    telling_frequencies,
)
from .._systems.scaling import in_state_units, state_units
from .._systems.system import System
from .phase import phase_doubts


class Misfit(NamedTuple):
    """The error in an identity, beyond what rounding in the given function explains.

    `of_peak` is relative to the peak of each output. `of_local` is relative to its value at the
    same frequency, and largest at `frequency`, which is per sample in discrete time. `whole`
    is `of_peak` with nothing put down to rounding: that decides nothing, but a warning states it.
    """

    of_peak: float
    of_local: float
    frequency: float
    whole: float

    @property
    def excess(self) -> float:
        """The multiple that this is of the misfit that passes."""
        return max(self.of_peak / FACTOR_MISFIT, self.of_local / FACTOR_LOCAL_MISFIT)

    def doubts(self, claim: str, dt: Any = 0) -> list[str]:
        """A warning that starts with `claim`, such as "the factor reproduces the spectrum"."""
        if self.excess <= 1:
            return []
        if not self.of_peak <= FACTOR_MISFIT or self.whole > self.of_local:
            return [f"{claim} only to {self.whole:.1e} of its peak"]
        return [
            f"{claim} only to {self.of_local:.1e} of the local value at frequency "
            f"{self.frequency / float(dt or 1):.6g}, where it is far below its peak"
        ]


def check_factor(
    factor: System,
    spectrum: Response,
    *,
    phase: str | None = "minimum",
    points: Array | None = None,
    dt: Any = 0,
) -> list[str]:
    """The doubts about a left factor of `spectrum`; none if it passes.

    `phase` is "minimum", "maximum" or None. `points` are boundary points at which to compare,
    besides those that the factor's poles call for.
    """
    response = SchurResponse(factor)
    extra = np.zeros(0) if points is None else points
    points = np.r_[points_for(factor, response), extra]
    misfit = _spectrum_misfit(response, spectrum, points, factor.discrete)
    doubts = misfit.doubts("the factor reproduces the spectrum", dt)
    return doubts + (phase_doubts(factor, phase) if phase else [])


def check_product(
    outer: System,
    improper: Array,
    inner: System,
    given: Response | System,
    *,
    transposed: bool = False,
    dt: Any = 0,
) -> list[str]:
    """The doubts about ``(outer + improper) inner = given`` and ``inner inner~ = I``.

    With `transposed`, the product is the transpose of `given`.
    """
    left, right, discrete = SchurResponse(outer), SchurResponse(inner), outer.discrete
    # Frequency 0 comes first, and is left to the outer factor, which may have a pole there.
    points = np.r_[points_for(outer, left), points_for(inner, right)[1::2]]
    response = SchurResponse(given) if isinstance(given, System) else given

    def doubts(evaluate: Callable[[Any], tuple[Array, Array]]) -> list[str]:
        wanted, allowed = (part.mT if transposed else part for part in evaluate(response))
        values, errors = evaluate(right)
        with np.errstate(all="ignore"):
            product = (evaluate(left)[0] + improper_at(improper, points)) @ values
        misfit = misfit_of(product, wanted, allowed, points, discrete)
        found = misfit.doubts("the product of the factors reproduces sys", dt)
        defects = np.abs(values @ values.conj().mT - np.eye(len(inner.D)))
        defect = largest(defects[defects > ROUNDING * errors.max((1, 2), keepdims=True, initial=0)])
        if defect > FACTOR_MISFIT:
            found.append(f"the inner factor keeps the energy of signals only to {defect:.1e}")
        return found

    def unrefined(part: SchurResponse) -> tuple[Array, Array]:
        values = part.unrefined(points)
        return values, np.zeros(values.shape)

    # Most factors pass with no allowance for rounding, which is costly to bound.
    if isinstance(given, System) and not doubts(unrefined):
        return []
    return doubts(lambda part: part(points))


def spectrum_misfit(factor: System, spectrum: Response, points: Array | None = None) -> Misfit:
    """How far ``factor factor~`` is from `spectrum`, by default at the `points_for` the factor."""
    response = SchurResponse(factor)
    points = points_for(factor, response) if points is None else points
    return _spectrum_misfit(response, spectrum, points, factor.discrete)


def spectrum_of(factor: Response) -> Response:
    """W W~ on the boundary, for a left factor W."""

    def spectrum(points: Array) -> tuple[Array, Array]:
        values, errors = factor(points)
        with np.errstate(all="ignore"):
            moved = errors @ (np.abs(values) + ROUNDING * errors).mT
            return values @ values.conj().mT, moved + moved.mT

    return spectrum


def points_for(system: System, response: SchurResponse) -> Array:
    """Points at which to verify an identity: a grid over the dynamics, and the sharp resonances.

    Poles on the boundary are avoided. Next to them the values are huge or mere rounding, and
    would hide all others.
    """
    poles, edges, discrete = response.poles, response.poles[:0], system.discrete
    near = np.sqrt(ROUNDING) * (largest(poles) or 1.0)
    if (instability(poles, discrete) >= -near).any():
        form = pole_schur(in_state_units(system, state_units(system)).A, discrete)
        poles, edges = (form.eigenvalues[(form.sides == BOUNDARY) == on] for on in (False, True))
    grid = telling_frequencies(poles, discrete)
    resonances = np.abs(frequency_of(poles, discrete))
    sharpest = resonances[np.argsort(np.abs(instability(poles, discrete)))[:24]]
    points = on_boundary(np.union1d(grid[~np.isin(grid, resonances)], np.r_[0, sharpest]), discrete)
    return points[(np.abs(points[:, None] - edges) > near).all(axis=1)]


def misfit_of(got: Array, wanted: Array, errors: Array, points: Array, discrete: bool) -> Misfit:
    """The misfit of a transfer matrix's values, with each output measured by its own size."""
    sizes, largest_errors = (np.abs(x).max(axis=2, initial=0.0) for x in (wanted, errors))
    local, peaks = _sizes(sizes, largest_errors, FACTOR_DEPTH)
    return _measure(got - wanted, errors, peaks[:, None], local[:, :, None], points, discrete)


def _spectrum_misfit(factor: Response, spectrum: Response, points: Array, discrete: bool) -> Misfit:
    got, (wanted, errors) = spectrum_of(factor)(points)[0], spectrum(points)
    variances, own_errors = np.einsum("kii->ki", np.abs(wanted)), np.einsum("kii->ki", errors)
    local, peaks = map(np.sqrt, _sizes(variances, own_errors, FACTOR_DEPTH**2))
    local = local[:, :, None] * local[:, None, :]
    return _measure(got - wanted, errors, np.outer(peaks, peaks), local, points, discrete)


def _sizes(values: Array, errors: Array, depth: float) -> tuple[Array, Array]:
    """Each output's size at each point, but at least `depth` of its peak; and that peak.

    A value that is mostly rounding, as beside a pole, does not set the peak.
    """
    size, error = (x.max(axis=1, initial=0.0) for x in (values, errors))
    finite = np.isfinite(size) & np.isfinite(error)
    vague = ROUNDING * error > FACTOR_LOCAL_MISFIT * size
    keep = finite & ~(vague & (size > size[finite & ~vague].max(initial=0.0)))
    keep = keep if keep.any() else finite
    peaks, errors = values[keep].max(axis=0, initial=0.0), errors[keep]
    # An output that is zero, or mere rounding, has no size of its own.
    silent = peaks <= ROUNDING * errors.max(axis=0, initial=0.0)
    peaks = np.where(silent, largest(peaks, errors[:, silent]) or 1.0, peaks)
    return np.maximum(values, depth * peaks), peaks


def _measure(
    difference: Array, errors: Array, peaks: Array, local: Array, points: Array, discrete: bool
) -> Misfit:
    finite = np.isfinite(errors + local).all(axis=(1, 2))
    difference, errors, local, points = (x[finite] for x in (difference, errors, local, points))
    if not difference.size:
        return Misfit(0.0, 0.0, 0.0, 0.0)
    whole = np.nan_to_num(np.abs(difference), nan=np.inf, posinf=np.inf)
    excess, peaks = np.where(whole <= ROUNDING * errors, 0.0, whole), np.maximum(peaks, local)
    relative = (excess / local).max(axis=(1, 2))
    frequency = float(abs(frequency_of(points[relative.argmax()], discrete)))
    return Misfit(largest(excess / peaks), largest(relative), frequency, largest(whole / peaks))
