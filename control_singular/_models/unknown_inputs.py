"""An estimation problem in scaled units, reduced to an ordinary one without unknown inputs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._errors import NoSolutionError, format_names, warn
from .._linalg.arrays import Array, largest, power_of_two
from .._linalg.cancellation import combine
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import BENIGN_GROWTH, FAST_MODE, HIDDEN_MOTION
from .._systems.arbitrary_inputs import HUGE_STEP, Eliminated, StackedModel, eliminate, never_seen
from .._systems.equations import Equations, choose_scales, peaks, rank_doubts
from .._systems.reduction import Realization, realize_equations
from .descriptor import warn_of
from .descriptor_problem import EstimationProblem, equations_of, simplify

# With a smaller reciprocal condition number of E, rounding takes half the digits of the slow modes.
NEARLY_SINGULAR_E = 1e-7
# Solving for an unknown input may magnify errors this much before it is worth a warning.
FAINT_INPUT = 1e6
# On a record, the same for that factor times the largest coefficient of an estimate. Beyond it,
# rounding moves the estimates by 1e-5 of their standard deviation.
FAINT_INPUT_ON_RECORD = 1e11
# The entries of a hidden mode's unit eigenvector that should be zero lie below one of these.
HIDDEN_MOTION_CUTOFFS = (1e-7, 1e-10, 1e-13)


class ReducedProblem:
    """`problem` in `scales`: its `scaled` equations, and their realization `found`.

    A `steady` one need not describe the first few samples.
    """

    def __init__(self, problem: EstimationProblem, tol: float, *, steady: bool) -> None:
        equations = equations_of(problem)
        self.problem, self._steady = problem, steady
        self.decisions = RankDecisions(tol)
        self.scales = choose_scales(equations)
        self.scaled = self.scales.apply(equations)
        self.found = realize_equations(self.scaled, self.decisions)
        if steady and self.found.weakest < FAST_MODE:
            self.found = _settled(self.scaled, self.decisions)
        self._model = StackedModel.of(self.found)

    def warn_if_doubtful(self) -> None:
        """Warn of close rank decisions, and of steps that magnify rounding."""
        warn_of(rank_doubts(self.decisions))
        magnification = self.magnification / max(1.0, largest(self.found.noise.A))
        faint = magnification > FAINT_INPUT
        if not faint and not self._steady and magnification > BENIGN_GROWTH:
            # Unlike a steady filter, a record has no check of the result to fall back on.
            magnification *= largest(self.present.model.targets)
            faint = magnification > FAINT_INPUT_ON_RECORD
        if faint:
            warn(
                "An unknown input barely shows in the sensors: solving for it magnifies errors "
                f"{magnification:.0e} times, so the estimates may be far off. If its direct path "
                "to the sensors is negligible, make that exactly zero or pass a larger tol."
            )
        if self.found.weakest < NEARLY_SINGULAR_E:
            warn(
                f"E is nearly singular (its condition number is {1 / self.found.weakest:.0e} after "
                "scaling), so rounding may spoil the estimates of the fastest states. If an "
                "equation is meant to be algebraic, make its row of E zero or pass a larger tol."
            )

    @cached_property
    def present(self) -> Eliminated:
        """The model for all of x[k], without its arbitrary inputs."""
        return eliminate(self._model, self.decisions)

    @cached_property
    def invisible(self) -> Array:
        """Which states no amount of data determines."""
        return never_seen(self._model, self.present.lost)

    @property
    def magnification(self) -> float:
        """The largest coupling between states that solving for the arbitrary inputs leaves."""
        return max(1.0, largest(self.present.model.noise.A)) if self.found.Bd.size else 1.0

    @property
    def is_stiff(self) -> bool:
        """Whether solving for the next state, or for the arbitrary inputs, left huge terms."""
        return self.found.weakest < FAST_MODE or self.magnification > HUGE_STEP

    def has_hidden_mode(self, eigenvalue: complex) -> bool:
        """Whether the given equations let x persist or grow at this rate while y stays still."""
        if not 1 - HIDDEN_MOTION < abs(eigenvalue) < 1 / HIDDEN_MOTION:
            return False
        E, F = self.scaled[:2]
        pencil, terms = eigenvalue * E - F, np.abs(eigenvalue * E) + np.abs(F)
        motion = np.linalg.svd(pencil / power_of_two(peaks(terms))[:, None])[2][-1].conj()
        # Each equation must hold relative to its own terms, or faint couplings would pass for none.
        motions = (motion * (np.abs(motion) > cutoff) for cutoff in HIDDEN_MOTION_CUTOFFS)
        return any((np.abs(pencil @ x) <= HIDDEN_MOTION * terms @ np.abs(x)).all() for x in motions)

    def eliminated(self, positions: Array, delays: Array) -> Eliminated:
        """The model for these states, each as it was `delays` samples ago."""
        return eliminate(self._model.delayed(positions, delays), self.decisions)

    def unknown(self, positions: Array, delay: int, estimate: str) -> Array:
        """Which of these states, `delay` samples ago, have no estimate of this kind."""
        outputs = len(self.scales.outputs)
        if not delay:
            return self.present.unknown(estimate, outputs)[positions]
        return self.eliminated(positions, np.full(len(positions), delay)).unknown(estimate, outputs)

    def require_visible(self, positions: Array) -> None:
        """Refuse states that no amount of data determines."""
        self._refuse(
            positions[self.invisible[positions]],
            ": the equations leave room for changes there that never show in any sensor. Add a "
            "sensor, or an equation that says how the state or the unknown input evolves. Without "
            "unknown inputs the pencil is singular: an equation is missing or repeats the others.",
        )

    def require_estimable(self, positions: Array, delay: int, estimate: str, remedy: str) -> None:
        """Refuse states that the sensors show too late, or never."""
        self.require_visible(positions)
        when = "k - 1" if estimate == "predicted" else "k"
        self._refuse(
            positions[self.unknown(positions, delay, estimate)],
            f" at sample k{f' - {delay}' if delay else ''} from y up to {when}, because an "
            f"arbitrary input acts there before any sensor shows it. {remedy}",
        )

    def _refuse(self, positions: Array, cause: str) -> None:
        names = [self.problem.state_labels[i] for i in positions]
        if names:
            raise NoSolutionError(f"{format_names(names)} cannot be estimated{cause}", states=names)


def _settled(scaled: Equations, decisions: RankDecisions) -> Realization:
    """The realization without the states that are zero after the first few samples.

    An implicit discretization turns constraints into such states. It couples them so strongly to
    the rest that their rounding errors would outweigh the noise.
    """
    backwards, basis = simplify(scaled._replace(E=scaled.F, F=scaled.E), decisions)
    found = realize_equations(backwards._replace(E=backwards.F, F=backwards.E), decisions)
    Cx, Ux = (combine(basis, part, decisions.tol) for part in (found.Cx, found.Ux))
    return replace(found, Cx=Cx, Ux=Ux, origin=found.origin @ basis.T)
