"""Batches: named tuples of NumPy arrays that share their first axis."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

import jax
import numpy as np

from jaxgrid.compilation import jit
from jaxgrid.lapack import guarded

Batch = TypeVar("Batch", bound=tuple)


def take(batch: Batch, index: np.ndarray | slice) -> Batch:
    return type(batch)(*(column[index] for column in batch))


def put(batch: Batch, index: np.ndarray, source: Batch) -> None:
    for column, replacement in zip(batch, source, strict=True):
        column[index] = replacement


def copy(batch: Batch) -> Batch:
    return type(batch)(*(column.copy() for column in batch))


def places(owner: np.ndarray) -> np.ndarray:
    """For each entry, how many earlier ones have the same owner."""
    order = np.argsort(owner, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return place


def leaders(owner: np.ndarray, *keys: np.ndarray, count: int = 1) -> np.ndarray:
    """Each owner's `count` smallest entries by `keys` (the first key decides first), in order."""
    order = np.lexsort((*reversed(keys), owner))
    return order[places(owner[order]) < count]


def in_chunks(function: Callable[..., Any], width: int) -> Callable[..., Any]:
    """`function` over any number of points, compiled once, for `width` of them at a time.

    Only the points that are wanted are packed together, so a run that has finished costs nothing.
    """

    def alone(*arguments: Any) -> Any:
        return jax.tree.map(lambda result: result[None], function(*(a[0] for a in arguments)))

    program = jit(jax.vmap(function) if width > 1 else alone)
    compiled = once_at_first(guarded(program))

    def batched(*arguments: np.ndarray) -> Any:
        count = len(arguments[0])
        if not count:
            shapes = program.eval_shape(
                *(np.empty((width, *a.shape[1:]), a.dtype) for a in arguments)
            )
            return jax.tree.map(lambda shape: np.empty((0, *shape.shape[1:]), shape.dtype), shapes)
        starts = range(0, count, width)
        results = [compiled(*(_chunk(a, start, width) for a in arguments)) for start in starts]
        return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:count], *results)

    return batched


def once_at_first(function: Callable[..., Any]) -> Callable[..., Any]:
    """Other threads wait for the first call to end, so that only one of them compiles."""
    lock, called = threading.Lock(), threading.Event()

    def call(*arguments: Any) -> Any:
        with nullcontext() if called.is_set() else lock:
            result = function(*arguments)
            called.set()
            return result

    return call


def _chunk(array: np.ndarray, start: int, width: int) -> np.ndarray:
    chunk = array[start : start + width]
    return chunk if len(chunk) == width else chunk[np.arange(width) % len(chunk)]
