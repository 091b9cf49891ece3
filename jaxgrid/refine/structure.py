"""The features of a problem that decide how it is searched."""

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from jaxgrid.problems.base import Problem

FINE_LEVELS = 100
"""A quantity with more values than this is fitted like a continuous one, and then rounded."""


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


@lru_cache(maxsize=8)
def structure_of(problem: Problem) -> Structure:
    space = problem.space
    continuous, discrete = (space.levels == 0) & (space.upper > space.lower), space.levels > 1
    stepped = discrete & [control.kind == "quantity" for control in space.controls]
    # A problem with a neighbourhood of its own knows best how to move its stepped controls.
    own_moves = type(problem).neighbours is not Problem.neighbours
    stepped &= not own_moves
    fine = stepped & (space.levels > FINE_LEVELS)
    with jax.enable_x64(True):
        moves = len(jax.eval_shape(problem.neighbours, space.lower))
    buses = 0 if problem.network is None else len(problem.network.buses)
    return Structure(
        movable=np.flatnonzero(continuous | discrete),
        discrete=np.flatnonzero(discrete),
        relaxed=np.flatnonzero(continuous | stepped),
        fitted=np.flatnonzero(continuous | fine),
        moves=moves,
        own_moves=own_moves,
        buses=buses,
    )
