"""What is known about the state before the first sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from control.exception import ControlDimension
from scipy.linalg import matrix_balance

from .._errors import NoSolutionError, format_names, format_number, participants
from .._linalg.arrays import Array, largest
from .._linalg.eigen import STABLE, clustered_schur
from .._linalg.square_root import accumulated, row_norms
from .._linalg.tolerances import ROUNDING
from .._models.checks import check_choice, factor_of, real_array, symmetric_matrix
from .._models.labelled import by_name
from .._records.tables import with_nan
from .._recursion.diffuse import DIFFUSE_REACH
from .._recursion.model import Prior, coupling_units
from .._systems.sampling import Sampler
from .noisy import NoisyPlant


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
) -> Prior:
    """The prior that the user's P0 describes, for the plant x' = A x + B w."""
    n = len(A)
    if P0 is not None and not isinstance(P0, str):
        return Prior(mean, *read_covariance(P0, n, tol, said))
    check_choice(P0, "P0", (None, "stationary", "diffuse"))
    if P0 == "diffuse":
        return Prior(mean, np.zeros((n, 0)), np.eye(n))
    return Prior(mean, *natural_prior(A, B, labels, must_be_stable=P0 == "stationary"))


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
    A: Array, B: Array, labels: Sequence[str], must_be_stable: bool
) -> tuple[Array, Array]:
    """Stationary for the stable modes, and arbitrary for the others."""
    if not len(A) or (not must_be_stable and abs(np.linalg.eigvals(A)).min() >= 1 - ROUNDING):
        return A[:, :0], np.eye(len(A))
    units = coupling_units(A, A[:0])
    units = units * matrix_balance(A * units / units[:, None], permute=False, separate=True)[1][0]
    A, B = A * units / units[:, None], B / units[:, None]
    spectrum = clustered_schur(A, True)
    # Beside a slow pole, an integrator may be taken for one of a stable cluster.
    lasting = (spectrum.sides != STABLE) | (_moduli(spectrum.T) >= 1 - ROUNDING)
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


def _moduli(T: Array) -> Array:
    """The moduli of the eigenvalues along the diagonal of a real Schur form."""
    squares, coupling = T.diagonal() ** 2, -T.diagonal(1) * T.diagonal(-1)
    return np.sqrt(squares + np.append(coupling, 0.0) + np.append(0.0, coupling))
