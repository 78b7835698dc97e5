"""The operating point about which a fitted model holds."""

import numpy as np
from scipy.linalg import schur
from scipy.signal import lfilter
from scipy.special import chdtrc

from .._linalg.arrays import Array
from .._linalg.tolerances import DEFAULT_TOL
from .moments import Moments, complete_samples, thin_svd
from .subspace import Fit

# The means stay the operating point unless chance would leave their errors less often than this.
CHANCE_OFFSET = 1e-3
# A stretch is followed for at most so many samples, and an unstable predictor until it has grown
# by the second number.
_LONGEST_STRETCH, _LARGEST_GROWTH = 2**16, 1e3


def resting_shift(fit: Fit, moments: Moments) -> Array:
    """What to add to the means of [u; y], to get the nearest point at which the model is at rest.

    The two differ where a record ends in another state than it starts in. The shift is fitted to
    the prediction errors, together with the first state of each stretch between missing values.
    """
    (A, B, C, D, _), K, known = fit.model, fit.gain, moments.window.inputs
    record, m, n = moments.record, len(C), len(A)
    assert record is not None
    F, drive = A - K @ C, np.hstack([B[:, :known] - K @ D[:, :known], K])
    edges = np.flatnonzero(np.diff(np.r_[False, complete_samples(record), False])).reshape(-1, 2)
    edges = edges[edges[:, 1] - edges[:, 0] >= len(moments.window.rows)]
    if not n:
        return np.zeros(known + m)
    window, longest = moments.window, min(int(np.ptp(edges, axis=1).max()), _LONGEST_STRETCH)
    if (radius := np.abs(np.linalg.eigvals(F)).max()) > 1:
        longest = min(longest, len(window.rows) + int(np.log(_LARGEST_GROWTH) / np.log(radius)))
    directions, sizes, _ = thin_svd(
        window.prediction_errors(len(window.rows) - 1, moments.floor)[0]
    )
    weights = (directions / np.maximum(sizes, moments.floor)).T
    # The errors that the first state leaves, and those of a unit shift of each signal.
    # Powers of a triangular matrix keep its eigenvalues, however ill-conditioned those are.
    T, Z = schur(F, "complex")
    free, power = (weights @ C @ Z)[None], T
    while len(free) < longest:
        free, power = np.concatenate([free, free @ power]), power @ power
    free = (free @ Z.conj().T).real
    direct = weights @ np.hstack([-D[:, :known], np.eye(m)])
    shifted = direct - np.cumsum(free @ drive, axis=0)  # but for a term that a first state gives
    rows = []
    for start, stop in edges:
        z = record[:, start : min(stop, start + longest)]
        states = Z.conj().T @ drive @ z
        for i in range(n - 1, -1, -1):
            states[i] = lfilter([0, 1], [1, -T[i, i]], states[i] + T[i, i + 1 :] @ states[i + 1 :])
        errors = direct @ z - weights @ (C @ Z @ states).real
        length = z.shape[1]
        both = np.concatenate([shifted[:length], errors.T[..., None]], axis=2).reshape(
            length * m, -1
        )
        starts = free[:length].reshape(-1, n)
        rows.append(both - starts @ np.linalg.lstsq(starts, both, DEFAULT_TOL)[0])
    regressors, errors = np.hsplit(np.vstack(rows), [known + m])
    # A shift from one point of rest to another changes no error, so the rank is m at most.
    left, strengths, right = thin_svd(regressors)
    rank = np.count_nonzero(strengths[:m] > DEFAULT_TOL * strengths[0])
    shares = errors[:, 0] @ left[:, :rank]
    shift, explained = shares / strengths[:rank] @ right[:rank], shares @ shares
    scatter = max((np.sum(errors**2) - explained) / len(errors), 1.0)
    is_clear = chdtrc(m, explained / scatter) < CHANCE_OFFSET
    return np.asarray(shift * moments.sizes * is_clear)
