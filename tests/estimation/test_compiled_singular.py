"""The compiled loop of singular steps gives the answers and the warnings of the step in NumPy."""

import sys
import warnings
from functools import partial
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular._recursion import loops

pytest.importorskip("numba")

rng = np.random.default_rng(0)
# Three exact sensors, in units of their own, and one noise beside the known input.
PLANT = ct.ss(
    0.4 * rng.standard_normal((4, 4)),
    rng.standard_normal((4, 2)),
    rng.standard_normal((3, 4)) * [[1e4], [1], [1e-3]],
    0,
    1,
)
SIGNALS = rng.standard_normal((2, 300))
Y = np.array(ct.forced_response(PLANT, U=SIGNALS).outputs)
Y[rng.random(Y.shape) < 0.2] = np.nan


def compiled_samples(run):
    return sum(block.stop - block.start for block in run._run.blocks if block.compiled)


@pytest.fixture
def both_ways(monkeypatch):
    """The results and the warnings of some work, in NumPy and then compiled."""

    def do(work):
        for compiled in False, True:
            monkeypatch.setattr(loops, "wants_singular", lambda *_, on=compiled: on)
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                result = work()
            yield result, [str(warning.message) for warning in said]

    return do


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("noise", ["few", "none", "exact"])
def test_against_conditioning_the_whole_record(draw_case, distance, monkeypatch, noise, varying):
    monkeypatch.setattr(loops, "wants_singular", lambda *_: True)
    taken = 0
    for seed in range(12):
        case = draw_case(seed, noise, length=14, varying=varying, radius=0.9)
        answer = case.solve()
        run = case.smooth(answer.y)
        assert distance(run, answer) < 1e-8
        assert run.loglikelihood == pytest.approx(answer.loglikelihood, rel=1e-8, abs=1e-8)
        taken += compiled_samples(run)
    assert taken > 10


def smooth(y):
    return cs.kalman_smoother(PLANT, y, SIGNALS[:1], control_indices=[0], P0=1)


def test_every_result_of_a_long_record(both_ways, distance):
    (slow, _), (fast, said) = both_ways(lambda: smooth(Y))
    assert (compiled_samples(slow), compiled_samples(fast), said) == (0, 300, [])
    assert distance(fast, slow) < 1e-10
    assert fast._run.redundant == slow._run.redundant
    for name in "standardized", "deviations", "innovations", "loglikelihoods":
        found, wanted = (getattr(run._run.results, name) for run in (fast, slow))
        assert_allclose(found, wanted, rtol=1e-7, atol=1e-7)
    for name in "L", "L_filtered":
        found, wanted = (getattr(run, name) * [[1e4], [1], [1e-3]] for run in (fast, slow))
        assert_allclose(found, wanted, atol=1e-8)
    variances = np.einsum("iit->it", slow.P_smoothed)
    assert_allclose(fast.draw(4000, rng=0).var(axis=0), variances, rtol=0.2, atol=1e-12)


@pytest.mark.parametrize("digits", [4, 7, 17])
@pytest.mark.parametrize("slip", [0, 1e-9, 1e-5, 0.3])
def test_rounding_is_allowed_for_and_contradictions_are_named(both_ways, digits, slip):
    y = Y.copy()
    y[1, 150:155] += slip
    y = np.vectorize(lambda value: float(f"{value:.{digits}g}"))(y)
    (slow, wanted), (fast, said) = both_ways(lambda: smooth(y))
    assert said == wanted
    assert bool(said) == (slip > 10.0 ** (1.5 - digits))
    assert compiled_samples(fast) >= (250 if said else 300)
    assert_allclose(fast.filtered, slow.filtered, atol=1e-8)


def chain(dt):
    """Four integrators, of which the first two are read."""
    A = np.eye(4) + dt * np.eye(4, k=1)
    return ct.ss(A, np.eye(4)[:, 3:], np.eye(2, 4) + np.eye(2, 4, 1), 0, 1)


HALF = 0.5 * np.eye(2)
# Each gives a plant, P0 and an offset of the first state, for a small number.
DELICATE = {
    "a known state runs away": lambda small: (
        ct.ss(np.diag([small**-0.012, 0.5]), [[0], [0]], [[0, 1]], 0, 1), 0, 0
    ),
    "a noise is nearly none": lambda small: (
        ct.ss(HALF, [[1, 0], [1, small]], np.eye(2), 0, 1), 0, 0
    ),
    "the prior is huge": lambda small: (
        ct.ss(HALF, [[1], [1]], [[1, 0], [1, 1]], 0, 1), [small**-2, 0], 0
    ),
    "the gains are huge": lambda small: (chain(small**0.4), 0, 1e3),
    "an offset drowns the noise": lambda small: (
        ct.ss(np.diag([1, 0.5]), [[1], [1]], np.eye(2), 0, 1), 0, 1e3 / small
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", DELICATE)
def test_doubts_about_rounding_are_not_skipped(both_ways, name):
    warned = []
    for small in np.geomspace(1e-6, 1e-15, 19):
        plant, P0, offset = DELICATE[name](small)
        start, noise = offset * np.eye(plant.nstates)[0], SIGNALS[: plant.ninputs, :40]
        y = np.array(ct.forced_response(plant, U=noise, X0=start, squeeze=False).outputs)
        y[0, 5::7] = np.nan
        work = partial(cs.kalman_filter, plant, y, P0=P0, initial_state=start)
        (_, wanted), (_, said) = both_ways(work)
        assert said == wanted
        warned.append(bool(said))
    assert set(warned) == {False, True}


def test_complete_stretches_still_get_constant_gains(both_ways):
    y = np.array(ct.forced_response(PLANT, U=np.tile(SIGNALS, 10)).outputs)
    (slow, _), (fast, _) = both_ways(lambda: cs.kalman_filter(PLANT, y, P0=1))
    assert 0 < compiled_samples(fast) < 300
    assert_allclose(fast.filtered, slow.filtered, atol=1e-9)


@pytest.mark.parametrize(("cached", "steps"), [(False, 1500), (True, 250)])
def test_singular_steps_are_compiled_once_enough_have_been_taken(monkeypatch, cached, steps):
    monkeypatch.delitem(sys.modules, "control_singular._recursion.compiled_singular", False)
    monkeypatch.setattr(loops, "_is_cached", lambda _: cached)
    model = SimpleNamespace(states=4, sensors=3)
    monkeypatch.setattr(loops, "_singular_samples", 0)
    assert not loops.wants_singular(model, steps - 1)
    assert loops.wants_singular(model, 1)
