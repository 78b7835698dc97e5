"""Spectral factors of polynomial matrices.

A scalar is factored by its roots. A matrix is divided by stable polynomials, which leaves a proper
spectrum, and that spectrum's factor is multiplied by them again.
"""

from typing import Any

import control as ct
import numpy as np
from scipy.linalg import block_diag, convolution_matrix

from ..._errors import NoSolutionError, warn
from ..._linalg.arrays import Array, largest, power_of_two
from ..._linalg.square_root import triangularizing
from ..._linalg.tolerances import POLYNOMIAL_MISFIT, RECURSION_ROUNDING
from ..._models.checks import (
    check_choice,
    check_sampling_time,
    check_size,
    real_array,
    square_matrices,
    tolerance,
)
from ..._systems.minimal import minimal
from ..._systems.response import on_boundary
from ..._systems.system import System
from ..spectra.boundary import NegativeSpectrumError, Spectrum, diagonals, require_spectrum
from ..spectra.density import SpectralDensity
from ..spectra.extremal import minimal_solution
from ..spectra.scalar import mirrored, scalar_factor
from ..spectra.spectral import undetermined

# A zero that is slower than all others by this factor may be a rounded zero at the origin.
CORNER_GAP = 1e6
# A polynomial that dips no further below zero than this may just have rounded coefficients.
BARELY_NEGATIVE = 1e-3


def polynomial_spectral_factor(
    phi: Any, *, dt: Any = 0, side: str = "left", tol: float | None = None
) -> Array:
    """The minimum-phase polynomial matrix W with ``phi = W W~``, for any normal rank.

    W~ is W(-s)' in continuous time and W(1/z)' in discrete time.

    Parameters
    ----------
    phi : array_like, shape (terms, m, m) or (terms,)
        Coefficients, highest power first. In continuous time the last is the constant term.
        In discrete time they run from ``z**d`` to ``z**-d``, so the middle one is. `phi` must
        equal phi~ and be positive semidefinite on the imaginary axis or the unit circle.
    dt : float or bool, optional
        0 (the default) for continuous time; True or a sampling time for discrete time.
    side : {"left", "right"}, optional
        With "right", ``phi = W~ W``.
    tol : float, optional
        Relative tolerance for rank decisions.

    Returns
    -------
    ndarray, shape (degree + 1, m, rank)
        The coefficients of W, highest power first; (degree + 1, rank, m) for a right factor,
        and (degree + 1,) if `phi` is one-dimensional. W has full rank everywhere outside the
        closed stable region. It is unique up to a constant orthogonal factor, which is chosen
        to make the leading coefficients of the rows lower triangular.

    Raises
    ------
    ValueError
        If `phi` is not para-Hermitian, or is negative somewhere. The message gives a frequency.

    Warns
    -----
    AccuracyWarning
        If the product of the factors does not reproduce `phi`, or `phi` is so close to losing
        rank over a band of frequencies that its coefficients do not determine the factor.

    See Also
    --------
    spectral_factor : The same for rational spectra.

    Notes
    -----
    A scalar is factored by its roots; repeated ones on the boundary keep their multiplicity. In a
    matrix, each row and column is divided by a stable polynomial, which leaves a proper spectrum
    for the method of `spectral_factor`.

    Examples
    --------
    >>> import control_singular as cs
    >>> cs.polynomial_spectral_factor([1, 0, -5, 0, 4])  # (s**2 - 1) (s**2 - 4)
    array([1., 3., 2.])
    >>> cs.polynomial_spectral_factor([2, 5, 2], dt=True)  # 2 z + 5 + 2 / z
    array([2., 1.])
    """
    tol = tolerance(tol)
    check_choice(side, "side", ("left", "right"))
    dt = check_sampling_time(dt) if dt else 0
    given, discrete = real_array(phi, "phi"), bool(dt)
    phi = _coefficients(given, discrete)
    phi = phi if side == "left" else phi.mT
    divisors, grid, special = _plan(phi, discrete, tol)
    _require_para_hermitian(phi, np.r_[grid, special], dt, tol)
    # This also refuses degrees that no nonnegative matrix can have, which division would hide.
    _require_nonnegative_at(phi, np.r_[grid, special], dt, max(tol, POLYNOMIAL_MISFIT))
    phi = (phi + _conjugate(phi, discrete)) / 2
    W, uncertainty = _factor(phi, divisors, dt, tol)
    for message in _misfit(W, phi, grid, dt) or undetermined(uncertainty):
        warn(message)
    if given.ndim < 2:
        return W.sum(axis=2)[:, 0]
    return W if side == "left" else W.mT.copy()


def _coefficients(given: Array, discrete: bool) -> Array:
    """The coefficients as (terms, m, m), with an odd number of terms."""
    phi = square_matrices(given, "phi", "highest power")
    check_size(len(phi) // 2 * phi.shape[1], "the factor of phi", "zeros")
    if discrete and len(phi) % 2 == 0:
        raise ct.ControlDimension(
            "in discrete time phi holds the coefficients of z**d to z**-d, an odd number of "
            f"them; got {len(phi)}"
        )
    return np.pad(phi, ((1 - len(phi) % 2, 0), (0, 0), (0, 0)))


def _plan(phi: Array, discrete: bool, tol: float) -> tuple[list[Array], Array, Array]:
    """A divisor for each row, a grid of frequencies, and others where zeros may lie."""
    count = 2 * len(phi) + 8
    if discrete:
        divisors = [np.eye(1, len(phi) // 2 + 1)[0]] * phi.shape[1]
        return divisors, np.linspace(0.1, 3.1, count), np.array([0, np.pi])
    roots = [_stable_roots(entry, tol) for entry in diagonals(phi).T]
    corners = np.sort(np.abs(np.concatenate(roots)))
    corners = corners[corners > 0] if corners.any() else np.ones(1)
    # Zeros that rounding has moved off the origin would make the proper spectrum too stiff.
    gaps = np.flatnonzero(corners[1:] > CORNER_GAP * corners[:-1])
    low, high = corners[gaps.max(initial=-1) + 1], corners[-1]
    return (
        [_divisor_like(own, low) for own in roots],
        np.geomspace(corners[0] / 7, high * 11, count),
        np.r_[0.0, corners, 1e2 * high, 1e4 * high],
    )


def _factor(phi: Array, divisors: list[Array], dt: Any, tol: float) -> tuple[Array, float]:
    """The left factor, and its uncertainty."""
    live = phi.any(axis=(0, 2))
    if live.any() and not live.all():
        # A row of zeros has no size against which to measure the rounding in it.
        kept = [divisors[row] for row in np.flatnonzero(live)]
        part, uncertainty = _factor(phi[:, live][:, :, live], kept, dt, tol)
        return np.eye(len(divisors))[:, live] @ part, uncertainty
    if len(divisors) == 1 and (found := scalar_factor(phi[:, 0, 0], bool(dt), tol)):
        w = found.coefficients
        return np.pad(w, (0, len(divisors[0]) - len(w) if dt else 0))[
            :, None, None
        ], found.uncertainty
    sizes = np.ones((len(divisors), 1))
    if dt:
        sizes = power_of_two(np.sqrt(np.abs(phi[len(phi) // 2].diagonal())))[:, None]
        causal = SpectralDensity.from_covariances(phi[len(phi) // 2 :] / sizes / sizes.T)._causal
    else:
        causal = _causal_part(phi, divisors)
    spectrum = Spectrum(minimal(causal, tol / 1000), dt)
    try:
        require_spectrum(spectrum, tol)
    except NegativeSpectrumError as error:
        # The division costs digits, which must not be blamed on phi.
        _require_nonnegative_at(phi, np.array([error.frequency * (dt or 1)]), dt, tol / 1000)
    try:
        factor, _, _, uncertainty, _ = minimal_solution(spectrum, tol)
    except NoSolutionError:
        raise NoSolutionError(
            "the coefficients of phi do not determine a factor in double precision: its zeros "
            "span too many decades, or it is singular to within rounding over a band of "
            "frequencies. If you know any factor of phi, use outer_inner on that."
        ) from None
    return sizes * _multiplied(divisors, factor), uncertainty


def _misfit(W: Array, phi: Array, frequencies: Array, dt: Any) -> list[str]:
    """A warning if W W~ is not phi."""
    product = np.zeros_like(phi)
    for k, coefficient in enumerate(W, start=len(phi) - 2 * len(W) + 1):
        product[k : k + len(W)] += coefficient @ _conjugate(W, bool(dt))
    errors = np.abs(_relative_values(product - phi, phi, frequencies, bool(dt))).max(axis=(1, 2))
    if errors.max() <= POLYNOMIAL_MISFIT:
        return []
    low, high = frequencies[~(errors <= POLYNOMIAL_MISFIT)][[0, -1]] / (dt or 1)
    return [
        f"at frequencies from {low:.2g} to {high:.2g} the factor reproduces phi only with a "
        f"relative error of up to {errors.max():.1e}"
    ]


def _conjugate(polynomial: Array, discrete: bool) -> Array:
    """The para-conjugate; in discrete time, shifted to the same powers of z."""
    return polynomial[::-1].mT if discrete else mirrored(polynomial.mT)


def _relative_values(polynomial: Array, phi: Array, frequencies: Array, discrete: bool) -> Array:
    """The values of `polynomial`, relative to the terms that sum to the diagonal of `phi`."""
    sizes = _on_grid(phi, frequencies, discrete)[1]
    diagonal = sizes.diagonal(axis1=1, axis2=2)
    fallback = np.maximum(RECURSION_ROUNDING * sizes.max(axis=(1, 2))[:, None], 1e-300)
    roots = np.sqrt(np.where(diagonal > 0, diagonal, fallback))
    return _on_grid(polynomial, frequencies, discrete)[0] / roots[:, :, None] / roots[:, None, :]


def _on_grid(phi: Array, frequencies: Array, discrete: bool) -> tuple[Array, Array]:
    """The values on the boundary, and the size of the terms that each entry sums."""
    points = on_boundary(frequencies, discrete)[:, None, None]
    # Evaluating the reversed polynomial at 1/s divides by a power of s and avoids overflow.
    far = np.abs(points) > 1 + 1e-9
    inner, sign = np.where(far, 1 / np.where(far, points, 1), points), (-1) ** (len(phi) // 2)
    values = np.where(far, sign * np.polyval(phi[::-1], inner), np.polyval(phi, inner))
    sizes = np.where(far, *(np.polyval(np.abs(p), np.abs(inner)) for p in (phi[::-1], phi)))
    return (values / points ** (len(phi) // 2) if discrete else values), sizes


def _require_para_hermitian(phi: Array, frequencies: Array, dt: Any, tol: float) -> None:
    """Refuse a `phi` that is not Hermitian at one of the `frequencies` (per sample if discrete)."""
    values = _relative_values(phi, phi, frequencies, bool(dt))
    asymmetry = np.abs(values - values.conj().mT).max(axis=(1, 2))
    if asymmetry.max() > max(tol, POLYNOMIAL_MISFIT / 100):
        frequency = frequencies[asymmetry.argmax()] / (dt or 1)
        raise ValueError(
            f"phi is not para-Hermitian: at frequency {frequency:.6g} it differs from its "
            "conjugate transpose. Coefficients go highest power first, and dt says whether the "
            "variable is s or z."
        )


def _require_nonnegative_at(phi: Array, frequencies: Array, dt: Any, tol: float) -> None:
    """Refuse a `phi` that is negative at one of the `frequencies` (per sample if discrete)."""
    lowest = np.linalg.eigvalsh(_relative_values(phi, phi, frequencies, bool(dt)))[:, 0]
    if lowest.min() < -tol:
        frequency = float(frequencies[lowest.argmin()] / (dt or 1))
        message = f"phi is negative at frequency {frequency:.6g}, so it has no spectral factor"
        if lowest.min() > -BARELY_NEGATIVE:
            message += f". It is {lowest.min():.1e} of its terms; if that is rounding, raise tol."
        raise NegativeSpectrumError(message, frequency) from None


def _divisor_like(roots: Array, slowest: float) -> Array:
    """A stable monic polynomial with roots of about these sizes, but none below `slowest`."""
    # Well damped, and off the true roots, whose cancellation would leave only rounding.
    speeds = 1.125 * np.maximum(np.abs(roots), slowest)
    angles = np.clip(np.angle(-roots), -1.0, 1.0) * (roots.imag != 0) * (roots.real != 0)
    return np.atleast_1d(np.poly(-speeds * np.exp(1j * angles)).real)


def _stable_roots(entry: Array, tol: float) -> Array:
    """The left half of the roots of an even polynomial."""
    squares = np.roots(entry[::2]).astype(complex)
    squares = squares[np.argsort(np.abs(squares))]
    # A leading coefficient that is rounding error may have the wrong sign, which shows as a
    # lone root far out on the imaginary axis.
    if len(squares) > 1 and squares[-1].real < 0 < abs(squares[-2]) < tol * abs(squares[-1]):
        squares = squares[:-1]
    return -np.sqrt(squares)


def _causal_part(phi: Array, divisors: list[Array]) -> System:
    """Z in observer form, with Z + Z~ = inv(L) phi inv(L~) for L = diag(divisors)."""
    size = len(divisors)
    ends = np.cumsum([0] + [len(divisor) - 1 for divisor in divisors])
    G, C, D = np.zeros((ends[-1], size)), np.zeros((size, ends[-1])), np.zeros((size, size))
    for i, j in np.ndindex(size, size):
        product = np.convolve(divisors[i], mirrored(divisors[j]))
        entry = phi[-len(product) :, i, j]
        limit = entry[0] / product[0]
        D[i, j] = limit / 2
        if ends[i + 1] > ends[i]:
            C[i, ends[i]] = 1
            rest = (entry - limit * product)[1:]
            G[ends[i] : ends[i + 1], j] = _partial_fraction(rest, divisors[i], divisors[j])
    blocks = [np.eye(len(d) - 1, k=1) - np.outer(d[1:], np.eye(1, len(d) - 1)) for d in divisors]
    return System(block_diag(*blocks), G, C, D, False)


def _partial_fraction(numerator: Array, a: Array, b: Array) -> Array:
    """The x of lower degree than a in ``numerator / (a b~) = x / a + y / b~``."""
    columns = [convolution_matrix(mirrored(b), len(a) - 1) * a[:-1]]
    if len(b) > 1:
        columns.append(convolution_matrix(a, len(b) - 1) * b[:-1])
    # Stable polynomials have positive coefficients, which say how large each term can be.
    sylvester = np.hstack(columns)
    rows = np.abs(sylvester).max(axis=1)
    return np.linalg.solve(sylvester / rows[:, None], numerator / rows)[: len(a) - 1] * a[:-1]


def _multiplied(divisors: list[Array], factor: System) -> Array:
    """The polynomial matrix diag(divisors) @ factor, rotated to triangular form."""
    A, B, C, D, _ = factor
    rows = []
    for divisor, seen, direct in zip(divisors, C, D, strict=True):
        coefficients, quotient = np.outer(divisor, direct), np.zeros(len(A))
        for k in range(1, len(divisor)):
            quotient = quotient @ A + divisor[k - 1] * seen
            coefficients[k] += quotient @ B
        rows.append(coefficients)
    length = max(map(len, rows))
    leading, W = np.zeros((2, length, *D.shape))
    for i, (row, divisor) in enumerate(zip(rows, divisors, strict=True)):
        relative = row / np.where(divisor > 0, divisor, 1.0)[:, None]
        leading[: len(row), i], W[-len(row) :, i] = relative / (largest(relative) or 1.0), row
    return W @ triangularizing(leading.reshape(length * len(D), D.shape[1]))
