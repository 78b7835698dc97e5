"""The recursions for singular Riccati equations in discrete time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._display import Explained
from .._errors import NoSolutionError, counted, format_names, format_number, participants, warn
from .._estimation.descriptor import solve_start
from .._linalg.arrays import EPS, Array, largest, power_of_two, symmetric
from .._linalg.cancellation import split_rows
from .._linalg.eigen import clustered_schur
from .._linalg.rank import RankDecisions
from .._linalg.slicot import lyapunov
from .._linalg.square_root import square_root, triangular
from .._linalg.tolerances import RECURSION_ROUNDING
from .._models.checks import check_choice, factor_of, symmetric_matrix, tolerance, whole_number
from .._models.descriptor import warn_of
from .._models.descriptor_problem import (
    EstimationProblem,
    equations_of,
    explicit_system,
    solving_rows,
    stochastic_shuffle,
)
from .._models.plant import Plant
from .._models.systems import read_model, require_discrete
from .._plotting.convergence import plot_convergence
from .._riccati.gains import stabilize
from .._systems.equations import choose_scales, peaks, rank_doubts
from .._systems.scaling import Units, choose_units
from .._systems.system import System
from .spectra.boundary import require_nonnegative, scale_causal
from .spectra.density import SpectralDensity

# The start of an iteration dwarfs the noise if what `tol` neglects is this share of the noise.
START_DWARFS_NOISE = 1e-3
# Growth of a Riccati iteration, relative to its start or the noise, at which it is given up.
ITERATION_GROWTH = 1e30


@dataclass(frozen=True, repr=False, eq=False)
class RiccatiIteration(Explained):
    """The iterates of `riccati_iteration`, and what they came to.

    Attributes
    ----------
    iterates : ndarray, shape (steps + 1, n, n)
        ``iterates[k]`` is the matrix after k steps; ``iterates[0]`` is the start.
    solution : ndarray, shape (n, n)
        The last iterate. It solves the algebraic equation if `converged` is true.
    changes : ndarray, shape (steps,)
        The relative size of each step, measured in units that balance the states.
    ranks : ndarray of int, shape (steps + 1,)
        For each iterate, the rank of the matrix that the recursion pseudo-inverts.
    gain : ndarray
        An optimal gain for the last iterate, with python-control's signs: the closed loop is
        A - gain C in filter form and A - B gain in control form. Where several gains are
        optimal, this one stabilizes if any does. For an `EstimationProblem` it is the coefficient
        of y[k] in the estimate of x[k+1].
    poles : ndarray of complex
        The eigenvalues of that closed loop.
    converged : bool
        Whether the iterates settled.
    stabilizing : bool
        Whether every pole is strictly inside the unit circle.
    """

    iterates: Array
    changes: Array
    ranks: Array
    gain: Array
    poles: Array
    converged: bool
    stabilizing: bool
    _form: str
    _start: str
    _size: int
    _labels: Sequence[str]

    @property
    def solution(self) -> Array:
        """The last iterate."""
        return self.iterates[-1]

    def plot(self, *, ax: Any = None, title: str | None = None, **style: Any) -> ct.ControlPlot:
        """Plot the diagonal of the iterates, and under it the size of each step.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            Where to draw. Pass the ``axes`` of an earlier plot to compare two runs.
        title : str, optional
            The figure's title. By default, the outcome.
        **style
            Passed to `matplotlib.axes.Axes.plot`.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.
        """
        if title is None and ax is None:
            title = self._explain()[0]
        diagonals = self.iterates.diagonal(axis1=1, axis2=2)
        return plot_convergence(diagonals, self.changes, self._labels, ax, title, **style)

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        outcome = "converged in" if self.converged else "not converged after"
        loop = "stable" if self.stabilizing else "not stable with any optimal gain"
        if self.poles.size:
            outermost = max(self.poles, key=abs).round(6)
            loop += f"; the outermost pole is {format_number(outermost)}"
        return f"Riccati iteration, {outcome} {counted(len(self.changes), 'step')}", [
            ("Form", self._form),
            ("Start", self._start),
            ("Last change", f"{self.changes[-1]:.1e}, relative"),
            ("Rank", f"{self.ranks[-1]} of {self._size} in the matrix that is pseudo-inverted"),
            ("Closed loop", loop),
        ]


class Iterate(NamedTuple):
    """A matrix of the recursion, its optimal gain, and the rank of its innovations."""

    P: Array
    L: Array
    rank: int


class History(NamedTuple):
    """The iterates, the relative change of each step, and why the loop ended."""

    iterates: list[Iterate]
    changes: list[float]
    converged: bool
    diverged: bool


class _Run(NamedTuple):
    """A recursion on a scaled system, the size its iterates should have, and its start in words."""

    recursion: Iterator[Iterate]
    scaled: System
    units: Units
    floor: float
    start: str


class _Lifts(NamedTuple):
    """From an iterate and a gain to the user's, the names of the states, and what `sys` is."""

    iterate: Callable[[Array], Array]
    gain: Callable[[Array], Array]
    labels: Sequence[str]
    kind: str


def riccati_iteration(
    sys: Any,
    *,
    form: str = "filter",
    initial: Any = None,
    max_iterations: int = 1000,
    rtol: float = 1e-12,
    tol: float | None = None,
) -> RiccatiIteration:
    """Iterate a discrete Riccati recursion of any rank, and keep the iterates.

    For a system driven by unit white noise, the filter form is the Kalman predictor's ::

        L = (A Y C' + B D') pinv(C Y C' + D D')
        Y <- (A - L C) Y (A - L C)' + (B - L D) (B - L D)'

    The control form is its transpose, the cost-to-go for the sum of squared outputs. For a
    spectrum whose causal part is (A, G, C, R0 / 2), the filter form is ::

        Q <- A Q A' + (G - A Q C') pinv(R0 - C Q C') (G - A Q C')'

    which leads to the left spectral factor; its transpose leads to the right one. This is for
    study and teaching. `solve_riccati` and `spectral_factor` reach the limit directly.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, DescriptorSystem, SpectralDensity or EstimationProblem
        In discrete time. For a spectrum, the state is that of ``sys.causal``. A problem has only
        the filter form, whose iterates are the covariances of x[k] given y up to k - 1.
    form : {"filter", "control"}, optional
        Which recursion to run.
    initial : array_like, optional
        The positive semidefinite start; a scalar is that multiple of I. The default leads to
        the stabilizing solution if there is one. It is the Gramian for a stable system, a
        positive definite matrix for any other, and zero for a spectrum. A problem starts from
        its own prior instead, if that covers the whole state.
    max_iterations : int, optional
        The most steps to take. Every iterate is stored.
    rtol : float, optional
        Stop once the steps still to come are estimated to add up to less than this, relative
        to the iterate or to the noise.
    tol : float, optional
        Relative tolerance for the rank in the pseudo-inverse.

    Returns
    -------
    RiccatiIteration
        It prints what happened, and has a ``plot`` method. From another start than the
        default, the limit may be a solution that does not stabilize; see its ``stabilizing``.

    Warns
    -----
    AccuracyWarning
        If the iterates have not converged.

    References
    ----------
    Gu, Cao and Badr, Generalized LQR control and Kalman filtering with relations to
    computations of inner-outer and spectral factorizations: equations (12), (21), (36) and
    (37), and Remark 4.5. For a problem, Nikoukhah, Campbell and Delebecque (1998), equations (5.5)
    and (5.6).

    Examples
    --------
    With a zero at 2, the equation has the solutions 0 and 3, and only 3 stabilizes:

    >>> import control as ct
    >>> import control_singular as cs
    >>> plant = ct.ss(0, -2, 1, 1, dt=True)
    >>> run = cs.riccati_iteration(plant)
    >>> run.solution, run.stabilizing
    (array([[3.]]), True)
    >>> run = cs.riccati_iteration(plant, initial=0)
    >>> run.solution, run.stabilizing
    (array([[0.]]), False)
    """
    check_choice(form, "form", ("filter", "control"))
    max_iterations = whole_number(max_iterations, "max_iterations", 1)
    if not isinstance(rtol, Real) or not 0 <= rtol < 1:
        raise ValueError(f"rtol must be a number from 0 to below 1; got {rtol!r}")
    decisions = RankDecisions(tolerance(tol))
    read = _read_problem if isinstance(sys, EstimationProblem) else _read_model
    run, lifts = read(sys, form, initial, decisions)
    history = _follow(run.recursion, run.floor, max_iterations, rtol)
    _warn_if_unsettled(history)

    L = history.iterates[-1].L
    closed = clustered_schur(run.scaled.A - L @ run.scaled.C, True)
    iterates = (run.units.covariance(iterate.P) for iterate in history.iterates)
    return RiccatiIteration(
        iterates=np.array([lifts.iterate(P) for P in iterates]),
        changes=np.array(history.changes),
        ranks=np.array([iterate.rank for iterate in history.iterates]),
        gain=lifts.gain(run.units.gain(L)),
        poles=closed.eigenvalues,
        converged=history.converged,
        stabilizing=closed.is_stable,
        _form=f"{form}, on {lifts.kind}",
        _start=run.start,
        _size=len(run.scaled.C),
        _labels=lifts.labels,
    )


def _read_model(sys: Any, form: str, initial: Any, decisions: RankDecisions) -> tuple[_Run, _Lifts]:
    is_spectrum = isinstance(sys, SpectralDensity)
    plant = Plant.of(read_model(sys.causal if is_spectrum else sys), decisions.tol)
    require_discrete(sys, "riccati_iteration", noise=form == "filter")
    system, labels = plant.system.replace(discrete=True), plant.user_states
    kind = "a spectrum" if is_spectrum else "a system"
    if form == "filter":
        # Algebraic states hold noise of which the past says nothing.
        lift = partial(plant.lift_covariance, inputs=np.eye(system.B.shape[1]))
        lifts, reduction = _Lifts(lift, plant.lift_gain, labels, kind), plant.parts.coordinates
    else:
        lifts = _Lifts(plant.lift_cost, lambda L: plant.lift_feedback(L.T), labels, kind)
        system, reduction = system.T, plant.parts.basis.T
    factor = None if initial is None else reduction @ _factor(initial, len(labels), decisions.tol)
    if is_spectrum:
        return _on_spectrum(system, factor, decisions, sys.dt), lifts
    return _on_system(system, factor, decisions), lifts


def _read_problem(
    problem: EstimationProblem, form: str, initial: Any, decisions: RankDecisions
) -> tuple[_Run, _Lifts]:
    """Solved for x[k+1], the regular problem is a plant, whose recursion is (5.5)."""
    if form != "filter":
        raise ValueError(f'an EstimationProblem has only form="filter"; got {form!r}')
    regular, tol = stochastic_shuffle(problem, tol=decisions.tol), decisions.tol
    scales, labels = choose_scales(equations_of(regular)), problem.state_labels
    E, F, G, H, *_ = scales.apply(equations_of(regular))
    states, rows = scales.states[:, None], solving_rows(E, decisions)
    if rows is None:
        names = participants(split_rows(E.T, decisions)[1].T, labels)
        raise NoSolutionError(
            f"{format_names(names)} cannot be estimated from the past of y, so the recursion has "
            "no finite covariance. Pose the problem so that y[k] measures x[k+1], or add a sensor.",
            states=names,
        )
    factor, start = None, "as given"
    if initial is not None:
        factor = _factor(initial, len(labels), tol) / states
    else:
        K = regular.K * scales.states
        sizes = power_of_two(peaks(K))[:, None]
        _, prior, unknown = solve_start(np.zeros(len(K)), K / sizes, regular.M / sizes, decisions)
        factor, start = None if unknown.size else prior, "the problem's prior"
    warn_of(rank_doubts(decisions))
    direct, measured = np.split(rows @ G / scales.outputs, [len(labels)])
    lifts = _Lifts(
        lambda P: states * P * states.T,
        lambda L: states * (direct - L @ measured),
        labels,
        "an estimation problem",
    )
    return _on_system(explicit_system(rows, F, H, tol), factor, decisions, start), lifts


def _factor(initial: Any, order: int, tol: float) -> Array:
    return factor_of(symmetric_matrix(initial, "initial", order), "initial", tol)


def _on_system(
    system: System, initial: Array | None, decisions: RankDecisions, start: str = "as given"
) -> _Run:
    units = choose_units(system)
    scaled = units.apply(system)
    noise = largest(scaled.B, scaled.D)
    if initial is not None:
        F = initial / units.states[:, None]
        if noise and decisions.tol * largest(F) > START_DWARFS_NOISE * noise:
            warn(
                "initial is so much larger than the noise that the first iterates lose the noise "
                "in rounding. Start from a smaller matrix."
            )
    elif clustered_schur(scaled.A, True).is_stable:
        F, start = square_root(lyapunov(scaled.A, scaled.B @ scaled.B.T, True)), "the Gramian"
    else:
        F, start = np.eye(system.order), "a positive definite matrix, since A is not stable"
    return _Run(
        _factor_recursion(scaled, F, decisions), scaled, units, largest(scaled.B) ** 2, start
    )


def _on_spectrum(causal: System, initial: Array | None, decisions: RankDecisions, dt: Any) -> _Run:
    scaled = scale_causal(causal)
    require_nonnegative(scaled, dt, decisions.tol, "sys")
    F = np.zeros((causal.order, 0)) if initial is None else initial / scaled.states[:, None]
    return _Run(
        _spectrum_recursion(scaled.causal, F @ F.T, decisions),
        scaled.causal,
        Units(scaled.states, scaled.signals, 1.0),
        largest(scaled.causal.B) ** 2,
        "zero" if initial is None else "as given",
    )


def _warn_if_unsettled(history: History) -> None:
    steps = counted(len(history.changes), "step")
    if history.diverged:
        warn(
            f"the iterates grow without bound, and were stopped after {steps}. An unstable mode "
            "is hidden from the outputs (filter form) or out of the inputs' reach (control form)."
        )
    elif not history.converged:
        warn(
            f"the iteration has not converged after {steps}; the last changed the iterate by "
            f"{history.changes[-1]:.1e}, relative. Raise max_iterations, or solve directly: a "
            "closed-loop pole near the unit circle makes the recursion slow."
        )


def _factor_recursion(system: System, F: Array, decisions: RankDecisions) -> Iterator[Iterate]:
    """Error covariances F F' of the Kalman predictor, by orthogonal updates of F.

    No rounding can make an iterate indefinite or raise its rank, so the recursion stays on
    an unstable fixed point, such as zero, if it starts there.
    """
    A, B, C, D, _ = system
    L, noise = np.zeros(C.T.shape), largest(B, D)
    while True:
        state, output = np.hstack([A @ F, B]), np.hstack([C @ F, D])
        # Each row is measured against the terms that it sums, so a growing mode hides no other.
        sizes = np.maximum(np.abs(C) @ np.abs(F).max(axis=1, initial=0.0), noise)[:, None]
        sizes[sizes == 0] = 1.0
        left, strengths, right = np.linalg.svd(output / sizes)
        rank = decisions.rank(strengths)
        left = left.T / sizes.T
        inverse = right[:rank].T / strengths[:rank] @ left[:rank]
        L = _stabilized(A, C, L + (state - L @ output) @ inverse, left[rank:])
        yield Iterate(F @ F.T, L, rank)
        F = triangular((state - L @ output) @ right[rank:].T)


def _spectrum_recursion(causal: System, Q: Array, decisions: RankDecisions) -> Iterator[Iterate]:
    """Covariances Q of the predicted state, for the spectrum ``causal + causal~``."""
    A, G, C, D, _ = causal
    L = np.zeros(C.T.shape)
    deviations = np.sqrt(np.abs(2 * D.diagonal()))
    deviations[deviations == 0] = 1.0
    while True:
        cross, innovations = G - A @ Q @ C.T, symmetric(2 * D - C @ Q @ C.T)
        values, vectors = np.linalg.eigh(innovations / deviations / deviations[:, None])
        order = np.argsort(-np.abs(values))
        values, vectors = values[order], vectors[:, order] / deviations[:, None]
        rank = decisions.rank(np.abs(values))
        inverse = vectors[:, :rank] / values[:rank] @ vectors[:, :rank].T
        L = _stabilized(A, C, L + (cross - L @ innovations) @ inverse, vectors[:, rank:].T)
        yield Iterate(Q, L, rank)
        Q = symmetric(A @ Q @ A.T + (2 * cross - L @ innovations) @ L.T)


def _stabilized(A: Array, C: Array, L: Array, silent: Array) -> Array:
    """The gain L, with its action on the `silent` output directions chosen to stabilize.

    Those directions have no innovations, so the choice changes no iterate. But rounding errors
    evolve with A - L C: with the pseudo-inverse gain they can grow until they pass for signal.
    """
    closed = A - L @ C
    seen = silent @ C
    if (
        largest(seen) <= RECURSION_ROUNDING * largest(silent)
        or largest(np.linalg.eigvals(closed)) <= 1
    ):
        return L
    return L + stabilize(closed, seen, True) @ silent


def _follow(recursion: Iterator[Iterate], floor: float, steps: int, rtol: float) -> History:
    """Take up to `steps` steps. Changes are relative to the iterate, or to `floor` if larger."""
    iterates, changes = [next(recursion)], []
    start = largest(iterates[0].P)
    floor, previous, settled = floor or start or 1.0, 0.0, 0
    for _ in range(steps):
        iterates.append(next(recursion))
        size, change = largest(iterates[-1].P), largest(iterates[-1].P - iterates[-2].P)
        changes.append(change / max(size, floor))
        rounding = 16 * EPS * size + RECURSION_ROUNDING**2 * floor
        # A small step proves little if steps shrink slowly or grow, so sum those to come.
        remaining = changes[-1] / (1 - change / previous) if change < previous else np.inf
        # Once is not enough: a slow or growing part may show only when a fast one has died out.
        settled = settled + 1 if remaining <= rtol else 0
        if change <= rounding or settled == 3:
            return History(iterates, changes, converged=True, diverged=False)
        if size > ITERATION_GROWTH * max(start, floor, 1.0):
            return History(iterates, changes, converged=False, diverged=True)
        previous = change
    return History(iterates, changes, converged=False, diverged=False)
