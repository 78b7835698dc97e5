"""Inner-outer factorization for any shape and rank, and for poles and zeros anywhere.

Everything here is in filter form, G = outer * inner. The outer factor (A, K, C, root) is the
innovations model of G, and the inner one (a, b, c, d) is the error of its Kalman filter. With the
solution P = F F' of the Riccati equation::

    [A F  B]   [F  K   ] [a  b]
    [C F  D] = [0  root] [c  d]
"""

from typing import Any, NamedTuple, TypeAlias

import control as ct
import numpy as np
import scipy.linalg

from .._errors import warn
from .._linalg.arrays import EPS, Array, instability, largest
from .._linalg.eigen import STABLE, UNSTABLE, clustered_schur
from .._linalg.lyapunov import ClosedLoop
from .._linalg.square_root import propagate
from .._linalg.tolerances import ROUNDING
from .._models.checks import tolerance
from .._models.descriptor import DescriptorSystem, from_parts
from .._models.systems import numbered, statespace
from .._riccati import lifting
from .._riccati.diagnosis import Terms
from .._riccati.solve import Solution, explained_failures, solve_quietly
from .._systems.minimal import minimal
from .._systems.response import Fractions, Response
from .._systems.system import System
from .._systems.zeros import kronecker_structure
from .allpass import (
    divided_by,
    normalizing_rotation,
    observed_part,
    rotated,
    series,
    split_unstable_zero,
    truncated,
    with_poles,
)
from .phase import gathered_zeros, misplaced_zeros, side_doubts
from .poles import Numerator, read_rational, without_hidden_instability
from .roots import find_roots
from .verify import check_product

# An inner factor has norm 1. It loses the states whose Hankel singular values are below tol times
# this, which allows for the error in the Riccati equation's solution.
INNER_TRUNCATION = 100

Outer: TypeAlias = ct.StateSpace | DescriptorSystem


def outer_inner(sys: Any, *, tol: float | None = None) -> tuple[Outer, ct.StateSpace]:
    """Factor a system as ``sys = outer * inner``, with ``inner inner~ = I``.

    `outer` has the spectrum of `sys`, full column rank r and no unstable zero, so it is the
    innovations model of the output. `inner` maps the noise to the innovations.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        Of any shape and normal rank r. Its poles and zeros may lie anywhere, on the stability
        boundary and at infinity too.
    tol : float, optional
        Relative tolerance of the rank decisions. The default is 1e-11.

    Returns
    -------
    outer : StateSpace, or DescriptorSystem if `sys` is improper
        With r inputs, and the A and C of `sys`. It keeps the poles, stable or not, and the zeros
        on the boundary, which in continuous time include those at infinity.
    inner : StateSpace
        Stable and minimal, with r outputs. It takes the unstable zeros, and in discrete time
        the delays.

    Raises
    ------
    NoSolutionError
        If the pencil of a descriptor system is singular, or double precision does not suffice.

    Warns
    -----
    AccuracyWarning
        If the factors miss one of their identities by more than 1e-8 of its peak, or by 1e-4 of
        its local value; or if rounding leaves a rank or the side of a zero open.

    See Also
    --------
    inner_outer, spectral_factor

    Notes
    -----
    The outer factor comes from the stabilizing solution of the singular filter Riccati
    equation. See Gu, Cao and Badr, section 4, and for poles anywhere Oara and Varga (2000).

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> outer, inner = cs.outer_inner(ct.tf([1, -1], [1, 5, 6]))
    >>> print(outer.zeros().real.round(6), inner.zeros().real.round(6))
    [-1.] [1.]
    """
    outer, improper, inner, states = _factorize(sys, tolerance(tol), "filter")
    between = numbered("e", len(inner.D))
    return (
        _outer_system(outer, improper, sys.dt, states, inputs=between, outputs=sys.output_labels),
        statespace(inner, sys.dt, inputs=sys.input_labels, outputs=between),
    )


def inner_outer(sys: Any, *, tol: float | None = None) -> tuple[ct.StateSpace, Outer]:
    """Factor a system as ``sys = inner * outer``, with ``inner~ inner = I``.

    `inner` keeps the energy of every signal. `outer` has full row rank r and no unstable zero.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        Of any shape and normal rank r. Its poles and zeros may lie anywhere, on the stability
        boundary and at infinity too.
    tol : float, optional
        Relative tolerance of the rank decisions. The default is 1e-11.

    Returns
    -------
    inner : StateSpace
        Stable and minimal, with r inputs. It takes the unstable zeros, and in discrete time
        the delays.
    outer : StateSpace, or DescriptorSystem if `sys` is improper
        With r outputs, and the A and B of `sys`. It keeps the poles, stable or not, and the zeros
        on the boundary, which in continuous time include those at infinity.

    Raises
    ------
    NoSolutionError
        If the pencil of a descriptor system is singular, or double precision does not suffice.

    Warns
    -----
    AccuracyWarning
        If the factors miss one of their identities by more than 1e-8 of its peak, or by 1e-4 of
        its local value; or if rounding leaves a rank or the side of a zero open.

    See Also
    --------
    outer_inner, spectral_factor

    Notes
    -----
    This is `outer_inner` transposed. See Gu, Cao and Badr, section 3.

    Examples
    --------
    A delay and a zero at 2 both go to the inner factor:

    >>> import control as ct
    >>> import control_singular as cs
    >>> inner, outer = cs.inner_outer(ct.tf([1, -2], [1, -0.5, 0.06], True))
    >>> print(inner.nstates, outer.D.round(6))
    2 [[2.]]
    """
    outer, improper, inner, states = _factorize(sys, tolerance(tol), "control")
    between = numbered("e", len(inner.D))
    return (
        statespace(inner.T, sys.dt, inputs=between, outputs=sys.output_labels),
        _outer_system(
            outer.T, improper.mT, sys.dt, states, inputs=sys.input_labels, outputs=between
        ),
    )


def outer_factor(
    system: System, tol: float, given: Fractions | None = None
) -> tuple[System, list[str]]:
    """The outer left factor of a detectable system, with the same A and C, in normal form.

    If `system` realizes a transfer function, pass its coefficients as `given`. The doubts about
    the factor's rank and phase come with it. Its spectrum is for the caller to check.
    """
    outer, _, doubts = _proper_factors(system, tol, "filter", given)
    return outer, doubts


def minimal_outer_factor(
    system: System, tol: float, given: Fractions | None = None
) -> tuple[System, list[str]]:
    """`outer_factor` without its hidden modes, among them the poles of an all-pass part."""
    outer, doubts = outer_factor(system, tol, given)
    return minimal(outer, tol, like=system), doubts


class _Factors(NamedTuple):
    """The proper and the `improper` part of the outer factor, and the names of its states."""

    outer: System
    improper: Array
    inner: System
    states: list[str] | None


def _factorize(sys: Any, tol: float, form: str) -> _Factors:
    """The checked factors of `sys`, or for the "control" form of its transpose."""
    given, dual = read_rational(sys, tol), form == "control"
    proper = without_hidden_instability(given.proper, tol)
    numerator = Numerator(
        *((proper.T, given.improper.mT) if dual else (proper, given.improper)), tol
    )
    outer, inner, doubts = _proper_factors(numerator.system, tol, form, given.response)
    factors = _Factors(
        *numerator.divided(outer), inner, given.states if proper is given.proper else None
    )
    response = given.response or given.proper
    for message in check_product(*factors[:3], response, transposed=dual, dt=sys.dt) + doubts:
        warn(message)
    return factors


def _outer_system(
    proper: System, improper: Array, dt: Any, states: list[str] | None, **names: Any
) -> Outer:
    if len(improper):
        return from_parts(proper, improper, dt, **names)
    return statespace(proper, dt, states=states, **names)


def _proper_factors(
    system: System, tol: float, form: str, given: Response | None
) -> tuple[System, System, list[str]]:
    """The outer and the inner factor of a detectable system, in normal form, and the doubts."""
    # Both forms, and zero_structure, must see the same zeros, so those of the system as given.
    zeros = _unstable_zeros(system.T if form == "control" else system, given, tol)
    if zeros is None:
        outer, inner, doubts = _by_riccati(system, tol, form)
    else:
        inner = with_poles(_mirror_images(zeros, system.discrete), system.discrete)
        outer = divided_by(system, inner)
        doubts = [] if _is_filter(system, given) else side_doubts(system, 1, zeros)
    if not inner.order and len(inner.D) == inner.D.shape[1]:
        # A system that is outer already keeps its very entries.
        outer, inner = system, inner.replace(D=np.eye(len(inner.D)))
    outer = outer.replace(A=system.A.copy(), C=system.C.copy())
    rotation = normalizing_rotation(outer)
    return rotated(outer, rotation), rotated(inner.T, rotation).T, doubts


def _unstable_zeros(system: System, given: Response | None, tol: float) -> Array | None:
    """The unstable zeros and the delays of a scalar filter with zeros on the boundary, else None.

    Rounding scatters a multiple zero, and a Riccati equation would mirror a part of the ring.
    Coefficients show the multiplicity more sharply than their realization does.
    """
    if system.D.shape != (1, 1):
        return None
    if isinstance(given, Fractions) and _is_filter(system, given):
        ((numerator, denominator),) = given.entries
        roots = find_roots(numerator, system.discrete, tol)
        if not len(roots.boundary) or not roots.uncertainty < np.inf:
            return None
        zeros, delays = roots.others, len(denominator) - len(numerator)
    else:
        found = kronecker_structure(system, tol)
        zeros, delays = gathered_zeros(system, 1, found.zeros), sum(found.infinite_orders)
        if found.doubts or not found.rank or np.array_equal(zeros, found.zeros):
            return None
    zeros = zeros[instability(zeros, system.discrete) > tol * np.abs(zeros)]
    if len(zeros):  # they are conjugate only to within their errors
        zeros = (zeros + zeros[np.abs(zeros[:, None] - zeros.conj()).argmin(axis=1)].conj()) / 2
    return np.r_[zeros, np.full(delays * system.discrete, np.inf)]


def _is_filter(system: System, given: Response | None) -> bool:
    """Whether `given` holds the coefficients of the scalar `system`, with nothing cancelled."""
    if not isinstance(given, Fractions) or len(given.entries) > 1:
        return False
    ((numerator, denominator),) = given.entries
    return bool(numerator.any()) and len(numerator) <= len(denominator) == system.order + 1


def _mirror_images(points: Array, discrete: bool) -> Array:
    """From the zeros of an all-pass system to its poles, or back."""
    with np.errstate(all="ignore"):
        return np.where(points == 0, np.inf, 1 / points) if discrete else -points


def _by_riccati(system: System, tol: float, form: str) -> tuple[System, System, list[str]]:
    """`_proper_factors`, up to a rotation."""
    terms = Terms(form, numbered("x", system.order))
    solution = solve_quietly(system, terms, tol, None)
    with explained_failures(system, terms, tol):
        outer, inner = (_discrete_factors if system.discrete else _continuous_factors)(
            solution, tol
        )
    # Rounding along a long staircase can hide a zero of a tall system from the solver.
    for _ in range(system.order):
        zeros = misplaced_zeros(outer, "minimum")
        if not len(zeros) or np.isinf(zeros[0]):
            break
        outer, section = split_unstable_zero(outer, complex(zeros[0]))
        inner = series(section, inner)

    states, outputs, rate = solution.units
    inner = inner.replace(A=rate * inner.A, B=rate * inner.B)
    if len(inner.D) == inner.D.shape[1]:
        taken = _mirror_images(np.linalg.eigvals(inner.A), system.discrete)
    else:
        taken = rate * solution.core.zeros.values[solution.core.zeros.sides == UNSTABLE]
    doubts = [*side_doubts(system, solution.rank, taken), *solution.report.warnings]
    # An output that is always zero stays exactly so.
    alive = np.hstack([system.D, system.C * system.B.any()]).any(axis=1)
    B, D = rate * states[:, None] * outer.B, (alive * outputs)[:, None] * outer.D
    return system.replace(B=B, D=D), inner, doubts


def _error_system(solution: Solution) -> tuple[System, int]:
    """The closed loop of the regular equation, and a bound on its degree.

    Stable zeros that stayed in the equation are poles of that loop, but no noise reaches them.
    """
    (A, B, C, D, discrete), L = solution.core.reduced, solution.core.regular.L
    zeros = solution.core.zeros
    stayed = np.count_nonzero(zeros.sides == STABLE) if not len(zeros.removed) else 0
    return System(A - L @ C, B - L @ D, C, D, discrete), len(A) - int(stayed)


def _continuous_factors(solution: Solution, tol: float) -> tuple[System, System]:
    """Deflation only differentiates outputs, so the core has the inner factor of the whole."""
    (A, B, C, D, _), degree = _error_system(solution)
    root = solution.core.continuous_solution()[2]
    inner = System(A, B, np.linalg.solve(root, C), np.linalg.solve(root, D), False)
    return solution.scaled_outer, truncated(inner, _negligible(tol), degree)


def _discrete_factors(solution: Solution, tol: float) -> tuple[System, System]:
    """The inner factor is the orthogonal matrix in the identity at the top of this module.

    Nothing is divided by `root`, which for a plant sampled fast is nearly singular.
    """
    (A, B, C, D, _), rank = solution.scaled, solution.rank
    delays = sum(max(0, rank - len(stage.kept)) for stage in solution.staircase.stages)
    # A square root of P would have only half the digits in its small directions.
    errors, degree = _error_system(solution)
    F = solution.whole_factor(
        ClosedLoop(errors.A, True).factor(errors.B) if degree else errors.B[:, :0]
    )
    _, sizes, directions = np.linalg.svd(F, full_matrices=False)
    k = min(degree + delays, int((sizes > EPS * largest(F, B, D)).sum()))
    F = F @ directions[:k].T
    outer = lifting.outer_factor(solution.scaled, F, rank)
    before = np.vstack([propagate(A, B, F), propagate(C, D, F)])
    after = np.block([[F, outer.B], [np.zeros((len(C), k)), outer.D]])
    U = _orthogonal_quotient(before, after)
    inner = System(U[:k, :k], U[:k, k:], U[k:, :k], U[k:, k:], True)
    # A column of F that is mere rounding gives a state with no coupling, and a pole on the circle.
    spectrum = clustered_schur(inner.A, True, ROUNDING)
    if not spectrum.is_stable:
        stable = spectrum.sides == STABLE
        inner = inner.project(spectrum.basis(stable)[:, : np.count_nonzero(stable)])
    return outer, observed_part(inner, _negligible(tol))


def _orthogonal_quotient(product: Array, factor: Array) -> Array:
    """U with orthonormal rows and `product` = `factor` U, for two factors of one covariance.

    Both have the same pivoted triangular factor. A polar decomposition would lose half the digits.
    """
    size = factor.shape[1]
    if not size:
        return product[:0]
    left, first, pivots = scipy.linalg.qr(factor.T, pivoting=True)
    right, second = np.linalg.qr(product[pivots[:size]].T)
    return left @ (right * np.where(first.diagonal() * second.diagonal() < 0, -1, 1)).T


def _negligible(tol: float) -> float:
    return min(INNER_TRUNCATION * tol, 0.1)
