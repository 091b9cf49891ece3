"""The refinement that can follow any search."""

import threading
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from jaxgrid.compilation import Use
from jaxgrid.core.assessment import Score
from jaxgrid.core.errors import InputError, unknown_name
from jaxgrid.core.problem import Problem
from jaxgrid.refine.compiled_problem import CompiledProblem, Structure
from jaxgrid.refine.curvature import curvature_of
from jaxgrid.refine.evaluator import Evaluator
from jaxgrid.refine.fitting import Method
from jaxgrid.refine.interior import FEWEST_ITERATIONS, Interior, obstacle
from jaxgrid.refine.local_search import LocalSearch
from jaxgrid.refine.sqp import sqp

METHODS = ("sqp", "interior", "lagrangian")

MAX_DENSE_ENTRIES = 3e7
"""With more entries in the Jacobian and the Hessian, SQP gives way to another method."""
MAX_DENSE_CONTROLS = 1500
USUAL_EFFORT = 50_000
FEW_BUSES = 200
"""Up to here, over all operating points, one descent takes far less time than compiling."""


class Refiner:
    """Improves a block of points, one for each run. Any thread may call it.

    Args:
        method: One of `METHODS`; by default the first that suits the problem and its size.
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
        self._compiled = CompiledProblem(problem, _use(problem, method, patience))
        self._patience, self._effort = patience, effort
        free = len(self._compiled.structure.relaxed)
        entries = free * (free + self._compiled.layout.size)
        dense = entries <= MAX_DENSE_ENTRIES and free <= MAX_DENSE_CONTROLS
        self._general = "sqp" if dense else "lagrangian"
        self.method = method or (self._general if dense or obstacle(self._compiled) else "interior")
        if method == "interior" and (why := obstacle(self._compiled)):
            raise InputError(f"the interior-point method cannot refine {problem.name}: {why}")
        if self.method not in METHODS:
            raise unknown_name("refinement method", self.method, METHODS)
        self._building = threading.Lock()

    def __call__(
        self, keys: np.ndarray, x: np.ndarray, budget: np.ndarray, brief: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points no worse than `x[run, dimension]`, and the evaluations that each run spent.

        No run spends more than its `budget`, and what it finds depends on its own key alone.
        A `brief` run goes to the nearest optimum only, from a start that is close to it.
        """
        x, budget, spent = np.array(x, float), np.asarray(budget), np.zeros(len(x), int)
        runs = np.flatnonzero(budget > 1)
        if len(runs) and len(self._compiled.structure.movable):
            rngs = [np.random.default_rng(key) for key in keys[runs]]
            evaluator = Evaluator(self._compiled, x[runs], budget[runs])
            search = LocalSearch(evaluator, self._method(), rngs, self._patience, self._effort)
            search.descend() if brief else search.run()
            x[runs], spent[runs] = evaluator.best.x, evaluator.spent
        return x, spent

    @property
    def structure(self) -> Structure:
        return self._compiled.structure

    def score(self, x: np.ndarray) -> Score:
        return self._compiled.score(x)

    def compilations(self, budget: int) -> list[Callable[[], object]]:
        """Calls that compile what runs with this budget will need, the slowest first."""
        compiled, middle = self._compiled, np.full((1, self._compiled.space.dimension), 0.5)
        calls: list[Callable[[], object]] = [partial(self._compile_the_method, budget)]
        calls.append(partial(compiled.score, middle))
        if self.structure.moves:
            calls.append(partial(compiled.neighbours, middle))
        if len(self.structure.relaxed):
            calls.append(partial(compiled.encode, compiled.space.lower[None]))
        return calls

    def _compile_the_method(self, budget: int) -> None:
        if isinstance(method := self._method(), Interior) and budget > FEWEST_ITERATIONS:
            method.compile()

    def _method(self) -> Method | None:
        with self._building:
            return self._fit

    @cached_property
    def _fit(self) -> Method | None:
        if not len(self._compiled.structure.relaxed):
            return None
        if self.method == "interior":
            return Interior(self._compiled, cache(partial(self._in_the_controls, self._general)))
        return self._in_the_controls(self.method)

    def _in_the_controls(self, method: str) -> Method:
        if method == "sqp":
            return partial(sqp, curvature_of(self._compiled))
        from jaxgrid.refine.lagrangian import Lagrangian  # optax is slow to import

        return Lagrangian(self._compiled.problem, self._compiled.layout)


def _use(problem: Problem, method: str | None, patience: int) -> Use:
    buses = 0 if problem.network is None else len(problem.network.buses)
    if patience or not 0 < buses * problem.operating_points <= FEW_BUSES:
        return Use.HEAVY
    # With no discrete control, all runs share one solve, and each adds a few flows.
    is_one_solve = method == "interior" and (problem.space.levels <= 1).all()
    return Use.SELDOM if is_one_solve else Use.BRIEF
