"""Steepest descent over discrete moves, for the small problems that a study solves by itself."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid.evaluation import Evaluation

MAX_STEPS = 200


class Descent(NamedTuple):
    point: Array
    evaluation: Evaluation
    evaluations: Array
    """How many it took."""


def best_of(evaluations: Evaluation) -> Array:
    """The index of the lowest feasible objective, or else of the least violation."""
    objective = jnp.where(evaluations.feasible, evaluations.objective, jnp.inf)
    return jnp.where(evaluations.feasible.any(), objective, evaluations.violation).argmin()


def descend(
    evaluate: Callable[[Array], Evaluation], neighbours: Callable[[Array], Array], start: Array
) -> Descent:
    """Go to the best neighbour until none is better."""

    def step(state: tuple[Descent, Array, Array]) -> tuple[Descent, Array, Array]:
        here, _, steps = state
        # The point itself comes first, so that it wins a tie.
        points = jnp.concatenate([here.point[None], neighbours(here.point)])
        evaluations = jax.vmap(evaluate)(points)
        best = best_of(evaluations)
        evaluation = jax.tree.map(lambda column: column[best], evaluations)
        return Descent(points[best], evaluation, here.evaluations + len(points)), best, steps + 1

    def moving(state: tuple[Descent, Array, Array]) -> Array:
        _, move, steps = state
        return (steps == 0) | ((move > 0) & (steps < MAX_STEPS))

    unknown, zero = jnp.array(jnp.inf, start.dtype), jnp.array(0, int)
    first = Descent(start, Evaluation(unknown, unknown), zero)
    return jax.lax.while_loop(moving, step, (first, zero, zero))[0]
