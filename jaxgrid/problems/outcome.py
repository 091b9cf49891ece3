"""What one set of controls leads to: an objective, figures and limits, all traceable."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike


@dataclass(frozen=True)
class Objective:
    """`smooth + Σ|absolute| + Σ max(group)`. Kinks stay apart so that refinement can see them."""

    smooth: ArrayLike = 0.0
    absolute: tuple[Array, ...] = ()
    maximum: tuple[Array, ...] = ()

    @property
    def value(self) -> Array:
        kinks = [jnp.abs(a).sum() for a in self.absolute] + [m.max() for m in self.maximum]
        return sum(kinks, jnp.asarray(self.smooth))

    def __add__(self, other: "Objective") -> "Objective":
        smooth = jnp.add(self.smooth, other.smooth)
        return Objective(smooth, self.absolute + other.absolute, self.maximum + other.maximum)

    def scaled(self, weight: float) -> "Objective":
        if weight < 0:  # a kink turned upside down no longer has this form
            return Objective(weight * self.value)
        return Objective(
            jnp.multiply(weight, self.smooth),
            tuple(weight * a for a in self.absolute),
            tuple(weight * m for m in self.maximum),
        )


@dataclass(frozen=True)
class Limit:
    """`lower <= value <= upper` at each place. Bounds are known on the host and may be infinite."""

    name: str
    places: Sequence[str]
    value: Array
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf
    unit: str = "p.u."
    base: np.ndarray | float = 1.0
    """How many of `unit` make 1 p.u."""

    @property
    def excess(self) -> Array:
        """How far each value is outside its bounds, in p.u.; 0 inside them."""
        beyond = jnp.maximum(self.lower - self.value, self.value - self.upper)
        return jnp.maximum(beyond, 0) * (1 / self.base)


@dataclass(frozen=True)
class Outcome:
    objective: Objective
    """In the study's own sign and unit."""
    terms: dict[str, Array] = field(default_factory=dict)
    """Figures to report. A search never computes those that its objective does not use."""
    limits: tuple[Limit, ...] = ()
    converged: ArrayLike = True
    warm: Any = None
    """Arrays that speed up the next evaluation of a nearby point, such as voltages."""
    jumps: Array | None = None
    """Signed distances, in p.u., to the places where the objective is discontinuous."""
