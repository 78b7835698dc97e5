"""The one reduction of implicit equations to an ordinary system with the same solutions.

A combination of the equations that holds neither x' nor y constrains x. Solving it for some of
the states, and putting those into the other equations, leaves fewer states and perhaps new
constraints. The number of such stages is the index. Singular values decide the ranks, and
pivoting picks the states, so those that remain are the user's own and so are the equations.

The stochastic shuffle of Nikoukhah, Campbell and Delebecque (1998) instead moves a constraint one
sample on, after subtracting from the other equations the noise that it shares with them. That
divides by the noise of the constraint, however small. Here that noise joins the state.

`decompose` serves regular pencils in either timebase. `realize_equations` serves any pencil, with
white noise in discrete time. Both end with the equations that `_eliminate_constraints` leaves.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.linalg import block_diag

from .._errors import NoSolutionError, counted, format_names, suffixed
from .._linalg.arrays import EPS, Array, largest, power_of_two
from .._linalg.cancellation import (
    combine,
    kernel_of,
    multiply_cleanly,
    pivot_columns,
    right_inverse,
    solve_cleanly,
    split_rows,
    substitute,
    swept,
)
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import ALWAYS_CHECKED_ORDER, BENIGN_GROWTH, FAST_MODE, ROUNDING
from .equations import (
    Equations,
    advanced,
    by_sample,
    lengthened,
    peaks,
    scaled_pencil,
    trimmed,
    widened,
)
from .pencil import (
    FAINT_RESPONSE,
    RESPONSE_AGREEMENT,
    exact_integrators,
    is_singular_pencil,
    points_near,
)
from .response import probe_points
from .system import System

# A rank decision is close if it would change when `tol` moved by less than this factor.
CLOSE_DESCRIPTOR_RANK = 30
# A constraint is solved for a state that has no derivative in the equations, unless another's
# coefficient is this many times larger. The states that are left are then the physical ones.
ALGEBRAIC_PREFERENCE = 2.0**10


class SingularPencilError(NoSolutionError, ValueError):
    """The pencil is not square, or its determinant vanishes everywhere."""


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
class Decomposition:
    """A regular system E x' = A x + B u, y = C x + D u as a dynamic and a polynomial part.

    With u(j) the derivative of order j, or the value j samples ahead::

        s' = dynamic.A s + dynamic.B u
        y  = dynamic.C s + dynamic.D u + sum of improper[j - 1] u(j), from j = 1
        x  = basis s + sum of polynomial[j] u(j), from j = 0
        s  = coordinates x

    ``basis[kept]`` is the identity, so s is ``x[kept]`` less what follows u at once.
    `coordinates` annuls `polynomial`. Neither stack has trailing zeros, but for ``polynomial[0]``.
    `doubts` are for the public function to warn of.
    """

    dynamic: System
    improper: Array
    basis: Array
    polynomial: Array
    coordinates: Array
    kept: Array
    index: int
    doubts: list[str]

    def labels(self, states: list[str]) -> list[str]:
        """Names of s: those of the `states` that it equals, else with the suffix ``_dynamic``."""
        moved = self.following(slice(None), 0)
        return [suffixed(states[i], "_dynamic") if i in moved else states[i] for i in self.kept]

    def following(self, inputs: Array | slice, order: int) -> Array:
        """Which states hold a u(j) of these `inputs` with j >= `order`."""
        return np.flatnonzero(self.polynomial[order:, :, inputs].any(axis=(0, 2)))

    def require_proper(self, outputs: list[str], inputs: list[str]) -> None:
        """Refuse a transfer matrix that grows without bound, and name its signals."""
        if len(self.improper):
            _, output, source = np.argwhere(self.improper)[0]
            what = "a future sample" if self.dynamic.discrete else "a derivative"
            raise ValueError(
                f"The system is improper, so it has no state-space form: {outputs[output]} depends "
                f"on {what} of {inputs[source]}"
            )

    def impulse_doubts(self, inputs: slice, states: list[str]) -> list[str]:
        """A warning that names the states in which a jump of these `inputs` is an impulse."""
        names = format_names([states[i] for i in self.following(inputs, 1)])
        message = (
            f"A derivative of the input reaches {names}, so each jump of a held input is an "
            "impulse there. The values are those just after the jump, not those for a smooth input."
        )
        return [message] if names else []

    def states_of(self, s: Array, u: Array) -> Array:
        """X over time, which is the last axis. NaN where it needs a u(j) of a u that varies."""
        x = np.tensordot(self.basis, s, 1) + np.tensordot(self.polynomial[0], u, 1)
        if self.dynamic.discrete:
            x += np.tensordot(self.polynomial[1:].sum(axis=0), u, 1)
        x[np.tensordot(self.polynomial[1:].any(axis=0), np.ptp(u, axis=-1) > 0, 1)] = np.nan
        return x

    def implicit(self, sampled: System) -> System:
        """The system in x that stands for this discrete one in s, with u held."""
        A, B, C, D, _ = sampled
        n, direct = len(self.basis), self.polynomial[0]
        # Each state has its own row. The algebraic equations give the rest of x from x[kept].
        E, F, G = np.zeros((n, n)), -np.eye(n), direct - self.basis @ direct[self.kept]
        F[:, self.kept] += self.basis
        E[self.kept], F[self.kept], G[self.kept] = self.coordinates, A @ self.coordinates, B
        return System(F, G, C @ self.coordinates, D, True, E)


def decompose(system: System, tol: float) -> Decomposition:
    """Split a system that has an E. A singular pencil is an error."""
    C, D, discrete = system.C, system.D, system.discrete
    n, m, decisions = system.order, D.shape[1], RankDecisions(tol)
    scaled, scales = scaled_pencil(system.leading, system)
    # The response to E, taken as further inputs, is the map from x to s.
    scaled = scaled._replace(L=np.hstack([scaled.L, scaled.E]), inputs=m + n)
    left = _regular_part(scaled, decisions)
    rows = power_of_two(peaks(left.equations.E))[:, None]
    leading, F, L = left.equations.E / rows, left.equations.F / rows, left.equations.L / rows
    dynamics, driven = np.split(solve_cleanly(leading, np.hstack([F, L]), tol), [len(F)], axis=1)
    driven, direct = without_lookahead(dynamics, driven, left.readout, left.offset, m + n, tol)
    doubts = rank_doubts(decisions)
    if n <= ALWAYS_CHECKED_ORDER or _condition(leading) * largest(left.readout) > BENIGN_GROWTH:
        doubts += _response_doubts(scaled, System(dynamics, driven, left.readout, direct, discrete))
    polynomial = by_sample(direct, m + n)[:, :, :m]

    # Back to the user's units, in which s has those of x[kept].
    kept = left.selection.argmax(axis=1) if n else np.zeros(0, int)
    x, s, C = scales.states[:, None], scales.states[kept], C * scales.states
    per_input = 1 / scales.inputs / scales.rate ** np.arange(len(polynomial))[:, None, None]
    direct = np.vstack([polynomial[0] * per_input[0], np.eye(m)])
    feedthrough = multiply_cleanly(np.hstack([C, D]), direct, tol)
    improper = np.array([combine(C, term, tol) for term in polynomial]) * per_input
    speed = scales.rate * s[:, None]
    return Decomposition(
        dynamic=System(
            speed * dynamics / s,
            speed * driven[:, :m] / scales.inputs,
            substitute(C, left.readout, tol) / s,
            feedthrough,
            discrete,
        ),
        improper=_without_trailing_zeros(improper)[1:],
        basis=x * left.readout / s,
        polynomial=_without_trailing_zeros(x * polynomial * per_input),
        coordinates=s[:, None] * driven[:, m:] / scales.states,
        kept=kept,
        index=left.stages,
        doubts=doubts,
    )


def pencil_index(E: Array, system: System, decisions: RankDecisions) -> int:
    """The index alone. A singular pencil is an error."""
    scaled = scaled_pencil(E, system)[0]
    return _regular_part(scaled._replace(L=scaled.L[:, :0], inputs=0), decisions).stages


def require_square(E: Array) -> None:
    """Refuse a pencil with more or fewer equations than states."""
    rows, n = E.shape
    if rows != n:
        raise SingularPencilError(
            f"The pencil zE - A is singular: it has {counted(rows, 'equation')} for "
            f"{counted(n, 'state')}. Only a square one has poles and a transfer matrix."
        )


def rank_doubts(decisions: RankDecisions) -> list[str]:
    """A warning, if a slightly different tolerance would have found another structure."""
    if decisions.gap >= CLOSE_DESCRIPTOR_RANK:
        return []
    return [
        "It was a close call which equations are algebraic, or which inputs the sensors see: the "
        f"answer changes if tol={decisions.tol:.1e} moves by a factor of {decisions.gap:.2g}. "
        "Make the small entries of the model exactly zero, or pass another tol and compare."
    ]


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


def _regular_part(equations: Equations, decisions: RankDecisions) -> _Unconstrained:
    """`_eliminate_constraints`, for a pencil that must be regular."""
    require_square(equations.E)
    with suppress(IllPosedError):
        left = _eliminate_constraints(equations, decisions)
        if len(left.equations.E) == len(left.selection):
            return left
    if not is_singular_pencil(equations.E, equations.F):
        raise SingularPencilError(
            f"The pencil zE - A is singular to within tol={decisions.tol:.0e}, though not exactly. "
            "If its smallest entries are meant as they are, pass a smaller tol, or choose the "
            "states so that E is diagonal."
        )
    raise SingularPencilError(
        "The pencil zE - A is singular: its determinant is zero for every z, so the equations do "
        "not determine the state. An equation may repeat the others, or a node lack a ground."
    )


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


def _condition(matrix: Array) -> float:
    """The condition number of a matrix whose rows are scaled, once its columns are too."""
    return np.linalg.cond(matrix / peaks(matrix.T)) if matrix.size else 1.0


def _response_doubts(scaled: Equations, found: System) -> list[str]:
    """A warning, if x as `found` is not that of the equations, on the time scale of each pole.

    The D of `found` holds the polynomial part.
    """
    E, F, _, _, L, inputs = scaled
    polynomial, misfit = by_sample(found.D, inputs), 0.0
    poles = np.linalg.eigvals(found.A)
    points = probe_points(poles, found.discrete)
    if not found.discrete and (abs(poles) <= ROUNDING * largest(poles)).any():
        # So slow a pole is an integrator that rounding has moved, or else the likeliest to be off.
        points = points_near(exact_integrators(poles, E, F, False), False)
    for z in points:
        got = found.replace(D=polyval(z, polynomial)).at(z)
        inverse = np.linalg.inv(z * E - F)
        wanted = inverse @ L
        rounding = len(E) * EPS * abs(inverse) @ ((abs(z * E) + abs(F)) @ abs(wanted))
        excess = abs(got - wanted) - peaks(rounding.T)
        sizes = abs(wanted) + FAINT_RESPONSE * peaks(wanted.T)
        misfit = max(misfit, np.max(excess[sizes > 0] / sizes[sizes > 0], initial=0.0))
    if misfit <= RESPONSE_AGREEMENT:
        return []
    return [
        f"The model is so stiff that solving for x' has changed its response by {misfit:.0e} "
        "relative to its size. If the fastest modes are negligible, make their entries of E zero "
        "or pass a larger tol. Otherwise choose the states so that E is diagonal."
    ]


def _without_trailing_zeros(terms: Array) -> Array:
    return terms[: np.flatnonzero(terms.any(axis=(1, 2))).max(initial=0) + 1]


def _exceeds(remainder: Array, original: Array, tol: float) -> bool:
    """Whether any column of `remainder` is more than rounding of that column of `original`."""
    return bool((np.abs(remainder) > tol * np.linalg.norm(original, axis=0)).any())
