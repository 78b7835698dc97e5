"""A state for a process, from what its past tells about its future, and the model in that state."""

from typing import NamedTuple

import numpy as np
import scipy.optimize

from .._factorization.allpass import rotated
from .._factorization.spectra.boundary import Spectrum
from .._factorization.spectra.spectral import from_causal_part
from .._linalg.arrays import EPS, Array, largest
from .._linalg.slicot import lyapunov
from .._linalg.square_root import row_norms, triangularizing
from .._linalg.tolerances import DEFAULT_TOL
from .._models.systems import numbered
from .._riccati.solve import Terms, solve_quietly
from .._systems.minimal import minimal
from .._systems.system import System
from .innovations import with_controls
from .moments import (
    RECORD_ROUNDING,
    SMOOTH_GROWTH,
    Moments,
    Window,
    deviations,
    stacked,
    thin_svd,
    unexplained,
    whitened,
)

# The bound on what rounding adds to a canonical correlation is pessimistic, and is cut off here.
ROUNDED_CORRELATION = 1e-2
# A weaker noise of a fitted model is dropped, so that the Riccati solver meets no close decision.
FITTED_NOISE_FLOOR = 1e-9
# What the ends of a short record leave, in estimated lags, of an exact relation between signals.
BLURRED_RELATION = 0.03


class Variates(NamedTuple):
    """Canonical correlations of past and future, and the variates of the past.

    `now` holds the variates, and `later` the same one sample on.
    `rounding` is the correlation that rounding of the covariances alone could cause.
    """

    correlations: Array
    now: Array
    later: Array
    past: int
    dimensions: tuple[int, int]
    rounding: float


class Fit(NamedTuple):
    """A model from [u, e] to y, its predictor's gain, how it was found, and what was changed."""

    model: System
    gain: Array
    method: str
    repairs: list[str]


def canonical_variates(
    window: Window, floor: float, future: int | None = None, in_loop: bool = False
) -> Variates:
    """Correlate the first half of the window with the outputs of the next `future` samples.

    What the inputs of those samples explain is taken off first. Under feedback that would take
    noise with it, so only the response to them is subtracted then.
    """
    past = len(window.rows) // 2
    window = window._replace(rows=window.rows[: future and past + future])
    history, outputs = stacked(window.rows[:past]), stacked(window.y[past:])
    if in_loop:
        fresh, outputs = history, outputs - stacked(_forced_response(window, past, floor))
    else:
        inputs = whitened(stacked(window.u[past:]), floor)[0]
        fresh, outputs = unexplained(history, inputs), unexplained(outputs, inputs)
    earlier, weights = whitened(fresh, floor)
    coming, future_weights = whitened(outputs, floor)
    _, correlations, mixing = thin_svd(coming @ earlier.T)
    gains = np.linalg.norm(weights) * np.linalg.norm(future_weights)
    return Variates(
        np.minimum(correlations, 1.0),
        mixing @ weights @ history,
        mixing @ weights @ stacked(window.rows[1 : past + 1]),
        past,
        (len(earlier), len(coming)),
        min(float(8 * EPS * len(window.rows) * gains), ROUNDED_CORRELATION),
    )


def _forced_response(window: Window, past: int, floor: float) -> Array:
    """The part of y from the time `past` on that is due to the inputs from then on.

    Each sample's regression on all before it is run from rest on those inputs.
    """
    forced = window._replace(rows=np.zeros_like(window.rows))
    forced.u[past:] = window.u[past:]
    for time in range(past, len(window.rows)):
        basis, weights = whitened(window.before(time, time), floor)
        forced.y[time] = window.y[time] @ basis.T @ weights @ forced.before(time, time)
    return forced.y[past:]


def regression_model(window: Window, variates: Variates, order: int) -> System:
    """Regress the output and the next state on state and input; what is left over is the noise.

    The noise comes as a factor, so the spectrum is nonnegative whatever the window holds.
    """
    state, later = variates.now[:order], variates.later[:order]
    u, y = window.u[variates.past], window.y[variates.past]
    regressors = np.vstack([state, u])
    seen = order + len(u) * window.direct
    CD = np.zeros((len(y), len(regressors)))
    CD[:, :seen] = np.linalg.lstsq(regressors[:seen].T, y.T)[0].T
    errors = y - CD @ regressors
    # Under feedback u holds the innovation, whose effect on the state must not go to Bu.
    innovations = whitened(errors, RECORD_ROUNDING)[0]
    AB = np.linalg.lstsq(np.vstack([regressors, innovations]).T, later.T)[0].T[:, : len(regressors)]
    noise = System(AB[:, :order], later - AB @ regressors, CD[:, :order], errors, True)
    return with_controls(noise, AB[:, order:], CD[:, order:])


def innovations_form(model: System, known: int, rank: int, floor: float) -> tuple[System, Array]:
    """The minimum-phase model with the `rank` strongest output noises, and its predictor's gain."""
    noise = np.vstack([model.B, model.D])[:, known:]
    if rank < len(model.C):
        noise = noise @ thin_svd(model.D[:, known:])[2][:rank].T
    left, strengths, _ = thin_svd(noise)
    kept = strengths > FITTED_NOISE_FLOOR * largest(strengths)
    B, D = np.split((left * strengths)[:, kept], [model.order])
    model = minimal(with_controls(model.replace(B=B, D=D), model.B[:, :known], model.D[:, :known]))
    if not rank:
        return model, np.zeros(model.C.T.shape)
    # A fitted model is far less accurate than the solver's doubts; it is checked against the data.
    terms = Terms("filter", numbered("x", model.order))
    noisy = model.replace(B=model.B[:, known:], D=model.D[:, known:])
    solution = solve_quietly(noisy, terms, DEFAULT_TOL, None)
    outer = rotated(solution.outer, triangularizing(solution.outer.D))
    if rank < len(model.C):
        # The gain is for running on data, which obey exact relations only to their `floor`.
        blur = floor * np.eye(len(model.C))
        noisy = with_controls(outer, np.zeros((model.order, len(blur))), blur)
        solution = solve_quietly(noisy, terms, DEFAULT_TOL, None)
    assert solution.L is not None  # only a continuous filter can lack a gain
    return with_controls(outer, model.B[:, :known], model.D[:, :known]), solution.L


def prediction_error_model(fit: Fit, window: Window, floor: float) -> System:
    """The model near `fit` whose predictor, run along the window, errs least at its end.

    The predictor is x' = F x + G [u; y], yhat = C x + Du u. Its errors are weighted by those of
    the best predictor of any order, so that their squares stand for the likelihood.
    """
    (A, B, C, D, _), K, known = fit.model, fit.gain, window.inputs
    order, direct = len(A), known * window.direct
    update = np.hstack([A - K @ C, B[:, :known] - K @ D[:, :known], K])
    readout = np.hstack([C, D[:, :direct]])
    directions, sizes, _ = thin_svd(window.prediction_errors(len(window.rows) - 1, floor)[0])
    weights = (directions / np.maximum(sizes, floor)).T

    def run(x: Array) -> tuple[Array, Array, list[Array], Array]:
        FG, CD = x[: update.size].reshape(update.shape), x[update.size :].reshape(readout.shape)
        steps = [np.vstack([np.zeros((order, window.rows.shape[2])), window.rows[0]])]
        for sample in window.rows[1:]:
            steps.append(np.vstack([FG @ steps[-1], sample]))
        return FG, CD, steps, window.y[-1] - CD @ steps[-1][: order + direct]

    def slopes(x: Array) -> Array:
        FG, CD, steps, errors = run(x)
        effects = [weights @ CD[:, :order]]
        for _ in steps[2:]:
            effects.append(effects[-1] @ FG[:, :order])
        by_update = np.einsum("kpi,kjc->pcij", effects, steps[-2::-1], optimize=True)
        by_readout = np.einsum("pi,jc->pcij", weights, steps[-1][: order + direct])
        return -np.hstack([part.reshape(errors.size, -1) for part in (by_update, by_readout)])

    start = np.r_[update.ravel(), readout.ravel()]
    with np.errstate(over="ignore", invalid="ignore"):  # a trial step may be unstable
        found = scipy.optimize.least_squares(
            lambda x: (weights @ run(x)[3]).ravel(), start, slopes, x_scale="jac", max_nfev=100
        )
    FG, CD, steps, errors = run(found.x)
    # The errors do not depend on the state's basis, so the search may have let it degenerate.
    axes, spreads, _ = thin_svd(steps[-1][:order])
    spreads = np.maximum(spreads, RECORD_ROUNDING * spreads[0])
    F, G, K = np.hsplit((axes / spreads).T @ FG, [order, order + known])
    F, C = F @ (axes * spreads), CD[:, :order] @ (axes * spreads)
    Du = np.pad(CD[:, order:], [(0, 0), (0, known - direct)])
    return with_controls(System(F + K @ C, K @ errors, C, errors, True), G + K @ Du, Du)


def ho_kalman_model(window: Window, variates: Variates, order: int) -> System | str:
    """The spectral factor of Ho and Kalman's realization, or what is wrong with that realization.

    It is exact for exact lags, but for others it need not be stable or positive real.
    """
    state, past, y = variates.now[:order], variates.past, window.y
    observability = y[past:] @ state.T
    A = np.linalg.lstsq(stacked(observability[:-1]), stacked(observability[1:]))[0]
    if largest(np.linalg.eigvals(A)) >= 1:
        return "unstable"
    causal = System(A, state @ y[past - 1].T, observability[0], y[past] @ y[past].T / 2, True)
    # A doubtful factor does no harm: it is kept only if it reproduces the covariances better.
    try:
        factor = from_causal_part(Spectrum(causal, True), DEFAULT_TOL).system
    except (np.linalg.LinAlgError, ValueError):
        return "not positive real"
    return rotated(factor, triangularizing(factor.D))


def covariance_misfit(model: System, lags: Array) -> float:
    """The largest difference between the covariances of a model without inputs and `lags`."""
    A, B, C, D, _ = model
    X = lyapunov(A, B @ B.T, True)
    errors, ahead = [C @ X @ C.T + D @ D.T - lags[0]], A @ X @ C.T + B @ D.T
    for lag in lags[1:]:
        errors.append(C @ ahead - lag)
        ahead = A @ ahead
    return largest(*errors)


def prediction_misfits(
    fit: Fit, window: Window, variates: Variates, floor: float
) -> tuple[float, float]:
    """Run the model's predictor along the future, and measure its last residual.

    Returns the largest factor between the variance that the model claims and what it, or the best
    predictor, achieves; and the residual's largest correlation with an earlier signal.
    """
    (A, B, C, D, _), known = fit.model, window.inputs
    state = np.zeros((len(A), window.rows.shape[2]))
    for u, y in zip(window.u[variates.past :], window.y[variates.past :], strict=True):
        errors = y - C @ state - D[:, :known] @ u
        state = A @ state + B[:, :known] @ u + fit.gain @ errors
    # The predictor started from rest. What remains of that error lies along the state.
    errors = unexplained(errors, whitened(variates.now[: len(A)], 0.0)[0])
    if D.shape[1] > known:
        inverse = np.linalg.pinv(D[:, known:], rtol=0)
        best = inverse @ window.prediction_errors(len(window.rows) - 1, floor)[0]
        residuals, least = inverse @ errors, max(deviations(best)[-1], EPS)
    else:  # a model without noise claims errors at the level of the data's rounding
        residuals, least = errors / (SMOOTH_GROWTH * floor), 1.0
    sizes = np.maximum(row_norms(residuals), 1.0)
    correlations = residuals @ stacked(window.rows[:-1]).T / sizes[:, None]
    return float(max(deviations(residuals)[0], 1 / least) ** 2), largest(correlations)


def has_feedback(window: Window, samples: int, floor: float) -> bool:
    """Whether later inputs help to predict an output, by Schwarz's criterion (Sims, 1972)."""
    past = len(window.rows) // 2
    known = window.before(past, past)
    bases = [whitened(rows, floor)[0] for rows in (known, np.vstack([known, *window.u[past:]]))]
    before, after = (np.maximum(deviations(unexplained(window.y[past], b)), floor) for b in bases)
    gain = 2 * max(samples - len(bases[1]), 0) * np.log(before / after).sum()
    unknowns = np.count_nonzero(before > floor) * (len(bases[1]) - len(bases[0]))
    return bool(gain > (unknowns + 2) * np.log(samples))


def follows_outputs(window: Window, floor: float) -> bool:
    """Whether the outputs predict an input exactly, where the earlier inputs alone do not."""
    own, joint = stacked(window.u[:-1]), np.vstack([*window.rows[:-1], window.y[-1]])
    alone, helped = (unexplained(window.u[-1], whitened(rows, floor)[0]) for rows in (own, joint))
    return len(whitened(helped, floor)[0]) < len(whitened(alone, floor)[0])


def apparent_samples(moments: Moments, tol: float) -> int | None:
    """The length of record that would explain the weakest correlations as sampling error.

    None if the lags are exact, or if there are too few to tell.
    """
    if _of_finite_order(moments.lags[: len(moments.window.rows)]):
        return None
    # The ends of a record blur exact relations into faint signals, which are far from random.
    for floor in (moments.floor, BLURRED_RELATION):
        variates = canonical_variates(moments.window, floor)
        values = variates.correlations
        if len(values) < 4 or values[-2] <= max(tol, variates.rounding):
            continue
        # The weaker half of the singular values of square noise average 0.4 sqrt(size / samples).
        samples = int(0.16 * len(values) / values[len(values) // 2 :].mean() ** 2)
        if samples >= 10 * len(values):
            return samples
    return None


def _of_finite_order(lags: Array) -> bool:
    """Whether the rank of the Hankel matrix has stopped growing, which sampling error prevents."""
    size, signals = len(lags) // 2, lags.shape[1]
    blocks = lags[np.add.outer(range(size), range(size)) + 1]
    hankel = blocks.transpose(0, 2, 1, 3).reshape(size * signals, -1)
    before = np.linalg.svd(hankel[:-signals, :-signals], compute_uv=False)
    after = np.linalg.svd(hankel, compute_uv=False)
    return bool(
        np.count_nonzero(after > 10 * DEFAULT_TOL) <= np.count_nonzero(before > DEFAULT_TOL / 10)
    )
