"""Noise levels fitted to a record by maximum likelihood."""

import sys
from typing import Any

import numpy as np

from .._display import Explained
from .._errors import counted, format_names, warn
from .._linalg.arrays import Array
from .._linalg.tolerances import ROUNDING
from .._models.checks import factor_of, symmetric_matrix, whole_number
from .._models.labelled import by_name
from .._models.systems import numbered, signal_indices
from .._recursion.forward import Progress, run_filter
from .arguments import Setup
from .scoring import LIKELIHOOD_GAIN, Maximum, Scoring, Trial, standard_errors

# A fitted deviation below this share of its sensor's innovations is about to drown in the
# filter's rounding. If the likelihood still rises toward zero there, it has no bound.
EXACT_RELATION = 1e-8


class NoiseFit(Explained):
    """Noise levels that maximize the likelihood of a record, from `fit_noise`.

    Attributes
    ----------
    QN, RN : ndarray
        The fitted covariances, as matrices. For a continuous plant `QN` is an intensity.
    QN_stderr, RN_stderr : ndarray
        The standard errors of their diagonals: 0 for a variance that was held, and inf for one
        that the data do not determine.
    loglikelihood : float
        The maximum, as `kalman_filter` reports it for `QN` and `RN`.
    converged : bool
        Whether the maximum was reached.
    iterations : int
        The number of steps that were taken.
    noise_labels, output_labels : list of str
        The signals to which the rows of `QN` and of `RN` belong.

    Notes
    -----
    The standard errors come from the Fisher information, and hold for long records. Where one
    is as large as its variance, take it as the level below which the record cannot tell that
    noise from none.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> walk = ct.ss(1, 1, 1, 0, dt=1, inputs="drift", outputs="level")
    >>> cs.fit_noise(walk, [0, 2, 1, 4, 6], QN=1, RN=0).QN.round(3)
    array([[4.5]])
    """

    def __init__(
        self, noise: "_Noise", best: Maximum, loglikelihood: float, iterations: int
    ) -> None:
        self.QN, self.RN = noise.covariances(best.trial.variances)
        errors = np.zeros(len(noise.free))
        exact = (best.information.diagonal() == 0) & ~best.unseen
        errors[noise.free] = np.where(exact, 0.0, standard_errors(best.information))
        self.QN_stderr, self.RN_stderr = np.split(errors, [len(self.QN)])
        self.loglikelihood = loglikelihood
        self.converged, self.iterations = best.converged, iterations
        self.noise_labels, self.output_labels = noise.noise_labels, noise.output_labels
        self._names, self._free = noise.names, noise.free
        self._doubts: list[str] = []

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        variances = np.r_[self.QN.diagonal(), self.RN.diagonal()]
        errors, lines = np.r_[self.QN_stderr, self.RN_stderr], []
        for name, variance, error, free in zip(
            self._names, variances, errors, self._free, strict=True
        ):
            spread = f" ± {error:.2g}" if np.isfinite(error) else ", not determined"
            lines.append((name, f"{variance:.5g}{spread if free else ', held'}"))
        lines.append(("log-likelihood", f"{self.loglikelihood:.10g}"))
        lines += [("warning", doubt) for doubt in self._doubts]
        outcome = "converged" if self.converged else "not converged"
        return f"NoiseFit, {outcome} after {counted(self.iterations, 'step')}", lines


class _Noise:
    """QN and RN as functions of the variances that are fitted. Their correlations stay."""

    def __init__(
        self,
        QN: Any,
        RN: Any,
        fixed: Any,
        noise_labels: list[str],
        output_labels: list[str],
        tol: float,
    ) -> None:
        self.noise_labels, self.output_labels = list(noise_labels), list(output_labels)
        self._start = []
        for name, value, labels in (("QN", QN, noise_labels), ("RN", RN, output_labels)):
            matrix = symmetric_matrix(by_name(value, name, labels), name, len(labels))
            factor = factor_of(matrix, name, tol)
            is_diagonal = np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())
            self._start.append(matrix if is_diagonal else factor @ factor.T)
        self.names = [f"QN of {label}" for label in noise_labels]
        self.names += [f"RN of {label}" for label in output_labels]
        self._variances = np.concatenate([matrix.diagonal() for matrix in self._start])
        self.free = self._variances > 0
        self.free[self._held(fixed)] = False
        if not self.free.any():
            raise ValueError(
                "There is nothing to fit: every variance in QN and RN is zero or fixed. Give a "
                "positive starting value for each one that is to be fitted."
            )
        self.start = self._variances[self.free]

    def _held(self, fixed: Any) -> list[int]:
        """The positions, among the diagonals of QN and then RN, of those that `fixed` names."""
        items = [] if fixed is None else fixed
        items = items if np.ndim(items) or isinstance(items, set) else [items]
        signals = self.noise_labels + self.output_labels
        entries = numbered("QN", len(self.noise_labels)) + numbered("RN", len(self.output_labels))
        held = []
        for item in items:
            if not isinstance(item, str) or signals.count(item) > 1:
                raise ValueError(
                    f"fixed must name noise inputs or outputs, or entries such as 'QN[0]' and "
                    f"'RN[1]'; {item!r} does not say which"
                )
            is_entry = item not in signals and item.split("[")[0] in ("QN", "RN")
            held += signal_indices([item], "fixed", entries if is_entry else signals)
        return held

    def covariances(self, variances: Array) -> tuple[Array, Array]:
        """QN and RN with these values for the free variances."""
        diagonal, scales = self._variances.copy(), np.ones(len(self.free))
        diagonal[self.free], scales[self.free] = variances, np.sqrt(variances / self.start)
        Q, R = (
            matrix * np.outer(scale, scale)
            for matrix, scale in zip(
                self._start, np.split(scales, [len(self.noise_labels)]), strict=True
            )
        )
        np.fill_diagonal(Q, diagonal[: len(Q)])
        np.fill_diagonal(R, diagonal[len(Q) :])
        return Q, R


def fit_variances(
    setup: Setup, QN: Any, RN: Any, fixed: Any, max_iterations: Any, progress: Any
) -> NoiseFit:
    """The work of `fit_noise`, once its plant and record have been read."""
    noise = _Noise(QN, RN, fixed, setup.noise_labels, setup.output_labels, setup.tol)
    most_steps = whole_number(max_iterations, "max_iterations", 1)
    report = _Report(progress)

    def trial(variances: Array) -> Trial:
        run = run_filter(setup.problem(*noise.covariances(variances))[0], check=False)
        used = ~np.isnan(run.results.standardized)
        total = float(run.results.loglikelihoods.sum())
        floors = np.maximum(
            EXACT_RELATION * np.abs(run.results.innovations),
            ROUNDING * np.abs(run.problem.outputs.T),
        )
        deviations = run.results.deviations[used]
        return Trial(
            variances,
            total,
            used,
            run.results.standardized[used],
            deviations,
            deviations < floors[used],
        )

    start = trial(noise.start)
    if not len(start.standardized):
        raise ValueError(
            "outputs has no reading that tells of the noise: all are missing, or go to fixing "
            "the unknown initial state"
        )
    scoring = Scoring(trial, most_steps, report)
    best = scoring.maximize(start)
    report.finish()
    run = run_filter(setup.problem(*noise.covariances(best.trial.variances))[0])
    fit = NoiseFit(noise, best, float(run.results.loglikelihoods.sum()), scoring.steps)
    fit._doubts = [*_fit_doubts(noise, best, scoring.steps, most_steps), *run.doubts]
    for doubt in fit._doubts:
        warn(doubt)
    return fit


def _fit_doubts(noise: _Noise, best: Maximum, steps: int, most_steps: int) -> list[str]:
    names = np.array(noise.names)[noise.free]
    unseen, vanished = best.unseen, best.trial.variances == 0
    confounded = np.isinf(standard_errors(best.information)) & (best.information.diagonal() > 0)
    doubts = []
    if not best.converged:
        remedy = "Raise max_iterations, or start" if steps >= most_steps else "Start"
        doubts.append(
            f"fit_noise did not converge in {counted(steps, 'step')}: the log-likelihood may "
            f"still rise by {best.promise:.2g}. {remedy} elsewhere, or hold some with fixed."
        )
    if unseen.any():
        doubts.append(
            f"The data do not depend on {format_names(names[unseen].tolist())}, so the fit says "
            "nothing there: no reading feels that noise."
        )
    if confounded.any():
        doubts.append(
            f"The data cannot tell {format_names(names[confounded].tolist())} apart: other values "
            "fit equally well. Hold one of them with fixed, or add a sensor."
        )
    if vanished.any():
        doubts.append(
            f"The fit takes {format_names(names[vanished].tolist())} to zero: the record shows no "
            "such noise. A filter takes a zero as exact; if there is some, hold it with fixed."
        )
    return doubts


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
