"""From the polynomial matrix of a filter to the filter itself (Hippe, 2011, section 3)."""

from typing import Any

import control as ct
import numpy as np

from ..._errors import NoSolutionError, counted, format_number, warn
from ..._estimation.steady.filter import design_filter, make_filter
from ..._linalg.arrays import EPS, Array, instability, largest, power_of_two
from ..._linalg.cancellation import solve_cleanly
from ..._linalg.tolerances import BOUNDARY_SLACK, POLYNOMIAL_MISFIT
from ..._models.checks import square_matrices, tolerance
from ..._models.plant import Plant, split_inputs
from ..._models.systems import arrays_of, as_statespace, signal_names, statespace
from ..._systems.equations import peaks
from ..._systems.minimal import minimal
from ..._systems.scaling import choose_units
from ..._systems.system import System
from ..._systems.zeros import kronecker_structure
from .matrix_fraction import fraction_of


def polynomial_filter(
    sys: Any,
    Dk: Any,
    *,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    tol: float | None = None,
    name: str | None = None,
) -> tuple[ct.StateSpace, Array]:
    """The state estimator that a polynomial matrix describes, and its gain.

    With ``N, D = left_mfd(sys)``, one gain K and one constant matrix J solve ::

        inv(D) Dk = C inv(sI - A) K + J

    The estimate is ``inv(sI - A) K inv(Dk) D y``, with further terms for the known inputs. Its
    poles are the zeros of det Dk. In discrete time it is the prediction of x[k] from y up to k - 1.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, which must be minimal. The state of a descriptor system is that of
        ``sys.to_statespace()``.
    Dk : array_like, shape (terms, outputs, outputs) or (terms,)
        Coefficients, highest power first. No row may have a higher degree than that row of D. The
        matrix of `kalman_polynomial` gives the Kalman filter, and any other gives an observer.
    control_indices, disturbance_indices : optional
        Which inputs are known and which are noise, as for `reduced_kalman`.
    tol : float, optional
        Relative tolerance for rank decisions.
    name : str, optional
        The estimator's system name.

    Returns
    -------
    estimator : StateSpace
        From ``[y, u]`` to ``xhat``. As in `reduced_kalman`, an exact sensor saves a state, and
        derivatives that the estimate needs are further inputs.
    K : ndarray, shape (states, outputs)
        For the matrix of `kalman_polynomial`, Hippe's [L1 Psi2], with the columns in the order of
        the outputs. That is the gain of `lqe` or `dlqe` wherever they have one. A constant factor
        on the right of Dk multiplies K too, and does not change the estimator.

    Raises
    ------
    ValueError
        If `sys` is not minimal, or the degree of `Dk` is too high.
    NoSolutionError
        If `Dk` is singular, has an unstable zero, or in discrete time asks for future samples.

    Warns
    -----
    AccuracyWarning
        If the coefficients determine K to fewer than six digits.

    References
    ----------
    Hippe (2011), Regular design equations for the reduced-order Kalman filter, (48) and (63).

    Examples
    --------
    An observer of order 1, with its pole at -5, for a mass whose position is measured:

    >>> import control as ct
    >>> import control_singular as cs
    >>> mass = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    >>> observer, K = cs.polynomial_filter(mass, [1, 5], control_indices=[0])
    >>> print(observer.poles().real, K.ravel())
    [-5.] [1. 5.]
    """
    tol = tolerance(tol)
    sys = as_statespace(sys, tol=tol)
    system = A, B, C, D, discrete = arrays_of(sys)
    require_minimal(system, "Dk says nothing about their estimates", tol)
    controls = split_inputs(sys.input_labels, control_indices, disturbance_indices)[0]
    K, J = _gains(system, square_matrices(Dk, "Dk", "highest power"), tol)
    _require_stable_inverse(system.replace(B=K, D=J), tol)
    # A model with a stable inverse is its own innovations model: its Kalman filter inverts it.
    model = System(A, np.hstack([B[:, controls], K]), C, np.hstack([D[:, controls], J]), discrete)
    known = [sys.input_labels[i] for i in controls]
    plant = Plant(model, sys.dt, sys.state_labels, known, sys.output_labels, len(known))
    design = design_filter(plant, "predicted" if discrete else "filtered", None, tol)
    kf = make_filter(design, sys.dt, sys.output_labels + known, sys.state_labels, name)
    return statespace(design.system, sys.dt, name=kf.name, **signal_names(kf)), K


def require_minimal(system: System, consequence: str, tol: float) -> None:
    """Refuse a system with states that its matrix fraction does not describe."""
    if hidden := system.order - minimal(system, tol, local=True).order:
        raise ValueError(
            f"sys has {counted(hidden, 'state')} that no input reaches or no output sees. A matrix "
            f"fraction leaves such states out, so {consequence}. Use sys.minreal()."
        )


def _gains(system: System, Dk: Array, tol: float) -> tuple[Array, Array]:
    """K and J in ``Dk = Nz K + D J``, where inv(D) Nz is the path from the states to y."""
    (m, n), units = system.C.shape, choose_units(system)
    if Dk.shape[1] != m:
        raise ct.ControlDimension(
            f"Dk must have shape (terms, {m}, {m}), since sys has {counted(m, 'output')}; got "
            f"{Dk.shape}"
        )
    sizes = np.r_[units.rate * units.states, units.outputs]
    paths = system.replace(B=np.eye(n, n + m) * sizes, D=np.eye(m, n + m, n) * sizes)
    both = fraction_of(paths, system, tol).numerator
    length = max(len(both), len(Dk))
    both, Dk = (np.pad(M, ((length - len(M), 0), (0, 0), (0, 0))) for M in (both, Dk))
    # D is row reduced, so the coefficients up to its row degrees are as many as the unknowns.
    within = np.logical_or.accumulate(both.any(axis=2))
    if (too_high := Dk.any(axis=2) & ~within).any():
        row = np.argwhere(too_high)[0, 1]
        raise ValueError(
            f"row {row} of Dk has a higher degree than that row of the denominator of "
            f"left_mfd(sys), which has degree {np.count_nonzero(within[:, row]) - 1}"
        )
    rows = power_of_two(peaks(both[within]))[:, None]
    matrix, right = both[within] / rows, Dk[within] / rows
    gains = solve_cleanly(matrix, right, tol)
    rounding = len(matrix) * EPS * np.abs(np.linalg.inv(matrix)) @ np.abs(matrix) @ np.abs(gains)
    error = largest(peaks(rounding.T) / power_of_two(peaks(gains.T)))
    if error > POLYNOMIAL_MISFIT:
        warn(
            f"polynomials of degree {length - 1} determine the gain only to {error:.0e}, relative. "
            "Design in state space instead, with reduced_kalman."
        )
    K, J = np.split(sizes[:, None] * gains, [n])
    return K, J


def _require_stable_inverse(model: System, tol: float) -> None:
    found = kronecker_structure(model, tol)
    if found.rank < len(model.C):
        raise NoSolutionError(
            f"Dk has rank {found.rank} of {len(model.C)} at every frequency, so it has no inverse"
        )
    if model.discrete and found.infinite_orders:
        raise NoSolutionError(
            "the estimator would need future samples of y. In discrete time det Dk must have the "
            f"degree of the plant, {model.order}: multiply Dk by powers of z."
        )
    growth = instability(found.zeros, model.discrete)
    if growth.max(initial=0.0) > BOUNDARY_SLACK * choose_units(model).rate:
        zero = found.zeros[growth.argmax()]
        raise NoSolutionError(
            f"det Dk has a zero at {format_number(zero)}, which would be an unstable pole of the "
            "estimator. Its coefficients go highest power first.",
            complex(zero),
        )
