"""Regular processes, and how far the Riccati equation of any other shrinks."""

from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from ..._display import Explained
from ..._errors import counted, warn
from ..._linalg.arrays import Array, largest, symmetric
from ..._linalg.eigen import clustered_schur
from ..._linalg.slicot import lyapunov, reachable_basis
from ..._linalg.tolerances import ROUNDING, TRUSTED_ERROR
from ..._models.checks import tolerance
from ..._models.systems import arrays_of, as_statespace, numbered, require_discrete, statespace
from ..._riccati.solve import Terms, solve
from ..._systems.minimal import minimal
from ..._systems.scaling import choose_units
from ..._systems.system import System
from ..._systems.zeros import kronecker_structure
from ..flip import silverman_flip
from ..poles import read_rational
from .boundary import normal_rank, require_spectrum, scale_causal
from .density import SpectralDensity
from .spectral import as_spectrum, by_roots, checked_factor, tolerance_for


def is_regular(sys: Any, *, tol: float | None = None) -> bool:
    """Whether every minimal model of a stationary process has a D of full row rank.

    In discrete time that holds if the spectrum has full rank and no zero at the origin or at
    infinity (Ferrante, Picci and Pinzoni, 2002, Definition 4.1 and Theorem 4.1). In continuous
    time it holds if the spectrum is definite at infinity. It is a property of the process, so
    any model of it gives the same answer.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, DescriptorSystem or SpectralDensity
        A stable system is a model, driven by white noise. Anything else is the spectrum itself,
        as in `spectral_factor`.
    tol : float, optional
        Relative tolerance of the rank decisions. The default is 1e-11.

    Returns
    -------
    bool
        False for a spectrum of deficient rank, since no model of it has such a D.

    See Also
    --------
    order_reduction : What a process that is not regular saves.

    Examples
    --------
    A moving average is regular, and an autoregression is not:

    >>> import control as ct
    >>> import control_singular as cs
    >>> z = ct.tf("z")
    >>> cs.is_regular(1 + 0.5 / z), cs.is_regular(1 / (1 - 0.5 / z))
    (True, False)
    """
    tol = tolerance_for(sys, tol)
    if isinstance(sys, SpectralDensity):
        return _is_regular(sys, tol)
    model, powers, *_ = read_rational(sys, tol)
    if not len(powers) and _is_stable(model):
        return _is_regular(SpectralDensity.from_factor(sys, tol=tol), tol)
    try:
        return _is_regular(sys, tol)
    except ValueError as error:
        raise type(error)(
            f"sys is not a stable model, and as a spectrum it fails too: {error}"
        ) from None


def _is_regular(phi: Any, tol: float) -> bool:
    if isinstance(phi, SpectralDensity) and phi._known:
        # A spectrum and its transpose are regular together.
        return _has_regular_factor(phi._known.outer(tol)[0], tol)
    if found := by_roots(phi, "minimum", tol):
        return _has_regular_factor(found.system, tol)
    spectrum = as_spectrum(phi, tol)
    require_spectrum(spectrum, tol)
    if normal_rank(spectrum, tol) < len(spectrum.causal.D):
        return False
    # No factor is needed. In discrete time this matrix is [A B; C D] [I X C'; 0 D'] for any.
    A, G, C, D, discrete = scale_causal(minimal(spectrum.causal, tol)).causal
    matrix = np.block([[A, G], [C, D + D.T]]) if discrete else D + D.T
    return bool((np.linalg.svd(matrix, compute_uv=False) > tol * max(1.0, largest(matrix))).all())


def _has_regular_factor(outer: System, tol: float) -> bool:
    """Whether this minimal outer factor is square, with no zero at the origin or at infinity."""
    if outer.D.shape[1] < len(outer.D):
        return False
    found = kronecker_structure(outer, tol)
    for message in found.doubts:
        warn(message)
    return not (found.origin_orders if outer.discrete else found.infinite_orders)


@dataclass(frozen=True, repr=False, eq=False)
class OrderReduction(Explained):
    """What `order_reduction` returns, in the notation of Ferrante, Picci and Pinzoni (2002).

    Attributes
    ----------
    flipped : StateSpace
        The model (A, [B1 B2], C, [D1 0]) that `silverman_flip` gives.
    Gamma : ndarray
        A - B1 pinv(D1) C.
    nu : int
        The multiplicity of the flipped model's zero at the origin. The Riccati equation loses
        so many orders.
    T : ndarray
        The orthogonal matrix of (5.19). ``T Gamma T'`` is block upper triangular, with the modes
        that B2 reaches first, then the other zeros, and last a nilpotent block of order `nu`.
    Gamma1, B21, C1 : ndarray
        What is left of ``T Gamma T'``, ``T B2`` and ``C T'`` without the last `nu` states (5.20).
    D1 : ndarray
        The columns of the flipped model's D that are not zero.
    Delta1 : ndarray
        The largest solution of the reduced equation (5.21), which is
        ``dare(Gamma1.T, C1.T, B21 @ B21.T, D1 @ D1.T)``. ``Delta = T' diag(Delta1, 0) T``.
    Delta : ndarray
        The error covariance of the flipped model's predictor. That of the given model, the P of
        `reduced_kalman`, is larger by what the flips advanced.
    P0, P_minus : ndarray or None
        The covariances of the flipped model's state and of its estimate, so that
        ``Delta = P0 - P_minus``. None unless A is stable.
    riccati_order : int
        The order of the equation that was solved: n - nu, or less where other zeros go too.
    strictly_proper_model : StateSpace or None
        A minimal model of the same process with D = 0 (their Theorem 4.2). None if there is
        none, or if A is not stable.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> cs.order_reduction(ct.tf([1, 0], [1, -0.5], True))
    Order reduction: 1 state
      Reduction: nu = 1, from zeros at the origin and at infinity
      Solved:    a Riccati equation of order 0
      D = 0:     a model of the least order for this spectrum has D = 0
    """

    flipped: ct.StateSpace
    Gamma: Array
    nu: int
    Delta: Array
    P0: Array | None
    P_minus: Array | None
    riccati_order: int
    strictly_proper_model: ct.StateSpace | None
    T: Array = field(kw_only=True)
    Gamma1: Array = field(kw_only=True)
    B21: Array = field(kw_only=True)
    C1: Array = field(kw_only=True)
    D1: Array = field(kw_only=True)
    Delta1: Array = field(kw_only=True)

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        verdict = "no" if self.strictly_proper_model is None else "a"
        verdict += " model of the least order for this spectrum has D = 0"
        return f"Order reduction: {counted(len(self.Gamma), 'state')}", [
            ("Reduction", f"nu = {self.nu}, from zeros at the origin and at infinity"),
            ("Solved", f"a Riccati equation of order {self.riccati_order}"),
            ("D = 0", "not decided, since A is not stable" if self.P0 is None else verdict),
        ]


def order_reduction(sys: Any, *, tol: float | None = None) -> OrderReduction:
    """The steps of Ferrante, Picci and Pinzoni's reduced-order design, for study.

    To design a filter, use `reduced_kalman`.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        A discrete-time model of any rank, driven by unit white noise. The matrices that are
        returned refer to the state of ``flipped``, which has no algebraic part.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.

    Returns
    -------
    OrderReduction
        The flipped model, the transformation T, the reduced equation and its solution, the
        covariances, and a model with D = 0 if one exists.

    Raises
    ------
    NoSolutionError
        If the prediction error grows without bound.

    Examples
    --------
    Their example B:

    >>> import control as ct
    >>> import control_singular as cs
    >>> A, B = [[-0.5, 1], [0, 0.5]], [[0.5, 2.5, 1], [0.5, 1, 0]]
    >>> steps = cs.order_reduction(ct.ss(A, B, [[2, 3], [1, 2]], [[1, 0, 0], [1, 1, 0]], 1))
    >>> print(steps.nu, steps.Gamma1, steps.B21, steps.Delta1.round(4))
    1 [[1.]] [[1.]] [[1.1708]]
    >>> steps.P_minus.round(4)
    array([[7.2292, 2.8667],
           [2.8667, 1.6667]])
    """
    tol = tolerance(tol)
    sys = as_statespace(sys, tol=tol)
    require_discrete(sys, "order_reduction")
    if sys.dt is None:
        names = {"inputs": sys.input_labels, "outputs": sys.output_labels}
        sys = statespace(arrays_of(sys), True, states=sys.state_labels, **names)
    flipped = silverman_flip(sys, tol=tol)
    system = arrays_of(flipped)
    solution = solve(system, Terms("filter", sys.state_labels, sys.output_labels), tol=tol)
    # The flips move the zeros at infinity to the origin. They are counted before that rounds them.
    zeros = kronecker_structure(arrays_of(sys), tol)
    for message in zeros.doubts:
        warn(message)
    P0 = _state_covariance(system) if _is_stable(system) else None
    rank = int(np.count_nonzero(system.D.any(axis=0)))
    Gamma, B2 = _numerator_matrix(system, rank), system.B[:, rank:]
    nu = sum(zeros.origin_orders) + sum(zeros.infinite_orders)
    T = _reducing_rotation(system, Gamma, B2, nu, tol)
    kept = T[: len(T) - nu]
    return OrderReduction(
        flipped=flipped,
        Gamma=Gamma,
        nu=nu,
        T=T,
        Gamma1=kept @ Gamma @ kept.T,
        B21=kept @ B2,
        C1=system.C @ kept.T,
        D1=system.D[:, :rank].copy(),
        Delta1=symmetric(kept @ solution.P @ kept.T),
        Delta=solution.P,
        P0=P0,
        P_minus=None if P0 is None else P0 - solution.P,
        riccati_order=solution.report.riccati_order,
        strictly_proper_model=None if P0 is None else _strictly_proper_model(sys, tol),
    )


def _numerator_matrix(flipped: System, rank: int) -> Array:
    A, B, C, D, _ = flipped
    if rank == len(C):
        return A - B[:, :rank] @ np.linalg.solve(D[:, :rank], C)
    directions, triangle = np.linalg.qr(D[:, :rank])
    return A - B[:, :rank] @ np.linalg.solve(triangle, directions.T @ C)


def _reducing_rotation(flipped: System, Gamma: Array, B2: Array, nu: int, tol: float) -> Array:
    """T of (5.19), by repeating the step (5.13) until `nu` states are gone."""
    states = choose_units(flipped).states[:, None]
    A, B, size = Gamma * states.T / states, B2 / states, len(Gamma)
    basis, scale, neglected = np.eye(size), max(1.0, largest(A, B)), 0.0
    while nu:
        left, values, _ = np.linalg.svd(np.hstack([A, B]), full_matrices=False)
        # The count is known, so only the size of the step is decided here.
        step = int(np.clip(np.count_nonzero(values <= ROUNDING * scale), 1, nu))
        basis[:, :size], neglected = basis[:, :size] @ left, max(neglected, values[-step] / scale)
        size, nu = size - step, nu - step
        A, B = left[:, :size].T @ A @ left[:, :size], left[:, :size].T @ B
    if neglected > TRUSTED_ERROR:
        warn(
            f"T clears the last rows of Gamma and B2 only to {neglected:.1e}, relative, so the "
            "reduced equation is approximate. Delta does not depend on it."
        )
    basis[:, :size] = basis[:, :size] @ reachable_basis(A, B, tol * scale)[0]
    # QR keeps the span of each leading set of columns, and so the triangular form.
    T = np.linalg.qr(states * basis)[0].T
    return T * np.sign([row[np.abs(row).argmax()] for row in T])[:, None]


def _state_covariance(system: System) -> Array:
    units = choose_units(system)
    A, B, *_ = units.apply(system)
    return units.covariance(lyapunov(A, B @ B.T, True))


def _strictly_proper_model(sys: ct.StateSpace, tol: float) -> ct.StateSpace | None:
    """The minimum-phase factor divided by z, if that adds no state."""
    phi = SpectralDensity.from_factor(sys, tol=tol)
    system, doubts = checked_factor(phi, "left", "minimum", tol)
    noises = numbered("e", system.D.shape[1])
    if len(kronecker_structure(system, tol).origin_orders) < len(noises):
        return None
    for message in doubts:
        warn(f"in strictly_proper_model, {message}")
    units = choose_units(system)
    A, B, C, D, _ = units.apply(system)
    delayed = np.linalg.lstsq(np.vstack([A, C]), np.vstack([B, D]))[0]
    model = system.replace(B=units.states[:, None] * delayed, D=np.zeros_like(D))
    return statespace(model, sys.dt, inputs=noises, outputs=sys.output_labels)


def _is_stable(system: System) -> bool:
    A = choose_units(system).apply(system).A
    return clustered_schur(A, system.discrete).is_stable
