"""Walking a list of steps, each of which subtracts something from one row of an array.

A CPU takes them one by one, in one compiled loop. A GPU pays for each launch, so it takes a whole
level at once: every row gathers and sums what it is owed, into a slice of the array. Nothing is
scattered, and so the order of each sum is fixed.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid_kernels.powerflow.fusion import as_one_kernel
from jaxgrid_kernels.powerflow.segments import member_table, take

FREE_PADDING = 256
"""Levels share a loop while padding at most doubles their steps, or adds this few to each."""

Update = Callable[[Array, Array], Array]
"""`(array, steps[count, columns]) -> [count, ...]`: what each step subtracts from its target."""


class Levels(NamedTuple):
    """Successive levels, padded to one shape."""

    first: Any
    """Each one's first target. The others follow it."""
    steps: Any
    """`[level, term, target, columns]`"""
    used: Any


class ByLevel(NamedTuple):
    order: Any
    """The array's rows by the level that completes them, and then room for the padding."""
    place: Any
    """Where each row stands in that order."""
    loops: tuple[Levels, ...]


Steps = np.ndarray | ByLevel


def arrange(steps: np.ndarray, level: np.ndarray, rows: int, reads: int, by_level: bool) -> Steps:
    """`steps[count, columns]` for `walk`. A step reads only rows that lower levels complete.

    Args:
        rows: The length of the array.
        reads: How many of the first columns are rows of the array. The very first is the target.
    """
    if not by_level or not len(steps):
        return steps.astype(np.int32)
    completed = np.full(rows, level.min() - 1)
    np.maximum.at(completed, steps[:, 0], level)
    order = np.argsort(completed, kind="stable")
    place = np.argsort(order)
    steps = np.column_stack([place[steps[:, :reads]], steps[:, reads:]]).astype(np.int32)
    steps = steps[np.argsort(steps[:, 0], kind="stable")]
    levels = np.split(steps, np.flatnonzero(np.diff(completed[order[steps[:, 0]]])) + 1)
    loops = tuple(map(_padded, _alike(levels)))
    room = max(int(loop.first[-1]) + loop.used.shape[2] for loop in loops) - rows
    return ByLevel(np.pad(order, (0, max(room, 0))).astype(np.int32), place.astype(np.int32), loops)


def walk(steps: Any, update: Update, array: Array) -> Array:
    """The array after all the steps."""
    if isinstance(steps, ByLevel):
        return _walk_levels(steps, update, array)

    def one_step(array: Array, step: Array) -> tuple[Array, None]:
        return write(array, step[0], read(array, step[:1]) - update(array, step[None])), None

    def every_step(array: Array) -> Array:
        return jax.lax.scan(one_step, array, steps)[0]

    return as_one_kernel(every_step, array) if len(steps) else array


def read(array: Array, rows: Array) -> Array:
    if len(rows) == 1:
        return jax.lax.dynamic_slice_in_dim(array, rows[0], 1, allow_negative_indices=False)
    return take(array, rows)


def write(array: Array, first: Array, rows: Array) -> Array:
    return jax.lax.dynamic_update_slice_in_dim(array, rows, first, 0, allow_negative_indices=False)


def _walk_levels(steps: ByLevel, update: Update, array: Array) -> Array:
    def one_level(array: Array, level: Levels) -> tuple[Array, None]:
        terms, targets, columns = level.steps.shape
        owed = update(array, level.steps.reshape(-1, columns)).reshape(terms, targets, -1)
        owed = jnp.where(level.used[..., None], owed, 0).sum(0).reshape(targets, *array.shape[1:])
        rows = jax.lax.dynamic_slice_in_dim(
            array, level.first, targets, allow_negative_indices=False
        )
        return write(array, level.first, rows - owed), None

    array = take(array, steps.order)
    for levels in steps.loops:  # unrolled, they would take XLA minutes to fuse
        array = jax.lax.scan(one_level, array, levels)[0]
    return take(array, steps.place)


def _shape(level: np.ndarray) -> np.ndarray:
    """The most terms of one target, and the targets."""
    terms = np.bincount(level[:, 0] - level[0, 0])
    return np.array([terms.max(), len(terms)])


def _alike(levels: list[np.ndarray]) -> Iterator[list[np.ndarray]]:
    first, shapes = 0, np.array(list(map(_shape, levels)))
    for end in range(1, len(levels)):
        joined = shapes[first : end + 1]
        if len(joined) * (joined.max(0).prod() - FREE_PADDING) > 2 * joined.prod(1).sum():
            yield levels[first:end]
            first = end
    yield levels[first:]


def _padded(levels: list[np.ndarray]) -> Levels:
    terms, targets = np.max(list(map(_shape, levels)), axis=0)
    steps, used = [], []
    for level in levels:
        table = member_table(level[:, 0] - level[0, 0], targets)
        table = np.pad(table, [(0, terms - len(table)), (0, 0)], constant_values=len(level))
        steps.append(level[table % len(level)])
        used.append(table < len(level))
    return Levels(np.array([level[0, 0] for level in levels]), np.array(steps), np.array(used))
