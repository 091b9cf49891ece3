"""Coral reef operators on a fixed number of cells, some of them empty.

`corals` is `[cells, dimension]`, and `alive` marks the cells in use. Lower scores are better. The
operators that move corals return cell numbers, so that the caller can carry any data along.

Cells meet by a random reflection or rotation of the reef. Each coral then has a uniformly random
partner, as under a shuffle, but nothing is sorted and no two claim the same one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxgrid_kernels.population import random
from jaxgrid_kernels.population.ranking import places

_once = jax.lax.optimization_barrier
"""Keeps XLA from computing a value afresh inside each of its users."""


class Settlement(NamedTuple):
    taken: Array
    """Which cells have a new occupant."""
    origin: Array
    """The slot that the new occupant of each taken cell came from."""


def broadcast_spawn(
    key: Array, corals: Array, alive: Array, fraction: ArrayLike
) -> tuple[Array, Array]:
    """Pair the corals, and let `fraction` of the pairs cross: `(larvae, who spawned)`.

    Each coordinate crosses with probability 1/2, by simulated binary crossover of index 2. The two
    larvae of a pair mirror each other, and may lie outside the box.
    """
    pairing_key, spawn_key, spread_key = random.split(key, 3)
    cells = len(corals)
    turn = random.integers(pairing_key, (), cells)

    def of_mate(array: Array) -> Array:
        return _rotate(array[::-1], turn)

    cell = jnp.arange(cells, dtype=jnp.int32)
    pair = jnp.minimum(cell, of_mate(cell))
    spawned = alive & of_mate(alive) & (of_mate(cell) != cell)
    spawned &= random.uniform_at(spawn_key, pair) < fraction

    dimension = corals.shape[1]
    draw = 2 * random.uniform_at(spread_key, pair[:, None] * dimension + jnp.arange(dimension)) - 1
    crosses, u = draw > 0, jnp.abs(draw)
    spread = _power(2 * jnp.minimum(u, 1 - u), jnp.where(u <= 0.5, 1 / 3, -1 / 3))
    crossed = corals + (1 + spread) / 2 * (of_mate(corals) - corals)
    return _once(jnp.where(crosses & spawned[:, None], crossed, corals)), spawned


def brood(key: Array, corals: Array, brooding: Array) -> Array:
    """Mutate the brooding corals, by steps that scale with their range in each coordinate."""
    chosen = brooding[:, None]
    span = jnp.where(chosen, corals, 0).max(0) - jnp.where(chosen, corals, 1).min(0)
    draw = 2 * random.uniform(key, corals.shape) - 1
    step = jnp.sign(draw) * (1 - _power(jnp.abs(draw), 1 / 6))
    return _once(jnp.where(chosen, corals + jnp.where(span > 0, span, 1) * step, corals))


def settle(
    key: Array, score: Array, alive: Array, larva_score: Array, swimming: Array, rounds: int
) -> Settlement:
    """In each round every swimming larva tries a cell, and takes it if it is empty or worse."""
    cells = len(score)
    cell = jnp.arange(cells, dtype=jnp.int32)
    origin = jnp.full(cells, -1, jnp.int32)
    for turn in _once(random.integers(key, (rounds,), cells)):
        offer = _rotate(larva_score, turn)
        wins = _once(_rotate(swimming, turn) & (~alive | (offer < score)))
        origin, score = jnp.where(wins, _rotate(cell, turn), origin), jnp.where(wins, offer, score)
        alive = alive | wins
        swimming = swimming & ~_rotate(wins, cells - turn)
    return _once(Settlement(origin >= 0, jnp.maximum(origin, 0)))


def bud(key: Array, score: Array, alive: Array, fraction: ArrayLike, rounds: int) -> Settlement:
    """Copies of the best `fraction` of the corals, rounded up, settle like larvae."""
    budding = alive & (_places_alive(score, alive) < fraction * alive.sum())
    return settle(key, score, alive, score, budding, rounds)


def depredate(
    key: Array, score: Array, alive: Array, fraction: ArrayLike, probability: ArrayLike
) -> Array:
    """Who is left once each of the worst `fraction` has died with `probability`. The best lives."""
    count = alive.sum()
    safe = jnp.maximum(count - jnp.round(fraction * count), 1)
    exposed = _places_alive(score, alive) >= safe
    return alive & ~(exposed & (random.uniform(key, alive.shape) < probability))


def _places_alive(score: Array, alive: Array) -> Array:
    """Empty cells come last, behind even the corals whose evaluation failed."""
    return places(jnp.where(alive, jnp.minimum(score, jnp.finfo(score.dtype).max), jnp.inf))


def _rotate(array: Array, turn: Array) -> Array:
    """Row `i` of the result is row `i + turn`, counted round the reef."""
    twice = jnp.concatenate([array, array])
    return jax.lax.dynamic_slice_in_dim(twice, turn.astype(jnp.uint32), len(array))


def _power(base: Array, exponent: ArrayLike) -> Array:
    """In single precision, which is plenty for a random step and, unlike `**`, vectorises."""
    logarithm = jnp.log(base.astype(jnp.float32))
    return jnp.exp(jnp.asarray(exponent, jnp.float32) * logarithm).astype(base.dtype)
