"""The square-root step with rank decisions: the dual Silverman algorithm.

The error of the state has three parts of different orders of magnitude: arbitrary (infinite),
random (finite) and rounding (infinitesimal). The sensors are spent on them in that order.

1. Sensors in which arbitrary variables show are solved for those. While that regression is
   incomplete or ill-conditioned, it is postponed: its rows become extra states, which the next
   step reads beside its own sensors. This accumulates the regression of de Jong (1991).
2. The combinations that are left, and that the random part reaches, are the innovation.
3. The rest are predicted exactly, so their gain is free. It is chosen as the Kalman gain against
   rounding, which keeps the filter stable where the pseudo-inverse gain would not. See Ferrante,
   Picci and Pinzoni (2002), section 2.

Nothing here depends on the data.
"""

from math import log, pi
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrays import Array, largest
from .._linalg.square_root import (
    graded_triangular,
    log_volume,
    propagate,
    rotation,
    row_norms,
    svd,
    triangular,
)
from .diffuse import (
    LONGEST_POSTPONEMENT,
    WELL_DETERMINED,
    Metric,
    Resolution,
    keep_hidden,
    orthonormalize,
    resolve,
    with_inputs,
)
from .model import SQUARABLE, Prior, SampleModel, StateSizes

# Ranks of innovations are decided at this fraction of `tol`: the sizes that they are measured
# against already allow for the growth of rounding.
INNOVATION_TOL_FRACTION = 1e-2
# Once rounding has been amplified this much, it is counted as an error of the state.
ADMITTED_GROWTH = 1e10
# No reading is taken to carry less rounding than this share of the worst, so that none gets
# all of the free gain.
LEAST_ROUNDING_SHARE = 1e-6

HALF_LOG_TWO_PI = log(2 * pi) / 2


class Postponed(NamedTuple):
    """Readings of the diffuse variables that have not been solved yet, over so many `samples`.

    `solved` is the uncertainty that is reported meanwhile, as if they had been. `constant` is
    what that has already put into the likelihood.
    """

    rows: int
    samples: int
    constant: float
    solved: "Uncertainty"


class Uncertainty(NamedTuple):
    """The error of the predicted state, followed by that of any postponed readings.

    It is ``factor e + diffuse d``, with e of unit variance and d arbitrary. Together these are
    its coordinates z. `diffuse` is orthonormal in balanced units. Rounding errors are about eps
    times what the factor `rounding` stands for. `peak` is the largest size that each state's own
    terms have had, before amplification.
    """

    factor: Array
    diffuse: Array
    metric: Metric
    rounding: Array
    peak: Array
    postponed: Postponed | None = None

    @property
    def reported(self) -> "Uncertainty":
        """The error of the state given all readings so far."""
        return self.postponed.solved if self.postponed else self


class Link(NamedTuple):
    """z = gain v + transition z' + residual r + lost s, for the next sample's coordinates z'.

    v is the innovation. Neither r, of unit variance, nor the arbitrary s shows in later data.
    The state's error is `basis` z. The smoother runs this relation backwards; its finite part is
    a piece of an orthogonal matrix, so it neither inverts a covariance nor amplifies errors.
    """

    gain: Array
    transition: Array
    residual: Array
    lost: Array
    basis: Array


class Update(NamedTuple):
    """Gains from the innovations to the next and the present state, and what they leave.

    `deviations` are those of the present state's random error.
    """

    predictor: Array
    filter: Array
    after: Uncertainty
    link: Link | None
    deviations: Array


class Innovation(NamedTuple):
    """The unit noises are ``gain v + open r``, where r is independent of the innovations v.

    ``whitening v`` has unit variance. ``null v`` is zero for consistent data, and so is
    ``checks v``, which is easier to attribute to sensors. `support` spans the values that the
    sample's own readings can take, if that is not all. The weakest information cleared the
    threshold by the factor `margin`.
    """

    gain: Array
    open: Array
    whitening: Array
    null: Array
    checks: Array
    support: Array | None
    constant: float
    margin: float


class FilterStep(NamedTuple):
    """One step. Its innovations v are those of the postponed readings, then of the sensors.

    The filter goes on with `update` and reports `solved`; they differ if readings are postponed.
    The sample's log-likelihood is ``-constant - |whitening v|^2 / 2``. `reference` is the size
    of each reading's terms. `margin` is that of the closest rank decision, and `growth` the
    factor by which rounding errors have been amplified.
    """

    update: Update
    solved: Update
    innovation: Innovation
    constant: float
    reference: Array
    margin: float
    growth: float


class _Effects(NamedTuple):
    """How each kind of error shows in [readings; next state], and the sizes of those rows.

    `terms` are those of the random part before any cancel; `extent` is for the arbitrary part.
    """

    arbitrary: Array
    random: Array
    rounding: Array
    terms: Array
    extent: Array


class _Sample(NamedTuple):
    """What both ways to update share. `linked` asks for the smoother's link."""

    stage: SampleModel
    before: Uncertainty
    innovation: Innovation
    tol: float
    linked: bool


def initial_uncertainty(prior: Prior, sizes: StateSizes, tol: float) -> Uncertainty:
    """The uncertainty before the first sample."""
    lengths = row_norms((prior.diffuse / sizes.units[:, None]).T)
    lengths[lengths == 0] = 1.0
    metric = Metric(np.diag(lengths), log_volume(lengths))
    diffuse, metric, _, _ = orthonormalize(prior.diffuse / lengths, metric, sizes.units, tol)
    factor = prior.factor
    factor = triangular(factor) if factor.shape[1] > len(factor) else factor
    spread = row_norms(factor) + sizes.floor
    return Uncertainty(factor, diffuse, metric, np.diag(spread), spread)


def singular_step(
    stage: SampleModel,
    before: Uncertainty,
    sizes: StateSizes,
    tol: float,
    *,
    linked: bool = False,
    last: bool = False,
) -> FilterStep:
    """Read all sensors of `stage`, whatever is singular. The `last` step postpones nothing.

    Raises OverflowError, with the positions of the states, if their error has overflowed.
    """
    n, waiting = len(sizes.units), before.postponed
    held = waiting.rows if waiting else 0
    k = held + stage.sensors
    growth = largest(
        row_norms(before.rounding[:n]) / np.maximum(before.peak, row_norms(before.factor[:n]))
    )
    effects, metric = _effects(stage, before, sizes, growth > ADMITTED_GROWTH)
    reference = effects.terms[:k] + row_norms(effects.rounding[:k])

    fine = min(tol, sizes.resolution)
    resolved = resolve(effects.arbitrary[:k], effects.extent[:k], metric, fine)
    least = np.abs(stage.C) @ sizes.floor + row_norms(stage.noise[: stage.sensors])
    least = np.concatenate([reference[:held], least])
    innovation = _innovation(effects.random[:k], reference, least, resolved, held, tol)
    sample = _Sample(stage, before, innovation, fine, linked)
    update = solved = _update(effects, resolved, sample, sizes.units)

    constant = innovation.constant + resolved.log_volume - (waiting.constant if waiting else 0.0)
    margin = innovation.margin
    samples = (waiting.samples if waiting else 0) + bool(stage.sensors)
    if not last and samples <= LONGEST_POSTPONEMENT and _worth_postponing(resolved, stage, held):
        update = _postponing(effects, resolved._replace(metric=metric), sample, sizes.units)
        rows = len(resolved.regressors)
        charged = rows * HALF_LOG_TWO_PI + resolved.regressors_log_volume
        after = update.after._replace(postponed=Postponed(rows, samples, charged, solved.after))
        update = update._replace(after=after)
    elif len(resolved.strengths):
        margin = min(margin, resolved.strengths[-1] / fine)
    return FilterStep(update, solved, innovation, constant, reference, margin, growth)


def _effects(
    stage: SampleModel, before: Uncertainty, sizes: StateSizes, admit_rounding: bool
) -> tuple[_Effects, Metric]:
    """The effects of the present errors and the sample's own, and the arbitrary ones' metric."""
    n, spread = len(sizes.units), row_norms(before.factor)
    if not np.isfinite(spread).all():
        raise OverflowError(np.flatnonzero(~np.isfinite(spread[:n])))
    dynamics, noise, units, held = stage.dynamics, stage.noise, sizes.units, len(spread) - n
    if held:  # postponed readings are exact sensors of the extra states
        dynamics = np.vstack([np.eye(held, n + held, n), np.pad(dynamics, ((0, 0), (0, held)))])
        noise, units = np.pad(noise, ((held, 0), (0, 0))), np.append(units, np.ones(held))
    k = held + stage.sensors
    spread[:n] += sizes.floor
    terms = np.abs(dynamics) @ spread + row_norms(noise)
    terms[k:] += sizes.floor
    random, rounding = propagate(dynamics, noise, before.factor), dynamics @ before.rounding
    if not np.isfinite(row_norms(rounding[:k]) + terms[:k]).all():
        raise OverflowError(np.flatnonzero(~(row_norms(before.rounding[:n]) < SQUARABLE)))
    if admit_rounding:
        admitted = rounding / ADMITTED_GROWTH
        admitted[:k] = 0.0
        random = np.hstack([random, admitted])
    arbitrary, extent, metric = dynamics @ before.diffuse, np.abs(dynamics) @ units, before.metric
    if stage.arbitrary.shape[1]:
        arbitrary, extent, metric = with_inputs(arbitrary, extent, metric, stage.arbitrary, units)
    return _Effects(arbitrary, random, rounding, terms, extent), metric


def _innovation(
    random: Array, reference: Array, least: Array, resolved: Resolution, held: int, tol: float
) -> Innovation:
    """Split the combinations that are free of arbitrary variables into random and predicted.

    `least` is what `reference` would be if the state's error were no larger than the noise.
    """
    threshold = tol * INNOVATION_TOL_FRACTION
    sizes = np.abs(resolved.combinations) @ np.where(reference > 0, reference, 1.0)
    combinations = resolved.combinations / sizes[:, None]
    U, values, _ = svd(combinations @ random)
    rank = int(np.count_nonzero(values > threshold))
    informative, null = np.split(U.T @ combinations, [rank])
    # The SVD is accurate beside the largest row only. A triangular factor is so row by row.
    rows = informative @ random
    V = rotation(rows)
    root = rows @ V[:, :rank]
    whitening = lapack.dtrtrs(root, informative, lower=1)[0] if rank else informative
    gain = V[:, :rank] @ whitening
    checks = null = null - null @ random @ gain
    margin = values[rank - 1] / threshold if rank else np.inf
    volume, support = log_volume(sizes), None
    if len(null):
        checks = U[:, rank:] @ null
        # An error far above the noise leaves rounding that can pass for an exact prediction.
        terms, noise = np.abs(null) @ reference, np.abs(null) @ least
        margin = min([margin, *(noise[terms > 0] / terms[terms > 0] / threshold)])
        support = np.zeros((len(reference), rank))
        support[resolved.others] = sizes[:, None] * U[:, :rank]
        volume, support = _support_volume(np.hstack([resolved.spanned, support]), held)
    constant = (len(reference) - len(null)) * HALF_LOG_TWO_PI + volume + log_volume(root.diagonal())
    return Innovation(gain, V[:, rank:], whitening, null, checks, support, constant, margin)


def _support_volume(support: Array, held: int) -> tuple[float, Array]:
    """The log-volume of a basis in the user's units, and its part for the sample's own readings."""
    volume = 0.0
    if held:
        support = support @ rotation(support[:held])
        volume, support = log_volume(support[:held].diagonal()), support[held:, held:]
    return volume + log_volume(graded_triangular(support.T).diagonal()), support


def _worth_postponing(resolved: Resolution, stage: SampleModel, held: int) -> bool:
    """Whether later readings may make the regression better conditioned, or complete it."""
    rank = len(resolved.strengths)
    if not rank or stage.arbitrary.shape[1]:  # arbitrary inputs would pile up without end
        return False
    incomplete = resolved.open.shape[1] > 0 and (rank > held or not stage.sensors)
    return bool(incomplete or resolved.strengths[-1] < WELL_DETERMINED)


def _postponing(effects: _Effects, resolved: Resolution, sample: _Sample, units: Array) -> Update:
    """The update that keeps the rows of the regression as extra states.

    All variables stay arbitrary. Still, those that are well determined are centred on their
    estimates, or an unstable mode would run away meanwhile.
    """
    rows, n = resolved.regressors, len(units)
    k, ones = rows.shape[1], np.ones(len(rows))
    arbitrary, random, rounding = (np.vstack([part, rows @ part[:k]]) for part in effects[:3])
    terms = np.append(effects.terms, np.abs(rows) @ effects.terms[:k])
    effects = _Effects(arbitrary, random, rounding, terms, np.append(effects.extent, ones))
    resolved = resolved._replace(gain=resolved.firm_gain, open=np.eye(arbitrary.shape[1]))
    update = _update(effects, resolved, sample, np.append(units, ones))
    # What the next step reads is their innovation: the reading less its prediction.
    update.predictor[n:] = rows - update.predictor[n:]
    return update


def _update(effects: _Effects, resolved: Resolution, sample: _Sample, units: Array) -> Update:
    """Estimate all sources of error, random then arbitrary, and from them the states."""
    _, before, innovation, _, linked = sample
    n, k = len(before.peak), innovation.gain.shape[1]
    leak = resolved.gain @ effects.random[:k]
    estimates = np.vstack([innovation.gain, resolved.gain - leak @ innovation.gain])
    unknown = np.vstack([innovation.open, -leak @ innovation.open])
    effect = np.hstack([effects.random, effects.arbitrary])
    basis = np.hstack([before.factor, before.diffuse])[:n]
    own = np.arange(basis.shape[1])  # the sources that are the present coordinates
    own[before.factor.shape[1] :] += effects.random.shape[1] - before.factor.shape[1]
    gains = np.vstack([effect[k:] @ estimates, basis @ estimates[own]])

    free, rounding = _against_rounding(gains, effects, before.rounding[:n], innovation.null)
    gains, ahead = gains + free, len(units)
    # The free gain multiplies zeros here, but it damps the rounding that stands in for them.
    factor = (effect[k:] - free[:ahead] @ effect[:k]) @ unknown
    peak = np.maximum(before.peak, effects.terms[k : k + n])
    after = Uncertainty(factor, np.zeros((ahead, 0)), resolved.metric, rounding, peak)
    onward = np.zeros((len(resolved.open), 0))
    lost, shift = onward, np.zeros((0, factor.shape[1]))
    if resolved.open.size:
        after, onward, lost, shift = _with_diffuse(after, effects, resolved, sample, units)

    link = None
    if linked:
        finite, arbitrary = before.factor.shape[1], before.diffuse.shape[1]
        onward, lost = (np.pad(part[:arbitrary], ((finite, 0), (0, 0))) for part in (onward, lost))
        mixed, width = (unknown[own] - onward @ shift) @ rotation(after.factor), min(factor.shape)
        transition = np.hstack([mixed[:, :width], onward])
        link = Link(estimates[own], transition, mixed[:, width:], lost, basis)
    after = after._replace(factor=triangular(after.factor), rounding=triangular(after.rounding))
    return Update(gains[:ahead], gains[ahead:], after, link, row_norms(basis @ unknown[own]))


def _against_rounding(
    gains: Array, effects: _Effects, present: Array, null: Array
) -> tuple[Array, Array]:
    """The gain on the predicted combinations `null` that best cancels rounding, and what is left.

    `gains` are those to the next state and to the present one, whose rounding is `present`.
    """
    k, carried = gains.shape[1], effects.rounding
    fresh = effects.terms[:k] + LEAST_ROUNDING_SHARE * row_norms(carried[:k])
    sensed = np.hstack([carried[:k], np.diag(np.where(fresh > 0, fresh, LEAST_ROUNDING_SHARE))])
    errors = -gains @ sensed
    errors[:, : carried.shape[1]] += np.vstack([carried[k:], present])
    free = np.zeros(gains.shape)
    if len(null):
        U, values, V = svd(null @ sensed)
        free = errors @ (V[:, : len(values)] / values) @ (U.T @ null)
    left = (errors - free @ sensed)[: len(carried) - k]
    return free, np.hstack([left, np.diag(effects.terms[k:])])


def _with_diffuse(
    after: Uncertainty, effects: _Effects, resolved: Resolution, sample: _Sample, units: Array
) -> tuple[Uncertainty, Array, Array, Array]:
    """Add the variables that stay arbitrary to `after`.

    Also returns the old variables in terms of the new ones, those that have no further effect,
    and the part of the random error that the new ones have absorbed.
    """
    k, stage, tol = len(effects.terms) - len(units), sample.stage, sample.tol
    stalled = len(resolved.strengths) <= k - stage.sensors  # none was newly seen
    threshold = tol * largest(effects.extent[k:] / units)
    diffuse, metric, onward, lost = orthonormalize(
        effects.arbitrary[k:] @ resolved.open, resolved.metric, units, threshold
    )
    if stalled and diffuse.size:
        diffuse = keep_hidden(diffuse, stage.A, stage.C, units, tol)
    after = after._replace(diffuse=diffuse, metric=metric)
    shift = np.zeros((diffuse.shape[1], after.factor.shape[1]))
    if stalled or stage.arbitrary.shape[1]:
        # Errors along arbitrary directions mean nothing, and could grow without bound.
        dual = diffuse.T / units**2
        shift, added = dual @ after.factor, np.abs(diffuse) @ (np.abs(dual) @ effects.terms[k:])
        after = after._replace(
            factor=after.factor - diffuse @ shift,
            rounding=np.hstack(
                [after.rounding - diffuse @ (dual @ after.rounding), np.diag(added)]
            ),
            peak=np.maximum(after.peak, added[: len(after.peak)]),
        )
    return after, resolved.open @ onward, resolved.open @ lost, shift


def standardizing(step: FilterStep, sensors: int) -> tuple[Array, Array, Array]:
    """Positions among the step's `sensors`, a whitening with a row for each, and their deviations.

    Each row uses only its own sensor and those before it, as in a Cholesky factorization.
    Any further rows belong to postponed readings alone.
    """
    whitening, null = step.innovation.whitening, step.innovation.null
    if len(null) and sensors:
        # Sensors that the others imply are taken out, or the result would depend on the scaling.
        implied = lapack.dgeqp3((null * step.reference)[:, -sensors:])[1][: len(null)] - 1 - sensors
        sizes = np.where(step.reference > 0, step.reference, 1.0)[implied]
        shares = np.linalg.lstsq((null[:, implied] * sizes).T, (whitening[:, implied] * sizes).T)[0]
        whitening = whitening - shares.T @ null
    own = (whitening * step.reference)[:, whitening.shape[1] - sensors :]
    if not own.size:
        return np.zeros(0, int), whitening, np.zeros(0)
    chosen = np.sort(lapack.dgeqp3(own)[1][: min(own.shape)] - 1)
    whitening = rotation(own[:, chosen[::-1]].T).T @ whitening
    rows = whitening[: len(chosen)][::-1].copy()
    pivots = rows[:, chosen - sensors].diagonal()
    whitening[: len(chosen)] = rows * np.where(pivots < 0, -1.0, 1.0)[:, None]
    return chosen, whitening, 1 / np.abs(pivots)
