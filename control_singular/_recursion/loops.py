"""The choice between the loops in NumPy and the compiled ones, from the work done so far.

Compiling takes ten seconds, once for an installation, and loading the result half a second in each
process. A sample takes NumPy some 25 microseconds, and the compiled loops about one.
"""

import hashlib
import importlib
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

from . import regular
from .model import Model

# A process loads the compiled loops once it has been given so many samples, and compiles them after
# the second number. Both come before the break-even, as a process that got so far tends to go on.
_WORTH_LOADING, _WORTH_COMPILING = 5000, 30_000
# Beyond so many states and sensors, LAPACK is as fast as the compiled loops.
_LARGEST_COMPILED = 150
# A singular step takes NumPy as long as so many samples. Its loop is compiled apart, since few
# models need it. It is the simpler code, which LAPACK overtakes sooner.
_SINGULAR_WORTH, _LARGEST_SINGULAR = 20, 60
_LAST_COMPILED = {"compiled": "repeat", "compiled_singular": "advance"}

_samples = _singular_samples = 0


def wants_compiled(model: Model, samples: int | None) -> bool:
    """Whether to use the compiled loops for so many more samples, which are counted.

    None stands for a loop that may not be able to pause later. It loads what has been compiled.
    """
    global _samples
    if model.states + model.sensors > _LARGEST_COMPILED:
        return False
    _samples += samples or 0
    return _is_worth("compiled", None if samples is None else _samples)


def wants_singular(model: Model, steps: int) -> bool:
    """Whether to use the compiled loop of singular steps, after so many more in NumPy."""
    global _singular_samples
    if model.states + model.sensors > _LARGEST_SINGULAR:
        return False
    _singular_samples += _SINGULAR_WORTH * steps
    return _is_worth("compiled_singular", _singular_samples)


def _is_worth(module: str, samples: int | None) -> bool:
    loaded = f"{__package__}.{module}" in sys.modules
    worth_loading = samples is None or samples >= _WORTH_LOADING
    worth_compiling = samples is not None and samples >= _WORTH_COMPILING
    return (loaded or worth_compiling or (worth_loading and _is_cached(module))) and _has_numba()


def singular() -> Any:
    """The compiled loop of singular steps."""
    return importlib.import_module(f"{__package__}.compiled_singular").advance


@cache
def chosen(compiled: bool) -> Any:
    """The module whose `advance`, `retrace_means` and `retrace_errors` are to be called."""
    return importlib.import_module(f"{__package__}.compiled") if compiled else regular


@cache
def _has_numba() -> bool:
    try:
        chosen(True)
    except ImportError:
        return False
    return True


@cache
def _is_cached(module: str) -> bool:
    """Whether numba seems to have a module's loops in its cache. To ask takes a quarter second."""
    source = Path(os.path.abspath(__file__)).with_name(f"{module}.py")
    digest = hashlib.sha1(str(source.parent).encode(), usedforsecurity=False).hexdigest()
    own = f"{source.parent.name}_{digest}"
    homes = [
        os.environ.get("XDG_CACHE_HOME", "~/.cache") + "/numba",
        "~/Library/Caches/numba",
        os.environ.get("LOCALAPPDATA", "~") + "/numba/Cache",
    ]
    folders = [source.with_name("__pycache__"), *(Path(os.path.expanduser(h), own) for h in homes)]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders = [Path(chosen, own)]
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    last = f"{module}.{_LAST_COMPILED[module]}-*.{python}.nbi"
    try:
        found = [index.stat() for folder in folders for index in folder.glob(last)]
        return any(index.st_size and index.st_mtime >= source.stat().st_mtime for index in found)
    except OSError:
        return False
