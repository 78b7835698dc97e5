"""The regular filtering problem behind a plant with exact sensors (Hippe, 2011)."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._display import Explained
from .._errors import NoSolutionError, counted, format_names, suffixed, warn
from .._factorization.polynomial.filter import require_minimal
from .._factorization.polynomial.matrix_fraction import fraction_of
from .._linalg.arrays import Array, largest, symmetric
from .._linalg.cancellation import kernel_of, multiply_cleanly, pivot_columns, solve_cleanly
from .._linalg.square_root import condition
from .._models.checks import tolerance
from .._models.labelled import noise_by_name
from .._models.plant import noise_covariances, noise_factors, split_inputs
from .._models.systems import TimebaseError, arrays_of, as_statespace, statespace
from .._riccati.solve import Terms, solve
from .._systems.deflation import checked_deflation, close_decisions
from .._systems.equations import peaks
from .._systems.scaling import choose_units
from .._systems.system import System
from .._systems.zeros import silverman_indices


@dataclass(frozen=True, repr=False, eq=False)
class RegularProblem(Explained):
    """What `regular_problem` returns. The equation numbers are those of Hippe (2011).

    Attributes
    ----------
    T : ndarray
        The change of state (18). ``T @ x`` holds the states z1 that are left to estimate, which
        are some of the plant's own, and then the exact outputs y2.
    sys : StateSpace
        The reduced plant (Ar, Gr, Cr) of (27) to (29), from the noise inputs. It has the outputs
        of the plant, in the same order, with each exact one replaced by its derivative.
    QN : ndarray
        The intensity of the part of w that those outputs do not reveal (17).
    RN : ndarray
        The intensity of their noise (16), which is positive definite.
    P, L : ndarray
        The error covariance of z1 (26) and the gain (30), as ``lqe(sys, QN, RN)`` gives them. For
        the plant's own error covariance, ``T P T'`` is this P bordered with zeros (25).
    L1, Psi2 : ndarray
        The gains from the noisy outputs (9) and from the exact ones (10) to the plant's state.
    Dr, Nwr : ndarray
        The fraction ``inv(Dr) Nwr`` of `sys` in Theorem 1, (58) and (59), highest power first. It
        goes with the denominator of `left_mfd`, and exists only for a minimal plant.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> A, C = [[0, 1], [-4, -1]], [[1, 0], [0, 1]]
    >>> mass = ct.ss(A, [[0], [1]], C, 0, states=["p", "v"], outputs=["position", "speed"])
    >>> cs.regular_problem(mass, RN=[1, 0])
    Regular problem: 1 state, where the plant has 2
      States:   p
      Measured: position, speed_dot
    """

    T: Array
    sys: ct.StateSpace
    QN: Array
    RN: Array
    P: Array
    L: Array
    L1: Array
    Psi2: Array
    _plant: System
    _paths: System
    _tol: float

    @property
    def Dr(self) -> Array:
        """The denominator (59)."""
        return self._fraction[:, :, : len(self.RN)].copy()

    @property
    def Nwr(self) -> Array:
        """The numerator (58)."""
        return self._fraction[:, :, len(self.RN) :].copy()

    @cached_property
    def _fraction(self) -> Array:
        require_minimal(self._plant, "Dr and Nwr do not exist", self._tol)
        return fraction_of(self._paths, self._plant, self._tol).numerator

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        states = counted(self.sys.nstates, "state")
        return f"Regular problem: {states}, where the plant has {len(self.T)}", [
            ("States", format_names(self.sys.state_labels) or "none"),
            ("Measured", format_names(self.sys.output_labels) or "none"),
        ]


def regular_problem(
    sys: Any,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    *,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    tol: float | None = None,
) -> RegularProblem:
    """Hippe's regular problem of lower order for a plant with exact sensors, for study.

    An exact sensor reveals one state, and its derivative is a noisy measurement of the others.
    What is left is a textbook problem, which `control.lqe` can solve. To design a filter, use
    `reduced_kalman`.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, in continuous time. The state of a descriptor system is that of
        ``sys.to_statespace()``.
    QN, RN, NN : array_like, optional
        The intensities, as for `reduced_kalman`. The exact sensors may come in any order.
    control_indices, disturbance_indices : optional
        Which inputs are known and which are noise. The known ones play no part here.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.

    Returns
    -------
    RegularProblem
        The change of state, the reduced plant with its noise, its solution, and the gains.

    Raises
    ------
    NoSolutionError
        If the noise of the other sensors and of those derivatives has a singular intensity, as
        it has if Phi of equation (6) is singular. Also if the error grows without bound.

    See Also
    --------
    kalman_polynomial, polynomial_filter : The same design in the frequency domain.

    References
    ----------
    Hippe (2011), Regular design equations for the reduced-order Kalman filter, section 2.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> plant = ct.ss([[-1, 0], [1, 0]], [[1, 0], [0, 1]], [[0, 1]], 0)
    >>> reduced = cs.regular_problem(plant, QN=[3, 1])
    >>> L, P, poles = ct.lqe(reduced.sys, reduced.QN, reduced.RN)
    >>> print(P.round(6), reduced.P.round(6), reduced.Psi2.ravel().round(6))
    [[1.]] [[1.]] [1. 1.]
    """
    tol = tolerance(tol)
    sys = as_statespace(sys, tol=tol)
    if sys.dt:
        raise TimebaseError(
            "regular_problem needs a continuous-time system, but sys is discrete. "
            "cs.order_reduction shows the reduced equation in discrete time."
        )
    plant = A, B, C, D, _ = arrays_of(sys)
    inputs = split_inputs(sys.input_labels, control_indices, disturbance_indices)[1]
    covariances = noise_covariances(*noise_by_name(QN, RN, NN, sys, inputs), len(inputs), len(C))
    (process, sensor), G = noise_factors(*covariances, tol), B[:, inputs]
    noise = System(A, G @ process, C, D[:, inputs] @ process + sensor, False)
    units = choose_units(noise)
    scaled = units.apply(noise)
    exact = _exact_sensors(scaled, sys.output_labels, tol)

    # x = basis z1 + (terms in y2), and the measurements are seen @ x + white @ (unit noise).
    solved, kept = np.arange(0), np.arange(len(A))
    if exact.any():
        solved, kept = pivot_columns(scaled.C[exact])
    basis = np.eye(len(A))[:, kept]
    basis[solved] = -solve_cleanly(scaled.C[exact][:, solved], scaled.C[exact][:, kept], tol)
    basis = units.states[:, None] * basis / units.states[kept]
    seen, white = np.where(exact[:, None], C @ A, C), np.where(exact[:, None], C @ noise.B, noise.D)
    revealed = G @ condition(process, white)[0]
    hidden = multiply_cleanly(process, kernel_of(white, tol).T, tol)

    Cr, R = multiply_cleanly(seen, basis, tol), symmetric(white @ white.T)
    Ar = multiply_cleanly(np.hstack([A, -revealed])[kept], np.vstack([basis, Cr]), tol)
    P = solve(noise, Terms("filter", sys.state_labels, sys.output_labels), tol=tol).P
    P, deviations = P[np.ix_(kept, kept)], np.sqrt(R.diagonal())[:, None]
    L = (np.linalg.solve(R / deviations / deviations.T, Cr @ P / deviations) / deviations).T
    K = basis @ L + revealed
    labels = zip(sys.output_labels, exact, strict=True)
    reduced = statespace(
        System(Ar, G[kept], Cr, np.zeros((len(C), len(inputs))), False),
        sys.dt,
        states=[sys.state_labels[i] for i in kept],
        inputs=[sys.input_labels[i] for i in inputs],
        outputs=[suffixed(label, "_dot" if is_exact else "") for label, is_exact in labels],
    )
    direct = np.hstack([np.diag(1.0 * ~exact), reduced.D])
    return RegularProblem(
        T=np.vstack([np.eye(len(A))[kept], C[exact]]),
        sys=reduced,
        QN=symmetric(hidden @ hidden.T),
        RN=R,
        P=P,
        L=L,
        L1=K[:, ~exact],
        Psi2=K[:, exact],
        _plant=deepcopy(plant),
        _paths=System(A.copy(), np.hstack([revealed, basis @ G[kept]]), C.copy(), direct, False),
        _tol=tol,
    )


def _exact_sensors(scaled: System, labels: list[str], tol: float) -> Array:
    """A mask of the outputs without noise, if one derivative of each makes the problem regular."""
    checked = checked_deflation(scaled, tol)
    for message in close_decisions(checked):
        warn(message)
    exact = peaks(scaled.D) <= tol * largest(scaled.B, scaled.D)
    first, *later = silverman_indices(checked.staircase)
    if first < np.count_nonzero(~exact):
        raise NoSolutionError(
            "a combination of the noisy sensors is exact, so R1 of Hippe's equation (5) is "
            "singular. Make that combination an output in place of one of them, or use "
            "reduced_kalman."
        )
    if [*later, first][0] < len(labels):
        names = format_names([labels[i] for i in np.flatnonzero(exact)])
        raise NoSolutionError(
            f"the derivatives of the exact sensors ({names}) do not each hold white noise of their "
            "own, so Phi of Hippe's equation (6) is singular. reduced_kalman handles that case."
        )
    return exact
