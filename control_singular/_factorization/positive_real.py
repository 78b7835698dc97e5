"""Positive realness, and the extremal solutions of the positive-real lemma."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import NoSolutionError, format_names, format_number, participants, warn
from .._linalg.arrays import EPS, Array, instability, largest, symmetric
from .._linalg.eigen import clustered_schur
from .._linalg.square_root import square_root
from .._linalg.tolerances import ROUNDING, ROUNDING_IN_DATA
from .._models.checks import check_choice, tolerance
from .._models.plant import Plant
from .._models.systems import read_model
from .._systems.decomposition import Decomposition
from .._systems.response import SchurResponse, frequency_of, on_boundary, telling_frequencies
from .._systems.system import System
from .allpass import input_normal
from .poles import Part, reached_in, read_rational, split_poles, worst_pole
from .spectra.boundary import (
    Scaled,
    Spectrum,
    is_negative,
    refuse_negative,
    require_nonnegative,
    scale_causal,
    sum_with_conjugate,
)
from .spectra.extremal import FACTOR_UNCERTAINTY, minimal_solution
from .spectra.lemma import lemma_matrix, violation
from .spectra.parahermitian import require_square

# A pole that is slower than the fastest by more than this may be a rounded integrator.
SLOWEST_POLE = 1e-15

_NEGATIVE = "sys is not positive real: sys + sys~"


def is_positive_real(sys: Any, *, tol: float | None = None) -> bool:
    """Whether the transfer matrix is positive real, that is, whether the system is passive.

    It is if Z + Z* is positive semidefinite throughout the unstable region. So Z has no
    unstable pole, its poles on the boundary are simple with semidefinite residues (it may be
    lossless), and Z + Z* is semidefinite at every other frequency. It may be singular there.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        Square; it need not be minimal. It may be improper, as an inductor's impedance is.
    tol : float, optional
        Relative accuracy of the data: a smaller violation is ignored. The default is 1e-11.

    Returns
    -------
    bool

    See Also
    --------
    kyp_solution : Its error says why a system is not positive real.

    Notes
    -----
    Z + Z* is tested between each two of its zeros, so that no narrow dip is missed.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> cs.is_positive_real(ct.tf([1, 0], [1, 0, 4])), cs.is_positive_real(ct.tf(1, [1, 2, 1]))
    (True, False)
    """
    tol = tolerance(tol)
    system, powers, *_ = read_rational(sys, tol)
    require_square(sys, "sys")
    try:
        _require_passive_powers(powers, sys.dt, tol)
        if _is_clearly_stable(system):
            require_nonnegative(scale_causal(system), sys.dt, tol, _NEGATIVE)
            _require_nonnegative_when_slow(system, sys.dt, tol)
        else:
            _dissipative_part(system, sys.dt, tol)
    except NoSolutionError:
        return False
    return True


def kyp_solution(
    sys: Any, *, which: str = "minimal", form: str = "control", tol: float | None = None
) -> Array:
    """The minimal or maximal solution X >= 0 of the positive-real (KYP) lemma.

    In continuous and in discrete time, X makes this matrix positive semidefinite::

        [ -A'X - X A   C' - X B ]        [ X - A'X A   C' - A'X B     ]
        [  C - B'X     D + D'   ]        [ C - B'X A   D + D' - B'X B ]

    Then x'X x / 2 is a storage function: the minimal one is the energy that can be drawn from
    the state x, and the maximal one the energy needed to reach it.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        Positive real. D + D' may be singular, poles may lie on the boundary, and the
        realization need not be minimal. In the control form, a `DescriptorSystem` may be improper.
    which : {"minimal", "maximal"}, optional
        Every other solution lies between these two.
    form : {"control", "filter"}, optional
        With "filter", (A, B, C, D) is replaced by (A', C', B', D'). If `sys` is the causal part
        of a spectrum, X is then the state covariance of its minimum- or maximum-phase factor.
    tol : float, optional
        Relative accuracy of the data, which decides ranks. The default is 1e-11.

    Returns
    -------
    ndarray
        X, for the state of `sys`. For a `DescriptorSystem`, x'X x / 2 is the storage too.

    Raises
    ------
    NoSolutionError
        If `sys` is not positive real, with the frequency or pole that shows it; if a hidden
        mode rules out every solution; or if the maximal solution is unbounded, with the mode
        that makes it so.

    Warns
    -----
    AccuracyWarning
        If X misses the inequality, or the data barely determine it.

    See Also
    --------
    is_positive_real, spectral_factor

    Notes
    -----
    See Ferrante, Picci and Pinzoni (2002), Theorem 3.2, for the filter form.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> Z = ct.ss(-1, 1, 3, 0.5)
    >>> print(cs.kyp_solution(Z).round(6), cs.kyp_solution(Z, which="maximal").round(6))
    [[1.354249]] [[6.645751]]
    """
    check_choice(which, "which", ("minimal", "maximal"))
    check_choice(form, "form", ("control", "filter"))
    tol = tolerance(tol)
    given = read_model(sys)
    require_square(sys, "sys")
    plant = Plant.of(given, tol, proper=False)
    _require_passive_powers(plant.parts.improper, sys.dt, tol)
    if form == "filter":
        plant.require_proper()
    X = _extremal(plant.system, sys.dt, which, form, plant.state_labels, tol)
    if form == "filter":
        return plant.lift_covariance(X)
    return plant.lift_cost(X) + _inductive_storage(plant.parts)


def _extremal(
    system: System, dt: Any, which: str, form: str, states: list[str], tol: float
) -> Array:
    """`kyp_solution` of a state-space system."""
    scaled, parts, dissipative, X = _dissipative_part(
        system if form == "filter" else system.T, dt, tol
    )
    _refuse_hidden_modes(scaled, parts, which, form, states, tol)
    uncertainty = 0.0
    if dissipative.order:
        solve = _least_solution if which == "minimal" else _greatest_solution
        part, uncertainty = solve(Spectrum(dissipative, dt), tol)
        X = X + parts[0].basis @ part @ parts[0].basis.T
    X = symmetric(X)
    if deficit := violation(lemma_matrix(scaled.causal, X)[0], tol):
        warn(f"X violates the inequality by {deficit:.1e} of its size")
    elif uncertainty > FACTOR_UNCERTAINTY:
        warn(
            f"X satisfies the inequality, but rounding leaves the {which} solution uncertain by "
            f"about {uncertainty:.0e} of its size"
        )
    return scaled.covariance(X)


def _least_solution(spectrum: Spectrum, tol: float) -> tuple[Array, float]:
    """The state covariance of the minimum-phase factor, and its relative uncertainty."""
    factor, X, _, uncertainty, _ = minimal_solution(spectrum, tol)
    if X is None:
        root = input_normal(factor)[0]
        X = root @ root.T
    return X, uncertainty


def _greatest_solution(spectrum: Spectrum, tol: float) -> tuple[Array, float]:
    """The inverse of the transposed problem's least solution, and its relative uncertainty.

    That solution is nearly singular if a mode is barely seen, so its square root is inverted.
    """
    factor, _, _, uncertainty, _ = minimal_solution(spectrum.T, tol)
    root = input_normal(factor)[0]
    _, strengths, _ = np.linalg.svd(root)
    if len(strengths) < len(root) or not strengths[-1] > EPS * strengths[0]:
        raise NoSolutionError(
            "the maximal solution is too large for double precision: the realization is within "
            "rounding of one that is not minimal. Reduce it first."
        )
    inverse = np.linalg.inv(root)
    return inverse.T @ inverse, max(uncertainty, EPS * strengths[0] / strengths[-1])


def _inductive_storage(parts: Decomposition) -> Array | float:
    """The storage matrix of a descriptor system's improper part, for the user's state."""
    if not len(parts.improper):
        return 0.0
    # An impedance M s stores u'M u / 2, and the state holds the part of u that this needs.
    root = square_root(symmetric(parts.improper[0])).T
    inputs, *derivatives = parts.polynomial
    given = np.hstack([inputs, parts.basis, *derivatives])
    wanted = np.pad(root, ((0, 0), (0, given.shape[1] - root.shape[1])))
    sizes = np.abs(given).max(axis=0)
    sizes[sizes == 0] = 1.0
    currents = np.linalg.lstsq((given / sizes).T, (wanted / sizes).T)[0]
    return currents @ currents.T


def _require_passive_powers(powers: Array, dt: Any, tol: float) -> None:
    """Raise unless the improper part is at most an inductor: M s, with M semidefinite."""
    if len(powers) and (dt or len(powers) > 1 or not _is_semidefinite(powers[0], tol)):
        cause = "unstable" if dt else "not simple, or has a residue that is not semidefinite"
        raise NoSolutionError(f"sys is not positive real: its pole at infinity is {cause}")


def _is_semidefinite(matrix: Array, tol: float) -> bool:
    """Whether `matrix` is symmetric and positive semidefinite, whatever its units."""
    units = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-30 * largest(matrix)))
    matrix = matrix / units / units[:, None]
    return bool(largest(matrix - matrix.T) <= tol and np.linalg.eigvalsh(matrix)[0] >= -tol)


def _not_positive_real(cause: str, pole: complex) -> NoSolutionError:
    message = f"sys is not positive real: its pole at {format_number(pole)} {cause}"
    return NoSolutionError(message, pole)


def _is_clearly_stable(system: System) -> bool:
    """Whether no rounding of A's entries, each by its own size, can put a pole on the boundary.

    By the size of A as a whole, the slow poles of a stiff model could not be told from zero.
    """
    A, discrete = system.A, system.discrete
    poles = np.linalg.eigvals(A)
    distances = -instability(poles, discrete)
    if not (distances > SLOWEST_POLE * np.abs(poles).max(initial=0.0)).all():
        return False
    near = poles[distances < np.sqrt(ROUNDING) * largest(A)]
    edges = on_boundary(np.unique(np.abs(frequency_of(near, discrete))), discrete)
    try:
        gains = [np.abs(np.linalg.inv(edge * np.eye(len(A)) - A)) @ np.abs(A) for edge in edges]
    except np.linalg.LinAlgError:
        return False
    return all(largest(np.linalg.eigvals(gain)) * np.sqrt(ROUNDING) < 1 for gain in gains)


def _require_nonnegative_when_slow(system: System, dt: Any, tol: float) -> None:
    """Test Z + Z* against the errors of single entries, which keeps a stiff model's slow part."""
    if not system.order or not system.D.size:
        return
    poles = SchurResponse(system).poles
    speeds = np.abs(poles - system.discrete)
    poles = poles[speeds > SLOWEST_POLE * max(speeds.max(), system.discrete)]
    frequencies = telling_frequencies(poles, system.discrete, 100)
    frequencies[0] = frequencies[1] / 100
    values, errors = sum_with_conjugate(system)(on_boundary(frequencies, system.discrete))
    # An entry that should be zero may hold rounding, which is large only against itself.
    finite = np.isfinite(errors).all(axis=(1, 2))
    typical = np.median(errors[finite].max(axis=(1, 2))) * np.eye(len(system.D))
    negative = is_negative(values, tol * (errors + typical))
    refuse_negative(values[negative], frequencies[negative], dt, _NEGATIVE)


def _dissipative_part(
    system: System, dt: Any, tol: float
) -> tuple[Scaled, tuple[Part, Part, Part], System, Array]:
    """Split off the lossless part of a system, or raise if that is not positive real.

    Returns the scaled system, its `split_poles`, what is left, and the X of the lossless part.
    """
    scaled = scale_causal(system)
    whole = scaled.causal
    parts = stable, boundary, unstable = split_poles(whole)
    growing = unstable.visible(whole, tol).system
    if growing.order:
        raise _not_positive_real("is unstable", worst_pole(growing, whole) * scaled.rate)
    lossless = boundary.visible(whole, tol)
    X = lossless.basis @ _lossless_solution(lossless.system, scaled, tol) @ lossless.basis.T
    dissipative = stable.system
    if whole.discrete:
        dissipative = dissipative.replace(D=whole.D - whole.C @ X @ whole.C.T / 2)
    # What the lossless part leaves behind may be all rounding, which has no scale of its own.
    floor = largest(X, whole.D) if lossless.system.order else 0.0
    require_nonnegative(scaled._replace(causal=dissipative), dt, tol, _NEGATIVE, floor=floor)
    _require_nonnegative_when_slow(system, dt, tol)
    return scaled, parts, dissipative, X


def _lossless_solution(lossless: System, scaled: Scaled, tol: float) -> Array:
    """The only X of a minimal system with all its poles on the boundary, residue by residue."""
    A, G, C, _, discrete = lossless
    size = max(1.0, largest(scaled.causal.A))
    poles = clustered_schur(A, discrete, ROUNDING_IN_DATA * size).eigenvalues
    X = np.zeros(A.shape, complex)
    for pole, count in zip(*np.unique(poles, return_counts=True), strict=True):
        named = (complex(pole) if abs(pole) > tol else 0.0) * scaled.rate
        left, values, right = np.linalg.svd(A - pole * np.eye(len(A)))
        if values[-count] > tol * size:
            raise _not_positive_real("is on the boundary and not simple", named)
        left, right = left[:, -count:].conj().T, right[-count:].conj().T
        reached = right @ np.linalg.solve(left @ right, left @ G) / (pole if discrete else 1.0)
        residue = C @ reached
        values, vectors = np.linalg.eigh((residue + residue.conj().T) / 2)
        slack = 100 * tol * largest(scaled.causal.C) * largest(scaled.causal.B, reached)
        skew = largest(residue - residue.conj().T)
        if count > len(values) or values[-count] <= 0 or max(skew, -values[0]) > slack:
            cause = "is on the boundary, with a residue that is not positive semidefinite"
            raise _not_positive_real(cause, named)
        root = reached @ vectors[:, -count:] / np.sqrt(values[-count:])
        X += root @ root.conj().T
    return X.real


def _refuse_hidden_modes(
    scaled: Scaled, parts: Sequence[Part], which: str, form: str, states: list[str], tol: float
) -> None:
    """Raise for a mode that the transfer matrix hides, if it leaves no X or no greatest X."""
    whole, (stable, boundary, unstable) = scaled.causal, parts
    hidden = "reached by no input" if form == "control" else "seen at no output"
    shown = "seen at the output" if form == "control" else "reached by the input"
    no_solution = f"this realization has no solution: {{}} is not stable, and {shown} but {hidden}"
    checks = [(part.reached(whole, tol), no_solution) for part in (unstable, boundary)]
    if which == "maximal":
        unbounded = f"the maximal solution is unbounded, because {{}} is {hidden}"
        checks += [(stable, unbounded), (boundary, unbounded)]
    for part, message in checks:
        seen = reached_in(part.system.T, whole.T, tol)
        if seen.shape[1] < part.system.order:
            unseen = part.restrict(np.linalg.qr(seen, mode="complete")[0][:, seen.shape[1] :])
            pole = worst_pole(unseen.system, whole)
            vector = np.linalg.svd(unseen.system.A - pole * np.eye(unseen.system.order))[2][-1]
            names = participants(unseen.basis @ vector.conj(), states)
            mode = f"the mode at {format_number(pole * scaled.rate)} (in {format_names(names)})"
            raise NoSolutionError(
                f"{message.format(mode)}. Use a minimal realization.", pole * scaled.rate, names
            )
