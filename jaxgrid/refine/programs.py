"""The compiled functions of a problem that refinement calls, on NumPy batches of points."""

from functools import lru_cache

import jax.numpy as jnp
from jax import Array

from jaxgrid.problems.base import Problem
from jaxgrid.refine.batches import in_chunks
from jaxgrid.refine.rows import layout_of, stack
from jaxgrid.refine.structure import structure_of


class Programs:
    """Each function is compiled once, at its first use, and serves any number of points."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.space = problem.space
        self.layout = layout_of(problem)
        self.structure = structure = structure_of(problem)
        if not structure.buses:
            width = 128
        elif structure.moves:
            width = 64
        else:
            width = 16 if structure.buses < 200 else 1
        self.decode = in_chunks(problem.decode, width)
        self.encode = in_chunks(problem.encode, width)
        self.measure = in_chunks(self._measure, width)
        self.neighbours = in_chunks(problem.neighbours, 1 if structure.moves > 32 else 32)

    def _measure(self, values: Array) -> tuple[Array, Array, Array]:
        """The objective, the violation and, if a gradient method will want them, the rows."""
        outcome = self.problem.outcome(values)
        rows = stack(self.problem, outcome) if len(self.structure.relaxed) else jnp.zeros(0)
        return (*self.problem.judge(outcome), rows)


@lru_cache(maxsize=4)
def programs_of(problem: Problem) -> Programs:
    """Kept, so that a second search of the problem compiles nothing, whatever its settings."""
    return Programs(problem)
