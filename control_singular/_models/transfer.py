"""The one way in for a transfer function: a realization checked against its coefficients.

`control.ss` multiplies the polynomials out again from their roots, and cancels what is small in
its own scaling. That ruins long filters, slow poles and multiple zeros at the origin. Its state is
kept where it passes the check; otherwise the coefficients go into the matrices directly.
"""

from decimal import Decimal, localcontext

import control as ct
import numpy as np
import scipy.linalg

from .._linalg.arrays import Array, largest, power_of_two
from .._linalg.tolerances import COMMON_ROOT, ROUNDING
from .._systems.minimal import minimal
from .._systems.response import Fractions, SchurResponse, on_boundary, polynomial_at, probe_points
from .._systems.scaling import in_state_units
from .._systems.system import System
from .checks import check_order, real_array

# A realization is accurate if it matches the coefficients to this, relative to the local value.
REALIZATION_ERROR = 1e-10
# SciPy, which `control.ss` calls, drops leading coefficients up to this size, and warns.
SCIPY_LEADING_ZERO = 1e-14
# A denominator that is this small against its terms near the boundary leaves a companion form
# fewer than ten digits.
STEEP_DENOMINATOR = 1e-6
# Steepness is probed as if each pole had at least this damping.
LEAST_DAMPING = 0.05


def fractions_of(sys: ct.TransferFunction, name: str = "sys") -> Fractions:
    """The checked coefficients of `sys`, which may be improper."""
    numerators, denominators = np.empty((2, *sys.num_array.shape), object)
    for index in np.ndindex(numerators.shape):
        numerators[index] = real_array(sys.num_array[index], f"the numerator of {name}")
        denominators[index] = real_array(sys.den_array[index], f"the denominator of {name}")
        check_order(max(len(numerators[index]), len(denominators[index])) - 1, name)
    return Fractions(numerators, denominators, bool(sys.dt))


def realize(sys: ct.TransferFunction, name: str = "sys") -> System:
    """A realization of a proper `sys`, with the state of ``ct.ss(sys)`` where that is accurate."""
    given = fractions_of(sys, name)
    if any(len(top) > len(bottom) for top, bottom in given.entries):
        raise ValueError(f"{name} is improper, so it has no state-space realization")
    return realize_fractions(given, name)


def realize_fractions(given: Fractions, name: str = "sys") -> System:
    """`realize`, for proper fractions. The coefficients themselves need no check."""
    direct, steep = _direct_form(given, name)
    usual = None if steep else _by_python_control(given)
    if usual is not None and (exact := _in_state_of(usual, direct)) is not None:
        return exact
    check = _Check(given)
    accurate = None if usual is None else check.accept(usual)
    if accurate is None and direct.order > check.least_order:
        accurate = check.accept(minimal(direct))
    return direct if accurate is None else accurate


def split_improper(given: Fractions) -> tuple[Fractions, Array]:
    """The proper part, and the coefficients of s, s^2, ... as (degree, outputs, inputs)."""
    degree = max(len(top) - len(bottom) for top, bottom in given.entries)
    remainders, improper = (
        given.numerators.copy(),
        np.zeros((max(degree, 0), *given.numerators.shape)),
    )
    for index, bottom in np.ndenumerate(given.denominators):
        top = remainders[index]
        for power in range(len(top) - len(bottom), 0, -1):
            improper[power - 1][index] = quotient = top[0] / bottom[0]
            top = (top - quotient * np.pad(bottom, (0, power)))[1:]
        remainders[index] = np.trim_zeros(top, "f") if top.any() else np.zeros(1)
    return given._replace(numerators=remainders), improper


class _Check:
    """Whether a realization has the values and the degree of the coefficients.

    The values are compared at each pole's own time scale. They do not show a pole that was
    cancelled against a multiple zero at the origin; the degree does.
    """

    def __init__(self, given: Fractions) -> None:
        self.least_order = max(_least_degree(*entry) for entry in given.entries)
        self._points = probe_points(given.poles(), given.discrete)
        self._values, errors = given(self._points)
        # An entry that is zero has no size of its own.
        errors = np.where(errors > 0, errors, errors.max(axis=(1, 2), keepdims=True))
        self._allowed = REALIZATION_ERROR * np.abs(self._values) + 10 * ROUNDING * errors

    def accept(self, system: System) -> System | None:
        """`system` if it passes, and if possible without the entries that are mere rounding."""
        A, B, C = (M * (np.abs(M) > ROUNDING * largest(M)) for M in system.matrices[:3])
        return next(filter(self._passes, (system.replace(A=A, B=B, C=C), system)), None)

    def _passes(self, system: System) -> bool:
        if system.order < self.least_order:
            return False
        values = SchurResponse(system)(self._points)[0]
        return bool((np.abs(values - self._values) <= self._allowed).all())


def _least_degree(numerator: Array, denominator: Array) -> int:
    """The degree that is left if every root that may be common cancels."""
    if not numerator.any() or len(denominator) == 1:
        return 0

    def shared(first: Array, second: Array) -> int:
        values, sizes = polynomial_at(first, np.roots(second))
        return int(np.count_nonzero(np.abs(values) <= COMMON_ROOT * sizes))

    top, bottom = np.trim_zeros(numerator, "b"), np.trim_zeros(denominator, "b")
    at_origin = min(len(numerator) - len(top), len(denominator) - len(bottom))
    elsewhere = min(max(shared(top, bottom), shared(bottom, top)), len(top) - 1, len(bottom) - 1)
    return len(denominator) - 1 - at_origin - elsewhere


def _by_python_control(given: Fractions) -> System | None:
    """``ct.ss``, or None if it fails. The terms that it would drop with a warning go first."""
    numerators = given.numerators.copy()
    for index, top in np.ndenumerate(given.numerators):
        kept = np.abs(top / given.denominators[index][0]) > 2 * SCIPY_LEADING_ZERO
        numerators[index] = top[kept.argmax() :] if kept.any() else np.zeros(1)
    try:
        with np.errstate(all="ignore"):
            fractions = ct.tf(numerators.tolist(), given.denominators.tolist())
            sys = ct.ss(fractions)
    except (ArithmeticError, ValueError):
        return None
    n, (p, m) = sys.nstates, numerators.shape
    return System(sys.A, sys.B.reshape(n, m), sys.C.reshape(p, n), sys.D, given.discrete)


def _in_state_of(usual: System, direct: System) -> System | None:
    """`direct` in the state of `usual`, if only the units of their states differ.

    `usual` has rounding where `direct` has zeros, which scatters delays and zeros at the origin.
    """
    if not 0 < usual.order == direct.order or usual.B.shape[1] > 1:
        return None
    with np.errstate(all="ignore"):
        ours, theirs = (np.r_[system.B[0], system.A.diagonal(-1)] for system in (direct, usual))
        exact = in_state_units(direct, np.cumprod(ours / theirs))
        pairs = zip(exact.matrices[:3], usual.matrices[:3], strict=True)
        same = all(largest(new - old) <= REALIZATION_ERROR * largest(old) for new, old in pairs)
    return exact if same else None


def _direct_form(given: Fractions, name: str) -> tuple[System, bool]:
    """A realization with a block for each denominator of each column, and whether one is steep.

    Rows take the place of columns if that needs fewer states.
    """
    by_columns, by_rows = _shared_denominators(given), _shared_denominators(given.T)
    orders = [sum(len(bottom) - 1 for _, bottom in groups) for groups in (by_columns, by_rows)]
    check_order(min(orders), name)
    if orders[1] < orders[0]:
        system, steep = _direct_form(given.T, name)
        return system.T, steep
    (p, m), steep = given.numerators.shape, False
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), np.zeros((p, m))
    for (column, bottom), tops in by_columns.items():
        nodes = _nodes(np.array(bottom), given.discrete)
        block = _block(tops, np.array(bottom), nodes, given.discrete)
        steep |= bool(nodes.any())
        A, B = scipy.linalg.block_diag(A, block.A), np.vstack([B, block.B * np.eye(m)[column]])
        C, D = np.hstack([C, block.C]), D + block.D * np.eye(m)[column]
    return System(A, B, C, D, given.discrete), steep


def _shared_denominators(given: Fractions) -> dict[tuple[int, tuple[float, ...]], Array]:
    """For each column and denominator, the numerators over it, padded, with zeros for the rest."""
    groups: dict[tuple[int, tuple[float, ...]], Array] = {}
    for (row, column), top in np.ndenumerate(given.numerators):
        if top.any():
            bottom = given.denominators[row, column]
            empty = np.zeros((len(given.numerators), len(bottom)))
            groups.setdefault((column, tuple(bottom)), empty)[row, -len(top) :] = top
    return groups


def _nodes(denominator: Array, discrete: bool) -> Array:
    """The roots of a steep denominator, conjugates side by side; zeros for any other.

    Steep means that it nearly vanishes on the boundary over several poles, as a narrow filter's
    does. It is probed at the mirror image of each pole.
    """
    roots = np.roots(denominator)
    with np.errstate(all="ignore"):
        s = np.log(roots[roots != 0].astype(complex)) if discrete else roots[roots != 0]
        # An undamped pole is no sign of steepness, so the probes keep some distance from it.
        s = s[np.abs(s) > COMMON_ROOT * discrete]
        offsets = np.copysign(np.maximum(np.abs(s.real), LEAST_DAMPING * np.abs(s)), s.real)
        probes = s.imag + 1j * offsets
        values, sizes = polynomial_at(denominator, on_boundary(probes, discrete))
    steep = (np.abs(values) < STEEP_DENOMINATOR * sizes).any()
    return roots if steep else np.zeros(len(roots))


def _block(numerators: Array, denominator: Array, nodes: Array, discrete: bool) -> System:
    """A column of fractions over one denominator a, with the states p_k / a times the input.

    The p_k are the products of k factors (z - node), in real arithmetic. With all nodes at zero
    this is the companion form. With the poles as nodes it is a cascade of sections, whose first
    row corrects for the error in those poles.
    """
    n = len(nodes)
    # z p_k = p_(k+1) + centre_k p_k - coupling_k p_(k-1)
    centres, couplings = nodes.real, np.where(nodes.imag < 0, nodes.imag**2, 0.0)
    bottom, *tops = _expanded(np.vstack([denominator, numerators]), centres, couplings)
    A = np.eye(n, k=-1) + np.diag(centres[::-1]) - np.diag(couplings[:0:-1], 1)[:n, :n]
    A[:1] -= bottom[1:]
    D = np.array(tops)[:, :1]
    system = System(A, np.eye(n, 1), np.array(tops)[:, 1:] - D * bottom[1:], D, discrete)
    if nodes.any():
        speeds = power_of_two(np.abs(nodes - discrete))
        return in_state_units(system, 1 / np.cumprod(speeds[::-1]))
    if discrete or not n:
        return system
    return in_state_units(system, scipy.linalg.lapack.dgebal(A, scale=1)[3])


def _expanded(polynomials: Array, centres: Array, couplings: Array) -> Array:
    """The rows, over the first one's leading coefficient, in the basis p_n, ..., p_0 of `_block`.

    This is Horner's rule, which cancels many digits, so it runs with many more.
    """
    if not centres.any() and not couplings.any():
        return polynomials / polynomials[0, 0]
    precise = np.vectorize(Decimal, otypes=[object])
    with localcontext(prec=40 + 3 * len(centres)):
        rows, centres, couplings = map(precise, (polynomials, centres, couplings))
        total = np.zeros(rows.shape, object)
        for column in rows.T:
            before, total = total[:, :-1], np.column_stack([column, total[:, :-1]])
            total[:, :-1] += centres * before
            total[:, :-2] -= couplings[1:] * before[:, 1:]
        return np.array(total[:, ::-1] / rows[0, 0], float)
