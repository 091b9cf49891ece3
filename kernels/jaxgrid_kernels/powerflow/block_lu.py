"""Sparse LU in 2×2 blocks, with no pivoting between blocks.

Blocks are `[count, 2, 2, lanes]` and vectors `[buses, 2, lanes]`. Loops walk the schedule, so
compilation takes the same time at any size.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.fusion import as_one_kernel, materialise
from jaxgrid_kernels.powerflow.schedule import ByColumn, Schedule
from jaxgrid_kernels.powerflow.segments import take, total
from jaxgrid_kernels.powerflow.steps import read, walk, write

Entries = Callable[[Array, Array, Array], Array]
"""`(rows, columns, entries) -> blocks`"""


def assemble(schedule: Schedule, diagonal: Array, off_diagonal: Entries) -> Array:
    """The blocks for `factor`."""
    fill = [(0, 2 * len(schedule.pivot) + 1)] + [(0, 0)] * (diagonal.ndim - 1)
    return add_entries(schedule.entries, off_diagonal, jnp.pad(diagonal, fill))


def add_entries(steps: Any, entries: Entries, blocks: Array) -> Array:
    return walk(steps, lambda _, steps: -entries(*steps.T[1:]), blocks)


def factor(schedule: Schedule, blocks: Array) -> Array:
    """`A = (I + L) · D · (I + U)`: L, the inverse of D, and U, each in the place of A's blocks."""
    if not schedule.by_level:
        return _factor_by_column(schedule.updates, len(schedule.pivot), blocks)

    def update(blocks: Array, steps: Array) -> Array:
        lower, pivot, upper = (read(blocks, steps[:, column]) for column in (1, 2, 3))
        return multiply(multiply(lower, invert(pivot)), upper)

    buses = len(blocks) - 2 * len(schedule.pivot) - 1
    blocks = walk(schedule.updates, update, blocks)
    inverse, (lower, upper) = invert(blocks[:buses]), jnp.split(blocks[buses:-1], 2)
    scale = take(inverse, schedule.pivot)
    return jnp.concatenate([inverse, multiply(lower, scale), multiply(scale, upper), blocks[-1:]])


def _factor_by_column(schedule: ByColumn, count: int, blocks: Array) -> Array:
    """On a CPU. Each pivot is inverted once, and its blocks are scaled while they are in cache."""

    def eliminate(blocks: Array, column: Array) -> tuple[Array, None]:
        pivot, first, end, updates = column
        inverse = materialise(invert(read(blocks, pivot[None])))

        def update_row(lower: Array, blocks: Array) -> Array:
            quotient = materialise(multiply(read(blocks, lower[None]), inverse))
            row = updates + (lower - first) * (end - first) - first

            def update(mirror: Array, blocks: Array) -> Array:
                target = read(schedule.targets, (row + mirror)[None])
                product = multiply(quotient, read(blocks, mirror[None] + count))
                return write(blocks, target[0], read(blocks, target) - product)

            return write(jax.lax.fori_loop(first, end, update, blocks), lower, quotient)

        def scale(upper: Array, blocks: Array) -> Array:
            return write(blocks, upper, multiply(inverse, read(blocks, upper[None])))

        if count:
            blocks = jax.lax.fori_loop(first, end, update_row, blocks)
            blocks = jax.lax.fori_loop(first + count, end + count, scale, blocks)
        return write(blocks, pivot, inverse), None

    return as_one_kernel(lambda a: jax.lax.scan(eliminate, a, schedule.columns)[0], blocks)


def substitute(
    schedule: Schedule, factors: Array, vector: Array, transposed: bool = False
) -> Array:
    """Solve `A x = vector`, or with A's transpose. Factors of one lane serve every lane."""

    def turned(blocks: Array) -> Array:
        return blocks.swapaxes(1, 2) if transposed else blocks

    buses, count = len(vector), len(schedule.pivot)
    lower, upper = (buses + count, buses) if transposed else (buses, buses + count)
    x = jnp.broadcast_to(vector, (buses, 2, max(vector.shape[-1], factors.shape[-1])))
    x = sweep(schedule.forward, lambda at: turned(read(factors, lower + at)), x)
    x = apply(turned(factors[:buses]), x)
    return sweep(schedule.backward, lambda at: turned(read(factors, upper + at)), x)


def sweep(steps: Any, blocks: Callable[[Array], Array], x: Array) -> Array:
    """Solve with a unit triangle, given its blocks by their numbers. They may be of any size."""
    return walk(steps, lambda x, steps: apply(blocks(steps[:, 2]), read(x, steps[:, 1])), x)


def multiply(a: Array, b: Array) -> Array:
    return total(a[:, :, k : k + 1] * b[:, k : k + 1] for k in range(a.shape[2]))


def apply(blocks: Array, x: Array) -> Array:
    return total(blocks[:, :, k] * x[:, k : k + 1] for k in range(x.shape[1]))


def invert(a: Array) -> Array:
    """A singular block, such as that of a bus cut off from the rest, gives zero."""
    determinant = a[:, :1, :1] * a[:, 1:, 1:] - a[:, :1, 1:] * a[:, 1:, :1]
    signs = jnp.array([[1, -1], [-1, 1]], a.dtype)[..., None]
    adjugate = a[:, ::-1, ::-1].swapaxes(1, 2) * signs
    return adjugate * jnp.where(determinant == 0, 0, 1 / determinant)
