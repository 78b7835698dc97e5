"""Taking arbitrary inputs out of a filtering problem.

A sensor that an arbitrary input reaches says nothing about the state: it is spent on finding
that input. A state that the remaining inputs drive is itself arbitrary, one sample later.
Alternating the two steps leaves an ordinary problem, whose modes that no sensor sees are the
zeros from the arbitrary inputs to the sensors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, largest
from .._linalg.cancellation import combine, kernel_of, right_inverse, split_rows, substitute, swept
from .._linalg.rank import RankDecisions
from .elimination import Tableau
from .equations import lengthened, peaks
from .reduction import Realization
from .system import System

# A state is huge if one step multiplies it by more than this, in scaled units.
HUGE_STEP = 1e2
# Beside huge terms small results still count, so `tol` shrinks by this factor.
BESIDE_HUGE = 1e-3
# A state moves with an input that no sensor shows if it has more than this share in the motion.
UNSEEN_SHARE = 1e-8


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
    huge = swept(left.T[strengths > HUGE_STEP], tol)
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


class Decoupled(NamedTuple):
    """A continuous plant whose arbitrary inputs d have been solved for.

    Each block multiplies [x; w; z] in its first layer, where z is the data [y; u], and derivative
    j of z in layer j. `dynamics` is x', the `sensors` are zero, and `inputs` is d where `found`.
    The `blind` states are still driven by a part of d that no sensor gives.
    """

    dynamics: Array
    sensors: Array
    inputs: Array
    found: Array
    blind: Array


def decoupled(plant: System, known: int, free: int, tol: float) -> Decoupled:
    """Solve the sensors of a scaled plant for d. Its inputs are so many u, so many d, and w.

    Only an exact sensor may be differentiated until d shows in it (Silverman, 1969).
    """
    (A, B, C, D, _), n, p = plant, plant.order, len(plant.C)
    u, d, w = np.hsplit(np.vstack([B, D]), [known, known + free])
    rows = np.hstack([d, np.vstack([A, C]), w, -np.eye(n + p, p, -n), u])
    rows = np.vstack([rows, np.eye(free, rows.shape[1])])
    tableau, columns = Tableau.of(rows[None], RankDecisions(tol)), np.arange(rows.shape[1])
    arbitrary, states, noises, _ = np.split(columns, np.cumsum([free, n, w.shape[1]]))
    dynamics, fresh, inputs = np.split(np.arange(len(rows)), [n, n + p])

    def without_d(rows: Array) -> Array:
        for i, j, left in tableau.pivots(0, rows, arbitrary):
            tableau.clear(0, i, j, np.r_[left, dynamics, inputs])
            rows = left
        return np.sort(rows)

    sensors = without_d(fresh)
    pool, revealed = tableau.appended(tableau.copies[:, :, sensors]), 0
    while tableau.value[0, dynamics[:, None], arbitrary].any():
        exact = tableau.dependent_rows(0, pool, noises)
        void = tableau.dependent_rows(0, exact, states)
        exact, pool = np.setdiff1d(exact, void), np.setdiff1d(pool, void)
        if len(exact) == revealed:
            break
        revealed, derivatives = len(exact), tableau.part(exact, columns).copies
        weights, derivatives[..., states] = -derivatives[:, :1][..., states], 0
        fresh = tableau.appended(np.pad(derivatives, ((0, 0), (1, 0), (0, 0), (0, 0))))
        tableau.subtract(slice(None), fresh, columns, weights, tableau.copies[:, :, dynamics])
        pool = np.r_[pool, without_d(fresh)]
    unsolved, rest = peaks(tableau.value[0, :, :free]) > 0, tableau.value[:, :, free:]
    return Decoupled(
        rest[:, dynamics], rest[:, sensors], rest[:, inputs], ~unsolved[inputs], unsolved[dynamics]
    )
