"""Time of a continuous plant at jittered timestamps, and of fits of noise levels."""

import time

import control as ct
import numpy as np
import scipy.linalg
import statsmodels.api as sm
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import control_singular as cs

SAMPLES = 100_000


def least_times(*works, rounds=3):
    """The least processor time of each of `works`, taking turns, and their answers."""
    times, answers = np.empty((rounds, len(works))), [None] * len(works)
    for row in times:
        for k, work in enumerate(works):
            start = time.process_time()
            answers[k] = work()
            row[k] = time.process_time() - start
    return times.min(axis=0), answers


def jittered():
    """Two coupled masses, one of them pushed by noise, read at about 10 Hz."""
    rng = np.random.default_rng(0)
    A = np.array([[0, 1, 0, 0], [-2, -0.3, 1, 0], [0, 0, 0, 1], [1, 0, -1, -0.2]])
    G, C = np.eye(4)[:, [3]], np.eye(4)[[0, 2]]
    times = 0.1 * (np.arange(SAMPLES) + rng.uniform(-0.3, 0.3, SAMPLES))
    y = 0.1 * rng.standard_normal((2, SAMPLES))

    def ours():
        return cs.kalman_filter(ct.ss(A, G, C, 0), y, timepts=times, RN=0.01, P0=1).filtered

    def peer():
        # Van Loan's exponential for each step, which is what statsmodels leaves to its user.
        steps = np.diff(times, append=times[-1])[:, None, None]
        blocks = scipy.linalg.expm(steps * np.block([[-A, G @ G.T], [0 * A, A.T]]))
        F = blocks[:, 4:, 4:].mT
        model = KalmanFilter(2, 4, nobs=SAMPLES, design=C, obs_cov=0.01 * np.eye(2))
        model.bind(np.asfortranarray(y))
        model["transition"], model["selection"] = F.transpose(1, 2, 0), np.eye(4)
        model["state_cov"] = (F @ blocks[:, :4, 4:]).transpose(1, 2, 0)
        model.initialize_known(np.zeros(4), np.eye(4))
        return model.filter().filtered_state

    times_taken, answers = least_times(ours, peer)
    np.testing.assert_allclose(*answers, atol=1e-8)
    return times_taken


def seasonal(period, samples):
    """A trend, a season and noise (Harvey, 1989), with a simulated record."""
    season = np.eye(period - 1, k=-1)
    season[0] = -1
    A, C = scipy.linalg.block_diag([[1, 1], [0, 1]], season), np.eye(period + 1)[[0, 2]].sum(axis=0)
    plant, rng = ct.ss(A, np.eye(period + 1, 3), C, 0, True), np.random.default_rng(0)
    first = np.r_[100, 0.5, 5 * np.sin(2 * np.pi * np.arange(period - 1) / period)]
    drive = rng.standard_normal((3, samples)) * [[0.5], [0.05], [0.3]]
    y = ct.forced_response(plant, inputs=drive, X0=first).y[0] + rng.standard_normal(samples)
    return plant, y, {"level": "lltrend", "seasonal": period}


def nile():
    """The local level model of Durbin and Koopman (2012)."""
    y = sm.datasets.nile.load_pandas().data["volume"].to_numpy(float)
    return ct.ss(1, 1, 1, 0, True), y, {"level": "llevel"}


def fits(plant, y, components, rounds):
    """The times of fit_noise and fit_model, from variances of 1, and that of the peer."""

    def noise():
        fit = cs.fit_noise(plant, y, QN=1, RN=1)
        return np.r_[fit.RN[0], fit.QN.diagonal()]

    def build(r, **q):
        return ct.ss(plant.A, plant.B, plant.C, 0, True), list(q.values()), r

    def model():
        start = dict.fromkeys(["r", *(f"q{i}" for i in range(plant.ninputs))], 1)
        return list(cs.fit_model(build, y, start=start).parameters.values())

    def peer():
        # With its default tolerances, the peer stops 1% short of the Nile's maximum.
        model = sm.tsa.UnobservedComponents(y, use_exact_diffuse=True, **components)
        return model.fit(disp=False, pgtol=1e-9, factr=1e3).params

    times_taken, answers = least_times(noise, model, peer, rounds=rounds)
    np.testing.assert_allclose(answers[:2], [answers[2]] * 2, rtol=1e-2)
    return times_taken


def rows():
    """Yield (work, our time, the peer's time, their ratio). The peer is statsmodels."""

    def row(work, mine, theirs):
        return work, f"{mine:.3g} s", f"{theirs:.3g} s", f"{mine / theirs:.2g}"

    yield row(f"kalman_filter, continuous, 4 states, {SAMPLES:,} jittered samples", *jittered())
    for record, case, rounds in (
        ("the Nile's 100 years", nile(), 20),
        ("144 months, 13 states", seasonal(12, 144), 5),
        ("520 weeks, 53 states", seasonal(52, 520), 1),
    ):
        noise, model, theirs = fits(*case, rounds)
        yield row(f"fit_noise, {record}", noise, theirs)
        yield row(f"fit_model, {record}", model, theirs)


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
