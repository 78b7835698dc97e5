"""The filter and smoother of a discrete descriptor problem, on a record of data.

The problem becomes an ordinary one with arbitrary inputs, whose prior is solved from the equations
that hold for the first state.

Its state may need samples of u beyond the record. Such a sample is its last given value plus an
arbitrary deviation. The deviations pass through a shift register in the state. Each enters as an
arbitrary input, and an added exact sensor reads it as zero for as long as u is known. That sensor
is missing at the end, so the model does not vary with time, and the gains can still settle.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, qr, solve_triangular

from .._errors import participants, warn
from .._linalg.arrays import Array, largest
from .._linalg.cancellation import (
    combine,
    evened,
    kernel_of,
    right_inverse,
    split_rows,
    substitute,
    swept,
)
from .._linalg.rank import RankDecisions
from .._linalg.slicot import reachable_basis
from .._models.checks import check_choice, tolerance
from .._models.descriptor import dss
from .._models.descriptor_plant import plant_problem
from .._models.descriptor_problem import EstimationProblem, initial_of, on_state, refuse_options
from .._models.labelled import by_name
from .._models.plant import split_inputs
from .._models.systems import numbered
from .._models.unknown_inputs import ReducedProblem
from .._records.records import is_constant, read_record
from .._recursion.forward import Run
from .._recursion.model import Model, Prior, Problem
from .._systems.equations import Equations, Initial, lengthened, peaks, widened
from .._systems.reduction import Realization, needed_samples, without_lookahead
from .._systems.system import System
from .arguments import Arguments
from .prior import discarded_start, natural_prior, not_stationary, read_covariance, read_mean
from .sequences import Rows
from .signals import Source

# An initial state meets a constraint to this accuracy: it may have been kept in single precision.
CONSISTENT_START = 1e-6


class DescriptorSetup:
    """The `Setup` of a discrete descriptor system, a plant with unknown inputs, or a problem."""

    def __init__(self, function: str, given: Arguments) -> None:
        self.tol, self.noise_labels = tolerance(given.tol), list[str]()
        self._function, self._given, sys = function, given, given.sys
        if isinstance(sys, EstimationProblem):
            taken = "sys", "outputs", "inputs", "timepts", "tol"
            refuse_options(**{k: v for k, v in given._asdict().items() if k not in taken})
        self._noise = given.QN, given.RN, given.NN
        self._first = problem, states = self._equations(*self._noise)
        record = given.outputs, given.inputs, problem.output_labels, problem.input_labels
        y, u = read_record(*record, dt=problem.dt, timepts=given.timepts, lookahead=True)
        assert y.timeline is not None
        self.timeline, self.output_labels = y.timeline, y.labels
        self.rows, self.states, self.models = Rows.of(y.values, y.timeline), problem.E.shape[1], 1
        # The last is the number of samples for which u is known. It may run on beyond y.
        self._data = y.values, u.values, np.inf if is_constant(given.inputs) else u.values.shape[1]
        if not isinstance(sys, EstimationProblem):
            roles = given.control_indices, given.disturbance_indices
            noises = [sys.input_labels[i] for i in split_inputs(sys.input_labels, *roles)[1]]
            self.noise_labels = [n for n in noises if n not in problem.state_labels[states:]]

    def changed(self, **changes: Any) -> "DescriptorSetup":
        """See `Setup`."""
        other = copy(self)
        other._given = self._given._replace(**changes)
        if "sys" in changes:
            other._noise = (object(),) * 3  # no noise is that of `_first` any more
        return other

    def _equations(self, QN: Any, RN: Any, NN: Any) -> tuple[EstimationProblem, int]:
        given = self._given
        if isinstance(given.sys, EstimationProblem):
            return given.sys, given.sys.E.shape[1]
        roles = given.control_indices, given.disturbance_indices, given.unknown_indices
        return plant_problem(given.sys, self._function, self.tol, QN, RN, NN, *roles)

    def _outputs(self, problem: EstimationProblem, readout: Array, order: int) -> Array | None:
        """The stack for `Source`, from the plant's output equations, which are the last."""
        sys, m = self._given.sys, len(self.output_labels)
        if isinstance(sys, EstimationProblem):
            return None
        noises = [sys.input_labels.index(name) for name in self.noise_labels]
        if dss(sys).D[:, noises].any():
            return None
        outputs = -problem.F[len(problem.F) - m :] @ readout
        outputs[:, order : order + len(problem.input_labels)] -= problem.L[0, len(problem.F) - m :]
        return outputs[None]

    def problem(self, QN: Any, RN: Any, NN: Any = None) -> tuple[Problem, "DescriptorFuture"]:
        """See `Setup`."""
        is_first = all(a is b for a, b in zip((QN, RN, NN), self._noise, strict=True))
        problem, n = self._first if is_first else self._equations(QN, RN, NN)
        reduction = ReducedProblem(problem, self.tol, steady=False)
        labels = problem.state_labels[:n]
        mean = read_mean(self._given.initial_state, labels)
        try:
            if self._function == "kalman_filter":
                remedy = "Add a sensor, or use kalman_smoother."
                reduction.require_estimable(np.arange(n), 0, "filtered", remedy)
            else:
                reduction.require_visible(np.arange(n))
            if isinstance(self._given.sys, EstimationProblem):
                start = on_state(initial_of(problem), reduction.found, reduction.scales, self.tol)
            else:
                start = _plant_start(mean, self._given.P0, reduction)
            recursion = _recursion(reduction, start, *self._data)
        finally:
            reduction.warn_if_doubtful()
        readout = recursion.model.readout
        assert readout is not None
        source = Source(outputs=self._outputs(problem, readout, recursion.model.states))
        future = DescriptorFuture(list(problem.input_labels), reduction, start, source)
        diffuse = readout[:n, : recursion.model.states] @ recursion.prior.diffuse
        doubts = discarded_start(mean, self._given.P0, diffuse, labels)
        return replace(recursion, doubts=doubts, sample_name=self.timeline.name), future


@dataclass(frozen=True)
class DescriptorFuture:
    """The record is filtered again, because its last states may depend on the inputs to come."""

    input_labels: list[str]
    reduction: ReducedProblem
    start: Initial
    source: Source

    def problem(self, run: Run, steps: Array, inputs: Array) -> Problem:
        """See `Future`."""
        past = run.problem
        y = past.outputs[: len(past.outputs) - past.auxiliary]
        y = np.pad(y, ((0, 0), (0, len(steps))), constant_values=np.nan)
        u = np.hstack([past.inputs[: len(inputs)], inputs])
        return _recursion(self.reduction, self.start, y, u, u.shape[1])


def _recursion(
    reduction: ReducedProblem, start: Initial, y: Array, u: Array, known: float
) -> Problem:
    """The ordinary filtering problem, with its signals in the user's units."""
    problem, found, scales = reduction.problem, reduction.found, reduction.scales
    m, length, tol = found.inputs, y.shape[1], reduction.decisions.tol
    samples = max(found.Bu.shape[1], start.N.shape[1]) // m if m else 1
    found, start = _with_samples(found, samples), start._replace(N=widened(start.N, samples * m))
    U, per_input = _stacked_samples(u, length, samples), 1 / scales.of_inputs(found.Bu)
    states, sensors, labels = scales.states[:, None], scales.outputs, problem.output_labels
    visible = states * found.Cx
    if m and known < max(length + _reach_of(found, tol), len(problem.N)):
        found, start = _with_register(found), _register_start(start, m, int(known))
        readings = np.where(np.arange(length) + samples < known, 0.0, np.nan)
        y, labels = np.vstack([y, np.tile(readings, (m, 1))]), labels + problem.input_labels
        sensors = np.r_[sensors, scales.inputs]
        visible = block_diag(visible, np.diag(1 / per_input[m:]))

    (A, B, C, D, _), sensors = found.noise, sensors[:, None]
    arbitrary = np.vstack([found.Bd, sensors * found.Dd])
    effect = np.vstack([visible @ found.Bd, (sensors * found.Dd)[: len(scales.outputs)]])
    G, H = np.split(_unit_volume(arbitrary, effect), [len(A)])
    model = Model(
        *(A, B, sensors * C, sensors * D),
        Bu=found.Bu * per_input,
        Du=sensors * found.Du * per_input,
        G=G,
        H=H,
        readout=states * np.hstack([found.Cx, found.Ux * per_input]),
    )
    mean, factor, diffuse = _first_state(start, U[:, 0] * per_input, reduction.decisions)
    prior = Prior(mean, factor, _unit_volume(diffuse, visible @ diffuse))
    added = len(labels) - len(problem.output_labels)
    return Problem(model, prior, y, U, problem.state_labels, labels, tol, auxiliary=added)


def _first_state(start: Initial, U: Array, decisions: RankDecisions) -> tuple[Array, Array, Array]:
    """Solve the equations for the first state, and warn if nothing meets them all."""
    mu, K, M, N = start
    right = mu + N @ U
    if _contradicts(right, np.abs(mu) + np.abs(N) @ np.abs(U), K, M, decisions.tol):
        warn(
            "The initial condition contradicts itself or the algebraic equations: no state meets "
            "them all, so the estimates start from a compromise. Give a prior only for states "
            "that are free to choose; inf on the diagonal of P0 leaves a state out."
        )
    return solve_start(right, K, M, decisions)


def _plant_start(mean: Array, P0: Any, reduction: ReducedProblem) -> Initial:
    """The scaled equations that a `mean` of the plant's own states and `P0` stand for."""
    found, scales, tol = reduction.found, reduction.scales, reduction.decisions.tol
    n, labels = len(mean), reduction.problem.state_labels
    P0 = by_name(P0, "P0", labels[:n])
    if P0 is None or isinstance(P0, str):
        check_choice(P0, "P0", (None, "stationary", "diffuse"))
        if P0 != "diffuse":
            x = np.pad(mean, (0, len(labels) - n)) / scales.states
            state = _consistent(x, reduction.scaled, found, tol)
            return _long_running(state, found, labels, P0 == "stationary", tol)
        P0 = np.inf
    factor, arbitrary = read_covariance(P0, n, tol)
    known = np.flatnonzero(~arbitrary.any(axis=1))
    K, N = np.eye(len(labels))[known], np.zeros((len(known), found.inputs))
    return on_state(Initial(mean[known], K, factor[known], N), found, scales, tol)


def _long_running(
    state: Array, found: Realization, labels: list[str], must_be_stable: bool, tol: float
) -> Initial:
    """Stationary around `state`, but arbitrary in unstable modes and where d reaches."""
    A, B, order = found.noise.A, found.noise.B, found.noise.order
    rest = np.eye(order)
    if found.Bd.any():
        basis, reached = reachable_basis(A, found.Bd, tol * max(1.0, largest(A)))
        rest = kernel_of(swept(basis[:, :reached].T, tol), tol)
    dynamics = substitute(combine(rest, A, tol), rest.T, tol)
    names = numbered("s", len(rest))
    factor, lasting = natural_prior(dynamics, combine(rest, B, tol), names, False)
    if must_be_stable and lasting.size:
        pole = max(np.linalg.eigvals(dynamics), key=abs)
        raise not_stationary(pole, participants(found.Cx @ rest.T @ lasting, labels))
    stable = kernel_of(swept(lasting.T, tol), tol)
    K = combine(stable, rest, tol)
    # The part of the state that follows u at once is not at rest before the record.
    N = without_lookahead(A, found.Bu, K, np.zeros((len(K), found.Bu.shape[1])), found.inputs)[1]
    return Initial(K @ state, K, combine(stable, factor, tol), N)


def _consistent(x: Array, scaled: Equations, found: Realization, tol: float) -> Array:
    """The state, without noise or input, that has the dynamic part of x.

    The two differ within the deflating subspace of the infinite eigenvalues, which is the limit
    of W = {x : E x is in F W}, from W = 0.
    """
    if not x.any():
        return np.zeros(found.noise.order)
    plant, decisions = ~scaled.G.any(axis=1), RankDecisions(tol)
    E, F = scaled.E[plant], scaled.F[plant]
    algebraic = np.zeros((0, len(x)))
    while True:
        unreached = split_rows(substitute(F, algebraic.T, tol), decisions)[1]
        dynamic, larger = split_rows(combine(unreached, E, tol).T, decisions)
        if len(larger) <= len(algebraic):
            break
        algebraic = larger
    rows = np.vstack([dynamic @ found.Cx, found.Ce])
    return np.linalg.lstsq(rows, np.pad(dynamic @ x, (0, len(found.Ce))), rcond=tol)[0]


def solve_start(
    right: Array, K: Array, M: Array, decisions: RankDecisions
) -> tuple[Array, Array, Array]:
    """Mean, error factor and arbitrary directions of s in ``right = K s + M z``.

    These are (5.3) and (5.6) of the paper, with factors in place of covariances.
    """
    tol = decisions.tol
    binding, surplus = split_rows(K, decisions)
    # Combinations that do not hold s reveal some of the noise.
    noisy = combine(split_rows(combine(surplus, evened(M), tol), decisions)[0], surplus, tol)
    Q, R, order = _graded_qr(combine(noisy, M, tol).T)
    seen = len(noisy)
    if seen:
        right = right - M @ Q[:, :seen] @ solve_triangular(R[:seen], noisy[order] @ right, trans=1)
    K = combine(binding, K, tol)
    arbitrary = kernel_of(K, tol)
    inverse = combine(right_inverse(K, arbitrary, tol), binding, tol)
    return inverse @ right, combine(inverse, substitute(M, Q[:, seen:], tol), tol), arbitrary.T


def _contradicts(right: Array, terms: Array, K: Array, M: Array, tol: float) -> bool:
    """Whether no s and z explain `right`, which is a sum of terms of this size."""
    checks = split_rows(np.hstack([K, evened(M)]), RankDecisions(tol))[1]
    return bool((np.abs(checks @ right) > CONSISTENT_START * np.abs(checks) @ terms).any())


def _unit_volume(directions: Array, effect: Array) -> Array:
    """A basis of the same `directions` whose `effect`, in the user's units, is orthonormal.

    That fixes the constant in a diffuse likelihood as it is fixed for an ordinary plant.
    """
    if not directions.size:
        return directions
    _, R, order = _graded_qr(effect)
    return solve_triangular(R[: len(order)], directions[:, order].T, trans=1).T


def _graded_qr(matrix: Array) -> tuple[Array, Array, Array]:
    """Q, R and the order of the columns, accurate also where rows differ by many decades."""
    if not matrix.size:
        return np.eye(len(matrix)), matrix, np.arange(matrix.shape[1])
    rows = np.argsort(-peaks(matrix), kind="stable")
    Q, R, order = qr(matrix[rows], pivoting=True)
    return Q[np.argsort(rows)], R, order


def _reach_of(found: Realization, tol: float) -> int:
    """How many samples of u ahead the state or the outputs depend on."""
    A, _, C, _, _ = found.noise
    outputs, direct = np.vstack([C, found.Cx]), np.vstack([found.Du, found.Ux])
    needed = needed_samples(A, found.Bu, outputs, direct, found.inputs, tol)
    return int(np.flatnonzero(needed.any(axis=1)).max(initial=0))


def _with_samples(found: Realization, samples: int) -> Realization:
    """The same realization, with coefficients for so many samples of u."""
    names = ("Bu", "Du", "Ux", "Ue")
    wide = {name: widened(getattr(found, name), samples * found.inputs) for name in names}
    return replace(found, **wide)  # type: ignore[arg-type]


def _with_register(found: Realization) -> Realization:
    """The realization with the deviations of u[k+1], u[k+2], ... as its last states.

    Its last arbitrary inputs are the newest deviations, and its last sensors read them.
    """
    (A, B, C, D, _), m = found.noise, found.inputs
    size = found.Bu.shape[1] - m
    A = np.block([[A, found.Bu[:, m:]], [np.zeros((size, len(A))), np.eye(size, k=m)]])
    C = lengthened(np.hstack([C, found.Du[:, m:]]), m)
    return replace(
        found,
        noise=System(A, lengthened(B, size), C, lengthened(D, m), True),
        Bu=lengthened(found.Bu, size),
        Du=lengthened(found.Du, m),
        Bd=block_diag(found.Bd, np.eye(size, m, m - size)),
        Dd=block_diag(found.Dd, np.eye(m)),
        Cx=np.hstack([found.Cx, found.Ux[:, m:]]),
        Ce=np.hstack([found.Ce, found.Ue[:, m:]]),
    )


def _register_start(start: Initial, inputs: int, known: int) -> Initial:
    """The equations for the first state and the register, where u has `known` samples."""
    mu, K, M, N = start
    K = np.hstack([K, -N[:, inputs:]])
    given = np.eye(K.shape[1])[start.K.shape[1] :][: (known - 1) * inputs]
    nothing = given[:, :0]
    return Initial(mu, K, M, N).joined(Initial(np.zeros(len(given)), given, nothing, nothing))


def _stacked_samples(u: Array, length: int, samples: int) -> Array:
    """[u[k]; u[k+1]; ...] for k < `length`, with the last value of u held."""
    positions = np.minimum(np.arange(samples)[:, None] + np.arange(length), u.shape[1] - 1)
    return np.concatenate([u[:, row] for row in positions])
