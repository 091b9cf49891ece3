"""Sparse LDLᵀ of a symmetric indefinite matrix in 4×4 blocks, with no pivoting.

Blocks are `[count, 4, 4, lanes]`. A diagonal block is itself two 2×2 pivots, each of an unknown
and the multiplier of the equation that fixes it, so a zero on the diagonal does no harm.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.block_lu import invert, multiply, sweep
from jaxgrid_kernels.powerflow.fusion import materialise
from jaxgrid_kernels.powerflow.schedule import SymmetricSchedule
from jaxgrid_kernels.powerflow.steps import read, walk


class Pivots(NamedTuple):
    """Diagonal blocks, factored. Their inverses would lose twice as many digits."""

    first: Array
    coupling: Array
    second: Array
    """`first` and `second` are the inverses of the two pivots."""

    @staticmethod
    def of(blocks: Array) -> "Pivots":
        first, corner = materialise(invert(blocks[:, :2, :2])), blocks[:, :2, 2:]
        coupling = materialise(multiply(first, corner))
        rest = materialise(blocks[:, 2:, 2:] - multiply(corner.swapaxes(1, 2), coupling))
        return Pivots(first, coupling, materialise(invert(rest)))

    def divide(self, columns: Array) -> Array:
        top, bottom = columns[:, :2], columns[:, 2:]
        bottom = materialise(bottom - multiply(self.coupling.swapaxes(1, 2), top))
        bottom = materialise(multiply(self.second, bottom))
        top = multiply(self.first, top) - multiply(self.coupling, bottom)
        return jnp.concatenate([top, bottom], axis=1)

    def negatives(self) -> Array:
        """How many eigenvalues of each block are negative; NaN if one is zero."""
        return _negatives(self.first) + _negatives(self.second)


class Factors(NamedTuple):
    """`A = (I + upper)ᵀ · D · (I + upper)`."""

    pivots: Pivots
    upper: Array


def factor(schedule: SymmetricSchedule, diagonal: Array, upper: Array) -> Factors:
    def update(blocks: Array, steps: Array) -> Array:
        # Each branch reads its own blocks, which would be copied to be passed in.
        def product() -> Array:
            return multiply(read(blocks, steps[:, 1]).swapaxes(1, 2), read(blocks, steps[:, 2]))

        def quotient() -> Array:
            return -Pivots.of(read(blocks, steps[:, 1])).divide(read(blocks, steps[:, 2]))

        if len(steps) == 1:
            return jax.lax.cond(steps[0, 3] > 0, quotient, product)
        return jnp.where(steps[:, 3, None, None, None] > 0, quotient(), product())

    quotients = jnp.zeros((len(upper) + 1, *upper.shape[1:]), upper.dtype)
    blocks = walk(schedule.updates, update, jnp.concatenate([diagonal, upper, quotients]))
    return Factors(Pivots.of(blocks[: len(diagonal)]), blocks[len(diagonal) + len(upper) : -1])


def substitute(schedule: SymmetricSchedule, factors: Factors, vector: Array) -> Array:
    """Solve `A x = vector`, which is `[buses, 4, lanes]`."""
    x = sweep(schedule.forward, partial(read, factors.upper.swapaxes(1, 2)), vector)
    x = factors.pivots.divide(x[:, :, None])[:, :, 0]
    return sweep(schedule.backward, partial(read, factors.upper), x)


def _negatives(a: Array) -> Array:
    determinant = a[:, 0, 0] * a[:, 1, 1] - a[:, 0, 1] * a[:, 1, 0]
    definite = jnp.where(a[:, 0, 0] < 0, 2, jnp.zeros_like(determinant))
    return jnp.where(determinant < 0, 1, jnp.where(determinant > 0, definite, jnp.nan))
