"""On which side of the stability boundary the zeros of a factor lie.

Rounding scatters a multiple zero on the boundary over a ring, to both sides. Inside that ring the
system is singular to within its rounding, and this one test tells it from zeros that are apart.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from .._errors import format_number
from .._linalg.arrays import Array, instability
from .._linalg.eigen import RING_CENTRE
from .._linalg.tolerances import FACTOR_MISFIT, ROUNDING
from .._systems.response import SchurResponse, nearest_on_boundary
from .._systems.scaling import in_state_units, state_units
from .._systems.system import System
from .._systems.zeros import gains, loses_rank, zero_candidates

# Outputs have a common zero if they all vanish to this, against the terms that they sum. It allows
# for the error in the computed zero.
COMMON_ZERO = 1e-12
# About half, but odd enough that a point so far along a segment hits no other typed zero.
HALFWAY = 0.4637
# A ring of scattered zeros that reaches this far from the unit disc may pass for delays.
WIDEST_RING = 3.0

OPEN_PHASE = (
    "the spectrum has a deficient rank, and so many states that rounding does not settle the "
    "phase: the factor may be off by an all-pass factor."
)


def misplaced_zeros(factor: System, phase: str, level: float = COMMON_ZERO) -> Array:
    """The zeros of a factor of full column rank that are on the wrong side for `phase`.

    Equal spectra do not show the phase. The worst come first, and conjugates are left out. The
    outputs of a tall factor have a zero where they all vanish to within `level`.
    """
    discrete, minimum, (p, r) = factor.discrete, phase == "minimum", factor.D.shape
    if not 0 < r <= p or not factor.order:
        return np.zeros(0, complex)
    if discrete and minimum and not gains(factor.D[None], np.abs(factor.D)[None], r)[0] > 0:
        return np.full(1, complex(np.inf))
    zeros = zero_candidates(factor)
    zeros = zeros[(zeros.imag >= 0) & ((instability(zeros, discrete) > 0) == minimum)]
    if len(zeros):
        halfway = _towards_boundary(zeros, discrete)
        level = level if p > r else np.inf
        zeros = zeros[loses_rank(SchurResponse(factor), zeros, halfway, r, level)]
    zeros = zeros[~_blurred(factor, r, _towards_boundary(zeros, discrete))]
    return zeros[np.argsort(-np.abs(instability(zeros, discrete)))]


def phase_doubts(factor: System, phase: str, level: float = COMMON_ZERO) -> list[str]:
    """A warning if `factor` has `misplaced_zeros`."""
    return [
        f"the factor is not of {phase} phase: it has a zero at {_place(zero)}"
        for zero in misplaced_zeros(factor, phase, level)[:1]
    ]


def gathered_zeros(system: System, rank: int, zeros: Array) -> Array:
    """The `zeros`, with each ring that straddles the boundary drawn together into its centre."""
    discrete, gathered = system.discrete, zeros.astype(complex)
    unstable = instability(zeros, discrete) > 0
    if len(zeros) < 2 or not unstable.any():
        return zeros
    distances = np.abs(zeros[:, None] - zeros)
    links = minimum_spanning_tree(1 + distances / (distances.max() or 1.0)).tocoo()
    first, second = zeros[links.row], zeros[links.col]
    between = first + np.array([[HALFWAY], [0.83]]) * (second - first)
    links.data = _blurred(system, rank, between.ravel()).reshape(2, -1).all(axis=0)
    count, labels = connected_components(links.toarray(), directed=False)
    for label in range(count):
        ring = cluster = np.flatnonzero(labels == label)
        # Other zeros in the blur pull the mean off the boundary. They lie farthest.
        while len(ring) > max(1, len(cluster) / 2):
            centre = zeros[ring].mean()
            radii = np.abs(zeros[ring] - centre)
            slack = RING_CENTRE * radii.max()
            if abs(instability(centre, discrete)) <= slack:
                if instability(zeros[ring], discrete).max() > slack:
                    centre = centre if abs(centre.imag) > slack else centre.real
                    gathered[ring] = nearest_on_boundary(centre, discrete)
                break
            ring = np.delete(ring, radii.argmax())
    return gathered


def side_doubts(system: System, rank: int, zeros: Array) -> list[str]:
    """A warning if rounding may have carried one of these unstable `zeros` off the boundary."""
    discrete = system.discrete
    far = (np.abs(zeros) > WIDEST_RING) & discrete
    # The side of a zero that is all but on the boundary makes no difference to the outer factor.
    points = zeros[~far & (instability(zeros, discrete) > FACTOR_MISFIT * np.abs(zeros))]
    named = points = points[np.argsort(instability(points, discrete))[:16]]
    if far.any():
        points = np.r_[points, WIDEST_RING * np.exp(1j * np.linspace(0, np.pi, 5))]
        named = np.r_[named, np.full(5, zeros[far][0])]
    way = np.r_[_towards_boundary(points, discrete), nearest_on_boundary(points, discrete)]
    return [
        f"the zero at {_place(zero)} was taken as unstable, but rounding in the data may have "
        "scattered it from a multiple zero on the boundary. The spectrum is right either way, but "
        "the phase of the factors may not be."
        for zero in named[_blurred(system, rank, way).reshape(2, -1).all(axis=0)][:1]
    ]


def _blurred(system: System, rank: int, points: Array) -> Array:
    """Where `system` is within rounding of falling below `rank`.

    Computed entries that should be zero hold rounding, so the errors go by norms.
    """
    if not len(points):
        return np.zeros(0, bool)
    response = SchurResponse(in_state_units(system, state_units(system)))
    return gains(response(points)[0], response.normwise(points)[1], rank) <= ROUNDING


def _towards_boundary(points: Array, discrete: bool) -> Array:
    """Points halfway there. Beyond the `WIDEST_RING` a discrete system hardly changes any more."""
    if discrete:
        points = points / np.maximum(1.0, np.abs(points) / WIDEST_RING)
    return points + HALFWAY * (nearest_on_boundary(points, discrete) - points)


def _place(zero: complex) -> str:
    return "infinity" if np.isinf(zero) else format_number(zero)
