"""The reduction of implicit equations with noise to an ordinary system with the same solutions.

A combination of the equations that holds neither x' nor y constrains x. Solving it for some of
the states, and putting those into the other equations, leaves fewer states and perhaps new
constraints. The number of such stages is the index. Singular values decide the ranks, and
pivoting picks the states, so those that remain are the user's own and so are the equations.

The stochastic shuffle of Nikoukhah, Campbell and Delebecque (1998) instead moves a constraint one
sample on, after subtracting from the other equations the noise that it shares with them. That
divides by the noise of the constraint, however small. Here that noise joins the state.

Any pencil will do, with white noise in discrete time. `decomposition` serves regular pencils
without noise, in either timebase.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._errors import NoSolutionError
from .._linalg.arrays import Array, largest
from .._linalg.cancellation import (
    combine,
    kernel_of,
    pivot_columns,
    right_inverse,
    solve_cleanly,
    split_rows,
    substitute,
    swept,
)
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import FAST_MODE
from .equations import (
    ALGEBRAIC_PREFERENCE,
    Equations,
    advanced,
    by_sample,
    lengthened,
    trimmed,
    widened,
)
from .system import System


class IllPosedError(NoSolutionError):
    """The equations constrain the noise or the known inputs, which are free by definition."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "The problem is not well-posed: its equations contradict each other unless the "
            "noise or the known inputs take special values, because [zE - F, G] (for a "
            "descriptor system, zE - A) has dependent rows for every z. Remove the surplus "
            "equation, or make it a sensor."
        )


@dataclass(frozen=True)
class Realization:
    """s[k+1] = A s + B w + Bu U + Bd d, y = C s + D w + Du U + Dd d, x = Cx s + Ux U.

    U is [u[k]; u[k+1]; ...], w is white with unit variance and d is arbitrary. The state s
    holds noise, too: ``Ce s + Ue U`` has unit variance, and is independent of w from now on.
    While that noise is zero, s is ``origin @ x``. The reduction took so many `stages`, and left an
    E with the reciprocal condition `weakest`.
    """

    noise: System
    Bu: Array
    Du: Array
    Bd: Array
    Dd: Array
    Cx: Array
    Ux: Array
    Ce: Array
    Ue: Array
    origin: Array
    inputs: int
    stages: int
    weakest: float


def realize_equations(equations: Equations, decisions: RankDecisions) -> Realization:
    """The ordinary system with the solutions of these scaled equations."""
    if equations.H.size and len(split_static(equations.E, equations.G, decisions)[1]):
        check_well_posed(equations, decisions)
    n, tol = equations.E.shape[1], decisions.tol
    left, weakest = _fast_modes_apart(_eliminate_constraints(equations, decisions), tol)
    E, F, G, H, L, inputs = left.equations
    order, leading = E.shape[1], np.concatenate([E, -G], axis=1)
    free = kernel_of(leading, tol)
    inverse = right_inverse(leading, free, tol)
    (A, C), (B, D), (Bu, Du) = (np.split(combine(inverse, M, tol), [order]) for M in (F, -H, L))
    Bd, Dd = np.split(free.T, [order])
    (Cx, Ce), (Ux, Ue) = np.split(left.readout, [n]), np.split(left.offset, [n])
    return Realization(
        *(System(A, B, C, D, True), Bu, Du, Bd, Dd, Cx, Ux, Ce, Ue),
        *(left.selection, inputs, left.stages, weakest),
    )


def check_well_posed(equations: Equations, decisions: RankDecisions) -> None:
    """Raise `IllPosedError` unless the equations can be met for all noise and known inputs."""
    E, F, G, H, L, inputs = equations
    samples = by_sample(L, inputs)
    noise = np.zeros((len(samples), *H.shape))
    noise[0] = H
    given = np.hstack(list(np.concatenate([samples, noise], axis=2)))
    _eliminate_constraints(Equations(E, F, G, H[:, :0], given, inputs + H.shape[1]), decisions)


def without_lookahead(
    A: Array, B: Array, C: Array, D: Array, inputs: int, tol: float = 0.0
) -> tuple[Array, Array]:
    """B and D of the same system, in a state whose update needs no future sample of the input.

    The given B and D multiply [u[k]; u[k+1]; ...]. So does the new D; the new B takes u[k].
    """
    *earlier, carried = by_sample(B, inputs)
    feedthrough = by_sample(D, inputs).copy()
    for sample in reversed(range(len(earlier))):
        feedthrough[sample] = combine(C, carried, tol, plus=feedthrough[sample])
        carried = combine(A, carried, tol, plus=earlier[sample])
    return carried, np.hstack(list(feedthrough))


def needed_samples(A: Array, B: Array, C: Array, D: Array, inputs: int, tol: float) -> Array:
    """Which of u[k], u[k+1], ... reach the outputs at once, as (samples, inputs)."""
    direct = by_sample(without_lookahead(A, B, C, D, inputs)[1], inputs)
    terms = without_lookahead(np.abs(A), np.abs(B), np.abs(C), np.abs(D), inputs)[1]
    sizes = by_sample(terms, inputs).max(axis=(0, 1), initial=1.0)
    return np.abs(direct).max(axis=1, initial=0.0) > tol * sizes


def split_static(E: Array, G: Array, decisions: RankDecisions) -> tuple[Array, Array]:
    """Combinations of the equations that hold x[k+1] or y[k], and of those that hold neither."""
    return split_rows(np.concatenate([E, G], axis=1), decisions)


class _Unconstrained(NamedTuple):
    """Equations for s in which [E G] has full row rank, and the maps between s and x.

    ``readout s + offset U`` is x, and below it the noise that joined the state. While that noise
    is zero, s is ``selection @ x``.
    """

    equations: Equations
    readout: Array
    offset: Array
    selection: Array
    stages: int


def _eliminate_constraints(equations: Equations, decisions: RankDecisions) -> _Unconstrained:
    n, tol = equations.E.shape[1], decisions.tol
    left = _Unconstrained(equations, np.eye(n), np.zeros((n, equations.L.shape[1])), np.eye(n), 0)
    # A stage removes a state or an infinite eigenvalue, or else the problem is not well-posed.
    while left.stages < 2 * n + 2:
        E, F, G, H, L, inputs = left.equations
        static = split_static(E, G, decisions)[1]
        if not len(static):
            return left
        F2, H2, L2 = (combine(static, M, tol) for M in (F, H, L))
        binding, void = split_rows(F2, decisions)
        if _exceeds(void @ H2, H, tol) or _exceeds(void @ L2, L, tol):
            break
        rest = pivot_columns(static)[1]
        remaining = Equations(E[rest], F[rest], G[rest], H[rest], L[rest], inputs)
        left = left._replace(equations=remaining)
        if not len(binding):
            return left
        F2, H2, L2 = (combine(binding, M, tol) for M in (F2, H2, L2))
        left = _substituted(left, F2, H2, L2, decisions)
    raise IllPosedError


def _substituted(
    left: _Unconstrained, F2: Array, H2: Array, L2: Array, decisions: RankDecisions
) -> _Unconstrained:
    """`left` without the states that the constraint L2 U = -F2 s + H2 w is solved for."""
    (E, F, G, H, L, inputs), tol = left.equations, decisions.tol
    # The noise e = held w of the constraint joins the state. The next e is fresh noise, and so
    # takes the place of the present one in w.
    held, passing = split_rows(H2.T, decisions, largest(H2))
    extra = len(held)
    E = block_diag(E, np.eye(extra))
    F = lengthened(np.hstack([F, -substitute(H, held.T, tol)]), extra)
    H = block_diag(substitute(H, passing.T, tol), -np.eye(extra))
    readout, offset = block_diag(left.readout, np.eye(extra)), lengthened(left.offset, extra)

    # [s; e] = basis (its kept part) + particular U.
    constraint = np.hstack([-F2, substitute(H2, held.T, tol)])
    solved, kept = pivot_columns(constraint * np.where(E.any(axis=0), 1, ALGEBRAIC_PREFERENCE))
    both = np.hstack([np.eye(E.shape[1])[:, kept], np.zeros((E.shape[1], L2.shape[1]))])
    both[solved] = solve_cleanly(constraint[:, solved], np.hstack([-constraint[:, kept], L2]), tol)
    basis, particular = np.split(both, [len(kept)], axis=1)

    columns = particular.shape[1] + inputs
    now, later = widened(particular, columns), advanced(particular, inputs)
    L = widened(lengthened(L, extra), columns)
    L = combine(-E, later, tol, plus=combine(F, now, tol, plus=L))
    L, offset = trimmed(inputs, L, combine(readout, now, tol, plus=widened(offset, columns)))
    E, F, readout = (substitute(M, basis, tol) for M in (E, F, readout))
    equations = Equations(E, F, lengthened(G, extra), H, L, inputs)
    selection = lengthened(left.selection, extra)[kept]
    return _Unconstrained(equations, readout, offset, selection, left.stages + 1)


def _fast_modes_apart(left: _Unconstrained, tol: float) -> tuple[_Unconstrained, float]:
    """The same equations, in which each direction that E nearly annuls is a state of its own.

    Solving for the next state makes those directions huge. Spread over all states they would
    swamp the rest, whereas a huge state is only a matter of units. The last result is how nearly.
    """
    E, F, G, H, L, inputs = left.equations
    measured, unmeasured = split_rows(G, RankDecisions(tol))
    U, strengths, V = np.linalg.svd(combine(unmeasured, E, tol), full_matrices=False)
    weak = strengths < FAST_MODE * largest(strengths)
    if not weak.any():
        return left, 1.0
    U, V = swept(U.T[weak], tol), swept(V[weak], tol)
    rows = np.vstack([combine(np.vstack([kernel_of(U, tol), U]), unmeasured, tol), measured])
    basis = np.vstack([kernel_of(V, tol), V]).T
    E, F, G, H, L = (combine(rows, M, tol) for M in (E, F, G, H, L))
    E, F, readout = (substitute(M, basis, tol) for M in (E, F, left.readout))
    rotated = Equations(E, F, G, H, L, inputs), readout, left.offset, basis.T @ left.selection
    return _Unconstrained(*rotated, left.stages), float(strengths[-1] / strengths[0])


def _exceeds(remainder: Array, original: Array, tol: float) -> bool:
    """Whether any column of `remainder` is more than rounding of that column of `original`."""
    return bool((np.abs(remainder) > tol * np.linalg.norm(original, axis=0)).any())
