"""The smoother, and the factors of all errors: a run's blocks worked out again, last first.

The error of a predicted state is a basis times coordinates z. The smoother estimates z from that
of the next sample, by undoing the filter's orthogonal transformation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array, largest
from .._linalg.square_root import propagate, reflected, row_norms, svd, triangular
from . import loops
from .diffuse import DIFFUSE_REACH
from .forward import Block, Progress, Run
from .model import Prior
from .regular import Reflections, Results, State, Stretch
from .singular import Link, Uncertainty, Update, initial_uncertainty
from .singular_loop import UNCHECKED, Carried, Steps
from .start import Start, solve_start
from .steady import CHUNK, repeated_link, states_of

# A smoothed covariance that changes by less than this in a step repeats from there on.
SMOOTHED_DRIFT = 1e-15


class ErrorFactors(NamedTuple):
    """The errors at some samples: a factor for each or one for all, and arbitrary directions."""

    start: int
    stop: int
    factors: Array
    diffuse: Array


class _Span(NamedTuple):
    """Samples that share a step with rank decisions, which reads the sensors `used`."""

    start: int
    stop: int
    used: Array
    before: Uncertainty
    update: Update
    solved: Update


def smoothed_states(run: Run, progress: Progress) -> Array:
    """The smoothed states, as (time, states)."""
    smoothed, z = np.empty_like(run.results.filtered), np.zeros(0)
    for piece in _backwards(run):
        if isinstance(piece, Block):
            if isinstance(piece.origin, Prior):
                means, transition, _ = start_of(run).link()
                smoothed[: piece.stop] = means + transition @ _resized(z, smoothed.shape[1])
            else:
                z = _smooth_regular(run, piece, z, smoothed)
            progress.advance(piece.stop - piece.start)
            continue
        span, link, hidden = piece
        z = _resized(z, link.transition.shape[1])
        for stop in range(span.stop, span.start, -CHUNK):
            chunk = span._replace(start=max(stop - CHUNK, span.start), stop=stop)
            z = _smooth_span(run, chunk, link, hidden, z, smoothed)
            progress.advance(stop - chunk.start)
    return smoothed


def drawn_errors(run: Run, count: int, rng: np.random.Generator) -> Iterator[tuple[int, Array]]:
    """Joint draws of the smoothed states' errors, as (states, count), from the last sample back.

    They have nothing along directions that stay arbitrary.
    """
    n, noise = run.problem.model.states, rng.standard_normal
    z = None  # the errors of the next sample's coordinates
    for piece in _backwards(run):
        if not isinstance(piece, Block):
            span, link, hidden = piece
            if z is None:
                z = noise((span.update.after.factor.shape[1], count))
            for sample in range(span.stop - 1, span.start - 1, -1):
                z = link.transition @ _resized(z, link.transition.shape[1])
                z += link.residual @ noise((link.residual.shape[1], count))
                z -= hidden @ (hidden.T @ z)
                yield sample, link.basis @ z
            continue
        z = noise((n, count)) if z is None else _resized(z, n)
        if isinstance(piece.origin, Prior):
            _, transition, residual = start_of(run).link()
            r = noise((residual.shape[2], count))
            yield from ((t, transition[t] @ z + residual[t] @ r) for t in range(piece.stop))
            continue
        (factors, arrays, taus), counts = replay(run, piece)
        for t, k in reversed(list(enumerate(counts))):
            rows = reflected(arrays[t, : k + n].T, taus[t, : k + n], n)[:, k:]
            z = rows @ np.concatenate([z, noise((rows.shape[1] - n, count))])
            yield piece.start + t, factors[t] @ z


def error_factors(run: Run, kind: str, samples: Array) -> Iterator[ErrorFactors]:
    """The "smoothed" or "filtered" errors, or else the predicted ones, covering these samples."""
    if kind == "smoothed":
        for errors in _smoothed_errors(run) if len(samples) else ():
            yield errors
            if errors.start <= samples[0]:
                break
        return
    for block in run.blocks:
        if samples.searchsorted(block.start) == samples.searchsorted(block.stop):
            continue
        if not isinstance(block.origin, State):
            for span in spans(run, block, linked=kind == "filtered"):
                factor, diffuse = span.before.reported[:2]
                if kind == "filtered":
                    factor, diffuse = _filtered_error(span.solved)
                yield ErrorFactors(span.start, span.stop, factor[None], diffuse)
        else:
            later = np.eye(run.problem.model.states) if kind == "filtered" else None
            yield _regular_errors(run, block, later, smooth=False)


def _resized(coordinates: Array, count: int) -> Array:
    """Coordinates cut or filled up with zeros: regular steps pad their factor to be square."""
    resized = np.zeros((count, *coordinates.shape[1:]))
    resized[: len(coordinates)] = coordinates[:count]
    return resized


def replay(run: Run, block: Block) -> tuple[Reflections, Array]:
    """The reflections of a block of regular steps, and their numbers of readings."""
    assert isinstance(block.origin, State)
    model, data, state = run.problem.model, _pattern(run, block), block.origin.copy()
    state.mean[:] = 0.0
    out, kept = Results.empty(model, len(data.y)), Reflections.empty(model, len(data.y))
    advance = loops.chosen(run.method.compiled).advance
    advance(model.stacks, run.method.sizes.floor, np.inf, state, data, out, kept)
    return kept, model.sensors - np.isnan(data.y).sum(axis=1, dtype=np.int64)


def _pattern(run: Run, block: Block) -> Stretch:
    """The samples of a block with zeros for their readings, and no inputs."""
    y = np.where(np.isnan(run.readings.merged[block.start : block.stop]), np.nan, 0.0)
    entries = run.problem.model.entries(block.start, block.stop)
    return Stretch(run.first + block.start, entries, y, y, np.zeros((len(y), 0)))


def start_of(run: Run) -> Start:
    """The start of a run that took it in one piece."""
    start = solve_start(run.problem, run.readings, run.method.sizes)
    assert start is not None
    return start


def spans(run: Run, block: Block, linked: bool) -> Iterator[_Span]:
    """The steps of a block with rank decisions."""
    before = block.origin
    if isinstance(before, Prior):
        before = initial_uncertainty(before, run.method.sizes, run.problem.tol)
    assert isinstance(before, Uncertainty)
    if block.compiled:
        yield from _compiled_spans(run, block, before)
        return
    for sample in range(block.start, block.start + 1 if block.steady else block.stop):
        used, step = run.step(sample, before, linked)
        stop = block.stop if block.steady else sample + 1
        yield _Span(sample, stop, used, before, step.update, step.solved)
        before = step.update.after


def _compiled_spans(run: Run, block: Block, before: Uncertainty) -> Iterator[_Span]:
    """The same from the compiled loop. NumPy's would give a singular factor other coordinates."""
    model, data, n = run.problem.model, _pattern(run, block), run.problem.model.states
    state = Carried.of(before, np.zeros(n), None, np.zeros(n))
    kept = Steps.empty(model, len(data.y))
    before = before._replace(factor=state.factor.copy())
    given = model.stacks, run.method.sizes.floor, run.problem.tol, UNCHECKED
    loops.singular()(*given, state, data, Results.empty(model, len(data.y)), kept)
    for sample, factor, gains, mixed in zip(range(block.start, block.stop), *kept, strict=True):
        used, after = run.readings.used(sample), before._replace(factor=factor)
        predictor, present, own = gains[:, used].reshape(3, n, len(used))
        link = Link(own, mixed[:, :n], mixed[:, n:], before.diffuse, before.factor)
        update = Update(predictor, present, after, link, np.zeros(0))
        yield _Span(sample, sample + 1, used, before, update, update)
        before = after


def _backwards(run: Run) -> Iterator[Block | tuple[_Span, Link, Array]]:
    """Blocks without rank decisions, and spans with the coordinates that stay arbitrary for good.

    Those have to be kept out of the recursion, where they could grow without bound.
    """
    hidden = None
    for block in reversed(run.blocks):
        if not isinstance(block.origin, Uncertainty):
            yield block
            continue
        for span in reversed(list(spans(run, block, linked=True))):
            link = span.update.link
            assert link is not None
            if block.steady:
                link = repeated_link(span.before, span.update, run.method.sizes)
            if hidden is None or not hidden.size:
                hidden = _arbitrary_coordinates(span.update.after)
                hidden = hidden if span.stop == run.length else hidden[:, :0]
            while span.stop > span.start:
                start = span.stop - 1 if hidden.size or link.lost.size else span.start
                hidden = _open_directions(link, hidden)
                yield span._replace(start=start), link, hidden
                span = span._replace(stop=start)


def _arbitrary_coordinates(uncertainty: Uncertainty) -> Array:
    """The coordinates that are arbitrary, as columns of the identity."""
    finite, arbitrary = uncertainty.factor.shape[1], uncertainty.diffuse.shape[1]
    return np.eye(finite + arbitrary)[:, finite:]


def _open_directions(link: Link, later: Array) -> Array:
    """Orthonormal coordinates that stay arbitrary, given those of the next sample that do."""
    if not later.size and not link.lost.size:
        return link.lost[:, :0]
    directions = np.hstack([link.transition @ later, link.lost])
    sizes = row_norms(directions.T)
    # Both parts are unit vectors, or longer, before arbitrary inputs are left out of them.
    U, values, _ = svd(directions[:, sizes > 0] / np.maximum(sizes[sizes > 0], 1.0))
    return U[:, : np.count_nonzero(values > DIFFUSE_REACH)]


def _smooth_regular(run: Run, block: Block, z: Array, smoothed: Array) -> Array:
    """Fill in `smoothed`, given the coordinates z after the block. Returns those before it."""
    kept, chunk = replay(run, block)[0], slice(block.start, block.stop)
    z, coordinates = _resized(z, smoothed.shape[1]), np.empty(kept.factors.shape[:2])
    retrace = loops.chosen(run.method.compiled).retrace_means
    retrace(kept, run.results.standardized[chunk], z, coordinates)
    smoothed[chunk] = run.results.predicted[chunk] + (kept.factors @ coordinates[..., None])[..., 0]
    return z


def _smooth_span(
    run: Run, span: _Span, link: Link, hidden: Array, z: Array, smoothed: Array
) -> Array:
    """The same for samples that share a link."""
    if span.stop - span.start == 1:
        own = run.results.filtered[span.start], run.innovations_of(span.start, span.used)
        (filtered, v), later = run.postponed.get(span.start, own), link.transition @ z
        later -= hidden @ (hidden.T @ later)
        smoothed[span.start] = filtered + link.basis @ later
        return link.gain @ v + later
    chunk = slice(span.start, span.stop)
    v = run.innovations_of(chunk, span.used)[::-1]
    coordinates, z = states_of(link.transition, link.gain, v, z)
    corrections = coordinates @ (link.basis @ link.transition).T
    smoothed[chunk] = run.results.filtered[chunk] + corrections[::-1]
    return z


def _regular_errors(run: Run, block: Block, later: Array | None, smooth: bool) -> ErrorFactors:
    """The errors in a regular block: predicted, or as `regular.retrace_errors` has them."""
    kept, counts = replay(run, block)
    factors = kept.factors
    if later is not None:
        errors = np.empty(factors.shape)
        loops.chosen(run.method.compiled).retrace_errors(kept, counts, later, smooth, errors)
        factors = factors @ errors
    return ErrorFactors(block.start, block.stop, factors, factors[0, :, :0])


def _filtered_error(update: Update) -> tuple[Array, Array]:
    """Factor and arbitrary directions of the error after a sample has been read."""
    after, link = update.after, update.link
    assert link is not None
    factor = link.basis @ np.hstack([link.transition[:, : after.factor.shape[1]], link.residual])
    return factor, link.basis @ _open_directions(link, _arbitrary_coordinates(after))


def _smoothed_errors(run: Run) -> Iterator[ErrorFactors]:
    """The smoothed errors from the end. `factor` is that of the errors of the coordinates."""
    factor, n = None, run.problem.model.states
    for piece in _backwards(run):
        if isinstance(piece, Block):
            factor = np.eye(n) if factor is None else _resized(factor.T, n).T.copy()
            if isinstance(piece.origin, Prior):
                _, transition, residual = start_of(run).link()
                factors = np.concatenate([transition @ factor, residual], axis=2)
                yield ErrorFactors(0, piece.stop, factors, factor[:, :0])
            else:
                yield _regular_errors(run, piece, factor, smooth=True)
            continue
        (span, link, hidden), previous = piece, None
        count = link.transition.shape[1]
        if factor is None:
            factor = np.eye(count, span.update.after.factor.shape[1])
        for sample in range(span.stop - 1, span.start - 1, -1):
            factor = propagate(link.transition, link.residual, factor[:count])
            factor = triangular(factor - hidden @ (hidden.T @ factor))
            covariance = factor @ factor.T
            start = (
                span.start if previous is not None and _is_same(covariance, previous) else sample
            )
            yield ErrorFactors(start, sample + 1, (link.basis @ factor)[None], link.basis @ hidden)
            if start == span.start:
                break
            previous = covariance


def _is_same(covariance: Array, previous: Array) -> bool:
    sizes = np.sqrt(covariance.diagonal()) + EPS
    return largest((covariance - previous) / sizes / sizes[:, None]) < SMOOTHED_DRIFT
