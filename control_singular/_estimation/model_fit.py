"""Named parameters of a model, fitted to records by maximum likelihood."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._display import Explained
from .._errors import format_names, warn
from .._linalg.arrays import Array
from .._linalg.tolerances import ROUNDING
from .._models.descriptor_problem import EstimationProblem
from .._recursion.model import Problem, entries_of
from .arguments import Arguments, Setup
from .fit import (
    Fitted,
    Fitter,
    Likelihood,
    first_problems,
    of_record,
    read_setups,
    summary,
    with_error,
)
from .likelihood import Trial
from .scoring import Maximum, Space, covariance_of

# The noise is linear in a parameter, or in its square, if it misses that by less than this share.
LINEAR_MISFIT = 1e-6
# Estimates that are correlated beyond this are determined only together.
CLOSE_CORRELATION = 0.9999
# A value within this share of its standard error from a bound is on it.
NEAR_BOUND = 1e-3
# The best model misses the data if its innovations have a correlation beyond the first number at
# one of the first lags, or a variance that is off by the second, and by so many standard errors.
GROSS_CORRELATION, GROSS_VARIANCE, _SURE_ERRORS, _TESTED_LAGS = 0.3, 2.0, 5.0, 10
# A fit prints the correlations beyond this.
_SHOWN_CORRELATION = 0.9
# So many of a model's samples show how its noise depends on a parameter.
_PROBED_SAMPLES = 8


class ModelFit(Explained):
    """Parameters that maximize the likelihood of the data, from `fit_model`.

    Attributes
    ----------
    parameters, stderr : dict
        The fitted values and their standard errors, by name. The error is 0 for a parameter that
        was held, and inf for one that the data do not determine. It is NaN if they hold no noise.
    correlations : ndarray
        The correlations between the estimates, in the order of `parameters`. They are NaN for a
        parameter that was held or is not determined.
    sys, QN, RN
        What ``build`` gives for the fitted values.
    loglikelihood : float
        The maximum, as `kalman_filter` reports it for `sys`, `QN` and `RN`.
    converged : bool
        Whether the maximum was reached.
    iterations : int
        The number of steps that were taken.

    Notes
    -----
    The standard errors come from the curvature of the log-likelihood. They assume that the model
    has the right structure, and are only a guide for a short record or near a bound.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> def walk(drift):
    ...     return ct.ss(1, 1, 1, 0, dt=1), drift, 0
    >>> fit = cs.fit_model(walk, [0, 2, 1, 4, 6], start={"drift": 1})
    >>> round(fit.parameters["drift"], 3)
    4.5
    """

    def __init__(self, family: "_Family", fitted: Fitted, covariance: Array) -> None:
        best, free = fitted.search.best, family.free
        self.parameters = family.parameters(best.trial.values)
        errors = np.zeros(len(free))
        errors[free] = family.errors(best.trial.values, np.sqrt(covariance.diagonal()))
        self.stderr = dict(zip(self.parameters, errors.tolist(), strict=True))
        self.correlations = np.full((len(free), len(free)), np.nan)
        self.correlations[np.ix_(free, free)] = _correlations(covariance)
        self.sys, self.QN, self.RN = family.built(best.trial.values)
        self.loglikelihood = fitted.loglikelihood
        self.converged, self.iterations = best.converged, fitted.search.scoring.steps
        self._title, lines = summary(fitted, "ModelFit")
        shown = map(with_error, self.parameters.values(), errors, free)
        self._lines = list(zip(self.parameters, shown, strict=True))
        if pairs := _pairs(list(self.parameters), self.correlations, _SHOWN_CORRELATION):
            self._lines.append(("correlated", format_names(pairs)))
        self._lines += lines

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        return self._title, self._lines


def fit_model(
    build: Callable[..., tuple[Any, Any, Any]],
    outputs: Any,
    inputs: Any = None,
    *,
    start: Mapping[str, float],
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    timepts: Any = None,
    NN: Any = None,
    initial_state: Any = None,
    P0: Any = None,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    unknown_indices: Any = None,
    gate: float | None = None,
    max_iterations: int = 100,
    tol: float | None = None,
    progress: Any = False,
) -> ModelFit:
    """Find the parameters of a model, such as masses and noise levels, that make data most likely.

    The plant and the record are those of `kalman_filter`: discrete or continuous, with exact
    sensors, gaps and any timestamps.

    Parameters
    ----------
    build : callable
        ``build(**parameters)`` returns ``sys, QN, RN``, as `kalman_filter` takes them. The names
        of the signals and the sampling time must not depend on the parameters. Values for which
        it raises a `ValueError` or an `ArithmeticError` are avoided.
    outputs, inputs
        As in `kalman_filter`. For several records of the plant, give a list of them as `outputs`,
        and lists with an entry for each as `inputs` and `timepts`.
    start : dict
        A starting value for each parameter, by name. A noise level may be off by many decades.
        The others should be of the right order, and a frequency should be close.
    bounds : dict, optional
        ``(least, greatest)`` for any of the parameters, with None or inf for no bound. Equal bounds
        hold a parameter. Variances and standard deviations stay at or above zero by themselves.
    timepts, NN, initial_state, P0, control_indices, disturbance_indices, unknown_indices, tol
        As in `kalman_filter`. With several records, `initial_state` may be a list with a state for
        each. If the data refute the default prior, the fit starts diffuse instead, and warns.
    gate : float, optional
        Readings that the fitted model puts beyond this gate are left out of the fit.
    max_iterations : int, optional
        The most steps to take. Each filters the data about once for each parameter.
    progress : bool or callable, optional
        True prints each step. A function is called with a guess at the share that is done.

    Returns
    -------
    ModelFit
        The ``parameters``, their ``stderr`` and ``correlations``, the log-likelihood, and the
        fitted ``sys``, ``QN`` and ``RN``.

    Warns
    -----
    AccuracyWarning
        If the data do not determine a parameter, if one ends on a bound, if the search does not
        converge, or if the data do not fit even the best model.

    See Also
    --------
    fit_noise : if only the noise levels are unknown.
    stochastic_realization : if the structure of the model is unknown too.

    Notes
    -----
    The method is Fisher scoring, as in `fit_noise`. It finds a local maximum. To see whether the
    fitted model explains the data, give a run of the filter to `whiteness_test`.

    Examples
    --------
    A cup of tea cools with a time constant of 10 minutes, and is read at uneven times:

    >>> import control as ct
    >>> import numpy as np
    >>> import control_singular as cs
    >>> rng = np.random.default_rng(0)
    >>> minutes = np.sort(rng.uniform(0, 30, 100))
    >>> excess = 60 * np.exp(-minutes / 10) + 0.5 * rng.standard_normal(100)
    >>> def cup(tau, error):
    ...     return ct.ss(-1 / tau, 1, 1, 0), 0, error**2
    >>> start = {"tau": 3, "error": 1}
    >>> fit = cs.fit_model(cup, excess, timepts=minutes, start=start, P0="diffuse")
    >>> print(f"{fit.parameters['tau']:.1f} ± {fit.stderr['tau']:.2f}")
    10.0 ± 0.04
    """
    given, family = Arguments.of(locals()), _Family(build, start, bounds, NN)
    fitter = Fitter("fit_model", P0, gate, max_iterations, progress)
    sys, QN, RN = family.built(family.space.start)
    family.setups = read_setups("fit_model", given._replace(sys=sys, QN=QN, RN=RN))
    with np.errstate(all="ignore"):
        first = first_problems(family.problem, family.setups, family.space.start)
        space = family.find_variances(first[0])
        is_linear = bool(space.variance.all() and not space.lower.any())
        likelihood = Likelihood(family.problem, family.setups, space, linear=is_linear, first=first)
        fitted = fitter.fit(likelihood, "give bounds")
        _, scoring, best = fitted.search
        covariance = covariance_of(scoring.curvature(best))
        if not len(best.trial.standardized):
            covariance[:] = np.nan
        misfits = fitted.doubts or _misfits(best.trial, family.setups[0].output_labels)
        fitted.doubts[:] = _doubts(family.names, scoring.space, best, covariance) + misfits
        fit = ModelFit(family, fitted, covariance)
    for doubt in fitted.doubts:
        warn(doubt)
    return fit


class _Family:
    """The user's models, as a function of the values that are searched.

    Those are the `free` parameters, with the square in place of a standard deviation.
    """

    setups: Sequence[Setup]

    def __init__(self, build: Any, start: Any, bounds: Any, NN: Any) -> None:
        if not callable(build):
            raise TypeError(
                f"build must be a function of the parameters that returns sys, QN, RN; got "
                f"{type(build).__name__}"
            )
        self._build, self._NN = build, NN
        self._given, lower, upper = _read_parameters(start, bounds)
        self.free = free = lower < upper
        self.names = [name for name, is_free in zip(self._given, free, strict=True) if is_free]
        if not self.names:
            raise ValueError(
                "There is nothing to fit: start has no parameter that bounds leave free"
            )
        values, self._squared = np.array(list(self._given.values()))[free], ~free[free]
        self.space = Space(values, lower[free], upper[free], ~free[free])
        self._last: tuple[Any, Any] = None, None
        self._signals: Any = None

    def parameters(self, values: Array) -> dict[str, float]:
        """All parameters, as the user knows them."""
        values = np.where(self._squared, np.sqrt(np.abs(values)), values)
        return self._given | dict(zip(self.names, values.tolist(), strict=True))

    def errors(self, values: Array, errors: Array) -> Array:
        """The standard errors of the free parameters, from those of the values."""
        of_roots = np.where(values > 0, errors / np.sqrt(4 * values), np.sqrt(errors))
        return np.where(self._squared, of_roots, errors)

    def built(self, values: Array) -> tuple[Any, Any, Any]:
        """The model at these values. It is built once for all records."""
        parameters = self.parameters(values)
        if parameters != self._last[0]:
            model = self._build(**parameters)
            if not isinstance(model, tuple | list) or len(model) != 3:
                got = f"{len(model)} values" if isinstance(model, tuple) else type(model).__name__
                raise TypeError(f"build must return sys, QN, RN; got {got}")
            self._check_signals(model[0], parameters)
            self._last = parameters, tuple(model)
        sys, QN, RN = self._last[1]
        return sys, QN, RN

    def _check_signals(self, sys: Any, parameters: dict[str, float]) -> None:
        if isinstance(sys, EstimationProblem):
            raise TypeError("build must return a system with QN and RN, not an EstimationProblem")
        first = sys[0] if isinstance(sys, Sequence) and len(sys) else sys
        signals = [getattr(first, name, None) for name in ("dt", "input_labels", "output_labels")]
        self._signals = self._signals or signals
        if signals != self._signals:
            raise TypeError(
                f"build must keep the sampling time, the inputs and the outputs of sys, which are "
                f"{self._signals} at the start, but {signals} for {parameters}"
            )

    def problem(self, k: int, setup: Setup, values: Array) -> Problem:
        """The problem of the record k."""
        sys, QN, RN = self.built(values)
        noise = (of_record(covariance, k, self.setups) for covariance in (QN, RN, self._NN))
        return setup.changed(sys=sys).problem(*noise)[0]

    def find_variances(self, first: Problem) -> Space:
        """Find out which parameters are variances or standard deviations, and search them so."""
        start, lower, upper, _ = self.space
        noise = _noise_of(first)
        powers = np.array([self._power(first, noise, i) for i in range(len(start))])
        for i in np.flatnonzero((powers > 0) & (start == 0))[:1]:
            raise ValueError(
                f"{self.names[i]} is a noise level, so it must start above zero. To hold it at "
                "zero, give it the bounds (0, 0)."
            )
        self._squared, lower = powers == 2, np.where(powers > 0, np.maximum(lower, 0.0), lower)
        start, lower, upper = (np.where(self._squared, x**2, x) for x in (start, lower, upper))
        self.space = Space(start, lower, upper, powers > 0)
        return self.space

    def _power(self, first: Problem, noise: Array, i: int) -> int:
        """1 or 2 if only the `noise` depends on parameter i, and on that power of it; else 0."""
        start, lower, upper, _ = self.space
        value = start[i]
        points = (value or 1) * np.array([2, 4] if 4 * (value or 1) <= upper[i] else [0.5, 0.25])
        if value < 0 or -np.inf < lower[i] < 0 or not lower[i] <= points[1] <= upper[i]:
            return 0
        changes, values = [], start.copy()
        for point in points:
            values[i] = point
            if (moved := self._noise_alone(first, values)) is None:
                return 0
            sizes = np.sqrt(np.maximum(noise, moved).diagonal(0, 1, 2))
            rounding = ROUNDING * sizes[:, None] * sizes[..., None]
            changes.append((moved - noise) * (np.abs(moved - noise) > rounding))
            rise = changes[-1].diagonal(0, 1, 2) * (values[i] - value)
            if (rise < 0).any() or not rise.any():
                return 0
            for power in (1, 2):
                steps = points**power - value**power
                if len(changes) == 2:
                    expected = changes[0] * (steps[1] / steps[0])
                else:  # one point tells, if nothing else adds to the entries that it changes
                    expected = noise * (changes[0] != 0) * (steps[0] / (value**power or np.nan))
                if (
                    abs(expected - changes[-1]) <= LINEAR_MISFIT * abs(expected) + 9 * rounding
                ).all():
                    return power
        return 0

    def _noise_alone(self, first: Problem, values: Array) -> Array | None:
        """The noise at these values, if there is a model and it is otherwise the `first`."""
        try:
            problem = self.problem(0, self.setups[0], values)
        except (ValueError, ArithmeticError):
            return None
        new, old = ((p.model.dynamics, p.model.control) for p in (problem, first))
        return _noise_of(problem) if all(map(np.array_equal, new, old)) else None


def _noise_of(problem: Problem) -> Array:
    """The covariance of the noise on [y; x'] at some samples."""
    length = problem.outputs.shape[1]
    samples = problem.model.entries(0, length)[:: 1 + length // _PROBED_SAMPLES]
    noise = entries_of(problem.model.noise, samples)
    return noise @ noise.mT


def _read_parameters(start: Any, bounds: Any) -> tuple[dict[str, float], Array, Array]:
    """The starting values by name, and their least and greatest values."""
    bounds = {} if bounds is None else bounds
    for name, value in (("start", start), ("bounds", bounds)):
        if not hasattr(value, "items") or not all(isinstance(key, str) for key, _ in value.items()):
            raise TypeError(f"{name} must be a dictionary with the parameters' names as its keys")
    values, bounds, limits = dict(start.items()), dict(bounds.items()), []
    if unknown := [name for name in bounds if name not in values]:
        raise ValueError(
            f"bounds names {format_names(unknown)}, but start has {format_names(list(values))}"
        )
    for name, value in values.items():
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(f"start[{name!r}] must be one finite number; got {value!r}")
        try:
            least, greatest = bounds.get(name, (None, None))
            least = -np.inf if least is None else float(least)
            greatest = np.inf if greatest is None else float(greatest)
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds[{name!r}] must be a pair (least, greatest); got {bounds[name]!r}"
            ) from None
        if not least <= float(value) <= greatest:
            raise ValueError(f"start[{name!r}] is {value}, which is not within {bounds[name]}")
        limits.append((least, greatest))
    lower, upper = np.reshape(limits, (-1, 2)).T
    return {name: float(value) for name, value in values.items()}, lower, upper


def _correlations(covariance: Array) -> Array:
    errors = np.sqrt(covariance.diagonal())
    return np.asarray(np.clip(covariance / errors / errors[:, None], -1.0, 1.0))


def _pairs(names: Sequence[str], correlations: Array, least: float) -> list[str]:
    return [
        f"{names[i]} with {names[j]} ({correlations[i, j]:.5g})"
        for i, j in np.argwhere(np.abs(correlations) > least)
        if i < j
    ]


def _doubts(names: list[str], space: Space, best: Maximum, covariance: Array) -> list[str]:
    if not len(best.trial.standardized):
        return [
            "The fitted model gives the readings exactly, as it can for a simulation without noise "
            "or for too few readings. So the noise is zero, and there are no standard errors."
        ]
    (start, lower, upper, variance), values = space, best.trial.values
    errors = np.sqrt(covariance.diagonal())
    confounded = np.isinf(errors) & (best.information.diagonal() > 0)
    margin = np.where(np.isfinite(errors), NEAR_BOUND * errors, 0.0)
    on_bound = (np.minimum(values - lower, upper - values) <= margin) & ~best.vanished
    vague = np.isfinite(errors) & ~variance & (start != 0) & ~on_bound
    vague &= errors > np.maximum(np.abs(values), np.abs(start))
    messages = (
        (
            best.unseen,
            "The data do not determine {}: near the value that was reached, no reading depends on "
            "it. Hold it, start elsewhere, or record data that show its effect.",
        ),
        (
            confounded,
            "The data do not determine {}: they cannot tell them apart, and other values fit "
            "equally well. Hold one of them, or add a sensor.",
        ),
        (
            vague,
            "The data hardly determine {}: the standard error is larger than the value. Hold it, "
            "or record data that show its effect.",
        ),
        (
            best.vanished,
            "The fit takes {} to zero: the record shows no such noise. A filter takes a zero as "
            "exact; if there is some, give it a lower bound.",
        ),
        (
            on_bound & ~best.unseen,
            "The fit ends on a bound of {}, so the data ask for a value beyond it, and the "
            "standard errors are only a guide. Check the bound and the model.",
        ),
    )
    doubts = [
        text.format(format_names(np.array(names)[mask].tolist()))
        for mask, text in messages
        if mask.any()
    ]
    if pairs := _pairs(names, _correlations(covariance), CLOSE_CORRELATION):
        doubts.append(
            f"The data hardly tell some parameters apart: the estimates are correlated, "
            f"{format_names(pairs)}. Mainly a combination of them is determined."
        )
    return doubts


def _misfits(trial: Trial, sensors: list[str]) -> list[str]:
    """A doubt for the first sensor whose innovations are far from white noise of variance 1."""
    columns = trial.used.nonzero()[-1]
    for k, sensor in enumerate(sensors):
        white = trial.standardized[columns == k]
        if len(white) <= 2 * _TESTED_LAGS or not white.any():
            continue
        chance, variance = _SURE_ERRORS / np.sqrt(len(white)), np.mean(white**2)
        sums = np.correlate(np.append(white, np.zeros(_TESTED_LAGS)), white)
        lag = int(np.abs(sums[1:]).argmax()) + 1
        if abs(sums[lag]) > max(GROSS_CORRELATION, chance) * sums[0]:
            seen = f"have the correlation {sums[lag] / sums[0]:.2f} at lag {lag}"
        elif abs(np.log(variance)) > max(np.log(GROSS_VARIANCE), 2**0.5 * chance):
            seen = f"have {variance:.3g} times the variance that it predicts"
        else:
            continue
        return [
            f"The fitted model misses the data: the innovations of {sensor} {seen}, so the "
            "standard errors do not hold. The model may lack a state, an offset or a noise, or "
            "the search has found a poor local maximum: start elsewhere."
        ]
    return []
