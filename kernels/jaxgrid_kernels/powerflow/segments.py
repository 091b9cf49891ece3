"""Sums over fixed groups, such as the branches at each bus, done by gathering.

XLA fuses gathers into one vectorised pass. A scatter-add is several times slower on any platform.
"""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid_kernels.powerflow.fusion import materialise

Segments = tuple[np.ndarray, ...]
"""Tables `[width, sums]` of rows to add up. Each table after the first adds the previous sums.

A table is padded with one past the last row.
"""

FULL_WIDTH = 5
CHUNK = 4
"""Where a group is larger than `FULL_WIDTH`, all are first added up in chunks of this size."""


def group_rows(group_of: np.ndarray, groups: int) -> Segments:
    place = place_among_equals(group_of)
    if place.max(initial=0) < FULL_WIDTH:
        return (member_table(group_of, groups),)
    stride = place.max() + 1
    chunks, chunk_of = np.unique(group_of * stride + place // CHUNK, return_inverse=True)
    return (member_table(chunk_of, len(chunks)), *group_rows(chunks // stride, groups))


def member_table(group_of: np.ndarray, groups: int) -> np.ndarray:
    place = place_among_equals(group_of)
    table = np.full((place.max(initial=0) + 1, groups), len(group_of), np.int32)
    table[place, group_of] = np.arange(len(group_of))
    return table


def place_among_equals(keys: np.ndarray) -> np.ndarray:
    """For each key, how often it occurs before."""
    order = np.argsort(keys, kind="stable")
    place = np.empty(len(keys), int)
    place[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return place


def gather(array: Array, rows: Array) -> Array:
    """`array[rows, None]`. XLA fuses a gather into its one consumer only if that axis is kept."""
    dimensions = jax.lax.GatherDimensionNumbers(tuple(range(1, array.ndim + 1)), (), (0,))
    sizes = (1, *array.shape[1:])
    return jax.lax.gather(array, rows[:, None], dimensions, sizes, mode="promise_in_bounds")


def check_rows(arrays: Any, rows: int) -> None:
    """Gathers promise to be in bounds, so a wrong length would not be noticed."""
    shapes = {np.shape(array) for array in jax.tree.leaves(arrays)}
    assert shapes <= {(rows,)}, f"expected {rows} rows, not the shapes {shapes}"


def take(array: Array, rows: Array) -> Array:
    return gather(array, rows)[:, 0]


def pad(array: Array) -> Array:
    """Append the row of zeros that a table's padding points to."""
    return materialise(jnp.pad(array, [(0, 1)] + [(0, 0)] * (array.ndim - 1)))


def total(terms: Iterable[Array]) -> Array:
    """Faster than `jnp.sum` over a leading axis, which XLA does not fuse."""
    return reduce(add, terms)


def sum_rows(segments: Segments, array: Array) -> Array:
    for table in segments:
        padded = pad(array)
        array = materialise(total(gather(padded, rows) for rows in table))[:, 0]
    return array
