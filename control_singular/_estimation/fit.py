"""What `fit_noise` and `fit_model` share: the records, the search, and the checks of its answer."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._errors import counted
from .._linalg.arrays import Array
from .._models.checks import whole_number
from .._records.several import about_record, in_record, split_records
from .._recursion.forward import Progress, Run, run_filter
from .._recursion.model import Problem
from .arguments import Arguments, Setup, read_gate
from .filtering import read_setup
from .likelihood import Joint, Trial, filtered, is_short, joined, joint
from .scoring import LIKELIHOOD_GAIN, LIKELIHOOD_TIE, Maximum, Scoring, Space

# The data refute a prior if one that is right would fit them as badly with less than this chance.
REFUTING_CHANCE = 1e-4
# A start has no say in a fit if a diffuse one would move it by less than about a standard error.
HARMLESS_PROMISE = 0.5
# Rounding that moves the log-likelihood by more than this shows in the fitted values.
COARSE_SCATTER = 1e-2
# The readings beyond a gate are found again after each fit, at most so many times.
_GATE_ROUNDS = 10

# The problem of a record, given its number, its setup and the values of the parameters.
Recipe = Callable[[int, Setup, Array], Problem]


def read_setups(function: str, given: Arguments) -> list[Setup]:
    """The setup of each record. `initial_state` may be a list with a state for each."""
    plant = given.sys[0] if isinstance(given.sys, Sequence) and len(given.sys) else given.sys
    sensors = getattr(plant, "noutputs", None)
    records = split_records(given.outputs, given.inputs, given.timepts, sensors)
    count, starts = len(records), given.initial_state
    is_list = count > 1 and isinstance(starts, list | tuple) and len(starts) == count
    is_each = is_list and all(isinstance(x, Mapping) or np.ndim(x) for x in starts)
    setups = []
    for k, (y, u, times) in enumerate(records):
        start = starts[k] if is_each else starts
        with in_record(k, count):
            record = given._replace(outputs=y, inputs=u, timepts=times, initial_state=start)
            setups.append(read_setup(function, record))
    return setups


def of_record(covariance: Any, number: int, setups: Sequence[Setup]) -> Any:
    """One record's part of a covariance, which may be a list with a sequence for each record."""
    if len(setups) > 1 and isinstance(covariance, list | tuple) and len(covariance) == len(setups):
        pairs = zip(covariance, setups, strict=True)
        if all(isinstance(c, Mapping) or s.timeline.given in np.shape(c) for c, s in pairs):
            return covariance[number]
    return covariance


def first_problems(recipe: Recipe, setups: Sequence[Setup], start: Array) -> list[Problem]:
    """The problem of each record at the `start`, where any error is the user's."""
    problems = []
    for k, setup in enumerate(setups):
        with in_record(k, len(setups)):
            problems.append(recipe(k, setup, start))
    return problems


class Likelihood:
    """The likelihood of the records, as a function of the parameters.

    The readings that are marked as `rejected` are left out. Where the covariance is `linear` in
    all parameters, short records are evaluated without the filter. `first` holds the problems at
    the start, if they are at hand.
    """

    def __init__(
        self,
        recipe: Recipe,
        setups: Sequence[Setup],
        space: Space,
        rejected: Sequence[Array] = (),
        linear: bool = False,
        first: Sequence[Problem] = (),
    ) -> None:
        self.recipe, self.setups, self.space = recipe, setups, space
        self.rejected, self.linear = rejected, linear
        self.first = first or first_problems(recipe, setups, space.start)
        self._joints = [
            self._joint(k) if linear and is_short(problem) else None
            for k, problem in enumerate(self.first)
        ]

    def changed(self, **changes: Any) -> "Likelihood":
        """The likelihood with other `setups`, `rejected` readings, or no claim to be `linear`."""
        kept: dict[str, Any] = {
            "setups": self.setups,
            "rejected": self.rejected,
            "linear": self.linear,
        }
        return Likelihood(self.recipe, space=self.space, **(kept | changes))

    def problem(self, k: int, values: Array) -> Problem:
        """The problem of the record k."""
        problem = self.recipe(k, self.setups[k], values)
        if self.rejected:
            return replace(problem, outputs=np.where(self.rejected[k], np.nan, problem.outputs))
        return problem

    def strictly(self, values: Array) -> Trial:
        """The trial at these values. If there is no model for them, the error says why."""
        trials = []
        for k, whole in enumerate(self._joints):
            trial = whole and whole.trial(values)
            trials.append(trial or filtered(values, self.problem(k, values)))
        return joined(trials)

    def __call__(self, values: Array) -> Trial:
        try:
            trial = self.strictly(values)
        except (ValueError, ArithmeticError):
            return Trial.impossible(values)
        return trial if np.isfinite(trial.loglikelihood) else Trial.impossible(values)

    def runs(self, values: Array, gate: float | None) -> list[Run]:
        """The checked runs of the filter on all readings."""
        problems = (self.recipe(k, setup, values) for k, setup in enumerate(self.setups))
        return [run_filter(replace(problem, gate=gate)) for problem in problems]

    def _joint(self, k: int) -> Joint | None:
        start = self.space.start
        try:
            return joint([self.problem(k, alone) for alone in [0 * start, *np.diag(start)]], start)
        except (ValueError, ArithmeticError):
            return None


class Search(NamedTuple):
    """A maximum of a likelihood, and the scoring that has found it."""

    likelihood: Likelihood
    scoring: Scoring
    best: Maximum


class Fitted(NamedTuple):
    """A finished search, the log-likelihood that the filter gives there, and the doubts."""

    search: Search
    loglikelihood: float
    rejected: list[Array]
    doubts: list[str]


class Fitter:
    """The search of a public `function`, with the options that both have."""

    def __init__(
        self, function: str, P0: Any, gate: Any, max_iterations: Any, progress: Any
    ) -> None:
        self._function, self._P0, self._gate = function, P0, read_gate(gate)
        self._most_steps = whole_number(max_iterations, "max_iterations", 1)
        self._report = _Report(progress)

    def fit(self, likelihood: Likelihood, remedy: str) -> Fitted:
        """The checked maximum. The `remedy` is for a search that has not converged."""
        start = likelihood.strictly(likelihood.space.start)
        if not len(start.standardized):
            raise ValueError(
                "outputs has no reading that tells of the noise: all are missing, go to fixing the "
                "unknown initial state, or are exact because the model has no noise"
            )
        search, doubts = self._with_sound_prior(self._search(likelihood, start))
        search, runs = self._confirmed(search)
        self._report.finish()
        best, steps = search.best, search.scoring.steps
        if not best.converged:
            more = "Raise max_iterations, or start" if steps >= self._most_steps else "Start"
            doubts.append(
                f"{self._function} did not converge in {counted(steps, 'step')}: the "
                f"log-likelihood may still rise by {best.promise:.2g}. {more} elsewhere, or "
                f"{remedy}."
            )
        if best.trial.scatter > COARSE_SCATTER:
            doubts.append(
                "The readings are so large beside their noise that rounding moves the "
                f"log-likelihood by {best.trial.scatter:.1g}, and the fit with it. Subtract their "
                "offset first."
            )
        doubts += [about_record(d, k, len(runs)) for k, run in enumerate(runs) for d in run.doubts]
        return Fitted(search, _total(runs), [run.results.rejected.T for run in runs], doubts)

    def _search(self, likelihood: Likelihood, start: Trial, steps: int = 0) -> Search:
        scoring = Scoring(likelihood, likelihood.space, self._most_steps, self._report)
        scoring.steps = steps
        return Search(likelihood, scoring, scoring.maximize(start))

    def _again(self, likelihood: Likelihood, earlier: Search) -> Search:
        """A search from the end of another. A variance that has vanished starts anew."""
        best = earlier.best
        errors = np.sqrt(np.maximum(best.information.diagonal(), 0.0))
        anew = np.divide(1.0, errors, out=likelihood.space.start.copy(), where=errors > 0)
        values = np.where(
            best.vanished, np.minimum(anew, likelihood.space.upper), best.trial.values
        )
        return self._search(likelihood, likelihood.strictly(values), earlier.scoring.steps)

    def _with_sound_prior(self, search: Search) -> tuple[Search, list[str]]:
        """The search, or one with a diffuse start if the data refute the default prior.

        Otherwise the parameters would bend to explain a first state that is far from its prior.
        """
        own, best = search.likelihood, search.best
        is_diffuse = all(p.prior.diffuse.shape[1] == p.model.states for p in own.first)
        is_spent = search.scoring.steps >= self._most_steps
        if is_spent or (is_diffuse and (self._P0 is not None or best.converged)):
            return search, []
        try:
            free = own.changed(setups=[setup.changed(P0="diffuse") for setup in own.setups])
        except ValueError:
            return search, []
        trial, scoring = free(best.trial.values), Scoring(free, own.space, 0, self._report)
        if not len(trial.standardized) or (
            best.converged and scoring.promise(trial) < HARMLESS_PROMISE
        ):
            return search, []
        other = self._again(free, search)
        there = own(other.best.trial.values)
        if there.loglikelihood == -np.inf:
            return search, []
        # The default prior changes its kind where a pole crosses the stability boundary, so only
        # the diffuse search can cross it.
        if not best.converged or not best.trial.beats(there, -LIKELIHOOD_TIE):
            search = self._again(own, other)
        # This is the likelihood ratio against a prior whose mean is fitted too.
        spent = len(there.standardized) - len(other.best.trial.standardized)
        gain = there.loglikelihood - search.best.trial.loglikelihood
        gain += (np.sum(there.standardized**2) - np.sum(other.best.trial.standardized**2)) / 2
        comparable = len(there.standardized) == len(search.best.trial.standardized)
        if not (comparable and spent > 0 and chdtrc(spent, max(2 * gain, 0)) < REFUTING_CHANCE):
            return search, []
        if self._P0 is None:
            return other, [
                "The data start far from the default prior, which is centred on initial_state (by "
                'default 0, whatever the inputs), so the fit has used P0="diffuse". Give the '
                "filter that too, or the right initial_state."
            ]
        return search, [
            "The data start far from the prior that initial_state and P0 describe, and the fitted "
            'values are bent to explain that. Correct the prior, or use P0="diffuse".'
        ]

    def _confirmed(self, search: Search) -> tuple[Search, list[Run]]:
        """A search whose likelihood is that of the filter's own runs, gate and all; and those."""
        for _ in range(_GATE_ROUNDS):
            likelihood, trial = search.likelihood, search.best.trial
            runs = likelihood.runs(trial.values, self._gate)
            rejected = [run.results.rejected.T for run in runs]
            before = likelihood.rejected or [np.zeros_like(mask) for mask in rejected]
            misfit = abs(_total(runs) - trial.loglikelihood)
            if not all(map(np.array_equal, rejected, before)):
                likelihood = likelihood.changed(rejected=rejected)
            elif likelihood.linear and not misfit < LIKELIHOOD_TIE + COARSE_SCATTER:
                likelihood = likelihood.changed(linear=False)
            else:
                return search, runs
            search = self._again(likelihood, search)
        runs = search.likelihood.runs(search.best.trial.values, self._gate)
        runs[0].doubts.append(
            "The readings beyond the gate change with each new fit, so this one is a compromise. "
            "Widen the gate, or mark the bad readings as NaN."
        )
        return search, runs


def _total(runs: Sequence[Run]) -> float:
    return float(sum(run.results.loglikelihoods.sum() for run in runs))


def summary(fitted: Fitted, kind: str) -> tuple[str, list[tuple[str, str]]]:
    """The title of a fit of this `kind`, and the lines that follow its values."""
    lines = [("log-likelihood", f"{fitted.loglikelihood:.10g}")]
    if len(fitted.rejected) > 1:
        lines.append(("records", str(len(fitted.rejected))))
    if rejected := sum(int(mask.sum()) for mask in fitted.rejected):
        lines.append(("gate", f"{counted(rejected, 'reading')} rejected"))
    lines += [("warning", doubt) for doubt in fitted.doubts]
    outcome = "converged" if fitted.search.best.converged else "not converged"
    return f"{kind}, {outcome} after {counted(fitted.search.scoring.steps, 'step')}", lines


def with_error(value: float, error: float, is_free: bool) -> str:
    """A fitted value as a result prints it."""
    spread = f" ± {error:.2g}" if np.isfinite(error) else ", not determined" * bool(error > 0)
    return f"{value:.5g}{spread if is_free else ', held'}"


class _Report:
    """Shows a fit's progress: its steps, or to a function a guess at the share that is done."""

    def __init__(self, progress: Any) -> None:
        self._prints = progress is True
        self._tracker = Progress(None if self._prints else progress, 100)
        self._first, self._percent = 0.0, 0

    def __call__(self, steps: int, loglikelihood: float, promise: float) -> None:
        if self._prints:
            print(f"Fitting: step {steps}, log-likelihood {loglikelihood:.8g}", file=sys.stderr)
        decades = np.log10(max(promise / LIKELIHOOD_GAIN, 1.0))
        self._first = self._first or max(decades, 1.0)
        self._reach(min(int(100 * (1 - decades / self._first)), 99))

    def finish(self) -> None:
        self._reach(100)

    def _reach(self, percent: int) -> None:
        if percent > self._percent:
            self._tracker.advance(percent - self._percent)
            self._percent = percent
