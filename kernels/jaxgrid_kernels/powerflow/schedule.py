"""The lists of steps that factor and solve a matrix of one fixed pattern. Made on the host.

Blocks are stored as: the diagonal, the lower blocks, the matching upper blocks, one spare.
Each list is `[waves, width, ...]`. The steps of a wave are independent, and idle ones use the spare.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxgrid_kernels.powerflow.ordering import Elimination, minimum_degree


class Schedule(NamedTuple):
    entry: Any
    """Per off-diagonal block, the matrix entry it starts as; one past the last if it is fill."""
    pivot: Any
    """Per lower block, its column."""
    updates: Any
    """`(target, lower, pivot, upper)`: `A[target] -= A[lower] · inv(A[pivot]) · A[upper]`."""
    forward: Any
    """`(target, source, block)`: `x[target] -= L[block] · x[source]`."""
    backward: Any
    """`(target, source, block)`: `x[target] -= U[block] · x[source]`."""


def plan_elimination(buses: int, rows: np.ndarray, columns: np.ndarray, width: int) -> Schedule:
    """`rows` and `columns` list the off-diagonal entries, whose pattern must be symmetric."""
    elimination = minimum_degree(buses, rows, columns)
    pivot, neighbour, level = elimination
    count, block = len(pivot), np.arange(len(pivot))
    block_rows = np.concatenate([np.arange(buses), neighbour, pivot])
    block_columns = np.concatenate([np.arange(buses), pivot, neighbour])
    keys = block_rows * buses + block_columns
    order = np.argsort(keys)

    def locate(row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return order[np.searchsorted(keys[order], row * buses + column)]

    entry = np.full(2 * count + 1, len(rows), np.int32)
    entry[locate(rows, columns) - buses] = np.arange(len(rows))

    lower, upper = _pairs_of_one_pivot(elimination)
    target = locate(neighbour[lower], neighbour[upper])
    updates = np.stack([target, buses + lower, pivot[lower], buses + count + upper], axis=1)
    forward = np.stack([neighbour, pivot, block], axis=1)
    backward = np.stack([pivot, neighbour, block], axis=1)[::-1]
    idle = (buses, buses, 0)
    return Schedule(
        entry=entry,
        pivot=pivot.astype(np.int32),
        updates=_pack(updates, level[pivot[lower]], width, idle=(len(keys),) * 4),
        forward=_pack(forward, level[pivot], width, idle),
        backward=_pack(backward, -level[pivot[::-1]], width, idle),
    )


def _pairs_of_one_pivot(elimination: Elimination) -> tuple[np.ndarray, np.ndarray]:
    """Every ordered pair of lower blocks in the same column."""
    _, first, column, height = np.unique(
        elimination.pivot, return_index=True, return_inverse=True, return_counts=True
    )
    left = np.repeat(np.arange(len(column)), height[column])
    return left, first[column[left]] + _place_among_equals(left)


def _pack(steps: np.ndarray, level: np.ndarray, width: int, idle: tuple[int, ...]) -> np.ndarray:
    """Cut the steps into waves that each hold one level and write no target twice."""
    if width == 1 or not len(steps):
        return steps.astype(np.int32).reshape(-1, width, len(idle))
    turn = _place_among_equals(level * (steps[:, 0].max() + 1) + steps[:, 0])
    _, group, sizes = np.unique(
        level * (turn.max() + 1) + turn, return_inverse=True, return_counts=True
    )
    slots = -(-sizes // width) * width
    waves = np.tile(np.array(idle, np.int32), (slots.sum(), 1))
    waves[(np.cumsum(slots) - slots)[group] + _place_among_equals(group)] = steps
    return waves.reshape(-1, width, len(idle))


def _place_among_equals(keys: np.ndarray) -> np.ndarray:
    """For each key, how often it occurs before."""
    order = np.argsort(keys, kind="stable")
    place = np.empty(len(keys), int)
    place[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return place
