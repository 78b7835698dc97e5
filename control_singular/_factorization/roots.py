"""Roots of a real polynomial, with those on the stability boundary kept whole.

Rounding scatters a k-fold root by the k-th root of eps, to both sides of the boundary. Among the
polynomials that have such a root, though, it is well determined. So the
multiplicities are found first, and the roots are then fitted to the coefficients.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from .._linalg.arrays import Array, largest
from .._systems.response import frequency_of, nearest_on_boundary, on_boundary

# The relative error of a polynomial's coefficients after a few products of polynomials.
COEFFICIENT_ROUNDING = 2e-15
# Roots that are larger than all others by this factor are divided out before those are sought.
ROOT_GAP = 1e3

_MOST_STEPS = 8


class Roots(NamedTuple):
    """p = gain * prod(x - root), over the roots on the `boundary` and the `others`.

    Each root is listed as often as it occurs. `uncertainty` says how far rounding may move the
    others towards the boundary, relatively; it is infinite if that leaves a root's side open.
    """

    gain: float
    boundary: Array
    others: Array
    uncertainty: float


def find_roots(coefficients: Array, discrete: bool, noise: float = COEFFICIENT_ROUNDING) -> Roots:
    """The roots of a nonzero polynomial, highest power first, with the relative error `noise`."""
    given = np.trim_zeros(coefficients, "f")
    p = np.trim_zeros(given, "b")
    origin, degree = np.zeros(len(given) - len(p), complex), len(p) - 1
    # In continuous time, the unit of frequency is that of a typical root.
    shift = 0 if discrete or not degree else round(np.diff(np.log2(abs(p[[0, -1]])))[0] / degree)
    p = np.ldexp(p, -shift * np.arange(len(p)))
    with np.errstate(all="ignore"):
        gain, boundary, others, uncertainty = _structured_roots(p, discrete, noise)
    boundary, others = boundary * 2.0**shift, others * 2.0**shift
    if discrete:
        return Roots(gain, boundary, np.r_[others, origin], uncertainty)
    return Roots(gain, np.r_[boundary, origin], others, uncertainty)


def from_roots(roots: Array) -> Array:
    """The real monic polynomial with these roots. Unlike `numpy.poly`, it serves high degrees."""
    return _products(roots[_leja_order(roots)])[-1].real


def coefficient_sizes(p: Array) -> Array:
    """The size that each coefficient has without cancellation: p's Newton polygon."""
    present = np.flatnonzero(p)
    logs, hull = np.log(np.abs(p[present])), [0]
    while (last := hull[-1]) < len(present) - 1:
        slopes = (logs[last + 1 :] - logs[last]) / (present[last + 1 :] - present[last])
        hull.append(len(present) - 1 - int(slopes[::-1].argmax()))
    return np.exp(np.interp(np.arange(len(p)), present[hull], logs[hull], -np.inf, -np.inf))


class _Quotient(NamedTuple):
    """A polynomial `q`, left by dividing out the roots `removed`, and its coefficients' errors."""

    q: Array
    errors: Array
    removed: Array
    errors_before: Array

    def relative_error(self, points: Array, least: Array | float = 0.0) -> Array:
        """The error of q at the points, but no less than `least`, over its value."""
        radii = np.abs(points)
        distances = np.abs(points[:, None] - self.removed) / np.maximum(radii, 1)[:, None]
        inherited = _bounded_values(self.errors_before, radii) / distances.prod(axis=1)
        error = np.minimum(_bounded_values(self.errors, radii), inherited)
        return np.maximum(error, least) / np.abs(_bounded_values(self.q, points))


def _structured_roots(p: Array, discrete: bool, noise: float) -> Roots:
    sizes = coefficient_sizes(p)
    quotient = _without_roots_at(p, noise * sizes, (1.0, -1.0) if discrete else ())
    roots = _plain_roots(quotient.q)
    edges, residuals = nearest_on_boundary(roots, discrete), _bounded_values(quotient.q, roots)
    blur = np.minimum(
        *(quotient.relative_error(at, 4 * np.abs(residuals)) for at in (edges, (edges + roots) / 2))
    )
    centres, counts, grouped = [], [], np.zeros(len(roots), bool)
    for group in _groups(quotient, edges, np.flatnonzero(blur >= 1), discrete):
        centre = _centre(quotient.q, roots[group], discrete)
        # The centre is itself rounded, and its error counts once for each power.
        if _multiplicity(quotient.q, len(p) * quotient.errors, centre) >= len(group):
            centres.append(centre)
            counts.append(len(group))
            grouped[group] = True
    free = np.r_[centres, roots[~grouped]]
    counts += [1] * np.count_nonzero(~grouped)
    gain, free, misfit = _fitted(p, sizes, quotient.removed, free, np.array(counts, int))
    if not misfit <= np.sqrt(noise) and (centres or len(quotient.removed)):
        return Roots(p[0], roots[:0], _plain_roots(p), np.inf)
    multiple = np.repeat(nearest_on_boundary(free, discrete), counts)[: np.count_nonzero(grouped)]
    moves = np.where(blur < 1, blur * np.minimum(np.abs(1 - edges / roots), 1), np.inf)
    boundary = np.r_[quotient.removed, multiple]
    return Roots(gain, boundary, free[len(centres) :], largest(moves[~grouped]))


def _plain_roots(p: Array) -> Array:
    """`numpy.roots`, after dividing out those so large that they would spoil the others."""
    roots = np.roots(p).astype(complex)
    roots = roots[np.argsort(-np.abs(roots))]
    gaps = np.flatnonzero(np.abs(roots[:-1]) > ROOT_GAP * np.abs(roots[1:]))
    if not len(gaps):
        return roots
    large = roots[: gaps[0] + 1]
    rest = scipy.signal.lfilter([1], from_roots(1 / large), p[::-1][: len(p) - len(large)])
    return np.r_[large, _plain_roots(rest[::-1])]


def _without_roots_at(p: Array, errors: Array, points: tuple[float, ...]) -> _Quotient:
    """Divide out the roots at known `points`, which may be too many to find by their scatter."""
    removed = np.repeat(points, [_multiplicity(p, errors, point) for point in points])[: len(p) - 1]
    if not len(removed):
        return _Quotient(p, errors, removed, errors)
    # Least squares, since long division would push all the rounding to one end.
    matrix = scipy.linalg.convolution_matrix(from_roots(removed), len(p) - len(removed))
    orthogonal, triangle = np.linalg.qr(matrix / errors[:, None])
    inverse = scipy.linalg.solve_triangular(triangle, orthogonal.T)
    q = inverse @ (p / errors)
    q += inverse @ ((p - matrix @ q) / errors)
    return _Quotient(q, np.linalg.norm(inverse, axis=1), removed, errors)


def _multiplicity(p: Array, errors: Array, point: complex) -> int:
    """How many derivatives of p vanish at the point, to within the `errors` of its coefficients."""
    count = 0
    while len(p) > 1 and abs(_value(p, point)) <= abs(_value(errors, abs(point))):
        count += 1
        p, errors = np.polyder(p) / count, np.polyder(errors) / count
    return count


def _groups(quotient: _Quotient, edges: Array, among: Array, discrete: bool) -> list[Array]:
    """Indices of the roots whose nearest points on the boundary have only rounding between them."""
    if not len(among):
        return []
    positions = frequency_of(edges[among], discrete)
    among, positions = among[positions.argsort()], np.sort(positions)
    between = positions[:-1] + np.outer([0.3, 0.5, 0.8], np.diff(positions))
    errors = [quotient.relative_error(on_boundary(w, discrete)) for w in between]
    return np.split(among, np.flatnonzero(np.min(errors, axis=0) < 1) + 1)


def _centre(p: Array, scattered: Array, discrete: bool) -> complex:
    """The k-fold root behind k `scattered` ones: a simple root of the derivative of order k - 1."""
    derivative, centre = np.polyder(p, len(scattered) - 1), scattered.mean()
    for _ in range(3):
        centre -= _value(derivative, centre) / _value(np.polyder(derivative), centre)
    return complex(nearest_on_boundary(centre, discrete))


def _fitted(
    p: Array, sizes: Array, fixed: Array, free: Array, counts: Array
) -> tuple[float, Array, float]:
    """Gauss-Newton steps on the gain and the `free` roots. Returns both, and the misfit left."""
    gain, best = p[0], (p[0], free, np.inf)
    for _ in range(_MOST_STEPS):
        roots = np.r_[np.repeat(free, counts), fixed]
        order = _leja_order(roots)
        before, after = _products(roots[order]), _products(roots[order[::-1]])
        residual = (p - gain * before[-1]) / sizes
        if not largest(residual) < best[2] / 2:
            break
        best = (gain, free, largest(residual))
        columns = [gain * before[-1]]
        for root, place in zip(free, order.argsort()[np.cumsum(counts) - counts], strict=True):
            columns.append(np.r_[0, -gain * root * np.convolve(before[place], after[-2 - place])])
        jacobian = np.transpose(columns) / sizes[:, None]
        lengths = np.linalg.norm(jacobian, axis=0)
        step = np.linalg.lstsq(jacobian / lengths, residual)[0] / lengths
        gain, free = gain * (1 + step[0].real), free * (1 + step[1:] / counts)
    return best


def _leja_order(roots: Array) -> Array:
    """Each root far from those before it, so that no partial product dwarfs the whole."""
    order, closeness = np.zeros(len(roots), int), -np.abs(roots)
    for place in range(len(roots)):
        order[place] = latest = closeness.argmin()
        # The offset lets the copies of a multiple root take their turns among the others.
        distances = np.abs(roots - roots[latest]) + np.abs(roots) / len(roots) + 1e-300
        closeness = closeness * (place > 0) - np.log(distances)
        closeness[latest] = np.inf
    return order


def _products(roots: Array) -> list[Array]:
    """The monic polynomials with the first 0, 1, 2, ... of the roots."""
    products = [np.ones(1, complex)]
    for root in roots:
        products.append(np.convolve(products[-1], [1, -root]))
    return products


def _value(p: Array, point: complex) -> complex:
    return complex(p @ point ** np.arange(len(p))[::-1])


def _bounded_values(p: Array, points: Array) -> Array:
    """p(x), but outside the unit circle p(x) / x**degree, which cannot overflow."""
    return np.where(np.abs(points) > 1, np.polyval(p[::-1], 1 / points), np.polyval(p, points))
