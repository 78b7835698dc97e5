"""The positive-real lemma at a given P: its matrix M(P), and the spectral factor that P stands for.

Each P with M(P) = [B; D] [B; D]' is the state covariance of the factor (A, B, C, D), and every
factor with this A and C comes about so (Ferrante, Picci and Pinzoni, 2002, Theorem 3.2).
"""

import numpy as np

from ..._errors import NoSolutionError
from ..._linalg.arrays import Array, largest, symmetric
from ..._linalg.slicot import lyapunov
from ..._linalg.tolerances import FACTOR_MISFIT, ROUNDING_SPREAD
from ..._linalg.twofold import Twofold, rounded
from ..._systems.scaling import in_state_units, state_units
from ..._systems.system import System
from .boundary import scale_causal


def lemma_matrix(causal: System, P: Array) -> tuple[Array, Array]:
    """M(P) in the filter form for a scaled causal part, divided by its row sizes; those sizes.

    The sizes are those of the terms that the diagonal sums, and at least that of the data.
    """
    A, G, C, D, discrete = causal
    pair, identity = np.vstack([A, C]), np.eye(len(A) + len(C), len(A))
    data = np.block([[np.zeros_like(A), G], [G.T, D + D.T]])
    first, second = (identity, pair) if discrete else (-2 * pair, 0 * pair)
    M = data + symmetric(first @ P @ identity.T - second @ P @ pair.T)
    terms = np.abs(first) @ np.abs(P) * identity + np.abs(second) @ np.abs(P) * np.abs(pair)
    sizes = np.sqrt(np.maximum(terms.sum(axis=1), largest(data) or 1.0))
    return M / sizes / sizes[:, None], sizes


def violation(M: Array, tol: float) -> float:
    """How far a `lemma_matrix` is from semidefinite, or 0 if rounding explains that."""
    deficit = float(-np.linalg.eigvalsh(M).min(initial=0.0))
    return deficit if deficit > max(FACTOR_MISFIT, 10 * tol) else 0.0


def factor_with_covariance(causal: System, P: Array, tol: float) -> System:
    """The left factor with the A and C of `causal` and the state covariance P."""
    scaled = scale_causal(causal)
    M, sizes = lemma_matrix(scaled.causal, P / scaled.covariance(np.ones_like(P)))
    if deficit := violation(M, tol):
        raise NoSolutionError(
            "P is the state covariance of no factor: the matrix of the positive-real lemma has a "
            f"negative eigenvalue, {deficit:.1e} of its size. Every such P lies between the "
            'minimal and the maximal kyp_solution(phi.causal), with form="filter" for a left '
            "factor. If P is only rounded, raise tol."
        )
    values, vectors = np.linalg.eigh(M)
    kept = values > max(tol, -ROUNDING_SPREAD * values.min(initial=0.0))
    B, D = np.split(sizes[:, None] * vectors[:, kept] * np.sqrt(values[kept]), [len(P)])
    return scaled.factor(scaled.causal.replace(B=B, D=D))


def causal_of(factor: System) -> System:
    """The causal part of W W~, with the A and C of W."""
    states = state_units(factor)
    A, B, C, D, discrete = in_state_units(factor, states)
    # Far below the spectrum's peak, Z and Z~ cancel. So X is refined with more digits.
    noise = Twofold.of(B) @ B.T
    X = Twofold.of(lyapunov(A, rounded(noise), discrete))
    for _ in range(2):
        AX = A @ X
        X += lyapunov(A, rounded(noise + (AX @ A.T - X if discrete else AX + AX.T)), discrete)
    G = rounded((A @ X if discrete else X) @ C.T + Twofold.of(B) @ D.T)
    lag = symmetric(rounded(C @ X @ C.T + D @ D.T)) if discrete else D @ D.T
    return factor.replace(B=states[:, None] * G, D=lag / 2)


def state_misfit(factor: System, causal: System) -> float:
    """How far a tall factor with the A and C of `causal` misses its G, relatively; 0 if square.

    The values on the boundary hardly depend on the weakest states. A tall factor can be wrong in
    those, by a whole all-pass factor, and still have the right values.
    """
    if not factor.order or not 0 < factor.D.shape[1] < len(factor.D):
        return 0.0
    _, states, signals, _ = scale_causal(causal)
    got, wanted = (Z.B / states[:, None] / signals for Z in (causal_of(factor), causal))
    return largest(got - wanted) / (largest(wanted) or 1.0)
