"""Batches: named tuples of NumPy arrays that share their first axis."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from jaxgrid.core.compiled import Compiled

Batch = TypeVar("Batch", bound=tuple)


def take(batch: Batch, index: np.ndarray | slice) -> Batch:
    return type(batch)(*(column[index] for column in batch))


def put(batch: Batch, index: np.ndarray, source: Batch) -> None:
    for column, replacement in zip(batch, source, strict=True):
        column[index] = replacement


def copy(batch: Batch) -> Batch:
    return type(batch)(*(column.copy() for column in batch))


def turns(owner: np.ndarray) -> np.ndarray:
    """For each entry, how many earlier ones have the same owner."""
    order = np.argsort(owner, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return place


def leaders(owner: np.ndarray, *keys: np.ndarray, count: int = 1) -> np.ndarray:
    """Each owner's `count` smallest entries by `keys` (the first key decides first), in order."""
    order = np.lexsort((*reversed(keys), owner))
    return order[turns(owner[order]) < count]


def in_chunks(
    function: Callable[..., Any], problem: Any, width: int, *options: Any
) -> Callable[..., Any]:
    """`function(problem, *options, *point)` for any number of points, `width` of them at a time.

    Only the points that are wanted are packed together, so a run that has finished costs nothing.
    """
    compiled, empty = Compiled(_over_points, problem, function, options), None

    def batched(*arguments: np.ndarray) -> Any:
        nonlocal empty
        count = len(arguments[0])
        if not count and empty is not None:
            return empty
        starts = range(0, count or 1, width)
        results = [compiled(*(_chunk(a, start, width) for a in arguments)) for start in starts]
        if empty is None:
            empty = jax.tree.map(lambda chunk: chunk[:0].copy(), results[0])
        return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:count], *results)

    return batched


def _over_points(problem: Any, function: Callable[..., Any], options: tuple, *points: Any) -> Any:
    at = partial(function, problem, *options)
    if len(points[0]) > 1:
        return jax.vmap(at)(*points)
    return jax.tree.map(lambda result: result[None], at(*(column[0] for column in points)))


def _chunk(array: np.ndarray, start: int, width: int) -> np.ndarray:
    chunk = array[start : start + width]
    return chunk if len(chunk) == width else np.resize(chunk, (width, *array.shape[1:]))
