"""Stochastic realization: from a record or its covariances to an innovations model."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._errors import NoSolutionError, counted, format_names, warn
from .._linalg.arrays import Array, largest
from .._models.checks import (
    check_sampling_time,
    square_matrices,
    symmetric_matrix,
    tolerance,
    whole_number,
)
from .._models.plant import beside_noises, unused_labels
from .._models.systems import numbered, statespace
from .._records.records import Signals, read_record
from .._records.several import in_record, split_records
from .._systems.system import System
from .moments import DATA_TOL, Moments, from_lags, from_record, whitened
from .operating_point import resting_shift
from .report import (
    Choice,
    RealizationReport,
    chance_ratio,
    checked_report,
    dead_time_doubts,
    input_doubts,
    misfit_doubts,
    slow_doubts,
    smoothness_doubts,
)
from .subspace import (
    Fit,
    Variates,
    apparent_samples,
    canonical_variates,
    covariance_misfit,
    has_feedback,
    ho_kalman_model,
    innovations_form,
    prediction_error_model,
    prediction_misfits,
    regression_model,
)

# A fitted pole this near the unit circle is on it: no record is long enough to tell.
UNIT_POLE = 1e-9
# Time steps that differ by less than this share are even: timestamps are rounded.
EVEN_SAMPLING = 1e-3
# A canonical correlation above this gets its state, however short the record.
SURE_CORRELATION = 0.99
# No mode of a plant in open loop has grown by more than this factor in the course of its record.
LARGEST_GROWTH = 1e6


def stochastic_realization(
    outputs: Any = None,
    *,
    inputs: Any = None,
    feedback: bool | None = None,
    covariances: Any = None,
    samples: int | None = None,
    order: int | None = None,
    rank: int | None = None,
    horizon: int | None = None,
    dt: Any = None,
    tol: float | None = None,
    name: str | None = None,
) -> ct.StateSpace:
    """Fit an innovations model to a record, or to its covariances.

    ::

        x[k+1] = A x[k] + Bu u[k] + beta e[k]
        y[k]   = C x[k] + Du u[k] + delta e[k]

    The white noise e has unit variance, and may have fewer entries than y. The model from e to y
    is minimum phase, even where the covariances are not positive real. Without known inputs u it
    is always stable.

    Parameters
    ----------
    outputs : array_like, TimeResponseData, DataFrame or Series, optional
        The record; an array is laid out as (signals, time). NaN marks a missing value. The
        model describes the deviations from an operating point, which its report holds. For several
        records of one plant, give a list of tables or of 2-D arrays, and a list as `inputs`.
    inputs : array_like, TimeResponseData, DataFrame or Series, optional
        The known inputs at the same times; of a time response, the inputs are taken.
    feedback : bool, optional
        Set this to True if an input may depend on the output at the same sample; Du is then zero.
        With False, inputs may depend on earlier outputs only. The default is as False, but warns
        if the record shows any feedback, or may be that of a loop with no reference.
    covariances : array_like, optional
        Instead of `outputs`: ``covariances[k]`` is E[y(t + k) y(t)'] for k = 0, 1, ..., as
        numbers or square matrices. Exact lags 0 to 2 n + 1 give back a model of order n exactly.
    samples : int, optional
        The length of the record that `covariances` were estimated from. It tells sampling
        error from structure, so give it if you know it. Otherwise it is guessed from the weakest
        canonical correlations, unless those vanish as they do for exact lags.
    order : int, optional
        The number of states. By default, the number of canonical correlations between past
        and future that stand out from sampling error.
    rank : int, optional
        The number of noise inputs. By default, the rank of the prediction error.
    horizon : int, optional
        How many samples make up the past, and how many the future. By default, twice the
        order of the best autoregression, or half the number of lags if they are exact.
    dt : float or True, optional
        The sampling time. By default that of a time response, or else True.
    tol : float, optional
        With each signal scaled to unit variance, combinations with a smaller standard deviation
        count as zero. The default, 1e-6, allows for data stored in single precision, and is lowered
        for a record so smooth that its prediction errors are smaller than that.
    name : str, optional
        The name of the result.

    Returns
    -------
    StateSpace
        From ``[u, e]`` to y. Its attribute ``report``, a `RealizationReport`, prints what was
        done, holds the means, and plots the singular values behind the order and the rank.

    Raises
    ------
    NoSolutionError
        If the signals are constant or exactly predictable, so that nothing drives them.

    Warns
    -----
    AccuracyWarning
        If the covariances or the poles had to be changed to get a valid model, if the inputs
        do not determine it or act later than the horizon, or if it fits the data poorly although
        order and rank were left free.

    See Also
    --------
    residual_filter, whiteness_test : Check the model on data.

    Notes
    -----
    The state is made of the leading canonical variates of the past, against a future from which
    the effect of its own inputs has been taken off. Regression on the state gives the matrices
    and a noise covariance that is semidefinite by construction, and the Riccati equation gives
    the innovations form. With known inputs, a model that predicts worse than a long autoregression
    is refined by minimizing its prediction errors. For `covariances`, Ho and Kalman's realization
    is tried as well, and is used if it is positive real and fits better.

    References
    ----------
    Johansson and Robertsson (2000), Covariance analysis, positivity and the
    Yakubovich-Kalman-Popov lemma.

    Examples
    --------
    >>> import control_singular as cs
    >>> model = cs.stochastic_realization(covariances=[1.25, 0.5, 0, 0, 0])
    >>> model.nstates, model.zeros().real.round(6), model.D
    (1, array([-0.5]), array([[1.]]))

    With a known input:

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> u, e = np.random.default_rng(0).standard_normal((2, 5000))
    >>> y = lfilter([0, 2], [1, -0.5], u) + 0.1 * e
    >>> model = cs.stochastic_realization(y, inputs=u)
    >>> model.input_labels, model.dcgain().round(1)
    (['u[0]', 'e[0]'], array([[4. , 0.1]]))
    """
    order = None if order is None else whole_number(order, "order", 0)
    rank = None if rank is None else whole_number(rank, "rank", 1)
    horizon = None if horizon is None else whole_number(horizon, "horizon", 1)
    _check_sources(outputs, inputs, feedback, covariances, samples)
    is_record = covariances is None
    if is_record:
        moments, labels, step = _read_record(outputs, inputs, feedback, horizon, order or 0, tol)
    else:
        moments, labels, step = _read_lags(covariances, samples, horizon, order or 0, tol)
    dt = check_sampling_time(step if dt is None else dt)
    _check_driven(moments, labels)

    known = moments.window.inputs
    in_loop = bool(known) and has_feedback(moments.window, moments.samples or 1, moments.floor)
    noises, trials = _choose_rank(moments, rank), []
    for future in _futures(moments, horizon, order or 0):
        variates = canonical_variates(moments.window, moments.floor, future, in_loop)
        states = _choose_order(moments, variates, order, tol, not is_record and samples is None)
        fit = _fit(moments, variates, states.kept, noises.kept)
        fit = fit if is_record else _best_for_lags(fit, moments, variates, states.kept, noises.kept)
        report = checked_report(fit, moments, variates, states, noises, is_record)
        if known and order is None and feedback is None and not in_loop and _explodes(fit, moments):
            fit, report = _stable_fit(moments, variates, states.kept, noises) or (fit, report)
        trials.append((fit, report))
        if not misfit_doubts(fit, report, moments):
            break
    else:
        fit, report = min(trials, key=lambda trial: trial[1].variance_ratio or 1)

    if known:
        rest = moments.means + resting_shift(fit, moments)
        report = replace(report, input_mean=rest[:known], mean=rest[known:])
        doubts = input_doubts(fit.model, moments, in_loop, feedback) + slow_doubts(fit, moments)
        doubts += dead_time_doubts(moments, labels)
    else:
        doubts = fit.repairs + smoothness_doubts(moments, variates)
    if order is None and rank is None and not doubts:
        doubts = misfit_doubts(fit, report, moments)
    for doubt in doubts:
        warn(doubt)

    labels = [label.replace(".", "_") for label in labels]  # python-control allows no dot
    result = statespace(
        _in_units(fit.model, moments.sizes[:known], moments.sizes[known:]),
        dt,
        name=name,
        inputs=beside_noises(
            labels[:known], unused_labels("e", fit.model.D.shape[1] - known, labels)
        ),
        outputs=labels[known:],
    )
    result.report = report
    return result


def _check_sources(
    outputs: Any, inputs: Any, feedback: Any, covariances: Any, samples: Any
) -> None:
    if (outputs is None) == (covariances is None):
        raise TypeError("give either outputs or covariances, and not both")
    if outputs is not None and samples is not None:
        raise TypeError("samples goes with covariances; the length of outputs is known")
    if outputs is None and inputs is not None:
        raise TypeError("inputs goes with a record of outputs, and not with covariances")
    if feedback is not None and not isinstance(feedback, bool | np.bool_):
        raise TypeError(f"feedback must be True, False or None; got {feedback!r}")


def _read_record(
    outputs: Any, inputs: Any, feedback: Any, horizon: int | None, order: int, tol: float | None
) -> tuple[Moments, list[str], Any]:
    """The moments, the names of [u; y] and the sampling time of a record."""
    records, parts, labels, steps = split_records(outputs, inputs), [], list[str](), set()
    for k, (outputs, inputs, _) in enumerate(records):
        with in_record(k, len(records)):
            y, u = read_record(outputs, inputs, None, None)
            if both := [label for label in u.labels if label in y.labels]:
                raise ValueError(f"{format_names(both)} cannot be among both inputs and outputs")
            labels = labels or u.labels + y.labels
            # A missing sample keeps any window from spanning two records.
            part = _in_order(np.vstack([u.values, y.values]), u.labels + y.labels, labels)
            parts += [np.full((len(labels), 1), np.nan), part]
            steps.add(_step_of(y))
    known, step = len(u.values), min(steps)
    if max(steps) > (1 + EVEN_SAMPLING) * step:
        raise ValueError(f"the records must have the same time step, but have {sorted(steps)}")
    record, given = np.hstack(parts[1:]), tol is not None
    moments = from_record(
        record, known, not feedback, horizon, order, _tolerance(tol), is_tol_given=given
    )
    return moments, labels, step


def _in_order(record: Array, names: list[str], labels: list[str]) -> Array:
    """A record's signals in the order of the first record's `labels`."""
    if sorted(names) != sorted(labels):
        raise ValueError(
            f"it has the signals {format_names(names)}, but the first has {format_names(labels)}"
        )
    return record[[names.index(label) for label in labels]]


def _step_of(y: Signals) -> Any:
    """The sampling time of a time response, and else True."""
    if y.time is None or len(y.time) < 2:
        return True
    steps = np.diff(y.time)
    if np.ptp(steps) > EVEN_SAMPLING * steps.mean():
        raise ValueError("outputs must be evenly sampled, but its time steps differ")
    return float(f"{steps.mean():.12g}")


def _read_lags(
    covariances: Any, samples: Any, horizon: int | None, order: int, tol: float | None
) -> tuple[Moments, list[str], Any]:
    """The same for covariance lags."""
    tol = _tolerance(tol)
    samples = None if samples is None else whole_number(samples, "samples", 2)
    lags = square_matrices(covariances, "covariances", "lag 0").copy()
    lags[0] = symmetric_matrix(lags[0], "covariances[0]", lags.shape[1])
    if lags[0].diagonal().min() < 0:
        raise ValueError("covariances[0] holds the variances, so its diagonal cannot be negative")
    moments = from_lags(lags, samples, horizon, order, tol)
    if samples is None and (samples := apparent_samples(moments, tol)):
        moments = from_lags(lags, samples, horizon, order, tol)
    return moments, numbered("y", lags.shape[1]), True


def _tolerance(tol: float | None) -> float:
    return DATA_TOL if tol is None else tolerance(tol)


def _check_driven(moments: Moments, labels: list[str]) -> None:
    """Refuse signals that nothing drives, and inputs whose effects cannot be told apart."""
    known = moments.window.inputs
    if not moments.rank and not (known and moments.sizes[known:].any()):
        raise NoSolutionError(
            "the signals are constant, or their past predicts them exactly, as it does a sum of "
            "sinusoids. No model driven by white noise describes them."
        )
    for index, label in enumerate(labels[:known]):
        if len(whitened(moments.window.u[-1, : index + 1], moments.floor)[0]) <= index:
            kind = f"a combination of {format_names(labels[:index])}"
            raise ValueError(
                f"the input {label} is {kind if moments.sizes[index] else 'constant'}, so the "
                "record does not show its effect. Leave it out."
            )


def _futures(moments: Moments, horizon: int | None, order: int) -> list[int | None]:
    """The lengths of the future to try, in turn. None is as long as the past.

    A long future of a sweep or of a few sinusoids gives away the past inputs, and with them the
    states that those excite. A shorter one leaves them to be found.
    """
    window = moments.window
    if horizon is not None or not window.inputs:
        return [None]
    past = len(window.rows) // 2
    halves = [past >> halvings for halvings in range(1, past.bit_length())]
    return [None, *(future for future in halves if future > order // window.y.shape[1] + 1)]


def _choose_rank(moments: Moments, rank: int | None) -> Choice:
    """The number of noise inputs."""
    if rank is None:
        return Choice(moments.rank, f"above {moments.least_noise:.2g}")
    if rank > moments.rank:
        raise ValueError(
            f"rank={rank} is more than the data supports: its prediction error has rank "
            f"{moments.rank}"
        )
    return Choice(rank, "as given")


def _choose_order(
    moments: Moments, variates: Variates, order: int | None, tol: float | None, is_guess: bool
) -> Choice:
    """The number of states."""
    values = variates.correlations
    if order is not None:
        if order > len(values):
            raise ValueError(
                f"order={order} is more than a horizon of {variates.past} supports: it gives "
                f"{counted(len(values), 'canonical correlation')}. Lower the order, or use a "
                "longer horizon and the data or lags for it."
            )
        return Choice(order, "as given")
    threshold, cause = max(_tolerance(tol), variates.rounding), "rounding"
    if moments.samples:
        # The largest correlation of unrelated signals is near the sum of the first two roots.
        # The third makes a spurious state ever rarer as the record grows.
        roots = np.sqrt([*variates.dimensions, np.log(moments.samples) / 4])
        threshold = min(roots.sum() / np.sqrt(moments.samples), SURE_CORRELATION)
        cause = f"the sampling error of {moments.samples} samples"
        cause += "; that number is a guess: give samples" * is_guess
    return Choice(int(np.count_nonzero(values > threshold)), f"above {threshold:.2g}, {cause}")


def _fit(moments: Moments, variates: Variates, order: int, rank: int) -> Fit:
    """The innovations model that regression on the canonical variates gives."""
    repairs = []
    if moments.loading:
        repairs.append(
            "the lags are not a covariance sequence (not positive real), so white noise of "
            f"{moments.loading:.2g} times each signal's variance was added to lag 0"
        )
    model, known = regression_model(moments.window, variates, order), moments.window.inputs
    radius = largest(np.linalg.eigvals(model.A))
    if not known and radius >= 1 - UNIT_POLE:
        shrink = (1 - 1 / (moments.samples or 1 / DATA_TOL)) / radius
        model = model.replace(A=shrink * model.A)
        repairs.append(
            f"the fitted model had a pole of magnitude {radius:.6g}, so all poles were multiplied "
            f"by {shrink:.6g}. The signals may not be stationary: remove any trend"
        )
    method = "regression on the canonical variates, which is always positive real"
    fit = Fit(*innovations_form(model, known, rank, moments.floor), method, repairs)
    return _refined(fit, moments, variates, rank) if known and rank and fit.model.order else fit


def _explodes(fit: Fit, moments: Moments) -> bool:
    """Whether a pole is so unstable that an open-loop record cannot have come from the model."""
    radius = largest(np.linalg.eigvals(fit.model.A))
    return bool(radius > 1 and (moments.samples or 1) * np.log(radius) > np.log(LARGEST_GROWTH))


def _stable_fit(
    moments: Moments, variates: Variates, order: int, noises: Choice
) -> tuple[Fit, RealizationReport] | None:
    """The fit of the highest lower order that does not explode, if there is one.

    The weakest states can stand for a distortion or for chance, and then have any poles.
    """
    for lower in range(order - 1, 0, -1):
        fit = _fit(moments, variates, lower, noises.kept)
        if not _explodes(fit, moments):
            states = Choice(lower, f"{order} stand out, but the others give an unstable model")
            return fit, checked_report(fit, moments, variates, states, noises, True)
    return None


def _refined(fit: Fit, moments: Moments, variates: Variates, rank: int) -> Fit:
    """`fit`, or if it predicts worse than the data allow, the model near it that predicts best.

    Inputs that are easy to predict leave the canonical variates inaccurate.
    """
    window, floor = moments.window, moments.floor
    ratio = prediction_misfits(fit, window, variates, floor)[0]
    if ratio <= 1 + chance_ratio(moments):
        return fit
    model = prediction_error_model(fit, window, floor)
    method = "least prediction error, from a regression on the canonical variates"
    refined = Fit(*innovations_form(model, window.inputs, rank, floor), method, fit.repairs)
    return refined if prediction_misfits(refined, window, variates, floor)[0] < ratio else fit


def _best_for_lags(fit: Fit, moments: Moments, variates: Variates, order: int, rank: int) -> Fit:
    """`fit`, or Ho and Kalman's realization if that reproduces the lags better."""
    regression = "regression on the canonical variates"
    other = ho_kalman_model(moments.window, variates, order)
    if isinstance(other, str):
        return fit._replace(method=f"{regression}, because the Ho-Kalman realization is {other}")
    if other.D.shape[1] > rank:
        other = innovations_form(other, 0, rank, moments.floor)[0]
    if covariance_misfit(other, moments.lags) > covariance_misfit(fit.model, moments.lags):
        return fit._replace(
            method=f"{regression}, which fits better than the Ho-Kalman realization"
        )
    method = "spectral factor of the Ho-Kalman realization, which is positive real"
    gain = other.B @ np.linalg.pinv(other.D)
    return Fit(other, gain, method, fit.repairs[: bool(moments.loading)])


def _in_units(model: System, input_sizes: Array, output_sizes: Array) -> System:
    """The model of the signals as they were given."""
    A, B, C, D, _ = model
    inputs = np.r_[input_sizes, np.ones(D.shape[1] - len(input_sizes))]
    return System(
        A, B / inputs, output_sizes[:, None] * C, output_sizes[:, None] * D / inputs, True
    )
