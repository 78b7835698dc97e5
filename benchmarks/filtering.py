"""Time of the filters beside statsmodels and filterpy, with and without numba, and their memory."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import control as ct
import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import control_singular as cs
from control_singular._recursion import loops

# The kinds of record, and their options.
RECORDS = [
    ("20 states, complete", {"states": 20, "samples": 50_000, "gaps": 0}),
    ("4 states, 5% missing", {}),
    ("4 states, one an undriven bias", {"gaps": 0, "bias": True}),
    ("4 states, a duplicate exact sensor, 5% missing", {"duplicate": True}),
    ("4 states, two exact sensors and one noise, 5% missing", {"samples": 2000, "few": True}),
    ("4 states, time-varying", {"gaps": 0, "varying": True}),
    ("20 states, 5% missing", {"states": 20}),
    ("20 states, a duplicate exact sensor, 5% missing", {"states": 20, "duplicate": True}),
    ("smoother with covariances, 4 states, 5% missing", {"smooth": True}),
]


def record(states=4, samples=10_000, gaps=0.05, bias=False, duplicate=False, few=False):
    """A, B, C, the sensors' variances and simulated outputs, for a random stable plant."""
    rng, sensors = np.random.default_rng(0), 5 if states > 4 else 2 + duplicate
    A, B, C = (
        rng.standard_normal(s) for s in [(states,) * 2, (states, sensors + 1), (sensors, states)]
    )
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    variances = np.ones(sensors)
    if bias:
        A[-1], B[-1] = np.eye(states)[-1], 0
    if duplicate:
        C[1], variances[:2] = C[0], 0
    if few:
        B[:, 1:] = variances[:] = 0
    x, y = np.zeros(states), np.sqrt(variances) * rng.standard_normal((samples, sensors))
    for k, w in enumerate(rng.standard_normal((samples, sensors + 1))):
        y[k] += C @ x
        x = A @ x + B @ w
    y[rng.random(y.shape) < gaps] = np.nan
    return A, B, C, variances, y.T


def batch(smooth=False, varying=False, **options):
    """Our run and statsmodels' on one record, as functions, and the number of samples."""
    A, B, C, variances, y = record(**options)
    (sensors, samples), n, plant = y.shape, len(A), ct.ss(A, B, C, 0, 1)
    # Only its univariate filter takes a singular covariance of the innovations.
    peer = KalmanSmoother(sensors, n, B.shape[1], nobs=samples, filter_univariate=0 in variances)
    peer.bind(np.asfortranarray(y))
    peer["transition"], peer["selection"], peer["design"] = A, B, C
    peer["state_cov"], peer["obs_cov"] = np.eye(B.shape[1]), np.diag(variances)
    peer.initialize_known(np.zeros(n), np.eye(n))
    if varying:
        peer["transition"] = stack = A[..., None] * (1 + 0.01 * np.cos(np.arange(samples)))
        plant = [ct.ss(stack[..., k], B, C, 0, 1) for k in range(samples)]

    def ours():
        run = (cs.kalman_smoother if smooth else cs.kalman_filter)(plant, y, RN=variances, P0=1)
        return run.P_smoothed if smooth else run.filtered

    def theirs():
        return peer.smooth().smoothed_state_cov if smooth else peer.filter().filtered_state

    return ours, theirs, samples


def seasonal(period, samples):
    """The same for a trend and a season, from the default start, which is diffuse."""
    n, y = period + 1, np.random.default_rng(0).standard_normal(samples).cumsum()
    A, B, C = np.eye(n, k=-1), np.eye(n, 3), np.eye(1, n) + np.eye(1, n, 2)
    A[:3, :2], A[2, 2:] = [[1, 1], [0, 1], [0, 0]], -1
    peer, plant = KalmanSmoother(1, n, 3, nobs=samples), ct.ss(A, B, C, 0, 1)
    peer.bind(y[:, None].copy())
    peer["transition"], peer["selection"], peer["design"] = A, B, C
    peer["state_cov"], peer["obs_cov"] = np.eye(3), np.eye(1)
    peer.initialize_diffuse()
    return (
        lambda: cs.kalman_filter(plant, y, RN=1).filtered[:, n:],
        lambda: peer.filter().filtered_state[:, n:],
        samples,
    )


def online(bias=False):
    """The same for `OnlineKalmanFilter` and filterpy. With a `bias`, the gains never settle."""
    from filterpy.kalman import KalmanFilter

    A, B, C, _, y = record(samples=2000, gaps=0, bias=bias)

    def feed(kf):
        for reading in y.T:
            kf.update(reading)
            kf.predict()
        return kf

    def theirs():
        kf = KalmanFilter(4, 2)
        kf.F, kf.H, kf.Q = A, C, B @ B.T
        return feed(kf).x[:, 0]

    plant = ct.ss(A, B, C, 0, 1)
    return lambda: feed(cs.OnlineKalmanFilter(plant, RN=1, P0=1)).state, theirs, y.shape[1]


def fresh_online(rounds=3):
    """Microseconds a sample, ours and filterpy's, in the first loop of a process with no cache."""
    script = (
        "import time, filtering\n"
        "*works, samples = filtering.online()\n"
        "for work in works:\n"
        "    start = time.process_time()\n"
        "    work()\n"
        "    print((time.process_time() - start) / samples * 1e6)\n"
    )
    with tempfile.TemporaryDirectory() as empty:
        options = {"cwd": Path(__file__).parent, "env": os.environ | {"NUMBA_CACHE_DIR": empty}}
        runs = [
            subprocess.check_output([sys.executable, "-c", script], **options)
            for _ in range(rounds)
        ]
    return np.array([run.split() for run in runs], float).min(axis=0)


def race(ours, theirs, samples, rounds=3):
    """The least microseconds a sample with numba, without, and of the peer. They take turns."""
    loops.singular()  # and so all the loops are compiled
    times = np.empty((rounds if samples > 1000 else 10 * rounds, 3))
    for row in times:
        answers = []
        for k, work in enumerate((ours, ours, theirs)):
            wanted = (lambda *_: True) if k == 0 else (lambda *_: False)
            with mock.patch.multiple(loops, wants_compiled=wanted, wants_singular=wanted):
                start = time.process_time()
                answers.append(work())
                row[k] = time.process_time() - start
    for answer in answers[:2]:
        np.testing.assert_allclose(answer, answers[2], atol=1e-6 * np.abs(answers[2]).max())
    return times.min(axis=0) / samples * 1e6


def peak_memory(work):
    """The most bytes that `work` holds at any time, its result included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _row(work, ours, peer):
    return work, f"{ours:.3g} µs a sample", f"{peer:.3g} µs", f"{ours / peer:.2g}"


def rows():
    """Yield the work, our time, the peer's and their ratio, as text."""
    cases = [(name, batch(**options)) for name, options in RECORDS]
    cases.append(("a diffuse start, 13 states, 144 samples", seasonal(12, 144)))
    cases.append(("a diffuse start, 53 states, 520 samples", seasonal(52, 520)))
    if find_spec("filterpy"):
        cases.append(("OnlineKalmanFilter, 4 states, against filterpy", online()))
        cases.append(("OnlineKalmanFilter, gains that never settle", online(bias=True)))
        ours, peer = fresh_online()
        yield _row("OnlineKalmanFilter, the first loop of a process", ours, peer)
    for name, case in cases:
        *ours, peer = race(*case)
        for work, taken in zip((name, f"{name}, without `fast`"), ours, strict=True):
            yield _row(work, taken, peer)

    A, B, C, variances, y = record(states=20, samples=1_000_000)
    peak = peak_memory(lambda: cs.kalman_filter(ct.ss(A, B, C, 0, 1), y, RN=variances)) + y.nbytes
    yield "20 states, 1,000,000 samples, 5% missing", "-", "-", f"{peak / 1e9:.2f} GB at peak"


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
