"""Time of `hinfsyn` beside python-control's, and on a singular plant, which that cannot solve."""

import multiprocessing
import time

import control as ct
import numpy as np

import control_singular as cs

# python-control's search may never end, so its process is stopped after these seconds.
PATIENCE = 15


def generalized_plant(states, signals, singular=False):
    """A dense random plant, with so many sensors and actuators, and twice as many w and z."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((states, states)) / np.sqrt(states) - 0.8 * np.eye(states)
    B, C = rng.standard_normal((states, 3 * signals)), rng.standard_normal((3 * signals, states))
    noise, cost = slice(signals, 2 * signals), slice(2 * signals, None)
    B[:, noise], C[noise] = 0, 0
    D = np.zeros((3 * signals, 3 * signals))
    D[noise, cost] = D[cost, noise] = np.eye(signals) * (not singular)
    return ct.ss(A, B / np.sqrt(states), C, D), signals, signals


def timed(synthesis, problem):
    """The least seconds of up to five calls that begin within a second, and the loop's norm.

    The norm is measured, because python-control's gamma can be lower than its controller achieves.
    """
    times = []
    while len(times) < 5 and sum(times) < 1:
        start = time.process_time()
        controller = synthesis(*problem)[0]
        times.append(time.process_time() - start)
    return min(times), ct.linfnorm(problem[0].lft(controller))[0]


def peer(states, signals):
    return timed(ct.hinfsyn, generalized_plant(states, signals))


def rows():
    """Yield (work, our time, the peer's, their ratio)."""
    with multiprocessing.get_context("spawn").Pool(1) as child:
        for states in 4, 10, 30, 100:
            work, signals = f"`hinfsyn`, {states} states", max(1, states // 10)
            ours, gamma = timed(cs.hinfsyn, generalized_plant(states, signals))
            try:
                theirs, achieved = child.apply_async(peer, (states, signals)).get(PATIENCE)
            except multiprocessing.TimeoutError:
                yield work, f"{ours:.2g} s", f"over {PATIENCE} s", f"below {ours / PATIENCE:.2g}"
                break
            np.testing.assert_array_less(gamma, 1.011 * achieved)
            yield work, f"{ours:.2g} s", f"{theirs:.2g} s", f"{ours / theirs:.2g}"
    ours, _ = timed(cs.hinfsyn, generalized_plant(12, 2, singular=True))
    yield "`hinfsyn`, 12 states, exact sensors and free inputs", f"{ours:.2g} s", "-", "-"
