"""A whole evaluation on one tile of lanes: the controls, the flow, the limits and the objective.

`vmap` puts a batch's axis first. Around a kernel, which has it last, that costs a transpose of
every array, and gathers that move single numbers. Here the function is traced for one case, and
each of its operations is done again with a last axis of lanes.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from jaxgrid_kernels.powerflow.fusion import materialise
from jaxgrid_kernels.powerflow.lanes import VECTOR, Kernel, is_x64, kernel_p, sum_by_lane

_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "rem", "pow", "atan2", "max", "min", "clamp"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "select_n"),
}
"""Those of several operands, of which some may have no lanes."""


class _Value(NamedTuple):
    array: Any
    has_lanes: bool


def lanes_last(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of one case, for `vmap`. It pays where the function calls a kernel."""

    def one_case(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        arrays, (shapes, results) = jax.tree.leaves(arguments), jax.tree.flatten(shapes)
        jaxpr = dce_jaxpr(traced.jaxpr, [True] * len(shapes), instantiate=True)[0]

        def as_traced(*operands: Any) -> Any:
            return jax.core.eval_jaxpr(jaxpr, operands[len(arrays) :], *operands[: len(arrays)])

        def on_lanes(_: Any, operands: Sequence[Array]) -> list[Array]:
            values = list(map(_from_kernel, operands))
            return list(map(_to_kernel, _walk(jaxpr, values[len(arrays) :], values[: len(arrays)])))

        calls = [step for step in _steps(jaxpr) if step.primitive is kernel_p]
        tile = min((call.params["kernel"].tile or 0 for call in calls), default=0)
        if not tile or any(call.outvars[0].aval.shape[0] >= VECTOR for call in calls):
            return jax.tree.unflatten(results, as_traced(*arrays, *traced.consts))
        kernel = Kernel(on_lanes, 0, tile, shapes, is_x64())
        folded = jax.custom_jvp(lambda *operands: kernel((), operands))
        folded.defjvp(partial(jax.jvp, as_traced))
        return jax.tree.unflatten(results, folded(*arrays, *traced.consts))

    return one_case


def _steps(jaxpr: Any) -> Iterator[Any]:
    for step in jaxpr.eqns:
        inner = _wrapped(step, step.invars)
        yield from _steps(inner[0].jaxpr) if inner else [step]


def _wrapped(step: Any, operands: list[Any]) -> tuple[Any, list[Any]] | None:
    """The function and the operands behind an operation that only names it or its derivative."""
    match step.primitive.name:
        case "jit":
            return step.params["jaxpr"], operands
        case "custom_jvp_call":
            return step.params["call_jaxpr"], operands
        case "custom_linear_solve":
            counts = step.params["const_lengths"]
            constants = operands[counts.matvec + counts.vecmat :][: counts.solve]
            return step.params["jaxprs"].solve, [*constants, *operands[sum(counts) :]]
    return None


def _walk(jaxpr: Any, constants: Sequence[_Value], arguments: Sequence[_Value]) -> list[_Value]:
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(atom: Any) -> _Value:
        return _Value(atom.val, False) if isinstance(atom, core.Literal) else known[atom]

    for step in jaxpr.eqns:
        known.update(zip(step.outvars, _apply(step, list(map(read, step.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def _apply(step: Any, values: list[_Value]) -> list[_Value]:
    name, arrays = step.primitive.name, [value.array for value in values]
    lanes = max((value.array.shape[-1] for value in values if value.has_lanes), default=0)
    if not lanes:
        return [_Value(result, False) for result in _bind(step, *arrays)]
    if wrapped := _wrapped(step, values):
        inner, operands = wrapped
        return _walk(inner.jaxpr, [_Value(constant, False) for constant in inner.consts], operands)
    if name == "optimization_barrier":  # one each, or XLA would redo in every tile what all share
        return [_Value(lax.optimization_barrier(v.array), v.has_lanes) for v in values]
    if step.primitive is kernel_p:
        return _call_kernel(step, values, lanes)
    if (result := _with_own_rule(step, values, lanes)) is not None:
        return [_Value(result, True)]
    axes = [-1 if value.has_lanes else None for value in values]
    results = jax.vmap(partial(_bind, step), axes, -1)(*arrays)
    return [_Value(result, True) for result in results]


def _with_own_rule(step: Any, values: list[_Value], lanes: int) -> Array | None:
    """For the operations in which `vmap` would move the lanes to the front."""
    name, params, first = step.primitive.name, step.params, values[0].array
    shape = (*step.outvars[0].aval.shape, lanes)
    if name in _ELEMENTWISE:
        return _bind(step, *(jnp.broadcast_to(_to_kernel(value), shape) for value in values))[0]
    if name in ("concatenate", "stack"):
        parts = [_on_every_lane(value, lanes) for value in values]
        return _bind(step, *parts)[0]
    if any(value.has_lanes for value in values[1:]):
        return None
    if name == "broadcast_in_dim":
        return lax.broadcast_in_dim(first, shape, (*params["broadcast_dimensions"], len(shape) - 1))
    if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
        return first.reshape(shape)
    if name == "gather":
        numbers = params["dimension_numbers"]
        numbers = numbers._replace(offset_dims=(*numbers.offset_dims, len(shape) - 1))
        sizes, options = (*params["slice_sizes"], lanes), ("mode", "fill_value")
        return lax.gather(first, values[1].array, numbers, sizes, **{n: params[n] for n in options})
    if name == "reduce_sum" and len(shape) == 1 and jnp.issubdtype(first.dtype, jnp.floating):
        return sum_by_lane(first)
    return None


def _call_kernel(step: Any, values: list[_Value], lanes: int) -> list[_Value]:
    """Each lane may hold a few cases, such as load levels. They are solved one after another."""
    kernel, cases = step.params["kernel"], step.outvars[0].aval.shape[0]
    tables = [value.array for value in values[: kernel.tables]]
    arrays = list(map(_to_kernel, values[kernel.tables :]))

    def solve(case: Any) -> list[Array]:
        results = kernel.function(tables, [a[0] if len(a) == 1 else a[case] for a in arrays])
        results = [jnp.broadcast_to(a, (*a.shape[:-1], lanes)) for a in results]
        return list(map(materialise, results))

    results = [a[None] for a in solve(0)] if cases == 1 else lax.map(solve, jnp.arange(cases))
    return [_Value(result, True) for result in results]


def _bind(step: Any, *arrays: Any) -> list[Array]:
    with step.ctx.manager:
        results = step.primitive.bind(*arrays, **step.primitive.get_bind_params(step.params))
    return results if step.primitive.multiple_results else [results]


def _from_kernel(array: Array) -> _Value:
    return _Value(array[..., 0], False) if array.shape[-1] == 1 else _Value(array, True)


def _to_kernel(value: _Value) -> Array:
    return value.array if value.has_lanes else jnp.asarray(value.array)[..., None]


def _on_every_lane(value: _Value, lanes: int) -> Array:
    array = _to_kernel(value)
    return jnp.broadcast_to(array, (*array.shape[:-1], lanes))
