"""Timing on a noisy machine, and a description of that machine."""

import math
import os
import platform
import time
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax


def use_cores(count: int, skipped: int = 0) -> None:
    """Confine this process, where the system allows it. Call this before JAX starts its threads."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[skipped:][:count])


def describe_machine() -> str:
    cpu, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if listing.exists():
        lines = [line.partition(":") for line in listing.read_text().splitlines()]
        fields = {name.strip(): value.strip() for name, _, value in lines}
        cpu = fields.get("model name", cpu) + " (AVX-512)" * ("avx512f" in fields.get("flags", ""))
    device = "" if jax.default_backend() == "cpu" else f", {jax.devices()[0].device_kind}"
    return f"{cpu}{device}, Python {platform.python_version()}, jax {version('jax')}"


def timed(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - started


def fastest_times(work: Mapping[str, Callable[[], Any]], seconds: float) -> dict[str, float]:
    """The best time of each. They take turns, so that a slow spell of the machine hits them all."""
    best = dict.fromkeys(work, math.inf)
    for _ in range(5):
        for name, call in work.items():
            until = time.perf_counter() + seconds / 5
            while True:
                best[name] = min(best[name], timed(call))
                if time.perf_counter() > until:
                    break
    return best
