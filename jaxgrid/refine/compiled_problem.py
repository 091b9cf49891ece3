"""What refinement knows of a problem: its structure, and its functions over NumPy's batches."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.compilation import Use
from jaxgrid.core.assessment import Score, score_outcome
from jaxgrid.core.compiled import Compiled, compiled_for
from jaxgrid.core.outcome import Limit
from jaxgrid.core.problem import Problem
from jaxgrid.refine.batches import in_chunks
from jaxgrid.refine.rows import Layout, lay_out, stack

MANY_LEVELS = 100
"""A quantity with more values than this is fitted like a continuous one, and then rounded."""
MOST_FLOWS = 512
"""In one call, which costs the same however few of its points are wanted."""


class Structure(NamedTuple):
    """The arrays hold indices of controls. A control with only one value is in none of them."""

    movable: np.ndarray
    discrete: np.ndarray
    relaxed: np.ndarray
    """What a gradient method moves at first: stepped quantities too, as if they had no steps."""
    fitted: np.ndarray
    """What it fits again after each discrete move."""
    moves: int
    """The size of the problem's neighbourhood."""
    own_moves: bool
    """Whether the problem defines that neighbourhood itself."""
    buses: int
    """0 for a problem that solves no power flow."""


class CompiledProblem:
    """Each function is compiled at its first use, and serves any number of points.

    Args:
        use: Of the programs that measure points and that solve an optimal power flow.
    """

    def __init__(self, problem: Problem, use: Use = Use.HEAVY) -> None:
        self.problem, self.space, self.use = problem, problem.space, use
        with compiled_for(Use.SELDOM):
            self.layout, self.limits, moves = Compiled(_shapes, problem)(problem.space.lower)
        self.structure = structure = _structure_of(problem, len(moves))
        if not structure.buses:
            width = 128
        elif structure.moves:
            width = 64
        else:
            width = 16 if structure.buses < 200 else 1
        width = max(1, min(width, MOST_FLOWS // problem.operating_points))
        self.decode = in_chunks(_decode, problem, width)
        self.encode = in_chunks(_encode, problem, width)
        self._measure = in_chunks(_measure, problem, width, len(structure.relaxed) > 0)
        self.neighbours = in_chunks(_neighbours, problem, 1 if structure.moves > 32 else 32)

    def measure(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """The objective, the violation and the rows that a gradient method needs."""
        return self._measured(values)[:-1]

    def score(self, x: np.ndarray) -> Score:
        """What is reported of these points. It shares a program, and its flow, with `measure`."""
        values = self.decode(x)
        objective, violation, feasible = self._measured(values)[-1].T
        return Score(values, objective, violation, feasible > 0)

    def _measured(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        with compiled_for(self.use):
            return self._measure(values)


def _structure_of(problem: Problem, moves: int) -> Structure:
    space, own_moves = problem.space, problem.has_own_moves()
    continuous, discrete = (space.levels == 0) & (space.upper > space.lower), space.levels > 1
    # A neighbourhood of the problem's own knows best how to move its stepped controls.
    stepped = discrete & ~own_moves & [control.kind == "quantity" for control in space.controls]
    return Structure(
        movable=np.flatnonzero(continuous | discrete),
        discrete=np.flatnonzero(discrete),
        relaxed=np.flatnonzero(continuous | stepped),
        fitted=np.flatnonzero(continuous | (stepped & (space.levels > MANY_LEVELS))),
        moves=moves,
        own_moves=bool(own_moves.any()),
        buses=0 if problem.network is None else len(problem.network.buses),
    )


def _shapes(problem: Problem, point: Array) -> tuple[Layout, list[Limit], Array]:
    """Nothing here depends on a flow, so none is compiled. The limits have only their bounds."""
    outcome = problem.outcome(point)
    limits = [replace(limit, value=jnp.zeros(0)) for limit in outcome.limits]
    return lay_out(problem, outcome), limits, jnp.zeros(len(problem.neighbours(point)))


def _decode(problem: Problem, x: Array) -> Array:
    return problem.decode(x)


def _encode(problem: Problem, values: Array) -> Array:
    return problem.encode(values)


def _neighbours(problem: Problem, x: Array) -> Array:
    return problem.neighbours(x)


def _measure(problem: Problem, has_rows: bool, values: Array) -> tuple[Array, ...]:
    """The score is one array, as each further result adds to the time of every call."""
    outcome = problem.outcome(values)
    rows = stack(problem, outcome) if has_rows else jnp.zeros(0)
    score = jnp.stack(score_outcome(problem.space, values, outcome)[1:])
    return (*problem.judge(outcome), rows, score)
