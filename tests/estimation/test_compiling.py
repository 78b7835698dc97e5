"""When numba is called upon, and what its cache may suffer."""

import os
import subprocess
import sys
from functools import partial

import control as ct
import numpy as np
import pytest

import control_singular as cs
from control_singular._estimation import online
from control_singular._recursion import loops

pytest.importorskip("numba")
LEVEL = ct.ss(0.5, 1, 1, 0, 1)


@pytest.fixture
def calls(monkeypatch):
    """A process without numba or its cache, and a list that grows when it asks for numba."""
    asked = []
    monkeypatch.delitem(sys.modules, "control_singular._recursion.compiled", raising=False)
    monkeypatch.setattr(loops, "_samples", 0)
    monkeypatch.setattr(loops, "_is_cached", lambda _: False)
    monkeypatch.setattr(loops, "_has_numba", lambda: asked.append(True))
    return asked


@pytest.mark.parametrize(("cached", "runs"), [(False, 10), (True, 2)])
def test_work_adds_up_until_numba_pays(calls, monkeypatch, cached, runs):
    monkeypatch.setattr(loops, "_is_cached", lambda _: cached)
    for _ in range(runs):
        assert not calls
        cs.kalman_filter(LEVEL, np.ones(3000), RN=1)
    assert calls


@pytest.mark.parametrize("cached", [False, True])
def test_an_online_filter_loads_at_its_start_but_does_not_compile(calls, monkeypatch, cached):
    monkeypatch.setattr(loops, "_is_cached", lambda _: cached)
    monkeypatch.setattr(loops, "_samples", 10**6)
    cs.OnlineKalmanFilter(LEVEL)
    assert bool(calls) == cached


@pytest.mark.parametrize(
    ("period", "pole", "pauses"), [(1e-3, 1, False), (5e-5, 1, True), (5e-5, 0.5, False)]
)
def test_only_a_loop_that_no_clock_paces_may_pause(calls, monkeypatch, period, pole, pauses):
    kf = None
    monkeypatch.setattr(loops, "_samples", 10**6)
    monkeypatch.setattr(online, "monotonic", lambda: period * kf.sample if kf else 0.0)
    kf = cs.OnlineKalmanFilter(ct.ss(pole, 1 - pole, 1, 0, 1), RN=1)
    for _ in range(1030):
        kf.update(np.ones(1))
        kf.predict()
    assert bool(calls) == pauses


def test_a_short_call_leaves_numba_alone_and_a_long_one_does_without_it():
    script = (
        "import sys, numpy as np, control as ct, control_singular as cs\n"
        "def run(samples):\n"
        "    found = cs.kalman_smoother(ct.ss(0.5, 1, 1, 0, 1), np.ones(samples), RN=1)\n"
        "    print('numba' in sys.modules, found.smoothed[0, 50].round(9))\n"
        "run(500)\n"
        "sys.modules['numba'] = None\n"
        "run(40000)\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "0.8", "True", "0.8"], done.stderr


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The cache of the last loop in a folder that the user has chosen, and what it is to hold."""
    import numba

    compiled = loops.chosen(True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return compiled._Cache(compiled.repeat.py_func), compiled


def test_the_cache_is_found_in_a_chosen_folder_unless_it_is_stale(cache, tmp_path):
    is_cached = partial(loops._is_cached.__wrapped__, "compiled")
    assert not is_cached()
    cache[0].flush()
    assert is_cached()
    os.utime(next(tmp_path.rglob("*.nbi")), (0, 0))
    assert not is_cached()


@pytest.mark.parametrize("damage", ["empty index", "torn code", "full disk"])
def test_a_bad_cache_does_no_harm(cache, tmp_path, monkeypatch, damage):
    def twice(x):
        return 2 * x

    def full(*_):
        raise OSError(28, "No space left on device")

    compile_it = cache[1].compile_now(cache[1].f8)
    compile_it(twice)
    (file,) = tmp_path.rglob("*.nbc" if damage == "torn code" else "*.nbi")
    file.write_bytes(file.read_bytes()[: 200 * (damage == "torn code")])
    if damage == "full disk":
        monkeypatch.setattr(os, "replace", full)
    assert compile_it(twice)(2.0) == 4
    assert bool(compile_it(twice).stats.cache_hits) == (damage != "full disk")
