"""The features of a problem that decide how it is searched."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxgrid.problems.base import Problem

FINE_LEVELS = 100
"""A quantity with more values than this is fitted like a continuous one, and then rounded."""


class Structure(NamedTuple):
    continuous: np.ndarray
    """A mask over the controls, like the next three. A control with one value is in none."""
    discrete: np.ndarray
    quantities: np.ndarray
    """All but the buses and branches: what has a meaning between its values."""
    fitted: np.ndarray
    """What is left to the gradient method while the discrete moves are made."""
    moves: int
    """The size of the problem's neighbourhood."""
    buses: int
    """0 for a problem that solves no power flow."""


def structure_of(problem: Problem) -> Structure:
    space = problem.space
    continuous = (space.levels == 0) & (space.upper > space.lower)
    discrete = space.levels > 1
    quantities = continuous | discrete & [control.kind == "quantity" for control in space.controls]
    fitted = continuous | quantities & (space.levels > FINE_LEVELS)
    with jax.enable_x64(True):
        moves = len(jax.eval_shape(partial(problem.neighbours), space.lower))
    buses = 0 if problem.network is None else len(problem.network.buses)
    return Structure(continuous, discrete, quantities, fitted, moves, buses)
