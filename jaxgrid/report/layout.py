"""Where to draw each bus. Case files hold no coordinates, so the topology decides."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph, csr_array
from scipy.spatial.distance import cdist

from jaxgrid.grid.network import BusType, Network

MAX_RELAXED_BUSES = 600
"""Relaxing needs every pair's distance. Larger networks keep their first, rough positions."""
RELAXATIONS = 200
PIVOTS = 50


class Layout(NamedTuple):
    positions: np.ndarray
    """`[buses, 2]`, with neighbours about 1 apart."""
    is_tree: bool


def lay_out(net: Network) -> Layout:
    """A radial network as a single-line diagram, any other by stress majorisation."""
    count, closed = len(net.buses), net.branches.status
    ends = [net.bus_rows(end[closed]) for end in (net.branches.from_bus, net.branches.to_bus)]
    links = coo_array((np.ones(closed.sum()), (ends[0], ends[1])), (count, count)).tocsr()
    graph = csr_array(links + links.T)
    islands, island = csgraph.connected_components(graph, directed=False)
    if graph.nnz // 2 > count - islands:
        return Layout(_meshed(graph), is_tree=False)
    sources_first = np.argsort(net.buses.type != BusType.SLACK, kind="stable")
    roots = sources_first[np.unique(island[sources_first], return_index=True)[1]]
    return Layout(_radial(graph, roots), is_tree=True)


def _radial(graph: csr_array, roots: np.ndarray) -> np.ndarray:
    """The longest path runs straight on, and each lateral takes the first free row below it."""
    depth, parent, _ = csgraph.dijkstra(
        graph, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )
    reach = depth.astype(int)
    children: list[list[int]] = [[] for _ in depth]
    for bus in np.argsort(-depth, kind="stable"):
        if parent[bus] >= 0:
            reach[parent[bus]] = max(reach[parent[bus]], reach[bus])
            children[parent[bus]].append(bus)

    row = np.zeros(len(depth))
    lowest = np.full(reach.max() + 2, -1)  # the lowest row in use in each column
    pending = list(roots[::-1])
    while pending:
        bus = pending.pop()
        columns = slice(max(int(depth[bus]) - 1, 0), reach[bus] + 2)
        lowest[columns] = own = lowest[columns].max() + 1
        while True:
            row[bus] = own
            if not children[bus]:
                break
            # Laterals wait on a stack, so the far ones are placed first and no line crosses.
            *laterals, bus = sorted(children[bus], key=lambda child: reach[child])
            pending += laterals
    return np.column_stack([depth, -row])


def _meshed(graph: csr_array) -> np.ndarray:
    count = graph.shape[0]
    small = count <= MAX_RELAXED_BUSES
    pivots = np.arange(count) if small else np.linspace(0, count - 1, PIVOTS).astype(int)
    hops = csgraph.dijkstra(graph, indices=pivots, unweighted=True).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Classical scaling against the pivots (Brandes and Pich).
    squares = hops**2 - (hops**2).mean(axis=0)
    axes, weights, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    positions = axes[:, :2] * np.sqrt(weights[:2])
    positions *= hops.max() / np.ptp(positions[:, 0])
    return _relaxed(positions, hops) if small else positions


def _relaxed(positions: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Move each bus to where its distances on paper best match its distances in the network."""
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    spread = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, rtol=1e-10, hermitian=True)
    # Buses with the same neighbours start on one spot, and would stay there.
    positions = positions + np.random.default_rng(0).normal(0, 0.05, positions.shape)
    for _ in range(RELAXATIONS):
        pull = weight * hops / np.maximum(cdist(positions, positions), 1e-9)
        positions = spread @ (pull.sum(axis=1)[:, None] * positions - pull @ positions)
    return positions @ np.linalg.svd(positions, full_matrices=False)[2].T
