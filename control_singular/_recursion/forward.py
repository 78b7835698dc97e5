"""The filter's pass over a record.

Each sample takes the cheapest of three steps that is safe: constant gains (`steady`), one
triangularization (`regular`), or one with rank decisions (`singular`). A clear diffuse `start` is
taken in one piece. Covariances are not stored. The pass keeps where each block of samples started,
and `backward` works them out again.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import NoSolutionError, format_names
from .._linalg.arrays import EPS, Array
from .._linalg.square_root import propagate, row_norms
from . import loops, regular
from .checks import NARROW_MARGIN, NOTICEABLE_ERROR, Checks, Samples
from .diffuse import DIFFUSE_REACH
from .model import Model, Prior, Problem, StateSizes, state_sizes
from .redundancy import Readings, Redundancy
from .regular import Reflections, Results, State, Stretch
from .singular import (
    ADMITTED_GROWTH,
    HALF_LOG_TWO_PI,
    FilterStep,
    Uncertainty,
    initial_uncertainty,
    singular_step,
    standardizing,
)
from .singular_loop import UNCHECKED, Carried, Steps
from .start import solve_start
from .steady import CHUNK, has_converged, keeps_metric, looks_converged, repeat

_SHORTEST_BLOCK, _SINGULAR_BLOCK = 16, 128
_SHORT_RECORD = 512  # samples that compiled steps take in less time than a few blocks cost
_BLOCK_ENTRIES = 2**18  # in the arrays of a block of regular steps, when it is worked out again
_TEST_EVERY = 8  # samples between tests of convergence
# Constant gains pay off for a stretch of so many samples: in NumPy, and against compiled steps that
# are regular or singular.
_WORTH_STEADY, _WORTH_STEADY_COMPILED, _WORTH_STEADY_SINGULAR = 16, 2000, 400
_OBSERVED = 1000  # samples that show how finely a record was written


class Progress:
    """Reports the share of the work that is done, at most once for each percent."""

    def __init__(self, progress: Any, total: int) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise TypeError(
                f"progress must be True, False or a function; got {type(progress).__name__}"
            )
        self._show: Callable[[float], object] | None = _print if progress is True else progress
        self._total, self._done, self._percent = total, 0, -1

    def advance(self, samples: int) -> None:
        """Count so many more samples as done."""
        self._done += samples
        percent = 100 * self._done // self._total
        if self._show and samples and percent > self._percent:
            self._percent = percent
            self._show(self._done / self._total)


def _print(share: float) -> None:
    print(f"\rFiltering: {int(100 * share):3d}%", end="\n" * (share == 1), file=sys.stderr)
    sys.stderr.flush()


class Estimate(NamedTuple):
    """The filter between steps with rank decisions. Between regular ones it is a `State`.

    `mean` is the state's, followed by the innovations of any postponed readings. `reported` is
    the state's given those too. `error` is a factor of what the data's rounding has done to the
    mean, if that has been followed. So many steps in a row were `clear` of rank decisions.
    """

    mean: Array
    reported: Array
    uncertainty: Uncertainty
    error: Array | None
    clear: int

    @classmethod
    def of(cls, state: "Estimate | State", sizes: StateSizes, clear: int = 0) -> "Estimate":
        """The estimate that a state of either kind stands for."""
        if isinstance(state, Estimate):
            return state
        return cls(state.mean, state.mean, state.uncertainty(sizes), None, clear)

    @classmethod
    def initial(cls, prior: Prior, sizes: StateSizes, tol: float) -> "Estimate":
        """The estimate before the first sample."""
        uncertainty = initial_uncertainty(prior, sizes, tol)
        return cls(prior.mean, prior.mean, uncertainty, prior.factor[:, :0], 0)


class Block(NamedTuple):
    """Samples whose steps can be worked out again from `origin`.

    That is a `State` for regular steps, and the `Prior` for a start in one piece. If `steady`, the
    samples share one step. Singular steps that were `compiled` must be worked out so again.
    """

    start: int
    stop: int
    origin: Uncertainty | State | Prior
    steady: bool = False
    compiled: bool = False


class Method(NamedTuple):
    """How a model is filtered: its reference sizes, its repeated sensors, and by which loops."""

    sizes: StateSizes
    redundancy: Redundancy
    compiled: bool


def run_filter(problem: Problem, progress: Progress | None = None, check: bool = True) -> "Run":
    """Filter a record. Unless `check`, the run is not checked against its data."""
    model, length = problem.model, problem.outputs.shape[1]
    sizes = state_sizes(model, problem.prior)
    method = Method(sizes, Redundancy(model, sizes), loops.wants_compiled(model, length))
    checks = None
    if check:
        checks = Checks(model.at(0), sizes, problem.output_labels, problem.tol, problem.sample_name)
        if method.redundancy.exact or method.redundancy.possible:
            spaced = slice(None, None, 1 + length // _OBSERVED)
            checks.observe(problem.outputs.T[spaced], problem.inputs.T[spaced])
    run = Run(problem, method, checks)
    run.filter(progress or Progress(False, length))
    if problem.auxiliary:
        added = run.readings.present[:, -problem.auxiliary :].sum(axis=1)
        run.results.loglikelihoods[:] += HALF_LOG_TWO_PI * added
    if checks:
        # The prior has had its say once there have been as many innovations as it has states.
        informed = np.flatnonzero(~np.isnan(run.results.standardized[:CHUNK]).all(axis=1))
        finite = model.states - problem.prior.diffuse.shape[1]
        checks.test_innovations(0, run.results.standardized, informed[:finite].max(initial=-1) + 1)
        if problem.gate is not None:
            checks.test_gate(run.results.rejected, run.readings.present)
        run.doubts = [*problem.doubts, *checks.doubts().values()]
    return run


class Run:
    """The filter on one record. Its `results` have time first.

    `problem` holds copies of the data, with rejected readings as NaN. A piece of a longer record
    is told the `state` before it, the number of its `first` sample, and whether it `ends` the data.
    """

    state: Estimate | State

    def __init__(
        self,
        problem: Problem,
        method: Method,
        checks: Checks | None,
        state: Estimate | State | None = None,
        first: int = 0,
        ends: bool = True,
    ) -> None:
        self.readings = readings = Readings(problem, method.redundancy)
        self.problem = replace(problem, outputs=readings.y.T, inputs=readings.u.T)
        self.method, self._checks = method, checks
        self.length = len(readings.y)
        self.first, self._last = first, self.length - 1 if ends else None
        self.results = Results.empty(problem.model, self.length)
        self.blocks: list[Block] = []
        # Filtered means and innovations where they are not the reported ones, for the smoother.
        self.postponed: dict[int, tuple[Array, Array]] = {}
        self.redundant = 0  # readings that the model predicted exactly
        self.doubts: list[str] = []
        # Regular steps do not follow the data's rounding, which exact predictions are checked
        # against. So where those may come, regular steps wait for so many clear ones.
        self._patience = problem.model.states + 1 if method.redundancy.predictable else 0
        # The compiled loop of singular steps knows no gate and no repetitions. It is for whole
        # records, since an online filter must not wait for the compiler.
        plain = state is None and problem.gate is None and not method.redundancy.possible
        self._compilable = plain and method.redundancy.predictable and problem.model.states > 0
        self.state = state or self._start()

    def _start(self) -> Estimate | State:
        """The estimate after a start in one piece, or else before the first sample."""
        problem, sizes = self.problem, self.method.sizes
        with np.errstate(all="ignore"):
            start = None if self._patience else solve_start(problem, self.readings, sizes)
            # Only the steps one by one apply the gate. It passes all readings that are spent.
            if start and not (problem.gate and start.has_innovations):
                chunk, state = slice(start.length), start.state(problem.model, sizes.floor)
                if state:
                    start.filter(self.readings.y[chunk], self.results.rows(chunk), state.mean)
                    self.blocks.append(Block(0, start.length, problem.prior))
                    return state
        return Estimate.initial(problem.prior, sizes, problem.tol)

    @property
    def final(self) -> Prior:
        """What all the data say of the state after the last sample."""
        _, mean, uncertainty, _, _ = Estimate.of(self.state, self.method.sizes)
        return Prior(mean, *uncertainty.reported[:2])

    def step(
        self, sample: int, before: Uncertainty, linked: bool = False
    ) -> tuple[Array, FilterStep]:
        """The positions of the sensors that are used at a sample, and its step with ranks."""
        used = self.readings.used(sample)
        stage, last = self.problem.model.at(sample).reading(used), sample == self._last
        sizes, tol = self.method.sizes, self.problem.tol
        try:
            return used, singular_step(stage, before, sizes, tol, linked=linked, last=last)
        except OverflowError as error:
            raise self._overflow(sample, error.args[0]) from None

    def innovations_of(self, samples: Any, used: Array) -> Array:
        """The innovations of the merged readings."""
        v = self.results.innovations[samples]
        if self.method.redundancy.possible:
            v = v - self.readings.misfits[samples]
        return v if len(used) == v.shape[-1] else v[..., used]

    def filter(self, progress: Progress) -> None:
        """Take all samples, block by block."""
        model, present = self.problem.model, self.readings.present
        changes = model.changes(self.length)
        changes[np.flatnonzero(present[1:] != present[:-1]) // max(model.sensors, 1)] = True
        self._ends = np.append(np.flatnonzero(changes) + 1, self.length)
        entries = model.noise[0].size + model.dynamics[0].size
        longest = max(_BLOCK_ENTRIES // max(entries, 1), _SINGULAR_BLOCK)
        # Blocks start short, since convergence and the digits of exact sensors are tested between.
        quick = self.method.compiled and not self.method.redundancy.exact
        size = longest if quick and self.length <= _SHORT_RECORD else _SHORTEST_BLOCK
        sample = self.blocks[0].stop if self.blocks else 0
        progress.advance(sample)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            while sample < self.length:
                if isinstance(self.state, Estimate) and self._may_be_regular(self.state):
                    self.state = State.of(self.state.mean, self.state.uncertainty)
                if isinstance(self.state, Estimate):
                    stop = self._singular_steps(sample, self.state, progress)
                else:
                    stop = self._regular_block(sample, min(sample + size, self.length), self.state)
                    progress.advance(stop - sample)
                settled = self.blocks and self.blocks[-1].steady
                sample, size = stop, _SHORTEST_BLOCK if settled else min(2 * size, longest)
                mean = self.state.reported
                if not np.isfinite(mean).all():
                    raise self._overflow(sample, np.flatnonzero(~np.isfinite(mean)))
        if self.method.redundancy.possible:
            self._account_for_repetitions()

    def _may_be_regular(self, estimate: Estimate) -> bool:
        arbitrary = estimate.uncertainty.diffuse.size or self.problem.model.arbitrary.size
        return not arbitrary and estimate.clear >= self._patience and self.problem.model.states > 0

    def _regular_block(self, start: int, stop: int, state: State) -> int:
        """Take regular steps up to `stop`, or until ranks have to be decided."""
        model, gate, (sizes, _, compiled) = self.problem.model, self.problem.gate, self.method
        origin, state, sample = state, state.copy(), start
        advance, room = loops.chosen(compiled).advance, Reflections.empty(model)
        while sample < stop:
            data, out = self._stretch(slice(sample, stop))
            sample += advance(model.stacks, sizes.floor, gate or np.inf, state, data, out, room)
            if sample < stop and not self.readings.drop(sample, self.results.rejected[sample]):
                break
        if sample > start:
            self.blocks.append(Block(start, sample, origin))
        self.state = state
        # A gate may end constant gains at any sample, and compiled steps are fast enough.
        worth = _WORTH_STEADY if not compiled else np.inf if gate else _WORTH_STEADY_COMPILED
        if sample < stop:
            self.state = Estimate.of(state, sizes, clear=-1)
        elif self._may_be_steady(sample, worth) or self._may_lose_digits(slice(start, stop)):
            # One step with rank decisions will tell.
            self.state = Estimate.of(state, sizes, clear=self._patience - 1)
        return sample

    def _stretch(self, chunk: slice) -> tuple[Stretch, Results]:
        """The data of some samples, and the place for their results."""
        entries, readings = self.problem.model.entries(chunk.start, chunk.stop), self.readings
        data = readings.y[chunk], readings.merged[chunk], readings.u[chunk]
        return Stretch(self.first + chunk.start, entries, *data), self.results.rows(chunk)

    def _may_lose_digits(self, chunk: slice) -> bool:
        """Whether exact readings are so large that their rounding shows in the innovations."""
        if self._checks is None or not self.method.redundancy.exact:
            return False
        rounding = EPS * np.abs(self.readings.y[chunk])
        return bool((rounding > NOTICEABLE_ERROR * self.results.deviations[chunk]).any())

    def _may_compile(self, estimate: Estimate, steps: int = 0) -> bool:
        """Whether the compiled loop can go on from here, after so many more `steps` in NumPy."""
        model, uncertainty = self.problem.model, estimate.uncertainty
        return (
            self._compilable
            and not (uncertainty.diffuse.size or uncertainty.postponed or model.arbitrary.size)
            and (self._checks is None or estimate.error is not None)
            and loops.wants_singular(model, steps)
        )

    def _singular_steps(self, start: int, estimate: Estimate, progress: Progress) -> int:
        """Take steps with rank decisions in the compiled loop, and in NumPy where it leaves off."""
        stop, end = start, min(start + _SINGULAR_BLOCK, self.length)
        if self._may_compile(estimate):
            stop, estimate = self._compiled_block(slice(start, end), estimate)
            self.state = estimate
            progress.advance(stop - start)
        if stop == end and not self._may_be_steady(stop, _WORTH_STEADY_SINGULAR):
            return stop
        return self._singular_block(stop, estimate, progress)

    def _compiled_block(self, chunk: slice, estimate: Estimate) -> tuple[int, Estimate]:
        """Where the compiled loop of singular steps stops, and the estimate there."""
        model, checks = self.problem.model, self._checks
        largest = checks.largest if checks else np.zeros(model.states)
        state = Carried.of(estimate.uncertainty, estimate.mean, estimate.error, largest)
        formats, (data, out) = checks.formats() if checks else UNCHECKED, self._stretch(chunk)
        given = model.stacks, self.method.sizes.floor, self.problem.tol, formats
        if not (taken := loops.singular()(*given, state, data, out, Steps.empty(model))):
            return chunk.start, estimate
        stop = chunk.start + taken
        self.blocks.append(Block(chunk.start, stop, estimate.uncertainty, compiled=True))
        implied = int(np.sum(np.isnan(out.deviations[:taken]) & ~np.isnan(data.y[:taken])))
        self.redundant += implied
        clear, error = -1 if implied else taken, state.error if checks else None
        return stop, Estimate(state.mean, state.mean, state.uncertainty(), error, clear)

    def _singular_block(self, start: int, estimate: Estimate, progress: Progress) -> int:
        """Take steps with rank decisions while they are needed, or until they have converged."""
        origin, stop, steady = estimate.uncertainty, start, False
        while stop < min(start + _SINGULAR_BLOCK, self.length):
            self._apply_gate(stop, estimate)
            used, step = self.step(stop, estimate.uncertainty)
            if (stop - start) % _TEST_EVERY == 0 and self._is_steady(stop, used, estimate, step):
                steady = True
                break
            estimate, stop = self._apply(stop, used, estimate, step), stop + 1
            if self._may_be_regular(estimate) or self._may_compile(estimate, 1):
                break
        self.state = estimate
        if stop > start:
            self.blocks.append(Block(start, stop, origin))
            progress.advance(stop - start)
        return self._steady_block(stop, used, estimate, step, progress) if steady else stop

    def _apply(self, sample: int, used: Array, estimate: Estimate, step: FilterStep) -> Estimate:
        """Apply a step with rank decisions to one sample."""
        stage, readings = self.problem.model.at(sample), self.readings
        m, n = stage.sensors, len(estimate.reported)
        x, forced = estimate.mean[:n], stage.control @ readings.u[sample]
        ahead = stage.dynamics @ x + forced
        v = np.concatenate([estimate.mean[n:], (readings.merged[sample] - ahead[:m])[used]])
        mean, reported = step.update.predictor @ v, ahead[m:] + step.solved.predictor @ v
        mean[:n] += ahead[m:]
        out = self.results
        out.predicted[sample], out.filtered[sample] = estimate.reported, x + step.solved.filter @ v
        out.innovations[sample] = readings.y[sample] - stage.C @ estimate.reported - forced[:m]
        if len(mean) > n or len(estimate.mean) > n:
            self.postponed[sample] = x + step.update.filter @ v, v
        error = self._score(sample, used, estimate, step, v[None])
        clear = max(estimate.clear, 0) + 1 if regular.would_take(step, self.problem.tol) else -1
        return Estimate(mean, reported, step.update.after, error, clear)

    def _same_until(self, sample: int) -> int:
        """The next sample at which the model, or the set of sensors, changes."""
        return int(self._ends[self._ends.searchsorted(sample, side="right")])

    def _may_be_steady(self, sample: int, least: float) -> bool:
        """Whether the two steps before a sample look alike, and more than `least` such follow."""
        return (
            1 < sample < self.length
            and looks_converged(*self.results.constants[sample - 2 : sample])
            and self._same_until(sample) - sample > least
        )

    def _is_steady(self, sample: int, used: Array, estimate: Estimate, step: FilterStep) -> bool:
        if not self._may_be_steady(sample, _WORTH_STEADY) or self.results.rejected[sample].any():
            return False
        before, sizes, end = estimate.uncertainty, self.method.sizes, self._same_until(sample)
        stage = self.problem.model.at(sample).reading(used)
        return (
            looks_converged(step.constant, self.results.constants[sample - 1])
            and has_converged(stage, before, step, sizes, end - sample)
            and (end == self.length or keeps_metric(before, step.update.after, sizes))
        )

    def _steady_block(
        self, start: int, used: Array, estimate: Estimate, step: FilterStep, progress: Progress
    ) -> int:
        """Filter with constant gains, up to the next change or the next reading beyond the gate."""
        stage = self.problem.model.at(start)
        loop = loops.chosen(True).repeat if self.method.compiled else repeat
        gains, x = np.ascontiguousarray(np.vstack(step.update[:2])), estimate.mean.copy()
        stop, end = start, self._same_until(start)
        while stop < end:
            chunk = slice(stop, min(stop + CHUNK, end))
            data, out = self._stretch(chunk)
            try:
                loop(stage.dynamics, stage.control, used, gains, x, data, out)
            except np.linalg.LinAlgError:
                raise self._overflow(stop, np.flatnonzero(~np.isfinite(x))) from None
            if self.problem.gate is not None:
                limits = self._gate_limits(chunk, estimate)
                outlying = np.any(np.abs(out.innovations) > limits, axis=1)
                outlying[0] &= stop > start  # the first sample has passed the gate
                if outlying.any():
                    end = stop + int(outlying.argmax())
                    x, chunk = self.results.predicted[end].copy(), slice(stop, end)
            if chunk.stop > stop:
                error = self._score(stop, used, estimate, step, self.innovations_of(chunk, used))
                estimate = estimate._replace(error=error)
                progress.advance(chunk.stop - stop)
            stop = chunk.stop
        self.blocks.append(Block(start, stop, estimate.uncertainty, steady=True))
        clear = self._patience if regular.would_take(step, self.problem.tol) else -1
        self.state = Estimate(x, x, estimate.uncertainty, estimate.error, clear)
        return stop

    def _score(
        self, start: int, used: Array, estimate: Estimate, step: FilterStep, v: Array
    ) -> Array | None:
        """Enter the likelihoods of samples that share a step, and check their innovations `v`.

        Returns the factor of the error that the data's rounding leaves, if that is followed.
        """
        chunk, innovation = slice(start, start + len(v)), step.innovation
        chosen, whitening, deviations = standardizing(step, len(used))
        white = v @ whitening.T
        out, columns = self.results.rows(chunk), used[chosen]
        out.standardized[:] = out.deviations[:] = np.nan
        out.standardized[:, columns] = white[:, : len(chosen)]
        out.deviations[:, columns], out.constants[:] = deviations, step.constant
        constant = step.constant + self.readings.stretch(start, innovation.support)
        out.loglikelihoods[:] = -constant - np.einsum("ij,ij->i", white, white) / 2
        self.redundant += len(v) * len(innovation.null)
        if self._checks is None:
            return None
        self._checks.note_decisions(self.first + start, step, self.method.redundancy.exact)
        if not self.method.redundancy.exact:
            return None
        stage, data = self.problem.model.at(start), self._samples(chunk)
        return self._checks.follow_rounding(
            stage, used, estimate.uncertainty, step, data, v, estimate.error
        )

    def _samples(self, chunk: slice) -> Samples:
        data = self.results.predicted[chunk], self.readings.u[chunk], self.readings.y[chunk]
        return Samples(self.first + chunk.start, *data)

    def _apply_gate(self, sample: int, estimate: Estimate) -> None:
        """Reject the readings of a sample that are beyond the gate."""
        if self.problem.gate is not None:
            stage, y, u = self.problem.model.at(sample), self.readings.y, self.readings.u
            self.results.predicted[sample] = estimate.reported
            v = y[sample] - stage.C @ estimate.reported - stage.control[: stage.sensors] @ u[sample]
            limits = self._gate_limits(slice(sample, sample + 1), estimate)
            self.results.rejected[sample] |= np.abs(v) > limits
            self.readings.drop(sample, self.results.rejected[sample])

    def _gate_limits(self, chunk: slice, estimate: Estimate) -> Array:
        """How far each reading may be from its prediction. Rounding alone rejects none."""
        stage, (sizes, redundancy, _) = self.problem.model.at(chunk.start), self.method
        factor, diffuse = estimate.uncertainty.reported[:2]
        deviations = row_norms(propagate(stage.C, stage.noise[: stage.sensors], factor))
        limits = self.problem.gate * deviations
        if redundancy.exact or redundancy.possible:
            checks = self._checks or Checks(stage, sizes, [], self.problem.tol, str)
            limits += checks.allowance(stage, self._samples(chunk), estimate.error)
        diffuse, units = stage.arbitrary_outputs(diffuse, sizes.units)
        return np.where(row_norms(diffuse) > DIFFUSE_REACH * units, np.inf, limits)

    def _account_for_repetitions(self) -> None:
        """Put the repeated readings into the likelihood, and check that they agree."""
        model, readings = self.problem.model, self.readings
        self.results.loglikelihoods[:] -= readings.log_volumes
        self.redundant += int(np.count_nonzero(readings.present & np.isnan(readings.merged)))
        if self._checks is not None:
            for chunk, maps in readings.misfit_maps(self.problem.tol):
                C, _, Du = model.sensing(chunk.start, chunk.stop)
                misfits = readings.misfits[chunk]
                self._checks.compare_repetitions(C, Du, self._samples(chunk), maps, misfits)

    def _overflow(self, sample: int, states: Array) -> NoSolutionError:
        named = self.problem.model.readout is None
        names = [self.problem.state_labels[i] for i in states if named]
        when = self.problem.sample_name(self.first + min(sample, self.length - 1))
        return NoSolutionError(
            f"The filter overflows by {when}: an unstable mode is not seen by the sensors, or "
            "grows too much between their readings"
            + (f". It involves {format_names(names)}." if names else "."),
            states=names,
        )


def predictor_gains(
    A: Array, B: Array, C: Array, D: Array, factor: Array, tol: float
) -> tuple[Array, Array, int | None]:
    """Gains and covariance factors for stacks of matrices, and the first doubtful step if any."""
    length, m, n = C.shape
    model = Model(A, B, C, D, np.zeros((n, 0)), np.zeros((m, 0)))
    prior = Prior(np.zeros(n), factor, np.zeros((n, 0)))
    sizes = state_sizes(model, prior)
    uncertainty, doubtful = initial_uncertainty(prior, sizes, tol), None
    gains, factors = np.zeros((length, n, m)), np.zeros((length + 1, n, n))
    for k in range(length):
        factors[k, :, : uncertainty.factor.shape[1]] = uncertainty.factor
        try:
            step = singular_step(model.at(k), uncertainty, sizes, tol)
        except OverflowError:
            raise OverflowError(k) from None
        gains[k], uncertainty = step.update.predictor, step.update.after
        if doubtful is None and (step.margin < NARROW_MARGIN or step.growth > ADMITTED_GROWTH):
            doubtful = k
    factors[length, :, : uncertainty.factor.shape[1]] = uncertainty.factor
    return gains, factors, doubtful
