"""MATLAB's subscripts: from 1, column-major, and growing an array that is written past its end."""

import math

import numpy as np

from jaxgrid.formats.matlab.values import MatlabError, allowed

Subscript = np.ndarray | None  # None is a bare colon


def extents(shape: tuple[int, ...], subscripts: int) -> tuple[int, ...]:
    """An array's shape as seen through this many subscripts: the last spans all that remain."""
    shape += (1,) * (subscripts - len(shape))
    return (*shape[: subscripts - 1], math.prod(shape[subscripts - 1 :]))


def cells_selected(subscripts: list[Subscript], shape: tuple[int, ...]) -> int:
    """An upper bound on the work of indexing."""
    pairs = zip(subscripts, extents(shape, len(subscripts)), strict=False)
    return math.prod(max(1, length if item is None else item.size) for item, length in pairs)


def read(values: np.ndarray, subscripts: list[Subscript]) -> np.ndarray:
    if not subscripts:
        return values
    shape = extents(values.shape, len(subscripts))
    positions = _all_positions(subscripts, shape)
    if _needed(positions, shape) != shape:
        raise MatlabError(f"a subscript is past the end of a {_size(values.shape)} array")
    allowed([len(along) for along in positions])
    if len(subscripts) > 1:
        return _trimmed(values.reshape(shape, order="F")[np.ix_(*positions)])

    picked, index = values.T.flat[positions[0]], subscripts[0]
    if index is None:
        return picked[:, None]
    if values.size > 1 and _is_vector(values) and _is_vector(index):
        return picked[None] if len(values) == 1 else picked[:, None]
    if index.dtype == bool:
        return picked[None] if len(index) == 1 else picked[:, None]
    return picked.reshape(index.shape, order="F")


def write(target: np.ndarray, subscripts: list[Subscript], values: np.ndarray) -> np.ndarray:
    """Write in place where possible, so that a loop over rows stays linear."""
    if target.dtype != values.dtype:
        target = target.astype(float, copy=False)
    if len(subscripts) == 1:
        return _write_linear(target, subscripts, values)
    if len(subscripts) < target.ndim:
        raise MatlabError(f"too few subscripts for a {_size(target.shape)} array")

    shape = extents(target.shape, len(subscripts))
    colons = _colon_lengths(subscripts, values) if target.shape == (0, 0) else shape
    positions = _all_positions(subscripts, colons)
    block = allowed([len(along) for along in positions])
    if values.size != 1 and _squeezed(values.shape) != _squeezed(block):
        raise MatlabError(f"cannot put {_size(values.shape)} values into {_size(block)} cells")
    result = _grown(target.reshape(shape), _needed(positions, shape))
    result[np.ix_(*positions)] = values.item() if values.size == 1 else values.reshape(block)
    return _trimmed(result)


def delete(target: np.ndarray, subscripts: list[Subscript]) -> np.ndarray:
    read(target, subscripts)
    axes = [axis for axis, subscript in enumerate(subscripts) if subscript is not None]
    if len(axes) != 1 or len(subscripts) != target.ndim:
        raise MatlabError("only whole rows or columns can be deleted")
    return np.delete(target, _all_positions(subscripts, target.shape)[axes[0]], axes[0])


def _write_linear(target: np.ndarray, index: list[Subscript], values: np.ndarray) -> np.ndarray:
    positions = _all_positions(index, (target.size,))
    if values.size not in (1, len(positions[0])):
        raise MatlabError(f"cannot put {values.size} values into {len(positions[0])} cells")
    (length,) = _needed(positions, (target.size,))
    if length > target.size:
        if target.ndim > 2 or min(target.shape) > 1:
            raise MatlabError(f"a subscript is past the end of a {_size(target.shape)} array")
        target = _grown(target, (length, 1) if len(target) > 1 else (1, length))
    target.T.flat[positions[0]] = values.ravel(order="F")
    return target


def _all_positions(subscripts: list[Subscript], shape: tuple[int, ...]) -> list[np.ndarray]:
    return [_positions(*pair) for pair in zip(subscripts, shape, strict=True)]


def _positions(subscript: Subscript, length: int) -> np.ndarray:
    if subscript is None:
        return np.arange(length)
    flat = subscript.ravel(order="F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not ((flat >= 1) & (flat < 2**53) & (flat == np.floor(flat))).all():
        raise MatlabError("a subscript must be a whole number from 1 up")
    return flat.astype(np.int64) - 1


def _colon_lengths(subscripts: list[Subscript], values: np.ndarray) -> tuple[int, ...]:
    """In a new array, each colon takes its length from the values."""
    lengths = list(_squeezed(values.shape))
    return tuple(lengths.pop(0) if item is None and lengths else 1 for item in subscripts)


def _needed(positions: list[np.ndarray], shape: tuple[int, ...]) -> tuple[int, ...]:
    pairs = zip(positions, shape, strict=True)
    return tuple(max(length, int(along.max(initial=-1)) + 1) for along, length in pairs)


def _grown(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if shape == values.shape:
        return values
    grown = np.zeros(allowed(shape), values.dtype)
    if values.size:
        grown[tuple(map(slice, values.shape))] = values
    return grown


def _trimmed(values: np.ndarray) -> np.ndarray:
    while values.ndim > 2 and values.shape[-1] == 1:
        values = values[..., 0]
    return values


def _is_vector(values: np.ndarray) -> bool:
    return values.ndim == 2 and 1 in values.shape


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _size(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))
