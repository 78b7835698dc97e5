"""Mirror zeros of a spectral factor in the stability boundary, which keeps its spectrum.

`flip_zeros` mirrors chosen zeros one by one. `silverman_flip` takes all zeros at infinity to the
origin at once, and needs no full rank.
"""

from functools import cached_property
from typing import Any, Literal, overload

import control as ct
import numpy as np

from .._errors import format_names, format_number, warn
from .._linalg.arrays import Array, instability, largest
from .._linalg.square_root import triangularizing
from .._linalg.tolerances import DOUBTFUL_COUPLING
from .._models.checks import check_choice, tolerance
from .._models.systems import arrays_of, as_statespace, numbered, require_discrete, statespace
from .._models.transfer import fractions_of
from .._systems.deflation import checked_deflation, close_decisions
from .._systems.response import SchurResponse, nearest_on_boundary
from .._systems.scaling import choose_units
from .._systems.system import System
from .._systems.zeros import Kronecker, kronecker_structure, silverman_indices
from .allpass import normalizing_rotation, rotated, time_reversed, with_zeros_mirrored
from .inner_outer import minimal_outer_factor
from .phase import OPEN_PHASE, misplaced_zeros, phase_doubts
from .verify import spectrum_misfit, spectrum_of

# A zero that the user types with three correct digits is off by up to this, relatively.
TYPED_ZERO = 5e-3


def flip_zeros(
    sys: Any, zeros: Any, *, side: str = "left", tol: float | None = None
) -> ct.StateSpace:
    """Another factor of the same spectrum, with the chosen zeros mirrored in the boundary.

    A zero s moves to -s, and a zero z to 1/z, so in discrete time 0 and infinity change places.
    The poles stay. Flipping stable zeros one by one walks from the minimum-phase factor,
    through the other minimal factors, to the maximum-phase one.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        A factor of full column normal rank (row rank for ``side="right"``), such as
        `spectral_factor` returns.
    zeros : complex or sequence of complex
        The zeros to flip, stable or not; three correct digits identify one. A complex zero takes
        its conjugate along, listed or not. List a multiple zero once for each copy to flip.
        A zero on the boundary is its own mirror image, and stays.
    side : {"left", "right"}, optional
        Whether to keep ``sys sys~`` (and A and C) or ``sys~ sys`` (and A and B).
    tol : float, optional
        Relative tolerance of the rank decisions. The default is 1e-11.

    Returns
    -------
    StateSpace

    Raises
    ------
    ValueError
        If a value is not a zero of `sys`; the message lists the zeros.

    Warns
    -----
    AccuracyWarning
        If the result misses the spectrum by more than 1e-8 of its peak.

    See Also
    --------
    spectral_factor, silverman_flip

    Notes
    -----
    Each flip multiplies by a first-order all-pass factor whose pole cancels the zero. See
    Ferrante, Picci and Pinzoni (2002), section 3.1.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> W = ct.tf([1, -0.5], [1, -0.8], True)
    >>> print(cs.flip_zeros(W, 0.5).zeros().real.round(6))
    [2.]
    """
    check_choice(side, "side", ("left", "right"))
    tol, original, left = tolerance(tol), sys, side == "left"
    sys = as_statespace(sys, tol=tol)
    wanted = _read_zeros(zeros)
    given = arrays_of(sys) if left else arrays_of(sys).T
    flipper = _Flipper(given, tol)
    if (rank := flipper.structure.rank) < given.D.shape[1]:
        raise ValueError(
            f"sys must have full {'column' if left else 'row'} normal rank, but it has rank "
            f"{rank} and {given.D.shape[1]} {'inputs' if left else 'outputs'}. Get such a "
            "factor from spectral_factor(SpectralDensity.from_factor(sys))."
        )
    for zero in wanted:
        flipper.flip_nearest(zero)
    flipped = flipper.result()
    _check_spectrum(flipped, given, original, left)
    names = {"inputs": sys.input_labels, "outputs": sys.output_labels, "states": sys.state_labels}
    return statespace(flipped if left else flipped.T, sys.dt, **names)


def maximum_phase(outer: System, tol: float, level: float) -> tuple[System, list[str]]:
    """The maximum-phase left factor that goes with `outer`, and the doubts about its phase.

    The outputs of a tall factor have a zero where they all vanish to within `level`. The result
    keeps A and C where that is accurate. It is not where zeros all but cancel poles, since B then
    has to be huge.
    """
    flipper, (p, r) = _Flipper(outer, tol), outer.D.shape
    if p > r:
        # A staircase needs the zeros to be held to `tol`, and loses digits of them on its way.
        zeros = misplaced_zeros(outer, "maximum", level)
        scaled = np.r_[zeros, zeros[zeros.imag > 0].conj()] / flipper.rate
        # With several inputs a zero may lie at a pole, where only the staircase can see it.
        listed = flipper.structure.finite_zeros if r > 1 else scaled
        flipper.flip_stable(listed if len(listed) > len(scaled) else scaled, level)
    else:
        flipper.flip_stable(flipper.structure.finite_zeros, level)
    flipped = flipper.result()
    misfit = spectrum_misfit(flipped, spectrum_of(SchurResponse(outer)))
    if misfit.excess <= 1 and not len(misplaced_zeros(flipped, "maximum", level)):
        return flipped, []
    if p > r == 1:
        return with_zeros_mirrored(outer, zeros), []
    # Reversal in time mirrors the zeros and transposes the spectrum, unless it is a scalar.
    backward = outer if p == 1 else minimal_outer_factor(time_reversed(outer), tol)[0]
    flipped = time_reversed(backward)
    if p > r and len(misplaced_zeros(flipped, "minimum", level)) != len(zeros):
        return flipped, [OPEN_PHASE]
    return flipped, phase_doubts(flipped, "maximum", level)


def _check_spectrum(flipped: System, given: System, original: Any, left: bool = True) -> None:
    """Warn unless `flipped` has the spectrum of the user's `original`, which `given` realizes."""
    fractions = fractions_of(original) if isinstance(original, ct.TransferFunction) else None
    response = SchurResponse(given) if fractions is None else fractions if left else fractions.T
    misfit = spectrum_misfit(flipped, spectrum_of(response))
    for message in misfit.doubts("the flipped model keeps the spectrum", original.dt):
        warn(message)


def _read_zeros(zeros: Any) -> list[complex]:
    """The user's zeros, with each conjugate pair listed once."""
    try:
        values = np.asarray(zeros, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"zeros must hold numbers; got {type(zeros).__name__}") from None
    if np.isnan(values).any():
        raise ValueError("zeros contains NaN")
    listed: list[complex] = []
    unpaired: list[complex] = []
    for value in map(complex, values):
        if abs(value.imag) <= TYPED_ZERO**2 * abs(value):
            listed.append(value.real)
            continue
        partners = [
            z for z in unpaired if abs(z.conjugate() - value) < 2 * TYPED_ZERO * abs(value.imag)
        ]
        if partners:
            unpaired.remove(partners[0])
        else:
            listed.append(value)
            unpaired.append(value)
    return listed


class _Flipper:
    """A scaled factor whose `columns`, [B; D], change flip by flip.

    They are complex while a pair is half flipped. Each null vector is found afresh, so that
    errors do not build up.
    """

    def __init__(self, factor: System, tol: float) -> None:
        self._factor, self._tol, self._units = factor, tol, choose_units(factor)
        self._scaled, self.rate = self._units.apply(factor), self._units.rate
        self._pair = np.vstack([self._scaled.A, self._scaled.C])
        self.columns = np.vstack([self._scaled.B, self._scaled.D])

    @cached_property
    def structure(self) -> Kronecker:
        """That of the scaled factor, before any flip."""
        return kronecker_structure(self._scaled, self._tol)

    def null_vector(self, zero: complex, within: Array | None = None) -> tuple[float, Array, Array]:
        """The residual, x max(1, |zero|) and u of [A - zero, B; C, D] [x; u] = 0, with |u| = 1.

        The state x is sought in the span of the orthonormal `within`.
        """
        n = self._scaled.order
        within = np.eye(n) if within is None else within
        identity = np.eye(len(self._pair), n)
        shifted = (
            -identity if np.isinf(zero) else (self._pair - zero * identity) / max(1, abs(zero))
        )
        inputs, triangle = np.linalg.qr(self.columns)
        _, values, right = np.linalg.svd(np.hstack([shifted @ within, inputs]))
        x, u = np.split(right[-1].conj(), [within.shape[1]])
        if np.linalg.norm(u) <= self._tol / DOUBTFUL_COUPLING:
            return np.inf, x, u  # an unobservable mode, not a zero of the transfer matrix
        u = np.linalg.solve(triangle, u)
        return float(values[-1]), within @ x / np.linalg.norm(u), u / np.linalg.norm(u)

    def on_boundary(self, zero: complex) -> bool:
        """Whether rounding alone can have moved `zero` off the boundary."""
        edge = complex(nearest_on_boundary(np.array(zero), self._scaled.discrete))
        return all(self.null_vector(point)[0] <= self._tol for point in (edge, (edge + zero) / 2))

    def flip(self, zero: complex, within: Array | None = None) -> Array:
        """Flip one zero, if it is one, and return its state direction."""
        residual, x, u = self.null_vector(zero, within)
        if residual > np.sqrt(self._tol):
            return x
        n, old = self._scaled.order, self.columns @ u
        padded = np.r_[x, np.zeros(len(old) - n)]
        if not self._scaled.discrete:
            new = old - 2 * zero.real / max(1, abs(zero)) * padded
        elif np.isinf(zero):
            new = self._pair @ x
        else:
            new = (np.conj(zero) * (self._pair @ x) - padded) / max(1, abs(zero))
        self.columns = self.columns + np.outer(new - old, u.conj())
        return x

    def flip_stable(self, zeros: Array, level: float) -> None:
        """Flip the stable ones of these scaled `zeros`, which the factor holds to `level`."""
        left, discrete = sorted(zeros, key=abs), self._scaled.discrete
        # Zeros at the origin are often repeated, and so scattered; they belong at infinity exactly.
        while discrete and left and self.null_vector(0.0)[0] <= level / 10:
            self.flip(0.0)
            left.pop(0)
        for zero in left:
            if instability(zero, discrete) < 0 and not self.on_boundary(zero):
                self.flip(zero)

    def flip_nearest(self, wanted: complex) -> None:
        """Flip the zero that the user means, and its conjugate."""
        zero = self._identify(wanted)
        if np.isinf(zero) or not self.on_boundary(zero):
            x = self.flip(zero)
            if zero.imag:
                # Of a multiple zero's directions, only the conjugate one keeps the factor real.
                self.flip(np.conj(zero), np.linalg.qr(np.column_stack([x, x.conj()]))[0])
                self.columns = self._real_columns()

    def _identify(self, wanted: complex) -> complex:
        rate, discrete = self.rate, self._scaled.discrete
        if np.isinf(wanted):
            if discrete and self.null_vector(np.inf)[0] <= self._tol:
                return np.inf
            raise ValueError(
                "zeros lists infinity, but "
                + ("sys has no zero left there" if discrete else "that has no mirror image in s")
            )
        point, zeros = wanted / rate, self.structure.finite_zeros
        if len(zeros):
            nearest = zeros[np.abs(zeros - point).argmin()]
            # Rounding scatters a multiple zero, maybe off the real axis; the user's value may be
            # the better one.
            for zero in (point, nearest.real, nearest):
                close = abs(zero - point) <= TYPED_ZERO * abs(zero) + self._tol
                limit = np.sqrt(self._tol) if zero == nearest else self._tol / 1000
                if close and self.null_vector(zero)[0] <= limit:
                    return zero if zero.imag else zero.real
        listed = format_names([format_number(zero * rate) for zero in zeros]) or "none"
        raise ValueError(
            f"{format_number(wanted)} is not a zero of sys, or is listed more often than it "
            f"occurs. The finite zeros are: {listed}"
        )

    def _real_columns(self) -> Array:
        """A real matrix with the same product with its conjugate transpose."""
        if np.isrealobj(self.columns):
            return self.columns
        both = np.hstack([self.columns.real, self.columns.imag])
        return both @ np.linalg.svd(both, full_matrices=False)[2][: self.columns.shape[1]].T

    def result(self) -> System:
        """The factor in the user's units, in normal form."""
        B, D = np.split(self._real_columns(), [self._scaled.order])
        states, outputs, rate = self._units
        flipped = self._factor.replace(B=rate * states[:, None] * B, D=outputs[:, None] * D)
        return rotated(flipped, normalizing_rotation(flipped))


@overload
def silverman_flip(
    sys: Any, *, return_allpass: Literal[False] = False, tol: float | None = None
) -> ct.StateSpace: ...
@overload
def silverman_flip(
    sys: Any, *, return_allpass: Literal[True], tol: float | None = None
) -> tuple[ct.StateSpace, ct.TransferFunction]: ...
def silverman_flip(sys: Any, *, return_allpass: bool = False, tol: float | None = None) -> Any:
    """A model with the same A, C and spectrum whose zeros at infinity have moved to the origin.

    A noise that reaches the outputs late is advanced, sample by sample, until it shows in D.
    The result is W(z) Q(z), for a polynomial all-pass Q, and its feedthrough is [D1 0], where
    D1 has full column rank, the normal rank of `sys`.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The discrete-time model W, driven by unit white noise. It may have any shape and rank,
        and need not be stable.
    return_allpass : bool, optional
        Whether to return Q too.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.

    Returns
    -------
    flipped : StateSpace
        The new model. Its outputs have the same spectrum, but its state is a different process.
    allpass : TransferFunction
        Q(z), if asked for. It is improper, since it looks ahead.

    Warns
    -----
    AccuracyWarning
        If the result rests on a close rank decision, or misses the spectrum by more than 1e-8.

    See Also
    --------
    order_reduction, zero_structure, flip_zeros

    Notes
    -----
    See Ferrante, Picci and Pinzoni (2002), section 3.2.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> W = ct.ss(0.5, 1, 1, 0, dt=1)  # 1 / (z - 0.5)
    >>> flipped, Q = cs.silverman_flip(W, return_allpass=True)  # z / (z - 0.5), and z
    >>> print(flipped.B, flipped.D, Q.num[0][0])
    [[0.5]] [[1.]] [1. 0.]
    """
    tol, original = tolerance(tol), sys
    sys = as_statespace(sys, tol=tol)
    require_discrete(sys, "silverman_flip")
    given = arrays_of(sys).replace(discrete=True)
    flipped, allpass = _flip_infinite_zeros(given, tol, return_allpass)
    if flipped is not given:
        _check_spectrum(flipped, given, original)
    inputs = sys.input_labels if flipped is given else numbered("e", sys.ninputs)
    names = {"inputs": inputs, "outputs": sys.output_labels, "states": sys.state_labels}
    model = statespace(flipped, sys.dt, **names)
    if not return_allpass:
        return model
    if not sys.ninputs:
        raise ValueError("sys has no inputs, so there is no all-pass factor to return")
    numerators = [[list(entry[::-1]) for entry in row] for row in np.moveaxis(allpass, 0, -1)]
    ones = np.ones((*allpass.shape[1:], 1)).tolist()
    return model, ct.tf(numerators, ones, sys.dt, inputs=inputs, outputs=sys.input_labels)


def _flip_infinite_zeros(system: System, tol: float, allpass: bool) -> tuple[System, Array]:
    """The flipped system and Q(z), as (power, row, column); Q has no rows unless `allpass`."""
    units = choose_units(system)
    A, B, C, D, _ = scaled = units.apply(system)
    # The orthogonal staircase decides the ranks, because powers of A would blur them.
    checked = checked_deflation(scaled, tol)
    ranks, (n, p) = silverman_indices(checked.staircase), B.shape
    for message in close_decisions(checked):
        warn(message)
    Q = np.zeros((len(ranks), p * allpass, p))
    Q[0] = np.eye(p * allpass, p)
    if len(ranks) == 1 and not D[:, ranks[0] :].any():
        return system, Q
    pair, columns = np.vstack([A, C]), np.vstack([B, D])
    for step, rank in enumerate(ranks):
        if step:
            late = slice(ranks[step - 1], None)
            columns[:, late], Q[:, :, late] = pair @ columns[:n, late], np.roll(Q[:, :, late], 1, 0)
        rotation = np.linalg.svd(columns[n:])[2].T if len(C) else np.eye(p)
        columns, Q = columns @ rotation, Q @ rotation
        columns[n:, rank:] = 0.0
    rotation, hidden = _normal_form(columns, n, ranks[-1], tol * largest(columns) / 100)
    columns = columns @ rotation
    columns[:, p - hidden :] = 0.0
    B, D = units.states[:, None] * columns[:n], units.outputs[:, None] * columns[n:]
    return system.replace(B=B, D=D), Q @ rotation


def _normal_form(columns: Array, n: int, rank: int, negligible: float) -> tuple[Array, int]:
    """The rotation that makes D1 and B2 lower triangular, and how many columns are rounding."""
    rotation, B2 = np.eye(columns.shape[1]), columns[:n, rank:]
    rotation[:rank, :rank] = triangularizing(columns[n:, :rank])
    _, strengths, directions = np.linalg.svd(B2)
    live = int(np.count_nonzero(strengths > negligible))
    directions[:live] = triangularizing(B2 @ directions[:live].T).T @ directions[:live]
    rotation[rank:, rank:] = directions.T
    return rotation, B2.shape[1] - live
