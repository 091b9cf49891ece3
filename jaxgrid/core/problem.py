"""The contract that every kind of study fulfils."""

import copy
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.core.arrays import is_traced, norm_from_squares
from jaxgrid.core.errors import InputError, unknown_name
from jaxgrid.core.evaluation import LIMIT_TOLERANCE, Evaluation
from jaxgrid.core.fronts import Criterion, signs_of
from jaxgrid.core.outcome import Outcome
from jaxgrid.core.settings import Changes
from jaxgrid.core.space import Space
from jaxgrid.core.value import Extensible, Value, label, static
from jaxgrid_kernels.population.random import uniform

if TYPE_CHECKING:
    from jaxgrid.grid.network import Network

JUMP_CLEARANCE = 5e-8
"""Nearer to a jump than this (p.u.), the flow's own tolerance could decide the side."""


class Problem(Extensible, ABC):
    """Controls, an objective and limits.

    Methods that take `x` (a point of the unit box) or `values` (the controls in their own units)
    are pure JAX for one candidate: `vmap` them for more. A subclass is an ordinary object, which
    each search traces afresh.
    """

    name: str
    space: Space
    unit: str = ""
    maximize: bool = False
    criteria: tuple[Criterion, ...] = ()
    """The objectives, if there are several. Each then has its own unit and direction."""
    network: "Network | None" = None
    study: dict[str, Any] | None = None
    """What `load_study` built it from, with every default filled in."""
    operating_points: int = 1
    """The steps, samples and outages of one evaluation. They fill lanes, as candidates do."""

    @abstractmethod
    def outcome(self, values: Array, warm: Any = None) -> Outcome:
        """Score the controls exactly as given. `warm` is an earlier outcome's, if there is one."""

    def decode(self, x: Array) -> Array:
        """The controls that `x` stands for, after any repair. These are scored and reported."""
        return self.space.decode(x)

    def encode(self, values: Array) -> Array:
        """A point that decodes to `values`."""
        return self.space.encode(values)

    def sample(self, key: Array, count: int) -> Array:
        """Starting points, `[count, dimension]`."""
        return uniform(key, (count, self.space.dimension))

    def warm_start(self) -> Any:
        """The `warm` of a slot's first evaluation, shaped like every later one."""
        return None

    def neighbours(self, x: Array) -> Array:
        """Points one discrete move from `x`, `[moves, dimension]`: by default a step up or down."""
        return self.space.steps_from(x)

    def has_own_moves(self) -> np.ndarray:
        """For each control, whether `neighbours` knows better moves for it than a step."""
        return np.full(self.space.dimension, type(self).neighbours is not Problem.neighbours)

    def with_values(self, /, **values: Any) -> Self:
        """A copy with other numbers, which may be traced. For a subclass they are attributes."""
        for name in values:
            if not hasattr(self, name):
                raise unknown_name("attribute", name, vars(self))
        fields = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        if fields and values.keys() <= {field.name for field in fields if field.init}:
            return dataclasses.replace(self, **values)
        changed = copy.copy(self)
        vars(changed).update(values, study=None)
        return changed

    def apply(self, controls: Mapping[str, float]) -> "Network | None":
        """The network with the controls built into its tables, if the problem has a network."""
        return None

    def values_of(self, controls: Mapping[str, float]) -> np.ndarray:
        """Named controls as a vector in the space's order. Each must be there, and be a number."""
        if not isinstance(controls, Mapping):
            raise InputError(f"controls map names to values, which {controls!r:.60} does not")
        names, known = self.space.names, set(self.space.names)
        for name, value in controls.items():
            if name not in known:
                raise unknown_name("control", str(name), names)
            if not _is_finite_number(value):
                raise InputError(f"control {name} needs a finite number, not {value!r:.60}")
        if missing := [name for name in names if name not in controls]:
            more = f" and {len(missing) - 8} more" if len(missing) > 8 else ""
            raise InputError(f"no value is given for control {', '.join(missing[:8])}{more}")
        return np.array([controls[name] for name in names], float)

    @property
    def itemised(self) -> Self:
        """The problem with every limit at every place, where a search sees only the worst."""
        return self

    @property
    def first_stage(self) -> "Problem":
        """What a search works on, in a study that `complete` takes through further stages."""
        return self

    def complete(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From `first_stage`'s controls, a row per run: the study's, and the evaluations spent."""
        return values, np.zeros(len(values), int)

    def complete_within(self, values: Any, budget: Any) -> tuple[Any, Any]:
        """`complete`, with the evaluations that each run has left, for stages that can stop."""
        return self.complete(values)

    def tables(self, ranked: np.ndarray) -> dict[str, list[dict[str, Any]]]:
        """Further results by title, from the feasible runs' controls (a row each, best first)."""
        return {}

    def evaluate(self, x: Array) -> Evaluation:
        """The objective and the violation at `x[..., dimension]`; in float64 unless traced.

        A point outside the box is infeasible, by its distance from it.
        """

        def at(x: Array) -> Evaluation:
            if x.ndim > 1:
                return jax.vmap(at)(x)
            objective, violation = self.evaluate_warm(x, None)[0]
            outside = (jnp.maximum(x - 1, 0) ** 2 + jnp.maximum(-x, 0) ** 2).sum()
            return Evaluation(objective, violation + norm_from_squares(outside))

        dimension = self.space.dimension
        if np.shape(x)[-1:] != (dimension,):
            raise InputError(f"a point has {dimension} coordinates, not shape {np.shape(x)}")
        if is_traced((x, vars(self))) or jax.config.read("jax_enable_x64"):
            return at(jnp.asarray(x))
        with jax.core.eval_context(), jax.enable_x64(True):
            return jax.device_get(at(jnp.asarray(x, float)))

    def evaluate_warm(self, x: Array, warm: Any) -> tuple[Evaluation, Any]:
        """`evaluate`, started from an earlier call's second result."""
        outcome = self.outcome(self.decode(x), warm)
        return self.judge(outcome), outcome.warm

    def judge(self, outcome: Outcome) -> Evaluation:
        """An outcome as the two numbers that algorithms rank by."""
        sign = signs_of(self.criteria) if self.criteria else -1 if self.maximize else 1
        objective = outcome.objective.value * sign
        squares = _sum_of_squares([limit.excess for limit in outcome.limits])
        if outcome.jumps is not None:
            undecided = (outcome.jumps != 0) & (jnp.abs(outcome.jumps) < JUMP_CLEARANCE)
            squares += undecided.any() * LIMIT_TOLERANCE**2
        violation = norm_from_squares(squares)
        solved = outcome.converged & jnp.isfinite(objective).all() & jnp.isfinite(squares)
        return Evaluation(*(jnp.where(solved, v, jnp.inf) for v in (objective, violation)))


class FrozenProblem(Value, Problem):
    """A problem that is a value: all that jaxgrid builds. Its numbers are the pytree's leaves."""

    name: str = label(default="problem")
    unit: str = label(default="")
    study: dict[str, Any] | None = label(default=None)
    settings: Any = label(default=None)
    criteria: tuple[Criterion, ...] = static(default=())
    space: Space

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.space.dimension} controls>"

    def with_values(self, /, **values: Any) -> Self:
        """The same structure with other numbers, which may be traced.

        The names are columns that `power_flow` takes, and the study's numeric settings. A table
        changes the entries that it names: `objective={"vd": 100}`.
        """
        changes = Changes(values)
        settings = None if is_traced(values) else changes.applied_to(self.settings)
        changed = self.changed(changes)
        changes.refuse_the_rest(self.settings)
        study = changed.study and settings and changed.study | settings.model_dump(mode="json")
        return changed.replace(settings=settings, study=study)

    @property
    def takes_leeway(self) -> bool:
        """Whether its `warm` may be a `Rough`."""
        return False

    @abstractmethod
    def changed(self, changes: Changes) -> Self:
        """The problem with those of the changes that it knows."""


def _sum_of_squares(arrays: list[Array]) -> Array:
    """Arrays of one shape, such as the two ends of the branches, share one pass over their data."""
    by_shape: dict[tuple[int, ...], Array] = {}
    for array in arrays:
        by_shape[array.shape] = by_shape.get(array.shape, 0) + array**2
    return sum((squares.sum() for squares in by_shape.values()), jnp.zeros(()))


def _is_finite_number(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic | Array) and np.ndim(value) == 0:
        value = value.item()
    return type(value) in (int, float) and abs(value) < 1e300
