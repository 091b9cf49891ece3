"""The compiled functions of a problem that refinement calls, on NumPy batches of points."""

import warnings
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.errors import InputWarning
from jaxgrid.problems.base import Problem
from jaxgrid.refine.batches import in_chunks
from jaxgrid.refine.rows import layout_of, stack
from jaxgrid.refine.structure import structure_of

MOST_DIRECTIONS = 128
"""Derivatives are taken along at most this many controls at once, which bounds their memory."""


class Programs:
    """Each function is compiled once, at its first use, and serves any number of points."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.space = problem.space
        self.layout = layout_of(problem)
        self.structure = structure = structure_of(problem)
        if not structure.moves:
            width = 16 if structure.buses < 200 else 4
        else:
            width = 64 if structure.buses else 256
        self.decode = in_chunks(problem.decode, width)
        self.encode = in_chunks(problem.encode, 16)
        self.measure = in_chunks(self._measure, width)
        self.neighbours = in_chunks(problem.neighbours, 4 if structure.moves > 64 else 32)

        free = max(int(structure.fitted.sum()), 1)
        self._directions = -(-free // -(-free // MOST_DIRECTIONS))
        self._derive = in_chunks(self._along, int(np.clip(128 // self._directions, 1, 16)))

    @cached_property
    def differentiable(self) -> bool:
        """Whether JAX can differentiate the problem twice. Finding out compiles the derivatives."""
        if not self.structure.fitted.any():
            return False
        middle = self.decode(np.full((1, self.space.dimension), 0.5))
        try:
            self.derivatives(middle, np.ones((1, self.layout.size)), np.arange(1))
        except (TypeError, ValueError, NotImplementedError) as error:
            reason = str(error).partition("\n")[0]
            message = f"{self.problem.name} is refined without gradients: {reason}"
            warnings.warn(message, InputWarning, stacklevel=2)
            return False
        return True

    def flows_for_derivatives(self, free: np.ndarray) -> int:
        return -(-len(free) // self._directions)

    def derivatives(
        self, values: np.ndarray, multipliers: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of the rows and the Hessian of `multipliers . rows`.

        Both are with respect to the `free` controls, each measured in widths of its range.
        """
        width = self.space.upper - self.space.lower
        columns = []
        for start in range(0, len(free), self._directions):
            some = free[start : start + self._directions]
            directions = np.zeros((self._directions, len(width)))
            directions[np.arange(len(some)), some] = width[some]
            shared = np.broadcast_to(directions, (len(values), *directions.shape))
            columns.append(self._derive(values, multipliers, shared))
        slopes, bends = (np.hstack(part)[:, : len(free)] for part in zip(*columns, strict=True))
        # A square root at zero has no slope; taking it as level lets the other rows decide.
        jacobian, hessian = (
            np.where(np.isfinite(a), a, 0) for a in (slopes.mT, bends[..., free] * width[free])
        )
        return np.ascontiguousarray(jacobian), (hessian + hessian.mT) / 2

    def _measure(self, values: Array) -> tuple[Array, Array, Array]:
        outcome = self.problem.outcome(values)
        rows = stack(self.problem, outcome) if self.structure.fitted.any() else jnp.zeros(0)
        return (*self.problem.judge(outcome), rows)

    def _along(self, values: Array, multipliers: Array, directions: Array) -> tuple[Array, Array]:
        def rows_and_gradient(values: Array) -> tuple[Array, Array]:
            rows, pull_back = jax.vjp(lambda v: stack(self.problem, self.problem.outcome(v)), values)
            return rows, pull_back(multipliers)[0]

        return jax.vmap(lambda d: jax.jvp(rows_and_gradient, (values,), (d,))[1])(directions)
