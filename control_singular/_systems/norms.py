"""The norms of a system."""

import numpy as np
import scipy.linalg

from .._linalg.arrays import EPS
from .._linalg.eigen import clustered_schur
from .._linalg.lyapunov import ClosedLoop
from .._linalg.square_root import row_norms
from .scaling import in_state_units
from .system import System


def output_variance(system: System) -> float:
    """The squared H2 norm, or inf if `system` is not stable. A continuous one's D is not read."""
    direct = float(np.sum(system.D**2)) if system.discrete else 0.0
    if not system.order:
        return direct
    A, B, C, _, discrete = _balanced(system)
    # A pole that the rounding of the loop's own entries can carry to the boundary is not stable.
    if not clustered_schur(A, discrete, EPS * float(np.linalg.norm(A, 1))).is_stable:
        return np.inf
    # The poles of a loop that is sampled fast crowd at 1, and the shift keeps their distance to it.
    shift = np.eye(len(A)) * discrete
    T, Z = scipy.linalg.schur(A - shift)
    loop = ClosedLoop(T + shift, discrete)
    if not loop.margin > 0:
        return np.inf
    # With a factor of the Gramian, what cancels in the output does so before it is squared.
    return direct + float(np.sum((C @ Z @ loop.factor(Z.T @ B)) ** 2))


def _balanced(system: System) -> System:
    """`system` in state units that even out its couplings, those to inputs and outputs too."""
    A, B, C, _, _ = system
    couplings = np.block([[A, row_norms(B)[:, None]], [row_norms(C.T), 0.0]])
    np.fill_diagonal(couplings, 0.0)
    units = scipy.linalg.matrix_balance(couplings, permute=False, separate=True)[1][0]
    return in_state_units(system, units[:-1])
