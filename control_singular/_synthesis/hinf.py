"""H-infinity synthesis and mixed sensitivity, for singular plants too."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import control as ct
import numpy as np
from control.exception import ControlDimension
from scipy.linalg import block_diag, matrix_balance

from .._errors import NoSolutionError, counted, warn
from .._linalg.arrays import Array, largest
from .._linalg.sylvester import sylvester
from .._models.checks import number_above, real_matrix, tolerance
from .._models.descriptor import dss
from .._models.systems import TimebaseError, arrays_of, as_statespace, numbered, statespace
from .._systems.connections import static
from .._systems.system import System
from .generalized import read_generalized
from .least_norm import Measured, Search, limit, targets
from .windup import with_observer

# The share of the margin that gamma takes. The rest allows for the error in the least norm.
USED_MARGIN = 0.9
# A norm that has fallen to this share, and falls on, tends to 0. Half its decades are good enough.
NEXT_TO_ZERO = 1e-8
# Toward a least norm of 0, this share of the margin is good enough: 60 dB by default.
NEAR_ZERO = 0.1
# The margins of the search for a given gamma. The finer one serves if that is close to the least.
MARGINS = 1e-2, 1e-4
# A weight that rises by this factor loses half of the digits of a Riccati equation.
STEEP_RISE = 1e4


def hinfsyn(
    P: Any,
    nmeas: int,
    ncon: int,
    *,
    gamma: float | None = None,
    within: float = 1.01,
    progress: bool = False,
    tol: float | None = None,
) -> tuple[ct.StateSpace, ct.StateSpace, float, Array]:
    """H-infinity controller for a plant whose sensors may be exact and whose inputs may be free.

    The plant, with dx for dx/dt or x[k+1], has the inputs [w; u] and the outputs [z; y]::

        dx = A  x + B1  w + B2  u
        z  = C1 x + D11 w + D12 u
        y  = C2 x + D21 w + D22 u

    The feedback u = K y stabilizes it and makes the largest gain from w to z, over all
    frequencies, nearly as small as it can be. D12 and D21 may have any rank, there may be zeros on
    the stability boundary, and the plant and its weights may have integrators.

    Parameters
    ----------
    P : StateSpace, TransferFunction or DescriptorSystem
        The plant, which must be proper. It may be continuous or discrete.
    nmeas : int
        The number of measurements y, which are the last outputs.
    ncon : int
        The number of controls u, which are the last inputs.
    gamma : float, optional
        Return a controller whose norm is below this, however far that is from the least.
    within : float, optional
        Without `gamma`, the norm is at most this multiple of the least. A larger one gives slower
        poles and lower gains.
    progress : bool, optional
        Print each step of the search. It can be interrupted at any time.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.

    Returns
    -------
    K : StateSpace
        The controller from y to u, under the plant's signal names.
    CL : StateSpace
        The closed loop from w to z, which is stable. The integrators of weights cancel in it, and
        are left out.
    gamma : float
        The H-infinity norm of `CL`, as measured.
    rcond : ndarray
        Four reciprocal condition numbers, as from `control.hinfsyn`: of the matrices that the
        regulator's and the filter's gain invert, and of their two Riccati equations.

    Raises
    ------
    NoSolutionError
        If no controller stabilizes the plant or makes the norm finite; the message names the mode.
        Also if none is below the `gamma` that was given.

    Warns
    -----
    AccuracyWarning
        If the norm may be more than `within` times the least. The warning gives the gap.

    See Also
    --------
    mixsyn : The same, for weights on the sensitivities.
    h2syn : The least variance.

    Notes
    -----
    The least norm of a singular plant is mostly a limit, which ever faster controllers approach.
    K is the central controller for the plant with as much noise and weight added as the allowed
    norm has room for. `CL` and `gamma` are for the plant as given.

    Examples
    --------
    An unstable plant whose sensor is exact, with z = [x; u]. The least norm is 1, as a limit:

    >>> import control as ct
    >>> import control_singular as cs
    >>> P = ct.ss(1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    >>> K, CL, gamma, rcond = cs.hinfsyn(P, 1, 1)
    >>> print(f"{gamma:.1f}")
    1.0
    """
    tol, gamma = tolerance(tol), number_above(gamma, "gamma", 0)
    margin = (number_above(within, "within", 1) or 1.01) - 1
    P = as_statespace(P, "P", tol)
    plant, *terms = read_generalized(P, nmeas, ncon, tol)
    search = partial(Search, plant, terms, tol=tol, show=_print if progress else lambda _: None)
    found = _nearly_optimal(search(margin), margin) if gamma is None else _below(search, gamma)
    K = statespace(found.controller.system, P.dt, inputs=terms[1].signals, outputs=terms[0].signals)
    CL = statespace(
        found.loop, P.dt, inputs=P.input_labels[:-ncon], outputs=P.output_labels[:-nmeas]
    )
    return with_observer(K, found.controller.Bu), CL, found.norm, found.central.rcond()


def _print(step: str) -> None:
    print(f"H-infinity search: {step}", file=sys.stderr)


def _nearly_optimal(search: Search, margin: float) -> Measured:
    brackets = search.descend()
    if not brackets:
        raise _beyond_precision()
    best, least = min(bracket.high for bracket in brackets), limit(brackets)
    if least < best / 2 and best < NEXT_TO_ZERO * brackets[0].high:
        best = float(np.sqrt(best * brackets[0].high))
    first = max(least * (1 + USED_MARGIN * margin), best * (1 + margin / 3))
    for gamma in targets(best, first, margin):
        found = search.below(gamma)
        if found is not None and found.norm <= gamma * (1 + (1 - USED_MARGIN) * margin):
            break
    else:
        raise _beyond_precision()
    if found.norm * (1 + margin) < least:  # the additions still made up the norms of the descent
        least = 0.0
    if least < found.norm / 2 and found.norm > search.floor:
        found = _gentler(search, found, brackets[0].high, margin)
    if found.norm > (1 + margin) * least + search.floor:
        verb = "is" if least == brackets[-1].low > 0 else "may be as low as"
        digits = 4 if found.norm > 1.01 * least else 8
        warn(
            f"the controller achieves the norm {found.norm:.{digits}g}, but the least norm {verb} "
            f"{least:.{digits}g}. Coming closer takes ever higher gains, which rounding spoils. To "
            "choose the trade, pass the gamma that is good enough, or weigh u and add noise to y."
        )
    return found


def _gentler(search: Search, found: Measured, first: float, margin: float) -> Measured:
    """A controller in place of one that was `found` on the way to a least norm of 0.

    No norm is within a multiple of 0. So the margin is taken of what the `first`, gentlest
    controller achieves, if that makes for far slower poles.
    """
    gentlest = search.below(2 * first)
    enough = NEAR_ZERO * margin * gentlest.norm if gentlest else 0.0
    other = search.below(enough) if enough > found.norm else None
    return other if other and other.speed < found.speed / 10 else found


def _below(searches: Callable[[float], Search], gamma: float) -> Measured:
    for margin in MARGINS:
        search = searches(margin)
        brackets = search.descend(gamma / (1 + margin))
        if not brackets:
            raise _beyond_precision()
        found, least = search.below(gamma), limit(brackets)
        if found is not None and found.norm < gamma:
            return found
        if gamma <= least:
            break
    reason = "no controller exists" if gamma <= least else "double precision gives no controller"
    raise NoSolutionError(
        f"{reason} with a norm below gamma={gamma:g}. The least norm is about {least:.4g}. Leave "
        "gamma out to get the best controller."
    )


def _beyond_precision() -> NoSolutionError:
    return NoSolutionError(
        "no controller was found whose loop is stable in double precision. Long chains of "
        "integrators, very fast sampling, and unstable modes that y barely sees or u barely "
        "reaches cause this."
    )


def mixsyn(
    g: Any,
    w1: Any = None,
    w2: Any = None,
    w3: Any = None,
    *,
    gamma: float | None = None,
    within: float = 1.01,
    progress: bool = False,
    tol: float | None = None,
) -> tuple[ct.StateSpace, ct.StateSpace, tuple[float, Array]]:
    """Mixed-sensitivity design, in which any weight may be missing or have an integrator.

    The controller u = K (r - y) for the plant y = G u nearly minimizes the H-infinity norm of
    [W1 S; W2 K S; W3 T], where S = inv(I + G K) is the sensitivity and T = I - S.

    Parameters
    ----------
    g : StateSpace, TransferFunction or DescriptorSystem
        The plant, continuous or discrete. It may have integrators.
    w1, w2, w3 : system, number or matrix, optional
        The weights on S, K S and T. One with a single input and output applies to every channel.
        An integrator in `w1` gives the controller integral action. `w3` may be improper if its
        product with the plant is proper.
    gamma, within, progress, tol
        As in `hinfsyn`.

    Returns
    -------
    K : StateSpace
        The controller, for negative feedback.
    CL : StateSpace
        The weighted closed loop [W1 S; W2 K S; W3 T].
    info : tuple
        `gamma`, the measured norm of `CL`, and `rcond`, as from `hinfsyn`.

    See Also
    --------
    hinfsyn

    Examples
    --------
    With a zero at 2 in the right half plane, the least norm of W1 S is W1(2) = 1:

    >>> import control as ct
    >>> import control_singular as cs
    >>> s = ct.tf("s")
    >>> K, CL, (gamma, rcond) = cs.mixsyn((2 - s) / (s + 1) ** 2, 0.5 + 1 / s)
    >>> print(f"{gamma:.1f}")
    1.0
    """
    tol = tolerance(tol)
    G = as_statespace(g, "g", tol)
    P = _weighted(G, {"w1": w1, "w2": w2, "w3": w3}, tol)
    options: dict[str, Any] = {"gamma": gamma, "within": within, "progress": progress, "tol": tol}
    K, CL, norm, rcond = hinfsyn(P, G.noutputs, G.ninputs, **options)
    return K, CL, (norm, rcond)


def _weighted(G: ct.StateSpace, weights: dict[str, Any], tol: float) -> ct.StateSpace:
    """The generalized plant from [r; u] to [z1; z2; z3; r - y]."""
    (A, B, C, D, discrete), (p, m), dt = arrays_of(G), G.shape, G.dt
    # Each signal is a matrix that acts on [x; r; u].
    y, (r, u) = (
        np.hstack([C, np.zeros((p, p)), D]),
        np.split(np.eye(p + m, len(A) + p + m, len(A)), [p]),
    )
    parts, fed, states, outputs = [], [], list(G.state_labels), []
    for (name, weight), signal in zip(weights.items(), (r - y, u, y), strict=True):
        if weight is not None:
            dt = _shared_timebase(dt, weight, name)
            parts.append(_weight(weight, name, len(signal), tol))
            fed.append(signal)
            states += numbered(f"{name}_x", parts[-1].order)
            outputs += numbered(f"z{name[1]}", len(parts[-1].C))
    if not parts:
        raise ValueError("mixsyn needs at least one of the weights w1, w2 and w3")
    Aw, Bw, Cw, Dw = (
        block_diag(*blocks) for blocks in zip(*(part.matrices for part in parts), strict=True)
    )
    rows = np.vstack(
        [np.hstack([A, np.zeros((len(A), p)), B]), Bw @ np.vstack(fed), Dw @ np.vstack(fed), r - y]
    )
    n = len(A) + len(Aw)
    whole = np.hstack(
        [rows[:, : len(A)], np.pad(np.vstack([Aw, Cw]), ((len(A), p), (0, 0))), rows[:, len(A) :]]
    )
    system = System(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:], discrete)
    inputs = (
        G.input_labels if set(G.input_labels).isdisjoint(numbered("w", p)) else numbered("u", m)
    )
    names: dict[str, Any] = {
        "inputs": numbered("w", p) + inputs,
        "outputs": outputs + numbered("v", p),
        "states": states,
    }
    if all(part.E is None for part in parts):
        speed = np.abs(np.linalg.eigvals(A)).max(initial=0.0)
        fast = np.concatenate([np.full(part.order, _rises(part, speed)) for part in parts])
        if len(A) and fast.any() and not discrete:
            system = _decoupled(system, len(A), len(A) + np.flatnonzero(fast))
        return statespace(system, dt, **names)
    implicit = dss(
        *system.matrices, block_diag(np.eye(len(A)), *(part.leading for part in parts)), dt, **names
    )
    if not implicit.is_proper():
        raise ValueError(
            "w1, w2 and the product of w3 and g must be proper: give the weight a fast pole"
        )
    return as_statespace(implicit, "the weighted plant", tol)


def _rises(weight: System, speed: float) -> bool:
    """Whether `weight` rises steeply, up to poles that are all well beyond the plant's `speed`."""
    slowest = np.abs(np.linalg.eigvals(weight.A)).min(initial=np.inf)
    if not 10 * speed < slowest < np.inf:
        return False
    low = 1j * max(speed, slowest / STEEP_RISE**2)
    return largest(weight.D) > STEEP_RISE * largest(weight.at(low))


def _decoupled(system: System, order: int, fast: Array) -> System:
    """`system` with its `fast` states counted from where the first `order` states hold them.

    A weight that rises up to a fast pole is the small difference of two large signals. Here that
    difference is taken once, and not between squares in every Riccati equation.
    """
    A, B, C, _ = (matrix.copy() for matrix in system.matrices)
    own, units = matrix_balance(A[np.ix_(fast, fast)], permute=False)
    T = units @ sylvester(own, -A[:order, :order], A[fast, :order] / units.diagonal()[:, None])
    A[fast, :order] = 0.0
    B[fast] -= T @ B[:order]
    C[:, :order] += C[:, fast] @ T
    return system.replace(A=A, B=B, C=C)


def _shared_timebase(dt: Any, weight: Any, name: str) -> Any:
    try:
        return ct.common_timebase(dt, getattr(weight, "dt", None))
    except ValueError:
        raise TimebaseError(
            f"{name} has dt={weight.dt}, but g and the weights before it have dt={dt}. Sample a "
            'continuous weight with ct.ss(w).sample(dt, "tustin").'
        ) from None


def _weight(weight: Any, name: str, size: int, tol: float) -> System:
    """A weight on so many signals. It has an E if it is improper."""
    if not isinstance(weight, ct.InputOutputSystem):
        system = static(real_matrix(weight, name), False)
    elif isinstance(weight, ct.StateSpace) or dss(weight).is_proper():
        system = arrays_of(as_statespace(weight, name, tol))
    else:
        system = arrays_of(dss(weight))
    if system.D.shape == (1, 1):
        A, B, C, D = (np.kron(np.eye(size), matrix) for matrix in system.matrices)
        return System(
            A, B, C, D, False, None if system.E is None else np.kron(np.eye(size), system.E)
        )
    if (inputs := system.D.shape[1]) != size:
        raise ControlDimension(
            f"{name} has {counted(inputs, 'input')}, but must weigh {counted(size, 'signal')}"
        )
    return system
