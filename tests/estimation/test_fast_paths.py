"""Every short cut gives the answer of the general step, and is taken only where it may be."""

import tracemalloc

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular._recursion import covariances, forward, loops, regular, steady


def regular_samples(run):
    return sum(b.stop - b.start for b in run._run.blocks if isinstance(b.origin, regular.State))


def steady_samples(run):
    return [(block.start, block.stop) for block in run._run.blocks if block.steady]


@pytest.mark.parametrize("noise", ["regular", "exact", "duplicate", "few", "none", "correlated"])
@pytest.mark.parametrize(("start", "gaps"), [("full", 0.003), ("diffuse", 0.1)])
def test_fast_and_slow_paths_agree(draw_case, distance, monkeypatch, noise, start, gaps):
    case = draw_case(5, noise, start, length=200, gaps=gaps, radius=0.9)
    y = case.simulate()
    fast = case.smooth(y)
    for name in ("P_predicted", "P_filtered", "P_smoothed"):
        getattr(fast, name)  # these are worked out late, and must not see the patches
    monkeypatch.setattr(forward, "has_converged", lambda *_: False)
    monkeypatch.setattr(forward.Run, "_may_be_regular", lambda *_: False)
    monkeypatch.setattr(forward, "solve_start", lambda *_: None)
    slow = case.smooth(y)
    assert not steady_samples(slow)
    assert not regular_samples(slow)
    assert distance(fast, slow) < 1e-9
    assert fast.loglikelihood == pytest.approx(slow.loglikelihood, rel=1e-10)


@pytest.mark.parametrize("RN", [1, [0, 1]])
def test_switches_to_constant_gains_and_back_at_a_gap(distance, monkeypatch, RN):
    rng = np.random.default_rng(0)
    plant = ct.ss(0.4 * rng.standard_normal((4, 4)), np.eye(4), rng.standard_normal((2, 4)), 0, 1)
    y = rng.standard_normal((2, 5500))
    y[0, 4500] = y[1, 5000:] = np.nan
    monkeypatch.setattr(loops, "wants_compiled", lambda *_: False)
    fast = cs.kalman_smoother(plant, y, RN=RN)
    spans = steady_samples(fast)
    assert [stop for _, stop in spans] == [4500, 5000, 5500]
    assert sum(stop - start for start, stop in spans) > 5000
    monkeypatch.undo()
    monkeypatch.setattr(forward, "has_converged", lambda *_: False)
    slow = cs.kalman_smoother(plant, y, RN=RN)
    assert distance(fast, slow) < 1e-11
    assert fast.loglikelihood == pytest.approx(slow.loglikelihood, rel=1e-12)


def test_exact_sensors_with_gaps_need_no_rank_decisions():
    cart = ct.ss([[1, 1], [0, 1]], [[0], [1]], [1, 0], 0, 1)
    y = np.random.default_rng(0).standard_normal(400).cumsum().cumsum()
    y[::7] = np.nan
    assert regular_samples(cs.kalman_filter(cart, y)) > 390


@pytest.mark.parametrize("P0", [1.0, 1e-10])
def test_an_undriven_bias_never_counts_as_converged(P0):
    y = 1 + np.random.default_rng(0).standard_normal(4000)
    run = cs.kalman_smoother(ct.ss(1, 0, 1, 0, 1), y, RN=1, P0=P0)
    assert not steady_samples(run)
    variances = 1 / (1 / P0 + np.arange(1, 4001))
    assert_allclose(run.P_filtered[0, 0], variances, rtol=1e-11)
    assert_allclose(run.filtered[0], variances * y.cumsum(), rtol=1e-9)
    assert_allclose(run.smoothed, variances[-1] * y.sum(), rtol=1e-9)


@pytest.mark.parametrize("skew", [1.0, 1e4])
def test_strides_are_used_only_where_they_keep_the_digits(skew):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((2, 2)))[0]
    A = basis @ [[0.9, skew], [0, 0.8]] @ basis.T
    arguments = A, rng.standard_normal((2, 3)), rng.standard_normal((512, 3)), np.ones(2)
    assert (steady._in_strides(*arguments) is None) == (skew > 1)
    for got, wanted in zip(
        steady.states_of(*arguments), steady._one_by_one(*arguments), strict=True
    ):
        assert_allclose(got, wanted, rtol=0, atol=1e-13 * np.abs(wanted).max())


@pytest.mark.parametrize(("length", "gaps"), [(50_000, 0), (2000, 0.05)])
def test_memory_holds_no_matrix_for_each_sample(length, gaps):
    rng, n = np.random.default_rng(0), 30
    plant = ct.ss(0.1 * rng.standard_normal((n, n)), np.eye(n), rng.standard_normal((2, n)), 0, 1)
    y = np.where(rng.random((2, length)) < gaps, np.nan, rng.standard_normal((2, length)))
    loops._has_numba()
    tracemalloc.start()
    try:
        cs.kalman_smoother(plant, y, RN=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 4 * n * length + 6e6


@pytest.mark.parametrize("name", ["P_predicted", "P_filtered", "P_smoothed"])
def test_a_huge_history_is_indexed_like_an_array(draw_case, monkeypatch, name):
    case = draw_case(5, "regular", "full", length=300, gaps=0.003, radius=0.9)
    y = case.simulate()
    dense = getattr(case.smooth(y), name)
    monkeypatch.setattr(covariances, "_MOST_ENTRIES", 10)
    lazy = getattr(case.smooth(y), name)
    assert not isinstance(lazy, np.ndarray)
    assert (lazy.shape, len(lazy)) == (dense.shape, len(dense))
    assert str(dense.shape) in repr(lazy)
    s = np.s_
    for key in (s[:, :, -1], s[0, 0], s[..., ::-50], s[1, 0, 7], s[:, 0, [200, 3]], s[..., :0]):
        assert_allclose(lazy[key], dense[key], rtol=1e-13, strict=True)
    assert_allclose(2 * lazy, 2 * dense)
    assert_allclose(lazy.T, dense.T)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("noise", ["regular", "exact", "duplicate", "few", "none", "correlated"])
def test_compiled_and_numpy_loops_agree(draw_case, distance, monkeypatch, noise, varying):
    pytest.importorskip("numba")
    case = draw_case(7, noise, "partly diffuse", length=70, gaps=0.1, varying=varying, radius=0.9)
    (plant, options), y = case.arguments(), case.simulate()
    runs = []
    for compiled in (False, True):
        monkeypatch.setattr(loops, "wants_compiled", lambda *_, compiled=compiled: compiled)
        runs.append(cs.kalman_smoother(plant, y, case.u, **options))
        assert runs[-1]._run.method.compiled is compiled
    assert distance(*runs) < 1e-9
    for name in ("innovations", "P_innovations", "loglikelihoods", "_standardized"):
        assert_allclose(*(getattr(run, name) for run in runs), rtol=1e-8, atol=1e-8)


def test_large_constant_gains_keep_their_digits(monkeypatch):
    # The second state shows only as a small difference between two exact sensors.
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    C = np.array([[1, 0], [1, 1e-5]]) @ turn
    plant = ct.ss([[0.9, 0.1], [-0.2, 0.5]], np.eye(2), C, 0, 1)
    truth = ct.forced_response(plant, U=np.random.default_rng(0).standard_normal((2, 300)))
    monkeypatch.setattr(loops, "wants_compiled", lambda *_: False)
    run = cs.kalman_filter(plant, truth.outputs)
    assert steady_samples(run)
    assert_allclose(run.filtered, truth.states, atol=1e-9)
