"""How particles accelerate, and what happens when they reach a wall of the unit box."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxgrid_kernels.population import random


def attraction(key: Array, position: Array, target: Array, strength: ArrayLike) -> Array:
    """A pull towards `target`, weighted afresh for every particle and coordinate."""
    return strength * random.uniform(key, position.shape) * (target - position)


def constriction_factor(phi: ArrayLike) -> Array:
    """Clerc and Kennedy's factor for `phi = c1 + c2`, which must be at least 4."""
    return jnp.divide(2, phi - 2 + jnp.sqrt(phi * (phi - 4)))


def random_velocity(key: Array, shape: random.Shape, limit: ArrayLike) -> Array:
    """Uniform between `-limit` and `limit`."""
    return (2 * random.uniform(key, shape) - 1) * limit


def clip(position: Array, velocity: Array) -> tuple[Array, Array]:
    """Move, stopping at a wall. The particle keeps its velocity."""
    return jnp.clip(position + velocity, 0, 1), velocity


def absorb(position: Array, velocity: Array) -> tuple[Array, Array]:
    """Move, stopping at a wall, which takes the velocity across it."""
    target = position + velocity
    moved = jnp.clip(target, 0, 1)
    return moved, jnp.where(moved == target, velocity, 0)


def reflect(position: Array, velocity: Array) -> tuple[Array, Array]:
    """Move, bouncing off a wall."""
    target = position + velocity
    wall = jnp.clip(target, 0, 1)
    return jnp.clip(2 * wall - target, 0, 1), jnp.where(wall == target, velocity, -velocity)
