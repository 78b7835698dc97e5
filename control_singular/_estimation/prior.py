"""What is known about the state before the first sample."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from control.exception import ControlDimension
from scipy.linalg import matrix_balance
from scipy.special import chdtrc, fdtrc

from .._errors import NoSolutionError, format_names, format_number, participants
from .._linalg.arrays import Array, largest
from .._linalg.eigen import STABLE, clustered_schur
from .._linalg.square_root import accumulated, row_norms
from .._linalg.tolerances import ROUNDING
from .._models.checks import check_choice, factor_of, real_array, symmetric_matrix
from .._models.labelled import by_name
from .._records.tables import with_nan
from .._recursion.diffuse import DIFFUSE_REACH
from .._recursion.forward import Run, run_filter
from .._recursion.model import Prior, Problem, coupling_units
from .._systems.sampling import Sampler
from .noisy import NoisyPlant

# Typing a rotation to three decimals moves its poles by up to the first number. Single precision
# moves any pole by up to the second.
TYPED_ROTATION, SINGLE_POLE = 1e-3, 1e-6
# An oscillation turns at least this many times faster than it decays.
LIGHT_DAMPING = 10.0
# A run is told that the data refute its prior only if chance would do so less often than this,
REFUTED_RUN = 1e-7
# and if the prior accounts for this share of the innovations' excess in the first samples.
PRIORS_SHARE, _FIRST_SAMPLES = 0.75, 300
# The error of a mode with a pole beyond this stays for a large part of those samples.
LINGERING_POLE = 0.99


def read_mean(initial_state: Any, labels: Sequence[str]) -> Array:
    """A copy of `initial_state` as a vector. A scalar fills it, and None is zero."""
    name, size = "initial_state", len(labels)
    given = 0.0 if initial_state is None else by_name(initial_state, name, labels)
    vector = real_array(with_nan(given), name)
    if vector.ndim and vector.shape not in ((size,), (size, 1), (1, size)):
        raise ControlDimension(f"{name} must have shape ({size},), but has shape {vector.shape}")
    return np.full(size, vector.ravel())


def read_prior(
    mean: Array,
    P0: Any,
    A: Array,
    B: Array,
    labels: Sequence[str],
    tol: float,
    said: set[str] | None = None,
    Bu: Array | None = None,
) -> Prior:
    """The prior that the user's P0 describes, for the plant x' = A x + B w.

    `Bu` is given for a plant that the user has written in discrete time.
    """
    n = len(A)
    if P0 is not None and not isinstance(P0, str):
        return Prior(mean, *read_covariance(P0, n, tol, said))
    check_choice(P0, "P0", (None, "stationary", "diffuse"))
    if P0 == "diffuse":
        return Prior(mean, np.zeros((n, 0)), np.eye(n))
    known = None if Bu is None or P0 else np.column_stack([Bu, mean])
    return Prior(mean, *natural_prior(A, B, labels, P0 == "stationary", known))


def continuous_prior(
    mean: Array, P0: Any, plant: NoisyPlant, step: float, labels: list[str], tol: float
) -> Prior:
    """The same for a continuous plant. `step` is a typical one, or NaN."""
    A = plant.A[0]
    # Sampling keeps the stationary covariance. A very short step would crowd the poles at 1.
    F, _, B = Sampler(A, plant.Bu[0], plant.G[0]).at([np.fmax(step, 1 / (largest(A) or 1))])
    try:
        return read_prior(mean, P0, F[0], B[0], labels, tol)
    except NoSolutionError as error:
        pole = max(np.linalg.eigvals(A), key=np.real)
        raise NoSolutionError(
            f'P0="stationary" needs a stable plant, but it has a pole at {format_number(pole)}, '
            f"and {format_names(error.states)} cannot be stationary. Leave P0 out to start only "
            "the stable modes so.",
            complex(pole),
            error.states,
        ) from None


def not_stationary(pole: Any, states: Sequence[str]) -> NoSolutionError:
    """The error for a stationary start of a plant that has this unstable pole."""
    return NoSolutionError(
        f'P0="stationary" needs a stable plant, but it has a pole at {format_number(pole)}, which '
        f"involves {format_names(states)}. Leave P0 out to start only the stable modes as "
        "stationary.",
        pole,
        states,
    )


def discarded_start(mean: Array, P0: Any, diffuse: Array, labels: Sequence[str]) -> list[str]:
    """The doubt, if any, that the default prior's `diffuse` directions have no use for `mean`."""
    given = np.flatnonzero((row_norms(diffuse) > DIFFUSE_REACH) & (mean != 0)).tolist()
    if P0 is not None or not given:
        return []
    return [
        f"initial_state is discarded for {format_names([labels[i] for i in given])}: without P0, "
        "modes that are not stable start diffuse, so the first readings alone determine them. Give "
        "P0, the covariance of its error: 0 if it is exact."
    ]


def read_covariance(
    P0: Any, size: int, tol: float, said: set[str] | None = None
) -> tuple[Array, Array]:
    """Factor and arbitrary directions of a covariance that may have inf on its diagonal."""
    arbitrary, P0 = np.zeros(size, bool), with_nan(P0)
    try:
        given = np.asarray(P0)
    except ValueError:
        given = np.zeros(0)  # the checks below name the fault
    if given.dtype.kind == "f" and given.shape in ((), (size,), (size, size)):
        given = given.copy() if given.ndim == 2 else np.diag(np.full(size, given))
        arbitrary = given.diagonal() == np.inf
        given[arbitrary, arbitrary] = 0.0
        if arbitrary.any() and np.isfinite(given).all():
            given[arbitrary], given[:, arbitrary] = 0.0, 0.0
        P0 = given
    return factor_of(symmetric_matrix(P0, "P0", size), "P0", tol, said), np.eye(size)[:, arbitrary]


def natural_prior(
    A: Array, B: Array, labels: Sequence[str], must_be_stable: bool, known: Array | None = None
) -> tuple[Array, Array]:
    """Stationary for the stable modes, and arbitrary for the others.

    With the `known` directions that inputs and the mean excite, see also `_rounded_inward`.
    """
    if not len(A) or (not must_be_stable and abs(np.linalg.eigvals(A)).min() >= 1 - ROUNDING):
        return A[:, :0], np.eye(len(A))
    units = coupling_units(A, A[:0])
    units = units * matrix_balance(A * units / units[:, None], permute=False, separate=True)[1][0]
    A, B = A * units / units[:, None], B / units[:, None]
    spectrum = clustered_schur(A, True)
    # Beside a slow pole, an integrator may be taken for one of a stable cluster.
    lasting = (spectrum.sides != STABLE) | (_moduli(spectrum.T) >= 1 - ROUNDING)
    if known is not None:
        lasting |= _rounded_inward(A, np.hstack([B, known / units[:, None]]), spectrum.eigenvalues)
    count = int(np.count_nonzero(lasting))
    try:
        Z = spectrum.basis(lasting)
    except np.linalg.LinAlgError:
        raise ValueError(
            "The stable modes of sys cannot be told from the others, so P0 has no default. "
            'Give a matrix, or "diffuse".'
        ) from None
    if count and must_be_stable:
        pole = max(spectrum.eigenvalues[lasting], key=abs)
        raise not_stationary(pole, participants(Z[:, :count], labels))
    # Powers of a triangular matrix keep their eigenvalues, however ill-conditioned those are.
    stable = Z[:, count:]
    T = np.triu(stable.T @ A @ stable, -1)
    below = np.arange(1, len(T))
    T[below, below - 1] *= np.abs(T[below, below - 1]) > ROUNDING * np.abs(A).max()
    factor = stable @ accumulated(T, stable.T @ B, 2.0**64)[0]
    return units[:, None] * factor, np.linalg.qr(units[:, None] * Z[:, :count])[0]


def _rounded_inward(A: Array, excited: Array, poles: Array) -> Array:
    """Which poles are meant to be on the unit circle, and are inside it by their rounding.

    Nothing excites their modes, which would be zero for ever if they started stationary.
    """
    depths = 1 - np.abs(poles)
    turns = (depths < TYPED_ROTATION) & (np.abs(np.angle(poles)) > LIGHT_DAMPING * depths)
    found, sizes = (depths > 0) & (turns | (depths < SINGLE_POLE)), row_norms(excited.T)
    for i in np.flatnonzero(found):
        left, values, _ = np.linalg.svd(A - poles[i] * np.eye(len(A)))
        modes = left[:, values <= values[-1] + DIFFUSE_REACH * values[0]]
        found[i] = np.all(np.abs(modes.conj().T @ excited) <= DIFFUSE_REACH * sizes)
    return np.asarray(found)


def refuted_prior(run: Run, diffuse: Callable[[], Problem]) -> list[str]:
    """The doubt, if any, that the data refute a prior which knows a state exactly or for long.

    Its error then spreads over many innovations, none of which need stand out. They are compared
    with those of the same problem with a `diffuse` start.
    """
    problem, first = run.problem, slice(_FIRST_SAMPLES)
    count, squares = _squares(run.results.standardized[first])
    _, factor, arbitrary = problem.prior
    if arbitrary.shape[1] == len(factor) or not chdtrc(count, squares) < np.sqrt(REFUTED_RUN):
        return []
    spread = np.hstack([factor, arbitrary])
    spread = spread / np.maximum(row_norms(spread), np.finfo(float).tiny)[:, None]
    is_exact = not spread.size or np.linalg.matrix_rank(spread, DIFFUSE_REACH) < len(spread)
    poles = np.abs(np.linalg.eigvals(problem.model.at(0).A))
    if not (is_exact or np.any((poles > LINGERING_POLE) & (poles < 1))):
        return []
    other = diffuse()
    other = replace(other, outputs=other.outputs[:, first], inputs=other.inputs[:, first])
    left, rest = _squares(run_filter(other, check=False).results.standardized)
    if not 0 < left < count or squares - rest < PRIORS_SHARE * (squares - count):
        return []
    ratio = (squares - rest) / (count - left) / max(rest / left, 1.0)
    if fdtrc(count - left, left, ratio) > REFUTED_RUN:
        return []
    return [
        f"The data refute the prior: the first state is {np.sqrt(squares - rest):.3g} standard "
        "deviations from it, so the estimates are far worse than their covariances say. By "
        "default a stable mode starts at initial_state, with only the variance that the noise "
        'gives it. Correct initial_state, widen P0 or use P0="diffuse".'
    ]


def _squares(standardized: Array) -> tuple[int, float]:
    """The number of innovations, and the sum of their squares."""
    white = standardized[~np.isnan(standardized)]
    return len(white), float(white @ white)


def _moduli(T: Array) -> Array:
    """The moduli of the eigenvalues along the diagonal of a real Schur form."""
    squares, coupling = T.diagonal() ** 2, -T.diagonal(1) * T.diagonal(-1)
    return np.sqrt(squares + np.append(coupling, 0.0) + np.append(0.0, coupling))
