"""The singular Riccati equation of a system, also where no finite gain exists."""

from dataclasses import dataclass
from typing import Any

from .._display import Explained
from .._linalg.arrays import Array, symmetric
from .._models.checks import check_choice, symmetric_matrix, tolerance
from .._models.descriptor import DescriptorSystem, matrices_of
from .._models.descriptor_plant import require_finite_variance
from .._models.plant import unit_noise
from .._models.systems import arrays_of, as_statespace
from .._riccati.regular import METHODS
from .._riccati.report import RiccatiReport
from .._riccati.solve import Terms, solve
from .._systems.reduction import decompose


@dataclass(frozen=True, repr=False, eq=False)
class RiccatiSolution(Explained):
    """What `solve_riccati` returns.

    Attributes
    ----------
    P : ndarray
        The error covariance (filter form), or the matrix of the least cost x'Px (control form).
    gain : ndarray or None
        L with A - L C stable, or K with A - B K stable. None where no finite gain exists.
    poles : ndarray
        The finite closed-loop poles.
    riccati_order : int
        The order of the regular equation that was solved.
    report : RiccatiReport
        What was singular, what was removed, and how far to trust the answer.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> cs.solve_riccati(ct.ss(-1, 1, 1, 0)).gain is None
    True
    """

    P: Array
    gain: Array | None
    poles: Array
    riccati_order: int
    report: RiccatiReport

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        title, lines = self.report._explain()
        gain = "finite" if self.gain is not None else "none is finite; P is the limit"
        return title, [*lines, ("Gain", gain)]


def solve_riccati(
    sys: Any,
    *,
    form: str = "filter",
    Q: Any = None,
    R: Any = None,
    S: Any = None,
    method: str | None = None,
    tol: float | None = None,
) -> RiccatiSolution:
    """Solve the singular Riccati (Lur'e) equation of a system, in either time domain.

    In filter form, `sys` is driven by white noise w, its output is measured with the added
    noise v, and P is the least error covariance of a stable predictor. In control form, x'Px
    is the least sum or integral of y'Qy + u'Ru + 2 y'Su over all stabilizing inputs. Either way
    P is the limit of the regular solution as a term eps I, added to R, goes to zero.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The system, of any shape and rank.
    form : {"filter", "control"}, optional
        Which of the two dual problems to solve.
    Q, R, S : array_like, optional
        E[ww'], E[vv'] and E[wv'], or the weights of the cost; I, 0 and 0 by default. Together
        they must be positive semidefinite.
    method, tol
        As in `reduced_kalman`.

    Returns
    -------
    RiccatiSolution
        P, the gain if a finite one exists, the poles and a report.

    Raises
    ------
    NoSolutionError
        If the error or the cost grows without bound. It names the mode and its states.

    Examples
    --------
    Even free control cannot hold the output of a plant with an unstable zero at nothing:

    >>> import control as ct
    >>> import control_singular as cs
    >>> plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, -1]], 0)  # (1 - s) / s^2
    >>> cs.solve_riccati(plant, form="control").P.round(6)
    array([[2., 0.],
           [0., 0.]])
    """
    check_choice(form, "form", ("filter", "control"))
    check_choice(method, "method", METHODS)
    tol, dual = tolerance(tol), form == "control"
    ordinary = as_statespace(sys, tol=tol)
    system = arrays_of(ordinary).T if dual else arrays_of(ordinary)
    B, D = unit_noise(system.B, system.D, Q, R, S, tol, names=("Q", "R", "S"))
    signals = ordinary.input_labels if dual else ordinary.output_labels
    terms = Terms(form, ordinary.state_labels, signals)
    solution = solve(system.replace(B=B, D=D), terms, tol=tol, method=method)
    P, gain, report = solution.P, solution.L, solution.report
    if isinstance(sys, DescriptorSystem):
        P, gain = _in_given_states(sys, P, gain, Q, dual, tol)
    gain = gain.T if dual and gain is not None else gain
    return RiccatiSolution(P, gain, solution.poles, report.riccati_order, report)


def _in_given_states(
    sys: DescriptorSystem, P: Array, L: Array | None, Q: Any, dual: bool, tol: float
) -> tuple[Array, Array | None]:
    """P and L, which are in filter form for the dynamic states, for all the states of `sys`."""
    parts = decompose(sys.E, matrices_of(sys), tol)
    states = parts.coordinates.T if dual else parts.basis
    P = states @ P @ states.T
    if not dual:
        if not sys.dt:
            require_finite_variance(parts, slice(None), sys.state_labels)
        noise = symmetric_matrix(1.0 if Q is None else Q, "Q", sys.ninputs)
        P = P + sum(M @ noise @ M.T for M in parts.polynomial)
    return symmetric(P), None if L is None else states @ L
