"""Left matrix fractions of a system, and Hippe's polynomial matrix of its Kalman filter."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._errors import NoSolutionError, counted, warn
from ..._linalg.arrays import EPS, Array, largest, power_of_two, symmetric
from ..._linalg.eigen import clustered_schur
from ..._linalg.rank import RankDecisions
from ..._linalg.slicot import left_fraction
from ..._linalg.tolerances import POLYNOMIAL_MISFIT, ROUNDING
from ..._models.checks import tolerance
from ..._models.plant import read_plant
from ..._models.systems import arrays_of, as_statespace, numbered, statespace
from ..._riccati.solve import Terms, solve
from ..._systems.minimal import minimal
from ..._systems.pencil import Pencil
from ..._systems.scaling import choose_units
from ..._systems.system import System
from ..._systems.values import solved_at
from ..allpass import rotated

# A pole below this, beside the fastest, is probed as an integrator.
SLOWEST_PROBED = 1e-15
# A fraction that misses the response by more than this is sought by elimination too.
STIFF_MISFIT = 1e-10


class MatrixFraction(NamedTuple):
    """Polynomial matrices, highest power first, for ``inv(denominator) @ numerator``."""

    numerator: Array
    denominator: Array


def left_mfd(sys: Any, *, tol: float | None = None) -> tuple[Array, Array]:
    """Left coprime matrix fraction description, ``sys(s) = inv(D(s)) N(s)``.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        Continuous or discrete. It need not be minimal.
    tol : float, optional
        Relative tolerance for deciding the minimal order and the row degrees.

    Returns
    -------
    N : ndarray, shape (degree + 1, outputs, inputs)
        The numerator, highest power first, so that ``numpy.polyval(N, s)`` evaluates it.
    D : ndarray, shape (degree + 1, outputs, outputs)
        The denominator. It is row reduced: its row degrees are the observability indices,
        and they add up to the order of a minimal realization. Each diagonal entry is monic,
        has the degree of its row, and has a higher degree than the rest of its column.

    Warns
    -----
    AccuracyWarning
        If the coefficients reproduce the frequency response to fewer than six digits. High
        degrees do that to any polynomial form.

    See Also
    --------
    kalman_polynomial : The Kalman filter in terms of this denominator.

    Notes
    -----
    The fraction is read off the observability staircase of a minimal realization (SLICOT's
    TB03AD). Where that loses digits, as for a stiff system, the states are eliminated from the
    equations instead. For a right fraction, transpose the system and each coefficient.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> N, D = cs.left_mfd(ct.tf([2, 6], [2, 6, 4]))
    >>> N[:, 0, 0], D[:, 0, 0]
    (array([0., 1., 3.]), array([1., 3., 2.]))
    """
    tol = tolerance(tol)
    system = minimal(arrays_of(as_statespace(sys, tol=tol)), tol, local=True)
    fraction = fraction_of(system, system, tol)
    return fraction.numerator, fraction.denominator


def kalman_polynomial(
    sys: Any,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    *,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    tol: float | None = None,
) -> tuple[Array, Array]:
    """The polynomial matrix of the steady-state Kalman filter, for any measurement covariance.

    With ``N, D = left_mfd(sys)``, and Nw the columns of N for the noise inputs, it solves ::

        Dk Rk Dk~ = D RN D~ + Nw QN Nw~ + Nw NN D~ + D NN' Nw~

    where ``~`` transposes and replaces s by -s, or z by 1/z. The zeros of det Dk are the
    poles of the filter, and ``inv(Dk) D`` turns the noise in y into white noise of
    covariance Rk. Each noise-free sensor lowers the degree of det Dk in continuous time.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant. Only its transfer matrix matters: hidden modes are removed.
    QN, RN, NN : array_like, optional
        Covariances of the process noise (default I) and the sensor noise (default 0), and
        their cross covariance (default 0). They may be singular.
    control_indices, disturbance_indices : optional
        Which inputs are known and which are noise, as for `reduced_kalman`.
    tol : float, optional
        Relative tolerance for rank decisions.

    Returns
    -------
    Dk : ndarray, shape (degree + 1, outputs, outputs)
        Coefficients, highest power first, in an array of the same shape as D.
    Rk : ndarray, shape (outputs, outputs)
        In continuous time, the intensity of the white noise in the outputs after each
        noise-free one is replaced by its first derivative that holds white noise of its own.
        In discrete time, the covariance of the innovations.

    Raises
    ------
    NoSolutionError
        If some sensors are redundant, so that no invertible Dk exists. `reduced_kalman`
        handles that case.

    Notes
    -----
    Under Hippe's assumptions this is the matrix of his equations (45) to (48), with
    ``Rk = diag(R1, Phi)``, but noise-free sensors may come in any order and may need any number
    of derivatives. A sensor whose noise is a combination of the noise of earlier sensors counts
    as noise-free once that combination is subtracted.

    The right side is a product of known factors, so it is factored without being multiplied
    out, which keeps more digits than `polynomial_spectral_factor` can.

    References
    ----------
    Hippe (2011), Regular design equations for the reduced-order Kalman filter, section 3.

    Examples
    --------
    An exact sensor on a plant with a zero at +3. The filter has one pole, its mirror image.

    >>> import control as ct
    >>> import control_singular as cs
    >>> Dk, Rk = cs.kalman_polynomial(ct.tf([2, -6], [1, 3, 2]))
    >>> Dk[:, 0, 0], Rk
    (array([0., 1., 3.]), array([[4.]]))
    """
    tol = tolerance(tol)
    sys = as_statespace(sys, tol=tol)
    system = minimal(arrays_of(sys), tol, local=True)
    reduced = statespace(system, sys.dt, inputs=sys.input_labels, outputs=sys.output_labels)
    noise = read_plant(reduced, QN, RN, NN, control_indices, disturbance_indices, tol).noise
    solution = solve(noise, Terms("filter", numbered("mode", system.order)), tol=tol, method=None)
    if solution.rank < sys.noutputs:
        raise NoSolutionError(
            f"the spectrum of the {counted(sys.noutputs, 'output')} has rank {solution.rank}, so "
            "some are redundant or carry no noise, and the filter has no invertible polynomial "
            "matrix. Leave those outputs out, or use reduced_kalman."
        )
    outer = solution.outer
    root = outer.D if system.discrete else _artificial_noise(noise, outer, tol)
    rows = np.linalg.norm(root, axis=1)
    inverse = np.linalg.inv(root / rows[:, None]) / rows
    normalized = rotated(outer, inverse)
    return fraction_of(normalized, system, tol).numerator, symmetric(root @ root.T)


def _artificial_noise(noise: System, outer: System, tol: float) -> Array:
    """The feedthrough of `outer` once its noise-free outputs are differentiated enough.

    Which outputs those are is decided on the given `noise` model, which has no solver's error.
    """
    units, width = choose_units(noise), noise.B.shape[1]
    both = noise.replace(B=np.hstack([noise.B, outer.B]), D=np.hstack([noise.D, outer.D]))
    A, B, C, D, _ = units.apply(both)
    sizes = units.outputs.copy()
    for row in range(len(C)):
        for _ in range(len(A) + 1):
            earlier = D[:row, :width]
            lengths = np.linalg.norm(earlier, axis=1)
            shares = np.linalg.lstsq(earlier.T / lengths, D[row, :width])[0] / lengths
            if largest(D[row, :width] - shares @ earlier) > tol * max(1.0, largest(shares)):
                break
            exact = C[row] - shares @ C[:row]
            size = largest(exact) or 1.0
            C[row], D[row] = exact @ A / size, exact @ B / size
            sizes[row] *= size * units.rate
        else:
            raise NoSolutionError(
                "the outputs are too close to redundant for a polynomial design; use reduced_kalman"
            )
    return sizes[:, None] * D[:, width:]


def fraction_of(system: System, reference: System, tol: float) -> MatrixFraction:
    """The fraction of an observable `system`, with a warning if it has lost accuracy.

    The denominator depends on `reference` alone, which has the same A and C.
    """
    units = choose_units(reference)
    scaled = units.apply(system)
    with np.errstate(all="ignore"):
        (N, D, degrees), error = _checked(_by_rotations, scaled, tol)
        own = units.apply(reference)
        usual = error if system is reference else _checked(_by_rotations, own, tol)[1]
        # Rotations tell rounding from structure best, but blur the slow poles of a stiff system.
        if usual > STIFF_MISFIT and _checked(_by_elimination, own, tol)[1] < usual:
            (N, D, degrees), error = _checked(_by_elimination, scaled, tol)
        lower = np.maximum(degrees - np.arange(len(D))[:, None], 0)
        rows = (units.rate**lower * units.outputs)[:, :, None]
        fraction = MatrixFraction((rows * N)[::-1].copy(), (rows * D / units.outputs)[::-1].copy())
        if not np.isfinite(np.concatenate(fraction, axis=2)).all() or not rows.all():
            raise _out_of_range(system)
    if not error <= POLYNOMIAL_MISFIT:
        warn(
            f"polynomials of degree {len(D) - 1} reproduce the frequency response only with a "
            f"relative error of {error:.1e}. Work with the state-space form instead."
        )
    return fraction


# N, D and the row degrees of D, with the lowest power first.
_Rows = tuple[Array, Array, Array]


def _checked(
    route: Callable[[System, float], _Rows], scaled: System, tol: float
) -> tuple[_Rows, float]:
    """The fraction by this `route`, and its error. One that cannot be formed is NaN."""
    try:
        N, D, degrees = route(scaled, tol)
    except np.linalg.LinAlgError:
        p, m = scaled.D.shape
        return (np.full((1, p, m), np.nan), np.full((1, p, p), np.nan), np.zeros(p, int)), np.inf
    error = _response_error(MatrixFraction(N[::-1], D[::-1]), scaled)
    return (N, D, degrees), float(np.nan_to_num(error, nan=np.inf, posinf=np.inf))


def _by_rotations(scaled: System, tol: float) -> _Rows:
    """The fraction from the observability staircase."""
    states, D, degrees = _echelon(*left_fraction(scaled.A, scaled.C, tol))
    # A coefficient that cancels to rounding level would pass for a higher degree.
    D[np.abs(D) <= 8 * EPS * np.abs(D).max(axis=2, keepdims=True, initial=0.0)] = 0
    return _numerator(states, D, scaled, tol), D, degrees


def _by_elimination(scaled: System, tol: float) -> _Rows:
    """The fraction as what is left of the output equations once they are solved for the states."""
    (A, B, C, D, discrete), (p, m), n = scaled, scaled.D.shape, scaled.order
    given = np.block([[B, np.zeros((n, p))], [D, -np.eye(p)]])
    equations = System(np.vstack([A, C]), given, C[:0], given[:0], discrete, np.eye(n + p, n))
    pencil = Pencil.of(equations, RankDecisions(tol)).constrained()
    relations = pencil.tableau.value[:, pencil.void, n:]
    degrees = np.array(pencil.null_degrees, int)
    relations = np.pad(relations, ((0, n), (0, 0), (0, 0)))[: degrees.max(initial=0) + 1]
    return _echelon(relations[:, :, :m], -relations[:, :, m:], degrees)


def _numerator(states: Array, D: Array, scaled: System, tol: float) -> Array:
    """N from the numerator of the `states`, without the rounding that would pass for structure."""
    N = states @ scaled.B + D @ scaled.D
    terms = sum(
        np.abs(part).max(axis=2, keepdims=True, initial=0.0) * np.abs(gain).sum(axis=0)
        for part, gain in ((states, scaled.B), (D, scaled.D))
    )
    rounding = np.abs(N) <= 32 * EPS * terms
    # Such leading coefficients would raise a degree, and trailing ones move a zero off the origin.
    N[np.logical_and.accumulate(rounding[::-1])[::-1] | np.logical_and.accumulate(rounding)] = 0
    # A whole row vanishes where the outputs obey a relation that no input enters.
    N[:, (np.abs(N) <= tol / 10 * terms).all(axis=(0, 2))] = 0
    return N


def _out_of_range(system: System) -> ValueError:
    return ValueError(
        f"the polynomial coefficients of this system of order {system.order} are beyond the "
        "range of floating-point numbers. Work with the state-space form instead."
    )


def _echelon(N: Array, D: Array, degrees: Array) -> tuple[Array, Array, Array]:
    """The same fraction (lowest power first) in Popov's form, with its pivots on the diagonal."""
    size = len(degrees)
    pivots = _pivots(D[degrees, np.arange(size)], degrees)
    both = np.concatenate([D, N], axis=2)
    both /= np.abs(D[degrees, np.arange(size)]).max(axis=1, initial=0.0)[:, None]
    result, ordered = np.zeros_like(both), np.zeros_like(degrees)
    for row, degree in enumerate(degrees):
        # Any row may be added, times any power of s that keeps within this row's degree.
        others, shifts = np.nonzero(degrees[:, None] + np.arange(degree + 1) <= degree)
        shifted = np.array([np.roll(both[:, j], k, 0) for j, k in zip(others, shifts, strict=True)])
        fixed = degrees[others] + shifts, pivots[others]
        wanted = (others == row).astype(float)
        combined = np.tensordot(np.linalg.solve(shifted[:, *fixed].T, wanted), shifted, 1)
        combined[fixed] = wanted
        result[:, pivots[row]], ordered[pivots[row]] = combined, degree
    return result[:, :, size:], result[:, :, :size], ordered


def _pivots(leading: Array, degrees: Array) -> Array:
    """For each row of the leading coefficients, the column in which it will be monic."""
    leading, pivots = leading.copy(), np.zeros_like(degrees)
    for row in np.argsort(degrees, kind="stable"):
        sizes = np.abs(leading[row])
        # Taking the last column that is large enough leaves high degrees to the first outputs.
        pivots[row] = np.append(0, np.flatnonzero(sizes >= 0.01 * sizes.max()))[-1]
        leading -= np.outer(leading[:, pivots[row]] / leading[row, pivots[row]], leading[row])
    return pivots


def _response_error(fraction: MatrixFraction, system: System) -> float:
    """The worst error of the fraction near each pole and zero, beside each input's gain."""
    if not system.order or not system.D.size:
        return 0.0
    poles = clustered_schur(system.A, system.discrete).eigenvalues
    if system.discrete:
        poles = np.log(poles[np.abs(poles) > 0.1])
    elif np.isfinite(fraction.numerator).all():
        # A zero far from all poles rests on a coefficient that does not show near them.
        entries = fraction.numerator.reshape(len(fraction.numerator), -1).T
        zeros = np.concatenate([np.roots(entry) for entry in entries])
        in_range = np.isfinite((4 * np.abs(zeros)) ** (len(fraction.numerator) + 2))
        poles = np.r_[poles, zeros[in_range]]
    speeds = np.append(np.abs(poles)[np.abs(poles) > SLOWEST_PROBED], 1.0)
    points = (0.0137 + 1j) * np.unique(power_of_two(speeds))
    points = np.exp(points) if system.discrete else points
    exact, sensitivity = solved_at(system, points)
    try:
        got = [
            np.linalg.solve(np.polyval(fraction[1], z), np.polyval(fraction[0], z)) for z in points
        ]
    except np.linalg.LinAlgError:
        return np.inf
    # Near the scattered copies of a repeated integrator, no form of the system is accurate.
    errors, sizes = (
        np.abs(got - exact) - ROUNDING * sensitivity,
        np.abs(exact).max(axis=1, keepdims=True),
    )
    return float(np.max(errors / np.where(sizes > 0, sizes, np.inf), initial=0.0))
