"""The likelihood of records as a search sees it: by the filter, or from their joint covariance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrays import EPS, Array
from .._linalg.tolerances import ROUNDING
from .._recursion.forward import run_filter
from .._recursion.model import Problem
from .._recursion.singular import HALF_LOG_TWO_PI
from .._recursion.start import regression

# A fitted deviation below this share of its sensor's innovations is about to drown in the
# filter's rounding. If the likelihood still rises toward zero there, it has no bound.
EXACT_RELATION = 1e-8
# A joint covariance is factored only if each innovation keeps this share of its reading's variance.
LEAST_VARIANCE_LEFT = 1e-9
# Beyond so many readings, or noises, in all samples together, the filter is faster.
_MOST_READINGS, _MOST_NOISES = 600, 6000


class Trial(NamedTuple):
    """The likelihood at these values of the parameters.

    For each reading that is `used`, by a (time, outputs) mask, it lists the innovation over its
    deviation, that deviation, the reading's size, and the `rounding` of the first. Likelihoods
    compare only between trials that use equally many readings.
    """

    values: Array
    loglikelihood: float
    used: Array
    standardized: Array
    deviations: Array
    sizes: Array
    rounding: Array

    @classmethod
    def impossible(cls, values: Array) -> "Trial":
        """The trial at values for which there is no model."""
        return cls(values, -np.inf, *[np.zeros(0)] * 5)

    def beats(self, other: "Trial", margin: float = 0.0) -> bool:
        """Whether this likelihood is comparable with the other, and higher by `margin`."""
        comparable = len(self.standardized) == len(other.standardized)
        return comparable and self.loglikelihood > other.loglikelihood + margin

    def drops(self, other: "Trial") -> bool:
        """Whether this model uses fewer readings, as one does that predicts some exactly."""
        return self.loglikelihood > -np.inf and len(self.standardized) < len(other.standardized)

    @property
    def negligible(self) -> Array:
        """Which deviations are no larger than rounding."""
        is_outgrown = EXACT_RELATION * np.abs(self.standardized) > 1
        return np.asarray(is_outgrown | (self.deviations < ROUNDING * self.sizes))

    @property
    def scatter(self) -> float:
        """How much rounding moves the log-likelihood."""
        errors = self.standardized * self.rounding
        return float(np.sqrt(errors @ errors) + self.rounding @ self.rounding)


def joined(trials: Sequence[Trial]) -> Trial:
    """The trial of several independent records."""
    if len(trials) == 1:
        return trials[0]
    values, totals, *parts = zip(*trials, strict=True)
    return Trial(values[0], sum(totals), *map(np.concatenate, parts))


def filtered(values: Array, problem: Problem) -> Trial:
    """The trial of one record, by a pass of the filter."""
    results = run_filter(problem, check=False).results
    used = ~np.isnan(results.standardized)
    deviations, sizes = results.deviations[used], np.abs(problem.outputs.T[used])
    total, white = float(results.loglikelihoods.sum()), results.standardized[used]
    return Trial(values, total, used, white, deviations, sizes, EPS * sizes / deviations)


class Joint(NamedTuple):
    """The readings of a short record as one Gaussian, whose covariance is linear in the variances.

    Those readings that are spent on a diffuse start have been eliminated from the `residuals`, and
    are part of the `constant`. The covariance is ``[1, *variances] @ parts``, as a flat matrix.
    One Cholesky factor of it gives all innovations, in less time than a filter takes to start.
    """

    parts: Array
    residuals: Array
    constant: float
    used: Array
    sizes: Array

    def trial(self, variances: Array) -> Trial | None:
        """The trial, or None if a covariance holds too few digits for it."""
        count = len(self.residuals)
        covariance = (self.parts[0] + variances @ self.parts[1:]).reshape(count, count)
        terms = covariance.diagonal().copy()
        root, failed = lapack.dpotrf(covariance.T, 1, 0, 1)
        deviations = root.diagonal().copy()
        if failed or not (lost := terms / deviations**2).max() * LEAST_VARIANCE_LEFT < 1:
            return None
        white = lapack.dtrtrs(root, self.residuals, 1)[0]
        total = -float(self.constant + np.log(deviations).sum() + white @ white / 2)
        return Trial(variances, total, self.used, white, deviations, self.sizes, EPS * lost)


def is_short(problem: Problem) -> bool:
    """Whether a record is short enough for a `Joint`, and its model the same at all samples."""
    model, length = problem.model, problem.outputs.shape[1]
    return (
        problem.outputs.size <= _MOST_READINGS
        and length * model.noise.shape[2] <= _MOST_NOISES
        and not model.arbitrary.size
        # The step after the last sample counts for nothing, and a continuous plant has none.
        and not model.changes(max(length - 1, 1)).any()
        and all(map(np.array_equal, model.sensing(0, 1), model.sensing(length - 1, length)))
    )


def joint(problems: Sequence[Problem], variances: Array) -> Joint | None:
    """From the problem with no variance, and those with each of the `variances` alone.

    Returns None unless the first readings clearly determine the start.
    """
    first = problems[0]
    (m, length), (mean, _, diffuse) = first.outputs.shape, first.prior
    if any(p.prior.diffuse.shape != diffuse.shape or not is_short(p) for p in problems):
        return None
    stage, used = first.model.at(0), ~np.isnan(first.outputs.T)
    seen, power = stage.C[None], stage.A
    while len(seen) < length:
        seen, power = np.concatenate([seen, seen @ power]), power @ power
    seen, (samples, sensors) = seen[:length], used.nonzero()
    free, y = seen[used], first.outputs.T[used]
    lags = np.maximum(samples[:, None] - np.arange(length), -1)

    def response(inputs: Array) -> Array:
        """Each reading in terms of all samples of some inputs, with these matrices [D; B]."""
        impulse = np.concatenate([inputs[None, :m], seen @ inputs[m:]])
        impulse[-1] = 0.0
        return impulse.reshape(-1, inputs.shape[1]).take(m * lags + sensors[:, None], 0)

    regressors, spent, constant = free @ diffuse, np.zeros(0, int), len(y) * HALF_LOG_TWO_PI
    weights = np.zeros((len(y), 0))
    if diffuse.size:
        reference = np.abs(free) @ np.abs(diffuse).max(axis=1)
        try:
            found = regression(regressors, np.where(reference > 0, reference, 1.0), first.tol)
        except np.linalg.LinAlgError:
            found = None
        if found is None:
            return None
        spent, weights = found.spent, regressors @ found.directions.T @ found.inverse
        constant -= np.log(np.abs(found.inverse.diagonal())).sum()
    kept = np.ones(len(y), bool)
    kept[spent] = used[samples[spent], sensors[spent]] = False
    weights, parts = weights[kept], np.empty((len(problems), np.count_nonzero(kept) ** 2))
    for k, problem in enumerate(problems):
        noise, rows = problem.model.at(0).noise, free @ problem.prior.factor
        if noise.any():
            rows = np.hstack([rows, response(noise[:, noise.any(axis=0)]).reshape(len(y), -1)])
        rows = rows[kept] - weights @ rows[spent]
        parts[k] = (rows @ rows.T).ravel()
        if k:
            # The share of a variance that is unseen, or tiny beside those held, is rounding.
            parts[k] -= parts[0]
            own, held = parts[[k, 0], :: len(rows) + 1]
            terms = EPS * (np.abs(free[kept]) @ np.abs(noise[m:]).sum(axis=1)) ** 2
            if not (own > np.sqrt(EPS) * held + terms).any():
                return None
    parts[1:] /= variances[:, None]
    residuals = y - free @ mean
    if first.inputs.size:
        residuals -= response(stage.control).reshape(len(y), -1) @ first.inputs.T.ravel()
    residuals = residuals[kept] - weights @ residuals[spent]
    return Joint(parts, residuals, constant, used, np.abs(y[kept])) if kept.any() else None
