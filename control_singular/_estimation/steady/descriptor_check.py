"""The check of a discrete filter against the equations that the user gave.

The Riccati solver checks the reduced problem, but cannot know what the reduction lost. So the
variance that the finished filter achieves is measured on the given equations, as the integral of
its error spectrum. That spectrum is rational and has the filter's poles, so a quadrature on as many
nodes is exact (Clark, 1972), however close to the unit circle they lie.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve, pinv

from ..._errors import format_names
from ..._linalg.arrays import Array, largest, power_of_two
from ..._linalg.cancellation import independent_columns
from ..._linalg.tolerances import ALWAYS_CHECKED_ORDER, BENIGN_GROWTH, ROUNDING
from ..._models.unknown_inputs import ReducedProblem
from ..._systems.equations import peaks, widened
from ..._systems.system import System
from .filter import Design

# A filter whose achieved variances differ by more from those it claims comes with a warning.
VARIANCE_AGREEMENT = 5e-7
# So many times `tol` is allowed there too: whoever raises it wants entries of that size ignored.
VARIANCE_SLACK = 1e3
# In that comparison, no variance counts as smaller than this fraction of the noise's.
VARIANCE_FLOOR = 1e-6


def variance_doubts(
    kf: Design, reduced: ReducedProblem, positions: Array, delays: Array
) -> list[str]:
    """A warning, if `kf` does not achieve the variances that it claims.

    Its outputs estimate the states at `positions`, as they were `delays` samples ago.
    """
    poles, units = np.linalg.eigvals(kf.system.A), reduced.scales.states[positions]
    if not _needs_check(reduced, poles):
        return []
    P = kf.P if kf.estimate == "predicted" else kf.P_filtered
    claimed = np.r_[P.diagonal(), kf.P_inputs.diagonal()] / units**2
    achieved, bias = _measured_variances(kf, poles, reduced, positions, delays)
    # The variance of a state that is known exactly holds the rounding of the largest.
    exact = achieved < ROUNDING
    sizes = np.abs(claimed) + VARIANCE_FLOOR * np.where(exact, max(1.0, largest(claimed)), 1.0)
    misfit = np.abs(achieved - claimed) / sizes + np.sqrt(bias / sizes)
    off = ~(misfit <= max(VARIANCE_AGREEMENT, VARIANCE_SLACK * reduced.decisions.tol))
    if not off.any():
        return []
    names = format_names([reduced.problem.state_labels[i] for i in positions[off]])
    return [
        f"The error variances of {names} may be off by {misfit.max():.0e} relative to their size, "
        "and the filter with them: on the given equations, it achieves that much more or less. "
        "They rest on couplings or margins that are hardly larger than rounding. Sample more "
        "slowly, or make negligible entries of the model exactly zero."
    ]


def _measured_variances(
    kf: Design, poles: Array, reduced: ReducedProblem, positions: Array, delays: Array
) -> Array:
    """The scaled variances that the noise causes, and those of the bias.

    The bias is the error for arbitrary inputs that are as large as the filter's uncertainty.
    """
    (A, B, C, D, _), outputs = kf.system, reduced.scales.outputs
    units, p = reduced.scales.states[positions, None], len(outputs)
    system = System(A, B[:, :p] * outputs, C / units, D[:, :p] * outputs / units, True)
    # No noise drives a pole on the circle. Each delay, and each sample ahead, is a pole at 0.
    shifts = np.zeros(reduced.found.stages + delays.max(initial=0) + 1)
    variances, noises = np.zeros((2, len(positions))), [reduced.scaled.H.shape[1]]
    for z, weight in zip(*_quadrature(np.r_[poles[np.abs(poles) < 1], shifts]), strict=True):
        x, y = _solutions(reduced, z)
        x = x[positions] / z ** delays[:, None]
        error, bias = np.split(x - system.at(z) @ y, noises, axis=1)
        moved = np.split(x, noises, axis=1)[1]
        # SciPy 1.13 has no pseudo-inverse of an empty matrix.
        inverse = pinv(moved, atol=reduced.decisions.tol, rtol=0) if moved.size else moved.T
        bias = bias @ inverse @ error
        variances += weight * np.linalg.norm([error, bias], axis=2) ** 2
    return variances


def _needs_check(reduced: ReducedProblem, poles: Array) -> bool:
    """Whether anything was reduced. A large filter needs a sign that rounding has grown, too."""
    found = reduced.found
    if not (found.stages or found.Bd.size or found.weakest < 1):
        return False
    margin = (1 - largest(poles)) * found.weakest / reduced.magnification
    return len(found.Cx) <= ALWAYS_CHECKED_ORDER or margin * BENIGN_GROWTH < 1


def _quadrature(poles: Array) -> tuple[Array, Array]:
    """Nodes and weights for the mean of |f|^2 on the unit circle, f real with these `poles`.

    The nodes are where the square of the Blaschke product is -1. Squaring puts nodes within each
    resonance, which would otherwise be taken on trust. Only those in the upper half plane are
    returned, with twice their weight.
    """
    poles = np.tile(poles, 2)
    phases = np.pi * np.arange(1, len(poles), 2)
    angles, step = np.full(len(phases), np.pi / 2), np.pi / 4
    for _ in range(54):  # bisection, to the last bit: the phase grows with the angle
        turns = np.angle(1 - poles * np.exp(-1j * angles[:, None])).sum(axis=1)
        angles += step * np.sign(phases - len(poles) * angles - 2 * turns)
        step /= 2
    nodes = np.exp(1j * angles)
    slopes = ((1 - np.abs(poles) ** 2) / np.abs(nodes[:, None] - poles) ** 2).sum(axis=1)
    return nodes, 2 / slopes


def _solutions(reduced: ReducedProblem, z: complex) -> list[Array]:
    """Scaled x and y at this frequency: a column for each noise, then for each arbitrary input."""
    E, F, G, H, _, _ = reduced.scaled
    pencil = np.hstack([z * E - F, -G])
    rows = power_of_two(peaks(pencil))[:, None]
    pencil, right, n = pencil / rows, -H / rows, E.shape[1]
    rank = pencil.shape[1] - reduced.found.Bd.shape[1]
    # The arbitrary inputs hide the noise from what sensors they can, so that little must cancel.
    preference = np.where(np.arange(pencil.shape[1]) < n, 1, reduced.decisions.tol)
    columns = independent_columns(pencil * preference, rank)
    equations = independent_columns(pencil[:, columns].T, rank)
    free = np.delete(np.eye(pencil.shape[1]), columns, axis=1)
    solution = np.hstack([np.zeros((len(free), H.shape[1]), complex), free])
    pencil, right = pencil[equations], widened(right[equations], solution.shape[1])
    factors = lu_factor(pencil[:, columns])
    for _ in range(2):  # the second pass makes the small entries accurate too
        solution[columns] += lu_solve(factors, right - pencil @ solution)
    solution[:, H.shape[1] :] /= peaks(solution[:, H.shape[1] :].T)
    return np.split(solution, [n])
