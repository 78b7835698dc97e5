"""Maximum likelihood within bounds, by Fisher scoring.

The covariance of a record is linear in its variances. Scoring in the variances themselves, not
in their logarithms, therefore corrects a start that is off by many decades in a few steps, and
meets no plateau near zero. Other parameters move by at most a decade in a step. The information
is that of Harvey (1989), from difference quotients of the innovations and of their deviations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import lsq_linear

from .._linalg.arrays import EPS, Array
from .likelihood import Trial

# A difference quotient of the likelihood should move the standardized innovations by about
# this: far above the filter's rounding, and small enough to be linear. Where large readings
# round more coarsely, it takes the square root of that rounding, up to the second number.
DIFFERENCE_EFFECT, COARSEST_EFFECT = 1e-5, 1e-2
# A parameter that has no effect on the innovations when it is this many times larger has none.
WIDEST_START = 1e40
# A scoring step divides no variance by more than this, so that none gets stuck at zero.
LARGEST_SHRINKAGE = 1e3
# It changes no other parameter by more than this factor, and so many standard errors.
LARGEST_FACTOR, FREE_ERRORS = 10.0, 3.0
# The fit has converged when a step promises less than this in log-likelihood, which is within
# 2e-4 standard errors of the maximum.
LIKELIHOOD_GAIN = 2e-8
# Log-likelihoods this close are equally good: a hundredth of a standard error apart or so.
LIKELIHOOD_TIE = 1e-4
# An eigenvalue of the information, scaled to a unit diagonal, that is below this is the error of
# the difference quotients, which is about DIFFERENCE_EFFECT squared.
NO_INFORMATION = 1e-8
# Starting values are spread by this share, which is well beyond a difference quotient's reach.
UNEVEN_START = 1e-3
# A variance that went to zero is raised, by at most so many decades, until the log-likelihood has
# fallen by this much. That is beyond any shallow dip behind which a higher maximum could lie.
RESTART_DECADES, RESTART_LOSS = 12, 5.0
# The curvature of the likelihood is measured over this share of a standard error.
CURVATURE_STEP = 0.01


class Space(NamedTuple):
    """Where the parameters start, their bounds, and which of them are variances."""

    start: Array
    lower: Array
    upper: Array
    variance: Array


class Maximum(NamedTuple):
    """Where the search ended, the derivatives there, and the gain that a step still promises.

    Some parameters have `vanished`: they are variances that went to zero.
    """

    trial: Trial
    score: Array
    information: Array
    promise: float
    vanished: Array

    @property
    def unseen(self) -> Array:
        """Which parameters have no effect on the likelihood."""
        return np.asarray((self.information.diagonal() == 0) & ~self.vanished)

    @property
    def converged(self) -> bool:
        """Whether nothing that matters is left to gain."""
        return self.promise < _tie(self.trial)


class Scoring:
    """Climbs the likelihood that `evaluate` gives. `report` hears of each step and its promise."""

    def __init__(
        self,
        evaluate: Callable[[Array], Trial],
        space: Space,
        most_steps: int,
        report: Callable[[int, float, float], None],
    ) -> None:
        self._evaluate, self._most_steps, self._report = evaluate, most_steps, report
        # A bound is added where the model turns out to end.
        self.space = space._replace(lower=space.lower.copy(), upper=space.upper.copy())
        self._lower, self._upper = self.space.lower, self.space.upper
        self.steps = 0

    def maximize(self, start: Trial) -> Maximum:
        """The maximum that is reached from `start`, with exact zeros where it lies on the edge."""
        best = self._climb(self._rescaled(start))
        # A maximum on the edge is often a local one, so each such variance gets a second start.
        for i in np.flatnonzero(best.vanished).tolist():
            inside = self._raised(best, i) if best.converged else None
            other = best if inside is None else self._climb(inside)
            if other.converged and other.trial.beats(best.trial, _tie(best.trial)):
                best = other
        for i in np.flatnonzero(best.unseen & self.space.variance).tolist():
            # Either no reading feels this noise, or the filter takes so little of it for none.
            values = best.trial.values.copy()
            values[i] = start.values[i]
            if not self._evaluate(values).beats(best.trial, -_tie(best.trial)):
                values[i], best.vanished[i] = self._lower[i], self._lower[i] == 0
            best = best._replace(trial=best.trial._replace(values=values))
        return best

    def promise(self, trial: Trial) -> float:
        """The gain in log-likelihood that a first step from `trial` expects."""
        score, information, _ = self._derivatives(trial, self._first_increments(trial))
        return _bounded_step(*self._quadratic(score, information), *self._room(trial.values))[1]

    def curvature(self, best: Maximum) -> Array:
        """The observed information at a maximum, or where that is not to be had the expected one.

        It is measured along directions that the expected information makes independent.
        """
        trial, information = best.trial, best.information.copy()
        reach, errors = max(CURVATURE_STEP, trial.scatter ** (1 / 3)), standard_errors(information)
        below, above = self._room(trial.values)
        inside = np.flatnonzero(np.minimum(-below, above) > 2 * reach * errors)
        if not best.converged or not len(inside):
            return information
        block, count = np.ix_(inside, inside), len(inside)
        root = np.linalg.cholesky(information[block])
        moves = np.zeros((count, len(errors)))
        moves[:, inside] = reach * np.linalg.inv(root)
        losses = np.zeros((count, count))
        for i, j in zip(*np.tril_indices(count), strict=True):
            moved = self._evaluate(trial.values + moves[i] + (i != j) * moves[j])
            if not moved.beats(trial, -np.inf):
                return information
            losses[i, j] = losses[j, i] = (trial.loglikelihood - moved.loglikelihood) / reach**2
        # What is left of the score would pass for curvature.
        slopes = moves @ best.score / reach**2
        own = losses.diagonal() + slopes
        observed = losses + slopes + slopes[:, None] - own - own[:, None]
        np.fill_diagonal(observed, 2 * own)
        if not np.linalg.eigvalsh(observed)[0] > 10 * reach:
            return information
        # Parameters on a bound keep their share, which no difference can measure from both sides.
        given = np.linalg.solve(root, information[inside])
        return np.asarray(information + given.T @ (observed - np.eye(count)) @ given)

    def _at(self, values: Array) -> Trial:
        return self._evaluate(np.minimum(np.maximum(values, self._lower), self._upper))

    def _room(self, values: Array) -> tuple[Array, Array]:
        return self._lower - values, self._upper - values

    def _raised(self, best: Maximum, i: int) -> Trial | None:
        """A start at which variance `i` clearly costs likelihood, and none is on the edge."""
        information = best.information.diagonal()
        edge = best.vanished & (information > 0)
        if not edge[i]:
            return None
        values = best.trial.values + edge / np.sqrt(np.where(edge, information, 1.0))
        for _ in range(RESTART_DECADES):
            values = np.where(np.arange(len(values)) == i, 10 * values, values)
            trial = self._at(values)
            if not trial.beats(best.trial, -RESTART_LOSS):
                break
        return trial if trial.beats(best.trial, -np.inf) else None

    def _rescaled(self, trial: Trial) -> Trial:
        """The variances times the common factor that suits the innovations, if that is better."""
        factor, variance = np.mean(trial.standardized**2), self.space.variance
        if not np.isfinite(factor) or not variance.any():
            return trial
        # Equal variances would make it a tie which of two like sensors the filter uses.
        uneven = (1 + UNEVEN_START * np.arange(len(variance)) * variance) * trial.values
        scaled = self._at(np.where(variance, factor * uneven, uneven))
        if scaled.loglikelihood > -np.inf and scaled.negligible.all():  # the data hold no noise
            return self._at(trial.values * ~variance)
        return scaled if scaled.beats(trial) else self._at(uneven)

    def _first_increments(self, trial: Trial) -> Array:
        return DIFFERENCE_EFFECT * np.where(trial.values, np.abs(trial.values), 1.0)

    def _climb(self, trial: Trial) -> Maximum:
        increments, previous = self._first_increments(trial), None
        while True:
            score, information, increments = self._derivatives(trial, increments)
            score, model = self._quadratic(score, information)
            step, promise = _bounded_step(score, model, *self._room(trial.values))
            self._report(self.steps, trial.loglikelihood, promise)
            if promise < LIKELIHOOD_GAIN or self.steps >= self._most_steps:
                break
            if previous and promise < 1:
                model = _secant(model, trial.values - previous[0], previous[1] - score)
            if model is not information or not self.space.variance.all():
                step = _bounded_step(score, model, *self._reach(trial.values, information))[0]
            better = self._along(trial, step, promise)
            if better is None:
                break
            self.steps += 1
            previous, trial = (trial.values, score), better
        if promise < _tie(trial) and np.any(vanishing := self._vanishing(trial, step)):
            edge = self._evaluate(np.where(vanishing, 0.0, trial.values))
            trial = edge if edge.beats(trial, -_tie(trial)) else trial
        return Maximum(
            trial, score, information, promise, self.space.variance & (trial.values == 0)
        )

    def _reach(self, values: Array, information: Array) -> tuple[Array, Array]:
        """The least and greatest step. A sign changes only where the data hardly tell it."""
        if self.space.variance.all():
            return self._room(values)
        start, variance, sizes = np.abs(self.space.start), self.space.variance, np.abs(values)
        errors = FREE_ERRORS / np.sqrt(np.maximum(information.diagonal(), 1e-300))
        errors = np.where(start > 0, np.minimum(errors, np.maximum(start, sizes)), errors)
        outward = (LARGEST_FACTOR - 1) * sizes + errors
        past_zero = np.where(start > 0, np.minimum(errors, start / LARGEST_FACTOR**2), errors)
        inward = (1 - 1 / LARGEST_FACTOR) * sizes + past_zero
        below, above = self._room(values)
        down, up = np.where(values > 0, [inward, outward], [outward, inward])
        return (
            np.where(variance, below, np.maximum(below, -down)),
            np.where(variance, above, np.minimum(above, up)),
        )

    def _derivatives(self, trial: Trial, increments: Array) -> tuple[Array, Array, Array]:
        """The score, the information, and increments that suit the next difference quotients."""
        count, variance = len(increments), self.space.variance
        if not len(trial.standardized):
            return np.zeros(count), np.zeros((count, count)), increments
        score, slopes = np.zeros(count), np.zeros((count, 2 * len(trial.standardized)))
        typical = np.sqrt(trial.rounding @ trial.rounding / len(trial.rounding))
        wanted = min(max(DIFFERENCE_EFFECT, np.sqrt(typical)), COARSEST_EFFECT)
        smallest = np.abs(trial.values) * np.where(variance, wanted, 1e3 * EPS)
        increments = np.maximum(increments, smallest)
        for i in np.flatnonzero(~variance | (trial.values > 0)).tolist():
            if found := self._difference(trial, i, increments[i], smallest[i], wanted):
                increment, gain, change, effect = found
                # The second term takes the curvature out of the forward difference.
                score[i], slopes[i] = (gain + change @ change / 2) / increment, change / increment
                increments[i] = abs(increment) * wanted / effect
        return score, slopes @ slopes.T, increments

    def _quadratic(self, score: Array, information: Array) -> tuple[Array, Array]:
        """The model for a step, which is not to move in directions that change no innovation.

        Such a valley is curved unless all parameters are variances, and the constant of a diffuse
        start may rise along it without end.
        """
        live = information.diagonal() > 0
        if self.space.variance.all() or not live.any():
            return score, information
        scale, correlation = _normalized(information, live)
        values, vectors = np.linalg.eigh(correlation)
        idle, along = vectors[:, values < NO_INFORMATION], np.zeros((len(score), len(scale)))
        along[live] = scale[:, None] * idle @ idle.T
        return score - along @ (score[live] / scale), information + along @ along.T

    def _difference(
        self, trial: Trial, i: int, increment: float, smallest: float, wanted: float
    ) -> "_Move | None":
        """A move of one parameter with about the `wanted` effect, or None if it has no effect."""
        first, move = increment, self._moved(trial, i, increment)
        widest = min(WIDEST_START * first, max(np.abs(self._room(trial.values))[:, i]))
        while move.effect > min(100 * wanted, 10 * COARSEST_EFFECT) and increment > smallest:
            increment = max(increment * wanted / min(move.effect, 1.0), smallest)
            move = self._moved(trial, i, increment)
            smallest = max(smallest, first / WIDEST_START)
        while move.effect < max(DIFFERENCE_EFFECT / 100, wanted - 10 * DIFFERENCE_EFFECT) / 2:
            if increment >= widest:
                return None
            increment = min(increment * wanted / max(move.effect, wanted**2), widest)
            move = self._moved(trial, i, increment)
        if not np.isfinite(move.effect):
            return None
        # A huge variance that the sensors do not see still stirs the rounding, but not linearly.
        if increment * DIFFERENCE_EFFECT > first:
            half = self._moved(trial, i, increment / 2)
            misfit = half.change * (move.increment / half.increment) - move.change
            if not np.linalg.norm(misfit) < np.linalg.norm(move.change) / 10:
                return None
        return move

    def _moved(self, trial: Trial, i: int, size: float) -> "_Move":
        """A move of this size: upward, unless the model ends there."""
        for value in (trial.values[i] + size, trial.values[i] - size):
            values = trial.values.copy()
            values[i] = value
            allowed = self._lower[i] <= value <= self._upper[i]
            if allowed and (moved := self._evaluate(values)).beats(trial, -np.inf):
                break
        else:
            return _Move(size, 0.0, np.full(2 * len(trial.standardized), np.inf), np.inf)
        ratio = moved.deviations / trial.deviations
        shift, spread = moved.standardized * ratio - trial.standardized, 2**0.5 * np.log(ratio)
        # Where sensors are interchangeable the filter may use another, and the two do not compare.
        if moved.used is not trial.used:
            same = (moved.used == trial.used).all(axis=1)[trial.used.nonzero()[0]]
            shift, spread = shift * same, spread * same
        effect = max(abs(shift).max() / max(abs(trial.standardized).max(), 1), abs(spread).max())
        gain = moved.loglikelihood - trial.loglikelihood
        return _Move(value - trial.values[i], gain, np.concatenate([shift, spread]), effect)

    def _vanishing(self, trial: Trial, step: Array) -> Array:
        is_small = trial.values + step < trial.values / LARGEST_SHRINKAGE
        return np.asarray(is_small & self.space.variance & (self._lower == 0))

    def _along(self, trial: Trial, step: Array, promise: float) -> Trial | None:
        """A better trial in the direction of `step`, or None if there is none."""
        start, share, variance = trial.values, 1.0, self.space.variance
        vanishing, least = (
            self._vanishing(trial, step),
            np.where(variance, start / LARGEST_SHRINKAGE, -np.inf),
        )
        while share * min(promise, 1 / LIKELIHOOD_GAIN) > LIKELIHOOD_GAIN / 10:
            better = self._at(np.maximum(start + share * step, least))
            if share == 1 and vanishing.any() and (better.drops(trial) or trial.negligible.any()):
                edge = self._evaluate(np.where(vanishing, 0.0, start))
                if edge.drops(trial):
                    return edge  # the data hold an exact relation, whose likelihood has no bound
            if better.beats(trial):
                break
            if better.loglikelihood == -np.inf:
                self._learn_signs(start, better.values)
            share /= 4
        else:
            return None
        # Far from the maximum, the same factors often help again.
        growing = variance & (start > 0)
        factors = np.divide(better.values, start, out=np.ones_like(start), where=growing)
        while share == 1 and promise > 1 and factors.max() > 1.5:
            factors = np.clip(factors, 1.0, LARGEST_SHRINKAGE)
            further = self._at(better.values * factors)
            if not further.beats(better, 1.0):
                break
            better, factors = further, factors**2
        return better

    def _learn_signs(self, possible: Array, impossible: Array) -> None:
        """Bound at zero each parameter for whose other sign there is no model."""
        for i in np.flatnonzero((possible * impossible <= 0) & (impossible != 0)).tolist():
            values = np.where(np.arange(len(possible)) == i, impossible, possible)
            if self._evaluate(values).loglikelihood == -np.inf:
                (self._lower if impossible[i] < 0 else self._upper)[i] = 0.0


class _Move(NamedTuple):
    """The `gain` in log-likelihood from an `increment` of one parameter.

    The square of the vector `change` is the information. The `effect` is the largest relative
    change of an innovation or of its deviation.
    """

    increment: float
    gain: float
    change: Array
    effect: float


def _tie(trial: Trial) -> float:
    """The difference below which log-likelihoods near this one are equally good."""
    return max(LIKELIHOOD_TIE, min(10 * trial.scatter, 1.0))


def _bounded_step(
    score: Array, information: Array, lowest: Array, highest: Array
) -> tuple[Array, float]:
    """The best step of the quadratic model between these limits, and its gain."""
    live, step = (information.diagonal() > 0) & (lowest < highest), np.zeros(len(score))
    if live.any():
        scale, correlation = _normalized(information, live)
        slope, limits = score[live] / scale, (lowest[live] * scale, highest[live] * scale)
        root, best, _ = lapack.dposv(correlation + NO_INFORMATION * np.eye(len(scale)), slope)
        if ((best < limits[0]) | (best > limits[1])).any():
            root = np.triu(root)
            best = lsq_linear(root, root @ best, limits, "bvls", tol=EPS).x
        step[live] = best / scale
    return step, float(score @ step - step @ information @ step / 2)


def _secant(information: Array, moved: Array, turned: Array) -> Array:
    """The information, corrected as in BFGS to the curvature that the last step met."""
    expected = information @ moved
    if not moved @ turned > moved @ expected / 100 > 0:
        return information
    correction = turned[:, None] * turned / (moved @ turned)
    return np.asarray(information + correction - expected[:, None] * expected / (moved @ expected))


def _normalized(information: Array, live: Array) -> tuple[Array, Array]:
    scale = np.sqrt(information.diagonal()[live])
    return scale, information[live][:, live] / scale / scale[:, None]


def covariance_of(information: Array) -> Array:
    """The inverse, with inf for a parameter that it does not determine, and NaN beside that."""
    live, covariance = information.diagonal() > 0, np.full(information.shape, np.nan)
    is_open = ~live
    if live.any():
        scale, correlation = _normalized(information, live)
        values, vectors = np.linalg.eigh(correlation)
        known = values > NO_INFORMATION
        factor = vectors[:, known] / np.sqrt(values[known]) / scale[:, None]
        covariance[np.ix_(live, live)] = factor @ factor.T
        is_open[live] = np.sum(vectors[:, ~known] ** 2, axis=1) > np.sqrt(NO_INFORMATION)
    covariance[is_open] = covariance[:, is_open] = np.nan
    covariance[is_open, is_open] = np.inf
    return covariance


def standard_errors(information: Array) -> Array:
    """The square roots of the inverse's diagonal; inf for a parameter that is not determined."""
    return np.sqrt(covariance_of(information).diagonal())
