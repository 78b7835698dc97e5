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

_samples = 0


def wants_compiled(model: Model, samples: int | None) -> bool:
    """Whether to use the compiled loops for so many more samples, which are counted.

    None stands for a loop that may not be able to pause later. It loads what has been compiled.
    """
    global _samples
    if model.states + model.sensors > _LARGEST_COMPILED:
        return False
    _samples += samples or 0
    loaded = f"{__package__}.compiled" in sys.modules
    worth_loading = samples is None or _samples >= _WORTH_LOADING
    worth_compiling = samples is not None and _samples >= _WORTH_COMPILING
    return (loaded or worth_compiling or (worth_loading and _is_cached())) and _has_numba()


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
def _is_cached() -> bool:
    """Whether numba seems to have the loops in its cache. Asking it would take a quarter second."""
    source = Path(os.path.abspath(__file__)).with_name("compiled.py")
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
    last = f"compiled.repeat-*.py{sys.version_info.major}{sys.version_info.minor}.nbi"
    try:
        found = [index.stat() for folder in folders for index in folder.glob(last)]
        return any(index.st_size and index.st_mtime >= source.stat().st_mtime for index in found)
    except OSError:
        return False
