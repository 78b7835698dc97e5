"""How many white noises a table of cross-spectra needs, and which of its signals are copies."""

from typing import Any

import numpy as np
from scipy.linalg import qr

from ..._errors import counted
from ..._linalg.arrays import Array
from ..._linalg.tolerances import ROUNDING_SPREAD
from ..._models.checks import whole_number

# An eigenvalue of the coherence matrix below this is rounding.
COHERENCE_ROUNDING = 1e-12
# An eigenvalue of an estimate is put down to its window if, summed over so many neighbouring bins,
# it is no more than the second number times what averaging three bins would leak.
LEAKAGE_BINS, LEAKAGE_MARGIN = 9, 3.0
# Nor may a single bin exceed that by more than this, which would be a share of its power.
MOST_UNEXPLAINED = 0.05
# Averaging bins of an estimate fills an empty eigenvalue to more than this only if it lacks data.
FEW_SEGMENTS = 0.01


def coherence_of(values: Array) -> Array:
    """The matrices with a unit diagonal, apart from signals without power."""
    deviations = np.sqrt(values.real.diagonal(axis1=1, axis2=2))
    deviations = np.where(deviations > 0, deviations, 1.0)
    return values / deviations[:, :, None] / deviations[:, None]


def rounding_level(eigenvalues: Array) -> float:
    """What counts as zero among the eigenvalues of coherences. Negative ones show the rounding."""
    return max(COHERENCE_ROUNDING, -ROUNDING_SPREAD * eigenvalues.min())


def independent_signals(values: Array) -> tuple[Array, Array]:
    """The signals that are no fixed combination of others, and the matrix from them to all."""
    powers = values.real.diagonal(axis1=1, axis2=2)
    sizes = np.where(powers.any(axis=0), np.sqrt(powers.max(axis=0)), 1.0)
    totals = np.sum(powers / sizes**2, axis=1)
    # Each frequency counts the same, so that a faint signal of its own is not overlooked.
    mean = np.sum(
        values.real[totals > 0] / sizes / sizes[:, None] / totals[totals > 0, None, None], 0
    )
    sizes, mean = sizes * np.sqrt(mean.diagonal()), coherence_of(mean[None])[0]
    level = rounding_level(np.linalg.eigvalsh(coherence_of(values)))
    count = int(np.count_nonzero(np.linalg.eigvalsh(mean) > level))
    kept = np.sort(qr(mean, mode="r", pivoting=True)[1][:count])
    copies = sizes[:, None] * np.linalg.solve(mean[np.ix_(kept, kept)], mean[kept]).T / sizes[kept]
    copies[kept] = np.eye(count)
    return kept, copies


def table_ranks(values: Array, rank: Any, estimated: bool) -> tuple[Array, list[tuple[str, str]]]:
    """The rank to fit at each frequency, and a note on what that leaves out.

    The user may have given the largest.
    """
    eigenvalues, vectors = np.linalg.eigh(coherence_of(values))
    ranks = np.count_nonzero(eigenvalues > rounding_level(eigenvalues), axis=1)
    full, reason = int(ranks.max()), "as the given rank asks"
    if rank is None:
        reason = "which a window's leakage explains; pass rank to choose"
        for lower in range(full - 1, 0, -1) if estimated else ():
            ranks[(ranks > lower) & _is_leakage(values, eigenvalues, vectors, lower)] = lower
    elif whole_number(rank, "rank", 1) > full:
        raise ValueError(f"rank={rank} is more than the rank of the table, which is {full}")
    else:
        ranks = np.minimum(ranks, int(rank))
    if ranks.max() == full:
        return ranks, []
    weakest = f"{counted(full - ranks.max(), 'eigenvalue')} of the coherence matrix"
    size = eigenvalues[:, -ranks.max() - 1].max()
    return ranks, [("dropped", f"{weakest}, up to {size:.1g}, {reason}")]


def _is_leakage(values: Array, eigenvalues: Array, vectors: Array, rank: int) -> Array:
    """Where a process of this rank can have left the next eigenvalue in an estimate.

    A window averages neighbouring frequencies, between which the range of the spectrum turns. So
    the strongest part of the table is averaged once more, to see how much that adds.
    """
    deviations = np.sqrt(values.real.diagonal(axis1=1, axis2=2))[:, :, None]
    factors = deviations * (vectors * np.sqrt(eigenvalues.clip(0))[:, None])[:, :, -rank:]
    part = factors @ factors.conj().mT
    leaked = np.linalg.eigvalsh(coherence_of(part[:-2] + 2 * part[1:-1] + part[2:]))
    excess = eigenvalues[1:-1, -rank - 1] - LEAKAGE_MARGIN * leaked[:, -rank - 1]
    explained = np.convolve(excess, np.ones(LEAKAGE_BINS), "same") <= 0
    return np.pad(explained & (excess < MOST_UNEXPLAINED), 1, "edge")


def few_segments(values: Array) -> list[str]:
    """A doubt if an estimate is singular only because it is the mean of too few periodograms."""
    eigenvalues = np.linalg.eigvalsh(coherence_of(values))
    lacking = np.count_nonzero(eigenvalues.max(axis=0) <= rounding_level(eigenvalues))
    averaged = np.linalg.eigvalsh(coherence_of(values[:-4] + values[2:-2] + values[4:]))
    if not lacking or np.median(averaged[:, lacking - 1]) < FEW_SEGMENTS:
        return []
    return [
        f"the table has rank {values.shape[1] - lacking}, but its range changes from bin to bin. "
        "An estimate has no more rank than segments, so the fit may have too few noises. Average "
        "many more segments than there are signals."
    ]
