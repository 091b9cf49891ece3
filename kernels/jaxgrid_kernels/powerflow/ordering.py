"""The order in which to eliminate buses, and the fill that it causes. Runs once, on the host."""

import heapq
from typing import NamedTuple

import numpy as np


class Elimination(NamedTuple):
    """One entry per block below the diagonal of the factors, grouped by pivot in pivot order."""

    pivot: np.ndarray
    neighbour: np.ndarray
    """A bus that is linked to the pivot when its turn comes, and is eliminated later."""
    level: np.ndarray
    """Per bus. Pivots of one level do not depend on each other."""


def minimum_degree(buses: int, rows: np.ndarray, columns: np.ndarray) -> Elimination:
    """Always take the bus with the fewest neighbours; ties go to the lowest level."""
    linked: list[set[int]] = [set() for _ in range(buses)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        linked[row].add(column)
    level, done = [0] * buses, [False] * buses
    queue = [(len(linked[bus]), 0, bus) for bus in range(buses)]
    heapq.heapify(queue)
    pivots: list[int] = []
    neighbours: list[int] = []
    while queue:
        degree, bus_level, bus = heapq.heappop(queue)
        if done[bus] or (degree, bus_level) != (len(linked[bus]), level[bus]):
            continue  # a later entry replaced this one
        done[bus] = True
        pivots += [bus] * degree
        neighbours += sorted(linked[bus])
        for other in linked[bus]:
            linked[other] |= linked[bus]
            linked[other] -= {bus, other}
            level[other] = max(level[other], bus_level + 1)
            heapq.heappush(queue, (len(linked[other]), level[other], other))
    return Elimination(np.array(pivots, int), np.array(neighbours, int), np.array(level))
