"""What each run does: an algorithm, its budget, and whether refinement follows."""

from dataclasses import dataclass, field
from typing import Any

DEFAULT_POPULATION = 50
DEFAULT_ITERATIONS = 200


@dataclass(frozen=True)
class Recipe:
    """The search ends at the first of `iterations`, `evaluations` and `stagnation` that is met."""

    algorithm: str
    """A name in the registry."""
    settings: dict[str, Any] = field(default_factory=dict)
    population: int = DEFAULT_POPULATION
    iterations: int | None = None
    evaluations: int | None = None
    """For the search alone, before any refinement."""
    stagnation: int | None = None
    """Iterations in a row without a gain."""
    refine: dict[str, Any] | None = None
    """The refiner's settings, or None for no refinement."""
    block: int | None = None
    """Seeds per block, where the usual size would not suit."""
