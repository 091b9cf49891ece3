"""A request for a search, checked and with every default filled in."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgrid.algorithms import REGISTRY, Algorithm, defaults, make
from jaxgrid.errors import InputError, check_count, unknown_name
from jaxgrid.problems.base import Problem
from jaxgrid.runs.blocks import block_size, requested_block_size
from jaxgrid.runs.plain import plain_data
from jaxgrid.runs.recipe import DEFAULT_ITERATIONS, DEFAULT_POPULATION, Recipe
from jaxgrid.runs.start import Start, checked_start

STRATEGIES = {
    "auto": "A global search and refinement, chosen from the problem's structure.",
    "sqp": "Local refinement alone, from a random start.",
}
"""Names that stand for a whole recipe."""

DEFAULT_HISTORY = 50

SEARCH_SHARE = 0.8
"""The part of an evaluation budget that a search may spend when refinement follows."""


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that decides the result of run `i`. The number of seeds is no part of it."""

    problem: Problem
    name: str
    recipe: Recipe
    custom: Callable[..., Algorithm] | Algorithm | None
    """The algorithm itself, if it was not given by name."""
    seed: int
    evaluations: int | None
    """The limit for search and refinement together."""
    start: Start | None
    history: int
    block: int
    swept: str | None = None
    """A hyperparameter that is traced, so that all its values share one compilation."""

    @property
    def marks(self) -> np.ndarray:
        """The values of progress at which the history is kept: closer together early on."""
        iterations, evaluations = self.recipe.iterations, self.recipe.evaluations
        total = iterations or -(-(evaluations or 1) // self.recipe.population)
        steps = np.arange(min(self.history, total))
        skipped = (total - len(steps)) * (steps / max(len(steps) - 1, 1)) ** 2
        # Half an iteration early, so that rounding cannot move a mark to the next one.
        marks = (steps + np.round(skipped) + 0.5) / total
        return np.append(marks[:-1], 1.0)

    def describe(self) -> dict[str, Any]:
        """The job without its problem, as plain data."""
        recipe = self.recipe
        known = defaults(recipe.algorithm) if self.custom is None else {}
        if "ranking" in known and (tuned := {"penalty", "epsilon"} & set(recipe.settings)):
            known["ranking"] = tuned.pop()
        return plain_data(
            {
                "algorithm": recipe.algorithm,
                "hyperparameters": known | recipe.settings,
                "seed": self.seed,
                "population": recipe.population,
                "iterations": recipe.iterations,
                "evaluations": self.evaluations or recipe.evaluations,
                "stagnation": recipe.stagnation,
                "refine": recipe.refine,
                "start": self.start and self.start._asdict(),
                "history": self.history,
            }
        )


def plan(
    problem: Problem,
    algorithm: str | Callable[..., Algorithm] | Algorithm = "auto",
    *,
    seed: int = 0,
    population: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    stagnation: int | None = None,
    settings: Mapping[str, Any] | None = None,
    start: Any = None,
    refine: bool | Mapping[str, Any] | None = None,
    history: int = DEFAULT_HISTORY,
) -> Job:
    """Check the arguments of `optimize` and settle what they leave open. Nothing is computed."""
    if not isinstance(problem, Problem):
        raise InputError(f"the problem must be a Problem, as from load_study, not {problem!r:.60}")
    check_count("seed", seed, least=0, most=2**64 - 1)
    check_count("history", history, least=2, most=100_000)
    limits = {"population": population, "iterations": iterations, "evaluations": evaluations}
    for what, count in (limits | {"stagnation": stagnation}).items():
        if count is not None:
            check_count(what, count)
    if iterations is not None and evaluations is not None:
        raise InputError("give either iterations or evaluations, not both")
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings map names to values; this is a {type(settings).__name__}")

    searched, name = problem.first_stage, _name_of(algorithm)
    custom = None if isinstance(algorithm, str) else algorithm
    if custom is None and name in STRATEGIES:
        from jaxgrid.runs.auto import choose

        for setting in (settings or {}).keys() - {"ranking", "penalty", "epsilon"}:
            raise InputError(f"{name} chooses its own settings: name an algorithm to set {setting}")
        recipe = choose(name, searched, **limits)
    else:
        if iterations is None and evaluations is None:
            iterations = DEFAULT_ITERATIONS
        refines = refine not in (None, False)
        share = evaluations and max(1, int(evaluations * (SEARCH_SHARE if refines else 1)))
        recipe = Recipe(name, {}, population or DEFAULT_POPULATION, iterations, share)
    recipe = replace(
        recipe,
        settings={**recipe.settings, **(settings or {})},
        evaluations=recipe.evaluations or evaluations,
        stagnation=stagnation or recipe.stagnation,
        refine=_refinement(recipe.refine, refine),
    )
    build_algorithm(recipe.algorithm, custom, recipe.settings)

    if start is not None:
        start = checked_start(start, searched)
        if len(start.positions) > recipe.population:
            members = len(start.positions)
            raise InputError(
                f"{members} starting positions for a population of {recipe.population}"
            )
    block = requested_block_size() or recipe.block or block_size(searched, recipe.population)
    return Job(problem, name, recipe, custom, int(seed), evaluations, start, history, block)


def build_algorithm(name: str, custom: Any, settings: Mapping[str, Any]) -> Algorithm:
    if custom is None:
        return make(name, **settings)
    if isinstance(custom, Algorithm):
        if settings:
            raise InputError("this algorithm is already built, so it takes no settings")
        return custom
    algorithm = custom(**settings)
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"{name} must return an Algorithm, not {type(algorithm).__name__}")
    return algorithm


def _refinement(usual: dict[str, Any] | None, asked: Any) -> dict[str, Any] | None:
    """The refiner's settings, or None for no refinement."""
    if asked is None:
        return usual
    if isinstance(asked, bool):
        return (usual or {}) if asked else None
    if not isinstance(asked, Mapping):
        raise InputError(f"refine is True, False or a mapping of settings, not {asked!r:.60}")
    from jaxgrid.refine.refinement import Refiner

    known = list(inspect.signature(Refiner).parameters)[1:]
    for setting in asked.keys() - known:
        raise unknown_name("setting of refinement", str(setting), known)
    for setting in asked.keys() & {"patience", "effort"}:
        check_count(setting, asked[setting], least=0)
    return {**(usual or {}), **asked}


def _name_of(algorithm: Any) -> str:
    if isinstance(algorithm, str):
        if algorithm not in REGISTRY and algorithm not in STRATEGIES:
            raise unknown_name("algorithm", algorithm, [*STRATEGIES, *REGISTRY])
        return algorithm
    if not (callable(algorithm) or isinstance(algorithm, Algorithm)):
        raise InputError(f"an algorithm is a name or an Algorithm, not {algorithm!r:.60}")
    name = getattr(algorithm, "__name__", "")
    return name if re.fullmatch(r"\w+", name) else "custom"
