"""The limit on requested memory: a search that cannot fit is refused before it starts."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxgrid.errors import InputError

LIMIT_VARIABLE = "JAXGRID_MAX_MEMORY_GB"

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Bytes that a search may ask for: what the machine or container has, unless it is set."""
    if text := os.environ.get(LIMIT_VARIABLE):
        with suppress(ValueError):
            if float(text) > 0:
                return float(text) * 1e9
        raise InputError(f"{LIMIT_VARIABLE} must be a positive number, not {text!r}")
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def check_memory(needed: float, what: str, remedy: str) -> None:
    if needed > (limit := memory_limit()):
        raise InputError(
            f"{what} would need {needed / 1e9:,.3g} GB of memory and the limit is "
            f"{limit / 1e9:,.3g} GB: {remedy}, or raise {LIMIT_VARIABLE}"
        )


def check_working_memory(executable: Any, device: Any) -> None:
    """Refuse a compiled search whose buffers, one set for each core, are too large."""
    analysis = executable.memory_analysis()
    if device.platform == "cpu" and analysis is not None:
        needed = (analysis.temp_size_in_bytes + analysis.output_size_in_bytes) * usable_cores()
        check_memory(needed, "this search", "use a smaller population")


def usable_cores() -> int:
    """The cores this process may run on, which `taskset` or a batch system can restrict."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
