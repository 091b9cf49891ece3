"""The search space: a unit box whose coordinates decode into named controls."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgrid.errors import InputError


@dataclass(frozen=True)
class Control:
    """One decision. It is continuous unless it has a `step` or `choices`."""

    name: str
    lower: float
    upper: float
    unit: str = ""
    step: float | None = None
    """The values are `lower`, `lower + step`, ... as far as `upper`."""
    choices: tuple[float, ...] | None = None
    """The only values allowed. Neighbours in this list are neighbours in the box."""
    kind: Literal["quantity", "bus", "branch"] = "quantity"
    """A bus or a branch is a label: nearby numbers need not behave alike."""
    priority: tuple[float, ...] | None = None
    """How promising each choice looks, for algorithms that sample by it."""

    def __post_init__(self) -> None:
        if not np.isfinite([self.lower, self.upper]).all():
            raise InputError(f"{self.name} needs finite bounds, not {self.lower} to {self.upper}")
        if self.lower > self.upper:
            raise InputError(f"{self.name} has crossed bounds: {self.lower:g} > {self.upper:g}")
        if self.step is not None and not 0 < self.step < np.inf:
            raise InputError(f"{self.name} needs a positive step, not {self.step}")
        if self.choices is not None and not (self.choices and np.isfinite(self.choices).all()):
            raise InputError(f"{self.name} needs a list of finite choices, not {self.choices}")

    @property
    def levels(self) -> int:
        """How many values the control can take; 0 if it is continuous."""
        if self.choices is not None:
            return len(self.choices)
        if self.step is not None:
            return int((self.upper - self.lower) / self.step + 1e-9) + 1
        return 0


@dataclass(frozen=True, eq=False)
class Space:
    """One coordinate in [0, 1] per control. A discrete control cuts it into equal cells."""

    controls: tuple[Control, ...]

    def __post_init__(self) -> None:
        if not self.controls:
            raise InputError("there is nothing to optimise: the problem has no controls")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} controls are named {name!r}")

    @property
    def dimension(self) -> int:
        return len(self.controls)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(control.name for control in self.controls)

    @cached_property
    def lower(self) -> np.ndarray:
        return np.array([control.lower for control in self.controls], float)

    @cached_property
    def upper(self) -> np.ndarray:
        return np.array([control.upper for control in self.controls], float)

    @cached_property
    def levels(self) -> np.ndarray:
        return np.array([control.levels for control in self.controls])

    def decode(self, x: ArrayLike) -> Array:
        """Points of the box `[..., dimension]` as values in the controls' own units."""
        x = jnp.asarray(x)
        values = self.lower * (1 - x) + self.upper * x
        if not self.levels.any():
            return values
        cell = jnp.clip(jnp.floor(x * self.levels), 0, np.maximum(self.levels - 1, 0))
        steps = np.array([control.step or 0.0 for control in self.controls])
        values = jnp.where(steps > 0, jnp.minimum(self.lower + cell * steps, self.upper), values)
        counts = np.array([len(control.choices or ()) for control in self.controls])
        if not counts.any():
            return values
        choices = jnp.array([value for c in self.controls for value in c.choices or ()], x.dtype)
        position = np.cumsum(counts) - counts + cell.astype(jnp.int32)
        return jnp.where(counts > 0, jnp.take(choices, position, mode="clip"), values)

    def encode(self, values: ArrayLike) -> Array:
        """The inverse of `decode`. A discrete value goes to the middle of its nearest cell."""
        values = jnp.asarray(values, float)
        x = (values - self.lower) / np.where(self.upper > self.lower, self.upper - self.lower, 1)
        for index in np.flatnonzero(self.levels):
            control, value = self.controls[index], values[..., index]
            if control.choices is not None:
                cell = jnp.abs(value[..., None] - np.array(control.choices)).argmin(-1)
            else:
                cell = jnp.round((value - control.lower) / control.step)
            x = x.at[..., index].set((cell + 0.5) / control.levels)
        return jnp.clip(x, 0, 1)
