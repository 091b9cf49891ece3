"""What one set of controls leads to: an objective, figures and limits, all traceable."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgrid.core.arrays import is_traced


@dataclass(frozen=True)
class Objective:
    """`smooth + Σ|absolute| + Σ max(group) + Σ min(group)`.

    Kinks stay apart so that refinement can see them.
    """

    smooth: ArrayLike = 0.0
    absolute: tuple[Array, ...] = ()
    maximum: tuple[Array, ...] = ()
    minimum: tuple[Array, ...] = ()

    @property
    def value(self) -> Array:
        kinks = [jnp.abs(group).sum() for group in self.absolute]
        kinks += [group.max() for group in self.maximum] + [group.min() for group in self.minimum]
        return sum(kinks, jnp.asarray(self.smooth))

    def __add__(self, other: "Objective") -> "Objective":
        return Objective(
            jnp.add(self.smooth, other.smooth),
            self.absolute + other.absolute,
            self.maximum + other.maximum,
            self.minimum + other.minimum,
        )

    def scaled(self, weight: Any, negative: bool | None = None) -> "Objective":
        """`negative` is the sign to expect of a traced weight. The value is right for either."""
        if negative is None:
            negative = not is_traced(weight) and weight < 0
        expected = -abs(weight) if negative else abs(weight)
        absolute, maximum, minimum = (
            tuple(expected * group for group in groups)
            for groups in (self.absolute, self.maximum, self.minimum)
        )
        smooth = jnp.multiply(weight, self.smooth)
        if is_traced(weight) and (absolute or maximum or minimum):
            smooth += (weight - expected) * replace(self, smooth=0.0).value
        if not negative:
            return Objective(smooth, absolute, maximum, minimum)
        # Upside down, |x| is no longer a kink that a minimum can rest on.
        smooth -= sum(jnp.abs(group).sum() for group in absolute)
        return Objective(smooth, maximum=minimum, minimum=maximum)


@dataclass(frozen=True)
class Objectives:
    """One for each of a problem's `criteria`."""

    each: tuple[Objective, ...]

    @property
    def value(self) -> Array:
        return jnp.stack([objective.value for objective in self.each], dtype=float)


@dataclass(frozen=True)
class Limit:
    """`lower <= value <= upper` at each place. Bounds may be infinite, and follow no control."""

    name: str
    places: Sequence[str]
    value: Array
    lower: Any = -np.inf
    upper: Any = np.inf
    unit: str = "p.u."
    base: Any = 1.0
    """How many of `unit` make 1 p.u."""

    @property
    def excess(self) -> Array:
        """How far each value is outside its bounds, in p.u.; 0 inside them."""
        beyond = self.value - self.upper
        if not (isinstance(self.lower, float) and self.lower == -np.inf):
            beyond = jnp.maximum(self.lower - self.value, beyond)
        return jnp.maximum(beyond, 0) * (1 / self.base)


def _flattened(limit: Limit) -> tuple[Any, Any]:
    places = limit.places if isinstance(limit.places, Hashable) else tuple(limit.places)
    return (limit.value, limit.lower, limit.upper, limit.base), (limit.name, places, limit.unit)


def _unflattened(words: Any, numbers: Any) -> Limit:
    (name, places, unit), (value, lower, upper, base) = words, numbers
    return Limit(name, places, value, lower, upper, unit, base)


jax.tree_util.register_pytree_node(Limit, _flattened, _unflattened)


class Rough(NamedTuple):
    """A `warm` with which a problem's flows may stop short of their tolerance."""

    start: Any
    leeway: Any
    """Going in, the p.u. of mismatch that they may leave in all. Coming out, whether they did."""


@dataclass(frozen=True)
class Outcome:
    """What `Problem.outcome` returns for one set of controls. All of it may be traced."""

    objective: Objective | Objectives
    """In the study's own sign and unit."""
    terms: Mapping[str, Array] = field(default_factory=dict)
    """Figures to report. A search never computes those that its objective does not use."""
    limits: tuple[Limit, ...] = ()
    converged: ArrayLike = True
    warm: Any = None
    """Arrays that speed up the next evaluation of a nearby point, such as voltages."""
    jumps: Array | None = None
    """Signed distances, in p.u., to the places where the objective is discontinuous."""
