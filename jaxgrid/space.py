"""The search space: a unit box whose coordinates decode into named controls."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgrid.errors import InputError

MAX_STEPS = 10**9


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
        name, lower, upper = self.name, self.lower, self.upper
        if not (isinstance(name, str) and name):
            raise InputError(f"a control's name must be some text, not {name!r}")
        if not _are_finite([lower, upper]):
            raise InputError(f"{name} needs finite bounds, not {lower} to {upper}")
        if lower > upper:
            raise InputError(f"{name} has crossed bounds: {lower:g} > {upper:g}")
        if self.step is not None:
            self._check_step(self.step)
        if self.choices is not None:
            self._check_choices(self.choices)
            object.__setattr__(self, "choices", tuple(np.asarray(self.choices).tolist()))
        if self.priority is not None:
            if not _are_finite(self.priority) or len(self.priority) != self.levels:
                raise InputError(f"{name} needs a finite priority for each of its values")
            object.__setattr__(self, "priority", tuple(np.asarray(self.priority).tolist()))

    def _check_step(self, step: float) -> None:
        if not (_are_finite([step]) and step > 0):
            raise InputError(f"{self.name} needs a positive step, not {step}")
        if (self.upper - self.lower) / step > MAX_STEPS:
            raise InputError(f"{self.name} has over {MAX_STEPS:,} steps; leave it continuous")

    def _check_choices(self, choices: tuple[float, ...]) -> None:
        if self.step is not None:
            raise InputError(f"{self.name} can have a step or choices, not both")
        if not _are_finite(choices):
            raise InputError(f"{self.name} needs a list of finite choices, not {choices}")
        if min(choices) < self.lower or max(choices) > self.upper:
            raise InputError(f"{self.name} has choices outside {self.lower:g} to {self.upper:g}")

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
        for control in self.controls:
            if not isinstance(control, Control):
                raise InputError(f"each control must be a Control, not {control!r}")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} controls are named {name!r}")

    @property
    def dimension(self) -> int:
        return len(self.controls)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(control.name for control in self.controls)

    @property
    def lower(self) -> np.ndarray:
        return self._column("lower")

    @property
    def upper(self) -> np.ndarray:
        return self._column("upper")

    @property
    def levels(self) -> np.ndarray:
        return self._column("levels")

    def decode(self, x: ArrayLike) -> Array:
        """Points of the box `[..., dimension]` as values in the controls' own units."""
        x = jnp.asarray(x)
        lower, upper, levels, steps = self.lower, self.upper, self.levels, self._column("steps")
        values = lower * (1 - x) + upper * x
        if not levels.any():
            return values
        cell = jnp.clip(jnp.floor(x * levels), 0, np.maximum(levels - 1, 0))
        values = jnp.where(steps > 0, jnp.minimum(lower + cell * steps, upper), values)
        counts = np.array([len(control.choices or ()) for control in self.controls])
        if not counts.any():
            return values
        choices = jnp.array([value for c in self.controls for value in c.choices or ()], x.dtype)
        position = np.cumsum(counts) - counts + cell.astype(jnp.int32)
        return jnp.where(counts > 0, jnp.take(choices, position, mode="clip"), values)

    def encode(self, values: ArrayLike) -> Array:
        """The inverse of `decode`. A discrete value goes to the middle of its nearest cell."""
        values = jnp.asarray(values, float)
        lower, upper, levels, steps = self.lower, self.upper, self.levels, self._column("steps")
        x = (values - lower) / np.where(upper > lower, upper - lower, 1)
        if levels.any():
            cell = jnp.round((values - lower) / np.where(steps > 0, steps, 1))
            listed = np.array([control.choices is not None for control in self.controls])
            if listed.any():
                nearest = jnp.abs(values[..., listed, None] - self._choice_table.copy()).argmin(-1)
                cell = jnp.where(listed, nearest[..., np.cumsum(listed) - 1], cell)
            x = jnp.where(levels > 0, (cell + 0.5) / np.maximum(levels, 1), x)
        return jnp.clip(x, 0, 1)

    def _column(self, name: str) -> np.ndarray:
        """A copy: JAX remembers an array's float width, and fails if it is reused in the other."""
        return self._columns[name].copy()

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return {
            "lower": np.array([control.lower for control in self.controls], float),
            "upper": np.array([control.upper for control in self.controls], float),
            "levels": np.array([control.levels for control in self.controls]),
            "steps": np.array([control.step or 0.0 for control in self.controls]),
        }

    @cached_property
    def _choice_table(self) -> np.ndarray:
        """A row for each control that has choices, padded with infinities."""
        lists = [control.choices for control in self.controls if control.choices is not None]
        return np.array(list(zip_longest(*lists, fillvalue=np.inf))).T


def _are_finite(numbers: Sequence[float]) -> bool:
    """Whether this is a flat list of one or more finite numbers."""
    try:
        array = np.asarray(numbers)
    except ValueError:  # ragged
        return False
    is_list = array.ndim == 1 and array.size > 0 and array.dtype.kind in "iuf"
    return is_list and bool(np.isfinite(array).all())
