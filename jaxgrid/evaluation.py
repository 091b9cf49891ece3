"""What a problem tells an algorithm about a candidate."""

from typing import NamedTuple

from jax import Array

LIMIT_TOLERANCE = 1e-6
"""A reported point is feasible when it is within this many p.u. of every limit."""

SEARCH_TOLERANCE = LIMIT_TOLERANCE / 2
"""A search asks for more, so that its verdict survives a fresh solve by any solver."""


class Evaluation(NamedTuple):
    """Both fields are +inf, never NaN, for a candidate whose power flow diverged."""

    objective: Array
    """Lower is better: a maximised objective arrives negated."""
    violation: Array
    """The Euclidean norm of all excesses over limits, in p.u."""

    @property
    def feasible(self) -> Array:
        return self.violation <= SEARCH_TOLERANCE
