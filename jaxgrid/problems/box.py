"""Any JAX function of a vector, between bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgrid.errors import InputError
from jaxgrid.problems.base import Problem
from jaxgrid.problems.outcome import Limit, Objective, Outcome
from jaxgrid.space import Control, Space

Function = Callable[[Array], ArrayLike]


@dataclass(eq=False)
class Box(Problem):
    name: str
    space: Space
    function: Function
    constraints: Function | None = None
    maximize: bool = False

    def outcome(self, values: Array, warm: Any = None) -> Outcome:
        objective = jnp.asarray(self.function(values), values.dtype).reshape(())
        limits: tuple[Limit, ...] = ()
        if self.constraints is not None:
            excess = jnp.asarray(self.constraints(values), values.dtype).ravel()
            places = [f"g{number + 1}" for number in range(len(excess))]
            limits = (Limit("constraint", places, excess, upper=0.0, unit=""),)
        return Outcome(Objective(objective), limits=limits)


def box(
    function: Function,
    lower: ArrayLike | Sequence[float] | None = None,
    upper: ArrayLike | Sequence[float] | None = None,
    *,
    controls: Sequence[Control] | None = None,
    constraints: Function | None = None,
    maximize: bool = False,
    name: str = "box",
) -> Problem:
    """The problem of minimising `function(x)` for `lower <= x <= upper`.

    The coordinates are named `x1`, `x2`, ... Give `controls` in place of the bounds to name them,
    or to give them steps or lists of values. A point is feasible where no entry of
    `constraints(x)` is above zero. A NaN or an infinity counts as a failed evaluation.
    """
    if controls is None:
        controls = _controls_between(lower, upper)
    elif lower is not None or upper is not None:
        raise InputError("give either the bounds or the controls, not both")
    space = Space(tuple(controls))
    shape = _result_shape("the function", function, space)
    if np.prod(shape) != 1:
        raise InputError(f"the function must return one number, not an array of shape {shape}")
    if constraints is not None:
        _result_shape("constraints", constraints, space)
    return Box(name, space, function, constraints, maximize)


def _controls_between(lower: Any, upper: Any) -> list[Control]:
    if lower is None or upper is None:
        raise InputError("a box needs lower and upper bounds, or a list of controls")
    try:
        lows, highs = np.broadcast_arrays(np.array(lower, float, ndmin=1), np.array(upper, float))
    except (TypeError, ValueError):
        raise InputError("lower and upper must be numbers, or lists of the same length") from None
    if lows.ndim != 1:
        raise InputError(f"the bounds must be flat lists, not arrays of shape {lows.shape}")
    bounds = zip(lows.tolist(), highs.tolist(), strict=True)
    return [Control(f"x{number}", low, high) for number, (low, high) in enumerate(bounds, 1)]


def _result_shape(what: str, function: Function, space: Space) -> tuple[int, ...]:
    """Trace the function once, so that a mistake shows here and not deep inside a search."""
    if not callable(function):
        raise InputError(f"{what} must be callable, not {type(function).__name__}")
    try:
        with jax.enable_x64(True):
            return jax.eval_shape(lambda x: jnp.asarray(function(x)), space.lower).shape
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{what} cannot be traced: write it with jax.numpy, and jnp.where in place of `if` "
            f"({type(error).__name__})"
        ) from error
