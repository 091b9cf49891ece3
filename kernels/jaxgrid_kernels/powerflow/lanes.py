"""Turn any nesting of `vmap` into one trailing axis of lanes, cut into cache-sized tiles.

Every array of a lanewise function ends in a lane axis. Where that has length 1, all lanes share it.
Outside it the lanes come first, as `vmap` has them, so a tile is transposed while it is in cache.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import zero_from_primal
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.tree import unflatten

from jaxgrid_kernels.powerflow.fusion import materialise

VECTOR = 16
"""Tiles are a multiple of this wide: the float32 values in the widest CPU register."""


@dataclass(frozen=True, eq=False)
class Kernel:
    """A lanewise function of flat lists of arrays."""

    function: Callable[[Sequence[Array], Sequence[Array]], Sequence[Array]]
    """Of the tables, which have no lanes, and of the arrays that have."""
    tables: int
    tile: int | None
    """The most lanes to work on at once, or None for a `batchwise` function."""
    results: Sequence[Any]
    """The shape and dtype of each, for one case."""
    x64: bool

    def __call__(self, tables: Sequence[Array], arrays: Sequence[Array]) -> list[Array]:
        """For one case. `vmap` folds the others into lanes."""
        one_lane = (jnp.asarray(array)[None] for array in arrays)
        return [result[0] for result in kernel_p.bind(*tables, *one_lane, kernel=self)]


def lanewise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `function(structure, *arrays)` a function of one case that `vmap` folds into lanes.

    `structure` is never batched, and its `tile` is the most lanes to work on at once.
    Its derivative is zero: callers supply the true one implicitly.
    """
    return _of_one_case(function, makes_tiles=False)


def batchwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """`lanewise` for a function that makes its own tiles. It is given all the lanes, first."""
    return _of_one_case(function, makes_tiles=True)


def _of_one_case(function: Callable[..., Any], makes_tiles: bool) -> Callable[..., Any]:
    axis = 0 if makes_tiles else -1

    @jax.custom_jvp
    def one_case(structure: Any, *arguments: Any) -> Any:
        tables, structure_tree = jax.tree.flatten(structure)
        arrays, tree = jax.tree.flatten(arguments)

        def on_lanes(tables: Sequence[Array], arrays: Sequence[Array]) -> Any:
            return function(unflatten(structure_tree, tables), *unflatten(tree, arrays))

        def on_one_lane(tables: Sequence[Array], arrays: Sequence[Array]) -> Any:
            results = on_lanes(tables, [jnp.expand_dims(array, axis) for array in arrays])
            return jax.tree.map(lambda result: result.squeeze(axis), results)

        def flat(tables: Sequence[Array], arrays: Sequence[Array]) -> list[Array]:
            return jax.tree.leaves(on_lanes(tables, arrays))

        shapes, results = jax.tree.flatten(jax.eval_shape(on_one_lane, tables, arrays))
        kernel = Kernel(
            flat, len(tables), None if makes_tiles else structure.tile, shapes, is_x64()
        )
        return unflatten(results, kernel(tables, arrays))

    @partial(one_case.defjvp, symbolic_zeros=True)
    def no_derivative(primals: tuple, _: tuple) -> tuple[Any, Any]:
        results = one_case(*primals)
        return results, zero_from_primal(results, symbolic_zeros=True)

    return one_case


def is_x64() -> bool:
    return jax.config.read("jax_enable_x64")


def count_lanes(arrays: Any) -> int:
    return max(a.shape[-1] for a in jax.tree.leaves(arrays))


def sum_by_lane(array: Array) -> Array:
    """As a product, which is far faster than XLA's own sum."""
    rows = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
    return jnp.matmul(materialise(jnp.ones(len(rows), rows.dtype)), rows, precision="highest")


def transposed_in(arrays: Any, in_a_tile: bool = False) -> Any:
    """With the lanes moved from first to last."""
    return jax.tree.map(partial(_move_lanes, 0, -1, in_a_tile=in_a_tile), arrays)


def transposed_out(arrays: Any, in_a_tile: bool = False) -> Any:
    return jax.tree.map(partial(_move_lanes, -1, 0, in_a_tile=in_a_tile), arrays)


def _shapes(*operands: Any, kernel: Kernel) -> list[Any]:
    lanes = max(operand.shape[0] for operand in operands[kernel.tables :])
    return [jax.core.ShapedArray((lanes, *one.shape), one.dtype) for one in kernel.results]


def _run(*operands: Array, kernel: Kernel) -> list[Array]:
    tables, arrays = operands[: kernel.tables], operands[kernel.tables :]
    with jax.enable_x64(kernel.x64):  # lowering may come after the caller's own `with` has ended
        function = partial(kernel.function, tables)
        results = _in_tiles(function, arrays, kernel.tile) if kernel.tile else function(arrays)
        shapes = _shapes(*operands, kernel=kernel)
        return [jnp.broadcast_to(a, s.shape) for a, s in zip(results, shapes, strict=True)]


def _fold(operands: Sequence[Array], axes: Sequence[Any], kernel: Kernel) -> tuple[list, list]:
    """The rule for `vmap`."""
    tables, pairs = operands[: kernel.tables], list(zip(operands, axes, strict=True))
    assert all(axis is None for axis in axes[: kernel.tables]), "a structure is never batched"
    size = next(a.shape[axis] for a, axis in pairs if axis is not None)
    flagged = [
        (a, False) if axis is None else (jnp.moveaxis(a, axis, 0), True)
        for a, axis in pairs[kernel.tables :]
    ]
    lanes = max(a.shape[mapped] for a, mapped in flagged)
    is_full = lanes >= max(VECTOR, (kernel.tile or 0) // 8)  # a GPU's tile is far wider
    if is_full and any(mapped and a.shape[1] == 1 for a, mapped in flagged):
        # Folding would only copy what the lanes share into each.
        def member(index: Array) -> Any:
            picked = (a[index] if mapped else a for a, mapped in flagged)
            return kernel_p.bind(*tables, *picked, kernel=kernel)

        results = jax.lax.map(member, jnp.arange(size))
    else:
        merged = (_merge(a, mapped, size, lanes) for a, mapped in flagged)
        results = [_split(a, size, lanes) for a in kernel_p.bind(*tables, *merged, kernel=kernel)]
    return results, [0] * len(results)


kernel_p = Primitive("lanewise")
"""A `Kernel` on its tables and on arrays whose lanes come first."""
kernel_p.multiple_results = True
kernel_p.def_abstract_eval(_shapes)
kernel_p.def_impl(_run)
mlir.register_lowering(kernel_p, mlir.lower_fun(_run, multiple_results=True))
batching.primitive_batchers[kernel_p] = _fold


def _merge(array: Array, mapped: bool, size: int, lanes: int) -> Array:
    """`[size, lanes, ...]` as `[size * lanes, ...]`."""
    if not mapped and len(array) == 1:
        return array
    rows = array.shape[1 + mapped :]
    return jnp.broadcast_to(array, (size, lanes, *rows)).reshape(size * lanes, *rows)


def _split(array: Array, size: int, lanes: int) -> Array:
    """`[size * lanes, ...]` as `[size, lanes, ...]`."""
    rows = array.shape[1:]
    return jnp.broadcast_to(array, (size * lanes, *rows)).reshape(size, lanes, *rows)


def _in_tiles(function: Callable[[Any], Any], arrays: Any, tile: int) -> Any:
    def transposed(arrays: Any) -> Any:
        return transposed_out(function(transposed_in(arrays, lanes > tile)), lanes > tile)

    lanes = max(map(len, jax.tree.leaves(arrays)))
    if lanes <= tile:
        return transposed(arrays)
    # The last tile is moved back to fit, so take the width that solves the fewest lanes twice.
    widths = range(tile, tile * 5 // 8 - 1, -VECTOR)
    width = min(widths, key=lambda width: -lanes % width)

    @jax.jit  # traced once, for both the shapes and the loop
    def solve_tile(arrays: Any, first: Array) -> Any:
        def cut(a: Array) -> Array:
            return a if len(a) == 1 else jax.lax.dynamic_slice_in_dim(a, first, width)

        results = transposed(jax.tree.map(cut, arrays))
        return jax.tree.map(lambda a: jnp.broadcast_to(a, (width, *a.shape[1:])), results)

    def fill(results: list[Array], first: Any) -> tuple[list[Array], None]:
        inputs = [results[heirs[n]] if n in heirs else array for n, array in enumerate(arrays)]
        paste = partial(jax.lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
        return list(map(paste, results, solve_tile(inputs, first))), None

    firsts = np.minimum(np.arange(0, lanes, width), lanes - width).astype(np.uint32)
    # Filled alike, the arrays would be made once and then copied.
    shapes = jax.eval_shape(solve_tile, list(arrays), firsts[0])
    empty = [jnp.full((lanes, *a.shape[1:]), n, a.dtype) for n, a in enumerate(shapes)]
    heirs = {} if lanes % width else _alike(arrays, empty)
    for given, result in heirs.items():
        empty[result] = arrays[given]
    return jax.lax.scan(fill, empty, firsts)[0]


def _alike(arrays: Sequence[Array], results: Sequence[Array]) -> dict[int, int]:
    """For some arrays, a result that can overwrite it tile by tile, as a new start does the old."""
    pairs: dict[int, int] = {}
    for (given, array), (number, result) in product(enumerate(arrays), enumerate(results)):
        fits = array.ndim > 1 and (array.shape, array.dtype) == (result.shape, result.dtype)
        if fits and given not in pairs and number not in pairs.values():
            pairs[given] = number
    return pairs


def _move_lanes(source: int, destination: int, array: Array, in_a_tile: bool) -> Array:
    """Fused with a transpose, a neighbouring operation would lose its vectors.

    Cutting a tile out, or pasting it in, is a mere copy and may share the pass.
    """
    if array.shape[source] == 1 or array.ndim == 1:
        return jnp.moveaxis(array, source, destination)
    array = array if in_a_tile and source == 0 else materialise(array)
    array = jnp.moveaxis(array, source, destination)
    return array if in_a_tile and destination == 0 else materialise(array)
