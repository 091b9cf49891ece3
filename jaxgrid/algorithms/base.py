"""The contract between an algorithm and whatever loop drives it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from jaxgrid.evaluation import Evaluation
from jaxgrid.space import Space

State = Any
"""A pytree whose shapes never change during a run."""


class Candidates(NamedTuple):
    x: Array
    """Points of the unit box, `[slots, dimension]`."""
    active: Array
    """`[slots]`. An inactive slot holds a valid point, but is neither counted nor kept."""


class Algorithm(NamedTuple):
    """Three pure functions for one run. Constructors close them over the hyperparameters.

    `progress` is the fraction of the run's budget that is spent, from 0 to 1.
    """

    init: Callable[[Array, Space, Array], State]
    """`(key, space, positions[population, dimension]) -> state`"""
    ask: Callable[[Array, State, Array], tuple[Candidates, State]]
    """`(key, state, progress) -> (candidates, state)`. The first call proposes the start."""
    tell: Callable[[Array, State, Evaluation, Array], State]
    """`(key, state, evaluation of the last candidates, progress) -> state`"""
