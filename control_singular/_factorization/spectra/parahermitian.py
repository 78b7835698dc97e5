"""The causal part of a spectrum that was given as one para-Hermitian system."""

from typing import Any

import control as ct
import numpy as np
import scipy.linalg
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from ..._errors import NoSolutionError
from ..._linalg.arrays import EPS, Array, largest, symmetric
from ..._linalg.eigen import BOUNDARY, STABLE, clustered_schur
from ..._linalg.sylvester import sylvester
from ..._linalg.tolerances import ROUNDING
from ..._linalg.twofold import Twofold, rounded
from ..._models.transfer import fractions_of, realize_fractions, split_improper
from ..._systems.minimal import without_traces
from ..._systems.response import (
    Fractions,
    Response,
    SchurResponse,
    improper_at,
    on_boundary,
    telling_frequencies,
)
from ..._systems.scaling import in_state_units, state_units
from ..._systems.system import System
from ..allpass import input_normal, truncated
from ..poles import read_rational, refuse_boundary_poles, split_poles
from .boundary import Spectrum, diagonals, scale_causal
from .scalar import fraction

# States whose shares of the output exceed their sum by this factor are replaced by better ones,
CANCELLING_STATES = 1e3
# provided that the change has a condition below this, so that its refinement converges.
CHANGE_OF_STATES = 1e13
_MOST_STEPS = 12
_USE_A_FACTOR = (
    " If the pole is only close to the boundary, rounding has merged it with its mirror image: "
    "pass SpectralDensity.from_factor."
)


def spectrum_from(phi: Any, tol: float) -> Spectrum:
    """Z with phi = Z + Z~, together with `phi` as given.

    Positive powers of z are anticausal and vanish at 0, so they add nothing to Z.
    """
    require_square(phi, "phi")
    if isinstance(phi, ct.TransferFunction):
        fractions = fractions_of(phi, "phi")
        proper, powers = split_improper(fractions)
        _refuse_improper(powers, phi.dt)
        return _hermitian(_from_fractions(proper, tol), fractions, fractions.poles(), phi.dt, tol)
    system, powers, *_ = read_rational(phi, tol, "phi")
    _refuse_improper(powers, phi.dt)
    system = _block_triangular(system)
    response = SchurResponse(system)

    def given(points: Array) -> tuple[Array, Array]:
        values, errors = response(points)
        return values + improper_at(powers, points), errors + improper_at(abs(powers), abs(points))

    return _hermitian(_stable_part(system, tol), given, response.poles, phi.dt, tol)


def require_square(sys: Any, name: str) -> None:
    """Refuse a system that has not as many inputs as outputs."""
    if sys.ninputs != sys.noutputs:
        raise ct.ControlDimension(
            f"{name} must be square, but it has {sys.noutputs} outputs and {sys.ninputs} inputs"
        )


def _refuse_improper(powers: Array, dt: Any) -> None:
    if len(powers) and not dt:
        raise NoSolutionError(
            "phi is improper: it has a pole at infinite frequency, so its factor is no StateSpace. "
            "For a polynomial, use polynomial_spectral_factor."
        )


def _from_fractions(proper: Fractions, tol: float) -> System:
    # Entry by entry: a common denominator would multiply the repeated poles, and scatter them.
    size, discrete, blocks = len(proper.numerators), proper.discrete, []
    for (i, j), entry in zip(np.ndindex(size, size), proper.entries, strict=True):
        A, G, C, D, _ = _stable_part(realize_fractions(fraction(*entry, discrete)), tol)
        row, column = np.eye(size)[:, [i]], np.eye(size)[[j]]
        blocks.append((A, G @ column, row @ C, row @ D @ column))
    As, Gs, Cs, Ds = zip(*blocks, strict=True)
    causal = System(
        scipy.linalg.block_diag(*As), np.vstack(Gs), np.hstack(Cs), np.sum(Ds, axis=0), discrete
    )
    return _without_copies(causal, tol)


def _without_copies(causal: System, tol: float) -> System:
    """A minimal realization of entries whose shared poles agree only up to rounding."""
    scaled = scale_causal(causal)
    A, G, C, _, discrete = truncated(scaled.causal, tol / 10)
    signals, rate = scaled.signals, scaled.rate
    return System(rate * A, rate * G * signals, signals[:, None] * C, causal.D, discrete)


def _block_triangular(system: System) -> System:
    """The states reordered to make A block upper triangular, a form that a Schur form keeps."""
    if not system.order:
        return system
    reaches = np.isfinite(shortest_path(csr_array(system.A != 0), unweighted=True))
    order = np.lexsort(((reaches & reaches.T).argmax(axis=1), -reaches.sum(axis=1)))
    return system.project(np.eye(system.order)[:, order])


def _stable_part(system: System, tol: float) -> System:
    """The stable poles, with the constant term of the whole expansion on the boundary."""
    system = in_state_units(system, state_units(system))
    stable, graph, on_the_boundary = _stable_states(system.A, system.discrete)
    try:
        first, rest = _separated(system, stable, graph)
    except np.linalg.LinAlgError:
        raise NoSolutionError(
            "double precision does not suffice to tell the stable poles of phi from their mirror "
            "images. Pass SpectralDensity.from_factor."
        ) from None
    if on_the_boundary:
        _, boundary, unstable = split_poles(rest)
        refuse_boundary_poles(boundary, system, "phi", tol, _USE_A_FACTOR)
        rest = unstable.system
    D = system.D
    if system.discrete and rest.order:
        A, B, C, *_ = without_traces(rest, system)
        X = Twofold.of(np.linalg.solve(A, B))
        X += np.linalg.solve(A, rounded(Twofold.of(B) - A @ X))
        D = rounded(Twofold.of(D) - C @ X)
        D[np.abs(D) <= EPS * np.abs(C) @ np.abs(X.high)] = 0.0
    return without_traces(first, system).replace(D=D)


def _stable_states(A: Array, discrete: bool) -> tuple[Array, Array, bool]:
    """The arguments of `_separated` for the stable modes, and whether any is on the boundary.

    Each diagonal block of A's block triangular form is taken alone. In a product G G~ the coupling
    between a pole and its mirror image may be huge, but cannot move either.
    """
    count, labels = connected_components(A != 0, connection="strong")
    members = [np.flatnonzero(labels == label) for label in range(count)]
    balanced = [scipy.linalg.lapack.dgebal(A[np.ix_(own, own)], scale=1) for own in members]
    floor = 4 * EPS * largest(np.zeros(1), *(block[0] for block in balanced))
    stable, graph, on_the_boundary = np.zeros(len(A), bool), np.zeros_like(A), False
    for own, (block, _, _, units, _) in zip(members, balanced, strict=True):
        schur = clustered_schur(block, discrete, max(ROUNDING * np.linalg.norm(block, 1), floor))
        on_the_boundary |= bool((schur.sides == BOUNDARY).any())
        mask = schur.sides == STABLE
        if mask.any():
            basis = schur.basis(mask)[:, : np.count_nonzero(mask)]
            chosen = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
            stable[own[chosen]] = True
            basis = basis @ np.linalg.inv(basis[chosen])
            graph[np.ix_(own, own[chosen])] = units[:, None] * basis / units[chosen]
    return stable, graph[np.ix_(~stable, stable)], on_the_boundary


def _separated(system: System, first: Array, graph: Array) -> tuple[System, System]:
    """The summand on the invariant subspace ``x[~first] = graph @ x[first]``, and the other one.

    Newton's method corrects the `graph`. The residuals have more digits, since the summands
    largely cancel far below the spectrum's peak. A triangular A keeps its blocks exactly.
    """
    A, B, C, D, discrete = system
    A11, A12, A21, A22 = (A[np.ix_(i, j)] for i in (first, ~first) for j in (first, ~first))
    X, Y = Twofold.of(graph), Twofold.of(np.zeros_like(A12))
    for _ in range(_MOST_STEPS):
        A1, A2 = A12 @ X + A11, Twofold.of(A22) - X @ A12
        step = sylvester(rounded(A2), -rounded(A1), rounded(A22 @ X - X @ A1 + A21))
        X += step
        if largest(step) <= EPS * largest(X.high):
            break
    A1, A2 = A12 @ X + A11, Twofold.of(A22) - X @ A12
    for _ in range(3):
        Y += sylvester(rounded(A1), -rounded(A2), rounded(A1 @ Y - Y @ A2 + A12))
    B2, C1 = Twofold.of(B[~first]) - X @ B[first], C[:, ~first] @ X + C[:, first]
    B1, C2 = Twofold.of(B[first]) - Y @ B2, C1 @ Y + C[:, ~first]
    return (
        System(*_rounded_in_good_states(A1, B1, C1, discrete), D, discrete),
        System(rounded(A2), rounded(B2), rounded(C2), np.zeros_like(D), discrete),
    )


def _rounded_in_good_states(
    A: Twofold, B: Twofold, C: Twofold, discrete: bool
) -> tuple[Array, Array, Array]:
    """A stable system in double precision; if its states cancel, in output-normal ones.

    In a companion form, the mere rounding of B would drown the stopband of a steep filter.
    """
    plain = System(rounded(A), rounded(B), rounded(C), C.high @ B.high, discrete)
    seen, reached = input_normal(plain.T)[0].T, input_normal(plain)[0]
    sizes = np.linalg.norm(seen, axis=0)
    terms = sizes @ np.linalg.norm(reached, axis=1)
    cancelling = terms > CANCELLING_STATES * largest(seen @ reached)
    invertible = cancelling and len(seen) == plain.order and sizes.all()
    if not (invertible and np.linalg.cond(seen / sizes) < CHANGE_OF_STATES):
        return plain.matrices[:3]
    back = np.linalg.inv(seen)

    def divided(product: Twofold) -> Array:
        quotient = rounded(product) @ back
        for _ in range(3):
            quotient += rounded(product - Twofold.of(quotient) @ seen) @ back
        return quotient

    return divided(seen @ A), rounded(seen @ B), divided(C)


def _hermitian(stable: System, given: Response, poles: Array, dt: Any, tol: float) -> Spectrum:
    """The spectrum that has this `stable` part, unless what was `given` is not Hermitian."""
    # The offset avoids boundary poles that a zero cancels.
    frequencies = telling_frequencies(poles, bool(dt))[1:] * 0.997
    values, errors = given(on_boundary(frequencies, bool(dt)))
    finite = np.isfinite(errors).all(axis=(1, 2))
    frequencies, values, errors = frequencies[finite], values[finite], errors[finite]
    # Entries that should be zero may hold rounding, which is large only against themselves.
    errors = errors + ROUNDING / tol * largest(values)
    sizes = np.sqrt(diagonals(errors))
    slack = 10 * tol * (errors + errors.mT + sizes[:, :, None] * sizes[:, None, :])
    excess = np.abs(values - values.conj().mT) - slack
    if excess.size and excess.max() > 0:
        frequency = frequencies[excess.max(axis=(1, 2)).argmax()] / (dt or 1)
        raise ValueError(
            f"phi is not para-Hermitian: its value at frequency {frequency:.6g} is not Hermitian "
            "(real, for a scalar). If it is a factor of the spectrum, pass "
            "SpectralDensity.from_factor(phi); if it is the causal part, SpectralDensity(phi). "
            "If that is only rounding in the data, raise tol."
        )
    return Spectrum(stable.replace(D=symmetric(stable.D) / 2), dt, given)
