"""Maximum likelihood for variances, by Fisher scoring.

The covariance of a record is linear in the variances. Scoring in the variances themselves, not
in their logarithms, therefore corrects a start that is off by many decades in a few steps, and
meets no plateau near zero. The information is that of Harvey (1989), from difference quotients
of the innovations and of their deviations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._linalg.arrays import Array

# A difference quotient of the likelihood should move the standardized innovations by about
# this: far above the filter's rounding, and small enough to be linear.
DIFFERENCE_EFFECT = 1e-5
# A variance that has no effect on the innovations when it is this many times larger has none.
WIDEST_START = 1e40
# A scoring step divides no variance by more than this, so that none gets stuck at zero.
LARGEST_SHRINKAGE = 1e3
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


class Trial(NamedTuple):
    """A pass of the filter with these variances.

    For each reading that is `used`, by a (time, outputs) mask, it lists the innovation over its
    deviation, that deviation, and whether it is `negligible`, as rounding is. Likelihoods compare
    only between trials that use equally many.
    """

    variances: Array
    loglikelihood: float
    used: Array
    standardized: Array
    deviations: Array
    negligible: Array

    def beats(self, other: "Trial", margin: float = 0.0) -> bool:
        """Whether this likelihood is comparable with the other, and higher by `margin`."""
        comparable = len(self.standardized) == len(other.standardized)
        return comparable and self.loglikelihood > other.loglikelihood + margin


class Maximum(NamedTuple):
    """Where the search ended, the information there, and the gain that a step still promises."""

    trial: Trial
    information: Array
    promise: float

    @property
    def unseen(self) -> Array:
        """Which variances have no effect on the likelihood."""
        return (self.information.diagonal() == 0) & (self.trial.variances > 0)

    @property
    def converged(self) -> bool:
        """Whether nothing that matters is left to gain."""
        return self.promise < LIKELIHOOD_TIE


class Scoring:
    """Climbs the likelihood that `evaluate` gives. `report` hears of each step and its promise."""

    def __init__(
        self,
        evaluate: Callable[[Array], Trial],
        most_steps: int,
        report: Callable[[int, float, float], None],
    ) -> None:
        self._evaluate, self._most_steps, self._report = evaluate, most_steps, report
        self.steps = 0

    def maximize(self, start: Trial) -> Maximum:
        """The maximum that is reached from `start`, with exact zeros where it lies on the edge."""
        best = self._climb(self._rescaled(start))
        # A maximum on the edge is often a local one, so each such variance gets a second start.
        on_edge = (best.trial.variances == 0) & (best.information.diagonal() > 0)
        for i in np.flatnonzero(on_edge).tolist():
            inside = self._raised(best, i) if best.converged else None
            other = best if inside is None else self._climb(inside)
            best = (
                other if other.converged and other.trial.beats(best.trial, LIKELIHOOD_TIE) else best
            )
        variances = np.where(best.unseen, start.variances, best.trial.variances)
        return best._replace(trial=best.trial._replace(variances=variances))

    def _raised(self, best: Maximum, i: int) -> Trial | None:
        """A start at which variance `i` clearly costs likelihood, and none is on the edge."""
        information, found = best.information.diagonal(), best.trial.variances
        if found[i] or not information[i]:
            return None
        edge = (found == 0) & (information > 0)
        variances = found + edge / np.sqrt(np.where(edge, information, 1.0))
        for _ in range(RESTART_DECADES):
            variances = np.where(np.arange(len(found)) == i, 10 * variances, variances)
            trial = self._evaluate(variances)
            if not trial.beats(best.trial, -RESTART_LOSS):
                break
        return trial

    def _rescaled(self, trial: Trial) -> Trial:
        """The variances times the common factor that suits the innovations, if that is better."""
        factor = np.mean(trial.standardized**2)
        if not np.isfinite(factor):
            return trial
        # Equal variances would make it a tie which of two like sensors the filter uses.
        uneven = 1 + UNEVEN_START * np.arange(len(trial.variances))
        scaled = self._evaluate(factor * uneven * trial.variances)
        if scaled.negligible.all():  # the data hold no noise at all
            return self._evaluate(0 * trial.variances)
        return scaled if scaled.beats(trial) else self._evaluate(uneven * trial.variances)

    def _climb(self, trial: Trial) -> Maximum:
        increments, previous = DIFFERENCE_EFFECT * trial.variances, None
        while True:
            score, information, increments = self._derivatives(trial, increments)
            step, promise = _bounded_step(score, information, trial.variances)
            self._report(self.steps, trial.loglikelihood, promise)
            if promise < LIKELIHOOD_GAIN or self.steps >= self._most_steps:
                break
            if previous is not None and promise < 1:
                moved, turned = trial.variances - previous[0], previous[1] - score
                step = _bounded_step(score, _secant(information, moved, turned), trial.variances)[0]
            better = self._along(trial, step, promise)
            if better is None:
                break
            self.steps += 1
            previous, trial = (trial.variances, score), better
        if promise < LIKELIHOOD_TIE and np.any(vanishing := _vanishing(trial, step)):
            edge = self._evaluate(np.where(vanishing, 0.0, trial.variances))
            trial = edge if edge.beats(trial, -LIKELIHOOD_TIE) else trial
        return Maximum(trial, information, promise)

    def _derivatives(self, trial: Trial, increments: Array) -> tuple[Array, Array, Array]:
        """The score, the information, and increments that suit the next difference quotients."""
        count = len(increments)
        if not len(trial.standardized):
            return np.zeros(count), np.zeros((count, count)), increments
        score, slopes = np.zeros(count), np.zeros((count, 2 * len(trial.standardized)))
        increments = np.maximum(increments, DIFFERENCE_EFFECT * trial.variances)
        for i in np.flatnonzero(trial.variances).tolist():
            increment, gain, change = self._difference(trial, i, increments[i])
            if change.any():
                # The second term takes the curvature out of the forward difference.
                score[i], slopes[i] = (gain + change @ change / 2) / increment, change / increment
                increment *= DIFFERENCE_EFFECT / _effect(trial, change)
            increments[i] = increment
        return score, slopes @ slopes.T, increments

    def _difference(self, trial: Trial, i: int, increment: float) -> tuple[float, float, Array]:
        """An increment of one variance with a measurable effect, its gain, and that effect."""
        first, smallest = increment, DIFFERENCE_EFFECT * trial.variances[i]
        gain, change = self._moved(trial, i, increment)
        while (effect := _effect(trial, change)) > 100 * DIFFERENCE_EFFECT and increment > smallest:
            increment = max(increment * DIFFERENCE_EFFECT / min(effect, 1.0), smallest)
            gain, change = self._moved(trial, i, increment)
        while (effect := _effect(trial, change)) < DIFFERENCE_EFFECT / 100:
            increment *= DIFFERENCE_EFFECT / max(effect, DIFFERENCE_EFFECT**2)
            if increment > WIDEST_START * first:
                return first, 0.0, np.zeros_like(change)
            gain, change = self._moved(trial, i, increment)
        if not np.isfinite(effect):
            return first, 0.0, np.zeros_like(change)
        # A huge variance that the sensors do not see still stirs the rounding, but not linearly.
        if increment * DIFFERENCE_EFFECT > first:
            half = self._moved(trial, i, increment / 2)[1]
            if not np.linalg.norm(2 * half - change) < np.linalg.norm(change) / 10:
                return first, 0.0, np.zeros_like(change)
        return increment, gain, change

    def _moved(self, trial: Trial, i: int, increment: float) -> tuple[float, Array]:
        """The change in log-likelihood, and a vector whose square is the information."""
        moved = self._evaluate(trial.variances + increment * (np.arange(len(trial.variances)) == i))
        if not moved.beats(trial, -np.inf):
            return 0.0, np.full(2 * len(trial.standardized), np.inf)
        ratio = moved.deviations / trial.deviations
        change = np.r_[moved.standardized * ratio - trial.standardized, np.sqrt(2) * np.log(ratio)]
        # Where sensors are interchangeable the filter may use another, and the two do not compare.
        same = (moved.used == trial.used).all(axis=1)[trial.used.nonzero()[0]]
        return moved.loglikelihood - trial.loglikelihood, change * np.tile(same, 2)

    def _along(self, trial: Trial, step: Array, promise: float) -> Trial | None:
        """A better trial in the direction of `step`, or None if there is none."""
        start, share = trial.variances, 1.0
        if trial.negligible.any() and (vanishing := _vanishing(trial, step)).any():
            edge = self._evaluate(np.where(vanishing, 0.0, start))
            if len(edge.standardized) < len(trial.standardized):
                return edge  # the data hold an exact relation, whose likelihood has no bound
        while share * promise > LIKELIHOOD_GAIN / 10:
            better = self._evaluate(np.maximum(start + share * step, start / LARGEST_SHRINKAGE))
            if better.beats(trial):
                break
            share /= 4
        else:
            return None
        # Far from the maximum, the same factors often help again.
        factors = np.divide(better.variances, start, out=np.ones_like(start), where=start > 0)
        while share == 1 and promise > 1 and factors.max() > 1.5:
            factors = np.clip(factors, 1.0, LARGEST_SHRINKAGE)
            further = self._evaluate(better.variances * factors)
            if not further.beats(better, 1.0):
                break
            better, factors = further, factors**2
        return better


def _effect(trial: Trial, change: Array) -> float:
    """The largest relative change of an innovation or of its deviation."""
    innovations, deviations = np.split(np.abs(change), 2)
    return float(
        max(innovations.max() / np.abs(trial.standardized).max(initial=1), deviations.max())
    )


def _vanishing(trial: Trial, step: Array) -> Array:
    return trial.variances + step < trial.variances / LARGEST_SHRINKAGE


def _bounded_step(score: Array, information: Array, variances: Array) -> tuple[Array, float]:
    """The best step of the quadratic model that leaves no variance negative, and its gain."""
    live, step = information.diagonal() > 0, np.zeros(len(score))
    if live.any():
        scale, correlation = _normalized(information, live)
        root = np.linalg.cholesky(correlation + NO_INFORMATION * np.eye(len(scale))).T
        wanted = np.linalg.solve(root.T, score[live] / scale) + root @ (variances[live] * scale)
        step[live] = nnls(root, wanted, maxiter=100 * len(scale))[0] / scale - variances[live]
    return step, float(score @ step - step @ information @ step / 2)


def _secant(information: Array, moved: Array, turned: Array) -> Array:
    """The information, corrected as in BFGS to the curvature that the last step met."""
    expected = information @ moved
    if not moved @ turned > moved @ expected / 100 > 0:
        return information
    correction = np.outer(turned, turned) / (moved @ turned)
    return information + correction - np.outer(expected, expected) / (moved @ expected)


def _normalized(information: Array, live: Array) -> tuple[Array, Array]:
    scale = np.sqrt(information.diagonal()[live])
    return scale, information[np.ix_(live, live)] / scale / scale[:, None]


def standard_errors(information: Array) -> Array:
    """The square roots of the inverse's diagonal; inf for a variance that it does not determine."""
    live, errors = information.diagonal() > 0, np.full(len(information), np.inf)
    if live.any():
        scale, correlation = _normalized(information, live)
        values, vectors = np.linalg.eigh(correlation)
        known = values > NO_INFORMATION
        finite = np.sqrt(vectors[:, known] ** 2 @ (1 / values[known])) / scale
        is_open = np.sum(vectors[:, ~known] ** 2, axis=1) > np.sqrt(NO_INFORMATION)
        errors[live] = np.where(is_open, np.inf, finite)
    return errors
