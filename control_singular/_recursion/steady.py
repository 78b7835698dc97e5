"""Constant gains: deciding that the recursion has converged, and the linear one that is left."""

import numpy as np
from scipy.linalg import block_diag, qr

from .._linalg.arrays import EPS, Array, largest
from .._linalg.square_root import row_norms
from .._linalg.tolerances import ROUNDING
from .._systems.response import simulate
from .._systems.system import System
from .model import SampleModel, StateSizes
from .regular import Results, Stretch
from .singular import FilterStep, Link, Uncertainty, Update

# Gains count as constant when all change still to come is below this share of each state's error.
REMAINING_DRIFT = 1e-12
# The free gain need not be optimal, only stable, so its rounding need only settle to this.
FREE_GAIN_DRIFT = 1e-3
# An error that decays to zero has converged once it is lost beside this share of the noise.
VANISHED_ERROR = 1e-2
# A constant gain is applied to the innovation, and not folded into A, if the terms of its product
# are this much larger than the state.
LARGE_GAIN = 1e3

CHUNK = 4096  # samples that are run at once

_STRIDE = 16


def looks_converged(constant: float, previous: float) -> bool:
    """The cheap test: whether two samples in a row add the same constant to the likelihood."""
    return abs(constant - previous) <= 10 * REMAINING_DRIFT


def has_converged(
    stage: SampleModel, before: Uncertainty, step: FilterStep, sizes: StateSizes, remaining: int
) -> bool:
    """Whether `step`, from `before`, may stand for the `remaining` ones.

    A small change is not enough: the variance of an undriven bias falls ever more slowly, and
    never settles. So the change is multiplied by the time that the filter takes to forget.
    """
    after = step.update.after
    shapes = [(each.factor.shape, each.diffuse.shape) for each in (before, after)]
    if before.postponed or after.postponed or shapes[0] != shapes[1]:
        return False
    spread = _spread(before, sizes)
    if largest((row_norms(after.factor) - row_norms(before.factor)) / spread) > REMAINING_DRIFT:
        return False
    if len(step.innovation.null):
        old, new = row_norms(before.rounding), row_norms(after.rounding)
        if largest(new / old - 1) > FREE_GAIN_DRIFT:
            return False
    turn, turn_diffuse = _alignment(before, after, sizes)
    change = largest(
        (after.factor @ turn - before.factor) / spread[:, None],
        (after.diffuse @ turn_diffuse - before.diffuse) / sizes.units[:, None],
    )
    radius = largest(np.linalg.eigvals(stage.A - step.update.predictor @ stage.C))
    if radius > 1 + 1 / remaining:
        return False
    memory = min(remaining, 1 / max(1 - radius, EPS))
    return change * memory <= REMAINING_DRIFT or change <= 4 * EPS


def keeps_metric(before: Uncertainty, after: Uncertainty, sizes: StateSizes) -> bool:
    """Whether a step leaves the diffuse variables as they were, for later readings to resolve."""
    old, new = before.metric.matrix, _alignment(before, after, sizes)[1].T @ after.metric.matrix
    volume = after.metric.log_volume - before.metric.log_volume
    change = largest(new @ new.T - old @ old.T)
    return abs(volume) <= ROUNDING and change <= ROUNDING * largest(old) ** 2


def repeated_link(before: Uncertainty, update: Update, sizes: StateSizes) -> Link:
    """The link of a converged step, with the next sample in the coordinates of this one."""
    after, link = update.after, update.link
    assert link is not None
    return link._replace(transition=link.transition @ block_diag(*_alignment(before, after, sizes)))


def _spread(uncertainty: Uncertainty, sizes: StateSizes) -> Array:
    return row_norms(uncertainty.factor) + VANISHED_ERROR * sizes.floor


def _alignment(before: Uncertainty, after: Uncertainty, sizes: StateSizes) -> tuple[Array, Array]:
    """Orthogonal matrices that turn the factor and the diffuse basis back to what they were.

    Equal covariances have equal triangular factors, up to signs, if their rows are taken in
    the same order. Pivoting keeps that true for small and zero variances.
    """
    turn = np.eye(before.factor.shape[1])
    if before.factor.size:
        spread = _spread(before, sizes)
        old, R_old, order = qr(before.factor.T / spread, pivoting=True)
        new, R_new = qr((after.factor.T / spread)[:, order])
        signs = np.where(np.einsum("ij,ij->i", R_old, R_new) < 0, -1.0, 1.0)
        turn = (new * signs) @ old.T
    return turn, (after.diffuse.T / sizes.units**2) @ before.diffuse


def repeat(
    dynamics: Array,
    control: Array,
    used: Array,
    gains: Array,
    x: Array,
    data: Stretch,
    out: Results,
) -> None:
    """Filter from the state x, and change it. `gains` are the predictor's, then the filter's.

    Of `out`, the estimates and the innovations are filled in.
    """
    (_, _, _, readings, u), predicted = data, out.predicted
    m, n = readings.shape[1], len(x)
    A, C, K = dynamics[m:], dynamics[used], gains[:n]
    y = readings[:, used] - u @ control[used].T
    drive = np.hstack([K, control[m:]])
    predicted[:], final = states_of(A - K @ C, drive, np.hstack([y, u]), x)
    sizes = np.abs(predicted[::_STRIDE]).max(axis=0) + np.abs(final)
    if (np.abs(K) @ np.abs(C) @ sizes > LARGE_GAIN * sizes).any():
        # The rounding of A - K C has no structure, and a large gain would amplify it again.
        final = x
        for k, forced in enumerate(u @ control[m:].T):
            predicted[k], final = final, A.dot(final) + forced + K.dot(y[k] - C.dot(final))
    x[:], forecasts = final, predicted @ dynamics[:m].T + u @ control[:m].T
    out.innovations[:] = data.y - forecasts
    out.filtered[:] = predicted + (readings - forecasts)[:, used] @ gains[n:].T


def states_of(A: Array, B: Array, inputs: Array, state: Array) -> tuple[Array, Array]:
    """States of x' = A x + B u and the one after them; `inputs` and states as (time, signals)."""
    if len(inputs) % _STRIDE == 0 and len(inputs) > _STRIDE * max(len(A), _STRIDE):
        result = _in_strides(A, B, inputs, state)
        if result is not None:
            return result
    return _one_by_one(A, B, inputs, state)


def _one_by_one(A: Array, B: Array, inputs: Array, state: Array) -> tuple[Array, Array]:
    states, final = simulate(System(A, B, np.eye(len(A)), np.zeros(B.shape), True), inputs.T, state)
    return states.T, final


def _in_strides(A: Array, B: Array, inputs: Array, state: Array) -> tuple[Array, Array] | None:
    """Jump from stride to stride, then fill in all strides side by side, by matrix products.

    Powers of A lose digits where it is far from normal. Then the strides do not join up as
    well as single steps would, and the answer is None.
    """
    (n, m), count = B.shape, len(inputs) // _STRIDE
    power, effects = np.eye(n), []
    for _ in range(_STRIDE):
        effects.append(power @ B)
        power = A @ power
    forced = inputs.reshape(count, _STRIDE * m) @ np.hstack(effects[::-1]).T
    starts, final = _one_by_one(power, np.eye(n), forced, state)

    states, x = np.empty((count, _STRIDE, n)), starts
    for offset in range(_STRIDE):
        states[:, offset] = x
        x = x @ A.T + inputs[offset::_STRIDE] @ B.T
    terms = np.abs(A) @ np.abs(x).max(axis=0) + np.abs(B) @ np.abs(inputs[::_STRIDE]).max(axis=0)
    jumps = np.abs(x - np.vstack([starts[1:], final])).max(axis=0)
    joined = (jumps <= 4 * _STRIDE * EPS * terms).all()
    return (states.reshape(len(inputs), n), final) if joined else None
