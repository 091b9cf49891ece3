"""The contract that every kind of study fulfils."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.evaluation import LIMIT_TOLERANCE, Evaluation
from jaxgrid.grid.network import Network
from jaxgrid.problems.outcome import Outcome
from jaxgrid.space import Space

JUMP_CLEARANCE = 5e-8
"""Nearer to a jump than this (p.u.), the flow's own tolerance could decide the side."""


class Problem(ABC):
    """Controls, an objective and limits.

    A problem is an ordinary host object. Methods that take `x` (a point of the unit box) or
    `values` (the controls in their own units) are pure JAX for one candidate: `vmap` them for more.
    """

    name: str
    space: Space
    unit: str = ""
    maximize: bool = False
    network: Network | None = None
    study: dict[str, Any] | None = None
    """What `load_study` built it from, with every default filled in."""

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
        return jax.random.uniform(key, (count, self.space.dimension))

    def warm_start(self) -> Any:
        """The `warm` of a slot's first evaluation, shaped like every later one."""
        return None

    def neighbours(self, x: Array) -> Array:
        """Points one discrete move from `x`, `[moves, dimension]`: by default a step up or down."""
        levels = self.space.levels
        moves = np.eye(len(levels))[levels > 1] / np.maximum(levels, 1)
        return jnp.clip(x + np.concatenate([moves, -moves]), 0, 1)

    def apply(self, controls: Mapping[str, float]) -> Network | None:
        """The network with the controls built into its tables, if the problem has a network."""
        return None

    def evaluate(self, x: Array) -> Evaluation:
        return self.evaluate_warm(x, None)[0]

    def evaluate_warm(self, x: Array, warm: Any) -> tuple[Evaluation, Any]:
        """`evaluate`, started from an earlier call's second result."""
        outcome = self.outcome(self.decode(x), warm)
        objective = outcome.objective.value * (-1 if self.maximize else 1)
        squares = sum((jnp.sum(limit.excess**2) for limit in outcome.limits), jnp.zeros(()))
        if outcome.jumps is not None:
            undecided = (outcome.jumps != 0) & (jnp.abs(outcome.jumps) < JUMP_CLEARANCE)
            squares += undecided.any() * LIMIT_TOLERANCE**2
        # The inner `where` keeps the gradient finite at a feasible point.
        violation = jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)
        solved = outcome.converged & jnp.isfinite(objective) & jnp.isfinite(squares)
        return Evaluation(
            *(jnp.where(solved, v, jnp.inf) for v in (objective, violation))
        ), outcome.warm
