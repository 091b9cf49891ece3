"""The lists of steps that factor and solve a matrix of one fixed pattern. Made on the host.

Blocks are stored as: the diagonal, the lower blocks, the matching upper blocks, one spare.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxgrid_kernels.powerflow.ordering import Elimination, minimum_degree
from jaxgrid_kernels.powerflow.segments import place_among_equals
from jaxgrid_kernels.powerflow.steps import Steps, arrange


class ByColumn(NamedTuple):
    """The updates for a CPU, which takes one pivot after another."""

    columns: Any
    """`(pivot, first, end, update)`: its lower blocks, and where its targets begin."""
    targets: Any
    """Of each of a column's lower blocks with each of its upper blocks."""


class Schedule(NamedTuple):
    entries: Any
    """`(target, row, column, entry)`: the blocks past the diagonal that do not start as zero."""
    pivot: Any
    """Per lower block, its column."""
    updates: Any
    """`(target, lower, pivot, upper)`: `A[target] -= A[lower] · inv(A[pivot]) · A[upper]`.

    On a CPU, a `ByColumn`."""
    forward: Any
    """`(target, source, block)`: `x[target] -= L[block] · x[source]`."""
    backward: Any
    """`(target, source, block)`: `x[target] -= U[block] · x[source]`."""

    @property
    def by_level(self) -> bool:
        return not isinstance(self.updates, ByColumn)


class SymmetricSchedule(NamedTuple):
    """Blocks are stored as: the diagonal, the upper blocks, their quotients, one spare."""

    updates: Any
    """`(target, left, right, divides)`: `A[target] -= A[left]ᵀ · A[right]`, or for a step that
    divides, `A[target] += inv(A[left]) · A[right]`."""
    forward: Any
    backward: Any
    """As in `Schedule`."""


def plan_elimination(
    buses: int,
    rows: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    by_level: bool,
) -> Schedule:
    """`rows`, `columns` and `entries` list the off-diagonal pattern, which must be symmetric."""
    elimination = minimum_degree(buses, rows, columns)
    pivot, neighbour, level = elimination
    count = len(pivot)
    block_rows = np.concatenate([np.arange(buses), neighbour, pivot])
    block_columns = np.concatenate([np.arange(buses), pivot, neighbour])
    keys = block_rows * buses + block_columns
    order = np.argsort(keys)

    def locate(row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return order[np.searchsorted(keys[order], row * buses + column)]

    assembly = np.stack([locate(rows, columns), rows, columns, entries], axis=1)
    lower, upper = _pairs_of_one_pivot(elimination)
    target = locate(neighbour[lower], neighbour[upper])
    updates: Steps | ByColumn = ByColumn(_columns(elimination), target.astype(np.int32))
    if by_level:
        steps = np.stack([target, buses + lower, pivot[lower], buses + count + upper], axis=1)
        updates = arrange(steps, level[pivot[lower]], len(keys) + 1, 4, by_level)
    forward, backward = _sweeps(elimination, by_level)
    return Schedule(
        entries=arrange(assembly, np.zeros(len(rows), int), len(keys) + 1, 1, by_level),
        pivot=pivot.astype(np.int32),
        updates=updates,
        forward=forward,
        backward=backward,
    )


def plan_symmetric(elimination: Elimination, by_level: bool) -> SymmetricSchedule:
    """Half the work of `plan_elimination`, and each pivot is inverted only for its own row."""
    pivot, neighbour, level = elimination
    buses, count = len(level), len(pivot)
    upper, quotient = buses + np.arange(count), buses + count + np.arange(count)
    left, right = _pairs_of_one_pivot(elimination)
    kept = (left == right) | (level[neighbour[left]] < level[neighbour[right]])
    left, right = left[kept], right[kept]
    row, column = neighbour[left], neighbour[right]
    target = np.where(left == right, row, buses + upper_block(elimination, row, column))
    divisions = np.stack([quotient, pivot, upper, np.ones_like(pivot)], axis=1)
    products = np.stack([target, upper[left], quotient[right], np.zeros_like(left)], axis=1)
    # Each pivot's divisions come just before its products, while its blocks are in the cache.
    first = np.arange(count) - place_among_equals(pivot)
    order = np.argsort(np.concatenate([2 * first, 2 * first[left] + 1]), kind="stable")
    stage = np.concatenate([2 * level[pivot], 2 * level[pivot[left]] + 1])
    steps = np.concatenate([divisions, products])
    updates = arrange(steps[order], stage[order], buses + 2 * count + 1, 3, by_level)
    return SymmetricSchedule(updates, *_sweeps(elimination, by_level))


def upper_block(elimination: Elimination, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Which of the elimination's entries these are. Each row is eliminated before its column."""
    buses = len(elimination.level)
    keys = elimination.pivot * buses + elimination.neighbour
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], rows * buses + columns).clip(max=len(keys) - 1)]


def _columns(elimination: Elimination) -> np.ndarray:
    """The pivots in their order, and last those that have no block below them."""
    buses, pivot = len(elimination.level), elimination.pivot
    order = pivot[place_among_equals(pivot) == 0]
    order = np.append(order, np.setdiff1d(np.arange(buses), order))
    height = np.bincount(pivot, minlength=buses)[order]
    end, updates = buses + np.cumsum(height), np.cumsum(height**2) - height**2
    return np.stack([order, end - height, end, updates], axis=1).astype(np.int32)


def _sweeps(elimination: Elimination, by_level: bool) -> tuple[Steps, Steps]:
    pivot, neighbour, level = elimination
    block = np.arange(len(pivot))
    forward = np.stack([neighbour, pivot, block], axis=1)
    backward = np.stack([pivot, neighbour, block], axis=1)[::-1]
    return (
        arrange(forward, level[pivot], len(level), 2, by_level),
        arrange(backward, -level[pivot[::-1]], len(level), 2, by_level),
    )


def _pairs_of_one_pivot(elimination: Elimination) -> tuple[np.ndarray, np.ndarray]:
    """Every ordered pair of lower blocks in the same column."""
    _, first, column, height = np.unique(
        elimination.pivot, return_index=True, return_inverse=True, return_counts=True
    )
    left = np.repeat(np.arange(len(column)), height[column])
    return left, first[column[left]] + place_among_equals(left)
