"""Noise levels fitted to records by maximum likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._display import Explained
from .._errors import format_names, warn
from .._linalg.arrays import Array
from .._models.checks import factor_of
from .._models.descriptor_problem import EstimationProblem
from .._models.systems import numbered, signal_indices
from .._records.several import in_record
from .._recursion.model import Problem
from .arguments import Arguments, Setup
from .fit import Fitted, Fitter, Likelihood, of_record, read_setups, summary, with_error
from .scoring import Maximum, Space, standard_errors
from .sequences import covariance_stack


class NoiseFit(Explained):
    """Noise levels that maximize the likelihood of a record, from `fit_noise`.

    Attributes
    ----------
    QN, RN : ndarray
        The fitted covariances, as matrices. For a continuous plant `QN` is an intensity. One
        that was given for each row is a stack with time first, or a list of those for the records.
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

    def __init__(self, noise: "_Noise", fitted: Fitted) -> None:
        best = fitted.search.best
        self.QN, self.RN = (
            parts[0] if all(np.array_equal(part, parts[0]) for part in parts) else list(parts)
            for parts in zip(*noise.of_records(best.trial.values), strict=True)
        )
        errors = np.zeros(len(noise.free))
        exact = (best.information.diagonal() == 0) & ~best.unseen
        errors[noise.free] = np.where(exact, 0.0, standard_errors(best.information))
        self.QN_stderr, self.RN_stderr = np.split(errors, [len(noise.noise_labels)])
        self.loglikelihood = fitted.loglikelihood
        self.converged, self.iterations = best.converged, fitted.search.scoring.steps
        self.noise_labels, self.output_labels = noise.noise_labels, noise.output_labels
        self._title, lines = summary(fitted, "NoiseFit")
        values = map(with_error, noise.diagonal(best.trial.values), errors, noise.free)
        shown = np.where(noise.varying, "given for each row, held", list(values)).tolist()
        self._lines = [*zip(noise.names, shown, strict=True), *lines]

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        return self._title, self._lines


def fit_noise(
    sys: Any,
    outputs: Any,
    inputs: Any = None,
    *,
    QN: Any,
    RN: Any,
    fixed: Any = None,
    timepts: Any = None,
    initial_state: Any = None,
    P0: Any = None,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    unknown_indices: Any = None,
    gate: float | None = None,
    max_iterations: int = 100,
    tol: float | None = None,
    progress: Any = False,
) -> NoiseFit:
    """Find the variances in QN and RN that make a record most likely.

    The plant and the record are those of `kalman_filter`: discrete or continuous, with exact
    sensors, gaps and any timestamps.

    Parameters
    ----------
    sys, outputs, inputs
        As in `kalman_filter`. For several records of the plant, give a list of them as `outputs`,
        and lists with an entry for each as `inputs` and `timepts`.
    QN, RN : array_like
        Starting values, which may be off by many decades: a scalar for each variance alike, a
        diagonal or a matrix. Every variance is fitted by itself, but one given as zero stays
        zero. The correlations in a matrix stay as they are. A variance that is given for each row
        must be `fixed`.
    fixed : str or list of str, optional
        The variances to hold at their given values: names of noise inputs or of outputs,
        entries such as ``"QN[0]"``, or ``"QN"`` or ``"RN"`` for all of one.
    timepts, initial_state, P0, control_indices, disturbance_indices, unknown_indices, tol
        As in `kalman_filter`. A stationary start follows the fitted `QN`. If the data refute the
        default prior, the fit starts diffuse instead, and warns.
    gate : float, optional
        Readings that the fitted model puts beyond this gate are left out of the fit.
    max_iterations : int, optional
        The most steps to take. Each filters the record about once for each variance.
    progress : bool or callable, optional
        True prints each step. A function is called with a guess at the share that is done.

    Returns
    -------
    NoiseFit
        ``QN`` and ``RN`` as matrices, their standard errors, and the log-likelihood.

    Warns
    -----
    AccuracyWarning
        If a variance goes to zero, if the data do not determine some variances, if the search
        does not converge, or if the record does not fit even the best model.

    See Also
    --------
    fit_model, kalman_filter, whiteness_test

    Notes
    -----
    The method is Fisher scoring in the variances, which are kept from going negative. Like any
    local search it finds a maximum, which for a short record need not be the highest.

    Examples
    --------
    A level that drifts with variance 4, read with variance 9:

    >>> import control as ct
    >>> import numpy as np
    >>> import control_singular as cs
    >>> drift, error = np.random.default_rng(0).standard_normal((2, 1000))
    >>> y = np.cumsum(2 * drift) + 3 * error
    >>> level = ct.ss(1, 1, 1, 0, dt=1, inputs="drift", outputs="gauge")
    >>> fit = cs.fit_noise(level, y, QN=1, RN=1)
    >>> fit.QN.round(), fit.RN.round()
    (array([[4.]]), array([[10.]]))
    >>> fit.RN_stderr.round(1)
    array([0.7])
    >>> run = cs.kalman_smoother(level, y, QN=fit.QN, RN=fit.RN)
    """
    if isinstance(sys, EstimationProblem):
        raise TypeError("fit_noise needs a system with QN and RN; an EstimationProblem has none")
    setups = read_setups("fit_noise", Arguments.of(locals()))
    noise, fitter = (
        _Noise(QN, RN, fixed, setups),
        Fitter("fit_noise", P0, gate, max_iterations, progress),
    )
    count = len(noise.start)
    space = Space(noise.start, np.zeros(count), np.full(count, np.inf), np.ones(count, bool))
    with np.errstate(all="ignore"):
        likelihood = Likelihood(noise.problem, setups, space, linear=noise.is_linear)
        fitted = fitter.fit(likelihood, "hold some with fixed")
    fitted.doubts[:0] = _doubts(np.array(noise.names)[noise.free], fitted.search.best)
    for doubt in fitted.doubts:
        warn(doubt)
    return NoiseFit(noise, fitted)


class _Noise:
    """QN and RN as functions of the variances that are fitted. Their correlations stay."""

    def __init__(self, QN: Any, RN: Any, fixed: Any, setups: Sequence[Setup]) -> None:
        self.noise_labels = list(setups[0].noise_labels)
        self.output_labels = list(setups[0].output_labels)
        self._stacks = []
        for k, setup in enumerate(setups):
            with in_record(k, len(setups)):
                Q = _stack(of_record(QN, k, setups), "QN", self.noise_labels, setup)
                R = _stack(of_record(RN, k, setups), "RN", self.output_labels, setup)
            self._stacks.append((Q, R))
        self.names = [f"QN of {label}" for label in self.noise_labels]
        self.names += [f"RN of {label}" for label in self.output_labels]
        stacks = [np.concatenate(parts) for parts in zip(*self._stacks, strict=True)]
        diagonals = [stack.diagonal(0, 1, 2) for stack in stacks]
        self.is_linear = list(map(np.count_nonzero, stacks)) == list(
            map(np.count_nonzero, diagonals)
        )
        self._variances = np.concatenate([diagonal.max(axis=0) for diagonal in diagonals])
        # Beside a variance that varies, one that does not may have been given as a number.
        changes = [np.ptp(diagonal, axis=0) > 0 for diagonal in diagonals]
        self.varying = np.concatenate(
            [
                c | (len(d) > len(setups) and not c.any())
                for c, d in zip(changes, diagonals, strict=True)
            ]
        )
        self.free = self._variances > 0
        self.free[self._held(fixed)] = False
        for i in np.flatnonzero(self.free & self.varying)[:1]:
            kind, label = self.names[i].split(" of ", 1)
            raise ValueError(
                f"{kind} must be a scalar, a diagonal or a matrix where it is fitted, but that of "
                f"{label} is given for each row. Hold it with fixed={label!r}, or fit a factor "
                "on it with fit_model."
            )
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

    def diagonal(self, variances: Array) -> Array:
        """The diagonals of QN and then RN, with these values for the free variances."""
        diagonal = self._variances.copy()
        diagonal[self.free] = variances
        return diagonal

    def of_records(self, variances: Array) -> list[list[Array]]:
        """QN and RN of each record."""
        return [self._covariances(k, variances) for k in range(len(self._stacks))]

    def problem(self, k: int, setup: Setup, variances: Array) -> Problem:
        """The problem of the record k."""
        return setup.problem(*self._covariances(k, variances))[0]

    def _covariances(self, k: int, variances: Array) -> list[Array]:
        scales, diagonal = np.ones(len(self.free)), self.diagonal(variances)
        scales[self.free], count, found = (
            np.sqrt(variances / self.start),
            len(self.noise_labels),
            [],
        )
        for stack, part in zip(self._stacks[k], (slice(count), slice(count, None)), strict=True):
            stack, free = stack * scales[part] * scales[part, None], self.free[part]
            stack[:, free, free] = diagonal[part][free]
            found.append(stack if len(stack) > 1 else stack[0])
        return found


def _stack(value: Any, name: str, labels: list[str], setup: Setup) -> Array:
    """A covariance as a stack of matrices. One that is indefinite by rounding is mended."""
    stack = covariance_stack(value, name, labels, setup.rows)
    if len(stack) > 1:
        return stack
    factor = factor_of(stack[0], name, setup.tol)
    is_diagonal = np.count_nonzero(stack) == np.count_nonzero(stack[0].diagonal())
    return stack if is_diagonal else (factor @ factor.T)[None]


def _doubts(names: Array, best: Maximum) -> list[str]:
    unseen, vanished, doubts = best.unseen, best.vanished, []
    confounded = np.isinf(standard_errors(best.information)) & (best.information.diagonal() > 0)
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
