"""The loop algebra against enumeration, on the complete graph of five nodes."""

from itertools import combinations, product

import jax
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from jaxgrid_kernels.population import trees

EDGES = list(combinations(range(5), 2))
# Triangles through node 0, except the last, which runs through earlier ties instead.
TRIANGLES = [(0, 1, 2), (0, 1, 3), (0, 1, 4), (0, 2, 3), (0, 2, 4), (2, 3, 4)]
LOOPS = trees.pack_loops(
    [[EDGES.index(edge) for edge in combinations(nodes, 2)] for nodes in TRIANGLES], len(EDGES)
)


def leaves_a_tree(opened):
    groups = DisjointSet(range(5))
    closed = [edge for index, edge in enumerate(EDGES) if index not in opened]
    return len(closed) == 4 and all(groups.merge(*edge) for edge in closed)


OPEN_SETS = np.array(list(combinations(range(10), 6)))
TREES = {frozenset(opened) for opened in OPEN_SETS.tolist() if leaves_a_tree(opened)}


def for_each(function, rows):
    return np.asarray(jax.jit(jax.vmap(function))(np.asarray(rows)))


def test_choices_decode_to_all_spanning_trees_and_nothing_else():
    opened = for_each(lambda x: trees.open_edges(LOOPS, x), list(product(range(3), repeat=6)))
    assert len(TREES) == 5**3  # Cayley's formula
    assert set(map(frozenset, opened.tolist())) == TREES


def test_a_zero_closing_loop_marks_exactly_the_sets_that_leave_no_tree():
    closing = for_each(lambda opened: trees.closing_loops(LOOPS, opened), OPEN_SETS)
    assert closing.any(2).all(1).tolist() == [leaves_a_tree(opened) for opened in OPEN_SETS]


def test_assigned_edges_are_accepted_as_they_stand():
    def assign(opened):
        return trees.assign_edges(LOOPS, opened, trees.closing_loops(LOOPS, opened))

    given = [sorted(tree) for tree in TREES]
    assigned = for_each(assign, given)
    places = (assigned[:, :, None] == LOOPS.edges).argmax(2)
    assert np.sort(assigned).tolist() == given
    assert (for_each(lambda x: trees.open_edges(LOOPS, x), places) == assigned).all()
    assert (for_each(assign, assigned) == assigned).all()


def test_exchanges_are_the_trees_that_differ_in_one_edge():
    given = list(TREES)
    found = for_each(lambda opened: trees.exchanges(LOOPS, opened, 17), [sorted(t) for t in given])
    for tree, neighbours in zip(given, found.tolist(), strict=True):
        expected = {other for other in TREES if len(other - tree) == 1}
        assert set(map(frozenset, neighbours)) == expected | {tree}
