"""The refusal of a task that cannot fit in memory, before any of it is allocated."""

import os
import sys
from contextlib import suppress
from pathlib import Path

# A task below this many bytes fits on any machine, so the system is not asked.
_ALWAYS_FITS = 2**27
# Where the system does not say how much memory it has, only a task beyond this is refused.
_UNKNOWN_MEMORY = 2**40
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """A task that cannot fit in memory. NumPy raises either of these, by the size asked for."""


def require_memory(numbers: float, task: str, remedy: str) -> None:
    """Refuse a `task` that has to hold so many floats at once, if the machine cannot."""
    needed = 8 * int(numbers)
    if needed > _ALWAYS_FITS and needed > (limit := _memory_limit()):
        raise TooLargeError(
            f"{task} would need {_in_bytes(needed)} of memory, but this process can have only "
            f"{_in_bytes(limit)}. {remedy}"
        )


def _memory_limit() -> int:
    """The least of the machine's memory, its container's and the process's own limit."""
    limits = [_UNKNOWN_MEMORY]
    if sys.platform != "win32":
        import resource

        with suppress(OSError, ValueError):
            limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        for path in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):
                limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=_UNKNOWN_MEMORY)


def _in_bytes(size: int) -> str:
    units = ["MB", "GB", "TB", "PB"]
    power = min(max((len(str(size)) - 7) // 3, 0), len(units) - 1)
    return f"{min(size, 10**300) / 1000 ** (power + 2):.3g} {units[power]}"
