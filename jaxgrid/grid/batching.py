"""Calling a kernel for a batch: compiled in float64 on the host, or under a transformation."""

import math
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrid.core.arrays import namespace
from jaxgrid.core.compiled import Compiled

ALIGNMENT = 64
KEPT_BYTES = 31 * 2**20
"""glibc reuses freed memory up to twice the largest block that it has seen freed, if that is under
32 MB. Any more goes back to the system, and faulting it in again costs a fifth of a plain call."""

_PROGRAMS: WeakKeyDictionary[Any, dict[Any, Compiled]] = WeakKeyDictionary()
"""By structure, whose tables then go to the device once."""


def over_batch(
    kernel: Callable[..., Any], structure: Any, arguments: tuple, batch: tuple[int, ...]
) -> Any:
    """Call `kernel(structure, *arguments)` for each member of `batch`.

    An argument with more than one axis has leading batch axes; all members share any other.
    """
    xp, count = namespace(arguments), math.prod(batch)

    def flat(leaf: Any) -> Any:
        if getattr(leaf, "ndim", 0) < 2:
            return leaf
        return xp.broadcast_to(leaf, batch + leaf.shape[-1:]).reshape(count, leaf.shape[-1])

    arguments = jax.tree.map(flat, arguments)
    if xp is jnp:
        # Without the barrier, XLA would spend minutes folding the network's constants.
        structure, arguments = jax.lax.optimization_barrier((structure, arguments))
        results = _traced(structure, kernel, *arguments)
    else:
        programs = _PROGRAMS.setdefault(structure, {})
        if kernel not in programs:
            programs[kernel] = Compiled(_mapped, structure, kernel)
            np.empty(KEPT_BYTES, np.uint8)  # freed at once, for the allocator to see
        results = programs[kernel](*arguments)
    return jax.tree.map(lambda a: a.reshape(batch + a.shape[bool(batch) :])[()], results)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    """In float64, at an address where XLA reads it on a CPU without a copy of its own."""
    space = np.empty(array.size + ALIGNMENT // 8)
    copy = space[-space.ctypes.data % ALIGNMENT // 8 :][: array.size].reshape(array.shape)
    copy[...] = array
    return copy


def _mapped(structure: Any, kernel: Callable[..., Any], *arguments: Any) -> Any:
    axes = jax.tree.map(lambda leaf: 0 if np.ndim(leaf) > 1 else None, arguments)
    if not jax.tree.leaves(axes):
        return kernel(structure, *arguments)
    return jax.vmap(kernel, (None, *axes))(structure, *arguments)


_traced = jax.jit(_mapped, static_argnums=1)
