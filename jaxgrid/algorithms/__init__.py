"""Population-based optimisers, each three pure functions: `init`, `ask` and `tell`."""

from jaxgrid.algorithms.base import Algorithm, Candidates, with_velocities
from jaxgrid.algorithms.registry import REGISTRY, defaults, make, register

__all__ = [
    "REGISTRY",
    "Algorithm",
    "Candidates",
    "defaults",
    "make",
    "register",
    "with_velocities",
]
