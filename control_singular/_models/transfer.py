"""The one way in for a transfer function: a realization checked against its coefficients.

`control.ss` multiplies the polynomials out again from their roots, and cancels what is small in
its own scaling. That ruins long filters, slow poles and multiple zeros at the origin. Its state is
kept where it passes the check; otherwise the coefficients go into the matrices directly.
"""

from decimal import Decimal, localcontext
from itertools import product

import control as ct
import numpy as np
import scipy.linalg
from scipy.signal import lfilter

from .._errors import warn
from .._linalg.arrays import Array, instability, largest, power_of_two
from .._linalg.tolerances import COMMON_ROOT, ROUNDING
from .._systems.minimal import minimal, without_mode
from .._systems.response import Fractions, SchurResponse, on_boundary, polynomial_at, probe_points
from .._systems.scaling import in_state_units, state_units
from .._systems.system import System
from .checks import check_order, real_array

# A realization is accurate if it matches the coefficients to this, relative to the local value.
REALIZATION_ERROR = 1e-10
# Merging the poles that entries share, each with its own rounding, may change it by this much.
REDUCTION_ERROR = 1e-8
# SciPy, which `control.ss` calls, drops leading coefficients up to this size, and warns.
SCIPY_LEADING_ZERO = 1e-14
# A denominator that is this small against its terms near the boundary leaves a companion form
# fewer than ten digits.
STEEP_DENOMINATOR = 1e-6
# Steepness is probed as if each pole had at least this damping.
LEAST_DAMPING = 0.05
# A conversion from state space may leave this much, on the scale of the fastest pole, of a zero.
CONVERSION_DUST = 1e-13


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
    check = _Check(given, given.poles(), REALIZATION_ERROR)
    accurate = None if usual is None else check.accept(usual)
    # Copies of a stable pole do no harm, so they are no reason to leave the usual state.
    if accurate is not None and (instability(given.poles(), given.discrete) < -COMMON_ROOT).all():
        return accurate
    if accurate is None and direct.order > check.least_order:
        accurate = check.accept(minimal(direct))
    best = direct if accurate is None else accurate
    if given.numerators.size == 1 or best.order <= check.least_order:
        return best
    best = _with_shared_poles(given, best, name)
    swept = _without_dust(given)
    if swept is None or (smaller := _with_shared_poles(swept, best, name)) is best:
        return best
    warn(
        f"Coefficients of {name} that are as small as the rounding of its fastest pole were taken "
        "for zero, so that its entries share their integrators. If it was converted from a "
        "StateSpace, pass that instead."
    )
    return smaller


def _with_shared_poles(given: Fractions, otherwise: System, name: str) -> System:
    """The direct form, less the copies of shared poles, if that is smaller than `otherwise`.

    An unstable copy could not be stabilized. What counts as the same pole follows from the rounding
    of the coefficients, and every step is checked against them.
    """
    poles = _factored(given)
    modes = np.unique(np.concatenate(list(poles.values())))
    check = _Check(given, modes, REDUCTION_ERROR)
    system = _direct_form(given, name, poles)[0]
    system = in_state_units(system, state_units(system))
    if not check.passes(system):
        return otherwise
    sharing = np.zeros(len(modes), int)
    for polynomial in (part for entry in given.entries if entry[0].any() for part in entry):
        sharing += _vanishes(polynomial, modes, COMMON_ROOT)
    for dual, mode in product((False, True), modes[(sharing > 1) & (modes.imag >= 0)]):
        while system.order > check.least_order:
            smaller = without_mode(system.T if dual else system, mode if mode.imag else mode.real)
            if smaller is None or not check.passes(smaller := smaller.T if dual else smaller):
                break
            system = smaller
    return system if system.order < otherwise.order else otherwise


def _factored(given: Fractions) -> dict[tuple[float, ...], Array]:
    """The roots of each denominator, such that those which they share are exactly equal.

    The shortest denominators give their roots most accurately, and so come first.
    """
    known, factored = [0j, complex(given.discrete)], {}
    for bottom in sorted(dict.fromkeys(map(tuple, given.denominators.flat)), key=len):
        rest, roots = np.array(bottom), list[complex]()
        while len(rest) > 1:
            shared = _vanishes(rest, np.array(known), ROUNDING)
            root = known[shared.argmax()] if shared.any() else _slowest_root(rest, given.discrete)
            known += [] if shared.any() else [root]
            for each in [root, root.conjugate()][: min(len(rest) - 1, 2 if root.imag else 1)]:
                rest, roots = _divided(rest, each), [*roots, each]
            rest = rest.real
        factored[bottom] = np.array(roots, complex)
    return factored


def _slowest_root(polynomial: Array, discrete: bool) -> complex:
    """That root, with imag >= 0. The scattered copies of a multiple one count by their mean."""
    roots = np.roots(polynomial)
    roots = roots[np.argsort(abs(roots - roots[abs(roots - discrete).argmin()]))]
    means = np.cumsum(roots) / np.arange(1, len(roots) + 1)
    # Among evenly spaced roots, a mean may be another root by chance.
    same = _vanishes(polynomial, np.array([means, (means + roots) / 2]), ROUNDING).all(axis=0)
    mean = means[np.flatnonzero(same).max(initial=0)]
    return complex(mean.real, abs(mean.imag) * (abs(mean.imag) > ROUNDING * abs(mean)))


def _divided(polynomial: Array, root: complex) -> Array:
    """The quotient, worked out from both ends towards the largest term (Peters and Wilkinson)."""
    forward = lfilter([1], [1, -root], polynomial)[:-1]
    if not root:
        return forward
    backward = lfilter([1], [-root, 1], polynomial[::-1])[-2::-1]
    with np.errstate(divide="ignore"):
        terms = np.log(abs(polynomial)) - np.arange(len(polynomial)) * np.log(abs(root))
    split = max(1, terms.argmax())
    return np.r_[forward[:split], backward[split:]]


def _vanishes(polynomial: Array, points: Array, level: float) -> Array:
    values, sizes = polynomial_at(polynomial, points)
    return abs(values) <= level * sizes


def _without_dust(given: Fractions) -> Fractions | None:
    """The fractions with zeros for what a conversion has left as rounding, if a pole has any.

    Such rounding is relative to the fastest pole. It differs from entry to entry, and so would
    turn one integrator into many slow poles.
    """
    speed = largest(given.poles()) or 1.0

    def swept(polynomial: Array) -> Array:
        with np.errstate(all="ignore"):
            terms = abs(polynomial) / speed ** np.arange(len(polynomial))
        # A slow root makes a term smaller than the last by its own size, and dust by rounding.
        kept, last = np.ones(len(terms), bool), ROUNDING * terms.max()
        for k, term in enumerate(terms):
            kept[k] = term > last
            last = CONVERSION_DUST * term if kept[k] else last
        return np.trim_zeros(polynomial * kept, "f") if kept.any() else polynomial

    numerators, denominators = given.numerators.copy(), given.denominators.copy()
    for index in np.ndindex(numerators.shape):
        numerators[index], denominators[index] = (
            swept(numerators[index]),
            swept(denominators[index]),
        )
    same = map(np.array_equal, denominators.flat, given.denominators.flat)
    return None if all(same) else Fractions(numerators, denominators, given.discrete)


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

    def __init__(self, given: Fractions, poles: Array, error: float) -> None:
        self.least_order = max(_least_degree(*entry) for entry in given.entries)
        self._points = probe_points(poles, given.discrete)
        self._values, errors = given(self._points)
        # An entry that is zero has no size of its own.
        errors = np.where(errors > 0, errors, errors.max(axis=(1, 2), keepdims=True))
        self._allowed = error * (np.abs(self._values) + 10 * ROUNDING / REALIZATION_ERROR * errors)

    def accept(self, system: System) -> System | None:
        """`system` if it passes, and if possible without the entries that are mere rounding."""
        A, B, C = (M * (np.abs(M) > ROUNDING * largest(M)) for M in system.matrices[:3])
        return next(filter(self.passes, (system.replace(A=A, B=B, C=C), system)), None)

    def passes(self, system: System) -> bool:
        if system.order < self.least_order:
            return False
        values = SchurResponse(system)(self._points)[0]
        return bool((np.abs(values - self._values) <= self._allowed).all())


def _least_degree(numerator: Array, denominator: Array) -> int:
    """The degree that is left if every root that may be common cancels."""
    if not numerator.any() or len(denominator) == 1:
        return 0

    def shared(first: Array, second: Array) -> int:
        return int(np.count_nonzero(_vanishes(first, np.roots(second), COMMON_ROOT)))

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


def _direct_form(
    given: Fractions, name: str, poles: dict[tuple[float, ...], Array] | None = None
) -> tuple[System, bool]:
    """A realization with a block for each denominator of each column, and whether one is steep.

    Rows take the place of columns if that needs fewer states.
    """
    by_columns, by_rows = _shared_denominators(given), _shared_denominators(given.T)
    orders = [sum(len(bottom) - 1 for _, bottom in groups) for groups in (by_columns, by_rows)]
    check_order(min(orders), name)
    if orders[1] < orders[0]:
        system, steep = _direct_form(given.T, name, poles)
        return system.T, steep
    (p, m), steep = given.numerators.shape, False
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), np.zeros((p, m))
    for (column, bottom), tops in by_columns.items():
        nodes = poles[bottom] if poles else _nodes(np.array(bottom), given.discrete)
        block = _block(tops, np.array(bottom), nodes, given.discrete, exact=bool(poles))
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
        # Off to one side, since a pendulum has another pole at the mirror image itself.
        probes = s.imag + LEAST_DAMPING * np.abs(offsets) + 1j * offsets
        values, sizes = polynomial_at(denominator, on_boundary(probes, discrete))
    steep = (np.abs(values) < STEEP_DENOMINATOR * sizes).any()
    return roots if steep else np.zeros(len(roots))


def _block(
    numerators: Array, denominator: Array, nodes: Array, discrete: bool, exact: bool
) -> System:
    """A column of fractions over one denominator a, with the states p_k / a times the input.

    The p_k are the products of k factors (z - node), in real arithmetic. With all nodes at zero
    this is the companion form. With the poles as nodes it is a cascade of sections, whose first
    row corrects for the error in those poles, unless they are to count as `exact`.
    """
    n = len(nodes)
    # z p_k = p_(k+1) + centre_k p_k - coupling_k p_(k-1)
    centres, couplings = nodes.real, np.where(nodes.imag < 0, nodes.imag**2, 0.0)
    bottom, *tops = _expanded(np.vstack([denominator, numerators]), centres, couplings)
    bottom[1:] *= not exact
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
