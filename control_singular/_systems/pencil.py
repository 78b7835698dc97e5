"""The transfer matrix of a descriptor system, from its equations as they were given.

Solving for x' first would add the rounding of the fastest mode to the slowest, and a circuit can
have twenty decades between them.
"""

import numpy as np
from scipy.linalg import block_diag, eigvals

from .._linalg.arrays import Array, power_of_two
from .._linalg.cancellation import multiply_cleanly, pivot_columns, solve_cleanly, split_rows
from .._linalg.rank import RankDecisions
from .._linalg.slicot import call
from .._linalg.tolerances import DEFAULT_TOL, ROUNDING, ROUNDING_IN_DATA, SAME_MODE
from .equations import peaks, scaled_pencil
from .response import Fractions
from .system import System

# A dynamic part whose response differs by more from that of its equations comes with a warning.
RESPONSE_AGREEMENT = 1e-6
# In that comparison no entry counts as smaller than this fraction of the largest, so that the
# rounding of the largest passes.
FAINT_RESPONSE = 1e-8

_AT_A_POLE = complex(np.inf, np.nan)  # python-control's value


def values_at(system: System, points: Array) -> Array:
    """The transfer matrix of a regular system, as (outputs, inputs, points)."""
    scaled, scales = scaled_pencil(system.leading, system)
    given = scaled.E, scaled.F, scaled.L
    # In rows of their own, the algebraic equations are not swamped by zE at high frequencies.
    rows = _dependent_rows_last(scaled.E)[0]
    separated = tuple(multiply_cleanly(rows, M, ROUNDING) for M in given)
    C, values = system.C * scales.states, np.empty((*system.D.shape, len(points)), complex)
    for position, point in enumerate(points):
        if point == system.discrete:
            values[:, :, position] = _static_gain(system)
            continue
        leading, F, L = separated if abs(point) > scales.rate else given
        try:
            states = solve_cleanly(point / scales.rate * leading - F, L, DEFAULT_TOL)
        except np.linalg.LinAlgError:
            values[:, :, position] = _AT_A_POLE
        else:
            values[:, :, position] = _outputs(C, states / scales.inputs, system.D)
    return values


def invariant_zeros(system: System, tol: float) -> Array:
    """The finite points at which [[A - zE, B], [C, D]] loses rank."""
    (leading, F, _, _, L, _), scales = scaled_pencil(system.leading, system)
    outputs = np.hstack([system.C * scales.states, system.D * scales.inputs])
    F = np.vstack([np.hstack([F, L]), outputs / power_of_two(peaks(outputs))[:, None]])
    leading = block_diag(leading, np.zeros(system.D.shape))
    # As one pencil with an empty input and output, no dimension is zero.
    pencil = np.pad(F, (0, 1)), np.pad(leading, (0, 1))
    rows, columns = pencil[0].shape
    rest = np.zeros((rows, 1)), np.zeros((1, columns)), np.zeros((1, 1))
    workspace = 8 * (max(rows, columns) + 6) ** 2
    finite = call("ag08bd", rows, columns, 1, 1, *pencil, *rest, tol=tol, ldwork=workspace)[:2]
    zeros = scales.rate * eigvals(*finite) if finite[0].size else np.zeros(0, complex)
    return exact_integrators(zeros, leading, F, system.discrete) if rows == columns else zeros


def exact_integrators(eigenvalues: Array, E: Array, A: Array, discrete: bool) -> Array:
    """The `eigenvalues` of zE - A, with those that belong at s = 0 or z = 1 exactly there."""
    eigenvalues = eigenvalues.astype(complex)
    if expansion := _expansion(E, A, A[:, :0], discrete):
        eigenvalues[np.argsort(abs(eigenvalues - discrete))[: expansion[0]]] = discrete
    return eigenvalues


def is_singular_pencil(E: Array, A: Array) -> bool:
    """Whether det(zE - A) is zero for every z, but for rounding in the entries."""
    return _expansion(E, A, A[:, :0], False) is None


def points_near(roots: Array, discrete: bool) -> Array:
    """A point in the unstable region for each octave of speed that holds one of the `roots`."""
    speeds = abs(roots - discrete)
    speeds = speeds[speeds > 0] if speeds.any() else np.ones(1)
    return discrete + np.unique(power_of_two(speeds)) * (0.31 + 0.83j)


def to_fractions(system: System, poles: Array) -> tuple[Fractions, list[str]]:
    """Each entry of the transfer matrix from its zeros and `poles`, and any doubt about them."""
    (_, B, C, D), discrete = system.matrices, system.discrete
    numerators, denominators = np.empty((2, *D.shape), object)
    misfit = 0.0
    for i, j in np.ndindex(D.shape):
        entry = system.replace(B=B[:, [j]], C=C[[i]], D=D[[i]][:, [j]])
        zeros, kept = _without_common(invariant_zeros(entry, DEFAULT_TOL), poles, discrete)
        points = points_near(np.r_[zeros, poles], discrete)
        wanted = values_at(entry, points)[0, 0]
        # As logarithms, long products do not overflow.
        logs = np.log(points[:, None] - zeros).sum(1) - np.log(points[:, None] - kept).sum(1)
        peak = abs(wanted).argmax()
        if not wanted[peak]:
            numerators[i, j], denominators[i, j] = np.zeros(1), np.ones(1)
            continue
        got = wanted[peak] * np.exp(logs - logs[peak])
        sizes = abs(wanted) + FAINT_RESPONSE * abs(wanted[peak])
        misfit = max(misfit, np.max(abs(got - wanted) / sizes))
        numerators[i, j] = (wanted[peak] * np.exp(-logs[peak])).real * _polynomial(zeros)
        denominators[i, j] = _polynomial(kept)
    doubt = (
        f"The poles and zeros are so far apart that the transfer function is off by {misfit:.0e} "
        "relative to its size. For its values, call the system itself or frequency_response."
    )
    doubts = [] if misfit <= RESPONSE_AGREEMENT else [doubt]
    return Fractions(numerators, denominators, discrete), doubts


def _without_common(zeros: Array, poles: Array, discrete: bool) -> tuple[Array, Array]:
    """The zeros and the poles that do not cancel each other."""
    kept = []
    for zero in zeros:
        distances = abs(poles - zero)
        if distances.min(initial=np.inf) <= SAME_MODE * abs(zero - discrete):
            poles = np.delete(poles, distances.argmin())
        else:
            kept.append(zero)
    return np.array(kept, complex), poles


def _polynomial(roots: Array) -> Array:
    return np.atleast_1d(np.poly(roots)).real


def _static_gain(system: System) -> Array:
    """The value at s = 0 or z = 1. An integrator makes only those entries infinite that see it."""
    A, B, C, D = system.matrices
    expansion = _expansion(system.leading, A, B, system.discrete)
    if expansion is None:
        return np.full(D.shape, _AT_A_POLE)
    *growing, constant = expansion[1]
    gain = _outputs(C, constant, D).astype(complex)
    for term in growing:
        gain[multiply_cleanly(C, term, DEFAULT_TOL) != 0] = _AT_A_POLE
    return gain


def _expansion(E: Array, A: Array, B: Array, discrete: bool) -> tuple[int, list[Array]] | None:
    """The number of poles at d = 0, and the terms of x up to d^0, where d is s or z - 1.

    In (M + d E) x = B, a combination of the equations that annuls M is divided by d, until M is
    invertible (Luenberger, 1978). Each rank is that of M alone, so no time scale enters. The result
    is None for a singular pencil.
    """
    M = discrete * E - A
    M, right, count = M * (abs(M) > ROUNDING * abs(A)), [B], 0
    while count <= len(M):
        rows, units = _equilibration(M)
        combinations, rank = _dependent_rows_last(M / rows * units)
        M, E, *right = (
            multiply_cleanly(combinations / rows.T, X, DEFAULT_TOL) for X in (M, E, *right)
        )
        if rank == len(M):
            terms = [np.zeros(B.shape)]
            for given in right:
                pair = np.hstack([-E, np.eye(len(E))]), np.vstack([terms[-1], given])
                driving = multiply_cleanly(*pair, DEFAULT_TOL)
                terms.append(units[:, None] * solve_cleanly(M * units, driving, DEFAULT_TOL))
            return count, terms[1:]
        M[rank:], E[rank:], count = E[rank:], 0, count + len(M) - rank
        earlier, later = [0 * B, *right], [*right, 0 * B]
        right = [np.vstack([a[:rank], b[rank:]]) for a, b in zip(earlier, later, strict=True)]
    return None


def _equilibration(matrix: Array) -> tuple[Array, Array]:
    """Powers of two with which ``matrix / rows * columns`` has entries alike, peaking near 1."""
    none = matrix[:, :0]
    scales = scaled_pencil(0 * matrix, System(matrix, none, none.T, none[:0], True))[1]
    return scales.equations[:, None], scales.states


def _dependent_rows_last(matrix: Array) -> tuple[Array, int]:
    """Combinations that keep so many independent rows of a scaled `matrix`, and annul the rest."""
    dependent = split_rows(matrix, RankDecisions(ROUNDING_IN_DATA))[1]
    kept = pivot_columns(dependent)[1] if len(dependent) else np.arange(len(matrix))
    return np.vstack([np.eye(len(matrix))[kept], dependent]), len(kept)


def _outputs(C: Array, states: Array, D: Array) -> Array:
    """C x + D, with exact zeros where that is only rounding."""
    value = C @ states + D
    return value * (abs(value) > ROUNDING * abs(C) @ abs(states))
