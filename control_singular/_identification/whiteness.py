"""Tests that residuals are white and unrelated to the inputs, at their true rank."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import control as ct
import numpy as np
from scipy import special

from .._display import Explained
from .._errors import counted, format_names, warn
from .._estimation.response import FilterResponse
from .._linalg.arrays import Array
from .._models.checks import tolerance, whole_number
from .._plotting.correlations import Panel, plot_correlations
from .._records.records import Signals, read_signals
from .correlations import Correlation, Residuals, decorrelated, input_test, ljung_box
from .moments import DATA_TOL, VARIANCE_MISMATCH, normalized, root_mean_square

# The noise level is tested at this share of `level`: a right model must seldom draw the warning.
NOISE_LEVEL_ALARM = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class WhitenessResult(Explained):
    """What `whiteness_test` found.

    Attributes
    ----------
    passed : bool
        Whether `pvalue` is at least `level`.
    pvalue : float
        The p-value of both tests together, or of the first if there are no inputs.
    level : float
        The chance that white residuals fail.
    rank : int
        The number of independent signals in the residuals.
    samples : int
        The number of samples used.
    autocorrelation : named tuple
        With the fields ``lags``, ``values``, ``statistic``, ``dof`` (degrees of freedom) and
        ``pvalue``. ``values[k, i, j]`` correlates residual i with residual j, ``lags[k]``
        samples earlier. For sensors at different rates the lag counts the readings of j.
    input_correlation : named tuple or None
        The same, between residual i and input j.
    variance_ratios : ndarray or None
        For a filter's run, each sensor's mean square innovation over the variance that the model
        predicts for it: near 1 if the noise level is right. NaN for a sensor that is ignored.
    """

    level: float
    rank: int
    samples: int
    autocorrelation: Correlation
    input_correlation: Correlation | None
    variance_ratios: Array | None
    _residuals: Residuals
    _labels: Sequence[str]
    _input_labels: Sequence[str]

    @property
    def pvalue(self) -> float:
        """The p-value of both tests together."""
        if self.input_correlation is None or not self.input_correlation.dof:
            return self.autocorrelation.pvalue
        least = min(self.autocorrelation.pvalue, self.input_correlation.pvalue)
        # The chance that one of two independent tests is this low. Feedback ties the tests
        # together, which errs on the side of passing.
        return least * (2 - least)

    @property
    def passed(self) -> bool:
        """Whether the residuals passed."""
        return self.pvalue >= self.level

    def __bool__(self) -> bool:
        return self.passed

    def plot(self, *, ax: Any = None, title: str | None = None, **style: Any) -> ct.ControlPlot:
        """Plot the correlations, with the band that each exceeds with probability `level`.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            A row for each residual; one column, or two if there are inputs.
        title : str, optional
            The figure's title. By default, the verdict.
        **style
            Passed to `matplotlib.axes.Axes.plot`.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.
        """
        panels = [Panel("With earlier residuals", *self.autocorrelation[:2], self._labels)]
        if self.input_correlation is not None:
            panels.append(Panel("With inputs", *self.input_correlation[:2], self._input_labels))
        if title is None and ax is None:
            title = self._explain()[0]
        counts = self._residuals.counts
        bands = -special.ndtri(self.level / 2) / np.sqrt(np.where(counts, counts, self.samples))
        unit = "readings" if self._residuals.by_reading else "samples"
        return plot_correlations(panels, self._labels, bands, unit, ax, title, **style)

    def _off_level(self) -> list[str]:
        """Each sensor whose variance ratio is off by more than chance, with that ratio."""
        if self.variance_ratios is None:
            return []
        ratios, counts = self.variance_ratios, self._residuals.counts
        above = special.chdtrc(counts, counts * ratios / VARIANCE_MISMATCH)
        below = special.chdtr(counts, counts * ratios * VARIANCE_MISMATCH)
        is_off = np.minimum(above, below) < NOISE_LEVEL_ALARM * self.level / self.rank
        return [f"{self._labels[i]} {ratios[i]:.3g}" for i in np.flatnonzero(is_off).tolist()]

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        signals = counted(len(self._labels), "signal")
        lines = [("Residuals", f"{signals} of rank {self.rank}, {self.samples} samples")]
        residuals, is_run = self._residuals, self.variance_ratios is not None
        if residuals.skipped:
            first = counted(residuals.skipped, "sample")
            lines.append(("Start-up", f"{first} left out, being far larger than the rest"))
        if ignored := [self._labels[i] for i in np.flatnonzero(residuals.counts == 0).tolist()]:
            cause = "predicted exactly" if is_run else "zero up to rounding"
            lines.append(("Ignored", f"{format_names(ignored)}: {cause}, or hardly ever read"))
        if residuals.by_reading:
            lines.append(("Rates", "not every sample has every signal, so lags count readings"))
        lines.append(("Autocorrelation", _summary(self.autocorrelation)))
        if self.input_correlation is not None:
            lines.append(("With inputs", _summary(self.input_correlation)))
        if self.variance_ratios is not None:
            pairs = zip(self._labels, self.variance_ratios, strict=True)
            ratios = format_names([f"{name} {r:.3g}" for name, r in pairs if not np.isnan(r)])
            lines.append(("Noise level", f"observed over predicted variance: {ratios}"))
        verdict = "passed" if self.passed else "failed"
        title = f"Whiteness test {verdict} at level {self.level:g} (p = {self.pvalue:.3g})"
        return title + "; the noise level is off" * bool(self._off_level()), lines


def _summary(test: Correlation) -> str:
    if not test.dof:
        return "not tested, because the inputs are zero"
    return (
        f"p = {test.pvalue:.3g} for lags {test.lags[0]} to {test.lags[-1]} "
        f"(statistic {test.statistic:.4g}, {counted(test.dof, 'degree')} of freedom)"
    )


def whiteness_test(
    residuals: Any,
    inputs: Any = None,
    *,
    lags: int | None = None,
    level: float = 0.05,
    feedback: bool = False,
    fitted: int = 0,
    tol: float | None = None,
) -> WhitenessResult:
    """Test whether residuals are zero-mean white noise, uncorrelated with the inputs.

    Residuals of redundant or exact sensors have a singular covariance. The test finds its rank
    r, and counts r signals in the degrees of freedom.

    Parameters
    ----------
    residuals : array_like, TimeResponseData, FilterResponse, DataFrame or Series
        An array is laid out as (signals, time). Of a time response the outputs are taken, and
        of a `FilterResponse` the innovations, each over its predicted deviation. NaN marks a
        missing value, and signals may have different rates. The mean is not removed, so a bias
        fails the test.
    inputs : array_like, TimeResponseData, DataFrame or Series, optional
        The plant's known inputs at the same times; of a time response, the inputs are taken.
        They may have any spectrum and any rank.
    lags : int, optional
        The largest lag. The default is 20, or less for a short record.
    level : float, optional
        The chance that white residuals fail.
    feedback : bool, optional
        Set this if an input may depend on the output at the same sample. The correlation with
        the inputs is then tested from lag 1 instead of lag 0.
    fitted : int, optional
        How many parameters of the noise dynamics were fitted to this same record. They are
        subtracted from the degrees of freedom of the autocorrelation.
    tol : float, optional
        With each signal scaled to unit size, combinations smaller than this count as zero.
        The default, 1e-6, allows for data stored in single precision.

    Returns
    -------
    WhitenessResult
        It prints its verdict, is true if the test was passed, and has a ``plot`` method.

    Warns
    -----
    AccuracyWarning
        If the innovations of a `FilterResponse` are clearly larger or smaller than the model
        predicts. They may be white all the same, so that does not fail the test.

    Notes
    -----
    The residuals are reduced to r uncorrelated signals of unit variance. Their autocorrelation
    gets the multivariate Ljung-Box test, with ``r**2 * lags`` degrees of freedom. They are then
    regressed on the present and earlier inputs, and Pillai's trace tests that nothing is
    explained. Later inputs are not tested, since under feedback they do depend on the residuals.

    Both tests assume a constant covariance. So pass a filter's run itself, not its
    ``innovations``: only then are they standardized. First residuals can be large enough to hide
    all others, or have a higher rank, so leading samples that lie about seven standard deviations
    out are left out, and the result says so. Cut off a milder start-up yourself.

    References
    ----------
    Johansson and Robertsson (2000), Covariance analysis, positivity and the
    Yakubovich-Kalman-Popov lemma, equation (60).

    Examples
    --------
    >>> import numpy as np
    >>> import control_singular as cs
    >>> e = np.random.default_rng(1).standard_normal(1000)
    >>> result = cs.whiteness_test([e, 3 * e])
    >>> result.passed, result.rank
    (True, 1)
    >>> cs.whiteness_test(e[1:] + 0.3 * e[:-1]).passed
    False
    """
    tol = DATA_TOL if tol is None else tolerance(tol)
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must be a number between 0 and 1; got {level!r}")
    fitted = whole_number(fitted, "fitted", 0)
    given, is_run = _read_residuals(residuals), isinstance(residuals, FilterResponse)
    found = decorrelated(given.values, tol, is_standardized=is_run)
    known = _read_inputs(inputs, given)
    lags = _check_lags(lags, found, len(known.values))
    ratios = None
    if is_run:
        sizes = root_mean_square(given.values[:, found.skipped :])
        ratios = np.where(found.counts > 0, sizes, np.nan) ** 2
    result = WhitenessResult(
        float(level),
        len(found.white),
        found.samples,
        ljung_box(found, np.arange(1, lags + 1), fitted),
        input_test(found, normalized(known.values)[0], np.arange(bool(feedback), lags + 1), tol),
        ratios,
        found._replace(shown=np.zeros((0, 0)), white=np.zeros((0, 0))),
        given.labels,
        known.labels,
    )
    if off := result._off_level():
        warn(
            "the noise level is off: the variance of the innovations over what the model predicts "
            f"is {format_names(off)}. The filter's error covariances are not to be trusted. Check "
            "QN and RN, or estimate them with fit_noise."
        )
    return result


def _read_residuals(residuals: Any) -> Signals:
    if not isinstance(residuals, FilterResponse):
        return read_signals(residuals, "residuals", allow_nan=True)
    if residuals._has_arbitrary_inputs:
        raise ValueError(
            "the innovations of a model with unknown inputs hold those inputs, so they need not "
            "be white. Test combinations of residuals.innovations that the inputs do not reach."
        )
    return Signals(residuals._standardized, residuals.output_labels)


def _read_inputs(inputs: Any, residuals: Signals) -> Signals:
    length = residuals.values.shape[1]
    if inputs is None:
        return Signals(np.zeros((0, length)), [])
    read = read_signals(inputs, "inputs", length=length, allow_nan=True, role="inputs")
    if not (residuals.index is None or read.index is None or residuals.index.equals(read.index)):
        raise ValueError("inputs and residuals must have the same index, but theirs differ")
    return read


def _check_lags(lags: int | None, residuals: Residuals, inputs: int) -> int:
    """The largest lag, as given or else as the length of the record allows."""
    rank, samples = len(residuals.white), residuals.samples
    if lags is None:
        lags = int(np.clip(samples // (5 * max(rank, inputs)), 1, 20))
    lags = whole_number(lags, "lags", 1)
    if samples < 2 * max(lags, rank) + 2:
        raise ValueError(
            f"residuals has {counted(samples, 'complete sample')}, too few to test "
            f"{counted(rank, 'signal')} over {counted(lags, 'lag')}"
        )
    return lags
