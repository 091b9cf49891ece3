"""Running blocks on the workers of a Dask cluster. Results are stored by the client alone."""

import threading
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import count, islice
from typing import Any

import jax

from jaxgrid.algorithms import REGISTRY
from jaxgrid.errors import InputError
from jaxgrid.runs.executors import Finished, run_block
from jaxgrid.runs.job import Job
from jaxgrid.runs.program import Program

CONNECT_SECONDS = 10

_unpacking = threading.Lock()
_turn = count()


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    distributed = _distributed()
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def run_on_cluster(
    client: Any, job: Job, seeds: int, blocks: Sequence[int]
) -> Generator[Finished, None, None]:
    """Yield the blocks as they finish. The scheduler hands a lost worker's to another."""
    distributed = _distributed()
    import cloudpickle

    # Sent as a task, not scattered, so that the scheduler can restore it after a loss.
    packed = cloudpickle.dumps((job, seeds, REGISTRY.get(job.recipe.algorithm)))
    name = f"jaxgrid-{uuid.uuid4().hex}"
    package = client.submit(bytes, packed, key=f"job-{name}")
    waiting = iter(blocks)
    running: set[Any] = set()
    completed = distributed.as_completed(loop=client.loop)

    def submit_more() -> None:
        # A few blocks for each thread keep it busy, and bound the memory of the cluster.
        room = 4 * max(1, sum(client.nthreads().values())) - len(running)
        for block in islice(waiting, max(0, room)):
            future = client.submit(_work, package, block, key=(name, block))
            running.add(future)
            completed.add(future)

    try:
        submit_more()
        for batch in completed.batches():
            finished = client.gather(batch)
            running.difference_update(batch)
            submit_more()
            yield from finished
    except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
        raise InputError(f"the cluster could not finish the search: {error}") from None
    finally:
        for future in running:
            future.release()


def check_client(client: Any) -> None:
    if not isinstance(client, _distributed().Client):
        raise InputError(f"client must be a Dask client, not {client!r:.60}")


def _work(package: bytes, block: int) -> Finished:
    with _unpacking:
        program, devices = _program(package), jax.local_devices()
    return run_block(program, block, devices[next(_turn) % len(devices)])


@lru_cache(maxsize=2)
def _program(package: bytes) -> Program:
    """A worker compiles a job once, for all its threads."""
    import cloudpickle

    with jax.enable_x64(True):
        job, seeds, constructor = cloudpickle.loads(package)
    if job.custom is None:
        REGISTRY[job.recipe.algorithm] = constructor  # it may be registered on the client alone
    return Program(job, seeds)


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask: pip install 'jaxgrid[cluster]'") from None
    return distributed
