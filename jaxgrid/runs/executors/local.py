"""Running blocks on this machine: a thread for each core or device."""

import time
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import cycle, islice
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrid.core.errors import InputError
from jaxgrid.runs.job import Job
from jaxgrid.runs.memory import usable_cores
from jaxgrid.runs.runner import Runner


class Finished(NamedTuple):
    rows: np.ndarray
    compile_seconds: float
    """For how long, while this block was under way, its process was tracing or compiling."""
    worker: dict[str, Any] | None = None
    """On a cluster, the versions and hardware that computed it."""


def run_locally(job: Job, blocks: Sequence[range]) -> Generator[Finished, None, None]:
    """Yield the blocks as they finish. JAX releases the interpreter's lock while one runs."""
    runner, waiting, seats = Runner(job), iter(blocks), _seats()
    # While the blocks wait for the search's program, other cores can compile what follows it.
    ahead = runner.compilations() if usable_cores() > 1 else []
    pool = ThreadPoolExecutor(len(seats) + min(len(ahead), usable_cores()), "jaxgrid")
    running: dict[Future[Finished], Any] = {}

    def occupy(device: Any) -> None:
        for runs in islice(waiting, 1):
            running[pool.submit(run_block, runner, runs, device)] = device

    try:
        for device in seats:
            occupy(device)
        for call in ahead:
            pool.submit(jax.enable_x64(True)(call))  # a block meets any error of this again
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                finished = future.result()
                occupy(running.pop(future))
                yield finished
        pool.shutdown()  # so that nothing is still compiling once the search has returned
    finally:
        pool.shutdown(wait=False)


def run_block(runner: Runner, runs: range, device: Any) -> Finished:
    spans: list[tuple[float, float]] = []

    def note(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start_time, end_time))

    began = time.time()
    jax.monitoring.register_event_time_span_listener(note)
    try:
        rows = runner.run(runs, device)
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise InputError(f"{device} ran out of memory: use a smaller population") from error
    finally:
        jax.monitoring.unregister_event_time_span_listener(note)
    return Finished(rows, _time_covered(spans, began))


def _time_covered(spans: list[tuple[float, float]], since: float) -> float:
    """The length of the union of the spans, which nest and overlap."""
    total, reached = 0.0, since
    for start, end in sorted(spans):
        total += max(0, end - max(start, reached))
        reached = max(reached, end)
    return total


def _seats() -> list[Any]:
    """The device of each thread. One CPU device serves all the cores."""
    devices = jax.local_devices()
    cores = usable_cores() if devices[0].platform == "cpu" else 0
    return list(islice(cycle(devices), max(cores, len(devices))))
