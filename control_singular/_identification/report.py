"""What a stochastic realization found and did, and the doubts about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._display import Explained
from .._errors import counted, format_names
from .._linalg.arrays import Array, largest
from .._plotting.structure import plot_choices
from .._systems.system import System
from .correlations import late_responses
from .moments import (
    DATA_TOL,
    LONGEST_HORIZON,
    SMOOTH_DEPTH,
    SURELY_NOISE,
    VARIANCE_MISMATCH,
    Moments,
    stacked,
    whitened,
)
from .subspace import Fit, Variates, covariance_misfit, follows_outputs, prediction_misfits

# Correlations of a model and of its data that differ by more than this, beyond sampling error,
# are not the same.
CORRELATION_MISMATCH = 0.05
# A mode of which this much remains after a horizon is too slow for it, unless the prediction
# errors, or what the predictor remembers of its start, are below SLOW_NOISE of the signal.
SLOW_REMAINDER = 0.75
SLOW_NOISE = 0.03
# In a record of fewer time constants, a slow mode cannot be told from a trend.
FEWEST_TIME_CONSTANTS = 20


class Choice(NamedTuple):
    """A number of singular values to keep, and the reason in words."""

    kept: int
    reason: str

    def reached(self, actual: int) -> "Choice":
        """The choice as the finished model bears it out."""
        if actual == self.kept:
            return self
        return Choice(actual, f"{self.kept} {self.reason}, but the fit needs {actual}")


@dataclass(frozen=True, repr=False, eq=False)
class RealizationReport(Explained):
    """The ``report`` of a model from `stochastic_realization`.

    Attributes
    ----------
    order_singular_values : ndarray
        The canonical correlations between past and future. Each state accounts for one.
    rank_singular_values : ndarray
        The principal standard deviations of the error in predicting the next sample, with each
        signal scaled to unit variance. Each noise input accounts for one.
    horizon : int
        The number of samples in the past.
    mean, input_mean : ndarray
        The operating point: the model describes the deviations of the outputs and of the known
        inputs from these. They are the record's means, unless it does not settle about them; then
        they are the nearest point at which the model is at rest. Zero for covariances.
    misfit : float
        The largest difference between a covariance of the model and of the data, with each
        signal scaled to unit variance, over the lags that were used. With known inputs, the
        largest correlation of a residual with an earlier signal.
    variance_ratio : float or None
        For a record, the largest factor between the variance that the model claims for its
        prediction errors and the variance that it, or a long autoregression, achieves there.
    """

    order_singular_values: Array
    rank_singular_values: Array
    horizon: int
    mean: Array
    input_mean: Array
    misfit: float
    variance_ratio: float | None
    _order: Choice
    _rank: Choice
    _steps: Sequence[str]

    def plot(self, *, ax: Any = None, title: str | None = None, **style: Any) -> ct.ControlPlot:
        """Plot the singular values behind the order and the rank, and which were kept.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            Where to draw.
        title : str, optional
            The figure's title. By default, the order and the rank.
        **style
            Passed to `matplotlib.axes.Axes.plot`.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.
        """
        if title is None and ax is None:
            title = self._explain()[0]
        choices = [
            ("State", "Canonical correlation", self.order_singular_values, self._order.kept),
            (
                "Noise input",
                "Relative prediction error",
                self.rank_singular_values,
                self._rank.kept,
            ),
        ]
        return plot_choices(choices, ax, title, **style)

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        states, inputs = counted(self._order.kept, "state"), counted(self._rank.kept, "noise input")
        known = f", {counted(len(self.input_mean), 'known input')}" * bool(len(self.input_mean))
        lines = [
            ("Order", "canonical correlations " + _cut(self.order_singular_values, self._order)),
            ("Rank", "prediction errors " + _cut(self.rank_singular_values, self._rank)),
            ("Horizon", counted(self.horizon, "sample")),
            ("Method", self._steps[0]),
            *(("Changed", step) for step in self._steps[1:]),
            ("Misfit", f"{self.misfit:.2g} at most, in the correlations"),
        ]
        if self.variance_ratio is not None:
            means = f"outputs {_listed(self.mean)}"
            means += f"; inputs {_listed(self.input_mean)}" if known else ""
            ratio = (
                f"claimed and observed error variances are in the ratio {self.variance_ratio:.2f}"
            )
            lines += [("Prediction", ratio), ("Means removed", means)]
        return f"Stochastic realization with {states}{known} and {inputs}", lines


def _listed(values: Array) -> str:
    return format_names([f"{value:.4g}" for value in values])


def _cut(values: Array, choice: Choice) -> str:
    """The values on either side of the cut, and the reason for it."""
    shown = [f"{value:.3g}" for value in values]
    kept, dropped = shown[: choice.kept], shown[choice.kept :]
    kept = ["...", *kept[-5:]] if len(kept) > 6 else kept
    dropped = [*dropped[:3], "..."] if len(dropped) > 3 else dropped
    above, below = (", ".join(part) or "none" for part in (kept, dropped))
    return f"kept {above} ({choice.reason}); dropped {below}"


def checked_report(
    fit: Fit, moments: Moments, variates: Variates, states: Choice, noises: Choice, is_record: bool
) -> RealizationReport:
    """The report, with the model checked against the data."""
    known, ratio, misfit = moments.window.inputs, None, 0.0
    if is_record:
        ratio, misfit = prediction_misfits(fit, moments.window, variates, moments.floor)
    return RealizationReport(
        order_singular_values=variates.correlations,
        rank_singular_values=moments.errors,
        horizon=variates.past,
        mean=moments.means[known:],
        input_mean=moments.means[:known],
        misfit=misfit if known else covariance_misfit(fit.model, moments.lags),
        variance_ratio=ratio,
        _order=states.reached(fit.model.order),
        _rank=noises.reached(fit.model.D.shape[1] - known),
        _steps=[fit.method, *fit.repairs],
    )


def chance_ratio(moments: Moments) -> float:
    """A bound on the relative gain that a long autoregression makes by chance."""
    return 10 * len(stacked(moments.window.rows)) / (moments.samples or np.inf)


def misfit_doubts(fit: Fit, report: RealizationReport, moments: Moments) -> list[str]:
    """A doubt if the model misses its data by more than sampling error explains."""
    allowed, samples = CORRELATION_MISMATCH, moments.samples or np.inf
    if moments.samples:
        # A slow mode makes few independent samples.
        spans = samples * (1 - largest(np.linalg.eigvals(fit.model.A)))
        is_slow = spans > FEWEST_TIME_CONSTANTS and not moments.window.inputs
        allowed = 2 * allowed + max(10 / np.sqrt(samples), 4 / np.sqrt(spans) if is_slow else 0)
    if report.misfit > allowed:
        miss = f"the correlations of the signals by up to {report.misfit:.2g}"
    elif (report.variance_ratio or 1) > VARIANCE_MISMATCH + chance_ratio(moments):
        miss = f"the variance of the prediction errors by a factor {report.variance_ratio:.3g}"
    else:
        return []
    return [
        f"the model misses {miss}. The data may not be those of a stationary process of low "
        "order; see the model's report."
    ]


def smoothness_doubts(moments: Moments, variates: Variates) -> list[str]:
    """A doubt if rounding has taken directions of the past that hold noise."""
    weakest = moments.errors[moments.rank - 1]
    is_cut = variates.dimensions[0] < moments.rank * variates.past
    if not (is_cut and SMOOTH_DEPTH * weakest < moments.floor <= DATA_TOL):
        return []
    return [
        f"the signals are so smooth that they are predicted to {weakest:.1g} of their size, which "
        "the digits of the data barely resolve. The noise level may be far off: sample more "
        "slowly, or give a record rather than covariances"
    ]


def input_doubts(
    model: System, moments: Moments, in_loop: bool, feedback: bool | None
) -> list[str]:
    """Why the inputs may not determine the model, however well it fits."""
    window, known, doubts = moments.window, moments.window.inputs, []
    length = min(len(window.rows), 2 * model.order + 2)
    if (in_loop or feedback) and follows_outputs(window, moments.floor):
        doubts.append(
            "an input follows from the outputs alone, so the record cannot tell the plant from the "
            "controller. Add a reference or a test signal to the loop"
        )
    elif len(whitened(stacked(window.u[:length]), moments.floor)[0]) < known * length:
        doubts.append(
            "the inputs hold too few frequencies, or repeat each other with a delay, so the record "
            "does not determine the response to them. The model holds only for such inputs"
        )
    elif in_loop and feedback is None:
        doubts.append(
            "the inputs depend on earlier outputs, as under feedback. If they depend on the output "
            "at the same sample too, the model is wrong: set feedback=True. Otherwise set "
            "feedback=False"
        )
    elif feedback is None and _may_invert_controller(model, moments):
        doubts.append(
            "the outputs follow from the inputs at the same sample, with next to no noise. If a "
            "controller computed the inputs from the outputs, the model is its inverse and not the "
            "plant: add a reference or a test signal to the loop. Otherwise set feedback=False"
        )
    radius = largest(np.linalg.eigvals(model.A))
    if radius >= 1 and not in_loop:
        doubts.append(
            f"the model has a pole of magnitude {radius:.6g}, so it is not stable. Unless the "
            "plant integrates, remove any trend from the outputs, or try a lower order"
        )
    return doubts


def _may_invert_controller(model: System, moments: Moments) -> bool:
    """Whether the record is also that of a loop with no reference, which shows no feedback."""
    if moments.window.inputs < len(model.C):  # a controller has no inverse then
        return False
    if not moments.rank:
        return follows_outputs(moments.window, moments.floor)
    # The rounding of logged signals counts as noise, but does not make a static law dynamic.
    return not model.order and bool(moments.errors[0] < SURELY_NOISE)


def dead_time_doubts(moments: Moments, labels: list[str]) -> list[str]:
    """A doubt for each input that acts too late for the model to hold its effect."""
    return [
        f"the input {labels[index]} acts on the outputs {lag} samples later, beyond the horizon of "
        f"{len(moments.window.rows) // 2}, and the model lacks that response. For a dead time, "
        f"delay that input by {lag - 1} samples before the fit, or set horizon above {lag}"
        for index, lag in late_responses(moments)
    ]


def slow_doubts(fit: Fit, moments: Moments) -> list[str]:
    """A doubt if a mode barely moves within the horizon, and noise hides what little it does."""
    (A, _, C, _, _), horizon = fit.model, len(moments.window.rows) // 2
    if (
        not moments.rank
        or horizon < LONGEST_HORIZON
        or moments.errors[moments.rank - 1] < SLOW_NOISE
    ):
        return []
    plant, predictor = (largest(np.linalg.eigvals(M)) ** horizon for M in (A, A - fit.gain @ C))
    if plant < SLOW_REMAINDER or predictor < SLOW_NOISE:
        return []
    return [
        f"the plant's slowest mode barely changes within the horizon of {horizon} samples, so the "
        "response at low frequencies may be far off. Decimate the record, or raise horizon"
    ]
