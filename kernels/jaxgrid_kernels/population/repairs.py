"""Repairs that move one candidate onto a demand without breaking any unit's limits."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

Values = Any
"""A JAX or a NumPy array. Losses are also computed on the host, in NumPy."""

EQUAL_SPLITS = 2
"""Rounds of equal splitting before the exact step. Each leaves more units on their limits."""


class Losses(NamedTuple):
    """Kron's formula, `p @ quadratic @ p + linear @ p + constant`, with a symmetric matrix."""

    quadratic: Values
    linear: Values
    constant: float

    def total(self, p: Values) -> Values:
        return (p * (p @ self.quadratic + self.linear)).sum(-1) + self.constant

    def incremental(self, p: Values) -> Values:
        return 2 * p @ self.quadratic + self.linear


def delivered(p: Values, losses: Losses | None) -> Values:
    """What outputs `[..., units]` leave for the load."""
    return p.sum(-1) if losses is None else p.sum(-1) - losses.total(p)


def meet_demand(
    p: Array, lower: Array, upper: Array, demand: ArrayLike, losses: Losses | None = None
) -> Array:
    """Outputs near `p` that lie within the limits and deliver `demand` exactly.

    The mismatch is split equally among the units that have room. What their limits then cut off is
    shared in proportion to the room that is left, which cannot pass a limit. A demand out of reach
    puts every unit on a limit.
    """
    p = _within(p, lower, upper)
    for _ in range(EQUAL_SPLITS):
        shortfall = demand - delivered(p, losses)
        has_room = jnp.where(shortfall >= 0, p < upper, p > lower)
        p = _within(p + shortfall / jnp.maximum(has_room.sum(), 1), lower, upper)
    shortfall = demand - delivered(p, losses)
    room = jnp.where(shortfall >= 0, upper, lower) - p
    if losses is None:
        share = balancing_step(shortfall, room.sum())
    else:
        slope = room @ (1 - losses.incremental(p))
        share = balancing_step(shortfall, slope, room @ losses.quadratic @ room)
    return _within(p + share * room, lower, upper)


def balancing_step(shortfall: Array, slope: Array, curvature: Array | None = None) -> Array:
    """The step nearest to zero with `slope * step - curvature * step**2 == shortfall`."""
    if curvature is not None:
        discriminant = slope**2 - 4 * curvature * shortfall
        root = jnp.sqrt(jnp.maximum(discriminant, jnp.finfo(discriminant.dtype).tiny))
        slope = (slope + jnp.sign(slope) * root) / 2
    return jnp.where(slope != 0, shortfall / jnp.where(slope != 0, slope, 1), 0)


def choose_bands(
    p: Array,
    lower: Values,
    upper: Values,
    fallback: Values,
    demand: ArrayLike,
    losses: Losses | None = None,
) -> tuple[Array, Array]:
    """Each unit's limits between its prohibited zones, such that `demand` stays within reach.

    `lower` and `upper` are `[units, bands]`. A unit takes the band nearest to its output. If those
    cannot meet the demand, units change one by one to their band in `fallback`, which can.
    """
    nearest = jnp.maximum(lower - p[:, None], p[:, None] - upper).argmin(-1)
    changed = jnp.tri(len(p) + 1, len(p), k=-1, dtype=bool)

    def attempts(edges: Array) -> Array:
        def of(bands: Array) -> Array:
            return (edges * jax.nn.one_hot(bands, edges.shape[1], dtype=p.dtype)).sum(-1)

        return jnp.where(changed, of(fallback), of(nearest))

    lows, highs = attempts(lower), attempts(upper)
    miss = jnp.maximum(delivered(lows, losses) - demand, demand - delivered(highs, losses))
    rounding = 16 * jnp.finfo(p.dtype).eps * jnp.abs(demand)
    first = jnp.maximum(miss, rounding).argmin()
    return lows[first], highs[first]


def _within(p: Array, lower: Array, upper: Array) -> Array:
    # Unlike `clip`, this keeps the whole derivative of an output that is exactly on a limit.
    return jnp.where(p < lower, lower, jnp.where(p > upper, upper, p))
