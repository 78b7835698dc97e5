"""The arbitrary part of the state: what readings determine of it, and what stays open."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from .._linalg.arrays import EPS, Array, largest
from .._linalg.slicot import reachable_basis
from .._linalg.square_root import graded_triangular, log_volume, row_norms, svd
from .model import SQUARABLE

# A diffuse direction of unit length reaches a signal if it has more than this share in it.
DIFFUSE_REACH = 1e-9
# Solving for diffuse variables loses as many digits as their regression is ill-conditioned. It
# is put off while the least singular value is below the first number, for at most so many samples.
WELL_DETERMINED, LONGEST_POSTPONEMENT = 1e-5, 500
# Diffuse variables that stay open get the values that a wide prior in the user's units would
# give them, unless those units differ by more than this.
USER_UNITS_SPREAD = 1e3


class Metric(NamedTuple):
    """The map from the user's diffuse variables, which fix the likelihood's constant, to ours.

    Over a long gap the `matrix` can lose its small directions, so the logarithm of its
    determinant is kept beside it.
    """

    matrix: Array
    log_volume: float


NO_METRIC = Metric(np.zeros((0, 0)), 0.0)


class Resolution(NamedTuple):
    """The arbitrary variables are ``gain @ (their effect on y) + open @ (any vector)``.

    The `combinations` of the sensors, one for each of the `others`, are free of the variables.
    The rest are spent on them, and `spanned` is what their readings imply for all sensors.
    `strengths` are the singular values of the regression, and `regressors` the combinations of
    sensors that have them. `firm_gain` solves only for what is well determined. The two volumes
    are those of the spent readings and of the `regressors`, in the user's diffuse variables.
    """

    gain: Array
    open: Array
    metric: Metric
    combinations: Array
    others: Array
    spanned: Array
    log_volume: float
    strengths: Array
    regressors: Array
    firm_gain: Array
    regressors_log_volume: float


def with_inputs(
    effect: Array, reference: Array, metric: Metric, inputs: Array, units: Array
) -> tuple[Array, Array, Metric]:
    """Add arbitrary inputs to the `effect` on [y; x'], whose rows have the sizes `reference`."""
    rows = np.concatenate([reference[: len(effect) - len(units)], units])
    sizes = row_norms((inputs[rows > 0] / rows[rows > 0, None]).T)
    sizes[sizes == 0] = 1.0
    metric = Metric(
        block_diag(metric.matrix, np.diag(sizes)), metric.log_volume + log_volume(sizes)
    )
    return np.hstack([effect, inputs / sizes]), reference + row_norms(inputs / sizes), metric


def resolve(effect: Array, reference: Array, metric: Metric, tol: float) -> Resolution:
    """Solve for as many arbitrary variables as show in the sensors, through `effect`."""
    k, count = effect.shape
    reference = np.where(reference > 0, reference, 1.0)
    U, values, V = svd(effect / reference[:, None])
    rank = int(np.count_nonzero(values > tol))
    identity, values = np.eye(k), values[:rank]
    if not rank:
        nothing = np.zeros((count, k))
        return Resolution(
            nothing,
            np.eye(count),
            metric,
            identity,
            np.arange(k),
            identity[:, :0],
            0.0,
            values,
            identity[:0],
            nothing,
            0.0,
        )
    # Elimination, unlike a rotation, does not mix sensors whose noises differ by decades.
    order = lapack.dgeqp3(U[:, :rank].T)[1] - 1
    pivots, others = order[:rank], np.sort(order[rank:])
    shown = effect @ V[:, :rank] / values / reference[:, None]
    inverse = np.linalg.inv(shown[pivots]) / reference[pivots]
    spanned = shown @ inverse * reference[:, None]
    spanned[np.abs(spanned) * reference[pivots] < 4 * EPS * reference[:, None]] = 0.0

    root = graded_triangular(V.T @ metric.matrix)
    taken = metric.log_volume if rank == count else log_volume(root.diagonal()[:rank])
    volume = taken + log_volume(values)
    # What stays open may be given any value. The limit of a wide prior in the user's units is
    # the customary one, but in wild units it would cost digits later.
    directions, least = V[:, :rank], np.abs(root.diagonal()[:rank]).min()
    if rank < count and USER_UNITS_SPREAD * least > largest(root[:, :rank]):
        directions = V @ root[:, :rank] @ np.linalg.inv(root[:rank, :rank])
    regressors = inverse @ identity[pivots]
    firm = values > WELL_DETERMINED
    return Resolution(
        gain=directions / values @ regressors,
        open=V[:, rank:],
        metric=Metric(root[rank:, rank:], metric.log_volume - taken),
        combinations=identity[others] - spanned[others] @ identity[pivots],
        others=others,
        spanned=spanned,
        log_volume=volume + np.linalg.slogdet(shown[pivots])[1] + log_volume(reference[pivots]),
        strengths=values,
        regressors=regressors,
        firm_gain=(directions / values)[:, firm] @ regressors[firm],
        regressors_log_volume=volume,
    )


def orthonormalize(
    effect: Array, metric: Metric, units: Array, threshold: float
) -> tuple[Array, Metric, Array, Array]:
    """Give variables with this effect on the state a basis that is orthonormal in `units`.

    Returns the basis, its metric, the old variables in terms of the new ones, and the old
    variables that have no effect.
    """
    U, values, V = svd(effect / units[:, None])
    rank = int(np.count_nonzero(values > threshold))
    # A direction that is never seen may grow for ever, and then its metric is never used.
    matrix = np.clip((V[:, :rank] * values[:rank]).T @ metric.matrix, -SQUARABLE, SQUARABLE)
    volume = metric.log_volume + log_volume(values[:rank])
    if rank < len(V):
        volume = log_volume(graded_triangular(matrix).diagonal())
    basis = units[:, None] * U[:, :rank]
    return basis, Metric(matrix, volume), V[:, :rank] / values[:rank], V[:, rank:]


def keep_hidden(diffuse: Array, A: Array, C: Array, units: Array, tol: float) -> Array:
    """Put directions that no sensor can see back into the unobservable subspace.

    Otherwise rounding would tilt them, a little more at each sample, until a sensor saw them.
    Rows of `diffuse` beyond the states are postponed readings, and count as seen.
    """
    n = len(A)
    A, C = A * units[:n] / units[:n, None], C * units[:n]
    sizes = row_norms(C)
    basis, rank = reachable_basis(A.T, (C[sizes > 0] / sizes[sizes > 0, None]).T, tol)
    visible = np.zeros((len(diffuse), rank + len(diffuse) - n))
    visible[:n, :rank], visible[n:, rank:] = basis[:, :rank], np.eye(len(diffuse) - n)
    U, values, V = svd(visible.T @ (diffuse / units[:, None]))
    tilt = np.flatnonzero(values <= tol)
    return diffuse - units[:, None] * (visible @ (U[:, tilt] * values[tilt]) @ V[:, tilt].T)
