"""Taking arbitrary inputs out of a filtering problem.

A sensor that an arbitrary input reaches says nothing about the state: it is spent on finding
that input. A state that the remaining inputs drive is itself arbitrary, one sample later.
Alternating the two steps leaves an ordinary problem, whose modes that no sensor sees are the
zeros from the arbitrary inputs to the sensors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import NoSolutionError, format_names, warn
from .._linalg.arrays import Array, largest, power_of_two
from .._linalg.cancellation import combine, kernel_of, right_inverse, split_rows, substitute, swept
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import BENIGN_GROWTH, FAST_MODE, HIDDEN_MOTION
from .._systems.equations import Equations, choose_scales, lengthened, peaks
from .._systems.reduction import Realization, rank_doubts, realize_equations
from .._systems.system import System
from .descriptor import warn_of
from .descriptor_problem import EstimationProblem, equations_of, simplify

# With a smaller reciprocal condition number of E, rounding takes half the digits of the slow modes.
NEARLY_SINGULAR_E = 1e-7
# Beside huge terms small results still count, so `tol` shrinks by this factor.
BESIDE_HUGE = 1e-3
# Solving for an unknown input may magnify errors this much before it is worth a warning.
FAINT_INPUT = 1e6
# On a record, the same for that factor times the largest coefficient of an estimate. Beyond it,
# rounding moves the estimates by 1e-5 of their standard deviation.
FAINT_INPUT_ON_RECORD = 1e11
# A state moves with an input that no sensor shows if it has more than this share in the motion.
UNSEEN_SHARE = 1e-8
# The entries of its unit eigenvector that should be zero lie below one of these.
HIDDEN_MOTION_CUTOFFS = (1e-7, 1e-10, 1e-13)


@dataclass(frozen=True)
class StackedModel:
    """s[k+1] = dynamics v, 0 = sensors v and (what is wanted) = targets v, in scaled units.

    v stacks the state s, `free` arbitrary inputs, `noises` white noises of unit variance, and
    the data: y[k], and then u[k], u[k+1], ... While noise and inputs are zero, s is `origin`
    times x.
    """

    dynamics: Array
    sensors: Array
    targets: Array
    free: int
    noises: int
    origin: Array

    @classmethod
    def of(cls, found: Realization) -> "StackedModel":
        """The model of a realization, with x as its target."""
        A, B, C, D, _ = found.noise
        n, p, free, noises = len(A), len(C), found.Bd.shape[1], B.shape[1]
        return cls(
            np.hstack([A, found.Bd, B, np.zeros((n, p)), found.Bu]),
            np.hstack([C, found.Dd, D, -np.eye(p), found.Du]),
            np.hstack([found.Cx, np.zeros((len(found.Cx), free + noises + p)), found.Ux]),
            free,
            noises,
            found.origin,
        )

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.dynamics)

    def split(self, rows: Array) -> list[Array]:
        """The coefficients of the state, the arbitrary inputs, the noise and the data."""
        return np.split(rows, np.cumsum([self.order, self.free, self.noises]), axis=1)

    @property
    def noise(self) -> System:
        """The system from the noise to the sensors."""
        (A, _, B, _), (C, _, D, _) = self.split(self.dynamics), self.split(self.sensors)
        return System(A, B, C, D, True)

    def delayed(self, chosen: Array, delays: Array) -> "StackedModel":
        """The model whose targets are the `chosen` ones, each as it was `delays` samples ago."""
        n, extra = self.order, int(delays.sum())

        def grown(rows: Array) -> Array:
            return np.insert(rows, [n] * extra, 0.0, axis=1)

        dynamics, targets = [grown(self.dynamics)], grown(self.targets[chosen])
        registers = iter(np.eye(extra, targets.shape[1], n))
        for position in np.repeat(np.arange(len(targets)), delays):
            dynamics.append(targets[[position]])
            targets[position] = next(registers)
        return replace(
            self,
            dynamics=np.vstack(dynamics),
            sensors=grown(self.sensors),
            targets=targets,
            origin=lengthened(self.origin, extra),
        )


@dataclass(frozen=True)
class Eliminated:
    """A model without arbitrary inputs, and what it took to get there.

    `blind` marks the targets that depend on an input which no sensor has yet shown, and which
    `model` therefore gets wrong. A sensor shows an input at most `lag` samples after it acts.
    `lost` counts the inputs that no sensor ever shows.
    """

    model: StackedModel
    blind: Array
    lag: int
    lost: int

    def unknown(self, estimate: str, outputs: int) -> Array:
        """Which targets have no estimate of this kind, in a model with so many outputs."""
        if estimate == "filtered":
            return self.blind
        return self.blind | self.model.split(self.model.targets)[3][:, :outputs].any(axis=1)


def eliminate(model: StackedModel, decisions: RankDecisions) -> Eliminated:
    """Remove the arbitrary inputs. Each round but the last removes a state, so this ends."""
    blind = np.zeros(len(model.targets), bool)
    rounds = lag = lost = 0
    while model.free:
        before = model.free
        model, missed = _spend_sensors(model, decisions)
        blind |= missed
        if model.free < before:
            lag = rounds
        before = model.free
        model = _free_states(model, decisions)
        lost += before - model.free
        rounds += 1
    return Eliminated(model, blind, lag, lost)


def huge_states_apart(model: StackedModel, tol: float) -> StackedModel:
    """The same model, in which each direction with a huge next value is a state of its own.

    Solving for an input that the sensors barely show makes such directions. Spread over all
    states they would swamp the rest, whereas a huge state is only a matter of units.
    """
    n, tol = model.order, BESIDE_HUGE * tol
    left, strengths, _ = np.linalg.svd(model.dynamics[:, :n])
    huge = swept(left.T[strengths > 1 / FAST_MODE], tol)
    if not len(huge):
        return model
    basis = np.vstack([kernel_of(huge, tol), huge])

    def rotated(rows: Array) -> Array:
        return np.hstack([substitute(rows[:, :n], basis.T, tol), rows[:, n:]])

    dynamics = rotated(combine(basis, model.dynamics, tol))
    sensors, targets = rotated(model.sensors), rotated(model.targets)
    return StackedModel(dynamics, sensors, targets, 0, model.noises, basis @ model.origin)


def never_seen(model: StackedModel, lost: int) -> Array:
    """Which targets move with the `lost` inputs, while every sensor stays still."""
    n = model.order
    if not lost:
        return np.zeros(len(model.targets), bool)
    pencil = np.vstack([model.dynamics, model.sensors])[:, : n + model.free].astype(complex)
    # Any point will do that is not a zero. Off the real axis, chance alone can hit one.
    pencil[:n, :n] -= np.exp(1.2345j) * np.eye(n)
    motions = np.linalg.svd(pencil)[2][n + model.free - lost :].conj().T
    targets = model.targets[:, : n + model.free]
    return peaks(targets @ motions) > UNSEEN_SHARE * peaks(targets)


def _spend_sensors(model: StackedModel, decisions: RankDecisions) -> tuple[StackedModel, Array]:
    """Solve sensors for the inputs that they show. Also return the targets that need others."""
    n, free, tol = model.order, model.free, decisions.tol
    shows = model.split(model.sensors)[1]
    spent, kept = split_rows(shows, decisions, max(1.0, largest(model.sensors[:, : n + free])))
    spent = combine(spent, model.sensors, tol)
    shown = model.split(spent)[1]
    unseen = kernel_of(shown, tol)
    solved = combine(-right_inverse(shown, unseen, tol), spent, tol)

    def solved_in(rows: Array) -> Array:
        direct = model.split(rows)[1]
        state, _, noise, data = model.split(combine(direct, solved, tol, plus=rows))
        return np.hstack([state, substitute(direct, unseen.T, tol), noise, data])

    sensors = np.delete(combine(kept, model.sensors, tol), np.s_[n : n + len(spent)], axis=1)
    sensors[:, n : n + len(unseen)] = 0
    dynamics, targets = solved_in(model.dynamics), solved_in(model.targets)
    rest = replace(model, dynamics=dynamics, sensors=sensors, targets=targets, free=len(unseen))
    needed = rest.split(rest.targets)[1]
    missed = peaks(needed) > tol * np.maximum(1.0, peaks(model.targets[:, : n + free]))
    needed[:] = 0
    return rest, missed


def _free_states(model: StackedModel, decisions: RankDecisions) -> StackedModel:
    """Let the states that arbitrary inputs drive take the place of those inputs."""
    n, tol = model.order, decisions.tol
    scale = max(1.0, largest(model.dynamics[:, : n + model.free]))
    driven, kept = split_rows(model.split(model.dynamics)[1], decisions, scale)
    basis = np.vstack([kept, driven]).T

    def rotated(rows: Array) -> Array:
        state, _, noise, data = model.split(rows)
        return np.hstack([substitute(state, basis, tol), noise, data])

    dynamics, sensors = rotated(combine(kept, model.dynamics, tol)), rotated(model.sensors)
    return StackedModel(
        dynamics, sensors, rotated(model.targets), len(driven), model.noises, kept @ model.origin
    )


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
