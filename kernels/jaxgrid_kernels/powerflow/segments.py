"""Sums over fixed groups, such as the branches at each bus, done by gathering.

XLA fuses gathers into one vectorised pass. A scatter-add is several times slower on any platform.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")


class Segments(NamedTuple):
    table: Any
    """`[width, groups]`: the members of each group, padded with one past the last member."""
    spilled_members: Any
    """The members that the table is too narrow for."""
    spilled_groups: Any


def group_members(group_of: np.ndarray, groups: int, max_width: int = 9) -> Segments:
    order = np.argsort(group_of, kind="stable").astype(np.int32)
    group = group_of[order].astype(np.int32)
    place = np.arange(len(order)) - np.searchsorted(group, group)
    width = min(place.max(initial=0) + 1, max_width)
    fits = place < width
    table = np.full((width, groups), len(order), np.int32)
    table[place[fits], group[fits]] = order[fits]
    return Segments(table, order[~fits], group[~fits])


def take(arrays: Tree, rows: Any) -> Tree:
    """Rows of each array. They come from the host's own tables, so no bounds are checked."""
    return jax.tree.map(lambda a: jnp.asarray(a).at[rows].get(mode="promise_in_bounds"), arrays)


def pad(arrays: Tree) -> Tree:
    """Append the row of zeros that a table's padding points to."""
    return jax.tree.map(lambda a: jnp.pad(a, [(0, 1)] + [(0, 0)] * (a.ndim - 1)), arrays)


def sum_terms(segments: Segments, term: Callable[[Any], Tree]) -> Tree:
    """Add up `term(members)` in each group. The term of the padding must be zero."""
    total = jax.tree.map(lambda a: sum(a[1:], a[0]), term(segments.table))
    if not len(segments.spilled_members):
        return total
    spilled = term(segments.spilled_members)
    return jax.tree.map(lambda a, b: a.at[segments.spilled_groups].add(b), total, spilled)


def sum_rows(segments: Segments, arrays: Tree) -> Tree:
    padded = pad(arrays)
    return sum_terms(segments, lambda members: take(padded, members))
