"""Spanning trees as one open edge per independent loop, by elimination over GF(2).

Loops add like bit vectors: the edges that two loops share cancel, and the rest is again a loop.
A set of open edges leaves a spanning tree exactly when it has one edge per independent loop and
no sum of loops avoids them all. Both a sum of loops and the set of loops through an edge are
masks with a bit per loop, so the edge lies on the sum when the masks share an odd number of bits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

WORD = 32


class Loops(NamedTuple):
    """Independent loops, each with an edge that lies on no earlier loop."""

    edges: np.ndarray
    """`[loop, place]`: the edges in order around each loop, padded with -1."""
    masks: np.ndarray
    """`[edge, word]`: the loops through each edge. A last row of zeros serves the padding."""


def pack_loops(loops: Sequence[Sequence[int]], edge_count: int) -> Loops:
    edges = np.full((len(loops), max(map(len, loops))), -1, np.int32)
    own = _own_masks(len(loops))
    masks = np.zeros((edge_count + 1, own.shape[1]), np.uint32)
    for index, loop in enumerate(loops):
        edges[index, : len(loop)] = loop
        masks[list(loop)] |= own[index]
    return Loops(edges, masks)


def open_edges(loops: Loops, wanted: Array) -> Array:
    """For each loop in turn, the edge nearest to the `wanted` place that still breaks a loop."""
    count, width = loops.edges.shape
    places = np.arange(width, dtype=np.int32)

    def break_loop(sums: Array, step: tuple) -> tuple[Array, Array]:
        index, edges, masks, target = step
        # Distance first, then place, in one integer: a plain minimum is faster than argmin.
        order = jnp.abs(places - target) * width + places
        place = jnp.where(_lies_on(masks, sums[index]), order, width * width).min() % width
        return _divert(sums, _lies_on(masks[place], sums), sums[index]), edges[place]

    steps = np.arange(count), loops.edges, loops.masks[loops.edges], wanted.astype(jnp.int32)
    return jax.lax.scan(break_loop, jnp.asarray(_own_masks(count)), steps)[1]


def closing_loops(loops: Loops, opened: Array) -> Array:
    """`[open edge, word]`: the loop that closing each edge would form, as a sum of loops.

    A row is zero if its edge breaks no loop that the edges before it have left.
    """
    count = len(opened)

    def isolate(state: tuple[Array, Array], step: tuple) -> tuple[tuple, None]:
        (intact, closing), (index, mask) = state, step
        through = _lies_on(mask, intact)
        loop = jnp.where(through.any(), intact[through.argmax()], 0)
        closing = _divert(closing, _lies_on(mask, closing) | (np.arange(count) == index), loop)
        return (_divert(intact, through, loop), closing), None

    own = jnp.asarray(_own_masks(count))
    steps = np.arange(count), jnp.asarray(loops.masks)[opened]
    return jax.lax.scan(isolate, (own, jnp.zeros_like(own)), steps)[0][1]


def assign_edges(loops: Loops, opened: Array, closing: Array) -> Array:
    """A tree's open edges in an order in which `open_edges` accepts them all.

    There always is one: expanding the determinant along its last row finds an edge for the last
    loop that leaves the others independent. An order that is already acceptable is kept.
    """
    count, masks = len(opened), jnp.asarray(loops.masks)[opened]

    def assign(closing: Array, step: tuple) -> tuple[Array, Array]:
        index, own = step
        uses_loop = _lies_on(own, closing)
        fits = uses_loop & _lies_on(masks, own)
        choice = jnp.where(fits[index], index, fits.argmax())
        return _divert(closing, uses_loop, closing[choice]), opened[choice]

    return jax.lax.scan(assign, closing, (np.arange(count), _own_masks(count)), reverse=True)[1]


def exchanges(loops: Loops, opened: Array, most: int) -> Array:
    """`[most, loop]`: the trees one exchange away, in acceptable order, padded with `opened`."""
    closing, masks = closing_loops(loops, opened), jnp.asarray(loops.masks)
    on_loop = _lies_on(masks, closing[:, None]) & (np.arange(len(masks)) != opened[:, None])
    slots, edges = jnp.nonzero(on_loop, size=most, fill_value=(0, -1))

    def exchange(slot: Array, edge: Array) -> Array:
        is_slot = np.arange(len(opened)) == slot
        diverted = _divert(closing, _lies_on(masks[edge], closing) & ~is_slot, closing[slot])
        return assign_edges(loops, jnp.where(is_slot, edge, opened), diverted)

    return jax.vmap(exchange)(slots, jnp.where(edges < 0, opened[0], edges))


def _lies_on(edge_mask: ArrayLike, loop_sum: ArrayLike) -> Array:
    shared = jnp.bitwise_and(edge_mask, loop_sum)
    return jax.lax.population_count(jnp.bitwise_xor.reduce(shared, axis=-1)) & 1 == 1


def _divert(sums: Array, chosen: Array, loop: Array) -> Array:
    """Add `loop` to the chosen sums, which takes them around an edge that they share with it."""
    return jnp.where(chosen[:, None], sums ^ loop, sums)


def _own_masks(count: int) -> np.ndarray:
    index = np.arange(count)
    masks = np.zeros((count, -(-count // WORD)), np.uint32)
    masks[index, index // WORD] = 1 << (index % WORD)
    return masks
