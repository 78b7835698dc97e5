"""Checks of a run against its data: contradictions, innovations that do not fit, and rounding."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtri

from .._errors import counted, format_names
from .._linalg.arrays import EPS, Array, largest
from .._linalg.square_root import accumulated, row_norms, triangular
from .model import SampleModel, StateSizes
from .precision import Precision
from .singular import ADMITTED_GROWTH, FilterStep, Uncertainty

# A rank that cleared its threshold by less than this factor leaves fewer than four digits.
NARROW_MARGIN = 10.0
# Rounding in the data gets a warning if it grows by the first factor, to the second share of
# the signals.
NOTICEABLE_GROWTH, NOTICEABLE_SHARE = 1e4, 0.1
# So does an error from double precision, beyond the covariance, of this share of a state's size.
NOTICEABLE_ERROR = 1e-6
# Rounding explains a misfit of up to so many times its estimated size.
ROUNDING_ALLOWANCE = 4.0
# A sensor is named in a contradiction if it has more than this share of the misfit.
NAMED_SHARE = 1e-3
# Rounding drowns an innovation if it is the first number of deviations, and the innovation is
# indeed the second.
DROWNING_ROUNDING, DROWNED_INNOVATION = 2.0, 6.0
# An innovation is an outlier beyond so many deviations: heavy tails seldom reach that far,
OUTLYING_DEVIATIONS = 15.0
# and beyond so many times the innovations' own spread: no Gaussian record reaches that far.
OUTLYING_SPREADS = 7.0
# The spread of fewer innovations than this is not known.
FEWEST_FOR_SPREAD = 20
# Innovations with more than this spread show variances that are over 100 times too small.
MISTUNED_SPREAD = 12.0
# A spread that changes by this factor over a record is growing, or dying out.
SPREAD_TREND = 5.0

_Holder = TypeVar("_Holder")

_ROUNDING_CURE = (
    'If P0 is huge, use P0="diffuse"; if sensors are nearly exact, give their rounding as noise '
    "in RN."
)


class Samples(NamedTuple):
    """Some samples from `first` on, with time first: predicted states, inputs and readings."""

    first: int
    x: Array
    u: Array
    y: Array


class Checks:
    """Collects the doubts about a run, at most one of each kind."""

    def __init__(
        self,
        stage: SampleModel,
        sizes: StateSizes,
        sensors: list[str],
        tol: float,
        sample_name: Callable[[int], str],
    ) -> None:
        self._sensors, self._tol, self._name, self._sizes = sensors, tol, sample_name, sizes
        self._noise = row_norms(stage.noise[: stage.sensors])
        self._ranges = np.abs(stage.C) @ sizes.floor + self._noise
        self._outputs = Precision(self._ranges)
        self._inputs = Precision(np.zeros(stage.control.shape[1]))
        self.largest = np.zeros(len(sizes.units))  # of each state so far
        self._contradicted: set[int] = set()
        self._first_contradiction, self._contradiction = 0, ""
        self._rounding: dict[str, str] = {}
        self._rounding_until = -1
        self._misfit: dict[str, str] = {}

    def doubts(self) -> dict[str, str]:
        """The messages by kind. One that explains the others stands alone."""
        if "diverged by rounding" in self._misfit:
            return dict(self._misfit)
        if not self._contradicted:
            return self._rounding | self._misfit
        more = len(self._contradicted) - 1
        recurs = f" This recurs at {counted(more, 'sample')}." * (more > 0)
        return {"contradiction": self._contradiction + recurs} | self._rounding

    def copy(self) -> "Checks":
        """Checks that go on from these, and leave them as they are."""
        twin = _copied(self)
        twin._outputs, twin._inputs = _copied(self._outputs), _copied(self._inputs)
        return twin

    def forget_data(self) -> None:
        """Drop the doubts about past readings, but not those about rounding."""
        self._contradicted, self._misfit = set(), {}

    def observe(self, y: Array, u: Array) -> None:
        """Learn from data, as (time, signals), how finely they were recorded."""
        self._outputs.observe(y.T)
        self._inputs.observe(u.T)

    def formats(self) -> Array:
        """A row of `Precision.formats` for each output, and then for each input."""
        inputs = self._inputs.formats() * self._outputs.coarse
        return np.hstack([self._outputs.formats(), inputs]).T.copy()

    def note_decisions(self, sample: int, step: FilterStep, exact: bool) -> None:
        """Note a close rank decision or amplified rounding. Unless `exact`, all ranks are full."""
        if step.margin < NARROW_MARGIN or (len(step.innovation.null) and not exact):
            self._note_close_call(sample)
        if step.growth > ADMITTED_GROWTH:
            self._note_rounding(
                sample,
                "admitted",
                f"By {self._name(sample)} the filter has amplified rounding errors "
                f"{ADMITTED_GROWTH:.0e} times: the model takes a part of the state as known, which "
                "no sensor then corrects. From there on that part counts as uncertain, and the "
                "covariances include it. Give P0 or the noise some variance in every direction to "
                "avoid this.",
            )

    def rounding_of(self, stage: SampleModel, data: Samples) -> tuple[Array, Array]:
        """A factor of the rounding that samples add to [y; x'], and that in the record of y."""
        m = stage.sensors
        x, u, y = (np.fmax.reduce(np.abs(part), initial=0.0) for part in data[1:])
        terms = np.abs(stage.dynamics) @ x + np.abs(stage.control) @ u
        terms[:m] += y
        recorded = self._outputs.error(y, terms[:m])
        errors = self._tol * terms
        errors[:m] += recorded
        return np.hstack([np.diag(errors), stage.control * self._input_error(u)]), recorded

    def allowance(self, stage: SampleModel, data: Samples, error: Array | None) -> Array:
        """How far rounding may take each reading from its prediction, whose own is `error`."""
        sizes = row_norms(self.rounding_of(stage, data)[0][: stage.sensors])
        if error is not None:
            sizes += row_norms(stage.C @ error[: stage.C.shape[1]])
        return ROUNDING_ALLOWANCE * (sizes + self._tol * self._ranges)

    def follow_rounding(
        self,
        stage: SampleModel,
        used: Array,
        before: Uncertainty,
        step: FilterStep,
        data: Samples,
        v: Array,
        error: Array | None,
    ) -> Array:
        """Check the innovations `v` of samples that share a step against the data's rounding.

        `error` is a factor of what that has done to the mean so far, or None if that has not been
        followed. The factor after these samples is returned.
        """
        m, n, gain = stage.sensors, len(before.peak), step.update.predictor
        held, (fresh, recorded) = len(before.factor) - n, self.rounding_of(stage, data)
        sizes = step.reference[held:] + np.abs(data.y[:, used]).max(axis=0)
        coarseness = largest(recorded[used][sizes > 0] / sizes[sizes > 0])
        if error is None:
            error = coarseness * before.rounding
        A, C = np.zeros((len(gain), n + held)), np.zeros((held + len(used), n + held))
        A[:n, :n], C[held:, :n], C[:held, n:] = stage.A, stage.C[used], -np.eye(held)
        sensed = np.vstack([np.zeros((held, fresh.shape[1])), fresh[used]])
        driven = -gain @ sensed
        driven[:n] += fresh[m:]
        added, decay = accumulated(A - gain @ C, driven, len(v))
        present = error if len(v) == 1 else np.hstack([error, added])
        sensed = np.hstack([C @ present, sensed])

        self._check_predictions(data.first, used, step, sensed, v)
        whitening = step.innovation.whitening
        drowned = whitening[row_norms(whitening @ sensed) > DROWNING_ROUNDING]
        if largest(v @ drowned.T) > DROWNED_INNOVATION:
            self._note_close_call(data.first)
        if not step.update.after.diffuse.size:
            self._check_digits(data, before, step, present[:n], sensed, coarseness)
        return triangular(np.hstack([decay @ error, added]))

    def compare_repetitions(
        self, C: Array, Du: Array, data: Samples, maps: Array, misfits: Array
    ) -> None:
        """Check the `misfits` of repeated sensors, which are ``maps @ (y - Du u)``, by sample."""
        x, u, y = (np.abs(np.nan_to_num(part)) for part in data[1:])
        terms = y + (np.abs(C) @ x[..., None] + np.abs(Du) @ u[..., None])[..., 0]
        errors = self._outputs.error(y, terms) + self._tol * (terms + self._ranges)
        errors += (np.abs(Du) @ self._input_error(u)[..., None])[..., 0]
        allowed = ROUNDING_ALLOWANCE * np.linalg.norm(maps * errors[:, None], axis=2)
        excess = np.abs(misfits) > allowed
        failed = np.flatnonzero(excess.any(axis=1))
        if len(failed):
            self._contradict(data.first + failed, np.flatnonzero(excess[failed[0]]))

    def test_innovations(self, first: int, standardized: Array, start: int) -> None:
        """Look for innovations, as (time, sensors), that are far beyond their own covariance.

        Before the row `start`, a misfit may be the prior's.
        """
        found = _find_misfit(standardized)
        if found is None:
            return
        sensor, when = self._sensors[found.sensor], self._name(first + found.sample)
        lasting = found.late > MISTUNED_SPREAD and SPREAD_TREND * found.late > found.early
        spread = f"{found.late:.3g} times their standard deviation"
        worse = "so the estimates are far worse than their covariances say"
        if lasting and self._rounding:
            self._misfit["diverged by rounding"] = (
                f"The filter has diverged: from {when} on, the innovations of {sensor} reach "
                f"{spread}, {worse}. The model asks for more digits than the data or double "
                f"precision have. {_ROUNDING_CURE}"
            )
        elif lasting and found.late > SPREAD_TREND * found.early:
            self._misfit["misfit"] = (
                f"The filter has diverged: from {when} on, the innovations of {sensor} grow to "
                f"{spread}, {worse}. Look for a fault or a change there; if there is none, the "
                "model needs more process noise in QN, or misses an input."
            )
        elif lasting:
            cure = "QN or RN is far too small (they are variances), or the model is wrong."
            if not self._noise[found.sensor]:
                cure = f"The model takes {sensor} as exact: give its noise or its rounding in RN."
            self._misfit["misfit"] = (
                f"The data do not fit the model: the innovations of {sensor} are {spread}, "
                f"{worse}. {cure} fit_noise estimates the variances."
            )
        elif first + found.sample > self._rounding_until:
            cure = "Mark bad values as NaN, or reject them with gate=."
            if found.sample < start:
                cure = (
                    "Either the data refute the prior, which is centred on initial_state (by "
                    'default 0, whatever the inputs): correct that, widen P0 or use P0="diffuse". '
                    "Or the reading is bad: mark it as NaN. Or RN is far too small."
                )
            self._misfit["misfit"] = (
                f"At {when}, {sensor} is {found.size:.3g} standard deviations from its prediction, "
                f"so the estimates near it are worse than their covariances say. {cure}"
            )

    def test_gate(self, rejected: Array, accepted: Array) -> None:
        """Look for a sensor that the gate has shut out, as it does once the filter is lost."""
        for sensor in np.flatnonzero(rejected.any(axis=0)):
            out, taken = np.flatnonzero(rejected[:, sensor]), np.flatnonzero(accepted[:, sensor])
            final = out[out > taken.max(initial=-1)]
            if len(final) >= FEWEST_FOR_SPREAD or len(out) > max(len(taken), FEWEST_FOR_SPREAD):
                since = (final if len(final) >= FEWEST_FOR_SPREAD else out)[0]
                self.note_shut_out(int(since), int(sensor))
                return

    def note_shut_out(self, since: int, sensor: int) -> None:
        """Note that the gate keeps rejecting a sensor."""
        self._misfit["misfit"] = (
            f"From {self._name(since)} on, the gate rejects most readings of "
            f"{self._sensors[sensor]}. Unless that sensor has failed, the filter has lost track, "
            "and its estimates are far worse than their covariances say. Widen the gate, or raise "
            "QN, RN or P0."
        )

    def _input_error(self, u: Array) -> Array:
        # Beside outputs in full precision, a round input such as a step is exact.
        return self._inputs.error(u, u) * self._outputs.coarse

    def _note_rounding(self, until: int, kind: str, message: str) -> None:
        """Note a doubt about rounding, which the next few innovations may show as well."""
        self._rounding.setdefault(kind, message)
        self._rounding_until = until + len(self.largest)

    def _note_close_call(self, sample: int) -> None:
        self._note_rounding(
            sample,
            "digits",
            f"At {self._name(sample)} the estimate rests on a difference that is hardly larger "
            f"than rounding, so it and the likelihood may be off. {_ROUNDING_CURE}",
        )

    def _check_digits(
        self,
        data: Samples,
        before: Uncertainty,
        step: FilterStep,
        error: Array,
        sensed: Array,
        coarseness: float,
    ) -> None:
        """Check that the data's rounding, as `error` in x and `sensed` in v, stays unimportant."""
        self.largest = np.maximum(self.largest, np.abs(data.x).max(axis=0))
        errors = -step.update.filter @ sensed
        errors[:, : error.shape[1]] += error
        # Double precision was entered with the slack of a rank decision.
        errors = row_norms(errors) * (EPS / self._tol)
        sizes = np.maximum(self.largest, row_norms(before.factor[: len(error)]) + self._sizes.floor)
        lost = errors > step.update.deviations + NOTICEABLE_ERROR * sizes
        noticeable = step.growth * coarseness > NOTICEABLE_SHARE
        if noticeable and NOTICEABLE_GROWTH < step.growth <= ADMITTED_GROWTH:
            self._note_rounding(
                data.first + len(data.x) - 1,
                "digits",
                f"At {self._name(data.first)} the filter amplifies the rounding of the data "
                f"{step.growth:.0e} times, so the estimates are worse than their covariances "
                "say. Give the rounding as noise in RN.",
            )
        elif lost.any():
            digits = int(-np.log10(min(largest(errors[lost] / sizes[lost]), 1.0)))
            kept = f"only about {counted(digits, 'digit')}" if digits > 0 else "no digit"
            self._note_rounding(
                data.first + len(data.x) - 1,
                "digits",
                f"At {self._name(data.first)} the gains are so large that some estimates keep "
                f"{kept}, though their covariances claim more. "
                "Give the exact sensors a little noise in RN.",
            )

    def _check_predictions(
        self, first: int, used: Array, step: FilterStep, sensed: Array, v: Array
    ) -> None:
        """Check the combinations of sensors that a step predicts exactly."""
        checks, reference = step.innovation.checks, step.reference
        if not len(checks):
            return
        allowed = ROUNDING_ALLOWANCE * row_norms(checks @ sensed)
        allowed += self._tol * np.abs(checks) @ reference
        # The checks are accurate to rounding, relative to the innovation as a whole.
        reference = np.where(reference > 0, reference, 1.0)
        allowed = allowed + self._tol * np.abs(v / reference).max(axis=1, keepdims=True)
        excess = np.abs(v @ checks.T) > allowed
        failed = np.flatnonzero(excess.any(axis=1))
        if len(failed):
            broken = checks[excess[failed[0]]]
            shares = (np.abs(broken.T @ (broken @ v[failed[0]])) * reference)[-len(used) :]
            self._contradict(first + failed, used[shares > NAMED_SHARE * shares.max()])

    def _contradict(self, samples: Array, sensors: Array) -> None:
        """Note contradictions. Those `sensors` take part in the first."""
        if not self._contradicted or samples[0] < self._first_contradiction:
            self._first_contradiction = int(samples[0])
            names = [self._sensors[i] for i in sensors]
            self._contradiction = (
                f"The data contradict the model at {self._name(int(samples[0]))}: it predicts "
                f"{'' if len(names) == 1 else 'a combination of '}{format_names(names)} exactly, "
                "and the readings differ from that by more than rounding. The estimates use a "
                "compromise, and the likelihood ignores the misfit. Mark bad values as NaN, or "
                "give the sensors noise in RN."
            )
        self._contradicted.update(samples.tolist())


def _copied(holder: _Holder) -> _Holder:
    """A copy whose arrays, sets and dictionaries are its own."""
    twin = copy(holder)
    for name, value in vars(holder).items():
        if isinstance(value, np.ndarray | set | dict):
            setattr(twin, name, value.copy())
    return twin


class _Misfit(NamedTuple):
    """The first outlier, and the spread of its sensor in the first and last quarter of a record."""

    sample: int
    sensor: int
    size: float
    early: float
    late: float


def _find_misfit(standardized: Array) -> _Misfit | None:
    """The first innovation that neither chance nor moderate mistuning explains."""
    found = []
    highest, lowest = (f.reduce(standardized, None, initial=0.0) for f in (np.fmax, np.fmin))
    for sensor, column in enumerate(standardized.T):
        if max(highest, -lowest) <= OUTLYING_DEVIATIONS:
            break
        samples = np.flatnonzero(~np.isnan(column))
        sizes, enough = np.abs(column[samples]), len(samples) >= FEWEST_FOR_SPREAD
        quarter = max(len(sizes) // 4, FEWEST_FOR_SPREAD // 2)
        early, late = (_spread(sizes[:quarter]), _spread(sizes[-quarter:])) if enough else (0, 0)
        usual = min(early, _spread(sizes)) if late > MISTUNED_SPREAD else enough and _spread(sizes)
        limit = OUTLYING_SPREADS * usual if usual <= MISTUNED_SPREAD else 0.0
        limit = min(limit, late / 2) if late > MISTUNED_SPREAD else limit
        for row in np.flatnonzero(sizes > max(limit, OUTLYING_DEVIATIONS))[:1]:
            found.append(_Misfit(int(samples[row]), sensor, sizes[row], early, late))
    return min(found, default=None)


def _spread(sizes: Array) -> float:
    """The standard deviation that these magnitudes show, whatever a few outliers do."""
    return float(np.median(sizes) / ndtri(0.75))
