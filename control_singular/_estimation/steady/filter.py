"""The steady-state Kalman filter as a python-control system."""

import copy
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._display import as_html, as_text
from ..._errors import counted, format_names, suffixed
from ..._linalg.arrays import Array
from ..._linalg.cancellation import kernel_of
from ..._linalg.square_root import triangular, triangularizing
from ..._models.checks import check_choice
from ..._models.plant import Plant
from ..._models.systems import arrays_of, initialize, numbered
from ..._riccati.regular import METHODS
from ..._riccati.report import RiccatiReport
from ..._riccati.solve import Solution, Terms, solve_filter
from ..._systems.system import System
from .named import StateEstimator


class KalmanFilter(StateEstimator):
    """A steady-state Kalman filter: a `control.StateSpace` with its gains and covariances.

    `reduced_kalman`, `descriptor_kalman` and `unknown_input_kalman` return one. Its inputs are
    ``[y, u]`` under the plant's names, then any `extra_inputs`; its outputs are ``xhat[i]``.
    It simulates, interconnects, and serves as the `estimator` of
    `control.create_statefbk_iosystem`. Gains and covariances refer to the plant's state.

    The names of the plant's states pick estimates too: ``kf[["angle", "speed"], :]`` is the system
    with the outputs ``angle_hat`` and ``speed_hat``.

    ``KalmanFilter(kf)`` copies a filter, and takes the keywords of `control.StateSpace` to rename
    it or its signals. Made from anything else, it is a plain system without the attributes below.

    Attributes
    ----------
    L : ndarray or None
        The predictor gain, as `control.dlqe` and `control.lqe` mean it. None where no finite
        gain of full order exists.
    P : ndarray
        The error covariance; in discrete time, that of x[k] given y up to k - 1.
    L_filtered, P_filtered : ndarray
        The gain of the measurement update, and the covariance of x[k] given y up to k.
        In continuous time they equal `L` and `P`.
    free_directions : ndarray or None
        Orthonormal columns V for the combinations of the outputs that have no innovation. Every
        gain ``L + X @ V.T`` that stabilizes is optimal too (Johansson and Robertsson, 2000,
        Theorem 2). V has no columns if `L` is the only optimal gain, and is None if `L` is.
    estimate : {"filtered", "predicted"}
        Which of the two estimates the outputs are.
    extra_inputs : list of (str, int)
        The inputs after ``[y, u]``, as (signal name, order): a derivative of that order in
        continuous time, the value so many samples ahead in discrete time.
    estimated_inputs : list of (str, int)
        For `unknown_input_kalman`, the outputs after ``xhat``, as (input name, delay in samples).
    P_inputs : ndarray
        The error covariance of those outputs.
    state_map : ndarray or None
        ``state_map @ x0`` is the filter state that goes with the plant state x0. None for a
        filter with `extra_inputs`, whose state depends on them too.
    riccati_order : int
        The order of the Riccati equation that was solved.
    report : RiccatiReport
        What was singular, what was removed, and how far to trust the answer.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> plant = ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0]], 0, dt=1, outputs="position")
    >>> kf = cs.reduced_kalman(plant)
    >>> kf.input_labels, kf.output_labels, kf.nstates
    (['position'], ['xhat[0]', 'xhat[1]'], 1)
    """

    L: Array | None
    P: Array
    L_filtered: Array | None
    P_filtered: Array
    free_directions: Array | None
    estimate: str
    extra_inputs: list[tuple[str, int]]
    estimated_inputs: list[tuple[str, int]]
    P_inputs: Array
    state_map: Array | None
    report: RiccatiReport

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if len(args) != 1 or not isinstance(args[0], KalmanFilter):
            super().__init__(*args, **kwargs)
            return
        super().__init__(*args, **{"remove_useless_states": False, **kwargs})
        for key in {*KalmanFilter.__annotations__, "_estimates"}.intersection(vars(args[0])):
            setattr(self, key, copy.deepcopy(getattr(args[0], key)))

    @property
    def riccati_order(self) -> int:
        """The order of the Riccati equation that was solved."""
        return self.report.riccati_order

    def __getstate__(self) -> dict[str, Any]:
        # These lambdas do not pickle, and in a copy they would read the original's matrices.
        return {key: value for key, value in vars(self).items() if key not in ("updfcn", "outfcn")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        initialize(self, arrays_of(self), self.dt, name=self.name)
        self.__dict__.update(state)

    def __str__(self) -> str:
        return as_text(*self._explain())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(*self._explain())

    def _repr_markdown_(self) -> None:
        # Notebooks would prefer this to the HTML.
        return None

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        designed = hasattr(self, "report")
        timebase = f"dt = {self.dt}" if self.dt else "continuous time"
        if self.dt and designed:
            timebase = f"{self.estimate} estimate, {timebase}"
        title = f"<KalmanFilter> {self.name}: {counted(self.nstates, 'state')}, {timebase}"
        lines = [
            ("Inputs", format_names(self.input_labels) or "none"),
            ("Outputs", format_names(self.output_labels) or "none"),
        ]
        if not designed:
            return title, [*lines, ("Design", "none; cs.reduced_kalman designs a filter")]
        if self.extra_inputs:
            what = "future samples" if self.dt else "derivatives"
            names = format_names(self.input_labels[-len(self.extra_inputs) :])
            lines.append(("Needs", f"{what}, which you supply as the inputs {names}"))
        if self.nstates < len(self.P):
            order = f"{self.nstates}, where the plant's is {len(self.P)}"
            lines.append(("Order", f"{order}: what is known exactly needs no filter state"))
        return title, lines + self.report._explain()[1]


class Design(NamedTuple):
    """A filter as arrays: its `system`, and what becomes the attributes of a `KalmanFilter`."""

    system: System
    L: Array | None
    P: Array
    L_filtered: Array | None
    P_filtered: Array
    free_directions: Array | None
    estimate: str
    extra_inputs: list[tuple[str, int]]
    estimated_inputs: list[tuple[str, int]]
    P_inputs: Array
    state_map: Array | None
    report: RiccatiReport


def design_filter(plant: Plant, estimate: str, method: str | None, tol: float) -> Design:
    """The filter for the state of ``plant.system``."""
    check_options(estimate, method)
    predicted = estimate == "predicted"
    if predicted and not plant.system.discrete:
        raise ValueError('estimate="predicted" needs a discrete-time plant, but sys is continuous')
    labels = distinct_inputs(plant.output_labels + plant.control_labels)
    terms = Terms("filter", plant.state_labels, plant.output_labels)
    solution, built = solve_filter(plant.noise, plant.Bu, plant.Du, predicted, terms, tol, method)
    return Design(
        system=built.system,
        L=solution.L,
        P=solution.P,
        L_filtered=solution.L_filtered,
        P_filtered=solution.P_filtered,
        free_directions=_free_directions(solution, tol),
        estimate=estimate,
        extra_inputs=[(labels[i], order) for i, order in built.derivatives],
        estimated_inputs=[],
        P_inputs=np.zeros((0, 0)),
        state_map=None if built.derivatives else built.state_map,
        report=solution.report,
    )


def _free_directions(solution: Solution, tol: float) -> Array | None:
    """A basis of the null space of the innovations' covariance."""
    if solution.L is None:
        return None
    if solution.rank == len(solution.scaled.C):
        return np.zeros((solution.rank, 0))
    return kernel_of(solution.scaled_outer.D.T, tol).T / solution.units.outputs[:, None]


def _orthonormal(columns: Array) -> Array:
    """Combinations of the columns, which unlike reflections keep the digits of small rows."""
    for _ in range(2):
        columns = np.linalg.solve(triangular(columns.T), columns.T).T
    return columns @ triangularizing(columns)


def check_options(estimate: str, method: str | None) -> None:
    """Check the options that all steady filters share."""
    check_choice(estimate, "estimate", ("filtered", "predicted"))
    check_choice(method, "method", METHODS)


def make_filter(
    design: Design, dt: Any, signals: list[str], states: list[str], name: str | None, delay: int = 0
) -> KalmanFilter:
    """The filter from the `signals` [y; u] to the `states` as they were `delay` samples ago."""
    extra = [_extra_input_label(*pair, design.system.discrete) for pair in design.extra_inputs]
    outputs = [_late(label, delay) for label in numbered("xhat", len(design.P))]
    outputs += [_late(label, lag, "_hat") for label, lag in design.estimated_inputs]
    inputs = distinct_inputs(signals + extra)
    kf = KalmanFilter.__new__(KalmanFilter)
    initialize(kf, design.system, dt, name=name, inputs=inputs, outputs=outputs)
    kf._name_estimates(states)
    for key in KalmanFilter.__annotations__:
        setattr(kf, key, getattr(design, key))
    if design.L is None or design.free_directions is None:
        kf.free_directions = None
    elif design.free_directions.size:
        kf.free_directions = _orthonormal(design.free_directions)
    return kf


def _extra_input_label(label: str, order: int, discrete: bool) -> str:
    """The name of a future sample or a derivative: ``u_ahead1[0]``, ``y_dot[0]``, ``y_dot2``."""
    return suffixed(label, f"_ahead{order}" if discrete else f"_dot{order if order > 1 else ''}")


def _late(label: str, delay: int, suffix: str = "") -> str:
    """The name of an estimate that comes `delay` samples late: ``f_hat_delay1[0]``."""
    return suffixed(label, suffix + (f"_delay{delay}" if delay else ""))


def distinct_inputs(labels: list[str]) -> list[str]:
    """The names of a filter's inputs, which python-control would merge if two were equal."""
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise ValueError(
            f"the filter would have two inputs named {repeated[0]!r}; give the outputs and the "
            "known inputs of sys different names"
        )
    return labels
