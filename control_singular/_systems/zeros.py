"""The zero structure of a system: the Kronecker form of its pencil [[A - sE, B], [C, D]].

SLICOT's AG08BD finds it. That routine does not say how close its rank decisions were, so it runs
at two tolerances far apart. If they disagree, the package's own staircase decides, which tells
rounding from structure and reports what the answer depends on. A system with an E goes by
elimination, in `pencil`, since its entries may lie too far apart for rotations.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._linalg.arrays import EPS, Array, largest, power_of_two
from .._linalg.cancellation import multiply_cleanly
from .._linalg.perturbation import perturbed
from .._linalg.slicot import call
from .._linalg.tolerances import CLEAR_VALUE, ROUNDING, SAFE_AMPLIFICATION, STEADY_SHIFTS
from .deflation import checked_deflation, close_decisions
from .pencil import in_fitted_units, spectrum
from .response import Response, SchurResponse
from .scaling import choose_units, in_state_units, state_units
from .staircase import Staircase
from .system import System

# A structure of zeros is beyond doubt if it is the same for tolerances from tol times the first to
# tol times the second. The second allows for rounding that grows along a staircase.
CLEAR_STRUCTURE = 1e-2, 1e5
# Two computed zeros this close, for data of size 1, may be scattered copies of the same one.
SAME_ZERO = 0.05
# A transfer matrix has a zero where it is this much closer to losing rank than at a point beside.
ZERO_CONTRAST = 1e-4


class Kronecker(NamedTuple):
    """The structure of a pencil. `zeros` are the finite ones that are not at the origin."""

    rank: int
    infinite_orders: tuple[int, ...]
    left_indices: tuple[int, ...]
    right_indices: tuple[int, ...]
    origin_orders: tuple[int, ...] = ()
    zeros: Array = np.zeros(0, complex)
    doubts: tuple[str, ...] = ()

    @property
    def finite_zeros(self) -> Array:
        """Those at the origin, then the others in order."""
        return np.r_[np.zeros(sum(self.origin_orders)), np.sort_complex(self.zeros)]

    def with_finite_part(self, F: Array, E: Array, tol: float, scale: float) -> "Kronecker":
        """The structure with the eigenvalues of F - sE as its finite zeros."""
        nullities, zeros, closest = _deflate_origin(F / scale, E, tol)
        blocks = range(max(nullities, default=0))
        doubt = (
            f"the zeros at the origin rest on a term of relative size {closest:.0e}, which was "
            "kept. If it is rounding, pass a larger tol."
        )
        return self._replace(
            origin_orders=tuple(sorted(sum(k > block for k in nullities) for block in blocks)),
            zeros=scale * zeros,
            doubts=(*self.doubts, doubt) if closest < 10 * tol else self.doubts,
        )


def _deflate_origin(F: Array, E: Array, tol: float) -> tuple[list[int], Array, float]:
    """The nullities of F - sE at the origin, its other eigenvalues, and the least value kept.

    Rounding grows along a Jordan chain. So a perturbed pencil is deflated alongside, and a small
    singular value counts only if it is the same there. Exact zeros of a companion form stay exact.
    """
    if np.count_nonzero(~F.any(axis=1)) > np.count_nonzero(~F.any(axis=0)):
        F, E = F.T, E.T
    F, E = np.array([F, perturbed(F, np.random.default_rng(0))]), np.array([E, E])
    nullities, closest = list[int](), np.inf
    while size := F.shape[1]:
        _, (values, moved), right = np.linalg.svd(F)
        steady = (np.abs(values - moved) < STEADY_SHIFTS[0] * values) | (values > CLEAR_VALUE)
        nullity = min([size - np.count_nonzero(steady & (values > tol)), *nullities])
        closest = min([closest, *values[: size - nullity]])
        if not nullity:
            break
        nullities.append(int(nullity))
        null = right[:, -nullity:].mT
        rows, columns = (np.linalg.qr(M, "complete")[0][:, :, nullity:] for M in (E @ null, null))
        F, E = rows.mT @ F @ columns, rows.mT @ E @ columns
    return nullities, scipy.linalg.eigvals(F[0], E[0]) if size else np.zeros(0, complex), closest


def kronecker_structure(system: System, tol: float) -> Kronecker:
    """The structure of a system in any units of its states, inputs, outputs and time.

    If the system has an E, the pencil sE - A must be regular.
    """
    if system.E is not None:
        return _descriptor_structure(system, tol)
    scaled, rate = _without_units(system)
    found = _complete_structure(scaled, tol)
    return found._replace(zeros=rate * found.zeros)


def _complete_structure(scaled: System, tol: float) -> Kronecker:
    """The structure, with the zeros that rounding hides at the end of a long staircase.

    Those of a system that is not square and invertible are sought in the transfer matrix too.
    Each that was missed is taken out of the system, and the rest is analysed again.
    """
    found = _structure(scaled, tol)
    if not found.rank or not any(found.left_indices + found.right_indices):
        return found
    zeros, response = zero_candidates(scaled, found.rank), SchurResponse(scaled)
    known = np.r_[found.zeros, np.zeros(len(found.origin_orders))]
    reach = SAME_ZERO * np.maximum(1, np.abs(zeros))
    new = (zeros.imag >= 0) & (np.abs(zeros[:, None] - known).min(axis=1, initial=np.inf) > reach)
    zeros, beside = zeros[new], (zeros + 1j * reach)[new]
    missed = zeros[loses_rank(response, zeros, beside, found.rank, tol)]
    if not len(missed):
        return found
    zero, tall = missed[np.abs(missed).argmax()], any(found.left_indices)
    states = zero_dynamics(scaled if tall else scaled.T, zero, found.rank)[0]
    others = np.linalg.qr(states, mode="complete")[0][:, states.shape[1] :]
    rest = _complete_structure(scaled.project(others), tol)
    return rest._replace(zeros=np.r_[rest.zeros, np.unique([zero, zero.conjugate()])])


def _structure(scaled: System, tol: float) -> Kronecker:
    """SLICOT's answer if no decision was close, and else the staircase's."""
    A, B, C, D, discrete = scaled
    scale, identity = max(1.0, largest(A)), np.eye(len(A))
    # The poles and zeros of a plant sampled fast keep more digits as distances from 1.
    shift = float(discrete and 2 * np.trace(A) > len(A))
    shifted = scaled.replace(A=A - shift * identity)
    (found, F, E), (other, _, _) = (_by_slicot(shifted, k * tol) for k in CLEAR_STRUCTURE)
    if found[:4] != other[:4]:
        return _by_staircase(scaled, tol, scale)
    if 0 < len(F) == len(A) and len(D) == found.rank == len(D.T):
        # SLICOT's rotations would blur the exact zeros that an autoregression has here.
        feedback = np.vstack([identity, -np.linalg.solve(D, C)])
        if largest(feedback) ** 2 < SAFE_AMPLIFICATION:
            F = multiply_cleanly(np.hstack([A, B]), feedback, tol)
            return found.with_finite_part(F, identity, tol, scale)
    found = found.with_finite_part(F + shift * E, E, tol, scale)
    if shift and len(F) and not found.origin_orders:
        return found._replace(zeros=shift + scipy.linalg.eigvals(F, E))
    return found


def _by_staircase(scaled: System, tol: float, scale: float) -> Kronecker:
    # Deflating the system gives the structure at infinity and the left null space. Deflating the
    # transpose of what is left gives the right null space, and leaves the finite zeros.
    left = checked_deflation(scaled, tol)
    right = checked_deflation(left.staircase.core.T, tol, scale, injective=True)
    ranks = silverman_indices(left.staircase)
    found = Kronecker(
        ranks[-1],
        tuple(order for order, step in enumerate(pairwise(ranks), 1) for _ in range(*step)),
        _null_degrees(left.staircase),
        _null_degrees(right.staircase),
        doubts=(*close_decisions(left), *close_decisions(right)),
    )
    F, E = _zero_pencil(right.staircase.core)
    return found.with_finite_part(F, E, max(tol, left.drift, right.drift), scale)


def _descriptor_structure(system: System, tol: float) -> Kronecker:
    """The structure of the pencil as given: solving for x' would blur the slow zeros."""
    scaled, units = in_fitted_units(system, tol)
    A, B, C, D = scaled.matrices
    F, E = np.block([[A, B], [C, D]]), scipy.linalg.block_diag(scaled.leading, np.zeros(D.shape))
    whole = System(F, F[:, :0], F[:0], F[:0, :0], system.discrete, E)
    chains, left, right, origin, zeros, doubts = spectrum(whole, units.rate, tol, "zeros")
    infinite = tuple(size - 1 for size in chains if size > 1)
    return Kronecker(len(D) - len(left), infinite, left, right, origin, zeros, tuple(doubts))


def _by_slicot(scaled: System, tol: float) -> tuple[Kronecker, Array, Array]:
    """The structure without the finite zeros, and a pencil with those as its eigenvalues.

    AB08ND would do without E, but it misjudges the normal rank of some small, well-scaled plants.
    """
    # As one pencil with a zero state, input and output appended, no dimension is empty. Those add
    # two null vectors of degree 0 on each side.
    A, B, C, D, _ = scaled
    F = np.pad(np.block([[A, B], [C, D]]), (0, 1))
    E = scipy.linalg.block_diag(np.eye(len(A)), np.zeros(np.add(D.shape, 1)))
    zeros = np.zeros((len(F), 1)), np.zeros((1, F.shape[1])), np.zeros((1, 1))
    # SLICOT's tolerance is relative to the Frobenius norm.
    tol = min(tol, 0.5) * largest(F) / (float(np.linalg.norm(F)) or 1.0)
    F, E, rank, _, infinite, right, _, left = call(
        "ag08bd", *F.shape, 1, 1, F, E, *zeros, tol=tol, ldwork=8 * (max(F.shape) + 6) ** 2
    )
    orders = np.repeat(np.arange(len(infinite)) + 1, infinite)
    lists = orders, np.sort(left)[2:], np.sort(right)[2:]
    infinite, left, right = (tuple(map(int, numbers)) for numbers in lists)
    return Kronecker(int(rank) - len(A), infinite, left, right), F, E


def silverman_indices(staircase: Staircase) -> tuple[int, ...]:
    """The rank of the feedthrough at each stage, until it reaches the normal rank."""
    ranks = [len(stage.kept) for stage in staircase.stages]
    return tuple(ranks[: ranks.index(ranks[-1]) + 1])


def _null_degrees(staircase: Staircase) -> tuple[int, ...]:
    """An output that turns redundant at stage k is a null vector of degree k."""
    return tuple(k for k, stage in enumerate(staircase.stages) for _ in stage.redundant)


def _without_units(system: System) -> tuple[System, float]:
    """The scaled system and its rate. Unlike noises, inputs may each be scaled here."""
    system, rate = in_state_units(system, state_units(system)), 1.0
    for _ in range(2):
        units = choose_units(system, fit_states=False)
        system, rate = units.apply(system), rate * units.rate
        inputs = power_of_two(np.abs(np.vstack([system.B, system.D])).max(axis=0, initial=0.0))
        system = system.replace(B=system.B / inputs, D=system.D / inputs)
    units = choose_units(system)
    return units.apply(system), rate * units.rate


def _zero_pencil(square: System) -> tuple[Array, Array]:
    """F and E with the zeros as eigenvalues, found without inverting the invertible D."""
    A, B, C, D, _ = square
    unseen = np.linalg.qr(np.hstack([C, D]).T, mode="complete")[0][:, len(C) :]
    return np.hstack([A, B]) @ unseen, unseen[: len(A)]


def zero_candidates(system: System, rank: int | None = None) -> Array:
    """The finite zeros of a random square combination of the inputs and the outputs.

    They include those of `system`, and need no rank decision. `rank` is the normal rank, by
    default the number of inputs.
    """
    units, rng = choose_units(system), np.random.default_rng(0)
    A, B, C, D, _ = units.apply(system)
    rank = D.shape[1] if rank is None else rank
    left, right = (rng.standard_normal((rank, k)) if k > rank else np.eye(k) for k in D.shape)
    B, C, D = B @ right.T, left @ C, left @ D @ right.T
    if np.linalg.svd(D, compute_uv=False)[-1] > ZERO_CONTRAST * largest(B) * largest(C):
        return units.rate * np.linalg.eigvals(A - B @ np.linalg.solve(D, C)).astype(complex)
    pencil = np.block([[A, B], [C, D]]), np.diag(np.r_[np.ones(len(A)), np.zeros(rank)])
    top, bottom = scipy.linalg.eigvals(*pencil, homogeneous_eigvals=True)
    finite = np.abs(bottom) > EPS * np.abs(top)
    return units.rate * top[finite] / bottom[finite]


def loses_rank(response: Response, points: Array, beside: Array, rank: int, level: float) -> Array:
    """Where a transfer matrix falls below `rank`, to within `level`, but clearly not `beside`."""
    values, errors = response(np.r_[points, beside])
    there, near = np.split(gains(values, np.tile(errors[len(points) :], (2, 1, 1)), rank), 2)
    return (there <= np.minimum(level, ZERO_CONTRAST * near)) & (ZERO_CONTRAST * near > ROUNDING)


def gains(values: Array, errors: Array, rank: int) -> Array:
    """The singular value number `rank` at each point, in units of the errors; NaN at a pole."""
    finite = np.isfinite(errors).all(axis=(1, 2)) & np.isfinite(values).all(axis=(1, 2))
    values, errors = values[finite], errors[finite]
    for axis in (2, 1):
        sizes = errors.max(axis=axis, keepdims=True)
        values, errors = (x / np.where(sizes > 0, sizes, 1.0) for x in (values, errors))
    result = np.full(np.shape(finite), np.nan)
    result[finite] = np.linalg.svd(values, compute_uv=False)[:, rank - 1]
    return result


def zero_dynamics(scaled: System, zero: complex, rank: int) -> tuple[Array, Array, Array]:
    """Real X, U and Z with A X + B U = X Z and C X + D U = 0, for a zero and its conjugate.

    `rank` is the normal rank.
    """
    A, B, C, D, _ = scaled
    shift = zero if zero.imag else zero.real
    right = np.linalg.svd(np.block([[A - shift * np.eye(len(A)), B], [C, D]]))[2]
    # Below full column rank the other null vectors exist at every point; a sum is none of them.
    vector = right[len(A) + rank - 1 :].sum(axis=0).conj()
    Z = real_form(zero)
    X, U = np.split(np.column_stack([vector.real, vector.imag])[:, : len(Z)], [len(A)])
    return X, U, Z


def real_form(value: complex) -> Array:
    """A real matrix whose eigenvalues are `value` and, if that is not real, its conjugate."""
    size = 2 if value.imag else 1
    return np.array([[value.real, value.imag], [-value.imag, value.real]])[:size, :size]
