"""Hints on where XLA should, and should not, join operations into one kernel."""

from collections.abc import Callable

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata


def materialise(array: Array) -> Array:
    """Compute the array once, where XLA would compute it again inside each consumer."""
    if jax.__version_info__ >= (0, 12):
        return jax.lax.optimization_barrier(array)
    # Older versions drop a barrier before they fuse, but keep a call that may not be inlined.
    return set_xla_metadata(_identity(array), inlineable="false")


def as_one_kernel(loop: Callable[[Array], Array], array: Array) -> Array:
    """Compile `loop(array)` whole on a CPU, where each operation would be dispatched on its own.

    Never nest this, and keep scatters out of it: jax 0.10 aborts on either.
    """
    return set_xla_metadata(jax.jit(loop)(array), xla_cpu_small_call="true", inlineable="false")


@jax.jit
def _identity(array: Array) -> Array:
    return jax.lax.optimization_barrier(array)
