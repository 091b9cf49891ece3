"""Operators, ranges and concatenation."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxgrid.formats.matlab.values import MatlabError, Value, allowed, array, floats

_ELEMENTWISE: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def unary(operator: str, value: Value) -> np.ndarray:
    operand = floats(value)
    return operand == 0 if operator == "~" else -operand if operator == "-" else operand


def binary(operator: str, left: Value, right: Value) -> np.ndarray:
    a, b = floats(left), floats(right)
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.ndim > 2 or b.ndim > 2 or a.shape[1] != b.shape[0]:
            raise MatlabError("the sizes of a matrix product do not agree")
        allowed([*a.shape, b.shape[1]])
        return a @ b
    if (operator == "/" and b.size != 1) or (operator == "^" and (a.size, b.size) != (1, 1)):
        raise MatlabError(f"{operator} between matrices is not supported; is .{operator} meant?")
    return elementwise(_ELEMENTWISE.get(operator) or _ELEMENTWISE["." + operator], a, b)


def elementwise(function: Callable[..., np.ndarray], *values: Value) -> np.ndarray:
    # MATLAB lines dimensions up from the first, NumPy from the last.
    operands = [floats(value).T for value in values]
    allowed(np.broadcast_shapes(*(operand.shape for operand in operands)))
    return function(*operands).T


def transpose(value: Value) -> np.ndarray:
    if array(value).ndim > 2:
        raise MatlabError("only a matrix can be transposed")
    return array(value).T


def colon(bounds: Sequence[float]) -> np.ndarray:
    if len(bounds) > 3:
        raise MatlabError("a range has at most three parts")
    start, stop = bounds[0], bounds[-1]
    step = bounds[1] if len(bounds) == 3 else 1
    steps = (stop - start) / step + 1e-10 if step else -1  # 0:0.1:0.3 reaches 0.3
    (count,) = allowed([math.floor(steps) + 1 if math.isfinite(steps) else math.inf])
    return (start + step * np.arange(count, dtype=float))[None]


def concatenate(parts: Sequence[np.ndarray], axis: int) -> np.ndarray:
    parts = [part for part in parts if part.size]
    allowed([sum(part.size for part in parts)])
    return np.concatenate(parts, axis) if parts else np.zeros((0, 0))
