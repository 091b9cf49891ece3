"""The refinement that can follow any search."""

from functools import lru_cache, partial

import jax
import numpy as np
from jax import Array

from jaxgrid.errors import unknown_name
from jaxgrid.problems.base import Problem
from jaxgrid.refine.batches import once_at_first
from jaxgrid.refine.curvature import curvature_of
from jaxgrid.refine.fitting import Method
from jaxgrid.refine.ledger import Ledger
from jaxgrid.refine.programs import Programs, programs_of
from jaxgrid.refine.search import Search
from jaxgrid.refine.sqp import sqp

METHODS = ("sqp", "lagrangian")

MAX_DENSE_ENTRIES = 3e7
"""With more entries in the Jacobian and the Hessian, SQP gives way to the augmented Lagrangian."""
MAX_DENSE_CONTROLS = 1500
USUAL_EFFORT = 50_000


class Refiner:
    """Improves a block of points, one for each run. Any thread may call it.

    Args:
        method: "sqp" or "lagrangian"; by default SQP, unless its matrices would be too large.
        patience: Go on from kicked points until this many in a row have brought no gain.
        effort: Start no more kicks after work equal to this many evaluations.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        method: str | None = None,
        patience: int = 0,
        effort: int = USUAL_EFFORT,
    ) -> None:
        self._programs, self._patience, self._effort = programs_of(problem), patience, effort
        free = len(self._programs.structure.relaxed)
        entries = free * (free + self._programs.layout.size)
        dense = entries <= MAX_DENSE_ENTRIES and free <= MAX_DENSE_CONTROLS
        self.method = method or ("sqp" if dense else "lagrangian")
        if self.method not in METHODS:
            raise unknown_name("refinement method", self.method, METHODS)
        self._build = once_at_first(partial(_built, self.method, self._programs))

    def __call__(
        self, keys: Array, x: np.ndarray, budget: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points no worse than `x[run, dimension]`, and the evaluations that each run spent.

        No run spends more than its `budget`, and what it finds depends on its own key alone.
        """
        x, budget, spent = np.array(x, float), np.asarray(budget), np.zeros(len(x), int)
        runs = np.flatnonzero(budget > 1)
        if len(runs) and len(self._programs.structure.movable):
            chance = [np.random.default_rng(k) for k in np.asarray(jax.random.key_data(keys))[runs]]
            with jax.enable_x64(True):
                ledger = Ledger(self._programs, x[runs], budget[runs])
                Search(ledger, self._build(), chance, self._patience, self._effort).run()
            x[runs], spent[runs] = ledger.best.x, ledger.spent
        return x, spent


@lru_cache(maxsize=4)
def _built(method: str, programs: Programs) -> Method | None:
    if not len(programs.structure.relaxed):
        return None
    if method == "sqp":
        return partial(sqp, curvature_of(programs))
    from jaxgrid.refine.lagrangian import Lagrangian  # optax is slow to import

    return Lagrangian(programs.problem)
