"""The steps that the variants of differential evolution share."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxgrid_kernels.population import random


def pick_other(key: Array, count: ArrayLike, *taken: Array) -> Array:
    """For each row, a uniform index below `count` that differs from its distinct `taken` ones."""
    index = random.integers(key, taken[0].shape, jnp.asarray(count) - len(taken))
    # Step over each taken index at or below the result. A step may uncover one more, so repeat.
    picked = index
    for _ in taken:
        picked = index + sum((other <= picked).astype(index.dtype) for other in taken)
    return picked


def crossover(key: Array, parents: Array, mutants: Array, rate: ArrayLike) -> Array:
    """Take each coordinate from the mutant with probability `rate`, and at least one."""
    rate_key, forced_key = random.split(key)
    count, dimension = parents.shape
    forced = random.integers(forced_key, (count, 1), dimension) == jnp.arange(dimension)
    return jnp.where(forced | (random.uniform(rate_key, parents.shape) < rate), mutants, parents)


def pull_inside(trials: Array, parents: Array) -> Array:
    """A coordinate outside the unit box goes halfway from its parent to the wall."""
    wall = jnp.clip(trials, 0, 1)
    return jnp.where(wall == trials, trials, (parents + wall) / 2)
