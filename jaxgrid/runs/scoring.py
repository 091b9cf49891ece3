"""The figures that are reported: recomputed from the reported controls, from a cold start."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.compilation import jit
from jaxgrid.evaluation import LIMIT_TOLERANCE
from jaxgrid.lapack import guarded
from jaxgrid.problems.base import Problem


class Score(NamedTuple):
    """Each field has a leading axis of runs."""

    controls: Any
    objective: Any
    """In the study's own sign. NaN where the power flow diverged."""
    violation: Any
    feasible: Any


def score_points(problem: Problem, x: Any) -> Score:
    """Score points of the unit box."""
    return jax.device_get(_scorer(problem, decode=True)(x))


def score_controls(problem: Problem, values: Any) -> Score:
    """Score controls in their own units."""
    return jax.device_get(_scorer(problem, decode=False)(values))


def better_of(problem: Problem, first: Score, second: Score) -> Score:
    """Run by run: feasible before infeasible, then the better objective or the less violation."""
    sign = -1 if problem.maximize else 1
    wins = np.where(
        first.feasible,
        second.feasible & (sign * second.objective < sign * first.objective),
        second.feasible | (second.violation < first.violation),
    )
    return Score(*(np.where(wins, new.T, old.T).T for old, new in zip(first, second, strict=True)))


@lru_cache(maxsize=8)
def _scorer(problem: Problem, decode: bool) -> Callable[[Any], Score]:
    def score(point: Array) -> Score:
        values = problem.decode(point) if decode else point
        outcome = problem.outcome(values)
        excess = jnp.concatenate([jnp.zeros(1), *(lim.excess.ravel() for lim in outcome.limits)])
        objective, violation = outcome.objective.value, jnp.linalg.norm(excess)
        solved = outcome.converged & jnp.isfinite(objective) & jnp.isfinite(violation)
        return Score(
            values,
            jnp.where(solved, objective, jnp.nan),
            jnp.where(solved, violation, jnp.inf),
            solved & (excess.max() <= LIMIT_TOLERANCE),
        )

    return guarded(jit(jax.vmap(score)))
