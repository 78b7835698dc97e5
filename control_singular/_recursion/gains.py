"""The gains of a run, from its blocks worked out again."""

import numpy as np

from .._linalg.arrays import Array
from .backward import replay, spans, start_of
from .forward import Block, Run
from .model import Prior, side_by_side
from .regular import State


def gains_of(run: Run) -> tuple[Array, Array]:
    """The gains from the innovations to the next state and to the present one; time is last.

    They are those of what is reported. A reading that is missing has a column of zeros.
    """
    model, n = run.problem.model, run.problem.model.states
    gains = np.zeros((run.length, 2 * n, model.sensors))
    for block in run.blocks:
        if isinstance(block.origin, State):
            gains[block.start : block.stop] = _regular_gains(run, block)
        elif isinstance(block.origin, Prior):
            gains[: block.stop] = start_of(run).gains()
        else:
            for start, stop, used, _, _, solved in spans(run, block, linked=False):
                own = np.vstack(solved[:2])  # the columns of postponed readings come first
                gains[start:stop, :, used] = own[:, own.shape[1] - len(used) :]
    for chunk, misfit in run.readings.misfit_maps():
        gains[chunk] -= gains[chunk] @ misfit
    parts = gains[:, :n], gains[:, n:]
    if model.readout is not None:
        parts = model.readout[:, :n] @ parts[0], model.readout[:, :n] @ parts[1]
    return np.moveaxis(parts[0], 0, -1), np.moveaxis(parts[1], 0, -1)


def _regular_gains(run: Run, block: Block) -> Array:
    """Regress both states on the readings. One that is missing stands for a noise of its own."""
    model, factors = run.problem.model, replay(run, block)[0].factors
    m, missing = model.sensors, np.isnan(run.readings.merged[block.start : block.stop, :, None])
    dynamics, noise, _ = model.stacks.take(model.entries(block.start, block.stop))
    array = side_by_side(dynamics @ factors, noise)
    sensed = side_by_side(array[:, :m] * ~missing, missing * np.eye(m))
    directions, root = np.linalg.qr(sensed.mT)
    ahead = array[:, m:] @ directions[:, : array.shape[2]]
    weighted = np.concatenate([ahead, factors @ directions[:, : model.states]], axis=1)
    return np.asarray(np.linalg.solve(root, weighted.mT)).mT * ~missing.mT
