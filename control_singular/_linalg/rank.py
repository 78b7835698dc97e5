"""Rank decisions, a record of how close they were, and factors of covariances."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from .arrays import Array, largest
from .tolerances import COVARIANCE_TOL_FRACTION, DEFAULT_TOL, EIGENSOLVER_ERROR, ROUNDING_SPREAD

# Rounding to four significant digits changes a number by at most this fraction of it.
FOUR_DIGIT_ERROR = 5e-4
# The most that repairing such rounding may change a correlation. The change grows as the root of
# the order, and this leaves room for the largest order that is accepted.
LARGEST_REPAIR = 1e-2
# A negative eigenvalue of a correlation matrix, relative to the largest, that forming the matrix
# in double precision can explain. It counts as zero, with no warning.
NEGATIVE_BY_ROUNDING = 1e-10
# A variance this small beside the largest entry may be all that cancellation left of a zero.
CANCELLED_VARIANCE = 16 * 2.0**-52
# A correlation matrix with no eigenvalue below this needs no pivoting in its Cholesky factor.
CLEARLY_DEFINITE = 1e-6


@dataclass
class RankDecisions:
    """Decides ranks at one tolerance, and remembers the closest calls."""

    tol: float = DEFAULT_TOL
    smallest_kept: float = np.inf
    largest_dropped: float = 0.0

    def rank(self, singular_values: Array, scale: float = 1.0) -> int:
        """How many of the descending `singular_values` exceed ``tol * scale``."""
        rank = int(np.count_nonzero(singular_values > self.tol * scale))
        self.record(singular_values, rank, scale)
        return rank

    def record(self, singular_values: Array, rank: int, scale: float = 1.0) -> None:
        """Note a decision that was made elsewhere."""
        if scale > 0 and rank:
            self.smallest_kept = min(self.smallest_kept, float(singular_values[rank - 1]) / scale)
        if scale > 0 and rank < len(singular_values):
            self.largest_dropped = max(self.largest_dropped, float(singular_values[rank]) / scale)

    @property
    def gap(self) -> float:
        """The factor by which `tol` could move either way and change no decision."""
        above = self.smallest_kept / self.tol
        return min(above, self.tol / self.largest_dropped) if self.largest_dropped else above


def covariance_factor(
    covariance: Array, tol: float = DEFAULT_TOL, negative: float = NEGATIVE_BY_ROUNDING
) -> Array | None:
    """F of full column rank with F F' = `covariance`, or None if that is indefinite.

    The rank is decided on the correlation matrix, so units do not matter, and before the
    square root is taken, which would blow rounding of 1e-16 up to 1e-8. Eigenvalues of the
    correlation matrix down to ``-negative`` count as rounding.
    """
    variances = covariance.diagonal()
    positive = variances > 0
    count = np.count_nonzero(positive)
    if np.count_nonzero(covariance) == count:
        factor = np.sqrt(covariance)
        return factor if count == len(factor) else factor[:, positive]
    if count == len(variances) and (lower := _definite_factor(covariance, tol)) is not None:
        return lower
    for varying in _nonzero_variances(covariance):
        part = _pivoted_factor(covariance[varying][:, varying], tol, negative)
        if part is not None:
            factor = np.zeros((len(covariance), part.shape[1]))
            factor[varying] = part
            return factor
    return None


class Repair(NamedTuple):
    """A factor of the nearest semidefinite matrix, and the largest change to an entry.

    The change is relative to the standard deviations of the entry's row and column.
    """

    factor: Array
    change: float

    def message(self, name: str) -> str:
        """The warning for a matrix of this name."""
        return (
            f"{name} is slightly indefinite, as if rounded to a few digits or held in single "
            "precision. The nearest positive semidefinite matrix takes its place; the relative "
            f"change is {self.change:.1g}. To avoid this, compute it in double precision from a "
            "factor, as F @ F.T."
        )


def nearest_semidefinite(matrix: Array, tol: float = DEFAULT_TOL) -> Repair | None:
    """The repair of a matrix that `covariance_factor` refused; None if rounding cannot be why.

    Rounding means four significant digits or more. Nearest is in the Frobenius norm after
    scaling to a unit diagonal (Higham, 1988), so units do not matter.
    """
    for varying in _nonzero_variances(matrix):
        deviations, correlation = _correlation(matrix[varying][:, varying])
        correction = _semidefinite_correction(correlation)
        if correction is None:
            continue
        part = _pivoted_factor(correlation + correction, tol, NEGATIVE_BY_ROUNDING)
        assert part is not None
        factor = np.zeros((len(matrix), part.shape[1]))
        factor[varying] = deviations[:, None] * part
        return Repair(factor, largest(correction))
    return None


def _semidefinite_correction(correlation: Array) -> Array | None:
    """What raises the negative eigenvalues to zero, if rounding the entries can explain them."""
    correction = np.zeros_like(correlation)
    # Independent groups are taken one by one, so that they stay exactly independent.
    count, groups = connected_components(correlation != 0, directed=False)
    for group in range(count):
        block = np.ix_(groups == group, groups == group)
        values, vectors = np.linalg.eigh(correlation[block])
        deficits, vectors = -values[values < 0], vectors[:, values < 0]
        # Errors of relative size e in the entries of C change v'Cv by at most e |v|'|C||v|.
        reach = np.sum(np.abs(vectors) * (np.abs(correlation[block]) @ np.abs(vectors)), axis=0)
        if (deficits > FOUR_DIGIT_ERROR * reach).any():
            return None
        correction[block] = (vectors * deficits) @ vectors.T
    # That bound grows with the size; the errors of rounding, being independent, do not add up so.
    return correction if largest(correction) <= LARGEST_REPAIR else None


def _nonzero_variances(covariance: Array) -> Iterator[Array]:
    """Masks of the signals that may be taken to vary, the literal reading first.

    A variance that should be zero may be a rounding error of either sign, and then its
    correlations mean nothing.
    """
    variances = covariance.diagonal()
    error = CANCELLED_VARIANCE * largest(covariance)
    if variances.min() < -error:
        return
    for floor in (0.0, error):
        varying = variances > floor
        if largest(covariance[~varying]) <= np.sqrt(floor) * np.sqrt(largest(variances)) + error:
            yield varying


def _correlation(covariance: Array) -> tuple[Array, Array]:
    """The standard deviations and the correlation matrix."""
    deviations = np.sqrt(covariance.diagonal())
    return deviations, covariance / deviations / deviations[:, None]


def _definite_factor(covariance: Array, tol: float) -> Array | None:
    """The Cholesky factor, if the rank is full beyond doubt."""
    lower, failed = lapack.dpotrf(covariance, lower=1)
    if failed:
        return None
    inverse, _ = lapack.dtrtri(lower / np.sqrt(covariance.diagonal())[:, None], lower=1)
    # The eigenvalues of the correlation matrix lie between this and its order.
    least = lapack.dlange("F", inverse) ** -2
    return lower if least > max(CLEARLY_DEFINITE, tol * len(lower)) else None


def _pivoted_factor(covariance: Array, tol: float, negative: float) -> Array | None:
    if not covariance.size:
        return covariance
    deviations, correlation = _correlation(covariance)
    eigenvalues = np.linalg.eigvalsh(correlation)
    if eigenvalues[0] < -negative * eigenvalues[-1]:
        return None
    threshold = max(COVARIANCE_TOL_FRACTION * tol, EIGENSOLVER_ERROR) * eigenvalues[-1]
    rank = np.count_nonzero(eigenvalues > max(threshold, -ROUNDING_SPREAD * eigenvalues[0]))
    # Pivoted Cholesky, unlike eigenvectors, keeps the zeros between independent noises exact.
    lower, pivots, reached, _ = lapack.dpstrf(correlation, tol=0.0, lower=1)
    factor = np.empty((len(covariance), min(rank, reached)))
    factor[pivots - 1] = np.tril(lower)[:, : factor.shape[1]]
    return deviations[:, None] * factor
