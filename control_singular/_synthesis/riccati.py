"""The singular Riccati equation of a system, also where no finite gain exists."""

from dataclasses import dataclass
from typing import Any

from .._display import Explained
from .._linalg.arrays import Array
from .._models.checks import check_choice, symmetric_matrix, tolerance
from .._models.plant import Plant, unit_noise
from .._models.systems import read_model
from .._riccati.regular import METHODS
from .._riccati.report import RiccatiReport
from .._riccati.solve import Terms, solve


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
    plant = Plant.of(read_model(sys), tol)
    system = plant.system.T if dual else plant.system
    B, D = unit_noise(system.B, system.D, Q, R, S, tol, names=("Q", "R", "S"))
    terms = Terms(form, plant.state_labels, plant.input_labels if dual else plant.output_labels)
    solution = solve(system.replace(B=B, D=D), terms, tol=tol, method=method)
    P, L, report = solution.P, solution.L, solution.report
    if dual:
        P, gain = plant.lift_cost(P), None if L is None else plant.lift_feedback(L.T)
    else:
        plant.require_finite_variance()
        noise = symmetric_matrix(1.0 if Q is None else Q, "Q", system.B.shape[1])
        P, gain = plant.lift_covariance(P, noise), plant.lift_gain(L)
    return RiccatiSolution(P, gain, solution.poles, report.riccati_order, report)
